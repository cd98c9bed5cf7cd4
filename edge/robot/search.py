"""Finding the heading with no compass: creep, push, and see which way the velocity changes.

The current is in both velocities, so it drops out. Creeping, not drifting, comes first because whoever
holds a boat lets go when its motors run. A push ends as soon as it shows, within about a metre.
"""

import math
from statistics import fmean

from edge.robot.dynamics import STOP, Command
from edge.robot.pose import PoseEstimator, Velocity

_SETTLING_S, _CREEPING_S = 0.45, 0.9  # the velocity between the two is the one to compare with
_GENTLE_S, _LONGEST_PUSH_S = 0.8, 4.0  # a push grows only after the first, which is all that wheels need
_CREEP_M_S, _PUSH_M_S, _SHOWS_M_S = 0.15, 0.35, 0.22
_NEAR_FENCE = 0.7  # of those three, where there is little room
_FOUND_RAD = 0.35


class HeadingSearch:
    """The manoeuvre that finds the initial heading from GNSS velocities.

    `least_m_s` is the least command that is sure to turn the motors.
    """

    def __init__(self, pose: PoseEstimator, cruise_m_s: float, least_m_s: float) -> None:
        self._pose, self._least_m_s = pose, least_m_s
        self._scale = max(min(cruise_m_s / (_CREEP_M_S + _PUSH_M_S), 1.0), 0.4)
        self.reset()

    def reset(self) -> None:
        self.has_failed = False  # a firm push changed nothing
        self._began_s: float | None = None
        self._before: Velocity | None = None  # the velocity before the push, and when that began

    def step(self, now_s: float, is_near_fence: bool) -> Command:
        """Until the pose has a heading."""
        pose, scale = self._pose, min(self._scale, _NEAR_FENCE if is_near_fence else 1.0)
        creep_m_s = max(scale * _CREEP_M_S, self._least_m_s)
        if self._began_s is None:
            if abs(pose.motion.surge_m_s) > _CREEP_M_S:
                return pose.brake() if pose.handling.glides else STOP
            self._began_s = now_s
        if self._before is None:
            seen = [one for one in pose.velocities if one.time_s > self._began_s + _SETTLING_S]
            if not seen or now_s - self._began_s < _CREEPING_S:
                return Command(creep_m_s, 0.0)
            self._before = _mean(seen, now_s)
        before, pushed_s = self._before, now_s - self._before.time_s
        if seen := [one for one in pose.velocities if one.time_s > before.time_s]:
            lately = _mean([one for one in seen if seen[-1].time_s - one.time_s < 0.3], now_s)
            east_m_s, north_m_s = lately.east_m_s - before.east_m_s, lately.north_m_s - before.north_m_s
            if math.hypot(east_m_s, north_m_s) > scale * _SHOWS_M_S and pushed_s > _SETTLING_S:
                pose.find_heading(math.atan2(north_m_s, east_m_s), _FOUND_RAD)
                self.reset()
                return Command(creep_m_s, 0.0)
        self.has_failed = pushed_s > _LONGEST_PUSH_S
        full_m_s = pose.model.full_m_s
        first_m_s = max(creep_m_s + scale * _PUSH_M_S, 0.45 * full_m_s * pose.handling.glides)
        growth = min(max(pushed_s - _GENTLE_S, 0.0) / (_LONGEST_PUSH_S - 2.0 * _GENTLE_S), 1.0)
        return Command(first_m_s + growth * max(0.8 * full_m_s - first_m_s, 0.0), 0.0)


def _mean(velocities: list[Velocity], time_s: float) -> Velocity:
    return Velocity(
        fmean(one.east_m_s for one in velocities), fmean(one.north_m_s for one in velocities), time_s
    )

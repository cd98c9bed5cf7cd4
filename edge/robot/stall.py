"""Stall detection: wheels that do not turn, a hull that is aground, a current that is too strong.

It also detects the opposite, an autopilot that will not slow down.
"""

import cmath
import math

from edge.drivers.base import DriveDevice, Travel
from edge.mission.schema import Safety
from edge.robot.dynamics import Command, least_m_s
from edge.robot.pose import PoseEstimator
from edge.robot.steering import Demand
from edge.util.arrays import Point

RETRY_S = 10.0  # doubled for each further try
_LEAST_M_S, _LEAST_M = 0.04, 0.1  # commanded, for a wheel to be judged
_TURNING = 0.2  # of what was commanded
_FREE_M = 5.0  # from where it stuck, after which its tries count afresh
_SMOOTHING_S, _STILL_M_S = 0.4, 0.12  # of the receiver's velocity
_EASED, _EASE_AGAIN_S = 0.25, 15.0
_ASKEW_RAD, _TURNED_RAD, _MOVED_M = 0.3, 1.0, 1.5
_SILENT_S = 2.5
_NO_WAY_M_S, _NO_WAY_S = 0.05, 10.0
_SPARE_M_S, _TOO_FAST_S = 0.4, 2.0
_LEAST_DRIFT_M_S = 0.5
_SLOWING_M_S2 = 0.3  # less than any vehicle manages under its autopilot


class _Wheel:
    """Times how long one wheel has turned far less than commanded."""

    def __init__(self) -> None:
        self.wanted_m_s = self.stalled_s = 0.0
        self._wanted_m = self._rolled_m = 0.0

    def roll(self, rolled_m: float, duration_s: float) -> None:
        if not self.wanted_m_s:
            return
        self.stalled_s += duration_s
        self._wanted_m += abs(self.wanted_m_s) * duration_s
        self._rolled_m += abs(rolled_m)
        if self._wanted_m >= _LEAST_M and self._rolled_m >= _TURNING * self._wanted_m:
            self.stalled_s = self._wanted_m = self._rolled_m = 0.0


class _Grounding:
    """Tells a vehicle that is aground from one that a current holds still, by easing a firm push.

    In a current the vehicle then falls back, and the push returns at once. Aground, nothing changes.
    """

    def __init__(self, stuck_s: float) -> None:
        self.is_proved = False
        self._stuck_s = stuck_s
        self._still_s = self._firm_s = self._eased_s = self._rest_s = 0.0
        self._firm_m_s, self._pushing_s, self._easing_s = 0.0, 0.0, 0.0

    def step(self, command: Command, is_held: bool, pose: PoseEstimator, step_s: float) -> Command:
        self._rest_s = _EASE_AGAIN_S if self._eased_s and not is_held else self._rest_s - step_s
        if not is_held:
            self._still_s = self._firm_s = self._eased_s = 0.0
            return command
        if not self._still_s:
            self._plan(pose)
        self._still_s += step_s
        firm_m_s = math.copysign(self._firm_m_s, command.speed_m_s)
        if self._firm_s > self._pushing_s and self._rest_s <= 0.0:
            self._eased_s += step_s
            self.is_proved = self._eased_s > self._easing_s
            return Command(0.0 if pose.model.is_autopilot else _EASED * firm_m_s, 0.0)
        if abs(command.speed_m_s) < self._firm_m_s and self._still_s > 1.5 * self._stuck_s:
            command = Command(firm_m_s, command.turn)
        self._firm_s = self._firm_s + step_s if abs(command.speed_m_s) >= self._firm_m_s else 0.0
        return command

    def _plan(self, pose: PoseEstimator) -> None:
        """Wheels answer at once, a hull takes seconds, and an autopilot must first wind its throttle up."""
        model, self._firm_m_s = pose.model, pose.firm_m_s
        slowness = 1.0 if model.rolls and self._firm_m_s == model.firm_m_s else 2.0
        self._pushing_s = (2.0 if model.is_autopilot else 0.3 * slowness) * self._stuck_s
        self._easing_s = slowness * max(0.5 * self._stuck_s, 1.5)


class _FailedTurn:
    """Times how long the vehicle has stayed put without reaching its heading, as with one side blocked."""

    def __init__(self) -> None:
        self.lasted_s, self._error_rad, self._wanted_rad, self._moved_m = 0.0, 0.0, 0.0, 0j

    def step(self, yaw_rad: float, error_rad: float, velocity_m_s: complex, step_s: float) -> None:
        self._moved_m += velocity_m_s * step_s
        self.lasted_s += step_s if abs(error_rad) > _ASKEW_RAD else -0.5 * step_s
        has_turned = abs(error_rad) < self._error_rad - _TURNED_RAD
        is_new_turn = abs(math.remainder(yaw_rad + error_rad - self._wanted_rad, math.tau)) > _TURNED_RAD
        if self.lasted_s <= 0.0 or has_turned or is_new_turn or abs(self._moved_m) > _MOVED_M:
            self.lasted_s, self._moved_m = 1e-6, 0j
            self._error_rad, self._wanted_rad = abs(error_rad), yaw_rad + error_rad


class _Overspeed:
    """Times how long an autopilot has gone faster than told, as it does while a throttle stick is left open.

    Speeds are over the ground. A current may carry a boat at its own speed: astern, or in a turn, a boat
    has little thrust, and at speed 0 none.
    """

    def __init__(self) -> None:
        self.lasted_s = 0.0
        self._allowed_m_s = math.inf

    def step(self, told_m_s: float, ahead_m_s: float, drift_m_s: float, step_s: float) -> None:
        wanted_m_s = max(abs(told_m_s), drift_m_s)
        if self._allowed_m_s == math.inf:  # it may have been handed over at any speed
            self._allowed_m_s = abs(ahead_m_s)
        self._allowed_m_s = max(wanted_m_s, self._allowed_m_s - _SLOWING_M_S2 * step_s)
        is_too_fast = abs(ahead_m_s) > self._allowed_m_s + _SPARE_M_S and told_m_s * ahead_m_s >= 0.0
        self.lasted_s = max(self.lasted_s + (step_s if is_too_fast else -0.5 * step_s), 0.0)


class StallWatch:
    """Detects stalled wheels, grounding and overspeed, and schedules retries.

    Weed may let go, so a stalled robot rests and tries again a few times. Then it waits for `reset`.
    """

    def __init__(self, safety: Safety, drive: DriveDevice, pose: PoseEstimator) -> None:
        self._safety, self._pose = safety, pose
        self._half_track_m = 0.0 if drive.has_steering else 0.5 * (drive.wheel_track_m or 0.0)
        self._least_m_s = max(_LEAST_M_S, least_m_s(drive))
        self._stuck_at: Point | None = None
        self._velocity_m_s, self._velocity_s = 0j, -math.inf  # smoothed, as east + i north
        self._tries = 0
        self._drift_m_s = max(safety.drift_m_s, _LEAST_DRIFT_M_S)
        self._try_again()

    def _try_again(self) -> None:
        self.wheels_stuck = self.is_aground = self.is_too_fast = False
        self._overspeed = _Overspeed()
        self._wheels = _Wheel(), _Wheel()
        self._grounding, self._failed_turn = _Grounding(self._safety.stuck_s), _FailedTurn()
        self._no_way_s, self._retry_s = 0.0, math.inf

    @property
    def makes_no_way(self) -> bool:
        """It is free and under power, and the current is the stronger. That is no reason to stop."""
        return self._no_way_s > _NO_WAY_S

    @property
    def _has_fault(self) -> bool:
        return self.wheels_stuck or self.is_aground or self.is_too_fast

    def reset(self) -> None:
        self._tries = 0
        self._try_again()

    def roll(self, travel: Travel) -> None:
        (left, right), swing_m = self._wheels, self._half_track_m * travel.turn_rad
        left.roll(travel.forward_m - swing_m, travel.duration_s)
        right.roll(travel.forward_m + swing_m, travel.duration_s)

    def watch(self, command: Command, demand: Demand | None, now_s: float, step_s: float) -> Command:
        """The command to give: this one, unless the vehicle is being tried for being aground."""
        velocity_m_s = self._smoothed_m_s()
        is_measured = now_s - self._velocity_s <= _SILENT_S
        if demand is None or not is_measured:
            demand = Demand(0.0, 0.0, 0.0)
        means_to_move = demand.ground_m_s > 1.5 * _STILL_M_S
        command = self._grounding.step(
            command, means_to_move and abs(velocity_m_s) < _STILL_M_S, self._pose, step_s
        )
        if self._pose.model.is_autopilot and self._pose.yaw_rad is not None and is_measured:
            ahead_m_s = (velocity_m_s * cmath.rect(1.0, -self._pose.yaw_rad)).real
            drift_m_s = max(
                math.hypot(*self._pose.mean_drift_m_s), 0.0 if command.speed_m_s else self._drift_m_s
            )
            self._overspeed.step(command.speed_m_s, ahead_m_s, drift_m_s, step_s)
        is_turning = bool(demand.turn_rad_s) and (means_to_move or not self._pose.handling.turn_radius_m)
        self._failed_turn.step(self._pose.yaw_rad or 0.0, demand.error_rad * is_turning, velocity_m_s, step_s)
        cosine, sine = math.cos(demand.course_rad), math.sin(demand.course_rad)
        made_m_s = velocity_m_s.real * cosine + velocity_m_s.imag * sine
        is_set_back = means_to_move and made_m_s < _NO_WAY_M_S and abs(demand.error_rad) < _ASKEW_RAD
        self._no_way_s = min(max(self._no_way_s + (step_s if is_set_back else -step_s), 0.0), 1.5 * _NO_WAY_S)
        (left, right), swing_m_s = self._wheels, self._half_track_m * command.turn
        left_m_s, right_m_s = command.speed_m_s - swing_m_s, command.speed_m_s + swing_m_s
        left.wanted_m_s = left_m_s if abs(left_m_s) >= self._least_m_s else 0.0
        right.wanted_m_s = right_m_s if abs(right_m_s) >= self._least_m_s else 0.0
        return command

    def judge(self, now_s: float, is_unmoved: bool) -> None:
        """`is_unmoved` is a heading search's finding, that full power changes nothing."""
        position, limit_s = self._pose.position, self._safety.stuck_s
        if self._stuck_at and position and math.dist(self._stuck_at, position) > _FREE_M:
            self._stuck_at, self._tries = None, 0
        if self._has_fault:
            if now_s >= self._retry_s:
                self._try_again()
            return
        self.wheels_stuck = max(self._wheels[0].stalled_s, self._wheels[1].stalled_s) >= limit_s
        self.is_aground = (
            is_unmoved or self._grounding.is_proved or self._failed_turn.lasted_s > 4.0 * limit_s
        )
        self.is_too_fast = self._overspeed.lasted_s >= _TOO_FAST_S
        if self._has_fault:
            may_retry = self._tries < self._safety.stuck_retries
            self._retry_s = now_s + RETRY_S * 2 ** min(self._tries, 3) if may_retry else math.inf
            self._stuck_at, self._tries = position, self._tries + 1
            self._pose.forget()

    def _smoothed_m_s(self) -> complex:
        for one in self._pose.velocities:
            if one.time_s > self._velocity_s:
                share = -math.expm1((self._velocity_s - one.time_s) / _SMOOTHING_S)
                self._velocity_m_s += share * (complex(one.east_m_s, one.north_m_s) - self._velocity_m_s)
                self._velocity_s = one.time_s
        return self._velocity_m_s

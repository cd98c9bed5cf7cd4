"""The depth guard: from the sounder alone, how fast a boat may go and when it must back out.

A sounder looks down, not ahead. But on a bottom no steeper than s, a depth d means that there is more than
the floor f for (d − f) / s in every direction. The boat keeps to a speed from which it stops within that.
"""

import math
from collections import deque
from collections.abc import Mapping
from statistics import median_high
from typing import NamedTuple

import numpy as np

from edge.geo.trail import Trail
from edge.geo.vehicle import Vehicle
from edge.mission.robot import Robot
from edge.mission.schema import Mission
from edge.robot.pose import PoseEstimator
from edge.robot.sensors import Sounding
from edge.util.arrays import Floats, Point

STEEPEST = 0.2  # the slope of the bottom that it allows for
# All from the limit, which is `safety.min_depth_m`.
_SLOWING_FLOOR_M, _FLOOR_M = 0.1, -0.15  # that it slows for, and that it must be able to stop short of
_HOMEWARD_M = 0.08  # that it then dares more, so that water once driven is open for the way back
_NEAR_SHOAL_M = 1.5  # within which a lost bottom counts as shallow
_CREEP_M_S, _BLIND_SHARE = 0.35, 0.5  # the latter of the cruising speed
_STEERAGE_M_S = 0.15  # more than that, for a rudder
_CONFIRM_S, _FALSE_ALARM_M = 1.5, 0.1  # it is a shoal after this long without so much to spare
_LAUNCH_SPARE_M, _LEGAL_SPARE_M, _FURTHEST_LAUNCH_M = 0.15, 0.1, 100.0
_TURNING_S = 1.5  # for which the drift has its way with a boat that comes about to back out
_AIM_M = 4.0  # along its trail, while it backs out
_MOST_SOUNDED, _SOUNDED_EVERY_M = 96, 0.5
_MOST_BLIND_MARGINS = 3.0


class Encounter(NamedTuple):
    """Where a boat met shallow water, the course that it was making good, and the depth there."""

    position: Point
    course_rad: float
    depth_m: float


class _Sounder:
    """The median of one sounder's last three depths, so that one stray echo changes nothing."""

    def __init__(self) -> None:
        self.depth_m: float | None = None
        self.has_lost_bottom = False
        self._recent: deque[tuple[float, Point]] = deque(maxlen=3)
        self._read_s = -math.inf

    def note(self, sounding: Sounding | None, position: Point) -> None:
        self.has_lost_bottom = sounding is not None and sounding.depth_m is None
        if sounding and sounding.depth_m is not None and sounding.time_s > self._read_s:
            self._read_s = sounding.time_s
            self._recent.append((sounding.depth_m, position))
            if len(self._recent) == 3:
                self.depth_m = median_high(depth_m for depth_m, _ in self._recent)

    def least_m(self, position: Point) -> float:
        """The least that there can be here. On an even slope, the median is the last depth but one."""
        if self.depth_m is None:
            return -math.inf
        return self.depth_m - STEEPEST * math.dist(position, self._recent[1][1])


class _Launch:
    """The shallows that a boat was put into. It may leave them, and come back, by water no shallower.

    It keeps the greatest depth so far at each whole metre from there, until that is enough by itself.
    """

    def __init__(self, position: Point, depth_m: float, limit_m: float, margin_m: float) -> None:
        self._position, self._margin_m, self._depths_m, self._has_left = position, margin_m, [depth_m], False
        self._floor_m = limit_m - _LEGAL_SPARE_M if depth_m >= limit_m else 0.0

    def note(self, position: Point, depth_m: float, is_enough: bool) -> None:
        away_m = math.dist(position, self._position)
        self._has_left |= is_enough or away_m > _FURTHEST_LAUNCH_M
        while not self._has_left and len(self._depths_m) < away_m:
            self._depths_m.append(max(depth_m, self._depths_m[-1]))

    def least_m(self, position: Point) -> float:
        """That it may go into there. A margin allows for the receiver, and for another line of approach."""
        index = max(round(math.dist(position, self._position) - self._margin_m), 0)
        if index >= len(self._depths_m):
            return math.inf
        return max(self._depths_m[index] - _LAUNCH_SPARE_M, self._floor_m)


class DepthGuard:
    """Limits a boat's speed by the depth, and has it back out of shallow water the way that it came.

    With no `safety.min_depth_m` it does nothing.
    """

    def __init__(self, mission: Mission, robot: Robot, pose: PoseEstimator) -> None:
        self.depth_m: float | None = None  # None while it is blind
        self.speed_limit_m_s = math.inf  # over the ground
        self.trail = Trail()
        self.way_out = robot.start  # the point to make for, while it backs out
        self._pose, self._min_depth_m = pose, mission.safety.min_depth_m
        self._start, self._margin_m = robot.start, mission.fleet.margin_m
        self._cruise_m_s = mission.fleet.speed_m_s
        vehicle = mission.vehicle_of(robot) or Vehicle()
        self._bow_m, self._back_m = 0.5 * vehicle.hull_m, self._margin_m + 0.25 * vehicle.swing_m
        self._sounders: dict[str, _Sounder] = {}
        self._sounded = deque([(*robot.start, -1e6)], maxlen=_MOST_SOUNDED)  # x, y and the least depth
        self._launch: _Launch | None = None
        self._met: Encounter | None = None
        self._met_s, self._is_confirmed = 0.0, False

    @property
    def is_blind(self) -> bool:
        return self._min_depth_m is not None and self.depth_m is None

    @property
    def must_go_back(self) -> bool:
        return self._met is not None

    @property
    def is_backing_out(self) -> bool:
        """Of a shoal that it is sure of."""
        return self._met is not None and self._is_confirmed

    def least_depths_m(self, points: Floats) -> Floats:
        """The least that there can be at the points (m, 2), by the latest soundings."""
        sounded = np.array(self._sounded)
        apart_m = np.linalg.norm(points[:, None] - sounded[:, :2], axis=2)
        return np.asarray((sounded[:, 2] - STEEPEST * apart_m).max(axis=1))

    def look(
        self, soundings: Mapping[str, Sounding | None], is_powered: bool, is_homeward: bool, now_s: float
    ) -> Encounter | None:
        """In each control period. Returns a shoal once, when it is sure of it."""
        if (limit_m := self._min_depth_m) is None or (position := self._pose.position) is None:
            return None
        self._follow_track(position, is_powered)
        sounder, sees_bottom = self._shallowest(soundings, position)
        depth_m, least_m = sounder.depth_m, sounder.least_m(position)
        if sees_bottom and is_powered and depth_m is not None:
            if math.dist(position, self._sounded[-1][:2]) >= _SOUNDED_EVERY_M:
                self._sounded.append((*position, least_m))
            self._launch = self._launch or _Launch(position, depth_m, limit_m, self._margin_m)
        spare_m, is_too_fast = self._margins(sounder, position, limit_m - _HOMEWARD_M * is_homeward)
        is_lost_on_shoal = sounder.has_lost_bottom and (depth_m or math.inf) < limit_m + _NEAR_SHOAL_M
        self.depth_m = depth_m if sees_bottom or is_lost_on_shoal or spare_m > 0.0 else None
        self._limit_speed(least_m - limit_m)
        if not is_powered or self.depth_m is None:
            self._met = None
        elif self._met is not None:
            return self._back_out(
                self._met, position, spare_m if sees_bottom else -math.inf, is_too_fast, now_s
            )
        elif spare_m < 0.0 or is_too_fast:
            (x, y), (from_x, from_y) = position, self.trail.behind(position, 0.5 * _AIM_M)
            self._met = Encounter(position, math.atan2(y - from_y, x - from_x), self.depth_m)
            self.way_out, self._met_s, self._is_confirmed = self.trail.retreat(position, _AIM_M), now_s, False
        return None

    def _follow_track(self, position: Point, is_powered: bool) -> None:
        """A boat that lies at its start with its motors off is about to be launched anew."""
        if not is_powered and math.dist(position, self._start) < 2.0 * self._margin_m:
            self._launch = None
            self.trail.clear()
        if self._met is None:
            self.trail.extend(position)

    def _shallowest(self, soundings: Mapping[str, Sounding | None], position: Point) -> tuple[_Sounder, bool]:
        """Of the sounders that see the bottom, and whether any does."""
        for column, sounding in soundings.items():
            self._sounders.setdefault(column, _Sounder()).note(sounding, position)
        seeing = [one for name, one in self._sounders.items() if soundings[name] and not one.has_lost_bottom]
        return min(seeing or self._sounders.values(), key=lambda one: one.least_m(position)), bool(seeing)

    def _margins(self, sounder: _Sounder, position: Point, limit_m: float) -> tuple[float, bool]:
        """The depth that it would have to spare at a creep, and whether it has none at its present speed."""
        pose, least_m = self._pose, sounder.least_m(position)
        steerage_m_s = (
            _STEERAGE_M_S + math.hypot(*pose.mean_drift_m_s) if pose.handling.turn_radius_m else 0.0
        )
        needed_m, allowed_m = self._needed_m(limit_m, _CREEP_M_S + steerage_m_s), math.inf
        if self._launch and sounder.depth_m is not None:
            self._launch.note(position, sounder.depth_m, least_m > needed_m + 2.0 * _FALSE_ALARM_M)
            allowed_m = self._launch.least_m(position)
        is_too_fast = least_m < min(self._needed_m(limit_m, math.hypot(*pose.velocity_m_s)), allowed_m)
        return least_m - min(needed_m, allowed_m), is_too_fast

    def _limit_speed(self, over_limit_m: float) -> None:
        room_m = (over_limit_m - _SLOWING_FLOOR_M) / STEEPEST - self._bow_m
        least_m_s = _BLIND_SHARE * self._cruise_m_s if self.is_blind else _CREEP_M_S
        self.speed_limit_m_s = max(self._pose.handling.speed_to_stop_in(room_m), least_m_s)

    def _needed_m(self, limit_m: float, speed_m_s: float) -> float:
        """The depth from which it could still come to a halt above the floor."""
        pose = self._pose
        set_m = _TURNING_S * math.hypot(*pose.mean_drift_m_s)
        stopping_m = pose.handling.stopping_m(speed_m_s) + set_m + self._bow_m
        return limit_m + max(STEEPEST * stopping_m + _FLOOR_M, 0.0)

    def _back_out(
        self, met: Encounter, position: Point, spare_m: float, is_too_fast: bool, now_s: float
    ) -> Encounter | None:
        self.way_out = self.trail.retreat(position, _AIM_M)
        if not self._is_confirmed:
            if spare_m > _FALSE_ALARM_M:  # it was a fish, or only its speed
                self._met, self._met_s = met if is_too_fast else None, now_s
            self._is_confirmed = now_s - self._met_s >= _CONFIRM_S
            return met if self._is_confirmed else None
        backed_m = math.dist(position, met.position)
        is_at_launch = math.dist(position, self.way_out) < 0.4 * _AIM_M
        if spare_m == -math.inf and (is_at_launch or backed_m > _MOST_BLIND_MARGINS * self._margin_m):
            self._sounders.clear()  # it is the sounder that is at fault, so the boat is blind
        elif is_at_launch or (backed_m >= self._back_m and spare_m > 0.0):
            self._met = None
        return None

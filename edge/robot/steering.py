"""From a course over the ground, or a place to keep, to a speed through the water and a turn rate."""

import math
from collections.abc import Callable

from msgspec import Struct

from edge.mission.schema import Mission
from edge.mission.vehicles import PLAIN_RECEIVER_M
from edge.robot.dynamics import clip
from edge.robot.geofence import Geofence
from edge.robot.pose import PoseEstimator
from edge.util.arrays import Point

SHORT_OF_FENCE = 0.2  # of the margin
_HEADING_GAIN, _GLIDING_HEADING_GAIN = 0.8, 0.5  # over the vehicle's lag
_PIVOT_RAD, _GLIDING_PIVOT_RAD = math.radians(50.0), math.radians(80.0)
_SWING_RAD = math.radians(35.0)  # beyond which a steered vehicle looks where its circle leads
_LEAST_AHEAD_M_S = 0.25  # that a heading is chosen for, so that a following current never turns it about
_STEERAGE, _WAY_ON_M_S = 0.7, 0.35  # of the cruising speed for a rudder; and for a course to tell a heading
_HURRY = 1.5  # times the cruising speed, through the water, unless it needs more to make way
_HOLDING_PER_S, _STEERED_HOLDING_PER_S = 0.15, 0.06
_MOST_CRAB_RAD = math.radians(50.0)
_ARC_POINTS, _SLOWEST_SWING_M_S = 10, 0.5


class Demand(Struct, frozen=True):
    """The speed through the water and the turn rate that guidance asks of the controller."""

    surge_m_s: float
    turn_rad_s: float
    error_rad: float  # from the heading to the one that is wanted
    course_rad: float = 0.0
    ground_m_s: float = 0.0  # that it means to make along the course now


class Steering:
    """Heading and speed control that allows for drift, the turning circle and the geofence."""

    def __init__(self, mission: Mission, pose: PoseEstimator, fence: Geofence) -> None:
        self._pose, self._fence, self._cruise_m_s = pose, fence, mission.fleet.speed_m_s
        self._short_m = SHORT_OF_FENCE * mission.fleet.margin_m
        error_m = mission.sensor.position_error_m or PLAIN_RECEIVER_M
        self._swing_clear_m = min(3.5 * error_m + 1.0, 0.7 * mission.fleet.margin_m)  # of the fence
        self.limit_m_s = math.inf  # over the ground, in shallow water
        self._side = 0.0  # of a steered vehicle's turn, while it swings round: 1 is to the left
        self._is_backing = False

    def follow(self, course_rad: float, speed_m_s: float, turning_m_s: Callable[[float], float]) -> Demand:
        """Crab so as to make good this course. `turning_m_s` is the speed that a turn of an angle allows."""
        pose, handling = self._pose, self._pose.handling
        assert pose.yaw_rad is not None
        along_m_s, across_m_s = pose.drift_along(course_rad), pose.drift_along(course_rad + 0.5 * math.pi)
        top_m_s = max(_HURRY * self._cruise_m_s, math.hypot(along_m_s, across_m_s) + 0.5 * self._cruise_m_s)
        top_m_s = min(top_m_s, handling.top_speed_m_s)
        most_m_s = math.sqrt(max(top_m_s**2 - across_m_s**2, (0.4 * top_m_s) ** 2))
        least_m_s = self._least_m_s()
        ahead_m_s = min(
            max(speed_m_s - along_m_s, _LEAST_AHEAD_M_S, least_m_s, 0.7 * abs(across_m_s)), most_m_s
        )
        error_rad = math.remainder(course_rad + math.atan2(-across_m_s, ahead_m_s) - pose.yaw_rad, math.tau)
        pivot_rad = _GLIDING_PIVOT_RAD if handling.glides else _PIVOT_RAD
        is_pivoting = abs(error_rad) > pivot_rad and not handling.turn_radius_m
        wanted_m_s = 0.0 if is_pivoting else min(speed_m_s, turning_m_s(error_rad))
        off_rad = pose.yaw_rad - course_rad
        # The wanted velocity through the water, as far as the bow points along it.
        surge_m_s = min(wanted_m_s - along_m_s, most_m_s) * math.cos(off_rad) - across_m_s * math.sin(off_rad)
        if self._fence.is_outside and is_pivoting:
            surge_m_s = 0.0
        elif least_m_s and (
            speed_m_s >= min(least_m_s, 0.99 * self._cruise_m_s) or abs(error_rad) > _SWING_RAD
        ):
            surge_m_s = max(surge_m_s, least_m_s)
        return self._demand(surge_m_s, error_rad, course_rad, wanted_m_s)

    def stem(self, place: Point) -> Demand:
        """Station keeping, bow into the drift: speed holds it fore and aft, and crabbing sideways."""
        pose = self._pose
        assert pose.position is not None and pose.yaw_rad is not None
        is_steered = bool(pose.handling.turn_radius_m)
        upwind_rad = math.atan2(*pose.mean_drift_m_s[::-1]) + math.pi
        gain_per_s = _STEERED_HOLDING_PER_S if is_steered else _HOLDING_PER_S
        east_m_s, north_m_s = (
            clip(gain_per_s * (to - at), 0.5 * self._cruise_m_s) - drift_m_s
            for to, at, drift_m_s in zip(place, pose.position, pose.drift_m_s, strict=True)
        )

        def part_m_s(bearing_rad: float) -> float:
            return east_m_s * math.cos(bearing_rad) + north_m_s * math.sin(bearing_rad)

        crab_rad = math.atan2(
            part_m_s(upwind_rad + 0.5 * math.pi), max(part_m_s(upwind_rad), _LEAST_AHEAD_M_S)
        )
        error_rad = math.remainder(upwind_rad + clip(crab_rad, _MOST_CRAB_RAD) - pose.yaw_rad, math.tau)
        surge_m_s = min(part_m_s(pose.yaw_rad), pose.handling.top_speed_m_s)
        if is_steered:  # until its bow is round, it must circle
            is_round = abs(error_rad) < (_SWING_RAD if self._side else _MOST_CRAB_RAD + _SWING_RAD)
            surge_m_s = max(surge_m_s, 0.0 if is_round else self._swing_m_s)
            return self._demand(surge_m_s, error_rad, may_swing=not is_round)
        return self._demand(surge_m_s, error_rad)

    def rest(self) -> None:
        self._side, self._is_backing = 0.0, False

    @property
    def _swing_m_s(self) -> float:
        """Through the water, for a steered vehicle that comes about. It must outrun the drift."""
        drift_m_s = math.hypot(*self._pose.mean_drift_m_s)
        return min(
            self._cruise_m_s,
            max(self.limit_m_s - drift_m_s, drift_m_s + _LEAST_AHEAD_M_S, _SLOWEST_SWING_M_S),
        )

    def _least_m_s(self) -> float:
        """Through the water, for as long as it means to go on."""
        handling = self._pose.handling
        if handling.turn_radius_m:
            return min(_STEERAGE * self._cruise_m_s, self._swing_m_s)
        return min(_WAY_ON_M_S, self._cruise_m_s) if handling.glides and not self._pose.has_compass else 0.0

    def _demand(
        self,
        surge_m_s: float,
        error_rad: float,
        course_rad: float = 0.0,
        ground_m_s: float = 0.0,
        may_swing: bool = True,
    ) -> Demand:
        pose, handling = self._pose, self._pose.handling
        assert pose.position is not None and pose.yaw_rad is not None
        gain_per_s = (_GLIDING_HEADING_GAIN if handling.glides else _HEADING_GAIN) / handling.lag_s
        turn_rad_s = clip(gain_per_s * error_rad, handling.turn_rad_s)
        if handling.turn_radius_m:
            if may_swing and abs(error_rad) > _SWING_RAD:
                self._plan_swing(error_rad)
                surge_m_s = -0.6 * self._cruise_m_s if self._is_backing else max(surge_m_s, self._swing_m_s)
                turn_rad_s, ground_m_s = self._side * handling.turn_rad_s, abs(surge_m_s)
            else:
                self.rest()
            turn_rad_s = clip(turn_rad_s, 1.3 * max(abs(surge_m_s), 0.3) / handling.turn_radius_m)
        if self._fence.is_in_sight and not self._fence.is_outside and surge_m_s:
            towards_rad = pose.yaw_rad + (math.pi if surge_m_s < 0.0 else 0.0)
            room_m = self._fence.run_m(pose.position, towards_rad) - self._short_m
            most_m_s = max(handling.speed_to_stop_in(room_m) - max(pose.drift_along(towards_rad), 0.0), 0.0)
            if most_m_s < abs(surge_m_s):
                surge_m_s, ground_m_s = math.copysign(most_m_s, surge_m_s), 0.0
        return Demand(surge_m_s, turn_rad_s, error_rad, course_rad, ground_m_s)

    def _plan_swing(self, error_rad: float) -> None:
        """Which way round a steered vehicle goes, and whether it must first back away from the fence."""
        pose, fence = self._pose, self._fence
        assert pose.position is not None and pose.yaw_rad is not None
        short = math.copysign(1.0, error_rad)
        if fence.is_outside:  # backing or not, it only ever comes nearer to the water
            self._side, self._is_backing = short, abs(error_rad) > 0.5 * math.pi
            return
        sides = [self._side or short]
        if not self._side and abs(error_rad) > 0.6 * math.pi:
            sides.append(-short)
        if self._side == -short and abs(error_rad) < 0.5 * math.pi:  # the wanted heading has moved
            sides = [short]
        here_m = fence.clearance_m([pose.position])
        wanted_m = min(self._swing_clear_m, here_m - 0.3) + 0.2 * self._is_backing
        clear_m = {side: min(fence.clearance_m(self._arc(side, error_rad)), wanted_m) for side in sides}
        self._side = max(sides, key=clear_m.__getitem__)
        astern_m = fence.run_m(pose.position, pose.yaw_rad + math.pi)
        ahead_m = fence.run_m(pose.position, pose.yaw_rad)
        # Once backing, it goes on until there is room, or more of it ahead than astern.
        has_room_astern = astern_m > (self._swing_clear_m if self._is_backing else ahead_m)
        self._is_backing = clear_m[self._side] < wanted_m and has_room_astern

    def _arc(self, side: float, error_rad: float) -> list[Point]:
        """Where full lock to one side would take it over the ground, until the bow points as it should."""
        pose = self._pose
        assert pose.position is not None and pose.yaw_rad is not None
        (x, y), (east_m_s, north_m_s) = pose.position, pose.drift_m_s
        radius_m = 1.1 * pose.handling.turn_radius_m
        step_rad, points = (side * error_rad % math.tau) / _ARC_POINTS, []
        step_m = radius_m * step_rad
        for step in range(_ARC_POINTS):
            yaw_rad = pose.yaw_rad + side * (step + 0.5) * step_rad
            x += step_m * (math.cos(yaw_rad) + east_m_s / self._swing_m_s)
            y += step_m * (math.sin(yaw_rad) + north_m_s / self._swing_m_s)
            points.append((x, y))
        return points

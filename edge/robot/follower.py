"""Steering a differential drive along a route's straight legs."""

import math
from itertools import pairwise

from edge.arrays import Point
from edge.link.messages import Order

MAX_TURN_RAD_S = 1.2
STILL_M_S = 0.1
_TURN_GAIN_PER_S = 1.6
_TURN_ON_THE_SPOT_RAD = math.radians(50.0)
_BRAKING_M_S2 = 0.8
LAG_S = 0.5  # from a command to the vehicle's answer
_LOOK_AHEAD_S = 1.5
_CREEP_M_S = 0.25
_FEELING_M_S = 0.5  # fast enough for a receiver's course to mean something


class RouteFollower:
    """Aims at a point ahead on the leg, and slows for corners so as to stray by a third of the margin."""

    def __init__(self, cruise_m_s: float, margin_m: float, drift_m_s: float = 0.0) -> None:
        self.route = 0
        self.reached = 0
        self._cruise_m_s, self._margin_m = cruise_m_s, margin_m
        self._creep_m_s = max(_CREEP_M_S, 2.0 * drift_m_s)
        self.points: list[Point] = []  # the last waypoint passed, then those to come

    @property
    def has_leg(self) -> bool:
        return len(self.points) > 1

    def accept(self, order: Order) -> None:
        """An order repeats waypoints that the station has not yet heard were passed."""
        self.reached = max(self.reached, order.first) if order.route == self.route else order.first
        self.route = order.route
        self.points = list(order.waypoints[self.reached - order.first :])

    def advance(self, position: Point) -> None:
        """Tick off the waypoints that have been passed."""
        while self.has_leg:
            left_m, aside_m = self._place_on_leg(position)
            if left_m > 0.15 * self._margin_m or abs(aside_m) > self._margin_m:
                break
            del self.points[0]
            self.reached += 1

    def steer(self, position: Point, yaw_rad: float | None, speed_m_s: float) -> tuple[float, float]:
        """Speed in m/s and turn rate in rad/s, for a robot that has a leg."""
        if yaw_rad is None:
            return min(_FEELING_M_S, self._cruise_m_s), 0.0
        error_rad = math.remainder(self.aim_rad(position, speed_m_s) - yaw_rad, math.tau)
        turn_rad_s = min(max(_TURN_GAIN_PER_S * error_rad, -MAX_TURN_RAD_S), MAX_TURN_RAD_S)
        if abs(error_rad) > _TURN_ON_THE_SPOT_RAD:
            return 0.0, turn_rad_s
        to_corner_m = max(self._place_on_leg(position)[0], 0.0) - LAG_S * speed_m_s
        return min(self._cornering_m_s(error_rad), self._approach_m_s(to_corner_m)), turn_rad_s

    def aim_rad(self, position: Point, speed_m_s: float) -> float:
        left_m, aside_m = self._place_on_leg(position)
        ahead_m = max(self._margin_m, _LOOK_AHEAD_S * speed_m_s)
        if abs(aside_m) > self._margin_m:  # far off the leg: do not aim past its end
            ahead_m = min(ahead_m, left_m)
        return bearing(self.points[0], self.points[1]) + math.atan2(-aside_m, ahead_m)

    def _place_on_leg(self, position: Point) -> tuple[float, float]:
        """Metres left along the leg, and metres to the left of it."""
        along_rad, end = bearing(self.points[0], self.points[1]), self.points[1]
        dx, dy = end[0] - position[0], end[1] - position[1]
        cosine, sine = math.cos(along_rad), math.sin(along_rad)
        return dx * cosine + dy * sine, dx * sine - dy * cosine

    def _cornering_m_s(self, turn_rad: float) -> float:
        """The speed at which a turn this sharp swings wide by a third of the margin, at most cruise."""
        turn_rad = abs(turn_rad)
        swing_s = math.sin(min(turn_rad, 0.5 * math.pi)) * (LAG_S + 0.5 * turn_rad / MAX_TURN_RAD_S)
        return min(self._cruise_m_s, self._margin_m / 3.0 / max(swing_s, 1e-9))

    def _approach_m_s(self, distance_m: float) -> float:
        """The speed from which braking can meet every corner ahead, and stop at the route's end."""
        legs = list(pairwise(self.points[1:]))
        along_rad = bearing(self.points[0], self.points[1])
        limit2 = math.inf
        for start, end in legs:
            turn_rad = math.remainder(bearing(start, end) - along_rad, math.tau)
            limit2 = min(limit2, self._cornering_m_s(turn_rad) ** 2 + 2 * _BRAKING_M_S2 * max(distance_m, 0))
            along_rad += turn_rad
            distance_m += math.dist(start, end)
        return max(math.sqrt(min(limit2, 2 * _BRAKING_M_S2 * max(distance_m, 0))), self._creep_m_s)


def stopping_m(speed_m_s: float) -> float:
    return LAG_S * speed_m_s + 0.5 * speed_m_s**2 / _BRAKING_M_S2


def speed_to_stop_in(room_m: float) -> float:
    """The inverse of `stopping_m`."""
    lag_m_s = LAG_S * _BRAKING_M_S2
    return math.sqrt(lag_m_s**2 + 2.0 * _BRAKING_M_S2 * max(room_m, 0.0)) - lag_m_s


def bearing(start: Point, end: Point) -> float:
    return math.atan2(end[1] - start[1], end[0] - start[0])

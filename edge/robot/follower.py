"""Line-of-sight guidance: the course and the speed over the ground that follow a route's straight legs."""

import math
from itertools import pairwise

from edge.protocol.messages import Order
from edge.robot.dynamics import WHEELED, Handling
from edge.util.arrays import Point

STILL_M_S = 0.1
_CREEP_M_S = 0.25
_MOST_STRAY_M = 1.0  # in a corner, however wide the margin
_LEAST_AHEAD_M = 2.0


class RouteFollower:
    """A line-of-sight follower of waypoints.

    Aims at a point ahead on the leg, and slows for corners so as to stray by a third of the margin.

    A vehicle that glides or has a turning circle begins each turn before the corner.
    """

    def __init__(self, cruise_m_s: float, margin_m: float) -> None:
        self.route = 0
        self.reached = 0
        self._cruise_m_s, self._margin_m = cruise_m_s, margin_m
        self._stray_m = min(margin_m / 3.0, _MOST_STRAY_M)
        self.points: list[Point] = []  # the last waypoint passed, then those to come

    @property
    def has_leg(self) -> bool:
        return len(self.points) > 1

    def accept(self, order: Order) -> None:
        """An order repeats waypoints that the station has not yet heard were passed."""
        self.reached = max(self.reached, order.first) if order.route == self.route else order.first
        self.route = order.route
        self.points = list(order.waypoints[self.reached - order.first :])

    def advance(self, position: Point, speed_m_s: float = 0.0, handling: Handling = WHEELED) -> None:
        """Tick off the waypoints that have been passed."""
        while self.has_leg:
            left_m, aside_m = self._place_on_leg(position)
            if left_m > self._turn_in_m(speed_m_s, handling) or abs(aside_m) > self._margin_m:
                break
            del self.points[0]
            self.reached += 1

    def course_rad(self, position: Point, speed_m_s: float, handling: Handling) -> float:
        left_m, aside_m = self._place_on_leg(position)
        if handling.turn_radius_m:
            ahead_m = 0.6 * handling.turn_radius_m + 1.5 * handling.lag_s * speed_m_s
        else:
            ahead_m = (2.0 * handling.lag_s + 0.6 / handling.turn_rad_s) * speed_m_s
        ahead_m = max(ahead_m, min(self._margin_m, _LEAST_AHEAD_M))
        if abs(aside_m) > self._margin_m:  # far off the leg: do not aim past its end
            ahead_m = min(ahead_m, left_m)
        if (behind_m := left_m - math.dist(*self.points[:2])) > self._margin_m:  # nor before its start
            ahead_m = max(ahead_m, behind_m)
        return bearing(self.points[0], self.points[1]) + math.atan2(-aside_m, ahead_m)

    def speed_m_s(self, position: Point, speed_m_s: float, handling: Handling) -> float:
        """The speed from which braking can meet every corner ahead, and stop at the route's end."""
        distance_m = max(self._place_on_leg(position)[0], 0.0) - handling.lag_s * speed_m_s
        along_rad, limit2 = bearing(self.points[0], self.points[1]), self._cruise_m_s**2
        for start, end in pairwise(self.points[1:]):
            if 2 * handling.braking_m_s2 * distance_m >= limit2:  # it could even stop before this corner
                break
            turn_rad = math.remainder(bearing(start, end) - along_rad, math.tau)
            corner_m_s = self.turning_m_s(0.5 * turn_rad if handling.glides else turn_rad, handling)
            limit2 = min(limit2, corner_m_s**2 + 2 * handling.braking_m_s2 * max(distance_m, 0))
            along_rad += turn_rad
            distance_m += math.dist(start, end)
        limit2 = min(limit2, 2 * handling.braking_m_s2 * max(distance_m, 0))
        return max(math.sqrt(limit2), min(_CREEP_M_S, self._cruise_m_s))

    def turning_m_s(self, turn_rad: float, handling: Handling) -> float:
        """The speed at which a turn this sharp swings no wider than it may. A turning circle has one size."""
        if handling.turn_radius_m:
            return self._cruise_m_s
        turn_rad = abs(turn_rad)
        lag_s = 0.5 * handling.lag_s if handling.glides else handling.lag_s  # the former turn in early
        swing_s = math.sin(min(turn_rad, 0.5 * math.pi)) * (lag_s + 0.5 * turn_rad / handling.turn_rad_s)
        return min(self._cruise_m_s, self._stray_m / max(swing_s, 1e-9))

    def _turn_in_m(self, speed_m_s: float, handling: Handling) -> float:
        """How far before the leg's end the next one takes over."""
        least_m = 0.15 * self._margin_m
        if len(self.points) < 3 or not (handling.glides or handling.turn_radius_m):
            return least_m
        start, corner, end = self.points[:3]
        half_rad = 0.5 * abs(math.remainder(bearing(corner, end) - bearing(start, corner), math.tau))
        radius_m = handling.turn_radius_m or speed_m_s / handling.turn_rad_s
        arc_m = radius_m * min(math.tan(half_rad), 1.5) + handling.lag_s * speed_m_s
        return max(least_m, min(arc_m, self._margin_m))

    def _place_on_leg(self, position: Point) -> tuple[float, float]:
        """Metres left along the leg, and metres to the left of it."""
        along_rad, end = bearing(self.points[0], self.points[1]), self.points[1]
        dx, dy = end[0] - position[0], end[1] - position[1]
        cosine, sine = math.cos(along_rad), math.sin(along_rad)
        return dx * cosine + dy * sine, dx * sine - dy * cosine


def bearing(start: Point, end: Point) -> float:
    return math.atan2(end[1] - start[1], end[0] - start[0])

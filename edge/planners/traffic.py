"""Between every planner and the robots: paths are released one short leg at a time.

A leg lies inside the robot's shrunk Voronoi cell against all that the others hold, and the robot
holds it until it reports having driven it. So separation does not depend on who moves when, on how
late a plan is, or on which messages arrive.
"""

import math
from collections import deque
from collections.abc import Iterable

from edge.arrays import Point
from edge.core.geometry import Limits, cell_reach
from edge.geo.region import between
from edge.geo.roadmap import Roadmap
from edge.planners.detour import find_detour

_SAME_PLACE_M = 0.05
_THINK_EVERY_S = 1.0  # while blocked
_MOST_ATTEMPTS = 12  # to find a way round to one waypoint, before it is given up


class Itinerary:
    """The waypoints that one robot is meant to visit but has not yet been cleared for."""

    def __init__(self, roadmap: Roadmap, robot: int, waypoints: Iterable[Point] = ()) -> None:
        self._roadmap, self._robot = roadmap, robot
        self.waypoints = deque(waypoints)
        self._detour: deque[Point] = deque()  # round other robots, towards the first waypoint
        self._attempts = 0
        self._thought_s = -math.inf

    def next_leg(
        self, anchor: Point, longest_m: float, everyone: Limits, standing: Limits, now_s: float
    ) -> Point | None:
        """The end of a leg that is safe to drive from `anchor`, or None if the robot must wait.

        `everyone` holds all claims, and `standing` those of robots that are not on the move.
        """
        while self._detour and math.dist(anchor, self._detour[0]) <= _SAME_PLACE_M:
            self._detour.popleft()
        if self._detour and not self._roadmap.is_clear(anchor, self._detour[0]):
            self._detour.clear()
        goal = self._detour[0] if self._detour else self._goal_in_sight(anchor)
        if goal is None:
            return None
        distance_m = math.dist(anchor, goal)
        wanted_m = min(distance_m, longest_m)
        end = between(anchor, goal, wanted_m / distance_m)
        worthwhile = min(0.25 * everyone.margin_m / wanted_m, 1.0)
        if (share := cell_reach(everyone, self._robot, *anchor, *end)) >= worthwhile:
            return between(anchor, end, share)
        # One that is on the move will pass, or come to stand; only then is it worth going round.
        is_parked = cell_reach(standing, self._robot, *anchor, *end) < worthwhile
        if is_parked and now_s - self._thought_s >= _THINK_EVERY_S:
            self._thought_s = now_s
            self._go_round(anchor, standing)
        return None

    def insert(self, waypoints: list[Point]) -> None:
        """Visit these first."""
        self.waypoints.extendleft(reversed(waypoints))
        self._detour.clear()

    def pass_waypoint(self) -> None:
        self.waypoints.popleft()
        self._detour.clear()
        self._attempts = 0

    def _go_round(self, anchor: Point, standing: Limits) -> None:
        self._attempts += 1
        if self._attempts > _MOST_ATTEMPTS:
            self.pass_waypoint()
            return
        self._detour = deque(find_detour(self._roadmap, standing, self._robot, anchor, self.waypoints[0]))

    def _goal_in_sight(self, anchor: Point) -> Point | None:
        """The next waypoint. Drops those reached or out of reach, and adds any way round the shore."""
        while self.waypoints:
            far = math.dist(anchor, self.waypoints[0]) > _SAME_PLACE_M
            if far and (path := self._roadmap.path(anchor, self.waypoints[0])):
                self.insert([point for point in path[1:-1] if math.dist(anchor, point) > _SAME_PLACE_M])
                if self._roadmap.is_clear(anchor, self.waypoints[0]):
                    return self.waypoints[0]
            self.pass_waypoint()
        return None

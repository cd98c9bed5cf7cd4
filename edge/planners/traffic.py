"""Between every planner and the robots: paths are released one short leg at a time.

A leg lies inside the robot's shrunk Voronoi cell against all that the others hold, and the robot
holds it until it reports having driven it. So separation does not depend on who moves when, on how
late a plan is, or on which messages arrive.
"""

import math
from collections import deque
from collections.abc import Iterable

from edge.arrays import Point
from edge.core.geometry import Limits, cell_reach, confine
from edge.geo.region import between
from edge.geo.roadmap import Roadmap

_SAME_PLACE_M = 0.05
_MOST_SIDESTEPS = 12  # on the way to one waypoint, before it is given up
# Turns away from the goal, in degrees. Those to the right come sooner, so two robots pass port to port.
_SIDESTEPS = sorted(range(-180, 180, 15), key=lambda turn: abs(turn) + (40 if turn > 0 else 0))[1:]


class Itinerary:
    """The waypoints that one robot is meant to visit but has not yet been cleared for."""

    def __init__(self, roadmap: Roadmap, robot: int, waypoints: Iterable[Point] = ()) -> None:
        self._roadmap, self._robot = roadmap, robot
        self.waypoints = deque(waypoints)
        self._sidesteps = 0

    def next_leg(self, anchor: Point, longest_m: float, everyone: Limits, standing: Limits) -> Point | None:
        """The end of a leg that is safe to drive from `anchor`, or None if the robot must wait.

        `everyone` holds all claims, and `standing` those of robots that are not on the move.
        """
        goal = self._goal_in_sight(anchor)
        if goal is None:
            return None
        distance_m = math.dist(anchor, goal)
        wanted_m = min(distance_m, longest_m)
        end = between(anchor, goal, wanted_m / distance_m)
        worthwhile = min(0.5 * everyone.margin_m / wanted_m, 1.0)
        if (share := cell_reach(everyone, self._robot, *anchor, *end)) >= worthwhile:
            return between(anchor, end, share)
        if cell_reach(standing, self._robot, *anchor, *end) >= worthwhile:
            return None  # whoever is in the way is moving on
        taken = (
            cell_reach(standing, self._robot, *goal, *anchor) == 0.0 or distance_m <= 2 * everyone.margin_m
        )
        if self._sidesteps >= _MOST_SIDESTEPS or (taken and distance_m <= 2.0 * everyone.gap_m):
            self.pass_waypoint()  # somebody is parked on it, and this is as near as is safe
            return None
        return self._sidestep(anchor, goal, everyone)

    def _goal_in_sight(self, anchor: Point) -> Point | None:
        """The next waypoint, after dropping those reached or out of reach and adding any way round."""
        while self.waypoints:
            far = math.dist(anchor, self.waypoints[0]) > _SAME_PLACE_M
            if far and (path := self._roadmap.path(anchor, self.waypoints[0])):
                self.waypoints.extendleft(reversed(path[1:-1]))
                if math.dist(anchor, self.waypoints[0]) > _SAME_PLACE_M:
                    return self.waypoints[0]
                return path[1] if path[1] != anchor else path[2]
            self.pass_waypoint()
        return None

    def pass_waypoint(self) -> None:
        self.waypoints.popleft()
        self._sidesteps = 0

    def _sidestep(self, anchor: Point, goal: Point, limits: Limits) -> Point | None:
        x, y = anchor
        bearing = math.atan2(goal[1] - y, goal[0] - x)
        for step_m in (limits.gap_m, 0.5 * limits.gap_m):
            for turn in _SIDESTEPS:
                angle = bearing + math.radians(turn)
                to_x, to_y = x + step_m * math.cos(angle), y + step_m * math.sin(angle)
                end = confine(limits, self._robot, x, y, to_x, to_y, step_m)
                if math.dist(anchor, end) > 0.9 * step_m:
                    self._sidesteps += 1
                    return end
        return None

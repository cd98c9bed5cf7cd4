"""Spending what is left of each budget on excursions to the ground that lies farthest from any track."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from edge.geo.region import compass, path_length
from edge.geo.roadmap import Roadmap
from edge.planners.base import RobotPlanState
from edge.planners.sweep import round_the_shore, stations_along
from edge.util.arrays import Floats, Point

Routes = list[list[Point]]  # for each robot, without its anchor and its home

_SPENT = 0.01  # of the budget
_AT_ONCE = 0.6  # of what is left: all of it would go out and back along one line, not round a loop
_ROUNDS = 30


def door_to_door(robot: RobotPlanState, route: list[Point]) -> list[Point]:
    return [robot.route_end, *route, *([] if robot.home is None else [robot.home])]


def distances_to_tracks(ways: Sequence[list[Point]], ground: Floats) -> Floats:
    """From each point of the ground (m, 2) to the nearest of the ways."""
    tracks = np.vstack([stations_along(way, 500)[1] for way in ways])
    return np.asarray(KDTree(tracks).query(ground)[0])


def use_up(roadmap: Roadmap, robots: Sequence[RobotPlanState], routes: Routes, ground: Floats) -> Routes:
    """The routes, with the waypoints that lead round the shore and the excursions that they can afford.

    `ground` (m, 2) is where an excursion may go, and keeps the margin from the shore.
    """
    ways = [round_the_shore(roadmap, door_to_door(*pair)) for pair in zip(robots, routes, strict=True)]
    for _ in range(_ROUNDS):
        for robot, way in zip(robots, ways, strict=True):
            left_m = float(robot.budget_with_corners_m(len(way) - 1)) - path_length(way)
            if left_m > _SPENT * robot.budget_m:
                most_m = _AT_ONCE * left_m
                # The last few metres may not reach any point of the ground's grid.
                near = np.vstack([way[at] + 0.49 * most_m * compass(8) for at in (len(way) // 2, -1)])
                if len(spots := np.vstack([ground, near[roadmap.are_free(near)]])):
                    remoteness_m = distances_to_tracks(ways, spots)
                    _add_excursion(roadmap, way, robot.home is None, most_m, spots, remoteness_m)
    return [way[1 : None if robot.home is None else -1] for robot, way in zip(robots, ways, strict=True)]


def _add_excursion(
    roadmap: Roadmap, way: list[Point], open_ended: bool, most_m: float, ground: Floats, remoteness_m: Floats
) -> None:
    """Put the remotest point that costs at most `most_m` where in the way it costs least."""
    to_waypoint_m = [np.hypot(*(ground - waypoint).T) for waypoint in way]
    legs_m = (path_length(leg) for leg in pairwise(way))
    costs_m = np.array(
        [out + back - leg_m for (out, back), leg_m in zip(pairwise(to_waypoint_m), legs_m, strict=True)]
        + ([to_waypoint_m[-1]] if open_ended else [])
    ).reshape(-1, len(ground))
    for spot in np.argsort(-remoteness_m, kind="stable"):
        point = float(ground[spot, 0]), float(ground[spot, 1])
        affordable = np.flatnonzero(costs_m[:, spot] <= most_m)
        for after in affordable[np.argsort(costs_m[affordable, spot], kind="stable")].tolist():
            if all(roadmap.is_clear(waypoint, point) for waypoint in way[after : after + 2]):
                way.insert(after + 1, point)
                return

"""The `lawnmower` baseline: the best straight lanes that can be laid without a reading.

Each robot gets a sector and parallel lanes in it (`lane_drafts`). The corners of the best drafts then follow
the gradient of the mean kriging variance, within the budgets, so that transits and turns cover water too.
Where the shore leaves a robot with budget to spare, or no lane fits at all, excursions spend it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge.geo.region import path_length
from edge.geo.roadmap import Roadmap
from edge.kernels import Matern32
from edge.planners.base import RobotPlanState
from edge.planners.excursions import Routes, add_excursions, door_to_door
from edge.planners.lane_drafts import drafts
from edge.planners.polyline import as_path
from edge.planners.route_polish import polished
from edge.planners.route_request import Progress, RouteRequest, route_request
from edge.planners.route_shaping import RouteShaper
from edge.planners.route_variance import PROBES, OpenVariance
from edge.planners.sweep import round_the_shore
from edge.util.arrays import Floats

_AREA_POINTS = 3000
_TARGETS, _TARGETS_A_LANE = (300, 1000), 4.0
_ROUNDS, _HEAT = 40, 8
_STEP, _LONGEST_STEP = 0.33, 0.75  # lanes, between the readings that stand for a route
_NARROWEST = 0.005  # of the area's side: a boundless budget must not ask for boundless readings
_LENGTH = 2.0  # lanes, of the kernel


def lay_out(roadmap: Roadmap, robots: Sequence[RobotPlanState], lap_m: float | None = None) -> Routes:
    """With `lap_m`, each robot goes to its own piece of the area and mows it in closed laps that long."""
    if lap_m is None:
        return _once(roadmap, robots)
    transit_m = 0.5 * math.sqrt(roadmap.region.area_m2)
    one_way = [RobotPlanState((robot.route_end,), lap_m + transit_m, None, True) for robot in robots]
    pieces = _once(roadmap, one_way)
    gates = [(piece or [robot.route_end])[0] for robot, piece in zip(robots, pieces, strict=True)]
    laps = _once(roadmap, [RobotPlanState((gate,), lap_m, gate, True) for gate in gates])
    routes = []
    for robot, gate, lap in zip(robots, gates, laps, strict=True):
        length_m = max(path_length([gate, *lap, gate]), 0.1 * lap_m)
        # More than the budget allows: the executive turns home in time.
        routes.append([gate, *lap] * (math.ceil(min(robot.budget_m, robot.time_budget_m) / length_m) + 1))
    return routes


def _once(roadmap: Roadmap, robots: Sequence[RobotPlanState]) -> Routes:
    layouts, points = drafts(roadmap, robots), roadmap.region.spread(_AREA_POINTS)
    routes: Routes = [[] for _ in robots]
    if layouts:
        paths = zip(robots, _tuned(roadmap, robots, layouts), strict=True)
        routes = [as_path(path[1 : None if robot.home is None else -1]) for robot, path in paths]
    return add_excursions(roadmap, robots, routes, points[roadmap.are_free(points)])


def _tuned(roadmap: Roadmap, robots: Sequence[RobotPlanState], layouts: Sequence[Routes]) -> list[Floats]:
    """The best layout's paths. Lanes too many for the probes have little to gain, and stay parallel."""
    requests, side_m = [_request(robot) for robot in robots], math.sqrt(roadmap.region.area_m2)
    total_m = sum(request.budget_m for request in requests)
    lane_m = min(max(side_m**2 / total_m, _NARROWEST * side_m), 0.5 * side_m, 0.25 * total_m)
    step_m = max(_STEP * lane_m, total_m / (0.8 * PROBES))
    is_dense = step_m > _LONGEST_STEP * lane_m
    targets = roadmap.region.spread(int(np.clip((_TARGETS_A_LANE * side_m / lane_m) ** 2, *_TARGETS)))
    variance = OpenVariance(len(targets))
    variance.given(Matern32(1.0, _LENGTH * lane_m), np.empty((0, 3)), targets)
    fleets = [
        [
            RouteShaper(
                roadmap,
                request,
                np.array(round_the_shore(roadmap, door_to_door(robot, route))),
                min(step_m, _LONGEST_STEP * lane_m),
                weaves=False,
            )
            for robot, request, route in zip(robots, requests, routes, strict=True)
        ]
        for routes in layouts[: 1 if is_dense else None]
    ]
    weights = np.full(len(targets), 1.0 / len(targets))
    return polished(fleets, variance, weights, 1.0, 0 if is_dense else _ROUNDS, _HEAT)


def _request(robot: RobotPlanState) -> RouteRequest:
    """For still water, and with no limit on turning but the time that it takes."""
    still = replace(robot, drift_m_s=(0.0, 0.0), budget_m=max(robot.budget_m, 1e-3))
    return route_request(still, Progress(), math.inf, lane_m=0.0, cruise_m_s=1.0)

"""The papers' robots: points that jump from each place to the next, and take one reading there."""

import math

import numpy as np
from numpy.typing import ArrayLike

from edge.geo.region import Region
from edge.models.base import Model
from edge.planners.base import Planner, PlanRequest, RobotPlanState, standing_constraints
from edge.planners.move_model import MoveModel
from edge.util.arrays import Floats

MARGIN_M = 1e-6  # the geometry needs robots to be strictly inside


def point_move_model(
    reach_m: float, step_s: float = 1.0, is_square: bool = False, rings: int = 4
) -> MoveModel:
    return MoveModel(reach_m / step_s, step_s, probes=1, is_square=is_square, rings=rings)


def plan_request_at(region: Region, places: Floats, time_s: float, gap_m: float | None = None) -> PlanRequest:
    """Robots with no `gap_m` pass through one another. With one, each keeps to its shrunk Voronoi cell."""
    constraints = standing_constraints(region, places, MARGIN_M, gap_m or 0.0)
    if gap_m is None:
        constraints = standing_constraints(region, [], MARGIN_M, 0.0)
    robots = tuple(RobotPlanState(((x, y),), math.inf, None, True) for x, y in places.tolist())
    return PlanRequest(float(time_s), robots, constraints)


def planned(planner: Planner, model: Model, request: PlanRequest) -> Floats:
    """Where the robots (r, 2) take their next readings, one step later."""
    paths = planner.plan(request, model)
    return np.array([(paths.get(index) or robot.ahead)[-1] for index, robot in enumerate(request.robots)])


def scattered(region: Region, count: int, random: np.random.Generator) -> Floats:
    """Places drawn evenly from a box."""
    return random.uniform(*_corners(region), (count, 2))


def wandered(region: Region, places: Floats, reach_m: float, random: np.random.Generator) -> Floats:
    """A step of a random walk in a box: evenly over what it holds of the square about each place."""
    lowest, highest = _corners(region)
    return random.uniform(np.maximum(places - reach_m, lowest), np.minimum(places + reach_m, highest))


def at_time(places: Floats, time_s: float) -> Floats:
    """Places (m, 2) as points (m, 3)."""
    return np.column_stack([places, np.full(len(places), float(time_s))])


def feed(model: Model, points: Floats, values: ArrayLike) -> None:
    for (x, y, t), value in zip(points.tolist(), np.broadcast_to(values, len(points)), strict=True):
        model.add(x, y, t, value)


def _corners(region: Region) -> tuple[Floats, Floats]:
    return np.add(region.bounds[:2], 2.0 * MARGIN_M), np.subtract(region.bounds[2:], 2.0 * MARGIN_M)

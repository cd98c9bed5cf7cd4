"""The `random` baseline: full steps in random directions."""

import math

import numpy as np

from edge.core.geometry import confine
from edge.models.base import Model
from edge.planners.base import Paths, Planner, PlanRequest
from edge.util.arrays import Point

_DRAWS = 32


class RandomPlanner(Planner):
    """A random walk that keeps clear of the shore and of other robots."""

    def __init__(self, step_m: float, seed: int) -> None:
        self._step_m = step_m
        self._random = np.random.default_rng(seed)

    def plan(self, plan_request: PlanRequest, model: Model) -> Paths:
        return {robot: [self._step(plan_request, robot)] for robot in plan_request.asking}

    def _step(self, request: PlanRequest, robot: int) -> Point:
        """The first draw that allows half a step, or else the one that allows most."""
        x, y = route_end = request.robots[robot].route_end
        reach_m = min(self._step_m, request.robots[robot].budget_m)
        ends = []
        for angle in self._random.uniform(0.0, 2.0 * math.pi, _DRAWS):
            to_x, to_y = x + reach_m * math.cos(angle), y + reach_m * math.sin(angle)
            ends.append(confine(request.constraints, robot, x, y, to_x, to_y, reach_m))
        return max(ends, key=lambda end: min(math.dist(route_end, end), 0.5 * reach_m))

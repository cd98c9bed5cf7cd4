"""The mathematics of a survey in one place: the mission's model and planner, and the maps they make.

Calls here can take seconds. Whoever owns a `Surveyor` runs it beside their loop, on one thread.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats
from edge.geo.region import Grid
from edge.geo.roadmap import Roadmap
from edge.link.messages import Sample
from edge.mission.schema import Mission
from edge.models.base import Model
from edge.models.learning import LearningWindow, sample_stride, window_capacity
from edge.planners.base import Paths, Planner, Situation
from edge.planners.lawnmower import LawnmowerPlanner
from edge.planners.random_walk import RandomPlanner
from edge.planners.variance import VariancePlanner

_TARGETS = 625


@dataclass(frozen=True)
class FieldMap:
    """Mean and standard deviation of the field, (rows, columns). NaN outside the area or with no samples."""

    grid: Grid
    mean: Floats
    sd: Floats
    learned: dict[str, float]


def planner_kind(mission: Mission) -> str:
    return "variance" if mission.planner.kind == "auto" else mission.planner.kind


def step_s(mission: Mission) -> float:
    """How long one planned move lasts: by default, as long as crossing between a lawnmower's lanes.

    Much shorter moves dither over nearby ground. Much longer ones cannot turn towards what is unknown.
    """
    if mission.planner.step_s is not None:
        return mission.planner.step_s
    region, fleet = mission.area.region(), mission.fleet
    lane_spacing_m = region.area_m2 / (len(mission.robots) * mission.range_m)
    side_m = math.sqrt(region.area_m2)
    return max(min(max(lane_spacing_m, side_m / 10.0), side_m / 3.0), fleet.gap_m) / fleet.speed_m_s


def build_planner(mission: Mission, seed: int) -> Planner:
    region, fleet = mission.area.region(), mission.fleet
    match planner_kind(mission):
        case "lawnmower":
            return LawnmowerPlanner(Roadmap(region, fleet.margin_m))
        case "random":
            return RandomPlanner(fleet.speed_m_s * step_s(mission), seed)
        case _:
            targets, capacity = region.spread(_TARGETS), window_capacity(mission)
            return VariancePlanner(targets, len(mission.robots), capacity, fleet.speed_m_s, step_s(mission))


class Surveyor:
    def __init__(self, mission: Mission, seed: int = 0) -> None:
        self.model: Model = LearningWindow(mission)
        self.planner = build_planner(mission, seed)
        self._stride = sample_stride(mission)
        self._informed = False

    def absorb(self, samples: Iterable[Sample]) -> None:
        """Each sample must come only once: a model that hears one twice grows overconfident."""
        for sample in samples:
            if sample.seq % self._stride == 0:
                self.model.add(sample.x_m, sample.y_m, sample.time_s, sample.value)
                self._informed = True
        self.model.learn()

    def plan(self, situation: Situation) -> Paths:
        return self.planner.plan(situation, self.model)

    def map(self, grid: Grid, time_s: float) -> FieldMap:
        mean, sd = np.full((2, *grid.inside.shape), np.nan)
        if not self._informed:
            return FieldMap(grid, mean, sd, {})
        points = grid.points
        mean[grid.inside], variance = self.model.predict(
            np.column_stack([points, np.full(len(points), time_s)])
        )
        sd[grid.inside] = np.sqrt(variance)
        return FieldMap(grid, mean, sd, self.model.describe())

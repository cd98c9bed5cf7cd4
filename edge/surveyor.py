"""The mathematics of a survey in one place: the mission's model and planner, and the maps they make.

Calls here can take seconds. Whoever owns a `Surveyor` runs it beside their loop, on one thread.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats, Point
from edge.geo.region import Grid
from edge.geo.roadmap import Roadmap
from edge.link.messages import Sample
from edge.mission.schema import Mission
from edge.models.base import Facts
from edge.models.choice import build_guide, build_model, capacity
from edge.models.window import WindowGP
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
    learned: Facts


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
            targets, size = region.spread(_TARGETS), capacity(mission)
            return VariancePlanner(targets, len(mission.robots), size, fleet.speed_m_s, step_s(mission))


class Surveyor:
    def __init__(self, mission: Mission, seed: int = 0) -> None:
        self.model, self.planner = build_model(mission), build_planner(mission, seed)
        is_guided = isinstance(self.planner, VariancePlanner)
        self._guide = build_guide(mission, self.model) if is_guided else self.model
        self._latest: dict[str, Point] | None = None if mission.model.radius_m is None else {}
        self._informed = False

    def memory_bytes(self) -> dict[str, int]:
        stand_in = 0 if self._guide is self.model else self._guide.nbytes
        return {"model": self.model.nbytes, "planner": self.planner.nbytes + stand_in}

    def absorb(self, samples: Iterable[Sample]) -> None:
        """Each sample must come only once: a model that hears one twice grows overconfident."""
        for sample in samples:
            if self._latest is not None and isinstance(self.model, WindowGP):
                self._latest[sample.robot] = sample.x_m, sample.y_m
                self.model.focus(list(self._latest.values()))
            for model in {self.model, self._guide}:
                model.add(sample.x_m, sample.y_m, sample.time_s, sample.value)
            self._informed = True

    def plan(self, situation: Situation) -> Paths:
        return self.planner.plan(situation, self._guide)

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

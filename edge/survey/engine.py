"""The survey engine: a mission's model and planner, and the maps that they make.

Calls here can take seconds. Whoever owns a `SurveyEngine` runs it beside their loop, on one thread.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from scipy.spatial import KDTree

from edge.geo.region import Grid
from edge.geo.roadmap import Roadmap
from edge.levelling.leveller import PRIOR, Leveller, Reading
from edge.levelling.tie_lines import TieLines
from edge.mission.free_space import roadmap_of
from edge.mission.outings import has_fixed_routes, over_outings
from edge.mission.planner_kinds import PLANNERS
from edge.mission.schema import Mission
from edge.models.base import Facts, Model
from edge.models.factory import build_model, build_planning_model, capacity
from edge.models.window import WindowGP
from edge.planners.base import Paths, PlanRequest
from edge.planners.factory import build_planner, default_targets
from edge.planners.precision import Precision
from edge.planners.target_weights import Goal
from edge.protocol.messages import Sample
from edge.survey.flags import Check, Verdicts
from edge.survey.preprocess import Preprocessor
from edge.util.arrays import Floats, Point, at_time

_CHECK_EVERY_S = 10.0  # of `survey.until_sd`
_FEWEST_SAMPLES = 30  # before the model's opinion of the work counts
_LEAST_WORK = 0.05  # of the mean, anywhere
_SPACING_POWER = 0.25  # tracks per metre go as this power of the variance, if the error's goes as spacing³
_ABOUT_A_TARGET = 0.05  # of the area's side


@dataclass(frozen=True)
class FieldMap:
    """Mean and standard deviation of the field, (rows, columns). NaN outside the area or with no samples."""

    grid: Grid
    mean: Floats
    sd: Floats
    learned: Facts
    chances: Floats | None = None  # of being above a level, if one was asked about


class SurveyEngine:
    """Takes in samples, and gives plans and maps.

    A robot with no station gives the most `robots` that it plans with, and may give a `model` that it shares
    with its neighbours. There is room for the samples of so many `outings`.
    """

    def __init__(
        self,
        mission: Mission,
        seed: int = 0,
        model: Model | None = None,
        robots: int | None = None,
        outings: int = 1,
    ) -> None:
        self.outings, whole = outings, over_outings(mission, outings)
        self.model = build_model(whole) if model is None else model
        self.roadmap = roadmap_of(mission)  # the planner's
        self.planner = build_planner(
            mission if has_fixed_routes(mission) else whole, seed, robots, self.roadmap
        )
        needs_kernel = self.planner.needs_exact_gp or mission.survey.goal == "peak"
        self.planning_model = build_planning_model(whole, self.model) if needs_kernel else self.model
        self._mission, self._precision = mission, Precision(mission)
        self._planned, self._seed = mission, seed  # the mission as the planner has it
        self._latest: dict[str, Point] | None = None if mission.model.radius_m is None else {}
        self._preprocessor, self._samples = Preprocessor(mission), 0
        self.leveller, self._owns_model, self.targets = (
            Leveller(whole),
            model is None,
            mission.planner.targets,
        )
        self._tie_lines = TieLines(mission)
        self._checked_s = -math.inf
        self.is_whole = True  # False after a failure in `update`, when nobody knows what the model holds

    def memory_bytes(self) -> dict[str, int]:
        surrogate = 0 if self.planning_model is self.model else self.planning_model.nbytes
        return {"model": self.model.nbytes + self.leveller.nbytes, "planner": self.planner.nbytes + surrogate}

    @property
    def failing(self) -> dict[str, Check]:
        """The robots whose readings are being kept out of the map."""
        return dict.fromkeys(self.leveller.left_out, Check.NEIGHBOUR) | self._preprocessor.failing

    def update(
        self, samples: Iterable[Sample], targets: tuple[Point, ...], observe: Callable[[Verdicts], None]
    ) -> None:
        """Catch up with a live survey. If this fails, its owner builds another from all the samples."""
        self.is_whole = False
        if targets != self.targets:
            self.set_targets(targets)
        observe(self.absorb(samples))
        self.is_whole = True

    def absorb(self, samples: Iterable[Sample], is_all: bool = False) -> Verdicts:
        """Each sample must come only once: a model that hears one twice grows overconfident.

        Doubtful ones are held back, until more have come or these are said to be all.
        """
        batch = self._preprocessor.sift(samples, is_all)
        readings, are_all_again = self.leveller.take(batch.readings, is_all, self._owns_model)
        if are_all_again:
            self._forget()
        for reading in readings:
            self._add(reading)
        return batch

    def _start_warm(self) -> None:
        """On first use, not when it is built, so that `check` fits no model."""
        self.absorb(())

    def _forget(self) -> None:
        """The sources have been levelled anew, and a model cannot change what it was told."""
        whole = over_outings(self._mission, self.outings)
        has_surrogate = self.planning_model is not self.model
        del self.model, self.planning_model  # first, so that a board never holds two
        self.model = build_model(whole)
        self.planning_model = build_planning_model(whole, self.model) if has_surrogate else self.model
        self._samples = 0

    def _add(self, reading: Reading) -> None:
        robot, x_m, y_m, time_s, value = reading
        if self._latest is not None and isinstance(self.model, WindowGP) and robot != PRIOR:
            self._latest[robot] = x_m, y_m
            self.model.focus(list(self._latest.values()))
        for model in {self.model, self.planning_model}:
            model.add(x_m, y_m, time_s, value)
        self._precision.note(x_m, y_m)
        self._samples += 1

    def set_targets(self, targets: tuple[Point, ...]) -> None:
        """With none, the whole area counts again."""
        self.targets = targets
        if (planned := self._planned) is not self._mission:
            targets = tuple(filter(planned.area.region().touches, targets))
        self._precision.retarget(targets, planned.area.region())
        self.planner.set_targets(targets, default_targets(planned))

    def confine(self, mission: Mission, roadmap: Roadmap) -> None:
        """From now on, plan for this survey of a part of the area. The model keeps the whole."""
        del self.planner  # first, so that a board never holds two
        whole = mission if has_fixed_routes(mission) else over_outings(mission, self.outings)
        size = capacity(over_outings(self._mission, self.outings))  # of the model that it will be given
        whole = replace(whole, model=replace(whole.model, capacity=size))
        self.planner, self._planned = build_planner(whole, self._seed, roadmap=roadmap), mission
        self.roadmap = roadmap
        self.set_targets(self.targets)

    def work_at(self, points: Floats, time_s: float, spent: float) -> Floats:
        """In proportion to the track that the goal needs for each square metre at the points (m, 2)."""
        self._start_warm()
        is_known = self._samples >= _FEWEST_SAMPLES
        work = self._work_left(at_time(points, time_s), spent) if is_known else np.ones(len(points))
        if self.targets:
            reach_m = _ABOUT_A_TARGET * math.sqrt(self._mission.area.region().area_m2)
            work *= np.exp(-0.5 * np.minimum(KDTree(self.targets).query(points)[0] / reach_m, 10.0) ** 2)
        return np.asarray(work + _LEAST_WORK * work.mean())

    def _work_left(self, points: Floats, spent: float) -> Floats:
        """For a map, water a lane from every sample needs a whole lane, however great its variance is."""
        mission, model = self._mission, self.planning_model
        is_still_map = mission.survey.goal == "map" and not mission.model.useful_for_s
        if is_still_map and (roughness := model.roughness(points)) is not None:
            belief = model.belief()
            gaps_m = KDTree(belief.points[:2, : belief.size].T).query(points[:, :2])[0]
            lanes = gaps_m / over_outings(mission, self.outings).lane_spacing_m
            return np.asarray(np.minimum(lanes, 1.0) * roughness**_SPACING_POWER)
        goal = Goal(mission.survey.goal, mission.survey.level or 0.0)
        return np.sqrt(goal.losses(model.predict(points), spent))

    def is_check_due(self, time_s: float) -> bool:
        return self._mission.survey.until_sd is not None and time_s - self._checked_s >= _CHECK_EVERY_S

    def is_precise(self, time_s: float) -> bool:
        """Whether the map is as good as `survey.until_sd` asks. It looks only when a check is due."""
        if not self.is_check_due(time_s):
            return False
        self._checked_s = time_s
        return self._precision.is_reached(self.model, time_s)

    def prepare(self) -> None:
        self._start_warm()
        self.planner.prepare(self.planning_model)

    def plan(self, plan_request: PlanRequest) -> Paths:
        self._start_warm()
        if plan_request.closures is not self.roadmap.closures and not has_fixed_routes(self._mission):
            self.roadmap.close(plan_request.closures)
            self.planner.note_closures()
        may_bend = PLANNERS[self._mission.planner_kind].plans_whole_budget
        if not (may_bend and self._tie_lines.are_needed) or has_fixed_routes(self._mission):
            return self.planner.plan(plan_request, self.planning_model)
        paths = self.planner.plan(self._tie_lines.with_reserves(plan_request), self.planning_model)
        return self._tie_lines.added_to(
            paths, plan_request, self.leveller.readings, self.planner.planned_routes
        )

    def map(self, grid: Grid, time_s: float, level: float | None = None) -> FieldMap:
        self._start_warm()
        mean, sd = np.full((2, *grid.inside.shape), np.nan)
        if not self._samples:
            return FieldMap(grid, mean, sd, {})
        mean[grid.inside], variance = self.model.predict(points := grid.at(time_s))
        sd[grid.inside] = np.sqrt(variance + self.leveller.variance_at(points[:, :2], mean[grid.inside]))
        chances = None
        if level is not None:
            chances = mean.copy()
            chances[grid.inside] = self.model.chance_above(grid.at(time_s), level)
        return FieldMap(grid, mean, sd, self.model.describe(), chances)

"""The station's mathematics, one question at a time, on the worker's thread."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from edge.geo.region import Grid
from edge.mission.schema import Mission
from edge.planners.base import Paths, PlanRequest
from edge.planners.route import RoutePlanner
from edge.protocol.messages import Sample
from edge.survey.engine import FieldMap, SurveyEngine
from edge.util.arrays import Floats
from edge.util.mailbox import Mailbox

log = logging.getLogger(__name__)

_SPIKE = "%s read %g at %.0f s, far from its readings before and after. The map leaves it out."


class Request(NamedTuple):
    time_s: float
    mission: Mission  # whose targets may have changed
    everything: list[Sample] | None  # to build the model again from
    plan_request: PlanRequest | None
    grid: Grid | None
    asks_precision: bool


class Result(NamedTuple):
    paths: Paths
    field_map: FieldMap | None
    is_precise: bool
    ways: dict[int, Floats]


class StationEngine:
    """Any thread may put samples into `unmodelled`."""

    def __init__(self, mission: Mission, seed: int, stored: Iterable[Sample]) -> None:
        self.engine, self._targets = SurveyEngine(mission, seed), mission.planner.targets
        self.unmodelled: Mailbox[Sample] = Mailbox(1 << 17)
        self.is_whole = False  # the model has had every stored sample that is not in `unmodelled`, once
        with suppress(Exception):  # the first question tries again, and reports it
            self.engine.absorb(stored)
            self.is_whole = True

    def answer(self, request: Request) -> Result:
        time_s, mission, everything, plan_request, grid, asks_precision = request
        self._learn(mission, everything)
        engine = self.engine
        field_map = None if grid is None else engine.map(grid, time_s, mission.survey.level)
        is_precise = asks_precision and engine.is_precise(time_s)
        # Last, because a planner does not hand out a path twice.
        paths = {} if plan_request is None else engine.plan(plan_request)
        ways = dict(engine.planner.ways) if isinstance(engine.planner, RoutePlanner) else {}
        return Result(paths, field_map, is_precise, ways)

    def _learn(self, mission: Mission, everything: list[Sample] | None) -> None:
        """Nobody knows what a model holds that has failed while taking samples in, so it is replaced."""
        self.is_whole = False
        if everything is not None:
            planner, self.engine = self.engine.planner, SurveyEngine(mission)
            self.engine.planner = planner
            self.engine.absorb(everything)
        for spike in self.engine.absorb(self.unmodelled.take_all()).spikes:
            log.warning(_SPIKE, spike.robot, spike.value, spike.time_s)
        self.is_whole = True
        if mission.planner.targets != self._targets:
            self.engine.retarget(mission.planner.targets)
            self._targets = mission.planner.targets

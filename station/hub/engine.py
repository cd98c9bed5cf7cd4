"""The station's model and planner, which run on a worker thread, one request at a time."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from edge.geo.region import Grid
from edge.mission.schema import Mission
from edge.planners.base import Paths, PlanRequest
from edge.protocol.messages import Gauge, Sample
from edge.survey.engine import FieldMap, SurveyEngine
from edge.survey.flags import Verdicts
from edge.util.arrays import Floats
from edge.util.mailbox import Mailbox

log = logging.getLogger(__name__)

_SPIKE = "%s read %g at %.0f s, far from its readings before and after. The map leaves it out."


class Request(NamedTuple):
    """One job for the station's engine: update the model, and perhaps map, check precision and plan."""

    time_s: float
    mission: Mission  # whose targets may have changed
    everything: list[Sample] | None  # to build the model again from
    plan_request: PlanRequest | None
    grid: Grid | None
    checks_precision: bool
    outings: int = 1
    prepares: bool = False  # the first plan, before Start
    gauge: Gauge | None = None


class Result(NamedTuple):
    """The engine's answer: planned paths, the map, whether that is precise enough, and whole routes."""

    paths: Paths
    field_map: FieldMap | None
    is_precise: bool
    ways: dict[int, Floats]


class StationEngine:
    """The station's survey engine, with its queue of new samples.

    Any thread may put samples into `unmodelled`.
    """

    def __init__(
        self,
        mission: Mission,
        seed: int,
        stored: Iterable[Sample],
        outings: int = 1,
        gauge: Gauge | None = None,
    ) -> None:
        self.engine, self._seed = SurveyEngine(mission, seed, outings=outings), seed
        self.unmodelled: Mailbox[Sample] = Mailbox(1 << 17)
        self._time_s = 0.0
        self.engine.leveller.set_gauge(gauge)
        with suppress(Exception):  # the first request tries again, and reports it
            self.engine.update(stored, mission.planner.targets, lambda _: None)

    def answer(self, request: Request) -> Result:
        time_s, mission, everything, plan_request, grid, checks_precision, outings, prepares, gauge = request
        targets, self._time_s = mission.planner.targets, time_s
        if everything is not None:
            engine = SurveyEngine(mission, self._seed, outings=outings)
            if outings == self.engine.outings:  # the planner keeps its routes
                engine.planner, engine.roadmap = self.engine.planner, self.engine.roadmap
            engine.set_targets(targets)
            engine.leveller.set_gauge(gauge)
            engine.update(everything, targets, lambda _: None)
            self.engine = engine
        engine = self.engine
        engine.leveller.set_gauge(gauge)
        engine.update(self.unmodelled.take_all(), targets, _log_spikes)
        field_map = None if grid is None else engine.map(grid, time_s, mission.survey.level)
        is_precise = checks_precision and engine.is_precise(time_s)
        if prepares:
            engine.prepare()
        # Last, because a planner does not hand out a path twice.
        paths = {} if plan_request is None else engine.plan(plan_request)
        return Result(paths, field_map, is_precise, engine.planner.planned_routes)

    def work_at(self, points: Floats) -> Floats:
        """What the goal still needs at the points (m, 2), after all the samples so far."""
        self.engine.update(self.unmodelled.take_all(), self.engine.targets, _log_spikes)
        return self.engine.work_at(points, self._time_s, 0.0)


def _log_spikes(taken: Verdicts) -> None:
    for spike in taken.spikes:
        log.warning(_SPIKE, spike.robot, spike.value, spike.time_s)

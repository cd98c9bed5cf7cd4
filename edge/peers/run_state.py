"""A peer's state in one run: its budget, its samples, and the requests to its engine."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from edge.geo.roadmap import Roadmap
from edge.mission.schema import Mission
from edge.models.factory import capacity
from edge.peers.engine import PeerEngine, Request, Result
from edge.peers.neighbour import Neighbour
from edge.peers.neighbour_table import NeighbourTable
from edge.peers.sample_gossip import SampleGossip, SampleRing
from edge.peers.session import RoundMessage
from edge.planners.base import PlanRequest, RobotPlanState
from edge.protocol.messages import Gauge, Iterate, Message, Readings, RobotDuty, Sample, Subject, Zones
from edge.robot.journal import Progress
from edge.traffic.activity import SurveyEnd
from edge.traffic.budget import Spent
from edge.traffic.docking import executive_for
from edge.traffic.free_space import FreeSpace
from edge.traffic.reservations import constraints_of
from edge.util.arrays import Floats, Point
from edge.util.mailbox import Mailbox
from edge.util.worker import Worker

if TYPE_CHECKING:
    from edge.leases.keeper import LeaseKeeper

_EARLIER_BOOTS = -1
_RING_SAMPLES = 1 << 14  # samples


class RunState:
    """All of a peer that is replaced when the run changes: executive, samples and engine.

    `progress` is what earlier boots have used of this run's budget.
    """

    def __init__(
        self,
        mission: Mission,
        robot: int,
        boot: int,
        progress: Progress,
        roadmap: Roadmap,
        executor: Executor,
    ) -> None:
        self.run, self.started_unix_s = progress.run, progress.started_unix_s
        self.elapsed_s = progress.elapsed_s
        odometers_m = {_EARLIER_BOOTS: progress.driven_m}
        self.roadmap, self.lease = roadmap, cast("LeaseKeeper | None", None)
        if mission.has_leases:  # only then is Shapely loaded
            from edge.leases.keeper import leased

            self.roadmap, self.executive, self.lease = leased(mission, robot, progress, odometers_m)
        else:
            self.executive = executive_for(mission, robot, roadmap, odometers_m, progress.steps, owner=0)
        if progress.is_spent:
            self.executive.end_survey(SurveyEnd.RESTORED)
        if progress.wanted_v is not None:
            self.executive.restore_low_battery(progress.wanted_v, is_same_boot=False)
        self.executive.restore_outing(progress.outing, Spent(*progress.earlier))
        self.executive.relaunches = progress.relaunches
        if progress.water_m is not None:
            self.executive.robot_state.logs_m[_EARLIER_BOOTS] = progress.water_m
        if progress.stage is not None:
            self.executive.restore(progress.stage)
        self.free_space = FreeSpace(mission, self.run)
        self.free_space.merge(progress.zones or Zones(self.run))
        self.roadmap.close(self.free_space.closures)  # an earlier run's hold no more
        self.is_precise = False
        self.gauge: Gauge | None = None  # the station's, which it sends again after a reboot
        self.gossip = SampleGossip(mission.names[robot], robot, boot, self.run, capacity(mission))
        self._mission, self._robot, self._boot = mission, robot, boot
        self._followed = 0
        self.refused = 0  # samples that left the ring before the model had them
        self._sample_ring = SampleRing(mission.names, self.run, _RING_SAMPLES)
        self._iterates: Mailbox[RoundMessage] = Mailbox(1024)
        self._engine: PeerEngine | None = None
        self._worker = Worker[Result](executor, mission.safety.planner_slow_s, self._note_planner)
        # A damaged record has lost its outing, and tells only the time of the last sample.
        self._unrecorded_until_s = (
            progress.time_s if progress.is_spent and not progress.driven_m else -math.inf
        )
        self._heard_until_s: dict[str, float] = {}
        self._recalled = [sample for sample in progress.samples if sample.robot == mission.names[robot]]
        for sample in self._recalled:  # for its own model alone: its neighbours may have had them
            self._enter(sample)

    def progress(self, time_s: float) -> Progress:
        return Progress(
            run=self.run,
            started_unix_s=self.started_unix_s,
            time_s=time_s,
            elapsed_s=self.elapsed_s,
            driven_m=self.executive.robot_state.driven_m,
            water_m=self.executive.robot_state.water_m,
            stage=self.executive.stage,
            steps=self.executive.steps,
            is_spent=self.executive.is_survey_over,
            outing=self.executive.outing,
            earlier=(*self.executive.earlier,),
            relaunches=self.executive.relaunches,
            wanted_v=self.executive.wanted_v,
            zones=self.free_space.zones if self.free_space.digest else None,
        )

    def send_out(self, command: RobotDuty) -> None:
        """Each outing and each relaunch is taken once, however often it is repeated."""
        executive, status = self.executive, self.executive.robot_state.status
        if command.outing > executive.outing and command.outing_clock_s < self._unrecorded_until_s:
            executive.restore_outing(command.outing, executive.earlier)  # it has had that budget
        elif command.outing > executive.outing:
            self.is_precise, self.elapsed_s = False, max(self.elapsed_s, command.outing_from_s)
            earlier = Spent(executive.robot_state.water_m, command.outing_from_s, executive.steps)
            executive.begin_outing(command.outing, earlier)
            for sample in self._recalled:  # its neighbours too will have been switched off since
                self.gossip.note(sample)
            self._recalled = []
        if command.relaunches > executive.relaunches and status and status.battery_v is not None:
            executive.relaunch()
            executive.relaunches = command.relaunches  # also if it could not, or it would set out later

    def note(self, samples: Iterable[Sample]) -> None:
        for sample in samples:
            if sample.run == self.run:
                self.gossip.note(sample)
                self._enter(sample)

    def hear(self, message: Readings | Iterate, sender: int) -> None:
        if isinstance(message, Readings):
            self.learn(self.gossip.hear(message))
        elif len(message.numbers) % 8 == 0:
            numbers = np.frombuffer(message.numbers, "<f8").astype(np.float64)
            self._iterates.put(RoundMessage(sender, message.subject, message.bout, message.round, numbers))

    def learn(self, samples: Iterable[Sample]) -> None:
        """Those that others pass on, which it may have had already."""
        for sample in samples:
            is_latest = sample.time_s > self._heard_until_s.get(sample.robot, -math.inf)
            if is_latest or not self._sample_ring.holds(sample):
                self._enter(sample)

    def work_at(self, points: Floats, time_s: float, spent: float) -> Floats:
        """On the engine's thread."""
        return self._engine_for(self.executive.outing).engine.work_at(points, time_s, spent)

    def conclude(self) -> None:
        """Somebody's map is good enough, and the fleet's can only be better."""
        self.is_precise = True
        self.executive.end_survey(SurveyEnd.PRECISE)

    def coordinate(
        self, now_s: float, time_s: float, near: NeighbourTable, targets: tuple[Point, ...]
    ) -> list[Message]:
        """Put the next request if the last is answered, and return what there is to send."""
        neighbours, iterates = near.neighbours(self.run), self._collect(now_s)
        if self._worker.is_free(now_s) and self._has_work(now_s):
            engine = self._engine and self._engine.engine
            if engine and not (engine.is_whole and engine.outings == self.executive.outing):
                self._engine = None
            request = self._request(now_s, time_s, near, neighbours, targets)
            is_planning = request.plan_request is not None and bool(request.plan_request.asking)
            self._worker.ask(partial(self._think, request, self.executive.outing), now_s, is_planning)
            iterates += self._collect(now_s)
        return [*self.gossip.due(neighbours, now_s), *iterates]

    def _has_work(self, now_s: float) -> bool:
        """A distributed algorithm always has. A lease leaves none but those of the model."""
        if self.lease is None or self._mission.model.kind in ("mesh", "bayes") or self._worker.trouble:
            return True
        return self._sample_ring.count > self._taken or self.executive.wants_path(now_s)

    @property
    def _taken(self) -> int:
        return 0 if self._engine is None else self._engine.taken

    def _enter(self, sample: Sample) -> None:
        self.refused += self._sample_ring.count - self._taken >= _RING_SAMPLES
        self._sample_ring.add(sample)
        self.free_space.note(sample)
        self._heard_until_s[sample.robot] = max(
            self._heard_until_s.get(sample.robot, -math.inf), sample.time_s
        )

    def _note_planner(self, trouble: str) -> None:
        self.executive.note_planner(trouble)

    def _collect(self, now_s: float) -> list[Iterate]:
        if (answer := self._worker.collect(now_s)) is None:
            return []
        if answer.paths:
            self._followed += 1
            self.executive.follow(answer.paths[0], now_s)
            if self.lease:
                self.lease.note_plan(bool(answer.paths[0]), answer.rest_of_route, now_s)
        if answer.is_precise:
            self.conclude()
        names = self._mission.names
        return [
            Iterate(
                robot=names[self._robot],
                boot=self._boot,
                to=names[message.other],
                run=self.run,
                subject=message.subject,
                bout=message.bout,
                round=message.round,
                numbers=message.numbers.astype("<f8").tobytes(),
            )
            for message in answer.words
        ]

    def _request(
        self,
        now_s: float,
        time_s: float,
        near: NeighbourTable,
        neighbours: list[Neighbour],
        targets: tuple[Point, ...],
    ) -> Request:
        iterates, plan_request = self._iterates.take_all(), None
        if self.lease:
            if self.executive.wants_path(now_s):
                plan_request = self.lease.plan_request(now_s, time_s, self.elapsed_s)
        elif self.executive.wants_path(now_s) or any(
            message.subject is Subject.MOVES for message in iterates
        ):
            names = self._mission.names
            others = (
                RobotPlanState(
                    (*other.reserved, *other.beacon.bound_for), math.inf, None, False, name=names[other.index]
                )
                for other in neighbours
                if other.beacon and not other.beacon.is_survey_over
            )
            reservations = near.reservations(is_for_planning=True)
            constraints = constraints_of(reservations, self.roadmap.shore, self._mission.fleet)[0]
            own = self.executive.plan_state(now_s, self.elapsed_s)
            plan_request = PlanRequest(time_s, (own, *others), constraints, self.roadmap.closures)
        places = {other.index: other.reserved[0] for other in neighbours}
        samples = self._sample_ring.since(self._taken)
        lost = near.lost(self.elapsed_s) if plan_request else frozenset()
        position, taken = self.executive.robot_state.position, self._sample_ring.count
        territory = self.lease.own if self.lease else None
        return Request(
            time_s,
            position,
            samples,
            taken,
            iterates,
            places,
            plan_request,
            targets,
            lost,
            territory,
            self._followed,
            self.gauge,
        )

    def _think(self, request: Request, outing: int) -> Result:
        return self._engine_for(outing).think(request)

    def _engine_for(self, outing: int) -> PeerEngine:
        self._engine = engine = self._engine or PeerEngine(
            self._mission, self._robot, self.run + self._robot, outing
        )
        return engine

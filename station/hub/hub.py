"""The station's parts joined up: packets in, packets out. A laptop and `sim` both run this."""

import logging
import math
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from edge.geo.region import Grid
from edge.planners.base import PlanRequest
from edge.protocol.messages import Ack, Beacon, Duty, Phase, Sample, Stage, Status
from edge.protocol.topics import Packet, pack, unpack
from edge.survey.engine import FieldMap
from edge.survey.flags import Check
from edge.util.arrays import Floats, Point
from edge.util.errors import BadInputError
from edge.util.text import ended
from edge.util.worker import Worker
from station.fleet.base import FleetMode, RobotSummary
from station.fleet.coordinator import Coordinator
from station.fleet.lease_monitor import LeaseMonitor
from station.fleet.outing_commands import NextOuting
from station.fleet.peer_monitor import PeerMonitor
from station.fleet.zone_sender import ZoneSender
from station.hub.acknowledgements import acknowledgements, invitations
from station.hub.control import AnyCommand, FleetControl
from station.hub.engine import Request, Result, StationEngine
from station.hub.logbook import Logbook, stored_events
from station.results.gauge_keeper import GaugeKeeper
from station.results.history import History
from station.results.outings import Ending, stored_ending
from station.results.reports import ReportLog
from station.results.zones import stored_zones
from station.storage.clock import SAVE_EVERY_S
from station.storage.store import DiskError, Store

log = logging.getLogger(__name__)

STEP_S = 0.05
_MAP_EVERY_S, _SLOWEST_MAP_S = 1.0, 10.0
_MAP_SHARE = 0.25  # of the worker's time at most, or a large model's maps would keep robots waiting for plans
_DISK_REST_S, _DISK_WELL_S = 1.0, 3.0  # after a refusal; robots repeat their samples every 2 s
_NO_DISK = "The disk refuses: {}. The robots keep their samples until it has room."
_NEWS_S = 0.5  # within which an event is saved, so that exports keep up with the page
_BATCH, _BATCH_S = 256, 5.0  # samples that may gather before the engine is given them, and for how long
_INVITE_EVERY_S = 2.0


class Hub:
    """Joins the store, the engine and the fleet's logic.

    The mathematics goes to `executor`, one job at a time, and a step never waits for it.

    With a `live_grid`, `field_map` is kept up to date on it. `folder_of` finds where another run is stored.
    """

    def __init__(
        self,
        store: Store,
        executor: Executor,
        seed: int,
        live_grid: Grid | None = None,
        folder_of: Callable[[int], Path | None] = lambda _: None,
    ) -> None:
        self.store, self._folder_of = store, folder_of
        self.id: int = store.fact("station", store.run.id)  # its first run's, even if it joins another
        mission, run, used = store.mission, store.run, (store.odometers_m(), store.fact("elapsed_s", 0.0))
        monitor = LeaseMonitor if mission.has_leases else PeerMonitor
        self.coordinator: FleetMode = (
            monitor(mission, run.id, run.started_unix_s, *used, self._on_other_run, self.id)
            if mission.plans_on_board
            else Coordinator(mission, run.id, *used, store.fact("steps", {}))
        )
        if isinstance(self.coordinator, LeaseMonitor):
            self.coordinator.open(store.fact, store.samples(), executor, lambda at: self._engine.work_at(at))
        self._zone_sender, self._saved_zones = ZoneSender(), stored_zones(store)
        self.coordinator.free_space.merge(self._saved_zones)
        for sample in store.samples() if mission.safety.min_depth_m else ():
            self.coordinator.free_space.note(sample)
        self._live_grid, self.logbook = live_grid, Logbook(stored_events(store))
        self.control = FleetControl(store, self.coordinator, self.logbook)
        stages = store.fact("stages", {})
        self._stages = {name: (Stage(stage), is_over) for name, (stage, is_over) in stages.items()}
        self.coordinator.restore(store.logs_m(), self._stages)
        self._has_set_out = False
        self._ending, self._resumed_s = stored_ending(store), self.coordinator.elapsed_s
        self.coordinator.restore_outing(
            self.control.outings.starts[-1], store.fact("wanted_v", {}), store.fact("relaunches", {})
        )
        self._wanted_v = _wanted_v_of(self.coordinator.summaries())
        self.field_map: FieldMap | None = None
        self.uncertainty = History(store.fact("uncertainty", ()))
        self.failing_probes: dict[str, Check] = {}  # by robot
        self.ways: dict[int, Floats] = {}  # what the planner has in mind beyond the paths given out
        self.arrived: list[Sample] = []  # new to this run in the last step
        self.samples = store.count_samples()[0]
        self._garbage: int = store.fact("garbage", 0)
        self._worker = Worker[Result](
            executor, mission.safety.planner_slow_s, self.coordinator.on_planner_fault
        )
        self._saved_events = list(self.logbook.events)
        self._reports = ReportLog(store)
        self._disk_trouble, self._disk_rested_s, self._unstored = "", -math.inf, 0
        self._was_precise: bool = store.fact("is_precise", False)
        self.gauge_keeper = GaugeKeeper(store)
        self._saved_gauge = gauge = self.gauge_keeper.gauge
        self._engine = StationEngine(mission, seed, store.samples(), len(self.control.outings.starts), gauge)
        self._names = frozenset(mission.names)
        self._mapped_inputs = -1, gauge  # the count of samples, and the gauge
        self._map_every_s = _MAP_EVERY_S
        self._mapped_s = self._saved_s = self._invited_s = -math.inf
        self._may_prepare = not (mission.plans_on_board or self.coordinator.elapsed_s)
        self._gathering_s = math.inf  # since when samples have waited for the engine

    @property
    def garbage(self) -> int:
        """Unreadable messages here, and what the robots report of their own ports and topics."""
        return self._garbage + sum(status.garbage for status in self.statuses())

    @property
    def refused(self) -> int:
        """Items that a full queue or SD card could not take, here and on the robots."""
        here = self._engine.unmodelled.refused + self._unstored
        return here + sum(status.refused for status in self.statuses())

    @property
    def unmodelled(self) -> int:
        """Samples that are stored, and wait for the model."""
        return len(self._engine.unmodelled)

    @property
    def problem(self) -> str:
        """What is wrong at the station itself, for the operator."""
        trouble, rivalled = self._worker.trouble, ", ".join(self.coordinator.ownership.rivalled)
        rival = rivalled and f"Another station commands {rivalled}. End one of the two."
        return " ".join(filter(None, (rival, self._disk_trouble, trouble and ended(f"T{trouble[1:]}"))))

    @property
    def other_runs(self) -> dict[int, bool]:
        """Those that the fleet was found on before this one began, and whether under way."""
        found = self.coordinator.ownership.other_runs
        return {run: is_under_way for run, is_under_way in found.items() if run != self.store.run.id}

    @property
    def is_stop_durable(self) -> bool:
        """Whether a restart of the station would leave the fleet stopped."""
        return not self._disk_trouble or self.control.headline is Phase.STOPPED

    def command(self, command: AnyCommand, now_s: float) -> None:
        """The operator's. It is stored at once, so that a restarted station does not undo it."""
        if isinstance(command, NextOuting):
            self.save(now_s)  # what the last outing has used
            if self._disk_trouble:
                raise BadInputError(
                    "the station cannot write to its disk, so it could not keep the new budget."
                )
        self.control.command(command, now_s)
        if isinstance(command, NextOuting):
            self._was_precise = False
            self._reports.begin_outing()
        self.save(now_s)

    def step(self, now_s: float, packets: Iterable[Packet]) -> list[Packet]:
        samples, self.arrived = [], []
        for packet in packets:
            message = unpack(packet)
            if message is None or message.robot not in self._names:
                self._garbage += 1
            elif isinstance(message, Sample):
                samples.append(message)
            elif not self.coordinator.on_message(message, now_s):
                self._garbage += 1
        acks = self._keep(samples, now_s) if samples else []
        with self._minding_disk(now_s):
            self._think(now_s)
        self.control.lapse(now_s)
        orders = self.coordinator.step(now_s)
        robots, before = self.coordinator.summaries(), (self._stages, self.control.phase, self._wanted_v)
        self.control.follow(robots, now_s)
        zones = self._zone_sender.step(self.coordinator.free_space, robots, now_s)
        self._has_set_out |= self.coordinator.elapsed_s > self._resumed_s + STEP_S
        clock_s = self.coordinator.run_clock_s(now_s)
        self.logbook.note(robots, now_s, clock_s, self.control.headline, self.problem)
        if isinstance(self.coordinator, LeaseMonitor):
            self.logbook.note_leases(self.coordinator.lessor.table, self.store.mission.names)
        self._reports.note(robots, self.arrived, self.control.phase, clock_s)
        self._reports.note_zones(self.coordinator.free_space.zones.drawn, clock_s)
        if now_s - self._invited_s >= _INVITE_EVERY_S:
            self._invited_s, acks = now_s, acks + invitations(robots, self.store.run.id)
        # At once: a restarted station must not start the motors of a boat on the jetty, or undo a stop.
        self._stages, self._wanted_v = _stages_of(robots), _wanted_v_of(robots)
        has_news = not self._disk_trouble and list(self.logbook.events) != self._saved_events
        has_news |= not self._disk_trouble and self.coordinator.free_space.zones != self._saved_zones
        is_due = now_s - self._saved_s >= (_NEWS_S if has_news else SAVE_EVERY_S)
        is_due |= self.coordinator.has_unsaved and now_s >= self._disk_rested_s
        if is_due or before != (self._stages, self.control.phase, self._wanted_v):
            self.save(now_s)
        return [
            pack(message) for message in (*orders, *zones, *self.gauge_keeper.updates(robots, now_s), *acks)
        ]

    def retarget(self, targets: tuple[Point, ...]) -> None:
        """From the next move on. With none, the whole area counts again."""
        self.coordinator.set_targets(targets)
        mission = self.store.mission
        self.store.mission = replace(mission, planner=replace(mission.planner, targets=targets))
        with suppress(DiskError):  # it goes with the next save
            self.store.note(mission=self.store.mission)

    def save(self, now_s: float) -> None:
        """Record how far the run has come. A disk that refuses is reported in `problem`."""
        self._saved_s = now_s
        with self._minding_disk(now_s):
            self._save(now_s)
            if self._disk_trouble and now_s - self._disk_rested_s >= _DISK_WELL_S:
                self._disk_trouble = ""
                log.info("The store can be written again.")

    def _save(self, now_s: float) -> None:
        robots, events = self.coordinator.summaries(), list(self.logbook.events)
        self.store.save_odometers({robot.name: robot.odometers_m for robot in robots})
        facts: dict[str, Any] = dict(
            run=self.store.run,  # whose date may have been put right
            clock_s=self.coordinator.run_clock_s(now_s),
            elapsed_s=self.coordinator.elapsed_s,
            steps=self._by_robot("steps", {robot.name: robot.steps for robot in robots}),
            duties={robot.name: robot.duty for robot in robots if robot.duty is not Duty.FLEET},
            stages=_stages_of(robots),
            logs_m=self._by_robot("logs_m", {robot.name: list(robot.logs_m.items()) for robot in robots}),
            wanted_v=self._by_robot("wanted_v", _wanted_v_of(robots)),
            relaunches={robot.name: robot.relaunches for robot in robots if robot.relaunches},
            uncertainty=self.uncertainty.points,
            station=self.id,
            is_precise=self.coordinator.is_precise or self._was_precise,
            garbage=self.garbage,
            short_of_home_m={robot.name: round(robot.short_m, 1) for robot in robots if robot.short_m},
            lost=[robot.name for robot in robots if self.coordinator.is_lost(robot, now_s)],
            **self.control.facts(),
            **self.coordinator.facts(),
            **self._reports.take_facts(),
            **({} if events == self._saved_events else {"events": events}),
        )
        if (zones := self.coordinator.free_space.zones) != self._saved_zones:
            facts["zones"] = zones
        if (gauge := self.gauge_keeper.gauge) != self._saved_gauge:
            facts["gauge"] = gauge
        if self._has_set_out:
            told = {name: facts[name] for name in Ending.__struct_fields__ if name in facts}
            self._ending = Ending(robots=self.store.mission.names, **told)
        self.store.note(ending=self._ending, **facts)
        self._saved_events, self._saved_zones, self._saved_gauge = events, zones, gauge
        self.coordinator.on_saved()

    def _by_robot(self, fact: str, present: dict[str, Any]) -> dict[str, Any]:
        """With what the store has of robots that are no longer in the mission."""
        return {
            name: own for name, own in self.store.fact(fact, {}).items() if name not in self._names
        } | present

    def statuses(self) -> list[Status]:
        """The latest of each robot that has been heard."""
        return [robot.status for robot in self.coordinator.summaries() if robot.status]

    def _on_other_run(self, monitor: PeerMonitor, beacon: Beacon, now_s: float) -> None:
        with self._minding_disk(now_s):
            self._join(monitor, beacon, now_s)

    def _join(self, monitor: PeerMonitor, beacon: Beacon, now_s: float) -> None:
        """A station with no samples of its own takes up a run that is going on, or that it is sent."""
        run = self.store.run
        is_going_on = beacon.decree > 0 and not beacon.is_done and not monitor.is_starting
        if self.samples or monitor.is_starting or not (is_going_on or self.store.holds(beacon.run)):
            return
        if self._folder_of(beacon.run):  # whose station is the one to take its samples
            return
        # A board has no clock of its own worth trusting, so the station's dates the run if it can.
        started_unix_s = run.started_unix_s + self.coordinator.run_clock_s(now_s) - beacon.time_s
        started_unix_s = started_unix_s if beacon.decree else beacon.started_unix_s
        with self._minding_disk(now_s):
            self.store.adopt(replace(run, id=beacon.run, started_unix_s=started_unix_s))
        monitor.join(beacon.run, self.store.run.started_unix_s, beacon.time_s - now_s)
        for sample in self.store.samples():
            self._take_in(sample)

    def _take_in(self, sample: Sample) -> None:
        self._engine.unmodelled.put(sample)
        self.coordinator.on_sample(sample)
        self.coordinator.free_space.note(sample)
        self.gauge_keeper.note(sample)
        self.arrived.append(sample)
        self.samples += 1

    @contextmanager
    def _minding_disk(self, now_s: float) -> Iterator[None]:
        try:
            yield
        except (DiskError, sqlite3.DatabaseError) as error:
            self._disk_rested_s = now_s + _DISK_REST_S
            if not self._disk_trouble:
                self._disk_trouble = _NO_DISK.format(error)
                log.error("%s", self._disk_trouble)

    def _keep(self, samples: list[Sample], now_s: float) -> list[Ack]:
        """Store first, acknowledge after. So are repeats, as the first answer may have been lost."""
        new = None
        if now_s >= self._disk_rested_s:
            with self._minding_disk(now_s):
                new = self.store.add_samples(samples)
        if new is None:
            self._unstored += len(samples)
            return []
        for sample in new:
            if sample.run == self.store.run.id:
                self._take_in(sample)
        has_begun = self.control.phase is not Phase.READY or self.store.mission.plans_on_board
        return acknowledgements(samples, self.coordinator.summaries(), self.store.run.id, has_begun)

    def _think(self, now_s: float) -> None:
        fleet = self.coordinator
        if (answer := self._worker.collect(now_s)) is not None:
            self.field_map, self.ways = answer.field_map or self.field_map, answer.ways
            if answer.field_map is not None:
                self.uncertainty.note(self.coordinator.elapsed_s, answer.field_map)
                took_s = now_s - self._mapped_s
                self._map_every_s = min(max(took_s / _MAP_SHARE, _MAP_EVERY_S), _SLOWEST_MAP_S)
            fleet.on_plan(answer.paths, answer.is_precise, now_s)
        if not self._worker.is_free(now_s):
            return
        if (failing := self._engine.engine.failing) != self.failing_probes:
            self.logbook.note_probes(self.failing_probes, failing)
            self.failing_probes = failing
        plan_request = fleet.plan_request(now_s)
        asks_precision = fleet.is_planning and self._engine.engine.is_check_due(fleet.run_clock_s(now_s))
        is_retry = bool(self._worker.trouble) and now_s - self._mapped_s >= _MAP_EVERY_S
        inputs = self.samples, self.gauge_keeper.gauge
        map_is_old = inputs != self._mapped_inputs and now_s - self._mapped_s >= self._map_every_s
        if map_is_old or is_retry:
            self._mapped_inputs, self._mapped_s = inputs, now_s
        grid = self._live_grid if map_is_old or is_retry else None
        is_behind = is_retry or not self._engine.engine.is_whole or self.unmodelled >= _BATCH
        self._gathering_s = min(self._gathering_s, now_s) if self.unmodelled else math.inf
        is_behind |= now_s - self._gathering_s >= _BATCH_S
        self._may_prepare &= fleet.phase is Phase.READY and not self.samples
        if plan_request is not None or grid is not None or asks_precision or is_behind:
            self._ask(now_s, plan_request, grid, asks_precision)
        elif self._may_prepare and self.statuses():
            self._may_prepare = False
            self._ask(now_s, None, None, False, prepares=True)

    def _ask(
        self,
        now_s: float,
        plan_request: PlanRequest | None,
        grid: Grid | None,
        asks_precision: bool,
        prepares: bool = False,
    ) -> None:
        self._gathering_s = math.inf
        everything, outings = None, len(self.control.outings.starts)
        if not self._engine.engine.is_whole or self._engine.engine.outings != outings:
            self._engine.unmodelled.take_all()
            everything = list(self.store.samples())
        time_s = self.coordinator.run_clock_s(now_s)
        request = Request(
            time_s,
            self.store.mission,
            everything,
            plan_request,
            grid,
            asks_precision,
            outings,
            prepares,
            self.gauge_keeper.gauge,
        )
        self._worker.ask(partial(self._engine.answer, request), now_s, is_planning=plan_request is not None)


def _wanted_v_of(robots: list[RobotSummary]) -> dict[str, float]:
    return {robot.name: robot.wanted_v for robot in robots if robot.wanted_v is not None}


def _stages_of(robots: list[RobotSummary]) -> dict[str, tuple[Stage, bool]]:
    """With each, whether the boat's survey is over."""
    return {robot.name: (robot.stage, robot.is_survey_over) for robot in robots if robot.stage}

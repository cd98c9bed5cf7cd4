"""The real agent, drivers, journal and station in virtual time, repeatable from a seed."""

import logging
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from random import Random
from typing import Self

from threadpoolctl import threadpool_limits

from edge.mission.load import find_robot
from edge.mission.robot import Role
from edge.mission.schema import STATION, Mission
from edge.peers.loops import PeerLoops
from edge.protocol.messages import Phase, State
from edge.recording.recorder import Recorder
from edge.recording.storage import discard_recordings
from edge.robot import records
from edge.robot.agent import CONTROL_S, POLL_S
from edge.robot.journal import FILE_NAME as JOURNAL_NAME
from edge.robot.journal import Journal
from edge.robot.onboard import Onboard
from edge.runtime.assembly import assemble
from hil.faults.card import tear_journal
from hil.faults.script import PROCESS_KINDS, Fault, Schedule
from hil.plant.crew import ONE_SHIFT, Crew, Shifts
from hil.plant.jetty import Operator
from hil.plant.lake import Lake, equip
from hil.sim.worker import AtOnce, Timed
from hil.world.conditions import CALM, Conditions
from hil.world.fields import Field
from hil.world.radio import LinkQuality, Radio
from station.fleet.coordinator import Coordinator
from station.hub.hub import Hub
from station.storage.store import Run, Store

log = logging.getLogger(__name__)

RUN = Run(id=1, started_unix_s=946_684_800.0, is_rehearsal=True)  # 2000-01-01, so that files repeat
_POLLS_PER_TICK = round(CONTROL_S / POLL_S)
_POLLS_PER_SAVE = 200 * _POLLS_PER_TICK  # the lake keeps only so much of the true track
_PORT_BYTES = 4096  # that wait for a frozen program


class Simulation:
    """A whole fleet's survey in virtual time.

    On leaving its `with` block, the store in `folder` holds the whole run. Without a station, peers start by
    themselves, and one is switched on when they have finished. Robots that `join` lie switched off at their
    starts until their times, and those that `leave` lose power at theirs. The times of `faults` count from
    the survey's start. If it `records`, the run can be replayed.
    """

    def __init__(
        self,
        mission: Mission,
        field: Field,
        seed: int,
        folder: Path,
        link_quality: LinkQuality | None = None,
        has_compass: bool = True,
        *,
        has_station: bool = True,
        join: Mapping[str, float] | None = None,
        leave: Mapping[str, float] | None = None,
        faults: Iterable[Fault] = (),
        records: bool = False,
        conditions: Conditions = CALM,
        shifts: Shifts = ONE_SHIFT,
        bottom: Field | None = None,
    ) -> None:
        self.now_s = 0.0
        self.has_station, self._starts_itself = False, not has_station
        self._joining, self._leaving = dict(join or {}), dict(leave or {})
        self._polls, self._seed, self._records = 0, seed, records
        self.schedule = Schedule(faults)
        self.started_s = None if has_station else 0.0
        computers, slowdown = (*mission.names, STATION), conditions.planning.slowdown
        self._timed = {name: Timed(mission, slowdown) for name in computers if slowdown}
        self.workers = {name: self._timed.get(name) or AtOnce() for name in computers}
        self.waited_for_plan_s = dict.fromkeys(mission.names, 0.0)  # counted only if planning takes time
        self._down: set[str] = set()  # by the script
        self._frozen: set[str] = set()
        self._waiting: dict[str, dict[Role, bytes]] = {}  # in the ports of those
        self._equipped, self._boots = equip(mission), Random(f"{seed} boots")
        self.lake = Lake(self._equipped, field, seed, has_compass, conditions, bottom)
        self.operator = Operator(self.lake.jetty) if self.lake.jetty else None
        self.crew = Crew(mission, self.lake, self.schedule, shifts)
        self.radio = Radio(link_quality or LinkQuality(), Random(f"{seed} radio"), self.lake.coverage)
        self.robots: dict[str, Onboard] = {}
        self._booted_s: dict[str, float] = {}
        with ExitStack() as self._stack:
            self._stack.enter_context(threadpool_limits(1))  # threads could change the order of sums
            self.store = self._stack.enter_context(closing(Store.begin(folder, mission, RUN)))
            discard_recordings(folder)
            self.hub = Hub(self.store, self.workers[STATION], seed)
            self._cards = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="fieldfleet-")))
            for name in mission.names:
                if name not in self._joining:
                    self.boot(name)
            if has_station:
                self.switch_station(on=True)
            self._stack = self._stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack:
            self.hub.save(self.now_s)
            self.lake.save_truth(self.store)
            self.store.note(left_on_cards={name: self._left_on_card(name) for name in self._booted_s})
            if self._timed:
                waited_s = {name: round(time_s, 1) for name, time_s in self.waited_for_plan_s.items()}
                self.store.note(waited_for_plan_s=waited_s)

    @property
    def is_over(self) -> bool:
        """The survey has finished, and every sample has arrived."""
        if self.hub.coordinator.phase is not Phase.FINISHED:
            return False
        backlog = sum(robot.uplink.backlog for robot in self.robots.values())
        is_awaited = self._joining or any(
            fault.kind in PROCESS_KINDS and fault.for_s is not None for fault in self.schedule.active
        )
        return not (backlog or is_awaited or self.crew.has_work(self.hub))

    def uptime_s(self, name: str) -> float:
        """A robot's own clock."""
        return self.now_s - self._booted_s[name]

    def card(self, name: str) -> Path:
        """The folder of a robot's journal."""
        return self._cards / name

    def boot(self, name: str) -> None:
        """Start a robot's program. One that was running is lost, as in a crash; its SD card is kept."""
        journal = self._stack.enter_context(closing(Journal(self.card(name), durable=False)))
        robot, boot = find_robot(self._equipped, name), self._boots.getrandbits(40)
        starting_unix_s = RUN.started_unix_s + self.now_s if self._starts_itself else None
        recorder = Recorder(self.store.folder) if self._records else None
        self.robots[name] = assemble(
            self._equipped, robot, boot, journal, self.workers[name], starting_unix_s, recorder
        )
        if recorder is not None:
            self._stack.callback(recorder.flush)
        self._booted_s[name] = self.now_s
        self.radio.switch_on(name)

    def kill(self, name: str) -> None:
        """Its program ends without a word, and its boat drifts to a halt."""
        self.robots.pop(name, None)
        self._waiting.pop(name, None)
        self.radio.switch_off(name)
        if name in self._timed:
            self._timed[name].abandon()

    def switch_station(self, on: bool) -> None:
        self.has_station = on
        (self.radio.switch_on if on else self.radio.switch_off)(STATION)

    def run(self, at_most_s: float) -> None:
        """Go on until the survey is over, or for this long."""
        end_s = self.now_s + at_most_s
        while self.now_s < end_s - 1e-9 and not self.is_over:
            self.tick()
        self.lake.save_track(self.store)

    def tick(self) -> None:
        """One control period."""
        self._follow_script()
        for _ in range(_POLLS_PER_TICK):
            self._poll()
        if self._timed:
            self._spend_planning_time()
        if self._polls % _POLLS_PER_SAVE == 0:
            self.lake.save_track(self.store)
        for events, act in ((self._joining, self.boot), (self._leaving, self.kill)):
            for name, due_s in list(events.items()):
                if due_s <= self.now_s:
                    del events[name]
                    act(name)
        for name, robot in self.robots.items():
            if name in self._frozen:
                continue
            uptime_s = self.uptime_s(name)
            for packet in (*robot.coordinate(uptime_s), *robot.deliver(uptime_s)):
                self.radio.send(packet, self.now_s)
            self.radio.subscribe(name, robot.heeded)
        is_station_off = STATION in self._down or STATION in self._frozen
        if self.operator is not None:
            self._work_the_dock(self.operator, has_page=self.has_station and not is_station_off)
        if is_station_off:
            return
        if self.has_station:
            self.lake.read_gauge(self.hub, self.now_s, self.now_s)
            for packet in self.hub.step(self.now_s, self.radio.receive(STATION, self.now_s)):
                self.radio.send(packet, self.now_s)
            script_s = self.now_s - (self.started_s or 0.0)
            if command := self.crew.step(self.hub, self.now_s, script_s):
                self.hub.command(command, self.now_s)
        elif self._starts_itself and not self._joining and all(map(_has_finished, self.robots.values())):
            self.switch_station(on=True)

    def _spend_planning_time(self) -> None:
        for name, worker in self._timed.items():
            if name not in self._frozen:
                worker.advance(CONTROL_S)
        for name, robot in self.robots.items():
            if robot.agent.state is State.WAITING and self._wants_path(name, robot):
                self.waited_for_plan_s[name] += CONTROL_S

    def _wants_path(self, name: str, robot: Onboard) -> bool:
        if isinstance(robot, PeerLoops):
            return robot.peer.run_state.executive.wants_path(self.uptime_s(name))
        fleet = self.hub.coordinator
        return isinstance(fleet, Coordinator) and fleet.executives[name].wants_path(self.now_s)

    def _left_on_card(self, name: str) -> int:
        """How many samples a robot holds that the store lacks."""
        path = self.card(name) / JOURNAL_NAME
        if not path.is_file() or (name in self.robots and not self.robots[name].uplink.backlog):
            return 0
        with path.open("rb") as file:
            held = set(records.scan(file, records.first_offset(file, path), path.stat().st_size))
        return len(held - {None, *self.store.samples()})

    def _work_the_dock(self, operator: Operator, has_page: bool) -> None:
        if self.has_station:
            stages = {robot.name: robot.stage for robot in self.hub.coordinator.summaries()}
        else:
            peers = (
                (name, robot.peer) for name, robot in self.robots.items() if isinstance(robot, PeerLoops)
            )
            stages = {name: peer.run_state.executive.stage for name, peer in peers}
        if (command := operator.step(self.now_s, stages)) and has_page:
            self.hub.control.command_dock(command, self.now_s)

    def _follow_script(self) -> None:
        if self.started_s is None:
            if self.hub.coordinator.phase is Phase.READY:
                return
            self.started_s = self.now_s
        schedule = self.schedule
        begun, ended = schedule.advance(self.now_s - self.started_s + 1e-9)
        if not (begun or ended):
            return
        for verb, faults in (("ends", ended), ("begins", begun)):
            for fault in faults:
                log.info("At %.1f s, a fault %s: %s.", self.now_s - self.started_s, verb, fault)
        unplugged = {name: rig.unplugged for name, rig in self.lake.rigs.items()}
        self.lake.suffer(schedule.active)
        self.radio.suffer(schedule.active, self.now_s)
        for name, robot in self.robots.items():
            for role in unplugged[name] - self.lake.rigs[name].unplugged:
                robot.agent.port_opened(role)
        self._frozen = {name for name in self.workers if schedule.holds("freeze", name)}
        for name, worker in self.workers.items():
            worker.is_raising = schedule.holds("planner-raising", name)
            worker.is_slow = schedule.holds("planner-slow", name)
            worker.catch_up()
            if schedule.holds("restart", name):
                self._take_down(name, any(fault.power_cut and fault.strikes(name) for fault in begun))
            elif name in self._down:
                self._bring_back(name)

    def _take_down(self, name: str, is_power_cut: bool) -> None:
        if name in self.robots and is_power_cut:
            tear_journal(self.card(name))
            self.lake.rigs[name].drive.lose_power()
        if name in self.robots or (name == STATION and self.has_station):
            self._down.add(name)
            self.kill(name)

    def _bring_back(self, name: str) -> None:
        self._down.remove(name)
        if name == STATION:
            self.hub = Hub(self.store, self.workers[STATION], self._seed)
            self.radio.switch_on(STATION)
        else:
            self.boot(name)

    def _poll(self) -> None:
        self._polls += 1
        self.now_s = now_s = self._polls * POLL_S
        self.lake.advance(now_s)
        self.radio.advance(now_s)
        for name, rig in self.lake.rigs.items():
            received = rig.exchange({}, now_s)
            if (robot := self.robots.get(name)) is None:
                continue
            if name in self._frozen:
                waiting = self._waiting.get(name, {})
                self._waiting[name] = {
                    role: (waiting.get(role, b"") + data)[:_PORT_BYTES] for role, data in received.items()
                }
                continue
            if self._waiting and (waiting := self._waiting.pop(name, {})):
                received = {role: waiting[role] + data for role, data in received.items()}
            written, packets = robot.drive(
                now_s - self._booted_s[name], received, self.radio.receive(name, now_s)
            )
            if written:
                rig.write(written, now_s)
            for packet in packets:
                self.radio.send(packet, now_s)


def _has_finished(robot: Onboard) -> bool:
    return isinstance(robot, PeerLoops) and robot.peer.is_done

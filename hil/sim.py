"""The real agent, drivers, journal and station in virtual time, repeatable from a seed."""

import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from contextlib import ExitStack, closing
from pathlib import Path
from random import Random
from typing import Any, Self, TypeVar

from threadpoolctl import threadpool_limits

from edge.link.messages import Phase
from edge.mission.load import find_robot
from edge.mission.schema import STATION, Mission
from edge.peers.board import PeerBoard
from edge.robot.agent import CONTROL_S, POLL_S
from edge.robot.assembly import assemble
from edge.robot.journal import Journal
from edge.robot.onboard import Onboard
from hil.world.fields import Field
from hil.world.lake import Lake, equip
from hil.world.radio import Radio, Weather
from station.hub import Hub
from station.store import Run, Store

Result = TypeVar("Result")

_RUN = Run(id=1, started_unix_s=946_684_800.0, is_rehearsal=True)  # 2000-01-01, so that files repeat
_POLLS_PER_TICK = round(CONTROL_S / POLL_S)
_POLLS_PER_SAVE = 200 * _POLLS_PER_TICK  # the lake keeps only so much of the true track


class _AtOnce(Executor):
    """Virtual time stands still while the mathematics runs."""

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


class Simulation:
    """On leaving its `with` block, the store in `folder` holds the whole run.

    Without a station, peers start by themselves, and one is switched on when they have finished. Robots that
    `join` lie switched off at their starts until their times, and those that `leave` lose power at theirs.
    """

    def __init__(
        self,
        mission: Mission,
        field: Field,
        seed: int,
        folder: Path,
        weather: Weather | None = None,
        has_compass: bool = True,
        *,
        has_station: bool = True,
        join: Mapping[str, float] | None = None,
        leave: Mapping[str, float] | None = None,
    ) -> None:
        self.now_s = 0.0
        self.has_station, self._starts_itself = False, not has_station
        self._joining, self._leaving = dict(join or {}), dict(leave or {})
        self._polls = 0
        self._equipped, self._boots = equip(mission), Random(f"{seed} boots")
        self.lake = Lake(self._equipped, field, seed, has_compass)
        self.radio = Radio(weather or Weather(), Random(f"{seed} radio"))
        self.robots: dict[str, Onboard] = {}
        self._booted_s: dict[str, float] = {}
        with ExitStack() as self._stack:
            self._stack.enter_context(threadpool_limits(1))  # threads could change the order of sums
            self.store = self._stack.enter_context(closing(Store.begin(folder, mission, _RUN)))
            self.hub = Hub(self.store, _AtOnce(), seed)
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

    @property
    def is_over(self) -> bool:
        """The survey has finished, and every sample has arrived."""
        backlog = sum(robot.courier.backlog for robot in self.robots.values())
        return self.hub.coordinator.phase is Phase.FINISHED and not backlog and not self._joining

    def boot(self, name: str) -> None:
        """Start a robot's program. One that was running is lost, as in a crash; its card is kept."""
        journal = self._stack.enter_context(closing(Journal(self._cards / name, durable=False)))
        robot, boot = find_robot(self._equipped, name), self._boots.getrandbits(40)
        starting_unix_s = _RUN.started_unix_s + self.now_s if self._starts_itself else None
        self.robots[name] = assemble(self._equipped, robot, boot, journal, _AtOnce(), starting_unix_s)
        self._booted_s[name] = self.now_s
        self.radio.switch_on(name)

    def kill(self, name: str) -> None:
        """Its program ends without a word, and its boat drifts to a halt."""
        self.robots.pop(name, None)
        self.radio.switch_off(name)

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
        for _ in range(_POLLS_PER_TICK):
            self._poll()
        if self._polls % _POLLS_PER_SAVE == 0:
            self.lake.save_track(self.store)
        for events, act in ((self._joining, self.boot), (self._leaving, self.kill)):
            for name in [name for name, due_s in events.items() if due_s <= self.now_s]:
                del events[name]
                act(name)
        for name, robot in self.robots.items():
            uptime_s = self.now_s - self._booted_s[name]
            for packet in (*robot.confer(uptime_s), *robot.deliver(uptime_s)):
                self.radio.send(packet, self.now_s)
        if self.has_station:
            for packet in self.hub.step(self.now_s, self.radio.receive(STATION, self.now_s)):
                self.radio.send(packet, self.now_s)
        elif self._starts_itself and not self._joining and all(map(_has_finished, self.robots.values())):
            self.switch_station(on=True)

    def _poll(self) -> None:
        self._polls += 1
        self.now_s = now_s = self._polls * POLL_S
        self.lake.advance(now_s)
        for name, rig in self.lake.rigs.items():
            received = rig.exchange({}, now_s)
            if (robot := self.robots.get(name)) is None:
                continue
            written, packets = robot.drive(
                now_s - self._booted_s[name], received, self.radio.receive(name, now_s)
            )
            rig.drive.inbound.send(written.get("drive", b""), now_s)
            for packet in packets:
                self.radio.send(packet, now_s)


def _has_finished(robot: Onboard) -> bool:
    return isinstance(robot, PeerBoard) and robot.peer.is_done

"""The real agent, drivers, journal and station in virtual time, repeatable from a seed."""

import tempfile
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import ExitStack, closing
from pathlib import Path
from random import Random
from typing import Any, Self, TypeVar

from threadpoolctl import threadpool_limits

from edge.mission.load import find_robot
from edge.mission.schema import STATION, Mission
from edge.robot.agent import CONTROL_S, POLL_S, Agent
from edge.robot.courier import Courier
from edge.robot.journal import Journal
from edge.robot.onboard import Onboard
from hil.world.fields import Field
from hil.world.lake import Lake, equip
from hil.world.radio import Radio, Weather
from station.coordinator import Phase
from station.hub import Hub
from station.store import Run, Store

Result = TypeVar("Result")

_RUN = Run(id=1, started_unix_s=946_684_800.0, is_rehearsal=True)  # 2000-01-01, so that files repeat
_POLLS_PER_TICK = round(CONTROL_S / POLL_S)


class _AtOnce(Executor):
    """Virtual time stands still while the mathematics runs."""

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


class Simulation:
    """On leaving its `with` block, the store in `folder` holds the whole run."""

    def __init__(
        self,
        mission: Mission,
        field: Field,
        seed: int,
        folder: Path,
        weather: Weather | None = None,
        has_compass: bool = True,
    ) -> None:
        self.now_s = 0.0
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
                self.boot(name)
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
        return self.hub.coordinator.phase is Phase.FINISHED and not backlog

    def boot(self, name: str) -> None:
        """Start a robot's program. One that was running is lost, as in a crash; its card is kept."""
        agent = Agent(self._equipped, find_robot(self._equipped, name), boot=self._boots.getrandbits(40))
        journal = self._stack.enter_context(closing(Journal(self._cards / name, durable=False)))
        self.robots[name], self._booted_s[name] = Onboard(agent, Courier(journal)), self.now_s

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
        for name, robot in self.robots.items():
            for packet in robot.deliver(self.now_s - self._booted_s[name]):
                self.radio.send(packet, self.now_s)
        for packet in self.hub.step(self.now_s, self.radio.receive(STATION, self.now_s)):
            self.radio.send(packet, self.now_s)

    def _poll(self) -> None:
        self._polls += 1
        self.now_s = now_s = self._polls * POLL_S
        self.lake.advance(now_s)
        for name, robot in self.robots.items():
            rig, uptime_s = self.lake.rigs[name], now_s - self._booted_s[name]
            written, packets = robot.drive(uptime_s, rig.exchange({}, now_s), self.radio.receive(name, now_s))
            rig.drive.inbound.send(written.get("drive", b""), now_s)
            for packet in packets:
                self.radio.send(packet, now_s)

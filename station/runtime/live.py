"""The shell around a station in real time: MQTT, the worker thread, the page and the clock."""

import logging
import secrets
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from edge.auth.login import Login
from edge.link.address import Address
from edge.link.secure import SecureLink
from edge.mission.schema import STATION
from edge.protocol.messages import Phase
from edge.protocol.topics import Packet
from edge.util.errors import RunError
from edge.util.pacing import every
from station.fleet.base import Command
from station.fleet.mission_sender import MissionSender
from station.hub.commands import CommandQueue
from station.hub.hub import STEP_S, Hub
from station.link.rekeying import SecretsWatch
from station.page.view import Viewer
from station.results.run_folder import map_grid
from station.runtime.gauge_watch import GaugeWatch
from station.runtime.mission_watch import MissionWatch
from station.runtime.other_runs import OtherRuns
from station.storage.clock import RunClock
from station.storage.store import Run, Store

log = logging.getLogger(__name__)

_CONNECT_S = 8.0
_WIND_DOWN_S = 10.0  # for a boat to brake, and to confirm it
_FAREWELL_S = 0.6  # for open pages to learn that the station is ending
_LISTEN_S = 2.0  # in which every robot in reach has proved itself, and been heard


def new_run(is_rehearsal: bool) -> Run:
    return Run(secrets.randbits(40) + 1, time.time(), is_rehearsal)


class LiveStation:
    """A station's hub, running in real time over MQTT.

    Other threads may read `view` and put into `commands`. `stack` closes what is opened here. With a
    `mission_path`, it follows the targets and zones in that file, and the revocations in its secrets. In a
    real run it also gives the mission to flashed robots that have another, and follows the gauge's file.
    """

    def __init__(
        self,
        stack: ExitStack,
        store: Store,
        address: Address,
        login: Login,
        mission_path: Path | None = None,
        commands: CommandQueue | None = None,
    ) -> None:
        is_real = mission_path is not None and not store.run.is_rehearsal
        self._secrets = SecretsWatch(mission_path, store.mission) if mission_path and is_real else None
        self._sender = MissionSender(store.mission, secrets.randbits(52) + 1) if is_real else None
        self.clock: Callable[[], float] = RunClock(store)
        self.commands, self._other_runs = commands or CommandQueue(), OtherRuns(store.folder)
        worker = stack.enter_context(ThreadPoolExecutor(1, "mathematics"))
        self.hub = Hub(store, worker, store.run.id, map_grid(store.mission), self._other_runs.folder_of)
        self._watch = None if mission_path is None else MissionWatch(mission_path, self.hub)
        self._gauge_watch = None
        if mission_path and is_real and store.mission.gauge:
            reader = stack.enter_context(ThreadPoolExecutor(1, "gauge"))
            self._gauge_watch = GaugeWatch(mission_path.parent, self.hub, reader)
        capacity = 1024 + 128 * len(store.mission.robots)
        self._link = SecureLink(address, login, store.mission.names, capacity)
        stack.callback(self._link.close)
        if not self._link.subscribed.wait(_CONNECT_S):
            raise RunError(
                f"cannot use the broker at {address}: {self._link.problem or 'it does not answer'}."
            )
        self._viewer = Viewer(self.hub)
        self.view = self._viewer.look(self.clock(), "", 0)
        self._advice, self._is_ending = "", False
        self._authorised = 0
        self._listening_since_s: float | None = None

    @property
    def is_complete(self) -> bool:
        since_s = self._listening_since_s
        return self.view.is_complete and since_s is not None and self.clock() - since_s >= _LISTEN_S

    def run(self, until: Callable[[], bool], at_most_s: float = float("inf")) -> None:
        ownership = self.hub.coordinator.ownership
        for _ in every(STEP_S, at_most_s):
            self.commands.serve(self.hub, self.clock())
            self._step()
            if ownership.rivalled and ownership.is_bystander:
                raise RunError(
                    f"another station commands {', '.join(ownership.rivalled)}, and a fleet obeys only one. "
                    "Use its page, or end it first. `fieldfleet stop` stops the fleet from here."
                )
            if until():
                return

    def wind_down(self) -> None:
        """See that all motors are off, and collect the last samples. The page has no say any more."""
        fleet = self.hub.coordinator
        if fleet.ownership.is_bystander and fleet.phase is not Phase.STOPPED:
            log.info("The robots are not this station's, and are left as they are.")
        else:
            if fleet.phase is Phase.FINISHED:  # which needs no stop
                self._step_until(lambda: self.hub.control.headline != "finishing" and not self._holders)
            if fleet.phase is not Phase.FINISHED or self.hub.control.headline == "finishing":
                self.hub.command(Command.STOP, self.clock())
                self._step_until(lambda: not (self._doubts or self._holders))
            self._warn_of_loose_ends()
        self._leave()

    def sign_off(self) -> None:
        """Leave peers to carry on by themselves."""
        if self.view.phase.is_under_way:
            log.info(
                "The robots carry on. Run the station again with the same --out to stop them or to collect."
            )
        self._warn_of_loose_ends()
        self._leave()

    @property
    def _doubts(self) -> list[str]:
        """Those that have been heard, and have not confirmed."""
        return [
            status.robot for status in self.hub.statuses() if status.robot in self.hub.control.unconfirmed
        ]

    @property
    def _holders(self) -> list[str]:
        ours = 0, self.hub.store.run.id
        return [status.robot for status in self.hub.statuses() if status.backlog and status.run in ours]

    def _step_until(self, is_done: Callable[[], bool]) -> None:
        for _ in every(STEP_S, _WIND_DOWN_S):
            self._step()
            if is_done():
                return

    def _warn_of_loose_ends(self) -> None:
        for name, why in self.hub.control.unconfirmed.items():
            log.warning("%s has NOT confirmed that its motors are off: %s.", name, why)
        if self._holders and not self.view.phase.is_under_way:
            log.warning(
                "Samples are left on %s. Run the station again with the same --out, or take them from the "
                "card with `fieldfleet collect`.",
                ", ".join(self._holders),
            )

    def _leave(self) -> None:
        self._is_ending = True
        for _ in every(STEP_S, _FAREWELL_S):
            self._step()
        self.hub.save(self.clock())

    def _step(self) -> None:
        now_s = self.clock()
        self._listening_since_s = self._listening_since_s or now_s
        if self._watch is not None:
            self._watch.poll(now_s)
        run_clock_s = self.hub.coordinator.run_clock_s(now_s)
        if self._gauge_watch is not None:
            self._gauge_watch.poll(run_clock_s)
        if self._secrets and (logins := self._secrets.poll()) and (keys := logins[STATION].keys):
            self._link.learn(keys.roster)
        heard, parts = self._link.receive(), list[Packet]()
        if self._sender is not None:
            heard, parts = self._sender.step(heard, self.hub.coordinator.phase.is_under_way)
        packets = self.hub.step(now_s, heard)
        if (issued := self.hub.coordinator.issued) and issued.number != self._authorised:
            self._authorised = issued.number
            self._link.authorise(issued.phase, insists=issued.phase is Phase.STOPPED)
        for packet in (*packets, *parts):
            self._link.send(packet)
        if (advice := self._other_runs.advice(self.hub.other_runs)) not in ("", self._advice):
            log.warning("%s", advice)
        self._advice = advice
        problem = self._link.problem and f"No link to the broker: {self._link.problem}."
        problem = problem or self._link.complaints() or (self._sender.problem() if self._sender else "")
        notices = [watch.notice for watch in (self._watch, self._gauge_watch) if watch]
        notice = next(filter(None, notices), "") or self.hub.gauge_keeper.notice(run_clock_s)
        is_urgent = any(self.hub.other_runs.values()) and not self.hub.coordinator.ownership.attended
        problem, notice = (problem or advice, notice) if is_urgent else (problem, notice or advice)
        self.view = self._viewer.look(now_s, problem, self._link.refused, notice, self._is_ending)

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
from edge.protocol.messages import Phase, State
from edge.protocol.topics import Packet
from edge.robot.follower import STILL_M_S
from edge.util.errors import RunError
from edge.util.mailbox import Mailbox
from edge.util.pacing import every
from station.fleet.base import TRANSITIONS, Command, RobotCommand
from station.fleet.dock_commands import DockCommand
from station.fleet.mission_sender import MissionSender
from station.hub.hub import STEP_S, Hub
from station.link.rekeying import SecretsWatch
from station.page.view import Viewer
from station.results.run_folder import map_grid
from station.runtime.target_watch import TargetWatch
from station.storage.clock import RunClock
from station.storage.store import Run, Store

log = logging.getLogger(__name__)

_CONNECT_S = 8.0
_WIND_DOWN_S = 6.0
_LISTEN_S = 2.0  # in which every robot in reach has proved itself, and been heard


def new_run(is_rehearsal: bool) -> Run:
    return Run(secrets.randbits(40) + 1, time.time(), is_rehearsal)


class LiveStation:
    """A station's hub, running in real time over MQTT.

    Other threads may read `view` and put into `commands`. `stack` closes what is opened here. With a
    `mission_path`, it follows the targets in that file, and the revocations in its secrets. In a real run it
    also gives the mission to flashed robots that have another.
    """

    def __init__(
        self, stack: ExitStack, store: Store, address: Address, login: Login, mission_path: Path | None = None
    ) -> None:
        self._watch = None if mission_path is None else TargetWatch(mission_path, store.mission)
        is_real = mission_path is not None and not store.run.is_rehearsal
        self._secrets = SecretsWatch(mission_path, store.mission) if mission_path and is_real else None
        self._sender = MissionSender(store.mission, secrets.randbits(52) + 1) if is_real else None
        self.clock: Callable[[], float] = RunClock(store)
        self.commands: Mailbox[Command | RobotCommand | DockCommand] = Mailbox(16)
        worker = stack.enter_context(ThreadPoolExecutor(1, "mathematics"))
        self.hub = Hub(store, worker, seed=store.run.id, live_grid=map_grid(store.mission))
        capacity = 1024 + 128 * len(store.mission.robots)
        self._link = SecureLink(address, login, store.mission.names, capacity)
        stack.callback(self._link.close)
        if not self._link.subscribed.wait(_CONNECT_S):
            raise RunError(
                f"cannot use the broker at {address}: {self._link.problem or 'it does not answer'}."
            )
        self._viewer = Viewer(self.hub)
        self.view = self._viewer.look(self.clock(), "", 0)
        self._insists = False
        self._listening_since_s: float | None = None

    @property
    def is_complete(self) -> bool:
        since_s = self._listening_since_s
        return self.view.is_complete and since_s is not None and self.clock() - since_s >= _LISTEN_S

    def run(self, until: Callable[[], bool], at_most_s: float = float("inf")) -> None:
        for _ in every(STEP_S, at_most_s):
            for command in self.commands.take_all():
                if isinstance(command, RobotCommand):
                    self._direct(command)
                elif isinstance(command, DockCommand):
                    self.hub.command_dock(command, self.clock())
                else:
                    self._command(command)
            self._step()
            if until():
                return

    def wind_down(self) -> None:
        """Stop the robots, and collect the samples that they still hold. The page has no say any more."""
        self._command(Command.STOP)
        for _ in every(STEP_S, _WIND_DOWN_S):
            self._step()
            if not self._unsettled() and all(abs(s.speed_m_s) <= STILL_M_S for s in self.hub.statuses()):
                break
        if unsettled := self._unsettled():  # a boat whose motors are off may glide or drift on
            log.warning(
                "%s did not confirm the stop with an empty journal. Any samples left go to the next station "
                "that runs, so give it the same --out; or take them from the card with `fieldfleet collect`.",
                ", ".join(unsettled),
            )
        self.hub.save(self.clock())

    def sign_off(self) -> None:
        """Leave peers to carry on by themselves."""
        if self.view.phase.is_under_way:
            log.info(
                "The robots carry on. Run the station again with the same --out to stop them or to collect."
            )
        self.hub.save(self.clock())

    def _command(self, command: Command) -> None:
        # A peer may return with a higher-numbered command from an earlier station. A stop outranks that too.
        self._insists = command is Command.STOP and self.hub.store.mission.fleet.mode == "peers"
        self._link.authorise(TRANSITIONS[command][0], self._insists)
        self.hub.coordinator.command(command)

    def _direct(self, direction: RobotCommand) -> None:
        log.info("The operator wants %s %s.", direction.robot, direction.duty)
        self.hub.coordinator.direct(direction.robot, direction.duty)
        self.hub.save(self.clock())  # so that a restarted station does not send it off again

    def _unsettled(self) -> list[str]:
        return [
            status.robot
            for status in self.hub.statuses()
            if status.state is not State.STOPPED or status.backlog
        ]

    def _step(self) -> None:
        now_s = self.clock()
        self._listening_since_s = self._listening_since_s or now_s
        if self._watch is not None and (targets := self._watch.poll(now_s)) is not None:
            self.hub.retarget(targets)
        if self._secrets and (logins := self._secrets.poll()) and (keys := logins[STATION].keys):
            self._link.learn(keys.roster)
        heard, parts = self._link.receive(), list[Packet]()
        if self._sender is not None:
            heard, parts = self._sender.step(heard, self.hub.coordinator.phase.is_under_way)
        for packet in (*self.hub.step(now_s, heard), *parts):
            self._link.send(packet)
        if self._insists and self.hub.coordinator.phase is not Phase.STOPPED:
            self._command(Command.STOP)
        problem = self._link.problem and f"No link to the broker: {self._link.problem}."
        problem = problem or self._link.complaints() or (self._sender.problem() if self._sender else "")
        notice = self._watch.notice if self._watch else ""
        self.view = self._viewer.look(now_s, problem, self._link.refused, notice)

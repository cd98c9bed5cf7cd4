"""The process around a real robot: serial ports, MQTT, the clock, threads and the stored revocation list."""

import logging
import secrets
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import msgspec

from edge.auth.keys import RevocationList
from edge.auth.login import Login
from edge.link.address import Address
from edge.link.secure import SecureLink
from edge.mission.robot import Robot, Role
from edge.mission.schema import Mission
from edge.protocol.topics import Packet
from edge.recording.recorder import Recorder
from edge.robot.agent import CONTROL_S, POLL_S
from edge.robot.journal import Journal
from edge.robot.onboard import Onboard
from edge.robot.state_log import StateLogger
from edge.robot.uplink import WINDOW
from edge.runtime.assembly import assemble
from edge.runtime.port import Port
from edge.runtime.service_hooks import ServiceHooks
from edge.util.disk import write_private
from edge.util.pacing import every, stopwatch
from edge.util.priority import favour_loops, run_in_background
from edge.util.thread_pool import WaitingExecutor

log = logging.getLogger(__name__)
_FILE_NAME = "roster.json"
_PROMPT_S = 0.03  # of waiting for each job, so that a peer sends a quick answer in the same pass


def recall_roster(folder: Path) -> RevocationList:
    try:
        return msgspec.json.decode((folder / _FILE_NAME).read_bytes(), type=RevocationList)
    except FileNotFoundError:
        return RevocationList()
    except (OSError, ValueError, RecursionError) as error:
        log.warning("%s cannot be read (%s). The fleet will send it again.", folder / _FILE_NAME, error)
        return RevocationList()


def keep_roster(folder: Path, roster: RevocationList) -> None:
    try:
        write_private(folder / _FILE_NAME, msgspec.json.encode(roster).decode())
    except OSError as error:
        log.warning("The revocation list cannot be written (%s), so it holds only until a restart.", error)


def run_robot(
    mission: Mission,
    robot: Robot,
    address: Address,
    login: Login,
    folder: Path,
    starts: bool,
    leave: threading.Event,
    joins: bool = False,
    hooks: ServiceHooks | None = None,
) -> None:
    """Run until `leave` is set. If this dies instead, the motor controller's timeout stops the wheels.

    A peer that `starts` begins the survey with no station. One that `joins` lets another do that for it.
    """
    if mission.plans_on_board:
        from edge.runtime.warmup import stages

        log.info("Preparing the mathematics, before anything moves.")
        for _, work in stages(mission):
            work()
    # A counter would start again on a fresh SD card, and the station would take new samples for repeats.
    boot, clock = secrets.randbits(40), stopwatch()
    with ExitStack() as stack:
        journal = stack.enter_context(closing(Journal(folder)))
        mathematics = stack.enter_context(WaitingExecutor(_PROMPT_S, "mathematics", run_in_background))
        if mission.plans_on_board:
            from edge.peers.route_exchange import plan_before_start

            mathematics.submit(plan_before_start, mission)  # any failure recurs in the first plan
        starting_unix_s = time.time() if starts else None
        onboard = assemble(mission, robot, boot, journal, mathematics, starting_unix_s, Recorder(folder))
        capacity, keep = 8 * WINDOW + 4 * len(mission.robots), partial(keep_roster, folder)
        link = SecureLink(address, login, mission.names, capacity, starts or joins, keep)
        stack.callback(link.close)
        link.learn(recall_roster(folder))
        ports = {}
        for role, device in robot.ports.items():
            port = Port(device.port, device.baud, partial(onboard.agent.port_opened, role), device.framing)
            ports[role] = stack.enter_context(closing(port))
        _Loops(robot.name, boot, clock, onboard, link, ports, hooks).run(leave)


@dataclass
class _Loops:
    """A robot's three loops, in real time."""

    name: str
    boot: int
    clock: Callable[[], float]
    onboard: Onboard
    link: SecureLink
    ports: Mapping[Role, Port]
    hooks: ServiceHooks | None

    def run(self, leave: threading.Event) -> None:
        """The motor loop has the calling thread. If another loop fails, it stops the wheels and ends."""
        agent, finished, news = self.onboard.agent, threading.Event(), StateLogger(self.name, self.clock())
        favour_loops()
        with ThreadPoolExecutor(2, "loop") as beside, ExitStack() as stack:
            stack.callback(finished.set)
            passes = self.onboard.deliver, self._coordinate
            loops = [beside.submit(self._repeat, one_pass, finished) for one_pass in passes]
            log.info("%s has started.", self.name)
            for _ in every(POLL_S, clock=self.clock):
                if leave.is_set() or any(loop.done() for loop in loops):
                    break
                self._drive(with_orders=True)
                if line := news.line(agent.state, agent.cause, self.clock()):
                    log.info("%s", line)
            agent.shut_down()
            for _ in every(POLL_S, at_most_s=3 * CONTROL_S):
                self._drive(with_orders=False)
            log.info("%s has shut down.", self.name)
        for loop in loops:
            loop.result()

    def _drive(self, with_orders: bool) -> None:
        agent, link = self.onboard.agent, self.link
        received = {role: port.read(role in agent.ailing) for role, port in self.ports.items()}
        orders = link.receive() if with_orders else []
        if self.hooks is not None:
            orders = self.hooks.step(self.clock(), self.boot, agent.is_powered, orders, link.send)
        writes, packets = self.onboard.drive(self.clock(), received, orders, link.refused)
        for role, data in writes.items():
            self.ports[role].write(data)
        for packet in packets:
            link.send(packet)

    def _coordinate(self, now_s: float) -> list[Packet]:
        packets = self.onboard.coordinate(now_s)
        self.link.heed(self.onboard.heeded)
        return packets

    def _repeat(self, loop: Callable[[float], list[Packet]], finished: threading.Event) -> None:
        for _ in every(CONTROL_S):
            is_last_pass = finished.is_set()
            for packet in loop(self.clock()):
                self.link.send(packet)
            if is_last_pass:
                return

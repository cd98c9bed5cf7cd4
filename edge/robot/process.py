"""The shell around a real robot: serial ports, MQTT, the card and the clock."""

import logging
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from edge.link.address import Address, Login
from edge.link.messages import State
from edge.link.secure import SecureLink
from edge.link.topics import Packet
from edge.mission.schema import Mission, Robot
from edge.pacing import every, stopwatch
from edge.precedence import favour_loops, stand_back
from edge.replay.recorder import Recorder
from edge.robot.agent import CONTROL_S, POLL_S
from edge.robot.assembly import assemble
from edge.robot.courier import WINDOW
from edge.robot.journal import Journal
from edge.robot.port import Port
from edge.robot.rosters import keep_roster, recall_roster
from edge.service.attendant import Attendant

log = logging.getLogger(__name__)


def run_robot(
    mission: Mission,
    robot: Robot,
    address: Address,
    login: Login,
    folder: Path,
    starts: bool,
    leave: threading.Event,
    joins: bool = False,
    attendant: Attendant | None = None,
) -> None:
    """Run until `leave` is set. If this dies instead, the motor controller's timeout stops the wheels.

    A peer that `starts` begins the survey with no station. One that `joins` lets another do that for it.
    """
    if mission.fleet.mode == "peers":
        from edge.warmup import stages

        log.info("Preparing the mathematics, before anything moves.")
        for _, work in stages(mission):
            work()
    # A counter would start again on a fresh card, and the station would take new samples for repeats.
    boot, clock, finished = secrets.randbits(40), stopwatch(), threading.Event()
    with ExitStack() as stack:
        journal = stack.enter_context(closing(Journal(folder)))
        mathematics = stack.enter_context(ThreadPoolExecutor(1, "mathematics", stand_back))
        starting_unix_s = time.time() if starts else None
        onboard = assemble(mission, robot, boot, journal, mathematics, starting_unix_s, Recorder(folder))
        agent, capacity = onboard.agent, 8 * WINDOW + 4 * len(mission.robots)
        link = SecureLink(
            address, login, mission.names, capacity, starts or joins, partial(keep_roster, folder)
        )
        stack.callback(link.close)
        link.learn(recall_roster(folder))
        ports = {
            role: stack.enter_context(
                closing(Port(device.port, device.baud, partial(agent.port_opened, role)))
            )
            for role, device in robot.ports.items()
        }

        def send_from(loop: Callable[[float], list[Packet]]) -> None:
            for _ in every(CONTROL_S):
                last_pass = finished.is_set()
                for packet in loop(clock()):
                    link.send(packet)
                if last_pass:
                    return

        def confer(now_s: float) -> list[Packet]:
            packets = onboard.confer(now_s)
            link.heed(onboard.heeded)
            return packets

        def drive(with_orders: bool) -> None:
            before = agent.state, agent.cause
            received = {role: port.read(role in agent.ailing) for role, port in ports.items()}
            orders = link.receive() if with_orders else []
            if attendant is not None:
                orders = attendant.attend(clock(), boot, agent.is_powered, orders, link.send)
            writes, packets = onboard.drive(clock(), received, orders, link.refused)
            for role, data in writes.items():
                ports[role].write(data)
            for packet in packets:
                link.send(packet)
            if before != (agent.state, agent.cause):
                state = "has a fault" if agent.state is State.FAULT else f"is {agent.state}"
                log.info("%s %s", robot.name, ": ".join(filter(None, (state, agent.cause))))

        favour_loops()
        beside = stack.enter_context(ThreadPoolExecutor(2, "loop"))
        loops = [beside.submit(send_from, loop) for loop in (onboard.deliver, confer)]
        stack.callback(finished.set)
        log.info("%s has started.", robot.name)
        for _ in every(POLL_S, clock=clock):
            if leave.is_set() or any(loop.done() for loop in loops):
                break
            drive(with_orders=True)
        agent.shut_down()
        for _ in every(POLL_S, at_most_s=3 * CONTROL_S):
            drive(with_orders=False)
    for loop in loops:
        loop.result()

"""The shell around a real robot: serial ports, MQTT, the card and the clock."""

import logging
import secrets
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from edge.link.address import Address, Login
from edge.link.mqtt import MqttLink
from edge.link.topics import DOWN, subscription
from edge.mission.schema import Mission, Robot
from edge.pacing import every, stopwatch
from edge.robot.agent import CONTROL_S, POLL_S, Agent
from edge.robot.courier import WINDOW, Courier
from edge.robot.journal import Journal
from edge.robot.onboard import Onboard
from edge.robot.port import Port

log = logging.getLogger(__name__)


def run_robot(
    mission: Mission, robot: Robot, address: Address, login: Login, folder: Path, leave: threading.Event
) -> None:
    """Run until `leave` is set. If this dies instead, the motor controller's timeout stops the wheels."""
    # A counter would start again on a fresh card, and the station would take new samples for repeats.
    agent = Agent(mission, robot, boot=secrets.randbits(40))
    clock, finished = stopwatch(), threading.Event()
    with ExitStack() as stack:
        onboard = Onboard(agent, Courier(stack.enter_context(closing(Journal(folder)))))
        link = MqttLink(address, login, robot.name, subscription(robot.name, DOWN), capacity=8 * WINDOW)
        stack.callback(link.close)
        ports = {
            role: stack.enter_context(
                closing(Port(device.port, device.baud, partial(agent.port_opened, role)))
            )
            for role, device in robot.devices.items()
        }

        def deliver() -> None:
            for _ in every(CONTROL_S):
                last_pass = finished.is_set()
                for packet in onboard.deliver(clock()):
                    link.send(packet)
                if last_pass:
                    return

        def drive(with_orders: bool) -> None:
            before = agent.state, agent.cause
            received = {role: port.read() for role, port in ports.items()}
            orders = link.receive() if with_orders else []
            writes, packets = onboard.drive(clock(), received, orders, link.refused)
            for role, data in writes.items():
                ports[role].write(data)
            for packet in packets:
                link.send(packet)
            if before != (agent.state, agent.cause):
                log.info("%s is %s", robot.name, ": ".join(filter(None, (agent.state, agent.cause))))

        delivery = stack.enter_context(ThreadPoolExecutor(1, "journal")).submit(deliver)
        stack.callback(finished.set)
        for _ in every(POLL_S):
            if leave.is_set() or delivery.done():
                break
            drive(with_orders=True)
        agent.shut_down()
        for _ in every(POLL_S, at_most_s=3 * CONTROL_S):
            drive(with_orders=False)
    delivery.result()

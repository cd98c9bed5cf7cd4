"""Many mock robots in one process, each with a journal, a key and a connection of its own.

It reads its orders from a folder, runs until it is asked to end, and leaves its `Tally` there.
"""

import math
import pickle
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from random import Random
from typing import NamedTuple

import msgspec
from scipy.spatial.distance import pdist

from edge.auth.login import Login
from edge.link.address import Address
from edge.link.secure import SecureLink
from edge.mission.schema import Mission
from edge.robot.agent import CONTROL_S
from edge.robot.journal import Journal
from edge.robot.uplink import WINDOW, SampleUplink
from edge.util.pacing import every, interruption, stopwatch
from hil.crowd.mock_robot import MockRobot
from hil.world.fields import load_field

ORDERS, TALLY = "orders", "tally.json"
_CONNECT_S = 60.0


class Orders(NamedTuple):
    """The input of the mock robots' process."""

    mission: Mission
    address: Address
    logins: Mapping[str, Login]
    seed: int


class Tally(msgspec.Struct):
    """What the mock robots' process measured."""

    cpu_s: float
    samples: int  # taken
    min_separation_m: float


def main(folder: Path) -> None:
    mission, address, logins, seed = pickle.loads((folder / ORDERS).read_bytes())
    field, least_m = load_field("random", mission.area.region(), seed), math.inf
    with ExitStack() as stack:
        leave, links = stack.enter_context(interruption()), {}
        for robot in mission.robots:
            uplink = SampleUplink(stack.enter_context(closing(Journal(folder / robot.name, durable=False))))
            link = SecureLink(address, logins[robot.name], mission.names, 8 * WINDOW)
            link.subscribed.wait(_CONNECT_S)  # one by one, as a broker queues few that it has yet to accept
            links[MockRobot(mission, robot, uplink, field, Random(f"{seed} {robot.name}"))] = link
        clock, cpu_s = stopwatch(), time.process_time()
        for _ in every(CONTROL_S):
            if leave.is_set():
                break
            for mock, link in links.items():
                for packet in mock.step(clock(), link.receive()):
                    link.send(packet)
            least_m = min(least_m, float(pdist([mock.position for mock in links]).min()))
        tally = Tally(time.process_time() - cpu_s, sum(each.taken for each in links), round(least_m, 1))
        (folder / TALLY).write_bytes(msgspec.json.encode(tally))


if __name__ == "__main__":
    main(Path(sys.argv[1]))

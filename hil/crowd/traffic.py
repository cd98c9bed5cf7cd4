"""What each peer of a crowd sends and hears, counted on the simulator's radio."""

import logging
import math
import tempfile
import threading
from collections import Counter
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from edge.errors import RunError
from edge.link.keys import Keyring
from edge.link.messages import Phase
from edge.link.seals import Sealer
from edge.link.topics import DOWN, HEARTBEAT_S, PEER, Packet
from edge.link.warrants import Bearer, Issuer
from edge.mission.schema import STATION, Mission
from edge.mission.secrets import new_logins
from edge.peers.decrees import Ruling
from edge.replay.tap import intercept
from hil.sim import Simulation
from hil.world.fields import load_field
from station.fleet.coordinator import Command

log = logging.getLogger(__name__)

_START_S, _WARM_UP_S = 3.0, 15.0
_SEALS_S = 600.0  # a beacon's seal is the mean over this long, from the Start on


class Meter:
    """Counts the packets of all robots, each way. The simulator's are unsigned, so it adds their seals."""

    def __init__(self, mission: Mission) -> None:
        self.sent, self.heard = Counter[str](), Counter[str]()
        keys = new_logins(mission)[STATION].keys
        assert keys is not None
        keyring, ruling = Keyring(keys), Ruling(1, Phase.SURVEYING, 1)
        issuer = Issuer(keyring, mission.names, lambda *_: 0)
        issuer.authorise(ruling.phase)
        bearer = Bearer(keyring, 0, 0, joins=False)
        bearer.hear_station(ruling, issuer.warrant_for(ruling, 0.0) or "")
        beats = range(round(_SEALS_S / HEARTBEAT_S))
        self._warrants = [bearer.warrant_for(ruling, beat * HEARTBEAT_S) or "" for beat in beats]
        self._sealer, self._name = Sealer(keyring, mission.names, 2**52), mission.names[0]
        self._seal_bytes = cache(self._measure_seal)

    def send(self, send: Any, packet: Packet, now_s: float) -> None:
        if packet.topic.split("/")[2] != DOWN:
            self._count(self.sent, packet)
        send(packet, now_s)

    def receive(self, receive: Any, name: str, now_s: float) -> list[Packet]:
        packets: list[Packet] = receive(name, now_s)
        for packet in packets if name != STATION else ():
            self._count(self.heard, packet)
        return packets

    def _count(self, counts: Counter[str], packet: Packet) -> None:
        counts["messages"] += 1
        counts["bytes"] += len(packet.topic) + len(packet.payload)
        counts["seal_bytes"] += self._seal_bytes(packet.topic.split("/")[2] == PEER)

    def _measure_seal(self, is_beacon: bool) -> int:
        packet = Packet(f"fleet/{self._name}/{PEER if is_beacon else DOWN}/any", b"{}")
        warrants = self._warrants if is_beacon else [""]
        sizes = [len(self._sealer.seal(packet, 1000.0, warrant).payload) for warrant in warrants]
        return round(np.mean(sizes)) - len(packet.payload)


def measure_traffic(mission: Mission, duration_s: float, seed: int, leave: threading.Event) -> dict[str, Any]:
    """Means for one robot and one second, once all are under way."""
    field, meter, neighbours = load_field("random", mission.area.region(), seed), Meter(mission), []
    count, seconds = len(mission.robots), math.ceil(duration_s)
    with (
        tempfile.TemporaryDirectory(prefix="fieldfleet-crowd-") as folder,
        Simulation(mission, field, seed, Path(folder)) as simulation,
    ):
        simulation.run(_START_S)
        simulation.hub.coordinator.command(Command.START)
        simulation.run(_WARM_UP_S)
        intercept(simulation.radio, "send", meter.send)
        intercept(simulation.radio, "receive", meter.receive)
        vehicles = [rig.vehicle for rig in simulation.lake.rigs.values()]
        before_m = sum(vehicle.distance_m for vehicle in vehicles)
        for _ in range(seconds):
            if leave.is_set():
                raise RunError("the crowd was interrupted.")
            simulation.run(1.0)
            finder = KDTree([(vehicle.x_m, vehicle.y_m) for vehicle in vehicles])
            neighbours.append(2 * len(finder.query_pairs(mission.fleet.range_m or math.inf)) / count)
    robot_s = count * seconds
    return {
        "robots": count,
        "neighbours": round(float(np.mean(neighbours)), 1),
        "speed_m_s": round((sum(vehicle.distance_m for vehicle in vehicles) - before_m) / robot_s, 2),
        "min_separation_m": round(simulation.lake.least_separation_m, 1),
        **{
            way: {key: round(total / robot_s, 1) for key, total in counts.items()}
            for way, counts in (("sent", meter.sent), ("heard", meter.heard))
        },
    }


def traffic_text(result: dict[str, Any]) -> str:
    ways = (
        f"  {way}: {rates['messages']:g} messages of {rates['bytes']:,.0f} bytes, "
        f"and {rates['seal_bytes']:,.0f} of seals"
        for way in ("sent", "heard")
        if (rates := result[way])
    )
    head = (
        f"{result['robots']} peers drove at {result['speed_m_s']:g} m/s, with {result['neighbours']:g} "
        "neighbours each on average. In a second, each"
    )
    return "\n".join([head, *ways])

"""The radio and broker of a simulation: it can lose, delay, reorder and repeat messages."""

import heapq
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import count
from random import Random

from edge.mission.schema import STATION
from edge.protocol.topics import DOWN, PEER, TO, Packet
from hil.faults.script import BROKER, LINK_KINDS, Fault
from hil.world.propagation import Coverage
from hil.world.tcp import Connection

_MOST_HELD = 4096  # packets that wait in a frozen broker's sockets


@dataclass(frozen=True)
class LinkQuality:
    """A link's loss, delay and duplication."""

    loss: float = 0.0  # chance that a message never arrives
    delay_s: float = 0.02  # mean; each message's is drawn from an exponential distribution
    repeat: float = 0.0  # chance that a message is sent twice


class Radio:
    """The simulated network, which routes packets between the robots and the station.

    With a `coverage`, all that a robot sends or gets also crosses its own connection to the access point,
    where the broker and the station are.
    """

    def __init__(self, link_quality: LinkQuality, random: Random, coverage: Coverage | None = None) -> None:
        self.link_quality, self._coverage = link_quality, coverage
        self._connections: dict[str, Connection] = {}
        self._random, self._numbers = random, count()
        self._in_flight: dict[str, list[tuple[float, int, Packet]]] = {}
        # Of the robots' topics and payloads, by a topic's last part.
        self.sent_bytes: Counter[str] = Counter()
        self._subscriptions: dict[str, frozenset[str] | None] = {}
        self._faults: list[Fault] = []
        self._is_down = self._is_frozen = False
        self._held: list[Packet] = []

    def suffer(self, active: Iterable[Fault], now_s: float) -> None:
        """Behave as the faults now in force have it: those of links, and the broker's own."""
        faults = list(active)
        own = {fault.kind for fault in faults if fault.who == BROKER}
        self._faults = [fault for fault in faults if fault.kind in LINK_KINDS]
        self._is_down, self._is_frozen = "restart" in own, "freeze" in own
        if self._is_down:
            self._in_flight, self._held = {name: [] for name in self._in_flight}, []
            for connection in self._connections.values():
                connection.reconnect(now_s)
        elif not self._is_frozen:
            held, self._held = self._held, []
            for packet in held:
                self._relay(packet, now_s)

    def switch_on(self, name: str) -> None:
        """A broker keeps nothing for one that is off."""
        self._in_flight[name], self._subscriptions[name] = [], None
        if self._coverage is not None and name != STATION:
            self._connections[name] = Connection(partial(self._coverage.loss, name), self._random)

    def subscribe(self, name: str, robots: frozenset[str] | None) -> None:
        """From now on it gets only these robots' beacons; with None, everybody's."""
        self._subscriptions[name] = robots

    def switch_off(self, name: str) -> None:
        self._in_flight.pop(name, None)
        self._connections.pop(name, None)

    def send(self, packet: Packet, now_s: float) -> None:
        _, robot, direction, *rest = packet.topic.split("/")
        if direction != DOWN:
            self.sent_bytes[rest[-1]] += len(packet.topic) + len(packet.payload)
        connection = None if direction == DOWN else self._connections.get(robot)
        self._publish([packet] if connection is None else connection.upload([packet], now_s), now_s)

    def advance(self, now_s: float) -> None:
        """Let the robots' stalled connections try again."""
        for connection in self._connections.values():
            if packets := connection.upload([], now_s):
                self._publish(packets, now_s)

    def receive(self, name: str, now_s: float) -> list[Packet]:
        queue, arrived = self._in_flight[name], []
        while queue and queue[0][0] <= now_s:
            arrived.append(heapq.heappop(queue)[2])
        connection = self._connections.get(name)
        return arrived if connection is None else connection.download(arrived, now_s)

    def _publish(self, packets: list[Packet], now_s: float) -> None:
        for packet in packets:
            if self._is_frozen and len(self._held) < _MOST_HELD:
                self._held.append(packet)
            elif not (self._is_down or self._is_frozen):
                self._relay(packet, now_s)

    def _relay(self, packet: Packet, now_s: float) -> None:
        _, robot, direction, *rest = packet.topic.split("/")
        sender, random = STATION if direction == DOWN else robot, self._random
        names = self._in_flight if direction == PEER else [{DOWN: robot, TO: rest[0]}.get(direction, STATION)]
        for name in names:
            if (queue := self._in_flight.get(name)) is None:
                continue
            if (
                direction == PEER
                and (wanted := self._subscriptions[name]) is not None
                and robot not in wanted
            ):
                continue
            link_quality = self._between(sender, name) if self._faults else self.link_quality
            for _ in range(1 + (random.random() < link_quality.repeat)):
                if random.random() >= link_quality.loss:
                    arrival_s = now_s + link_quality.delay_s * random.expovariate(1.0)
                    heapq.heappush(queue, (arrival_s, next(self._numbers), packet))

    def _between(self, sender: str, receiver: str) -> LinkQuality:
        usual = self.link_quality
        passes, delay_s, repeat = 1.0 - usual.loss, usual.delay_s, usual.repeat
        for fault in self._faults:
            ends = {"out": (sender,), "in": (receiver,), None: (sender, receiver)}[fault.direction]
            if fault.who not in (None, BROKER, *ends):
                continue
            if fault.kind == "delay":
                delay_s += fault.delay_s or 0.0
            elif fault.kind == "duplicates":
                repeat = max(repeat, fault.share or 0.0)
            else:
                passes *= 1.0 - (fault.share or 1.0)
        return LinkQuality(1.0 - passes, delay_s, repeat)

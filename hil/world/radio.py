"""The radio and broker of a simulation: it can lose, delay, reorder and repeat messages."""

import heapq
from collections import Counter
from dataclasses import dataclass
from itertools import count
from random import Random

from edge.link.topics import DOWN, PEER, TO, Packet
from edge.mission.schema import STATION


@dataclass(frozen=True)
class Weather:
    loss: float = 0.0  # chance that a message never arrives
    delay_s: float = 0.02  # mean; each message's is drawn from an exponential distribution
    repeat: float = 0.0  # chance that a message is sent twice


class Radio:
    def __init__(self, weather: Weather, random: Random) -> None:
        self.weather = weather
        self._random, self._numbers = random, count()
        self._in_flight: dict[str, list[tuple[float, int, Packet]]] = {}
        self.sent_bytes: Counter[str] = (
            Counter()
        )  # of the robots' topics and payloads, by a topic's last part

    def switch_on(self, name: str) -> None:
        """A broker keeps nothing for one that is off."""
        self._in_flight[name] = []

    def switch_off(self, name: str) -> None:
        self._in_flight.pop(name, None)

    def send(self, packet: Packet, now_s: float) -> None:
        _, robot, direction, *rest = packet.topic.split("/")
        if direction != DOWN:
            self.sent_bytes[rest[-1]] += len(packet.topic) + len(packet.payload)
        names = self._in_flight if direction == PEER else [{DOWN: robot, TO: rest[0]}.get(direction, STATION)]
        for queue in (self._in_flight[name] for name in names if name in self._in_flight):
            for _ in range(1 + (self._random.random() < self.weather.repeat)):
                if self._random.random() >= self.weather.loss:
                    arrival_s = now_s + self.weather.delay_s * self._random.expovariate(1.0)
                    heapq.heappush(queue, (arrival_s, next(self._numbers), packet))

    def receive(self, name: str, now_s: float) -> list[Packet]:
        queue, arrived = self._in_flight[name], []
        while queue and queue[0][0] <= now_s:
            arrived.append(heapq.heappop(queue)[2])
        return arrived

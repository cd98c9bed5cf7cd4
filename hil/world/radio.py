"""The radio and broker of a simulation: it can lose, delay, reorder and repeat messages."""

import heapq
from collections import defaultdict
from dataclasses import dataclass
from itertools import count
from random import Random

from edge.link.topics import UP, Packet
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
        self._in_flight: dict[str, list[tuple[float, int, Packet]]] = defaultdict(list)

    def send(self, packet: Packet, now_s: float) -> None:
        _, robot, direction, _ = packet.topic.split("/")
        queue = self._in_flight[STATION if direction == UP else robot]
        for _ in range(1 + (self._random.random() < self.weather.repeat)):
            if self._random.random() >= self.weather.loss:
                arrival_s = now_s + self.weather.delay_s * self._random.expovariate(1.0)
                heapq.heappush(queue, (arrival_s, next(self._numbers), packet))

    def receive(self, name: str, now_s: float) -> list[Packet]:
        queue, arrived = self._in_flight[name], []
        while queue and queue[0][0] <= now_s:
            arrived.append(heapq.heappop(queue)[2])
        return arrived

"""Distributed algorithms run in one process, over a network that loses, delays and repeats iterates."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from edge.peers.algorithm import DistributedAlgorithm
from edge.util.arrays import Floats

_LONGEST_DELAY = 3  # rounds


class LossyRounds:
    """A simulated network that steps each robot's distributed algorithm in synchronous rounds.

    `neighbours(robot)` is asked in each round, so the graph may change. An algorithm may be added or removed.
    `loss`, `late` and `repeat` are the chances that an iterate is lost, held up for some rounds, and sent
    twice.
    """

    def __init__(
        self,
        algorithms: Mapping[int, DistributedAlgorithm],
        neighbours: Callable[[int], Sequence[int]] | None = None,
        *,
        loss: float = 0.0,
        late: float = 0.0,
        repeat: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.algorithms = dict(algorithms)
        self._neighbours = neighbours or (
            lambda robot: [other for other in self.algorithms if other != robot]
        )
        self._loss, self._late, self._repeat = loss, late, repeat
        self._random, self._round = np.random.default_rng(seed), 0
        self._in_transit: dict[tuple[int, int], list[tuple[int, int, Floats]]] = defaultdict(list)
        self._newest: dict[tuple[int, int], int] = {}

    def run(self, rounds: int) -> None:
        for _ in range(rounds):
            self._round += 1
            for robot, algorithm in self.algorithms.items():
                outgoing = algorithm.run_round(self._receive(robot), self._neighbours(robot))
                for other, iterate in outgoing.items():
                    self._send(robot, other, iterate)

    def _receive(self, robot: int) -> dict[int, Floats]:
        heard = {}
        for sender, sent, iterate in self._in_transit.pop((robot, self._round), []):
            if sent > self._newest.get((robot, sender), 0):
                self._newest[robot, sender], heard[sender] = sent, iterate
        return heard

    def _send(self, sender: int, to: int, iterate: Floats) -> None:
        random = self._random
        for _ in range(1 + (random.random() < self._repeat)):
            if random.random() >= self._loss:
                delay = 1 + (random.random() < self._late) * int(random.integers(1, _LONGEST_DELAY + 1))
                self._in_transit[to, self._round + delay].append((sender, self._round, iterate.copy()))

"""Pacing of distributed algorithms. Each subject's runs follow back to back, on the fleet's shared clock."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from edge.peers.algorithm import DistributedAlgorithm
from edge.protocol.messages import Sample, Subject
from edge.util.arrays import Floats, Point


class RoundMessage(NamedTuple):
    """One round's iterate, to or from another robot."""

    other: int
    subject: Subject
    bout: int
    round: int
    numbers: Floats


class Session(ABC):
    """A series of runs of one distributed algorithm, each in a fixed time slot.

    A run ends when its time is up, with whatever it has reached.
    """

    subject: Subject
    bout_s: float
    round_s: float

    def __init__(self) -> None:
        self._number, self._round, self._sent_s = -1, 0, -math.inf
        self._bout: DistributedAlgorithm | None = None
        self._rounds: dict[int, int] = {}  # the newest heard from each robot in this run
        self._heard: dict[int, Floats] = {}

    def observe(self, position: Point, own: Sequence[Sample]) -> None:
        """Where this robot is, and its new samples."""

    def step(
        self, time_s: float, messages: Iterable[RoundMessage], neighbours: Mapping[int, Point]
    ) -> list[RoundMessage]:
        if (number := math.floor(time_s / self.bout_s)) > self._number:
            if self._bout is not None:
                self._close(self._bout)
            self._number, self._bout, self._rounds, self._heard = number, None, {}, {}
        for message in messages:
            is_ours = (message.subject, message.bout) == (self.subject, self._number)
            if (
                is_ours
                and message.round > self._rounds.get(message.other, -1)
                and np.isfinite(message.numbers).all()
            ):
                self._rounds[message.other], self._heard[message.other] = message.round, message.numbers
        if time_s - self._sent_s < self.round_s:
            return []
        self._bout = self._bout or self._open(time_s / self.bout_s - self._number, neighbours)
        if self._bout is None:
            return []
        self._round, self._sent_s, heard, self._heard = self._round + 1, time_s, self._heard, {}
        iterates = self._bout.run_round(heard, list(neighbours))
        return [
            RoundMessage(to, self.subject, self._number, self._round, message)
            for to, message in iterates.items()
        ]

    @abstractmethod
    def _open(self, share_gone: float, neighbours: Mapping[int, Point]) -> DistributedAlgorithm | None:
        """This robot's part in a run of which a share has gone by, if it has one."""

    @abstractmethod
    def _close(self, algorithm: DistributedAlgorithm) -> None: ...

"""The bouts of a live robot. Each subject has them back to back on the run's clock, as all robots do."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from edge.peers.algorithm import DistributedAlgorithm
from edge.protocol.messages import Sample, Subject
from edge.util.arrays import Floats, Point


class RoundMessage(NamedTuple):
    """A word, to or from another robot."""

    other: int
    subject: Subject
    bout: int
    round: int
    numbers: Floats


class Session(ABC):
    """A bout ends when its time is up, with whatever it has reached."""

    subject: Subject
    bout_s: float
    round_s: float

    def __init__(self) -> None:
        self._number, self._round, self._spoke_s = -1, 0, -math.inf
        self._bout: DistributedAlgorithm | None = None
        self._rounds: dict[int, int] = {}  # the newest heard from each robot in this bout
        self._heard: dict[int, Floats] = {}

    def observe(self, position: Point, own: Sequence[Sample]) -> None:
        """Where this robot is, and its new samples."""

    def step(
        self, time_s: float, words: Iterable[RoundMessage], neighbours: Mapping[int, Point]
    ) -> list[RoundMessage]:
        if (number := math.floor(time_s / self.bout_s)) > self._number:
            if self._bout is not None:
                self._close(self._bout)
            self._number, self._bout, self._rounds, self._heard = number, None, {}, {}
        for word in words:
            is_ours = (word.subject, word.bout) == (self.subject, self._number)
            if is_ours and word.round > self._rounds.get(word.other, -1) and np.isfinite(word.numbers).all():
                self._rounds[word.other], self._heard[word.other] = word.round, word.numbers
        if time_s - self._spoke_s < self.round_s:
            return []
        self._bout = self._bout or self._open(time_s / self.bout_s - self._number, neighbours)
        if self._bout is None:
            return []
        self._round, self._spoke_s, heard, self._heard = self._round + 1, time_s, self._heard, {}
        spoken = self._bout.run_round(heard, list(neighbours))
        return [
            RoundMessage(to, self.subject, self._number, self._round, word) for to, word in spoken.items()
        ]

    @abstractmethod
    def _open(self, share_gone: float, neighbours: Mapping[int, Point]) -> DistributedAlgorithm | None:
        """This robot's part in a bout of which a share has gone by, if it has one."""

    @abstractmethod
    def _close(self, bout: DistributedAlgorithm) -> None: ...

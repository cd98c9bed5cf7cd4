"""The latest samples that a peer has taken or heard, so that its model can be built again."""

from collections.abc import Sequence

import numpy as np

from edge.protocol.messages import Sample

_ROW = np.dtype([("robot", "u2"), ("boot", "u8"), ("seq", "u8"), ("numbers", "f8", 4)])


class Ledger:
    """For one run. Samples are numbered from 0 as they come."""

    def __init__(self, names: Sequence[str], run: int, capacity: int) -> None:
        self.count = 0
        self._names, self._run = list(names), run
        self._rows = np.ones(capacity, _ROW)  # not zeros, whose pages would be claimed only as it fills

    def add(self, sample: Sample) -> None:
        numbers = sample.time_s, sample.x_m, sample.y_m, sample.value
        row = self._names.index(sample.robot), sample.boot, sample.seq, numbers
        self._rows[self.count % len(self._rows)] = row
        self.count += 1

    def since(self, first: int) -> list[Sample]:
        """As many of them as it still has."""
        if first >= self.count:
            return []
        numbers = np.arange(max(first, self.count - len(self._rows)), self.count)
        return [self._sample(*row) for row in self._rows[numbers % len(self._rows)].tolist()]

    def _sample(self, robot: int, boot: int, seq: int, numbers: Sequence[float]) -> Sample:
        t, x, y, value = map(float, numbers)
        name = self._names[robot]
        return Sample(robot=name, boot=boot, seq=seq, run=self._run, time_s=t, x_m=x, y_m=y, value=value)

"""Averaging over a network that loses messages: ratio consensus with running sums (Hadjicostis et al. 2016).

In plain average consensus, a lost message leaves one side of an exchange undone, and the average drifts.
Here each robot hands equal shares of its numbers to its neighbours, and tells each the total that it has
handed over so far. A share whose message is lost arrives with the next one, so nothing leaves the network.
"""

from collections.abc import Sequence

import numpy as np

from edge.peers.algorithm import Words
from edge.util.arrays import Floats


class Consensus:
    """One robot's part in ratio consensus.

    Every robot's `shares` tend to a multiple of the sum of all robots' `numbers`.

    So the ratio of two entries tends to the ratio of their sums. An entry of ones makes that an average.
    """

    def __init__(self, numbers: Floats) -> None:
        self.shares = np.array(numbers, dtype=np.float64)
        self._given: dict[int, Floats] = {}
        self._taken: dict[int, Floats] = {}

    def run_round(self, heard: Words, neighbours: Sequence[int]) -> Words:
        for other, total in heard.items():
            if total.shape == self.shares.shape:
                self.shares += total - self._taken.get(other, 0.0)
                self._taken[other] = total
        # It gives only to those that have just spoken, or all it has would drain to one that has left.
        takers = [other for other in neighbours if other in heard and other in self._taken]
        self.shares /= len(takers) + 1
        for other in neighbours:
            self._given[other] = self._given.get(other, 0.0) + self.shares * (other in takers)
        return {other: self._given[other] for other in neighbours}

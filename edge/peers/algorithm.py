"""What all the distributed schemes have in common.

A *bout* is one distributed computation, in a bounded number of rounds. In each round a robot has one *word*,
a vector of numbers, for each neighbour. A word holds the sender's whole state, never a change, so the
newest makes up for all that were lost, and a late or repeated one is simply ignored.
"""

from collections.abc import Mapping, Sequence
from typing import Protocol

from edge.util.arrays import Floats

Words = Mapping[int, Floats]  # by the other robot's place in the mission


class DistributedAlgorithm(Protocol):
    def run_round(self, heard: Words, neighbours: Sequence[int]) -> Words:
        """One round. `heard` holds the newest word of each robot from which one has come since the last.

        A word that does not fit, as from a robot with another mission, is ignored.
        """

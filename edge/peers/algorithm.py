"""The interface of the distributed algorithms.

A *run* (`bout` on the wire) is one distributed computation, in a bounded number of rounds. In each round a
robot has one *iterate*, a vector of numbers, for each neighbour. An iterate holds the sender's whole state,
never a change, so the newest makes up for all that were lost, and a late or repeated one is ignored.
"""

from collections.abc import Mapping, Sequence
from typing import Protocol

from edge.util.arrays import Floats

Words = Mapping[int, Floats]  # by the other robot's index in the mission


class DistributedAlgorithm(Protocol):
    """One robot's part in one run of a distributed algorithm. It has no clock."""

    def run_round(self, heard: Words, neighbours: Sequence[int]) -> Words:
        """One round. `heard` holds the newest iterate of each robot from which one has come since the last.

        An iterate that does not fit, as from a robot with another mission, is ignored.
        """

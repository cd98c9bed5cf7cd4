"""A robot's priority in right of way, and its form on the wire."""

import math
from typing import NamedTuple

from edge.mission.schema import MAX_ROBOTS

_PER_M = 1e-5  # on the wire, of `lead_m`
_MOST_BEHIND_M = 1e3  # for each robot in a chain, so that a chain's sum stays a fraction there


class Priority(NamedTuple):
    """The priority of a requested path.

    Compared as a tuple, and the higher goes first. One that yields borrows its leader's bid.
    """

    bid_cm: int = 0
    seniority: int = 0  # of the bidder: the earlier in the mission, the higher
    lead_m: float = 0.0  # 0 for the bidder, and below that for those who make way for it

    @classmethod
    def bid(cls, metres: float, robot: int) -> "Priority":
        return cls(round(100.0 * metres), MAX_ROBOTS - 1 - robot)

    @classmethod
    def decode(cls, number: float) -> "Priority":
        whole = math.ceil(number)
        return cls(*divmod(whole, MAX_ROBOTS), (number - whole) / _PER_M)

    def encode(self) -> float:
        """Beacons carry one number, which sorts as the tuple does."""
        return self.bid_cm * MAX_ROBOTS + self.seniority + _PER_M * self.lead_m

    def __bool__(self) -> bool:
        return any(self)

    @property
    def bid_m(self) -> float:
        return self.bid_cm / 100.0

    @property
    def is_own_bid(self) -> bool:
        return self.lead_m == 0.0

    def behind(self, along_m: float) -> "Priority":
        """For a robot that yields to this one, from so far down its requested path."""
        return self._replace(lead_m=self.lead_m - 1.0 - min(along_m, _MOST_BEHIND_M))

    def follows(self, other: "Priority") -> bool:
        """Whether this is further down the same chain of robots that yield."""
        return self[:2] == other[:2] and self.lead_m < other.lead_m


NO_PRIORITY = Priority()

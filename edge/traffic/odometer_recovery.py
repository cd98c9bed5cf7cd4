"""What a crash takes with it of a robot's odometer, made good from the samples on its card."""

import math

from edge.util.arrays import Point


class Trail:
    """The way of one boot from its last report on: through its later samples, to where the next boot woke."""

    def __init__(self, boot: int, reported: Point, reported_s: float) -> None:
        self.boot = boot
        self._tip, self._tip_s, self._sampled_m = reported, reported_s, 0.0
        self._end, self._cleared_m = reported, 0.0

    @property
    def length_m(self) -> float:
        # Farther than it was cleared to drive, it has been carried.
        return self._sampled_m + min(math.dist(self._tip, self._end), self._cleared_m)

    def extend(self, sampled: Point, time_s: float) -> None:
        """A sample that comes out of turn is passed over, which only cuts a corner."""
        if time_s > self._tip_s:
            self._sampled_m += math.dist(self._tip, sampled)
            self._tip, self._tip_s = sampled, time_s

    def close(self, woke: Point, cleared_m: float) -> None:
        self._end, self._cleared_m = woke, cleared_m

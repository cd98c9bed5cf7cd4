"""Whose beacons a member of a large fleet listens to, so that its radio carries its neighbours' and few more.

A robot that was last heard far away cannot be near for a while, as neither drives faster than it may. It is
left unheard until then, and heard again just in time. So of a distant robot one beacon arrives in about the
time that it takes to drive there.

One that dies unheard leaves a hull whose place few know. So each robot has two *witnesses*, which always
listen to it and tell of its last reservation. Whoever finds it silent listens to them.
"""

import math
from collections.abc import Collection, Iterable

from edge.mission.schema import Mission
from edge.peers.neighbour import Neighbour
from edge.protocol.topics import SILENCE_S
from edge.util.arrays import Point

_OVER_SPEED = 1.2
_NOTICE_S = SILENCE_S + 1.0  # for a subscription to bear fruit, or the silence to show
_LINGER_S = 5.0  # so that one at the border is not taken up and dropped at every beacon
_CALLED_S = 10.0


class BeaconSubscriptions:
    """Chooses whose beacons the robot `index` subscribes to. It must know all within `wary_m`."""

    def __init__(self, mission: Mission, index: int, wary_m: float) -> None:
        self._count, self._index, self._wary_m = len(mission.robots), index, wary_m
        self._speed_m_s = _OVER_SPEED * mission.fleet.speed_m_s + mission.safety.drift_m_s
        self._called_s: dict[int, float] = {}
        self.is_late = False  # one that it has only begun to listen to again may be close already

    def witnesses(self, index: int) -> tuple[int, int]:
        """The next in the mission, which joins all in a ring for news; and one unlikely to share its fate."""
        return (index + 1) % self._count, (index + self._count // 2) % self._count

    def is_witness_of(self, other: Neighbour) -> bool:
        return self._index in self.witnesses(other.index)

    def call(self, other: Neighbour, now_s: float) -> None:
        """Something suggests that it is not where it was thought to be."""
        self._called_s[other.index] = now_s

    def turn(
        self,
        others: Iterable[Neighbour],
        position: Point,
        radius_m: float,
        doubted: Collection[int],
        now_s: float,
    ) -> None:
        """Heed all that may soon be within the radius, and those that can tell of the `doubted`."""
        wanted = {*doubted, *(witness for index in doubted for witness in self.witnesses(index))}
        self.is_late = False
        for other in others:
            least_m = math.dist(position, other.reserved[0]) - self._speed_m_s * (now_s - other.heard_s)
            notice_s = _NOTICE_S + _LINGER_S * other.is_heeded
            other.heed(
                least_m < radius_m + 2.0 * self._speed_m_s * notice_s
                or other.index in wanted
                or self.is_witness_of(other)
                or now_s - self._called_s.get(other.index, -math.inf) < _CALLED_S
                or other.is_awaited
                or not (other.beacon and other.beacon.reserved and other.is_linked(now_s)),
                now_s,
            )
            self.is_late |= other.is_awaited and least_m < self._wary_m

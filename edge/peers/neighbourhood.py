"""What one robot knows of the others: the last beacon of each."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from edge.arrays import Point
from edge.fleet.claims import Claim, Fellow
from edge.fleet.pilot import OUT_AFTER_S
from edge.link.messages import MAX_NEIGHBOURS, Beacon
from edge.link.topics import SILENCE_S
from edge.mission.schema import Mission


@dataclass
class Acquaintance:
    index: int
    name: str
    claim: tuple[Point, ...]  # until it is heard, its start; once it falls silent, the last that it held
    beacon: Beacon | None = None
    heard_s: float = -math.inf
    _former_boots: deque[int] = field(default_factory=lambda: deque(maxlen=8))

    def hear(self, beacon: Beacon, now_s: float) -> bool:
        """False for one that is late or repeated."""
        last = self.beacon
        if last is not None and beacon.boot == last.boot and beacon.uptime_s <= last.uptime_s:
            return False
        if beacon.boot in self._former_boots:
            return False
        if last is not None and beacon.boot != last.boot:
            self._former_boots.append(last.boot)
        self.beacon, self.heard_s, self.claim = beacon, now_s, beacon.claim or self.claim
        return True

    def is_linked(self, now_s: float) -> bool:
        return now_s - self.heard_s < SILENCE_S

    def as_fellow(self, now_s: float) -> Fellow:
        if (beacon := self.beacon) is None or not self.is_linked(now_s):
            return Fellow(self.index, self.claim, False, False, (), 0.0)
        return Fellow(self.index, self.claim, beacon.is_able, beacon.is_moving, beacon.wish, beacon.urgency)

    def receipt(self, robot: int, boot: int) -> tuple[int, int] | None:
        """The last offer of a robot that this one has heard, and how many of its readings it has."""
        heard = () if self.beacon is None else self.beacon.heard
        return next((entry[2:] for entry in heard if entry[:2] == (robot, boot)), None)


def acquaintances(mission: Mission) -> dict[str, Acquaintance]:
    return {
        robot.name: Acquaintance(index, robot.name, (robot.start,))
        for index, robot in enumerate(mission.robots)
    }


class Neighbourhood:
    """Only neighbours, the nearest within `fleet.range_m`, share samples and plans.

    Keeping apart must not depend on that range, so claims count from as far as they can matter: `wary_m`.
    """

    def __init__(self, mission: Mission, name: str, wary_m: float) -> None:
        self.others = acquaintances(mission)
        del self.others[name]
        self._range_m, self._wary_m = mission.fleet.range_m or math.inf, wary_m
        self._by_distance: list[tuple[float, Acquaintance]] = []
        self._now_s = 0.0

    def look_from(self, position: Point, now_s: float) -> None:
        furthest_m, self._now_s = max(self._range_m, self._wary_m), now_s
        pairs = ((math.dist(position, other.claim[0]), other) for other in self.others.values())
        self._by_distance = sorted((pair for pair in pairs if pair[0] < furthest_m), key=lambda pair: pair[0])

    def audible(self) -> list[Acquaintance]:
        """Those whose beacons it answers."""
        return [other for other in self._within(math.inf) if other.is_linked(self._now_s)][:MAX_NEIGHBOURS]

    def neighbours(self, run: int) -> list[Acquaintance]:
        in_range = self._within(self._range_m)
        return [
            other
            for other in in_range
            if other.beacon and other.beacon.run == run and other.is_linked(self._now_s)
        ][:MAX_NEIGHBOURS]

    def lost(self, elapsed_s: float) -> frozenset[int]:
        """Those that will measure no more, as far as it can tell after so long under way."""
        return frozenset(
            other.index
            for other in self.others.values()
            if min(self._now_s - other.heard_s, elapsed_s) > OUT_AFTER_S
            or (other.beacon and other.beacon.is_spent)
        )

    def close_by(self) -> list[Acquaintance]:
        """Those that it could come to touch, whether they are still heard or not."""
        return list(self._within(self._wary_m))

    def claims(self, is_for_planning: bool) -> list[Claim]:
        """Its own place among the owners is 0, and all the others are 1."""
        return [
            Claim(
                1, other.claim, bool(other.beacon and other.beacon.is_moving and other.is_linked(self._now_s))
            )
            for other in self._within(math.inf if is_for_planning else self._wary_m)
        ]

    def fellows(self) -> list[Fellow]:
        return [other.as_fellow(self._now_s) for other in self.others.values()]

    def _within(self, distance_m: float) -> Iterator[Acquaintance]:
        return (other for apart_m, other in self._by_distance if apart_m < distance_m)

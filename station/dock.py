"""Robots that have stopped short of home because each is in another's way take turns to get there."""

import math
from collections import Counter
from itertools import pairwise

import numpy as np

from edge.arrays import Point
from edge.fleet.pilot import Pilot
from edge.geo.region import places_round
from edge.geo.roadmap import Roadmap, clear_moves, distances_to

_TURNS = 2  # for each robot, so that an untangling which cannot succeed ends


class Dock:
    def __init__(self, roadmap: Roadmap, gap_m: float, pilots: list[Pilot]) -> None:
        self._roadmap, self._gap_m, self._pilots = roadmap, gap_m, pilots
        self._turns: Counter[str] = Counter()

    def reset(self) -> None:
        self._turns.clear()

    def untangle(self) -> bool:
        """Once all stand still: send one home, and the others aside. False if none has a turn left."""
        stranded = [pilot for pilot in self._pilots if pilot.short_m]
        settled = [pilot.escort.position for pilot in self._pilots if not pilot.short_m]
        for pilot in sorted(stranded, key=lambda pilot: self._turns[pilot.name]):
            is_taken = any(math.dist(pilot.home, place) < self._gap_m for place in settled)
            if is_taken or self._turns[pilot.name] >= _TURNS:
                continue
            self._turns[pilot.name] += 1
            if way := self._roadmap.path(pilot.escort.anchor, pilot.home):
                pilot.head_for(pilot.home)
                for other in stranded:
                    if other is not pilot and (spot := self._lay_by(other, way)):
                        other.head_for(spot)
                return True
        return False

    def _lay_by(self, pilot: Pilot, way: list[Point]) -> Point | None:
        """The nearest place that is well clear of the way, and that it can drive straight to."""
        here = np.array([pilot.escort.anchor])
        spots = places_round(pilot.escort.anchor, 3.0 * self._gap_m, 19)
        legs = np.array([(*start, *end) for start, end in pairwise(way)])
        others = np.array([other.escort.position * 2 for other in self._pilots if other is not pilot])
        free = (
            (distances_to(legs, spots) >= self._gap_m + self._roadmap.margin_m)
            & self._roadmap.are_clear(here, spots)
            & clear_moves(others, self._gap_m, here, spots)
        )
        return next(((x, y) for x, y in spots[free].tolist()), None)

"""A robot that parked ones have penned in, with room only to dither. Its planner cannot ask them to move."""

import math

import numpy as np

from edge.core.geometry import MoveConstraints
from edge.geo.region import compass
from edge.geo.roadmap import Roadmap, distances_to
from edge.mission.schema import Mission
from edge.util.arrays import Point

_MOVES = 4  # in a row that get nowhere
_OUT_GAPS = 3.5  # far enough for the others to find it worth their while to give way


class OscillationRecovery:
    def __init__(self, mission: Mission, roadmap: Roadmap) -> None:
        self._roadmap, self._gap_m = roadmap, mission.fleet.gap_m
        # These mean to stay in one place.
        self._may_linger = mission.planner_kind == "coverage" or bool(mission.planner.targets)
        self._middle, self._moves = (math.inf, math.inf), 0

    def note(self, path: list[Point]) -> None:
        """Of a planned move."""
        if all(math.dist(self._middle, point) < 0.5 * self._gap_m for point in path):
            self._moves += 1
        else:
            self._middle, self._moves = path[-1], 0

    def way_out(self, route_end: Point, standing: MoveConstraints, owner: int) -> Point | None:
        """Open water to head for, if it is penned."""
        if self._moves < _MOVES or self._may_linger:
            return None
        self._moves, parked = 0, standing.segments_held[standing.owners != owner]
        if distances_to(parked, np.array([route_end]))[0] > self._gap_m + standing.margin_m:
            return None
        spots = route_end + _OUT_GAPS * self._gap_m * compass(16)
        spots = spots[self._roadmap.are_free(spots)]
        if not len(spots):
            return None
        x, y = spots[distances_to(parked, spots).argmax()].tolist()
        return x, y

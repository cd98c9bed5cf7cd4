"""Steering error: how far a vehicle truly is from the legs that it was given, less its receiver's error."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from itertools import pairwise

import shapely

from edge.util.arrays import Point
from hil.plant.rig import Rig


class Tracking:
    def __init__(self) -> None:
        self._squares_m2, self._count = 0.0, 0
        self._legs: dict[str, deque[tuple[Point, Point]]] = defaultdict(lambda: deque(maxlen=2))

    @property
    def rms_m(self) -> float:
        return math.sqrt(self._squares_m2 / max(self._count, 1))

    def look(self, name: str, rig: Rig, route: Sequence[Point]) -> None:
        """`route` begins with the leg that it drives. The one before counts too, as turns begin early."""
        lately = self._legs[name]
        if not (legs := list(pairwise(route))[:2]):
            lately.clear()
            return
        if legs[0] not in lately:
            lately.append(legs[0])
        (east_m, north_m), vehicle = rig.receiver_error_m, rig.vehicle
        seen = shapely.Point(vehicle.x_m + east_m, vehicle.y_m + north_m)
        self._squares_m2 += shapely.MultiLineString([*lately, *legs]).distance(seen) ** 2
        self._count += 1

"""Telling that a fleet has come to rest, as one does when a fault never clears."""

import math
from collections.abc import Sequence

from hil.world.vehicle import Vehicle

_LEAST_STRIDE_M = 3.0


class Standstill:
    def __init__(self, vehicles: Sequence[Vehicle], margin_m: float) -> None:
        # One that keeps its place, or circles it, stays within a margin of it.
        self._stride_m = max(2.0 * margin_m, _LEAST_STRIDE_M)
        self._vehicles = vehicles
        self._marks = [_mark(vehicle) for vehicle in vehicles]
        self._stirred_s: float | None = None

    def lasted_s(self, now_s: float, is_excused: bool) -> float:
        """How long nobody has got anywhere under power, with no excuse. Drifting is not getting anywhere."""
        for index, vehicle in enumerate(self._vehicles):
            (place, driven_m), (old_place, old_m) = _mark(vehicle), self._marks[index]
            if min(math.dist(place, old_place), driven_m - old_m) >= self._stride_m:
                self._marks[index], self._stirred_s = (place, driven_m), now_s
        if is_excused or self._stirred_s is None:
            self._stirred_s = now_s
        return now_s - self._stirred_s


def _mark(vehicle: Vehicle) -> tuple[tuple[float, float], float]:
    return (vehicle.x_m, vehicle.y_m), vehicle.distance_m

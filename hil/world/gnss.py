"""Where a satellite receiver believes that it is."""

import math
from collections.abc import Sequence
from random import Random

from edge.arrays import Point
from hil.faults.script import Fault, vector_sum
from hil.world.vehicle import Vehicle

POSITION_SD_M = 0.2  # on each axis, as with differential corrections
_WANDER_S = 30.0  # the error is correlated over about this long


class Gnss:
    def __init__(self, vehicle: Vehicle, random: Random, error_m: float = 0.0) -> None:
        self.has_sky, self.is_stale = True, False  # a stale receiver repeats its last epoch
        self.offset_m: Point = (0.0, 0.0)
        self._vehicle, self._random, self._sd_m = vehicle, random, max(error_m, POSITION_SD_M)
        self._error_m = [random.gauss(0.0, self._sd_m) for _ in range(2)]

    def suffer(self, faults: Sequence[Fault]) -> None:
        kinds = {fault.kind for fault in faults}
        self.has_sky, self.is_stale = "gps-outage" not in kinds, "gps-stale" in kinds
        self.offset_m = vector_sum(fault.offset_m for fault in faults if fault.kind == "gps-jump")

    def locate(self, since_last_s: float) -> Point:
        kept, vehicle = math.exp(-since_last_s / _WANDER_S), self._vehicle
        fresh_m = self._sd_m * math.sqrt(1 - kept**2)
        east_m, north_m = self._error_m = [self._random.gauss(kept * old, fresh_m) for old in self._error_m]
        return vehicle.x_m + east_m + self.offset_m[0], vehicle.y_m + north_m + self.offset_m[1]

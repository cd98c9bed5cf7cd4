"""Where a satellite receiver believes that it is, and what the compass beside it reads."""

import math
from collections.abc import Callable, Sequence
from random import Random

from edge.util.arrays import Point
from hil.faults.script import Fault, vector_sum
from hil.world.conditions import CALM
from hil.world.sky import Sky, wander_point
from hil.world.vehicle import Vehicle

POSITION_SD_M = CALM.receiver.error_m
_NEAR_SHORE_M = 15.0
_STEP_EVERY_S, _STEP_LASTS_S = 60.0, 15.0  # on average


class Gnss:
    """A simulated GNSS receiver and compass.

    `shore_m` tells how far a point is from the shore, whose trees and walls reflect the signals.
    """

    def __init__(
        self, vehicle: Vehicle, random: Random, sky: Sky, shore_m: Callable[[float, float], float]
    ) -> None:
        self.has_sky, self.is_stale = True, False  # a stale receiver repeats its last epoch
        self.offset_m: Point = (0.0, 0.0)
        self.error_m: Point = (0.0, 0.0)  # all of it, at the last fix
        self._vehicle, self._random, self._sky, self._shore_m = vehicle, random, sky, shore_m
        self._receiver = receiver = sky.conditions.receiver
        self._own_m = random.gauss(0.0, sky.own_error_m), random.gauss(0.0, sky.own_error_m)
        self._step_m: Point = (0.0, 0.0)
        self._compass_deg = random.uniform(-1.0, 1.0) * receiver.compass_deg if receiver.compass_deg else 0.0

    @property
    def heading_deg(self) -> float:
        """Clockwise from north, with the compass's fixed error."""
        return 90.0 - math.degrees(self._vehicle.yaw_rad) + self._compass_deg

    def suffer(self, faults: Sequence[Fault]) -> None:
        kinds = {fault.kind for fault in faults}
        self.has_sky, self.is_stale = "gps-outage" not in kinds, "gps-stale" in kinds
        self.offset_m = vector_sum(fault.offset_m for fault in faults if fault.kind == "gps-jump")

    def locate(self, since_last_s: float) -> Point:
        sd_m, wander_s = self._sky.own_error_m, self._receiver.wander_s
        self._own_m = wander_point(self._own_m, sd_m, wander_s, since_last_s, self._random)
        if self._receiver.step_m:
            self._reflect(since_last_s)
        own, common, step, offset = self._own_m, self._sky.error_m, self._step_m, self.offset_m
        east_m, north_m = own[0] + common[0] + step[0] + offset[0], own[1] + common[1] + step[1] + offset[1]
        self.error_m = east_m, north_m
        return self._vehicle.x_m + east_m, self._vehicle.y_m + north_m

    def velocity_m_s(self, is_aided: bool = False) -> Point:
        """Inertial aiding, as in an autopilot, takes out as much noise as a good receiver has."""
        sd_m_s = max(self._receiver.velocity_m_s - is_aided * CALM.receiver.velocity_m_s, 0.0)
        east, north = self._vehicle.velocity_m_s
        return self._random.gauss(east, sd_m_s), self._random.gauss(north, sd_m_s)

    def _reflect(self, step_s: float) -> None:
        random, place = self._random, (self._vehicle.x_m, self._vehicle.y_m)
        if self._step_m != (0.0, 0.0):
            self._step_m = (0.0, 0.0) if random.random() < step_s / _STEP_LASTS_S else self._step_m
        elif random.random() < step_s / _STEP_EVERY_S and self._shore_m(*place) < _NEAR_SHORE_M:
            sd_m = self._receiver.step_m / math.sqrt(2.0)
            self._step_m = random.gauss(0.0, sd_m), random.gauss(0.0, sd_m)

"""What all of a fleet's vehicles share at one moment: the wind, and the satellites' common error."""

import math
from random import Random

from edge.util.arrays import Point
from hil.world.conditions import Conditions

_GUST_S, _VEER_S = 8.0, 20.0  # correlation times
_HULL_S = 2.0  # in which a hull takes up the wind's drift
_PEAK_SDS = 2.0  # at which a gust or a veer is at its fullest


def wander(value: float, sd: float, correlation_s: float, step_s: float, random: Random) -> float:
    """One step of a first-order Gauss-Markov process."""
    kept = math.exp(-step_s / correlation_s)
    return random.gauss(kept * value, sd * math.sqrt(1 - kept**2))


def wander_point(point: Point, sd: float, correlation_s: float, step_s: float, random: Random) -> Point:
    """`wander` along each axis."""
    x, y = point
    return wander(x, sd, correlation_s, step_s, random), wander(y, sd, correlation_s, step_s, random)


class Sky:
    """The wind and the GNSS error that the whole fleet shares.

    `stated_error_m` is the mission's figure for the receivers. The worse of it and the day's holds.
    """

    def __init__(self, conditions: Conditions, random: Random, stated_error_m: float = 0.0) -> None:
        self.conditions, self._random = conditions, random
        drift, receiver = conditions.drift, conditions.receiver
        error_m = max(stated_error_m, receiver.error_m)
        self.own_error_m = error_m * math.sqrt(1.0 - receiver.common)  # each receiver's, as a deviation
        self._common_m = error_m * math.sqrt(receiver.common)
        self.error_m: Point = random.gauss(0.0, self._common_m), random.gauss(0.0, self._common_m)
        towards_deg = random.uniform(0.0, 360.0) if drift.towards_deg is None else drift.towards_deg
        self._towards_rad = math.radians(90.0 - towards_deg)
        self.mean_drift_m_s = _vector(drift.mean_m_s, self._towards_rad)
        self._gust, self._veer = random.gauss(0.0, 1.0), random.gauss(0.0, 1.0)
        self.drift_m_s = self._blowing()

    def advance(self, step_s: float) -> None:
        random, drift = self._random, self.conditions.drift
        if self._common_m:
            wander_s = self.conditions.receiver.wander_s
            self.error_m = wander_point(self.error_m, self._common_m, wander_s, step_s, random)
        if drift.mean_m_s or drift.gust_m_s:
            self._gust = wander(self._gust, 1.0, _GUST_S, step_s, random)
            self._veer = wander(self._veer, 1.0, _VEER_S, step_s, random)
            share = -math.expm1(-step_s / _HULL_S)
            (east, north), (to_east, to_north) = self.drift_m_s, self._blowing()
            self.drift_m_s = east + share * (to_east - east), north + share * (to_north - north)

    def _blowing(self) -> Point:
        drift = self.conditions.drift
        gust, veer = _share_of_peak(self._gust), _share_of_peak(self._veer)
        speed_m_s = max(drift.mean_m_s + gust * max(drift.gust_m_s - drift.mean_m_s, 0.0), 0.0)
        return _vector(speed_m_s, self._towards_rad + veer * math.radians(drift.veer_deg))


def _share_of_peak(sds: float) -> float:
    return sds / _PEAK_SDS if abs(sds) < _PEAK_SDS else math.copysign(1.0, sds)


def _vector(length: float, angle_rad: float) -> Point:
    return length * math.cos(angle_rad), length * math.sin(angle_rad)

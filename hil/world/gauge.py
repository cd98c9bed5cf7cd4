"""A gauge at the jetty, which logs the emulated water's tide."""

import math
from collections.abc import Callable
from random import Random

from edge.mission.schema import Mission
from edge.protocol.messages import Gauge

_EVERY_S = 60.0
_NOISE = 0.3  # of a probe's, as a logger stands still and averages


class TideGauge:
    """Stands in for the file of a mission's `[gauge]`. At mean water it reads `gauge.level`, or else 0."""

    def __init__(self, mission: Mission, tide_at: Callable[[float], float], random: Random) -> None:
        self._level = (mission.gauge and mission.gauge.level) or 0.0
        self._tide_at, self._random, self._noise = tide_at, random, _NOISE * mission.sensor.noise
        self._readings: list[float] = []
        self._ahead_s = math.inf  # of the world's clock, that the run's was when the log was last given

    def log(self, now_s: float, run_clock_s: float) -> Gauge | None:
        """All its readings on the run's clock, if there are new ones or that clock has been set."""
        due = range(len(self._readings), int(now_s // _EVERY_S) + 1)
        if not due and abs(run_clock_s - now_s - self._ahead_s) < 1.0:
            return None
        self._ahead_s = run_clock_s - now_s
        for count in due:
            tide = self._tide_at(count * _EVERY_S)
            self._readings.append(self._random.gauss(self._level + tide, self._noise))
        times_s = tuple(count * _EVERY_S + self._ahead_s for count in range(len(self._readings)))
        return Gauge(times_s, tuple(self._readings), self._level)

"""A probe that follows the water with a first-order lag."""

import math


class Probe:
    def __init__(self, lag_s: float) -> None:
        self._lag_s, self._last_s = lag_s, -math.inf
        self._true = self._shown = 0.0

    def read(self, true: float, time_s: float) -> float:
        """Exact if the true value has changed evenly since the last reading."""
        if not self._lag_s or self._last_s == -math.inf:
            self._shown = true
        elif (lags := (time_s - self._last_s) / self._lag_s) > 0.0:
            behind = (true - self._true) / lags
            self._shown = true - behind + (self._shown - self._true + behind) * math.exp(-lags)
        self._true, self._last_s = true, time_s
        return self._shown

"""How much further a battery will take its robot, from how its voltage has fallen with distance."""

import math
from collections import deque
from statistics import linear_regression

_STRIDE_M = 10.0
_STRIDES = 200  # a battery's voltage falls faster near the end, so only the latest count
_FEWEST_STRIDES = 8
_LEAST_FALL_V = 0.2  # a motor controller reports in steps of 0.1 V
_TRUSTED = 0.8  # of the range


class Battery:
    """`empty_v` is the voltage, under way, at which the robot must be home. With None it never runs out."""

    def __init__(self, empty_v: float | None) -> None:
        self._empty_v = empty_v
        self._marks: deque[tuple[float, float]] = deque(maxlen=_STRIDES)  # metres driven, and volts
        self._empty_at_m, self._is_flat = math.inf, False

    def note(self, driven_m: float, volts: float, is_driving: bool) -> None:
        """A battery at rest reads higher, so then it can only show that it is flat."""
        if self._empty_v is None:
            return
        if not is_driving:
            self._is_flat = volts <= self._empty_v
        if not is_driving or (self._marks and driven_m - self._marks[-1][0] < _STRIDE_M):
            return
        self._marks.append((driven_m, volts))
        if len(self._marks) < _FEWEST_STRIDES:
            return
        slope_v_m, at_0_v = linear_regression(*zip(*self._marks, strict=True))
        if -slope_v_m * (driven_m - self._marks[0][0]) >= _LEAST_FALL_V:
            self._empty_at_m = (self._empty_v - at_0_v) / slope_v_m
        elif at_0_v + slope_v_m * driven_m <= self._empty_v:
            self._empty_at_m = driven_m

    def range_m(self, driven_m: float) -> float:
        return 0.0 if self._is_flat else _TRUSTED * (self._empty_at_m - driven_m)

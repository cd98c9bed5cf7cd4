"""The mean of a field: known, an unknown constant, or an unknown plane."""

import math
from typing import Literal, NamedTuple

import numpy as np

from edge.core import trend as steps
from edge.models.base import Prediction
from edge.util.arrays import LARGEST, Floats

Mean = float | Literal["linear"] | None

# Samples along one line say nothing of the slope across it, so a flat prior on it would not do.
SLOPE_SD = 10.0  # field standard deviations over `length_m`


class Estimate(NamedTuple):
    """The generalised least-squares estimate of a trend."""

    root: Floats
    residual: float  # the whitened sum of squares about the trend
    log_det: float  # what integrating the trend out adds to log det C


class Trend:
    """A model's mean function, and its estimation.

    Values and positions are taken from the first sample's, which keeps the digits of a small signal.
    """

    def __init__(self, mean: Mean, length_m: float | None = None) -> None:
        """A model that can estimate a plane gives the length over which it expects a slope to show."""
        is_known = mean is not None and (mean != "linear" or length_m is None)
        if is_known and (isinstance(mean, str) or not abs(mean or 0.0) < LARGEST):
            raise ValueError(f"mean must be a finite number, or None to estimate it, not {mean!r}")
        self.columns = 1 if is_known else 2 if mean is None else 4
        self.centre = float(mean or 0.0) if is_known else 0.0
        self._origin: tuple[float, float] | None = None
        self._length_m = length_m or 1.0

    def columns_of(self, x: float, y: float, value: float) -> tuple[float, ...]:
        """A sample's [y, F]."""
        if self._origin is None:
            self._origin = x, y
            self.centre = self.centre if self.columns == 1 else value
        if self.columns <= 2:
            return (value - self.centre,) if self.columns == 1 else (value - self.centre, 1.0)
        east, north = (x - self._origin[0]) / self._length_m, (y - self._origin[1]) / self._length_m
        return value - self.centre, 1.0, east, north

    def estimate(self, gram: Floats, variance: float = 1.0) -> Estimate:
        """`variance` is the field's, which scales the prior on the slopes."""
        precision, root = np.zeros(4), np.zeros_like(gram)
        precision[2:] = 1.0 / (SLOPE_SD**2 * variance)
        return Estimate(root, *steps.eliminate(gram, precision, root))

    def conclude(self, estimate: Estimate, points: Floats, kriged: Floats) -> Prediction:
        frame = np.array([*(self._origin or (0.0, 0.0)), self.centre, self._length_m])
        steps.conclude(estimate.root, frame, points, kriged)
        return kriged[1], kriged[0]

    def at(self, estimate: Estimate, x: float = 0.0, y: float = 0.0) -> float:
        """The trend alone."""
        return float(self.conclude(estimate, np.array([[x, y, 0.0]]), np.zeros((1 + self.columns, 1)))[0][0])

    def log_evidence(self, estimate: Estimate, log_det: float, count: int) -> float:
        """The log likelihood of `count` samples with the trend integrated out, from their log det C."""
        freedom = max(count - min(self.columns - 1, 1), 0)
        return -0.5 * (estimate.residual + estimate.log_det + log_det + freedom * math.log(2.0 * math.pi))

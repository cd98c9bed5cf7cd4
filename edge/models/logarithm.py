"""Modelling a concentration by its logarithm, though readings near zero may be zero or negative."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edge.models.base import Prediction
from edge.models.mixture import mixture
from edge.util.arrays import Floats

HEADROOM = 2.0  # times the highest reading
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(32)


class Logarithm(NamedTuple):
    """A log transform that accepts zero and negative readings.

    z = asinh(value / 2 floor). That is ln(value / floor) well above the floor, and linear through zero.

    `lowest` and `highest` are the extremes of the readings and 0.
    """

    floor: float
    lowest: float = 0.0
    highest: float = 0.0

    def having_seen(self, value: float) -> "Logarithm":
        return Logarithm(self.floor, min(self.lowest, value), max(self.highest, value))

    def of(self, values: ArrayLike) -> Floats:
        return np.asarray(np.arcsinh(np.divide(values, 2.0 * self.floor)))

    def noise_of(self, value: float, noise: float) -> float:
        return noise / math.hypot(value, 2.0 * self.floor)

    def undo(self, mean: Floats, variance: Floats) -> Prediction:
        """The mean and variance of the value for a Gaussian z, by Gauss-Hermite quadrature.

        The value is held between the lowest reading and twice the highest. Away from the samples a trend
        or an uncertainty in z would otherwise grow exponentially, to sizes that no reading hints at.
        """
        least, most = self.of([self.lowest, HEADROOM * max(self.highest, self.floor)])
        sd, none = np.sqrt(variance), np.zeros_like(mean)
        values = (2.0 * self.floor * np.sinh(np.clip(mean + node * sd, least, most)) for node in _NODES)
        return mixture((weight, (value, none)) for weight, value in zip(_WEIGHTS, values, strict=True))

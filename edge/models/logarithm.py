"""Modelling a concentration by its logarithm, though readings near zero may be zero or negative."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edge.arrays import Floats
from edge.models.base import Prediction

_LARGEST_EXPONENT = 150.0


class Logarithm(NamedTuple):
    """z = asinh(value / 2 floor). That is ln(value / floor) well above the floor, and linear through zero."""

    floor: float

    def of(self, values: ArrayLike) -> Floats:
        return np.asarray(np.arcsinh(np.divide(values, 2.0 * self.floor)))

    def noise_of(self, value: float, noise: float) -> float:
        return noise / math.hypot(value, 2.0 * self.floor)

    def undo(self, mean: Floats, variance: Floats) -> Prediction:
        """The exact mean and variance of the value, for a Gaussian z."""
        mean = np.clip(mean, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        variance = np.minimum(variance, 0.5 * _LARGEST_EXPONENT)
        growth = np.exp(variance)
        return (
            2.0 * self.floor * np.sinh(mean) * np.sqrt(growth),
            2.0 * self.floor**2 * np.expm1(variance) * (growth * np.cosh(2.0 * mean) + 1.0),
        )

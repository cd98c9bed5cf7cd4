"""Weighing several hypotheses, and joining their predictions."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from edge.arrays import Floats
from edge.core.mixture import blend
from edge.models.base import Prediction

_NEGLIGIBLE = 1e-12


def normalised(log_weights: ArrayLike) -> Floats:
    weights = np.exp(np.subtract(log_weights, np.max(log_weights)))
    return np.asarray(weights / weights.sum())


def those_that_count(weights: Iterable[float]) -> list[int]:
    """The indices of the hypotheses that are worth a prediction."""
    return [index for index, weight in enumerate(weights) if weight > _NEGLIGIBLE]


def mixture(parts: Iterable[tuple[float, Prediction]]) -> Prediction:
    """The mean and variance of weighted predictions, whose disagreement adds to the variance."""
    rest = iter(parts)
    total, first = next(rest)
    mixed = np.array(first, dtype=np.float64, order="C")
    for weight, part in rest:
        total += weight
        mean, variance = (np.ravel(moment) for moment in part)
        if not len(mean) == len(variance) == mixed[0].size:  # compiled steps check no index
            raise ValueError("the parts of a mixture must be predictions at the same points")
        blend(weight / total, mean, variance, *mixed.reshape(2, len(mean)))
    return mixed[0], mixed[1]

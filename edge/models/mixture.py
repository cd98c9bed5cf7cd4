"""Weighing several hypotheses, and joining their predictions."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from edge.core.mixture import blend
from edge.models.base import Prediction
from edge.util.arrays import Floats

_NEGLIGIBLE = 1e-12


def normalised(log_weights: ArrayLike) -> Floats:
    weights = np.exp(np.subtract(log_weights, np.max(log_weights)))
    return np.asarray(weights / weights.sum())


def those_that_count(weights: Iterable[float]) -> list[int]:
    """The indices of the hypotheses that are worth a prediction."""
    return [index for index, weight in enumerate(weights) if weight > _NEGLIGIBLE]


def mixture(parts: Iterable[tuple[float, Prediction]]) -> Prediction:
    """The mean and variance of weighted predictions, whose disagreement adds to the variance."""
    total, mixed = 0.0, np.empty((2, 0))
    for weight, (mean, variance) in parts:
        mixed = mixed if total else np.zeros((2, *mean.shape))
        if not mean.shape == variance.shape == mixed.shape[1:]:  # compiled steps check no index
            raise ValueError("the parts of a mixture must be predictions at the same points")
        total += weight
        # Even for a lone part, so that any prediction before a survey compiles the step.
        blend(weight / total, mean.ravel(), variance.ravel(), *mixed.reshape(2, mean.size))
    return mixed[0], mixed[1]

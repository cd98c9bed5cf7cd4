"""Target weights for a survey's goal: the expected loss at each point, if nothing more is measured."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr

from edge.models.base import Prediction
from edge.util.arrays import Floats

_CURVE_BITS = 10
_FREEDOM = 5.0  # of Student's t: real fields surprise more often than Gaussian ones
_EARLY_DOUBT = 0.5  # of the sd, added while the model is young


class Goal(NamedTuple):
    """A survey's goal, and the loss that it puts on a prediction."""

    kind: str  # "map", "contour" or "peak"
    level: float = 0.0

    @property
    def power(self) -> float:
        """A loss falls as this power of the variance."""
        return 1.0 if self.kind == "map" else 0.5

    @property
    def focus(self) -> float:
        """A power on the losses, without which the planner's smooth kernel spreads the tracks too far."""
        return 2.0 if self.kind == "contour" else 1.0

    def losses(self, prediction: Prediction, spent: float) -> Floats:
        """In proportion to the squared error, the chance of the wrong side, or the expected improvement."""
        mean, variance = prediction
        sd = (1.0 + _EARLY_DOUBT * (1.0 - spent)) * np.sqrt(variance) + 1e-150
        if self.kind == "contour":
            losses = stdtr(_FREEDOM, -np.abs(mean - self.level) / sd)
        elif self.kind == "peak":
            z = np.maximum((mean - mean.max()) / sd, -30.0)
            losses = sd * (z * ndtr(z) + np.exp(-0.5 * z * z) / math.sqrt(math.tau))
        else:
            losses = variance
        return np.asarray(losses / losses.max() + 1e-9 if losses.any() else np.ones(len(mean)))


def gathered(points: Floats, losses: Floats, most: int) -> tuple[Floats, Floats]:
    """At most so many places (m, 2) and weights that stand for the losses, finest where those are great.

    The points are in the order of a space-filling curve, so a run of them is a compact patch.
    """
    if len(points) <= most:
        return points, losses
    effort = np.sqrt(losses / losses.mean()) + 0.15
    patch = np.minimum((np.cumsum(effort) / effort.sum() * most).astype(np.int64), most - 1)
    weights, x, y = (np.bincount(patch, losses * part) for part in (1.0, *points.T))
    kept = weights > 1e-5 * weights.max()
    return np.column_stack([x[kept], y[kept]]) / weights[kept, None], weights[kept]


def in_hilbert_order(points: Floats) -> Floats:
    """The points (m, 2) in the order of Hilbert's curve."""
    low, side = points.min(axis=0), np.ptp(points, axis=0).max() or 1.0
    x, y = ((points - low) / side * ((1 << _CURVE_BITS) - 1)).astype(np.int64).T
    keys = np.zeros(len(points), dtype=np.int64)
    for bit in reversed(range(_CURVE_BITS)):
        right, up = (x >> bit) & 1, (y >> bit) & 1
        keys = 4 * keys + ((3 * right) ^ up)
        flip = np.where((up == 0) & (right == 1), (1 << _CURVE_BITS) - 1, 0)
        x, y = np.where(up == 0, (y ^ flip, x ^ flip), (x, y))
    return points[np.argsort(keys, kind="stable")]

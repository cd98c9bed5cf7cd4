"""The exact Gaussian process on a sliding window of samples."""

import math
import operator
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from edge.arrays import Floats, claim
from edge.core import window as steps
from edge.kernels import Kernel
from edge.models.base import Belief

Ranges = Mapping[str, tuple[float, float]]

# The noise variance is at least this share of the kernel's, or repeated positions make K singular.
NOISE_FLOOR = 1e-10
_LARGEST = 1e150  # squares of anything larger overflow
_BATCH = 256  # points predicted per BLAS call
# Where each hyperparameter lies in (variance, length_x, length_y, timescale, noise).
_SLOTS = {"variance": [0], "length": [1, 2], "timescale": [3], "noise": [4]}


class WindowGP:
    """An exact GP on the latest `capacity` samples, in memory that is all claimed here.

    `noise` is the standard deviation of one reading. `mean` is the field's known mean; with None it
    is estimated from the window, and the predicted variance includes that estimate's error.
    One thread at a time may use a model.
    """

    def __init__(self, kernel: Kernel, noise: float, capacity: int, mean: float | None = 0.0) -> None:
        if operator.index(capacity) < 1:
            raise ValueError(f"capacity must be 1 or more, not {capacity!r}")
        if mean is not None and not math.isfinite(mean):
            raise ValueError(f"mean must be finite, or None to estimate it, not {mean!r}")
        self._window = steps.Window(
            claim(4, capacity), claim(capacity, capacity), claim(2, capacity), claim(_BATCH, capacity)
        )
        self._count = 0
        self._estimate_mean = mean is None
        self._centre = 0.0 if mean is None else float(mean)
        self._set(kernel, noise)

    def __len__(self) -> int:
        return self._count

    @property
    def kernel(self) -> Kernel:
        return self._kernel

    @property
    def noise(self) -> float:
        return self._noise

    @property
    def capacity(self) -> int:
        return len(self._window.factor)

    @property
    def mean(self) -> float:
        """The known mean, or its present estimate."""
        if self._estimate_mean and self._count:
            return self._centre + steps.mean_offset(self._window.whitened, self._count)
        return self._centre

    @property
    def values(self) -> Floats:
        """A copy of the window's values, oldest first."""
        return self._window.samples[3, : self._count] + self._centre

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._window)

    def add(self, x: float, y: float, t: float, value: float) -> None:
        """Take in a sample in O(n²). Past capacity, the oldest one leaves."""
        x, y, t, value = float(x), float(y), float(t), float(value)
        if not abs(x) + abs(y) + abs(t) + abs(value) < _LARGEST:
            raise ValueError(f"a sample must be finite, not x={x}, y={y}, t={t}, value={value}")
        if self._estimate_mean and not self._count:
            self._centre = value  # keeps the digits of a small signal on a large offset
        self._count = steps.add(
            self._window, self._count, self._encoded, self._noise_variance, x, y, t, value - self._centre
        )

    def predict(self, points: ArrayLike) -> tuple[Floats, Floats]:
        """Mean and variance of the field, without sensor noise, at (m, 3) points of x, y, t."""
        where = np.ascontiguousarray(points, dtype=np.float64)
        if where.ndim != 2 or where.shape[1] != 3:
            raise ValueError(f"points must have shape (m, 3), for x, y and t, not {where.shape}")
        if not np.isfinite(where).all():
            raise ValueError("points must be finite")
        out = np.empty((2, len(where)))
        steps.predict(self._window, self._count, self._encoded, self._estimate_mean, where, out)
        out[0] += self._centre
        return out[0], out[1]

    def log_likelihood(self) -> float:
        """The log marginal likelihood of the window; an estimated mean is taken at its best value."""
        return steps.log_likelihood(self._window, self._count, self._estimate_mean)

    def set_hyperparameters(self, kernel: Kernel, noise: float) -> None:
        """Keep the samples and factorise again, in O(n³)."""
        self._set(kernel, noise)
        steps.rebuild(self._window, self._count, self._encoded, self._noise_variance)

    def fit(self, ranges: Ranges | None = None, *, isotropic: bool = False) -> float:
        """Climb from the present hyperparameters to a maximum of the likelihood, and return its log.

        `ranges` gives (lowest, highest) for those to learn, of "variance", "length", "timescale" and
        "noise". By default all move, each within a factor of 10,000, except an infinite timescale
        or a noise of 0. `isotropic` keeps the two lengths equal.
        """
        start = np.array([self._kernel.variance, *self._kernel.length, self._kernel.timescale, self._noise])
        groups, limits = _free_parameters(start, ranges, isotropic)
        if self._count < 2 or not groups:
            return self.log_likelihood()

        def expand(logs: Floats) -> tuple[Kernel, float]:
            values = start.copy()
            for group, log in zip(groups, logs, strict=True):
                values[group] = math.exp(log)
            return type(self._kernel)(values[0], (values[1], values[2]), values[3]), float(values[4])

        def cost(logs: Floats) -> tuple[float, Floats]:
            value, gradient = self._likelihood_at(*expand(logs))
            # Per sample, so that the optimiser's first step has a sensible length for any window.
            return -value / self._count, np.array([-gradient[group].sum() for group in groups]) / self._count

        first = np.log(np.clip([start[group].mean() for group in groups], *limits.T))
        best = self._kernel, self._noise
        try:
            bounds = np.log(limits).tolist()
            found = minimize(cost, first, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": 100})
            best = expand(found.x)
        finally:
            self.set_hyperparameters(*best)
        return self.log_likelihood()

    def _likelihood_at(self, kernel: Kernel, noise: float) -> tuple[float, Floats]:
        """The log likelihood, and its gradient by the logs of the five slots. Spoils the factor."""
        gradient = np.empty(5)
        noise_variance = _floored(kernel, noise)
        value = steps.likelihood_and_gradient(
            self._window, self._count, kernel._encode(), noise_variance, self._estimate_mean, gradient
        )
        if noise_variance > noise**2:  # the floor follows the kernel's variance
            gradient[0] += gradient[4]
            gradient[4] = 0.0
        gradient[4] *= 2.0  # by the standard deviation
        return value, gradient

    def _belief(self) -> Belief:
        samples, factor = self._window[:2]
        return Belief(self._encoded, self._noise_variance, samples, factor, self._count)

    def _set(self, kernel: Kernel, noise: float) -> None:
        if not 0 <= noise < _LARGEST:
            raise ValueError(f"noise must be a finite standard deviation, 0 or more, not {noise!r}")
        self._encoded = kernel._encode()
        self._kernel, self._noise = kernel, float(noise)
        self._noise_variance = _floored(kernel, self._noise)


def _floored(kernel: Kernel, noise: float) -> float:
    return max(noise**2, NOISE_FLOOR * kernel.variance)


def _free_parameters(start: Floats, ranges: Ranges | None, isotropic: bool) -> tuple[list[list[int]], Floats]:
    """The slots that each free parameter sets, and its limits (p, 2)."""
    if ranges is None:
        ranges = {
            name: (start[slots].min() / 1e4, start[slots].max() * 1e4)
            for name, slots in _SLOTS.items()
            if 0 < start[slots[0]] < math.inf
        }
    groups, limits = [], []
    for name, (lowest, highest) in ranges.items():
        if name not in _SLOTS:
            raise ValueError(f"cannot fit {name!r}; choose from {', '.join(_SLOTS)}")
        if not 0 < lowest <= highest < math.inf:
            raise ValueError(f"the range of {name} must be positive, finite and in order")
        for group in [_SLOTS[name]] if isotropic else [[slot] for slot in _SLOTS[name]]:
            groups.append(group)
            limits.append((lowest, highest))
    return groups, np.array(limits)

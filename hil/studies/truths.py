"""True fields drawn from a Gaussian process. Plain NumPy, so that no model is its own examiner."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from edge.kernels import Kernel, SquaredExponential
from edge.util.arrays import Floats

_JITTER = 1e-8  # of the variance


def drawn_at(kernel: Kernel, points: Floats, random: np.random.Generator) -> Floats:
    """One exact draw at a few thousand points (m, 3) at most, such as a grid's."""
    return LazyField(kernel, random)(points)


class LazyField:
    """An exact draw that is made where it is asked for, given all its earlier answers.

    Two with the same seed are the same field only if they are asked the same. Where a method and its
    baseline go their own ways, give both one `LazyField`, or a `WaveField`.
    """

    def __init__(self, kernel: Kernel, random: np.random.Generator) -> None:
        self._kernel, self._random = kernel, random
        self._points, self._factor, self._shocks = np.empty((0, 3)), np.empty((0, 0)), np.empty(0)

    def __call__(self, points: Floats) -> Floats:
        known = solve_triangular(self._factor, self._kernel(self._points, points), lower=True).T
        left = self._kernel(points, points) - known @ known.T
        left[np.diag_indices_from(left)] += _JITTER * self._kernel.variance
        rows = np.hstack([known, cholesky(left, lower=True)])
        self._factor = np.vstack([np.pad(self._factor, ((0, 0), (0, len(points)))), rows])
        self._points = np.vstack([self._points, points])
        self._shocks = np.append(self._shocks, self._random.standard_normal(len(points)))
        return np.asarray(rows @ self._shocks)


class WaveField:
    """A draw for a squared exponential that is fixed everywhere at once: a sum of waves from its spectrum.

    Its covariance over draws is exact. One draw's own is off by about 1 / √waves.
    """

    def __init__(self, kernel: SquaredExponential, random: np.random.Generator, waves: int = 4000) -> None:
        cos, sin = np.cos(kernel.angle), np.sin(kernel.angle)
        axes = np.array([[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, 1.0]])
        self._wavenumbers = random.standard_normal((waves, 3)) / (*kernel.length, kernel.timescale) @ axes
        self._phases = random.uniform(0.0, 2.0 * np.pi, waves)
        self._heights = random.rayleigh(np.sqrt(kernel.variance / waves), waves)

    def __call__(self, points: Floats) -> Floats:
        return np.asarray(np.cos(points @ self._wavenumbers.T + self._phases) @ self._heights)

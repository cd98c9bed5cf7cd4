"""The factor of an exact Gaussian process, as the models and the fitting share it."""

from collections.abc import Sequence

import numpy as np

from edge.arrays import Floats, bytes_of, claim
from edge.core import window as steps
from edge.core.window import SHARE, VALUE
from edge.kernels import Kernel
from edge.models.base import Belief

BATCH = 256  # points predicted per BLAS call


def row_of(
    x: float, y: float, t: float, columns: Sequence[float], noise: float | None = None
) -> tuple[float, ...]:
    """One sample as a column of a table. With a `noise` of its own, it has no share of the model's."""
    share, own = (1.0, 0.0) if noise is None else (0.0, noise * noise)
    return (x, y, t, share, own, 0.0, 0.0, 0.0, 0.0, *columns)


def table_of(points: Floats, values: Floats) -> Floats:
    """Plain samples, at points (n, 3), as a table with an unknown constant mean."""
    table = np.zeros((VALUE + 2, len(points)))
    table[:3], table[SHARE], table[VALUE], table[VALUE + 1] = points.T, 1.0, values, 1.0
    return table


class Exact:
    """Up to `capacity` samples, each with `columns` of value and trend. Factors may share their scratch."""

    def __init__(
        self, kernel: Kernel, noise: float, capacity: int, columns: int, scratch: Floats | None = None
    ) -> None:
        self.kernel, self.noise, self.count, self.capacity = kernel, noise, 0, capacity
        self._owns_scratch = scratch is None
        self.window = steps.Window(
            claim(VALUE + columns, capacity),
            claim(capacity, capacity),
            claim(columns, capacity),
            claim(BATCH, capacity) if scratch is None else scratch,
        )

    @property
    def nbytes(self) -> int:
        return bytes_of(self.window if self._owns_scratch else self.window[:-1])

    @property
    def table(self) -> Floats:
        """A view of the samples in use."""
        return self.window.samples[:, : self.count]

    def append(self, sample: Sequence[float] | Floats) -> None:
        """If there is no room, the first sample leaves."""
        if self.count == self.capacity:
            self.remove(0)
        self.window.samples[:, self.count] = sample
        steps.append(self.window, self.count, self.kernel._table, self.noise**2)
        self.count += 1

    def remove(self, index: int) -> None:
        steps.remove(self.window, self.count, index)
        self.count -= 1

    def truncate(self, after_s: float, centres: Floats, radius_m: float) -> None:
        """Keep the samples that are later than a time, and within a radius of one of any centres (c, 2)."""
        index = self.count
        while (index := steps.last_outside(self.window.samples, index, after_s, centres, radius_m)) >= 0:
            self.remove(index)

    def load(self, table: Floats) -> None:
        """Replace the samples. The factor is stale until `rebuild`."""
        self.count = table.shape[1]
        self.table[:] = table[: len(self.window.samples)]

    def rebuild(self, kernel: Kernel, noise: float) -> None:
        self.kernel, self.noise = kernel, noise
        if not steps.rebuild(self.window, self.count, kernel._table, noise**2):
            for index in range(self.count):  # appending survives the rounding error that LAPACK does not
                steps.append(self.window, index, kernel._table, noise**2)

    def krige(self, points: Floats) -> Floats:
        out = np.empty((1 + len(self.window.whitened), len(points)))
        steps.krige(self.window, self.count, self.kernel._table, points, out)
        return out

    def summary(self) -> tuple[Floats, float]:
        """The Gram matrix of the columns, and log det C."""
        gram = np.empty((len(self.window.whitened),) * 2)
        return gram, steps.summarise(self.window, self.count, gram)

    def likelihood(self, kernel: Kernel, noise: float, restricted: bool = False) -> tuple[float, Floats]:
        """The log likelihood, and its slopes by the kernel's parameters and log noise. Spoils the factor."""
        self.rebuild(kernel, noise)
        gradient = np.empty((len(kernel.terms), 6))
        value, by_noise = steps.likelihood_and_gradient(
            self.window, self.count, kernel._table, noise**2, restricted, gradient
        )
        return value, np.append(gradient, 2.0 * by_noise)

    def belief(self, own_noise: float = 0.0) -> Belief:
        """`own_noise` is what a reading to come will have beside the model's."""
        noise_variance = max(self.noise**2 + own_noise**2, steps.NOISE_FLOOR * self.kernel.variance)
        return Belief(self.kernel._table, noise_variance, self.window.samples, self.window.factor, self.count)

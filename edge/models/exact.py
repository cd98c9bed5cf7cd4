"""The factor of an exact Gaussian process, as the models and the fitting share it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from edge.core import targets
from edge.core import window as steps
from edge.core.cholesky import SCRATCH_ROWS
from edge.core.covariance import PARAMETERS
from edge.core.panel import preallocate_panel
from edge.core.simd import WIDTH
from edge.core.window import NOTES, SHARE, VALUE
from edge.kernels import Kernel
from edge.models.base import Belief
from edge.util.arrays import Floats, bytes_of, preallocate

BATCH = 128  # points predicted together
_ANYWHERE = np.empty((0, 2))


def preallocate_work(capacity: int) -> Floats:
    """The scratch in which a factor of up to `capacity` samples predicts."""
    return preallocate_panel(NOTES + capacity, BATCH)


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


def summed_covariances(kernel: Kernel, points: Floats, others: Floats, weights: Floats) -> Floats:
    """The covariance of each of the points (m, 3) with a weighted sum over the others (k, 3)."""
    batches = np.split(points, range(BATCH, len(points), BATCH))
    return np.concatenate([kernel(batch, others) @ weights for batch in batches])


class Exact:
    """An exact Gaussian process's Cholesky factor, updated a sample at a time.

    It holds up to `capacity` samples, each with `columns` of value and trend. Factors may share their `work`.
    """

    def __init__(
        self, kernel: Kernel, noise: float, capacity: int, columns: int, work: Floats | None = None
    ) -> None:
        if work is not None and len(work) < NOTES + capacity:  # compiled steps check no index
            raise ValueError(f"this scratch is too small for {capacity} samples")
        self.kernel, self.noise, self.count, self.capacity = kernel, noise, 0, capacity
        self.work, self._owns_work = preallocate_work(capacity) if work is None else work, work is None
        self.window = steps.Window(
            *(preallocate(rows, capacity) for rows in (VALUE + columns, capacity, columns, SCRATCH_ROWS))
        )
        self._arrays, self._sample = tuple(self.window), preallocate(VALUE + columns)
        self.targets, self._of_targets = np.empty((0, 3)), preallocate(0, 0)

    @property
    def nbytes(self) -> int:
        return bytes_of(self.window, self.targets, self._of_targets, self.work if self._owns_work else None)

    @property
    def table(self) -> Floats:
        """A view of the samples in use."""
        return self.window.samples[:, : self.count]

    def append(self, sample: Sequence[float] | Floats) -> None:
        """If there is no room, the first sample leaves."""
        self._sample[:] = sample
        self.count = targets.take(
            self._arrays,
            self.count,
            self.kernel._table,
            self.noise**2,
            self._sample,
            self._of_targets,
            len(self.targets),
        )

    def remove(self, index: int) -> None:
        targets.remove(self.window, self.count, index, self._of_targets, len(self.targets))
        self.count -= 1

    def truncate(self, after_s: float, centres: Floats = _ANYWHERE, radius_m: float = math.inf) -> None:
        """Keep the samples that are later than a time, and within a radius of one of any centres (c, 2)."""
        index = self.count
        while (index := steps.last_outside(self.window.samples, index, after_s, centres, radius_m)) >= 0:
            self.remove(index)

    def load(self, table: Floats) -> None:
        """Replace the samples. The factor is stale until `rebuild`."""
        self.count = table.shape[1]
        self.table[:] = table[: len(self.window.samples)]

    def rebuild(self, kernel: Kernel, noise: float) -> None:
        self._factorise(kernel, noise)
        if len(self.targets):
            targets.rebuild(self.window, self.count, kernel._table, self.targets, self._of_targets)

    def krige(self, points: Floats, work: Floats | None = None) -> Floats:
        """Rows of the variance and each column's interpolation. Each thread needs a `work` of its own."""
        out = np.empty((1 + len(self.window.whitened), len(points)))
        work = self.work if work is None else work
        steps.krige(self.window, self.count, self.kernel._table, points, work, out)
        return out

    def weights_for(self, covariances: Floats, totals: Floats | float) -> Floats:
        """Kriging's weights (n, m) for m targets, from their covariances (n, m) with the samples.

        With an unknown constant mean, each target's weights add up to its total: 1 for a point.
        """
        factor, whitened = (
            self.window.factor[: self.count, : self.count],
            self.window.whitened[1:, : self.count],
        )
        solved = solve_triangular(factor, covariances, trans="T", check_finite=False)
        for ones in whitened:
            solved += np.outer(ones, totals - ones @ solved) / (ones @ ones)
        return np.asarray(solve_triangular(factor, solved, check_finite=False))

    def variance_of_sum(self, points: Floats, weights: Floats) -> float:
        """Of the error in a weighted sum of the field over points (m, 3)."""
        prior = weights @ summed_covariances(self.kernel, points, points, weights)
        if not self.count:
            return float(prior)
        shared = summed_covariances(self.kernel, self.table[:3].T, points, weights)
        found = self.weights_for(shared[:, None], float(weights.sum()))[:, 0]
        spread = np.triu(self.window.factor[: self.count, : self.count]) @ found
        return max(float(prior - 2.0 * found @ shared + spread @ spread), 0.0)

    def fix_targets(self, points: Floats) -> None:
        self.targets, self._of_targets = points.copy(), preallocate_panel(NOTES + self.capacity, len(points))
        targets.rebuild(self.window, self.count, self.kernel._table, self.targets, self._of_targets)

    def krige_targets(self) -> Floats:
        whitened, m = self.window.whitened, len(self.targets)
        out = np.empty((1 + len(whitened), m))
        steps.read_off(whitened, self.count, self._of_targets, m, out, 0)
        return out

    def summary(self) -> tuple[Floats, float]:
        """The Gram matrix of the columns, and log det C."""
        gram = np.empty((len(self.window.whitened),) * 2)
        return gram, steps.summarise(self.window, self.count, gram)

    def restricted_terms(self, table: Floats, kernel: Kernel, noise: float) -> tuple[float, float, int]:
        """Load a table. Returns its whitened squares, log det and degrees of freedom, less any mean's."""
        self.load(table)
        self._factorise(kernel, noise)
        gram, log_det = self.summary()
        if len(gram) == 1:
            return gram[0, 0], log_det, self.count
        squares = max(gram[0, 0] - gram[0, 1] ** 2 / gram[1, 1], 0.0)
        return squares, log_det + math.log(gram[1, 1]), self.count - 1

    def likelihood(self, kernel: Kernel, noise: float, restricted: bool = False) -> tuple[float, Floats]:
        """The log likelihood, and its gradient by kernel parameters and log noise. Spoils the factor."""
        self._factorise(kernel, noise)
        gradient = np.empty(PARAMETERS * len(kernel._table) + 1)
        by_kernel = gradient[:-1].reshape(-1, PARAMETERS)
        value, by_noise = steps.likelihood_and_gradient(
            self.window, self.count, kernel._table, noise**2, restricted, self._square_work(), by_kernel
        )
        gradient[-1] = 2.0 * by_noise
        return value, gradient

    def belief(self, own_noise: float = 0.0) -> Belief:
        """`own_noise` is what a reading to come will have beside the model's."""
        noise_variance = max(self.noise**2 + own_noise**2, steps.NOISE_FLOOR * self.kernel.variance)
        return Belief(self.kernel._table, noise_variance, self.window.samples, self.window.factor, self.count)

    def _square_work(self) -> Floats:
        """The scratch, if it has room, as a panel as wide as the factor. That inverts faster than LAPACK."""
        shape = self.count, WIDTH * (math.ceil(self.count / WIDTH) + 1 | 1)
        size = shape[0] * shape[1]
        return self.work.reshape(-1)[:size].reshape(shape) if size <= self.work.size else self.work

    def _factorise(self, kernel: Kernel, noise: float) -> None:
        self.kernel, self.noise = kernel, noise
        if not steps.rebuild(self.window, self.count, kernel._table, noise**2):
            for index in range(self.count):  # appending survives the rounding error that LAPACK does not
                steps.append(self.window, index, kernel._table, noise**2)

"""Noisy-input correction: a sample whose position is uncertain says less where the field is steep."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from edge.core.window import OWN, SHARE
from edge.util.arrays import Floats, bytes_of, preallocate


class InputNoise:
    """Adds σ² |∇f|² to a sample's variance, for a position error σ on each axis.

    The gradient is that of the last map, at the nearest of the samples from which it was made.
    """

    def __init__(self, position_error_m: float, capacity: int) -> None:
        self._error_m, self._tree = position_error_m, KDTree(np.zeros((1, 2)))
        self._variances = preallocate(capacity)
        self.nbytes = bytes_of(self._variances)

    def forget(self) -> None:
        self._variances[:] = 0.0

    def learn(self, points: Floats, mean_at: Callable[[Floats], Floats]) -> None:
        """`points` is (n, 3). Differences over the error's own size also serve where the field bends."""
        steps = self._error_m * np.eye(3)[:2]
        rises = [0.5 * (mean_at(points + step) - mean_at(points - step)) for step in steps]
        self._tree, self._variances[: len(points)] = KDTree(points[:, :2]), np.sum(np.square(rises), axis=0)

    def widened(self, table: Floats) -> Floats:
        """A copy of a table of samples."""
        wider = table.copy()
        wider[OWN] += table[SHARE] * self._variances[self._tree.query(table[:2].T)[1]]
        return wider

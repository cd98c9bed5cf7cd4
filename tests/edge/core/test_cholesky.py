"""Every size about a pack's edge, in buffers whose unused parts are not numbers."""

import numpy as np
import pytest
from scipy.linalg import cholesky, solve_triangular

from edge.core.cholesky import SCRATCH_ROWS, delete_point, rotate, solve_forward
from tests.draws import assert_same
from tests.edge.core.test_panel import factored, spoiled

SIZES = [*range(1, 19), 24, 25, 47]


def whitened(matrix, sides):
    return solve_triangular(cholesky(matrix), sides, trans="T")


@pytest.mark.parametrize("spare", [0, 3])
def test_solving_matches_scipy_and_stays_within_its_vector(spare):
    for n in SIZES:
        _, matrix, factor = factored(n, spare)
        side = np.random.default_rng(n).standard_normal(n)
        vector = np.append(side, np.full(8, 7.0))
        solve_forward(factor, n, vector)
        assert_same(vector[:n], whitened(matrix, side))
        assert (vector[n:] == 7.0).all()


@pytest.mark.parametrize("spare", [0, 3])
def test_any_point_leaves_as_if_it_had_never_come(spare):
    for n in SIZES[1:]:
        sides = np.random.default_rng(n).standard_normal((n, 9))
        for i in range(n):
            _, matrix, factor = factored(n, spare)
            fenced = np.concatenate([np.full(8, 7.0), factor.ravel(), np.full(8, 7.0)])
            factor, table = fenced[8:-8].reshape(factor.shape), spoiled(n, 9)
            table[:, :9] = whitened(matrix, sides)
            rows, scratch = table[:, :2].T.copy(), np.full((SCRATCH_ROWS, n + spare), np.nan)
            delete_point(factor, n, i, rows, scratch)
            rotate(table, n, 9, i, scratch)
            kept = np.delete(np.arange(n), i)
            smaller = matrix[np.ix_(kept, kept)]
            assert_same(np.triu(factor[: n - 1, : n - 1]), cholesky(smaller))
            assert_same(table[:-1, :9], whitened(smaller, sides[kept]))
            assert_same(rows[:, :-1].T, whitened(smaller, sides[kept, :2]))
            assert (fenced[:8] == 7.0).all() and (fenced[-8:] == 7.0).all()

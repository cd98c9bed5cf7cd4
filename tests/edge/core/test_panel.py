"""Every size about a tile's and a pack's edge, in buffers whose unused parts are not numbers."""

import numpy as np
import pytest
from scipy.linalg import cholesky, solve_triangular

from edge import kernels
from edge.core import panel
from tests.draws import assert_same, stream
from tests.twins import covariance

KERNEL = kernels.Matern52(1.3, 0.3, 5.0)


def factored(n, spare):
    points, factor = stream(n)[0], np.full((n + spare, n + spare), np.nan)
    matrix = covariance(KERNEL, points, points) + 0.1 * np.eye(n)
    factor[np.triu_indices(n)] = cholesky(matrix)[np.triu_indices(n)]
    return points, matrix, factor


def spoiled(rows, columns):
    return np.full_like(panel.preallocate_panel(rows, columns), np.nan)


@pytest.mark.parametrize("spare", [0, 3])
def test_whitening_matches_a_triangular_solve(spare):
    for n in (1, 5, 6, 7, 12, 13, 47):
        points, matrix, factor = factored(n, spare)
        for m in (1, 7, 8, 9, 36):
            targets, notes, solved = stream(m, seed=1)[0], panel.preallocate_panel(3, m), spoiled(n, m)
            notes[:, :m] = targets.T
            panel.whiten(KERNEL._table, points.T.copy(), factor, n, notes, m, solved)
            expected = solve_triangular(cholesky(matrix), covariance(KERNEL, points, targets), trans="T")
            assert_same(solved[:, :m], expected)


@pytest.mark.parametrize("spare", [0, 3])
def test_inverting_matches_numpy_and_stays_within_its_block(spare):
    for n in (*range(8, 26), 127, 128):
        _, matrix, factor = factored(n, spare)
        panel.invert(factor, n, spoiled(n, 128))
        assert_same(np.triu(factor[:n, :n]), np.triu(np.linalg.inv(matrix)))
        assert np.isnan(factor[n:]).all() and np.isnan(factor[:, n:]).all()


def test_the_exponential_is_right_to_rounding():
    lags = np.linspace(0.0, 99.0, 100_001)
    ours = kernels.Matern12()([[0, 0, 0]], np.column_stack([lags, 0 * lags, 0 * lags]))[0]
    np.testing.assert_allclose(ours, np.exp(-lags), rtol=1e-15)

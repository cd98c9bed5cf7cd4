"""An upper Cholesky factor, Uᵀ U = K + noise, that gains and loses one point in O(n²)."""

import math

from edge.core.covariance import covariances, prior_variance
from edge.core.jit import compiled
from edge.core.panel import in_packs
from edge.core.simd import WIDTH, load, store
from edge.core.vectors import copy, dot
from edge.util.arrays import Floats

# The rows of `delete_point`'s scratch. The first three hold its rotations, for `rotate`.
_KEEP, _GAIN, _TAKE, _SPILL = range(4)
SCRATCH_ROWS = 4


@compiled
def solve_forward(factor: Floats, n: int, vector: Floats) -> None:
    """v ← U⁻ᵀ v, by eight rows at a time, which BLAS takes singly. factor (≥n, ≥n), vector (≥n,)."""
    head, row = n % WIDTH, vector.reshape(1, len(vector))
    for k in range(head):
        vector[k] /= factor[k, k]
        known, rest, entries = vector[k], vector[k + 1 :], factor[k, k + 1 :]
        for j in range(n - k - 1):
            rest[j] -= known * entries[j]
    for first in range(head, n, WIDTH):
        part, rows, corner = vector[first:], factor[first:], factor[first:, first:]
        for k in range(WIDTH):
            left = part[k]
            for j in range(k):
                left -= part[j] * corner[j, k]
            part[k] = left / corner[k, k]
        for c in range(first + WIDTH, n, WIDTH):
            pack = load(row, 0, c)
            for k in range(WIDTH):
                pack -= part[k] * load(rows, k, c)
            store(row, 0, c, pack)


@compiled
def append_point(
    kernel: Floats,
    noise_variance: float,
    points: Floats,
    factor: Floats,
    n: int,
    x: float,
    y: float,
    t: float,
    column: Floats,
) -> float:
    """Make (x, y, t) point n: U gains the column v = U⁻ᵀ k and the pivot d = √(σ² + noise − vᵀv).

    Returns d and leaves v in `column`. points (≥3, >n), factor (>n, >n), column (≥n,).
    """
    points[0, n], points[1, n], points[2, n] = x, y, t
    covariances(kernel, x, y, t, points, 0, n, column)
    solve_forward(factor, n, column)
    for i in range(n):
        factor[i, n] = column[i]
    # The field's variance cannot be negative, though rounding makes it so at a repeated position.
    variance = max(prior_variance(kernel, x, y, t) - dot(column, column, n), 0.0)
    factor[n, n] = pivot = math.sqrt(variance + noise_variance)
    return pivot


@compiled
def _fold(factor: Floats, n: int, k: int, scratch: Floats, keep: float, gain: float, take: float) -> None:
    """Rotate row k. The packs end at n, so the first may begin left of the diagonal, which is unused."""
    first = n - in_packs(n - k)
    if first < 1:
        first += WIDTH
        for j in range(k, first):
            factor[k - 1, j - 1] = keep * factor[k, j] + gain * scratch[_SPILL, j]
            scratch[_SPILL, j] -= take * factor[k, j]
    for j in range(first, n, WIDTH):
        old, spill = load(factor, k, j), load(scratch, _SPILL, j)
        store(factor, k - 1, j - 1, keep * old + gain * spill)
        store(scratch, _SPILL, j, spill - take * old)


@compiled
def delete_point(factor: Floats, n: int, i: int, whitened: Floats, scratch: Floats) -> None:
    """Remove point i. Below it, U′ᵀ U′ = U₂₂ᵀ U₂₂ + u uᵀ, where u is the rest of U's row i.

    Givens rotations fold u into each later row r, and write that row one up and one to the left. What
    is left of u is held as w / √t, so that no row waits for the last one's square root:
    with p = wₖ / rₖ and t′ = t + p², r ← (t r + p w) / √(t t′) and w ← w − p r.
    The same rotations keep each row z = U⁻ᵀ b of `whitened` true to what is left of its b.
    factor (≥n, ≥n), whitened (any, ≥n), scratch (SCRATCH_ROWS, ≥n).
    """
    for k in range(i):
        copy(factor[k, i + 1 :], factor[k, i:], n - i - 1)
    copy(factor[i], scratch[_SPILL], n)
    t = 1.0
    for k in range(i + 1, n):
        take = scratch[_SPILL, k] / factor[k, k]
        later_t = t + take * take
        scale = 1.0 / math.sqrt(t * later_t)
        keep, gain, t = t * scale, take * scale, later_t
        scratch[_KEEP, k], scratch[_GAIN, k], scratch[_TAKE, k] = keep, gain, take
        _fold(factor, n, k, scratch, keep, gain, take)
    for z in whitened:
        old, new, spill = z[i + 1 :], z[i:], z[i]
        keeps, gains, takes = scratch[_KEEP, i + 1 :], scratch[_GAIN, i + 1 :], scratch[_TAKE, i + 1 :]
        for k in range(n - i - 1):
            new[k], spill = keeps[k] * old[k] + gains[k] * spill, spill - takes[k] * old[k]


@compiled
def rotate(panel: Floats, n: int, width: int, i: int, scratch: Floats) -> None:
    """Remove row i of a panel (≥n, width), by the rotations that `delete_point` left in its scratch."""
    keeps, gains, takes = scratch[_KEEP, i + 1 :], scratch[_GAIN, i + 1 :], scratch[_TAKE, i + 1 :]
    rows = panel[i:]
    for c in range(0, width, WIDTH):
        spill = load(rows, 0, c)
        for k in range(n - i - 1):
            old = load(rows, k + 1, c)
            store(rows, k, c, keeps[k] * old + gains[k] * spill)
            spill -= takes[k] * old

"""The exact Gaussian process on a bounded set of samples: its steps and its likelihood.

With Uᵀ U = K + noise, the state is U and the whitened columns U⁻ᵀ [y, F] of `edge.core.trend`.
"""

import math
from typing import NamedTuple

from edge.core import panel
from edge.core.blas import factorise, invert, solve_back
from edge.core.cholesky import append_point, delete_point, solve_forward
from edge.core.covariance import (
    VARIANCE,
    add_parameter_gradient,
    covariances,
    pooling_variance,
    prior_variance,
)
from edge.core.jit import compiled, in_order
from edge.core.simd import WIDTH
from edge.core.vectors import copy, dot, fill
from edge.util.arrays import Floats

# The rows of a table of samples. A sample's noise variance is SHARE of the model's, plus its OWN. One
# that stands for a group has a SPREAD in each of x, y and t. TAG is its owner's. F follows VALUE.
X, Y, T, SHARE, OWN, SPREAD, TAG, VALUE = 0, 1, 2, 3, 4, 5, 8, 9

# The rows of notes on targets: their X, Y and T, their prior variance, and one of scratch.
_PRIOR, NOTES = 3, 5

# The noise variance is at least this share of the kernel's, or repeated positions make K singular.
NOISE_FLOOR = 1e-10


class Window(NamedTuple):
    """The arrays of a window, in the order in which its samples came."""

    samples: Floats  # (VALUE + 1 + p, capacity)
    factor: Floats  # (capacity, capacity): U
    whitened: Floats  # (1 + p, capacity)
    scratch: Floats  # (SCRATCH_ROWS, capacity)


@compiled
def _least_noise(kernel: Floats) -> float:
    total = 0.0
    for term in kernel:
        total += term[VARIANCE]
    return NOISE_FLOOR * total


@compiled
def _noise_of(samples: Floats, i: int, kernel: Floats, noise_variance: float) -> float:
    total = samples[SHARE, i] * noise_variance + samples[OWN, i]
    sx, sy, st = samples[SPREAD, i], samples[SPREAD + 1, i], samples[SPREAD + 2, i]
    if sx + sy + st > 0.0:
        total += pooling_variance(kernel, samples[X, i], samples[Y, i], samples[T, i], sx, sy, st)
    return max(total, _least_noise(kernel))


@in_order
def _in_whole_packs(i: int, n: int) -> int:
    """Where to begin the part of row i from the diagonal on, so that its loop has no slow remainder."""
    return max(n - panel.in_packs(n - i), 0)


@compiled
def append(window: Window, n: int, kernel: Floats, noise_variance: float) -> None:
    """Take in the sample that has been written to column n.

    Each whitened column z gains (its entry − vᵀz) / d, with v and d the factor's new column.
    """
    samples, factor, whitened, scratch = window
    noise, column = _noise_of(samples, n, kernel, noise_variance), scratch[0]
    pivot = append_point(
        kernel, noise, samples, factor, n, samples[X, n], samples[Y, n], samples[T, n], column
    )
    for row in range(len(whitened)):
        whitened[row, n] = (samples[VALUE + row, n] - dot(column, whitened[row], n)) / pivot


@compiled
def remove(window: Window, n: int, i: int) -> None:
    """Let sample i of n leave, in O(n (n − i))."""
    samples, factor, whitened, scratch = window
    delete_point(factor, n, i, whitened, scratch)
    for row in range(len(samples)):
        copy(samples[row, i + 1 :], samples[row, i:], n - i - 1)


@compiled
def last_outside(samples: Floats, n: int, after_s: float, centres: Floats, radius_m: float) -> int:
    """The last sample that is no later than `after_s`, or beyond the radius of all centres (c, 2); or −1."""
    for i in range(n - 1, -1, -1):
        is_near = len(centres) == 0
        for centre in centres:
            is_near |= (samples[X, i] - centre[0]) ** 2 + (samples[Y, i] - centre[1]) ** 2 <= radius_m**2
        if samples[T, i] <= after_s or not is_near:
            return i
    return -1


@compiled
def note_targets(kernel: Floats, points: Floats, notes: Floats) -> None:
    """Write up points (m, 3) in a panel of notes (NOTES, m). The last is repeated to fill its pack."""
    for i in range(panel.in_packs(len(points))):
        point = points[min(i, len(points) - 1)]
        notes[X, i], notes[Y, i], notes[T, i] = x, y, t = point[0], point[1], point[2]
        notes[_PRIOR, i] = prior_variance(kernel, x, y, t)


@compiled
def read_off(whitened: Floats, n: int, table: Floats, m: int, out: Floats, first: int) -> None:
    """The variance σ² − vᵀv of m targets, then vᵀz for each whitened column z, into out[:, first:].

    table (≥NOTES + n, m) is a panel of their notes and their v = U⁻ᵀ k. out (2 + p, ≥first + m).
    """
    notes, solved, sums = table[:NOTES], table[NOTES:], table[NOTES - 1]
    panel.squares(solved, n, m, notes, NOTES - 1)
    for i in range(m):
        out[0, first + i] = max(notes[_PRIOR, i] - sums[i], 0.0)
    for row, column in enumerate(whitened):
        panel.combine(solved, n, m, column, notes, NOTES - 1)
        copy(sums, out[1 + row, first:], m)


@compiled
def krige(window: Window, n: int, kernel: Floats, points: Floats, work: Floats, out: Floats) -> None:
    """`read_off` for points (m, 3), into out (2 + p, m). work (≥NOTES + n, any) is a panel of scratch."""
    notes, solved, batch = work[:NOTES], work[NOTES:], work.shape[1] - WIDTH
    for first in range(0, len(points), batch):
        m = min(batch, len(points) - first)
        note_targets(kernel, points[first : first + m], notes)
        panel.whiten(kernel, window.samples, window.factor, n, notes, m, solved)
        read_off(window.whitened, n, work, m, out, first)


@compiled
def summarise(window: Window, n: int, gram: Floats) -> float:
    """The Gram matrix (1 + p, 1 + p) of the whitened columns. Returns log det C = 2 Σ log Uᵢᵢ."""
    for a in range(len(gram)):
        for b in range(len(gram)):
            gram[a, b] = dot(window.whitened[a], window.whitened[b], n)
    log_det = 0.0
    for i in range(n):
        log_det += 2.0 * math.log(window.factor[i, i])
    return log_det


@compiled
def rebuild(window: Window, n: int, kernel: Floats, noise_variance: float) -> bool:
    """U and the whitened columns afresh, in O(n³). False if LAPACK gives up on rounding error."""
    samples, factor, whitened, _ = window
    for i in range(n):
        x, y, t = samples[X, i], samples[Y, i], samples[T, i]
        covariances(kernel, x, y, t, samples, _in_whole_packs(i, n), n, factor[i])
        factor[i, i] += _noise_of(samples, i, kernel, noise_variance)
    if not factorise(factor, n):
        return False
    for row in range(len(whitened)):
        copy(samples[VALUE + row], whitened[row], n)
        solve_forward(factor, n, whitened[row])
    return True


@compiled
def likelihood_and_gradient(
    window: Window,
    n: int,
    kernel: Floats,
    noise_variance: float,
    restricted: bool,
    work: Floats,
    gradient: Floats,
) -> tuple[float, float]:
    """The log likelihood of n ≥ 1 samples, with p ≤ 1, and its gradient by the log of the noise variance.

    It is −½ (rᵀr + log det C + n log 2π), with r = z − β e the whitened residual. If `restricted`, β is
    integrated out and not fitted, which adds −½ log(eᵀe / 2π). The gradients by the kernel's parameters,
    ½ tr((α αᵀ + γ γᵀ − C⁻¹) ∂C) with α = U⁻¹ r and γ = U⁻¹ e / |e| or 0, go to gradient (terms, 6).
    C⁻¹ takes the factor's place, so `rebuild` must run before the window is used again.
    work is as for `krige`.
    """
    samples, factor, whitened, scratch = window
    alpha, gamma = scratch[0], scratch[1]
    value = -0.5 * n * math.log(2.0 * math.pi)
    copy(whitened[0], alpha, n)
    fill(gamma, 0.0)
    if len(whitened) > 1:
        precision = dot(whitened[1], whitened[1], n)
        offset = dot(whitened[1], whitened[0], n) / precision
        scale = 1.0 / math.sqrt(precision) if restricted else 0.0
        for i in range(n):
            alpha[i] -= offset * whitened[1, i]
            gamma[i] = scale * whitened[1, i]
        value -= 0.5 * math.log(precision / (2.0 * math.pi)) if restricted else 0.0
        solve_back(factor, n, gamma)
    for i in range(n):
        value -= 0.5 * alpha[i] ** 2 + math.log(factor[i, i])
    solve_back(factor, n, alpha)
    if WIDTH <= n <= work.shape[1] - WIDTH:
        panel.invert(factor, n, work)
    else:
        invert(factor, n)
    for row in gradient:
        fill(row, 0.0)
    by_noise = by_floor = 0.0
    for i in range(n):
        weights, later_alpha, later_gamma = factor[i, i:], alpha[i:], gamma[i:]
        for j in range(n - i):
            weights[j] = alpha[i] * later_alpha[j] + gamma[i] * later_gamma[j] - weights[j]
        weights[0] *= 0.5  # every other entry also stands for its mirror image
        if samples[SHARE, i] * noise_variance + samples[OWN, i] < _least_noise(kernel):
            by_floor += weights[0] * NOISE_FLOOR
        else:
            by_noise += weights[0] * samples[SHARE, i] * noise_variance
        first = _in_whole_packs(i, n)
        fill(factor[i, first:i], 0.0)
        add_parameter_gradient(kernel, samples, i, first, n, factor[i], gradient)
    for index, term in enumerate(kernel):
        gradient[index, 0] += by_floor * term[VARIANCE]
    return value, by_noise

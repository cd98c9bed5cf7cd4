"""The exact Gaussian process on the latest samples: its steps and its likelihood.

With Uᵀ U = K + noise · I, the state is U, z = U⁻ᵀ (y − centre) and e = U⁻ᵀ 1. A known mean is the
centre. An estimated one lies β = eᵀz / eᵀe above it (generalised least squares).
"""

import math
from typing import NamedTuple

from edge.arrays import Floats
from edge.core.blas import factorise, invert, solve_rows, solve_vector
from edge.core.cholesky import append_point, delete_first
from edge.core.covariance import VARIANCE, add_parameter_gradient, covariances
from edge.core.jit import compiled
from edge.core.vectors import copy, dot


class Window(NamedTuple):
    """The arrays of a window, oldest sample first."""

    samples: Floats  # (4, capacity): x, y, t, value − centre
    factor: Floats  # (capacity, capacity): U
    whitened: Floats  # (2, capacity): z, e
    scratch: Floats  # (batch, capacity)


@compiled
def add(
    window: Window, n: int, kernel: Floats, noise_variance: float, x: float, y: float, t: float, value: float
) -> int:
    """Take in one sample, after dropping the oldest if the window is full. Returns the new count.

    z gains (value − vᵀz) / d and e gains (1 − vᵀe) / d, with v and d the factor's new column.
    """
    samples, factor, whitened, scratch = window
    column = scratch[0]
    if n == factor.shape[0]:
        delete_first(factor, n, whitened, column)
        n -= 1
        for row in range(4):
            copy(samples[row, 1:], samples[row], n)
    pivot = append_point(kernel, noise_variance, samples, factor, n, x, y, t, column)
    samples[3, n] = value
    whitened[0, n] = (value - dot(column, whitened[0], n)) / pivot
    whitened[1, n] = (1.0 - dot(column, whitened[1], n)) / pivot
    return n + 1


@compiled
def mean_offset(whitened: Floats, n: int) -> float:
    """β = eᵀz / eᵀe. whitened (2, ≥n), n ≥ 1."""
    return dot(whitened[1], whitened[0], n) / dot(whitened[1], whitened[1], n)


@compiled
def predict(window: Window, n: int, kernel: Floats, estimate_mean: bool, points: Floats, out: Floats) -> None:
    """With v = U⁻ᵀ k: mean − centre = vᵀz and variance = σ² − vᵀv.

    An estimated mean adds β g and g² / eᵀe, with g = 1 − vᵀe (ordinary kriging).
    points (m, 3), out (2, m): means, variances.
    """
    samples, factor, whitened, scratch = window
    estimate_mean = estimate_mean and n > 0
    offset = mean_offset(whitened, n) if estimate_mean else 0.0
    mean_precision = dot(whitened[1], whitened[1], n)
    for first in range(0, len(points), len(scratch)):
        count = min(len(scratch), len(points) - first)
        for i in range(count):
            point = points[first + i]
            covariances(kernel, point[0], point[1], point[2], samples, 0, n, scratch[i])
        solve_rows(factor, n, scratch, count, False)
        for i in range(count):
            mean = dot(scratch[i], whitened[0], n)
            variance = max(kernel[VARIANCE] - dot(scratch[i], scratch[i], n), 0.0)
            if estimate_mean:
                gap = 1.0 - dot(scratch[i], whitened[1], n)
                mean += offset * gap
                variance += gap * gap / mean_precision
            out[0, first + i], out[1, first + i] = mean, variance


@compiled
def rebuild(window: Window, n: int, kernel: Floats, noise_variance: float) -> None:
    """U, z and e afresh in O(n³), for new hyperparameters."""
    samples, factor, whitened, _ = window
    for i in range(n):
        covariances(kernel, samples[0, i], samples[1, i], samples[2, i], samples, i, n, factor[i])
        factor[i, i] += noise_variance
        whitened[0, i], whitened[1, i] = samples[3, i], 1.0
    if factorise(factor, n):
        solve_rows(factor, n, whitened, 2, False)
        return
    for i in range(n):  # LAPACK gave up on rounding error; appending survives it
        add(window, i, kernel, noise_variance, samples[0, i], samples[1, i], samples[2, i], samples[3, i])


@compiled
def log_likelihood(window: Window, n: int, estimate_mean: bool) -> float:
    """−½ rᵀr − Σ log Uᵢᵢ − ½ n log 2π, with r = z − β e. Leaves r in the first row of scratch."""
    _, factor, whitened, scratch = window
    offset = mean_offset(whitened, n) if estimate_mean and n > 0 else 0.0
    total = -0.5 * n * math.log(2.0 * math.pi)
    for i in range(n):
        scratch[0, i] = whitened[0, i] - offset * whitened[1, i]
        total -= 0.5 * scratch[0, i] ** 2 + math.log(factor[i, i])
    return total


@compiled
def likelihood_and_gradient(
    window: Window, n: int, kernel: Floats, noise_variance: float, estimate_mean: bool, gradient: Floats
) -> float:
    """The log likelihood at these hyperparameters, and its gradient ½ tr((α αᵀ − K⁻¹) ∂K), α = U⁻¹ r.

    gradient (5,) is by the logs of σ², length_x, length_y, timescale and the noise variance.
    K⁻¹ takes the factor's place, so `rebuild` must run before the window is used again.
    """
    samples, factor, _, scratch = window
    rebuild(window, n, kernel, noise_variance)
    value = log_likelihood(window, n, estimate_mean)
    alpha = scratch[0]
    solve_vector(factor, n, alpha, True)
    invert(factor, n)
    for k in range(5):
        gradient[k] = 0.0
    for i in range(n):
        weights, later = factor[i, i:], alpha[i:]
        for j in range(n - i):
            weights[j] = alpha[i] * later[j] - weights[j]
        weights[0] *= 0.5  # every other entry also stands for its mirror image
        gradient[4] += weights[0] * noise_variance
        add_parameter_gradient(kernel, samples, i, n, factor[i], gradient)
    return value

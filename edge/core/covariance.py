"""Stationary kernels in space and time: k = σ² ρ(r²), with r² = Σ (Δ / scale)² over x, y and t.

A kernel reaches compiled code as the array [shape, σ², 1/length_x, 1/length_y, 1/timescale].
"""

import math

from edge.arrays import Floats
from edge.core.jit import compiled, inlined
from edge.core.vectors import decay

SHAPE, VARIANCE, RATE_X, RATE_Y, RATE_T = range(5)

# A Matérn's code is its 2ν.
SQUARED_EXPONENTIAL, MATERN_12, MATERN_32, MATERN_52 = 0.0, 1.0, 3.0, 5.0

# exp(−100) is as good as zero, and products of it stay clear of slow subnormal numbers.
_FAR = 100.0


@inlined
def correlation(shape: float, r2: float) -> tuple[float, float]:
    """ρ and dρ/d(r²). Each shape is a polynomial times exp(−s); `edge.kernels` has the formulas."""
    s = min(0.5 * r2 if shape == SQUARED_EXPONENTIAL else math.sqrt(shape * r2), _FAR)
    tail = decay(s)
    if shape == SQUARED_EXPONENTIAL:
        return tail, -0.5 * tail
    if shape == MATERN_12:
        return tail, (-0.5 * tail / s if s > 0.0 else 0.0)
    if shape == MATERN_32:
        return (1.0 + s) * tail, -1.5 * tail
    return (1.0 + s + s * s * (1.0 / 3.0)) * tail, (-5.0 / 6.0) * (1.0 + s) * tail


@compiled
def covariances(
    kernel: Floats, x: float, y: float, t: float, points: Floats, first: int, stop: int, out: Floats
) -> None:
    """outⱼ ← k((x, y, t), pointⱼ) for first ≤ j < stop. points (3, ≥stop), out (≥stop,)."""
    shape, variance = kernel[SHAPE], kernel[VARIANCE]
    rate_x, rate_y, rate_t = kernel[RATE_X], kernel[RATE_Y], kernel[RATE_T]
    xs, ys, ts, row = points[0, first:], points[1, first:], points[2, first:], out[first:]
    for j in range(stop - first):
        dx, dy, dt = (x - xs[j]) * rate_x, (y - ys[j]) * rate_y, (t - ts[j]) * rate_t
        row[j] = variance * correlation(shape, dx * dx + dy * dy + dt * dt)[0]


@compiled
def cross_covariance(kernel: Floats, a: Floats, m: int, b: Floats, n: int, out: Floats) -> None:
    """outᵢⱼ ← k(aᵢ, bⱼ). a (3, ≥m), b (3, ≥n), out (≥m, ≥n)."""
    for i in range(m):
        covariances(kernel, a[0, i], a[1, i], a[2, i], b, 0, n, out[i])


@compiled
def position_gradient(
    kernel: Floats, x: float, y: float, t: float, points: Floats, n: int, weights: Floats
) -> tuple[float, float]:
    """Σⱼ wⱼ ∂k((x, y, t), pointⱼ) / ∂(x, y). points (3, ≥n), weights (≥n,)."""
    shape, rate_x, rate_y, rate_t = kernel[SHAPE], kernel[RATE_X], kernel[RATE_Y], kernel[RATE_T]
    xs, ys, ts = points[0], points[1], points[2]
    along_x = along_y = 0.0
    for j in range(n):
        dx, dy, dt = (x - xs[j]) * rate_x, (y - ys[j]) * rate_y, (t - ts[j]) * rate_t
        slope = weights[j] * correlation(shape, dx * dx + dy * dy + dt * dt)[1]
        along_x += slope * dx
        along_y += slope * dy
    return 2.0 * kernel[VARIANCE] * rate_x * along_x, 2.0 * kernel[VARIANCE] * rate_y * along_y


@compiled
def add_parameter_gradient(
    kernel: Floats, points: Floats, i: int, n: int, weights: Floats, gradient: Floats
) -> None:
    """gradient += Σ wⱼ ∂k(pointᵢ, pointⱼ) / ∂log(σ², length_x, length_y, timescale) over i ≤ j < n.

    points (3, ≥n), weights (≥n,), gradient (≥4,).
    """
    shape, rate_x, rate_y, rate_t = kernel[SHAPE], kernel[RATE_X], kernel[RATE_Y], kernel[RATE_T]
    xs, ys, ts, row = points[0, i:], points[1, i:], points[2, i:], weights[i:]
    x, y, t = xs[0], ys[0], ts[0]
    by_variance = by_x = by_y = by_t = 0.0
    for j in range(n - i):
        dx, dy, dt = (x - xs[j]) * rate_x, (y - ys[j]) * rate_y, (t - ts[j]) * rate_t
        value, slope = correlation(shape, dx * dx + dy * dy + dt * dt)
        by_variance += row[j] * value
        by_x += row[j] * slope * dx * dx
        by_y += row[j] * slope * dy * dy
        by_t += row[j] * slope * dt * dt
    gradient[0] += kernel[VARIANCE] * by_variance
    gradient[1] -= 2.0 * kernel[VARIANCE] * by_x
    gradient[2] -= 2.0 * kernel[VARIANCE] * by_y
    gradient[3] -= 2.0 * kernel[VARIANCE] * by_t

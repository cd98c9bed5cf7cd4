"""Covariances and their gradients, for any kernel.

A kernel reaches compiled code as a table with a row for each term of its sum. A row holds the term's
variance, its `Scales`, whether it is stationary, and the addresses of three loops that were compiled for
its formula alone. So the loops vectorise, and no step here or elsewhere knows of any formula.
"""

from functools import cache
from typing import Any

from numba import types

from edge.core.ffi import call_at
from edge.core.forms import Form, Join, Profile, Scales
from edge.core.jit import callback, compiled
from edge.core.llvm_hints import interleave_loops
from edge.core.scalars import scalar
from edge.util.arrays import Floats

VARIANCE = 0
_IS_STATIONARY, _VALUES, _BY_POSITION, _BY_PARAMETERS = 10, 11, 12, 13
# A term's gradient is by log variance, log length_x, log length_y, log timescale, angle and log bias.
PARAMETERS = 6

_FLOATS, _INT = types.CPointer(types.float64), types.CPointer(types.int32)
# The term; the x, y, t of m points and of n others; n; m; a row's length; whether to add; the answer.
_BLOCK = types.void(*[_FLOATS] * 7, *[_INT] * 4, _FLOATS)
# The term; one point's x, y, t; the x, y, t of n others; n; their weights; where to add the answer.
_SLOPES = types.void(*[_FLOATS] * 7, _INT, _FLOATS, _FLOATS)


@scalar
def _scales(term: Floats) -> Scales:
    return term[1], term[2], term[3], term[4], term[5], term[6], term[7], term[8], term[9]


@cache
def loops(form: Form, join: Join, space: Profile, time: Profile) -> tuple[Any, ...]:
    """The three loops of a formula, in the order of their columns. The cache keeps their code alive."""

    def values(
        term: Floats,
        x: Any,
        y: Any,
        t: Any,
        xs: Any,
        ys: Any,
        ts: Any,
        n: Any,
        m: Any,
        stride: Any,
        adds: Any,
        out: Any,
    ) -> None:
        variance, scales, count, is_added = term[VARIANCE], _scales(term), n[0], adds[0] > 0
        for i in range(m[0]):
            p, row = (x[i], y[i], t[i]), i * stride[0]
            for j in range(count):
                value = variance * form(join, space, time, scales, p, (xs[j], ys[j], ts[j]))[0]
                before = out[row + j]  # read in any case, as aarch64 has no masked load to vectorise with
                out[row + j] = value + (before if is_added else 0.0)
        interleave_loops()

    def by_position(
        term: Floats, x: Any, y: Any, t: Any, xs: Any, ys: Any, ts: Any, n: Any, weights: Any, out: Any
    ) -> None:
        scales, p = _scales(term), (x[0], y[0], t[0])
        by_x = by_y = 0.0
        for j in range(n[0]):
            partials = form(join, space, time, scales, p, (xs[j], ys[j], ts[j]))
            by_x += weights[j] * partials[1]
            by_y += weights[j] * partials[2]
        out[0] += term[VARIANCE] * by_x
        out[1] += term[VARIANCE] * by_y

    def by_parameters(
        term: Floats, x: Any, y: Any, t: Any, xs: Any, ys: Any, ts: Any, n: Any, weights: Any, out: Any
    ) -> None:
        scales, p = _scales(term), (x[0], y[0], t[0])
        by_variance = by_x = by_y = by_t = by_angle = by_bias = 0.0
        for j in range(n[0]):
            partials = form(join, space, time, scales, p, (xs[j], ys[j], ts[j]))
            by_variance += weights[j] * partials[0]
            by_x += weights[j] * partials[3]
            by_y += weights[j] * partials[4]
            by_t += weights[j] * partials[5]
            by_angle += weights[j] * partials[6]
            by_bias += weights[j] * partials[7]
        for slot, total in enumerate((by_variance, by_x, by_y, by_t, by_angle, by_bias)):
            out[slot] += term[VARIANCE] * total

    parts = form, join, space, time
    gradients = (callback(loop, _SLOPES, parts) for loop in (by_position, by_parameters))
    return callback(values, _BLOCK, parts), *gradients


@compiled
def covariances(
    kernel: Floats, x: float, y: float, t: float, points: Floats, first: int, stop: int, out: Floats
) -> None:
    """outⱼ ← k((x, y, t), pointⱼ) for first ≤ j < stop. points (≥3, ≥stop), out (≥stop,)."""
    xs, ys, ts, row = points[0, first:], points[1, first:], points[2, first:], out[first:stop]
    if stop > first:
        for index, term in enumerate(kernel):
            call_at(term[_VALUES], (term, x, y, t, xs, ys, ts, stop - first, 1, 0, index, row))


@compiled
def prior_variance(kernel: Floats, x: float, y: float, t: float) -> float:
    """k between a point and itself."""
    total = 0.0
    for term in kernel:
        if term[_IS_STATIONARY]:
            total += term[VARIANCE]
        else:
            total = call_at(term[_VALUES], (term, x, y, t, x, y, t, 1, 1, 0, 1, total))
    return total


@compiled
def covariance(kernel: Floats, x: float, y: float, t: float, to_x: float, to_y: float, to_t: float) -> float:
    """k between two points."""
    total = 0.0
    for term in kernel:
        total = call_at(term[_VALUES], (term, x, y, t, to_x, to_y, to_t, 1, 1, 0, 1, total))
    return total


@compiled
def cross_covariance(kernel: Floats, a: Floats, m: int, b: Floats, n: int, out: Floats) -> None:
    """outᵢⱼ ← k(aᵢ, bⱼ). a (≥3, ≥m), b (≥3, ≥n), out (≥m, ≥n)."""
    if m and n:
        for index, term in enumerate(kernel):
            call_at(
                term[_VALUES],
                (term, a[0], a[1], a[2], b[0], b[1], b[2], n, m, out.strides[0] // 8, index, out),
            )


@compiled
def add_position_gradient(
    kernel: Floats, x: float, y: float, t: float, points: Floats, n: int, weights: Floats, gradient: Floats
) -> None:
    """gradient += Σⱼ wⱼ ∂k((x, y, t), pointⱼ) / ∂(x, y). points (≥3, ≥n), weights (≥n,), gradient (2,)."""
    for term in kernel:
        call_at(term[_BY_POSITION], (term, x, y, t, points[0], points[1], points[2], n, weights, gradient))


@compiled
def add_parameter_gradient(
    kernel: Floats, points: Floats, i: int, first: int, n: int, weights: Floats, gradient: Floats
) -> None:
    """gradient += Σ wⱼ ∂k(pointᵢ, pointⱼ) / ∂parameters over first ≤ j < n.

    points (≥3, ≥n), weights (≥n,), gradient (terms, PARAMETERS).
    """
    x, y, t = points[0, i], points[1, i], points[2, i]
    xs, ys, ts = points[0, first:], points[1, first:], points[2, first:]
    for index, term in enumerate(kernel):
        arguments = (term, x, y, t, xs, ys, ts, n - first, weights[first:], gradient[index])
        call_at(term[_BY_PARAMETERS], arguments)


@compiled
def pooling_variance(kernel: Floats, x: float, y: float, t: float, sx: float, sy: float, st: float) -> float:
    """The variance of f(c) − ½ [f(c + s) + f(c − s)], for a centre c and a spread s.

    This is the error of taking the mean of a group of readings for one reading at their centre. It
    is exact for a group of two, and errs on the large side for more.
    """
    total = 0.0
    for i in range(-1, 2):
        for j in range(i, 2):
            weight = (-0.5 if i else 1.0) * (-0.5 if j else 1.0) * (1.0 if i == j else 2.0)
            total += weight * covariance(
                kernel, x + i * sx, y + i * sy, t + i * st, x + j * sx, y + j * sy, t + j * st
            )
    return max(total, 0.0)

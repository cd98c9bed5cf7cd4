"""Covariances and their gradients, for any kernel.

A kernel reaches compiled code as a table with a row for each term of its sum. A row holds the term's
variance, its `Scales`, and the addresses of three loops that were compiled for its formula alone. So
the loops vectorise, and no step here or elsewhere knows of any formula.
"""

from functools import cache
from typing import Any

from numba import types

from edge.arrays import Floats
from edge.core.foreign import call_at
from edge.core.forms import Form, Join, Profile, Scales
from edge.core.jit import callback, compiled
from edge.core.scalars import scalar
from edge.core.vectors import fill

VARIANCE = 0
_VALUES, _BY_POSITION, _BY_PARAMETERS = 10, 11, 12
# A term's gradient is by log variance, log length_x, log length_y, log timescale, angle and log bias.
PARAMETERS = 6

_FLOATS = types.CPointer(types.float64)
# The term; one point's x, y, t; the x, y, t of n others; n; their weights; where to add the answer.
_LOOP = types.void(*[_FLOATS] * 7, types.CPointer(types.int32), _FLOATS, _FLOATS)


@scalar
def _scales(term: Floats) -> Scales:
    return term[1], term[2], term[3], term[4], term[5], term[6], term[7], term[8], term[9]


@cache
def loops(form: Form, join: Join, space: Profile, time: Profile) -> tuple[Any, ...]:
    """The three loops of a formula, in the order of their columns. The cache keeps their code alive."""

    def values(
        term: Floats, x: Any, y: Any, t: Any, xs: Any, ys: Any, ts: Any, n: Any, _: Any, out: Any
    ) -> None:
        variance, scales, p = term[VARIANCE], _scales(term), (x[0], y[0], t[0])
        for j in range(n[0]):
            out[j] += variance * form(join, space, time, scales, p, (xs[j], ys[j], ts[j]))[0]

    def by_position(
        term: Floats, x: Any, y: Any, t: Any, xs: Any, ys: Any, ts: Any, n: Any, weights: Any, out: Any
    ) -> None:
        scales, p = _scales(term), (x[0], y[0], t[0])
        by_x = by_y = 0.0
        for j in range(n[0]):
            slopes = form(join, space, time, scales, p, (xs[j], ys[j], ts[j]))
            by_x += weights[j] * slopes[1]
            by_y += weights[j] * slopes[2]
        out[0] += term[VARIANCE] * by_x
        out[1] += term[VARIANCE] * by_y

    def by_parameters(
        term: Floats, x: Any, y: Any, t: Any, xs: Any, ys: Any, ts: Any, n: Any, weights: Any, out: Any
    ) -> None:
        scales, p = _scales(term), (x[0], y[0], t[0])
        by_variance = by_x = by_y = by_t = by_angle = by_bias = 0.0
        for j in range(n[0]):
            slopes = form(join, space, time, scales, p, (xs[j], ys[j], ts[j]))
            by_variance += weights[j] * slopes[0]
            by_x += weights[j] * slopes[3]
            by_y += weights[j] * slopes[4]
            by_t += weights[j] * slopes[5]
            by_angle += weights[j] * slopes[6]
            by_bias += weights[j] * slopes[7]
        for slot, total in enumerate((by_variance, by_x, by_y, by_t, by_angle, by_bias)):
            out[slot] += term[VARIANCE] * total

    variant = " ".join(part.__qualname__ for part in (form, join, space, time))
    return tuple(callback(loop, _LOOP, variant) for loop in (values, by_position, by_parameters))


@compiled
def covariances(
    kernel: Floats, x: float, y: float, t: float, points: Floats, first: int, stop: int, out: Floats
) -> None:
    """outⱼ ← k((x, y, t), pointⱼ) for first ≤ j < stop. points (≥3, ≥stop), out (≥stop,)."""
    xs, ys, ts, row = points[0, first:], points[1, first:], points[2, first:], out[first:stop]
    if stop > first:
        fill(row, 0.0)
        for term in kernel:
            call_at(term[_VALUES], (term, x, y, t, xs, ys, ts, stop - first, 0.0, row))


@compiled
def covariance(kernel: Floats, x: float, y: float, t: float, to_x: float, to_y: float, to_t: float) -> float:
    """k between two points."""
    total = 0.0
    for term in kernel:
        total = call_at(term[_VALUES], (term, x, y, t, to_x, to_y, to_t, 1, 0.0, total))
    return total


@compiled
def cross_covariance(kernel: Floats, a: Floats, m: int, b: Floats, n: int, out: Floats) -> None:
    """outᵢⱼ ← k(aᵢ, bⱼ). a (≥3, ≥m), b (≥3, ≥n), out (≥m, ≥n)."""
    for i in range(m):
        covariances(kernel, a[0, i], a[1, i], a[2, i], b, 0, n, out[i])


@compiled
def add_position_gradient(
    kernel: Floats, x: float, y: float, t: float, points: Floats, n: int, weights: Floats, gradient: Floats
) -> None:
    """gradient += Σⱼ wⱼ ∂k((x, y, t), pointⱼ) / ∂(x, y). points (≥3, ≥n), weights (≥n,), gradient (2,)."""
    for term in kernel:
        call_at(term[_BY_POSITION], (term, x, y, t, points[0], points[1], points[2], n, weights, gradient))


@compiled
def add_parameter_gradient(
    kernel: Floats, points: Floats, i: int, n: int, weights: Floats, gradient: Floats
) -> None:
    """gradient += Σ wⱼ ∂k(pointᵢ, pointⱼ) / ∂parameters over i ≤ j < n.

    points (≥3, ≥n), weights (≥n,), gradient (terms, PARAMETERS).
    """
    xs, ys, ts = points[0, i:], points[1, i:], points[2, i:]
    for index, term in enumerate(kernel):
        arguments = (term, xs[0], ys[0], ts[0], xs, ys, ts, n - i, weights[i:], gradient[index])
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

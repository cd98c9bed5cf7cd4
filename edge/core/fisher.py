"""The objective for learning the kernel: Fisher information of d hyperparameters (Xu and Choi 2011, §5).

With C the covariance of all readings, P = C⁻¹ and Dᵢ = ∂C/∂ψᵢ, it is Fᵢⱼ = ½ tr(P Dᵢ P Dⱼ) = ½ ⟨Mᵢ, Mⱼ⟩,
where Mᵢ = U⁻ᵀ Dᵢ U⁻¹. A reading adds one row and column to each Mᵢ and changes no other, in O(d n²).
"""

import math
from typing import NamedTuple

from edge.core.blas import factorise, invert, multiply, solve_back, solve_rows
from edge.core.cholesky import append_point
from edge.core.covariance import add_position_gradient, covariances
from edge.core.jit import compiled, implements
from edge.core.moves import Moves, add_probe_slope, count_on, differentiate, probe, score
from edge.core.planned_posterior import clear_slopes
from edge.core.vectors import copy, dot, fill
from edge.util.arrays import Floats


class FisherGoal(NamedTuple):
    """The Fisher information objective: log det F, or with `weights` W, −log tr(W F⁻¹)."""

    kernel: Floats
    noise_variance: float
    slope_kernels: Floats  # (d, terms, ·): ∂k/∂ψᵢ, each as a sum of kernels with weights of either sign
    noise_slopes: Floats  # (d,): of the noise variance
    weights: Floats  # (d,), or (0,) for the determinant
    points: Floats  # (3, N)
    factor: Floats  # (N, N): U
    slopes: Floats  # (d, N, N): D
    information: Floats  # (N + 1, d, d): F after each count of readings; the first is the prior's
    inverse: Floats  # (d, d)
    rows: Floats  # (3, d, N)
    slope: Floats  # (2,)


@implements(count_on, FisherGoal)
def _count_on(goal: FisherGoal, n: int, x: float, y: float, t: float) -> None:
    """Row n of Mᵢ is U⁻ᵀ Dᵢ u, with u = U⁻¹ eₙ."""
    u, m = goal.rows[0], goal.rows[1]
    append_point(goal.kernel, goal.noise_variance, goal.points, goal.factor, n, x, y, t, u[0])
    fill(u[0], 0.0)
    u[0, n] = 1.0
    solve_back(goal.factor, n + 1, u[0])
    for i, slopes in enumerate(goal.slopes):
        covariances(goal.slope_kernels[i], x, y, t, goal.points, 0, n + 1, slopes[n])
        slopes[n, n] += goal.noise_slopes[i]
        for j in range(n):
            slopes[j, n] = slopes[n, j]
        for j in range(n + 1):
            m[i, j] = dot(slopes[j], u[0], n + 1)
    solve_rows(goal.factor, n + 1, m, len(m), False)
    for i in range(len(m)):
        for j in range(len(m)):
            gain = dot(m[i], m[j], n) + 0.5 * m[i, n] * m[j, n]
            goal.information[n + 1, i, j] = goal.information[n, i, j] + gain


@compiled
def _criterion(goal: FisherGoal, n: int) -> float:
    """After n readings. Leaves F⁻¹ in `goal.inverse`."""
    inverse, d = goal.inverse, len(goal.inverse)
    for i in range(d):
        copy(goal.information[n, i], inverse[i], d)
    if not factorise(inverse, d):
        return -math.inf
    log_det = trace = 0.0
    for i in range(d):
        log_det += 2.0 * math.log(inverse[i, i])
    invert(inverse, d)
    for i in range(d):
        for j in range(i):
            inverse[i, j] = inverse[j, i]
    for i, weight in enumerate(goal.weights):
        trace += weight * inverse[i, i]
    return -math.log(trace) if len(goal.weights) else log_det


@implements(score, FisherGoal)
def _gain(goal: FisherGoal, n: int, moves: Moves) -> float:
    before, p = _criterion(goal, n), len(moves.robots) * moves.probes
    for i in range(p):
        x, y, t = probe(moves, moves.tried, i // moves.probes, i % moves.probes)
        _count_on(goal, n + i, x, y, t)
    return before if before == -math.inf else _criterion(goal, n + p) - before


@compiled
def _times_precision(goal: FisherGoal, size: int, rows: Floats, count: int) -> None:
    solve_rows(goal.factor, size, rows, count, False)
    solve_rows(goal.factor, size, rows, count, True)


@implements(differentiate, FisherGoal)
def _gain_slopes(goal: FisherGoal, n: int, moves: Moves) -> None:
    """With G the criterion's gradient by F, it changes by Σᵢ tr(dDᵢ Eᵢ) − tr(dC T).

    Here Eᵢ = Σⱼ Gᵢⱼ P Dⱼ P and T = P Σᵢ Dᵢ Eᵢ. Only the probes' rows of these are needed.
    """
    p, d = len(moves.robots) * moves.probes, len(goal.inverse)
    a, b, e, slope, size = goal.rows[0], goal.rows[1], goal.rows[2], goal.slope, n + p
    trace = 0.0
    for i, weight in enumerate(goal.weights):
        trace += weight * goal.inverse[i, i]
    clear_slopes(moves)
    for r in range(n, size):
        fill(a[0], 0.0)
        a[0, r] = 1.0
        _times_precision(goal, size, a, 1)
        for i in range(d):
            multiply(1.0, a, goal.slopes[i], False, 0.0, e[i:], 1, size, size)
        _times_precision(goal, size, e, d)
        # G is F⁻¹, or F⁻¹ W F⁻¹ over the trace.
        multiply(1.0, goal.inverse, e, False, 0.0, b, d, size, d)
        if len(goal.weights):
            for i in range(d):
                for j in range(size):
                    e[i, j] = b[i, j] * goal.weights[i] / trace
            multiply(1.0, goal.inverse, e, False, 0.0, b, d, size, d)
        x, y, t = goal.points[0, r], goal.points[1, r], goal.points[2, r]
        fill(slope, 0.0)
        for i in range(d):
            add_position_gradient(goal.slope_kernels[i], x, y, t, goal.points, size, b[i], slope)
            multiply(-1.0, b[i:], goal.slopes[i], False, 1.0 if i else 0.0, a, 1, size, size)
        _times_precision(goal, size, a, 1)
        add_position_gradient(goal.kernel, x, y, t, goal.points, size, a[0], slope)
        add_probe_slope(moves, r - n, 2.0, slope)

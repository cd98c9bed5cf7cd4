"""The integrated-variance objective: the least mean variance at a set of targets (Xu 2011, section 4.2)."""

import math
from typing import NamedTuple

from edge.core.blas import multiply, solve_rows
from edge.core.covariance import add_position_gradient, covariances, cross_covariance
from edge.core.jit import compiled, implements
from edge.core.moves import Moves, add_probe_slope, count_on, differentiate, score
from edge.core.planned_posterior import PlannedPosterior, add_slopes, clear_slopes, condition, extend
from edge.core.vectors import dot, fill
from edge.util.arrays import Floats

_FAINTEST = 27.0  # log of the factor on the noise at which a neighbour's reading is as good as none


class VarianceGoal(NamedTuple):
    """The fall in mean variance at m targets, and its scratch arrays."""

    posterior: PlannedPosterior
    m: int  # targets in use
    targets: Floats  # (3, ≥m)
    whitened_targets: Floats  # (≥m, N): rows v(target)
    gains: Floats  # (≥m, P): Cᵀ, then Aᵀ
    gains_by_probe: Floats  # (P, ≥m): A E
    emphasis: Floats  # (≥m,): E, a factor on each target's part in the gradient


@compiled
def whiten_targets(goal: VarianceGoal, n: int) -> None:
    """v = U⁻ᵀ k for each target, on the posterior's n readings."""
    posterior = goal.posterior
    cross_covariance(posterior.kernel, goal.targets, goal.m, posterior.points, n, goal.whitened_targets)
    solve_rows(posterior.factor, n, goal.whitened_targets, goal.m, False)


@implements(count_on, VarianceGoal)
def _count_on(goal: VarianceGoal, n: int, x: float, y: float, t: float) -> None:
    """Each target's v gains (k − v_newᵀ v) / d, where d is the new pivot."""
    posterior, prior = goal.posterior, goal.gains_by_probe[0]
    pivot = extend(posterior, n, x, y, t, posterior.noise_variance)
    covariances(posterior.kernel, x, y, t, goal.targets, 0, goal.m, prior)
    for j in range(goal.m):
        row = goal.whitened_targets[j]
        row[n] = (prior[j] - dot(row, posterior.whitened[0], n)) / pivot


@implements(score, VarianceGoal)
def _drop(goal: VarianceGoal, n: int, moves: Moves) -> float:
    """The fall in mean variance, tr(Cᵀ S⁻¹ C) / m. C (p, m) is the covariance of probes with targets."""
    posterior, m, targets, whitened_targets, gains, _, _ = goal
    p = condition(posterior, n, moves)
    if p == 0:
        return -math.inf
    cross_covariance(posterior.kernel, targets, m, posterior.probes, p, gains)
    multiply(-1.0, whitened_targets, posterior.whitened, True, 1.0, gains, m, p, n)
    solve_rows(posterior.among, p, gains, m, False)
    total = 0.0
    for j in range(m):
        total += dot(gains[j], gains[j], p)
    return total / m


@implements(differentiate, VarianceGoal)
def _drop_slopes(goal: VarianceGoal, n: int, moves: Moves) -> None:
    """With A = S⁻¹ C, the drop changes by [2 tr(A E dCᵀ) + tr(B dS)] / m, where B = −A E Aᵀ."""
    posterior, m, targets, whitened_targets, gains, a, emphasis = goal
    p, probes, gradient = len(moves.robots) * moves.probes, posterior.probes, posterior.slope
    solve_rows(posterior.among, p, gains, m, True)
    clear_slopes(moves)
    for i in range(p):
        for j in range(m):
            a[i, j] = gains[j, i] * emphasis[j]
        fill(gradient, 0.0)
        x, y, t = probes[0, i], probes[1, i], probes[2, i]
        add_position_gradient(posterior.kernel, x, y, t, targets, m, a[i], gradient)
        add_probe_slope(moves, i, 2.0 / m, gradient)
    multiply(-1.0, a, gains, False, 0.0, posterior.among, p, p, m)
    multiply(-1.0, a, whitened_targets, False, 0.0, posterior.weights, p, n, m)
    add_slopes(posterior, n, moves, 1.0 / m)


@compiled
def _fading(moves: Moves, move: int, range_m: float, band_m: float) -> tuple[float, float]:
    """−log φ(h) = h² / (1 − h²), and its derivative by d over d, where h = (d + band − range) / band.

    d is the distance between the ends of this move and of the first.
    """
    d = math.hypot(moves.tried[move, 0] - moves.tried[0, 0], moves.tried[move, 1] - moves.tried[0, 1])
    if d <= range_m - band_m or d == 0.0:
        return 0.0, 0.0
    h = (d + band_m - range_m) / band_m
    if h * h >= _FAINTEST / (1.0 + _FAINTEST):
        return _FAINTEST, 0.0
    return h * h / (1.0 - h * h), 2.0 * h / ((1.0 - h * h) ** 2 * band_m * d)


@compiled
def smoothed_drop(goal: VarianceGoal, n: int, moves: Moves, range_m: float, band_m: float) -> float:
    """The drop for the robot of the first move, and its gradient by all the ends (equations 4.21 and 4.22).

    A neighbour's readings fade as it nears the edge of the range: their noise variance is over φ.
    So the drop does not jump when a neighbour comes or goes.
    """
    count, posterior = len(moves.robots), goal.posterior
    for move in range(1, count):
        moves.noise_shares[move] = math.exp(_fading(moves, move, range_m, band_m)[0])
    drop = _drop(goal, n, moves)
    if drop == -math.inf:
        clear_slopes(moves)
        return drop
    _drop_slopes(goal, n, moves)
    for i in range(moves.probes, count * moves.probes):
        move = i // moves.probes
        by_log_noise = posterior.among[i, i] * posterior.noise_variance * moves.noise_shares[move] / goal.m
        for axis in range(2):
            apart_m = moves.tried[move, axis] - moves.tried[0, axis]
            gradient = by_log_noise * _fading(moves, move, range_m, band_m)[1] * apart_m
            moves.slopes[move, axis] += gradient
            moves.slopes[0, axis] -= gradient
    return drop

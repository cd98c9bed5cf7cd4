"""Choose straight moves whose samples most lower the mean variance at a set of targets.

This is the centralised strategy of Xu (2011, section 4.2.1), with one change: a robot samples while
it drives, so a move is scored by `PROBES` evenly spaced readings and not by its end alone.
"""

import math
from typing import NamedTuple

from edge.arrays import Floats, Ints
from edge.core.blas import factorise, multiply, solve_rows
from edge.core.cholesky import append_point
from edge.core.covariance import add_position_gradient, covariances, cross_covariance
from edge.core.geometry import Limits, confine
from edge.core.jit import compiled
from edge.core.vectors import copy, dot, fill

PROBES = 4
_DIRECTIONS = 24
_RINGS = 2
_GRADIENT_STEPS = 30
_SMALLEST_STEP = 2e-3  # of the reach


class Outlook(NamedTuple):
    """The model's factor, extended by readings that are planned but not yet taken."""

    kernel: Floats
    noise_variance: Floats  # (1,)
    points: Floats  # (3, N)
    factor: Floats  # (N, N): U
    targets: Floats  # (3, m)
    whitened_targets: Floats  # (m, N): rows v(target)


class Trial(NamedTuple):
    """Scratch for scoring up to P probes."""

    probes: Floats  # (3, P)
    whitened: Floats  # (P, N): rows v(probe)
    among: Floats  # (P, P): S
    gains: Floats  # (m, P): Cᵀ, then Aᵀ
    gains_by_probe: Floats  # (P, m): A
    weights: Floats  # (P, N)
    ends: Floats  # (robots, 2)
    slopes: Floats  # (robots, 2)


class Moves(NamedTuple):
    """The moves to choose, one for each row."""

    robots: Ints  # (r,)
    anchors: Floats  # (r, 3): x, y, and the time of leaving
    reach_m: Floats  # (r,)
    duration_s: float
    ends: Floats  # (r, 2): the answer


@compiled
def load(outlook: Outlook, points: Floats, factor: Floats, n: int) -> None:
    """Copy a model's n points (≥3, ≥n) and factor (≥n, ≥n), and whiten the targets: v = U⁻ᵀ k."""
    for row in range(3):
        copy(points[row], outlook.points[row], n)
    for i in range(n):
        copy(factor[i, i:], outlook.factor[i, i:], n - i)
    m = outlook.targets.shape[1]
    cross_covariance(outlook.kernel, outlook.targets, m, outlook.points, n, outlook.whitened_targets)
    solve_rows(outlook.factor, n, outlook.whitened_targets, m, False)


@compiled
def assume(outlook: Outlook, trial: Trial, n: int, x: float, y: float, t: float) -> int:
    """Count on a reading at (x, y, t): each target's v gains (k − v_newᵀ v) / d. Returns n + 1."""
    kernel, noise_variance, points, factor, targets, whitened_targets = outlook
    column, prior = trial.whitened[0], trial.gains_by_probe[0]
    pivot = append_point(kernel, noise_variance[0], points, factor, n, x, y, t, column)
    covariances(kernel, x, y, t, targets, 0, targets.shape[1], prior)
    for j in range(targets.shape[1]):
        whitened_targets[j, n] = (prior[j] - dot(whitened_targets[j], column, n)) / pivot
    return n + 1


@compiled
def _place_probes(trial: Trial, moves: Moves, first: int, stop: int, ends: Floats) -> int:
    """Space probes along moves `first` to `stop`, up to `ends` (r, 2). Returns their count."""
    for move in range(first, stop):
        x, y, t = moves.anchors[move, 0], moves.anchors[move, 1], moves.anchors[move, 2]
        for k in range(PROBES):
            share, i = (k + 1) / PROBES, (move - first) * PROBES + k
            trial.probes[0, i] = x + share * (ends[move, 0] - x)
            trial.probes[1, i] = y + share * (ends[move, 1] - y)
            trial.probes[2, i] = t + share * moves.duration_s
    return (stop - first) * PROBES


@compiled
def variance_drop(outlook: Outlook, trial: Trial, n: int, moves: Moves, first: int, stop: int) -> float:
    """The fall in mean variance if moves `first` to `stop` go to `trial.ends`: tr(Cᵀ S⁻¹ C) / m.

    C (p, m) is the posterior covariance of probes with targets, S (p, p) that of the probes' readings.
    """
    kernel, noise_variance, points, factor, targets, whitened_targets = outlook
    probes, whitened, among, gains = trial.probes, trial.whitened, trial.among, trial.gains
    m, p = targets.shape[1], _place_probes(trial, moves, first, stop, trial.ends)
    cross_covariance(kernel, probes, p, points, n, whitened)
    solve_rows(factor, n, whitened, p, False)
    cross_covariance(kernel, probes, p, probes, p, among)
    multiply(-1.0, whitened, whitened, True, 1.0, among, p, p, n)
    for i in range(p):
        among[i, i] += noise_variance[0]
    if not factorise(among, p):
        return -1.0  # lost in rounding, as happens only where all is known: worse than any real move
    cross_covariance(kernel, targets, m, probes, p, gains)
    multiply(-1.0, whitened_targets, whitened, True, 1.0, gains, m, p, n)
    solve_rows(among, p, gains, m, False)
    total = 0.0
    for j in range(m):
        total += dot(gains[j], gains[j], p)
    return total / len(gains)


@compiled
def drop_gradient(outlook: Outlook, trial: Trial, n: int, count: int) -> None:
    """After `variance_drop` on moves 0 to `count`: its gradient by their ends, into `trial.slopes`.

    With A = S⁻¹ C, B = −A Aᵀ and W = −(A V_targets + B V_probes) U⁻ᵀ, the gradient by probe i is
    (2 / m) [Σⱼ Aᵢⱼ ∂k(pᵢ, targetⱼ) + Σⱼ Bᵢⱼ ∂k(pᵢ, pⱼ) + Σⱼ Wᵢⱼ ∂k(pᵢ, sampleⱼ)].
    """
    kernel, _, points, factor, targets, whitened_targets = outlook
    probes, among, a, weights = trial.probes, trial.among, trial.gains_by_probe, trial.weights
    m, p = targets.shape[1], count * PROBES
    solve_rows(among, p, trial.gains, m, True)
    for i in range(p):
        for j in range(m):
            a[i, j] = trial.gains[j, i]
    multiply(-1.0, a, a, True, 0.0, among, p, p, m)
    multiply(-1.0, a, whitened_targets, False, 0.0, weights, p, n, m)
    multiply(-1.0, among, trial.whitened, False, 1.0, weights, p, n, p)
    solve_rows(factor, n, weights, p, True)
    for move in range(count):
        slope, slope_x, slope_y = trial.slopes[move], 0.0, 0.0
        for k in range(PROBES):
            i, share = move * PROBES + k, (k + 1) / PROBES
            x, y, t = probes[0, i], probes[1, i], probes[2, i]
            fill(slope, 0.0)
            add_position_gradient(kernel, x, y, t, targets, m, a[i], slope)
            add_position_gradient(kernel, x, y, t, probes, p, among[i], slope)
            add_position_gradient(kernel, x, y, t, points, n, weights[i], slope)
            slope_x, slope_y = slope_x + share * slope[0], slope_y + share * slope[1]
        slope[0], slope[1] = 2.0 * slope_x / m, 2.0 * slope_y / m


@compiled
def _try_end(trial: Trial, limits: Limits, moves: Moves, move: int, to_x: float, to_y: float) -> None:
    x, y = moves.anchors[move, 0], moves.anchors[move, 1]
    end = confine(limits, moves.robots[move], x, y, to_x, to_y, moves.reach_m[move])
    trial.ends[move, 0], trial.ends[move, 1] = end


@compiled
def seed_greedily(outlook: Outlook, trial: Trial, n: int, limits: Limits, moves: Moves) -> None:
    """Give each move in turn the best end on a polar grid, counting on the moves before it."""
    for move in range(len(moves.robots)):
        x, y = moves.anchors[move, 0], moves.anchors[move, 1]
        moves.ends[move, 0], moves.ends[move, 1] = x, y
        best = -math.inf
        for candidate in range(_RINGS * _DIRECTIONS):
            radius = moves.reach_m[move] * (_RINGS - candidate // _DIRECTIONS) / _RINGS
            angle = 2.0 * math.pi * candidate / _DIRECTIONS
            _try_end(trial, limits, moves, move, x + radius * math.cos(angle), y + radius * math.sin(angle))
            if trial.ends[move, 0] == x and trial.ends[move, 1] == y:
                continue
            drop = variance_drop(outlook, trial, n, moves, move, move + 1)
            if drop > best:
                best = drop
                copy(trial.ends[move], moves.ends[move], 2)
        for i in range(_place_probes(trial, moves, move, move + 1, moves.ends)):
            n = assume(outlook, trial, n, trial.probes[0, i], trial.probes[1, i], trial.probes[2, i])


@compiled
def climb(outlook: Outlook, trial: Trial, n: int, limits: Limits, moves: Moves) -> float:
    """Improve all ends together by projected gradient ascent. Returns the final drop."""
    count = len(moves.robots)
    best, step = -math.inf, 0.2
    for move in range(count):
        copy(moves.ends[move], trial.ends[move], 2)
    for _ in range(_GRADIENT_STEPS):
        drop = variance_drop(outlook, trial, n, moves, 0, count)
        if drop < 0.0:
            break
        if drop > best:
            best = drop
            drop_gradient(outlook, trial, n, count)
            for move in range(count):
                copy(trial.ends[move], moves.ends[move], 2)
        else:
            step *= 0.4
        steepest = 0.0
        for move in range(count):
            steepest = max(steepest, math.sqrt(dot(trial.slopes[move], trial.slopes[move], 2)))
        if step < _SMALLEST_STEP or steepest == 0.0:
            break
        for move in range(count):
            scale = step * moves.reach_m[move] / steepest
            to_x = moves.ends[move, 0] + scale * trial.slopes[move, 0]
            to_y = moves.ends[move, 1] + scale * trial.slopes[move, 1]
            _try_end(trial, limits, moves, move, to_x, to_y)
    return best

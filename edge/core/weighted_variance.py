"""Weighted integrated variance after some readings: Σⱼ wⱼ (vⱼ′ / vⱼ)ᵖ, with vⱼ that at target j now."""

import math
from typing import NamedTuple

from edge.core.blas import factorise, multiply, solve_rows
from edge.core.covariance import cross_covariance, prior_variance
from edge.core.jit import compiled
from edge.core.moves import Moves, differentiate, score
from edge.core.variance import VarianceGoal, whiten_targets
from edge.core.vectors import dot
from edge.util.arrays import Floats, Singles

LEAST_LEFT = 0.01  # of a variance: a target stands for a patch, which no one reading settles


class WeightedVariance(NamedTuple):
    """The variance objective, with a weight for each target and a power."""

    goal: VarianceGoal
    n: int  # readings taken or counted on
    weights: Floats  # (m,)
    power: float
    variances: Floats  # (≥m,): v


@compiled
def take_as_read(weighted: WeightedVariance) -> bool:
    """Factorise the posterior's n points, and find each v. False if rounding wins."""
    goal, n = weighted.goal, weighted.n
    kernel, noise_variance, points, factor = goal.posterior[:4]
    cross_covariance(kernel, points, n, points, n, factor)
    for i in range(n):
        factor[i, i] += noise_variance
    if not factorise(factor, n):
        return False
    whiten_targets(goal, n)
    for j in range(goal.m):
        x, y, t, row = goal.targets[0, j], goal.targets[1, j], goal.targets[2, j], goal.whitened_targets[j]
        weighted.variances[j] = max(prior_variance(kernel, x, y, t) - dot(row, row, n), 0.01 * noise_variance)
    return True


@compiled
def fill_shares(weighted: WeightedVariance, nodes: Floats, shares: Singles) -> None:
    """sharesₖⱼ ← (vⱼ / vⱼ′ − 1)⁴ after one reading at node k. nodes (K, 2), shares (K, ≥m)."""
    goal, n, m = weighted.goal, weighted.n, weighted.goal.m
    kernel, noise_variance, points, factor, probes, whitened = goal.posterior[:6]
    cross, t = goal.gains_by_probe, goal.targets[2, 0]
    for first in range(0, len(nodes), len(whitened)):
        count = min(len(whitened), len(nodes) - first)
        for i in range(count):
            probes[0, i], probes[1, i], probes[2, i] = nodes[first + i, 0], nodes[first + i, 1], t
        cross_covariance(kernel, probes, count, points, n, whitened)
        solve_rows(factor, n, whitened, count, False)
        cross_covariance(kernel, probes, count, goal.targets, m, cross)
        multiply(-1.0, whitened, goal.whitened_targets, True, 1.0, cross, count, m, n)
        for i in range(count):
            x, y, row, out = probes[0, i], probes[1, i], cross[i], shares[first + i]
            own = max(prior_variance(kernel, x, y, t) - dot(whitened[i], whitened[i], n), 0.0)
            for j in range(m):
                gone = row[j] * row[j] / ((own + noise_variance) * weighted.variances[j])
                share = gone / max(1.0 - gone, LEAST_LEFT) + 1e-4  # no number so small that it is slow
                out[j] = (share * share) ** 2


@compiled
def weighted_variance_left(weighted: WeightedVariance, moves: Moves, wants_gradient: bool) -> float:
    """The loss after a reading at each of `moves.tried`. `moves.slopes` gets its descent direction."""
    goal, total = weighted.goal, 0.0
    if score(goal, weighted.n, moves) == -math.inf:
        return math.inf
    for j in range(goal.m):
        gone = dot(goal.gains[j], goal.gains[j], len(moves.robots)) / weighted.variances[j]
        left = max(1.0 - gone, 0.0) + LEAST_LEFT
        loss = weighted.weights[j] * left**weighted.power
        goal.emphasis[j] = goal.m * weighted.power * loss / (left * weighted.variances[j])
        total += loss
    if wants_gradient:
        differentiate(goal, weighted.n, moves)
    return total

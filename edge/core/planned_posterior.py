"""The posterior given readings that are planned but not yet taken, which several objectives share."""

from typing import NamedTuple

from edge.core.blas import factorise, multiply, solve_rows
from edge.core.cholesky import append_point
from edge.core.covariance import add_position_gradient, cross_covariance
from edge.core.jit import compiled
from edge.core.moves import Moves, add_probe_slope, probe
from edge.core.vectors import copy, fill
from edge.util.arrays import Floats


class PlannedPosterior(NamedTuple):
    """A model's Cholesky factor with room for N readings, and scratch for scoring up to P probes."""

    kernel: Floats
    noise_variance: float
    points: Floats  # (3, N)
    factor: Floats  # (N, N): U
    probes: Floats  # (3, P)
    whitened: Floats  # (P, N): V, with rows v(probe) = U⁻ᵀ k
    among: Floats  # (P, P): S
    weights: Floats  # (P, N)
    slope: Floats  # (2,)


@compiled
def load(posterior: PlannedPosterior, points: Floats, factor: Floats, n: int) -> None:
    """Copy a model's n points (≥3, ≥n) and factor (≥n, ≥n)."""
    for row in range(3):
        copy(points[row], posterior.points[row], n)
    for i in range(n):
        copy(factor[i, i:], posterior.factor[i, i:], n - i)


@compiled
def extend(posterior: PlannedPosterior, n: int, x: float, y: float, t: float, noise_variance: float) -> float:
    """Make (x, y, t) reading n. Returns its pivot, and leaves its v in `whitened[0]`."""
    column = posterior.whitened[0]
    return append_point(
        posterior.kernel, noise_variance, posterior.points, posterior.factor, n, x, y, t, column
    )


@compiled
def condition(posterior: PlannedPosterior, n: int, moves: Moves) -> int:
    """Factorise S = k(probes, probes) − V Vᵀ + noise, the covariance of the moves' readings.

    Returns the count of probes, or 0 if S is lost in rounding, as happens only where all is known.
    """
    kernel, noise_variance, points, factor, probes, whitened, among, _, _ = posterior
    p = len(moves.robots) * moves.probes
    for i in range(p):
        place = probe(moves, moves.tried, i // moves.probes, i % moves.probes)
        probes[0, i], probes[1, i], probes[2, i] = place
    cross_covariance(kernel, probes, p, points, n, whitened)
    solve_rows(factor, n, whitened, p, False)
    cross_covariance(kernel, probes, p, probes, p, among)
    multiply(-1.0, whitened, whitened, True, 1.0, among, p, p, n)
    for i in range(p):
        among[i, i] += noise_variance * moves.noise_shares[i // moves.probes]
    return p if factorise(among, p) else 0


@compiled
def add_slopes(posterior: PlannedPosterior, n: int, moves: Moves, scale: float) -> None:
    """With B in `among` and W₀ in `weights`, add the gradient of scale · [tr(B S) + 2 tr(W₀ Vᵀ)].

    With W = (W₀ − B V) U⁻ᵀ, that by probe i is 2 scale [Σⱼ Bᵢⱼ ∂k(pᵢ, pⱼ) + Σⱼ Wᵢⱼ ∂k(pᵢ, pointⱼ)].
    """
    kernel, _, points, factor, probes, whitened, among, weights, slope = posterior
    p = len(moves.robots) * moves.probes
    multiply(-1.0, among, whitened, False, 1.0, weights, p, n, p)
    solve_rows(factor, n, weights, p, True)
    for i in range(p):
        fill(slope, 0.0)
        add_position_gradient(kernel, probes[0, i], probes[1, i], probes[2, i], probes, p, among[i], slope)
        add_position_gradient(kernel, probes[0, i], probes[1, i], probes[2, i], points, n, weights[i], slope)
        add_probe_slope(moves, i, 2.0 * scale, slope)


@compiled
def clear_slopes(moves: Moves) -> None:
    for slope in moves.slopes:
        fill(slope, 0.0)

"""Proximal ADMM for the entropy of the next readings (Le, Nguyen and Nghiem, algorithm 1).

The ends s obey the constraints, their free copy z follows the gradient, and the duals μ pull them together.
An iteration has two halves, between which robots that each hold one row tell each other their s.
"""

import math

from edge.core.entropy import EntropyGoal
from edge.core.geometry import MoveConstraints
from edge.core.jit import compiled
from edge.core.moves import Moves, differentiate, score, try_end
from edge.core.vectors import copy
from edge.util.arrays import Floats

ITERATIONS = 100
# Lengths are in units of `scale_m`. At 2 m these are the paper's ρ = 0.3 and L = 0.03.
_RHO, _LIPSCHITZ = 1.2, 0.12
_RESIDUAL = 1e-7  # it shows only how fast the gradient changes, so a larger one would stop short


@compiled
def project(constraints: MoveConstraints, moves: Moves, move: int, state: Floats, scale_m: float) -> None:
    """s ← the allowed end nearest to z + μ / ρ, into `moves.tried`. state (2, 2) is this move's z and μ."""
    rho = _RHO / scale_m**2
    try_end(constraints, moves, move, state[0, 0] + state[1, 0] / rho, state[0, 1] + state[1, 1] / rho)


@compiled
def relax(moves: Moves, move: int, state: Floats, scale_m: float) -> float:
    """z ← s − (∇f + μ) / (ρ + L) and μ ← μ + ρ (z − s), with f = −score. Returns |z − s|²."""
    rho, squares = _RHO / scale_m**2, 0.0
    for axis in range(2):
        step = (moves.slopes[move, axis] - state[1, axis]) / (rho + _LIPSCHITZ / scale_m**2)
        state[0, axis] = moves.tried[move, axis] + step
        state[1, axis] += rho * step
        squares += step * step
    return squares


@compiled
def solve(
    goal: EntropyGoal, n: int, constraints: MoveConstraints, moves: Moves, states: Floats, scale_m: float
) -> float:
    """Iterate from each start in states (starts, r, 2, 2). The best ends go to `moves.ends`."""
    count, best = len(moves.robots), -math.inf
    for state in states:
        value = -math.inf
        for _ in range(ITERATIONS):
            for move in range(count):
                project(constraints, moves, move, state[move], scale_m)
            value = score(goal, n, moves)
            if value == -math.inf:
                break
            differentiate(goal, n, moves)
            squares = 0.0
            for move in range(count):
                squares += relax(moves, move, state[move], scale_m)
            if squares < (_RESIDUAL * scale_m) ** 2:
                break
        if value > best:
            best = value
            for move in range(count):
                copy(moves.tried[move], moves.ends[move], 2)
    return best

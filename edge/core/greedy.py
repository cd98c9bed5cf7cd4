"""A fast greedy solver for the entropy objective, with one reading a move.

Given the others, a reading adds the log of its own variance. So each robot's options are rated all at
once, as a panel, and only the winners are polished by gradient.
"""

import math

from edge.core import panel
from edge.core.covariance import prior_variance
from edge.core.entropy import EntropyGoal
from edge.core.geometry import MoveConstraints
from edge.core.jit import compiled
from edge.core.moves import Moves, try_end
from edge.core.search import count_on_others, maximise
from edge.core.window import NOTES, T, X, Y
from edge.util.arrays import Floats

_PASSES = 2


@compiled
def _choose(
    goal: EntropyGoal,
    n: int,
    constraints: MoveConstraints,
    moves: Moves,
    move: int,
    fan: Floats,
    work: Floats,
) -> None:
    """End a move at its option of the greatest variance, after n readings."""
    posterior, start, reach_m, count = goal.posterior, moves.anchors[move], moves.reach_m[move], len(fan)
    t = start[2] + moves.duration_s
    for i in range(count):
        try_end(constraints, moves, move, start[0] + reach_m * fan[i, 0], start[1] + reach_m * fan[i, 1])
        work[X, i], work[Y, i], work[T, i] = moves.tried[move, 0], moves.tried[move, 1], t
    panel.whiten(posterior.kernel, posterior.points, posterior.factor, n, work, count, work[NOTES:])
    panel.squares(work[NOTES:], n, count, work, NOTES - 1)
    best = -math.inf
    for i in range(count):
        x, y = work[X, i], work[Y, i]
        variance = prior_variance(posterior.kernel, x, y, t) - work[NOTES - 1, i]
        if variance > best:
            best, moves.ends[move, 0], moves.ends[move, 1] = variance, x, y


@compiled
def solve(
    goal: EntropyGoal, n: int, constraints: MoveConstraints, moves: Moves, fan: Floats, work: Floats
) -> None:
    """Choose each move in turn, then each again given all the others, then refine by gradient ascent.

    fan (c, 2) holds the options, for a reach of 1. work (NOTES + N, c) is a panel of scratch.
    """
    count = len(moves.robots)
    for turn in range(count * (_PASSES if count > 1 else 1)):
        _choose(goal, count_on_others(goal, n, moves, turn), constraints, moves, turn % count, fan, work)
    maximise(goal, n, constraints, moves)

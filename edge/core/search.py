"""Maximising an objective over moves: a greedy seed, then projected gradient ascent."""

import math
from typing import Any

from edge.core.geometry import MoveConstraints
from edge.core.jit import compiled
from edge.core.moves import Moves, alone, count_on, differentiate, probe, score, try_end
from edge.core.vectors import copy, dot
from edge.util.arrays import Floats

_GRADIENT_STEPS = 40
_FIRST_STEP, _SMALLEST_STEP = 0.1, 1e-3  # of the reach
_APART = 0.2  # likewise, between peaks
_PEAKS = 5


@compiled
def count_on_move(goal: Any, n: int, moves: Moves, move: int) -> int:
    """Count on the readings of a move to `moves.ends`. Returns the new count."""
    for k in range(moves.probes):
        x, y, t = probe(moves, moves.ends, move, k)
        count_on(goal, n + k, x, y, t)
    return n + moves.probes


@compiled
def count_on_others(goal: Any, n: int, moves: Moves, turn: int) -> int:
    """When moves take turns, count on all that have had one, except the one whose turn it is."""
    for other in range(min(turn, len(moves.robots))):
        if other != turn % len(moves.robots):
            n = count_on_move(goal, n, moves, other)
    return n


@compiled
def maximise(goal: Any, n: int, constraints: MoveConstraints, moves: Moves) -> float:
    """Improve all ends together by projected gradient ascent. Returns their score."""
    count, best, rate = len(moves.robots), -math.inf, 0.0
    for move in range(count):
        copy(moves.ends[move], moves.tried[move], 2)
    for _ in range(_GRADIENT_STEPS):
        value = score(goal, n, moves)
        if value > best:
            best, rate = value, 2.0 * rate
            differentiate(goal, n, moves)
            for move in range(count):
                copy(moves.tried[move], moves.ends[move], 2)
        else:
            rate *= 0.3
        steepest = 0.0
        for move in range(count):
            steepest = max(steepest, math.sqrt(dot(moves.slopes[move], moves.slopes[move], 2)))
        if best == -math.inf or not 0.0 < steepest < math.inf:
            break
        rate, has_moved = rate or _FIRST_STEP / steepest, False
        for move in range(count):
            end, gradient, reach_m = moves.ends[move], moves.slopes[move], moves.reach_m[move]
            to_x, to_y = end[0] + rate * reach_m * gradient[0], end[1] + rate * reach_m * gradient[1]
            try_end(constraints, moves, move, to_x, to_y)
            step_m = abs(moves.tried[move, 0] - end[0]) + abs(moves.tried[move, 1] - end[1])
            has_moved |= step_m > _SMALLEST_STEP * reach_m
        if not has_moved:
            break
    return best


@compiled
def rate_ends(
    goal: Any, n: int, constraints: MoveConstraints, moves: Moves, index: int, options: Floats
) -> None:
    """For one move, make each row of options (c, 3) the allowed end nearest to its x and y, and its score."""
    move = alone(moves, index)
    for option in options:
        try_end(constraints, move, 0, option[0], option[1])
        option[0], option[1], option[2] = move.tried[0, 0], move.tried[0, 1], score(goal, n, move)


@compiled
def _climb_from_peaks(goal: Any, n: int, constraints: MoveConstraints, move: Moves, options: Floats) -> None:
    """Gradient ascent from the best few rated options that are well apart. The best result is kept."""
    best, x, y = -math.inf, move.ends[0, 0], move.ends[0, 1]
    for _ in range(_PEAKS):
        peak = options[0]
        for option in options:
            if option[2] > peak[2]:
                peak = option
        if peak[2] == -math.inf:
            break
        copy(peak, move.ends[0], 2)
        for option in options:
            if math.hypot(option[0] - peak[0], option[1] - peak[1]) <= _APART * move.reach_m[0]:
                option[2] = -math.inf
        value = maximise(goal, n, constraints, move)
        if value > best:
            best, x, y = value, move.ends[0, 0], move.ends[0, 1]
    move.ends[0, 0], move.ends[0, 1] = x, y


@compiled
def seed(goal: Any, n: int, constraints: MoveConstraints, moves: Moves, options: Floats, passes: int) -> None:
    """Choose each move in turn from near its options (r, c, 3), counting on the moves before it.

    Later passes choose each again, counting on all the others.
    """
    count = len(moves.robots)
    for turn in range(count * (passes if count > 1 else 1)):
        move, size = turn % count, count_on_others(goal, n, moves, turn)
        rate_ends(goal, size, constraints, moves, move, options[move])
        _climb_from_peaks(goal, size, constraints, alone(moves, move), options[move])

"""Candidate moves, and the interface of an objective (acquisition function) that scores them.

A robot samples while it drives, so a move is scored by evenly spaced readings along it, its *probes*.
With one probe, as for the papers' point robots, only its end counts.
"""

import math
from typing import Any, NamedTuple

from edge.core.geometry import MoveConstraints, nearest_allowed
from edge.core.jit import compiled, generic
from edge.util.arrays import Floats, Ints


class Moves(NamedTuple):
    """Straight moves, one for each row."""

    robots: Ints  # (r,)
    anchors: Floats  # (r, 3): x, y, and the time of leaving
    reach_m: Floats  # (r,)
    is_square: bool  # whether the reach holds for x and y apart
    duration_s: float
    probes: int
    noise_shares: Floats  # (r,): factors on the noise variance of each move's readings
    tried: Floats  # (r, 2): the ends that are being scored
    slopes: Floats  # (r, 2): the score's gradient by them
    ends: Floats  # (r, 2): the best so far


@generic
def score(goal: Any, n: int, moves: Moves) -> float:
    """What the moves gain by going to `moves.tried`, after n readings. −∞ if rounding wins."""
    raise NotImplementedError


@generic
def differentiate(goal: Any, n: int, moves: Moves) -> None:
    """Straight after `score`: its gradient, into `moves.slopes`."""
    raise NotImplementedError


@generic
def count_on(goal: Any, n: int, x: float, y: float, t: float) -> None:
    """Take a reading at (x, y, t) as reading n, as if it had been made."""
    raise NotImplementedError


@compiled
def alone(moves: Moves, move: int) -> Moves:
    """A view of one move, for compiled callers only: without its runtime, numba cannot return a view."""
    row = slice(move, move + 1)
    robots, anchors, reach_m, is_square, duration_s, probes, noise_shares, tried, slopes, ends = moves
    return Moves(
        robots[row],
        anchors[row],
        reach_m[row],
        is_square,
        duration_s,
        probes,
        noise_shares[row],
        tried[row],
        slopes[row],
        ends[row],
    )


@compiled
def probe(moves: Moves, ends: Floats, move: int, k: int) -> tuple[float, float, float]:
    """The x, y and t of reading k of a move to its row of ends (r, 2)."""
    x, y, t = moves.anchors[move, 0], moves.anchors[move, 1], moves.anchors[move, 2]
    share = (k + 1) / moves.probes
    return x + share * (ends[move, 0] - x), y + share * (ends[move, 1] - y), t + share * moves.duration_s


@compiled
def add_probe_slope(moves: Moves, index: int, scale: float, gradient: Floats) -> None:
    """From the gradient (2,) by one probe's position to that by its move's end."""
    move, share = index // moves.probes, (index % moves.probes + 1) / moves.probes
    moves.slopes[move, 0] += scale * share * gradient[0]
    moves.slopes[move, 1] += scale * share * gradient[1]


@compiled
def try_end(constraints: MoveConstraints, moves: Moves, move: int, to_x: float, to_y: float) -> None:
    """Put the allowed end that is nearest to (to_x, to_y) into `moves.tried`."""
    x, y, reach_m = moves.anchors[move, 0], moves.anchors[move, 1], moves.reach_m[move]
    end = nearest_allowed(constraints, moves.robots[move], x, y, to_x, to_y, reach_m, moves.is_square)
    moves.tried[move, 0], moves.tried[move, 1] = end


@compiled
def shortfalls(constraints: MoveConstraints, moves: Moves, move: int, wanted: Floats, out: Floats) -> None:
    """outᵢ ← how far from each of the `wanted` ends (c, 2) a move would have to stop. out (c,)."""
    for i, end in enumerate(wanted):
        try_end(constraints, moves, move, end[0], end[1])
        out[i] = math.hypot(moves.tried[move, 0] - end[0], moves.tried[move, 1] - end[1])

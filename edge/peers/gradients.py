"""`variance` with no station: neighbours exchange gradients of a smoothed cost (Xu 2011, section 4.2.2)."""

import math
from collections.abc import Sequence

import numpy as np

from edge.core.moves import try_end
from edge.core.variance import smoothed_drop
from edge.peers.algorithm import Words
from edge.planners.move_model import MoveModel
from edge.planners.solvers import Problem
from edge.util.arrays import Floats

BAND = 0.25  # of the range: where a neighbour fades
_NO_READINGS = 1e12  # as a factor on the noise
# Whether the sender moves, its move's start (x, y, t) and end, and the gradient for the receiver's end.
_ITERATE_SIZE = 8


class DistributedGradient:
    """One robot's part in distributed gradient ascent on the fall in variance.

    `problem` holds this robot's one move, with its first end, and the samples that it knows of.

    Each robot works out how its own map would gain from each neighbour's move, and tells that neighbour. Each
    moves its end up the sum of what it hears, by at most `stride` of its reach in a round. One without
    `is_moving` still tells the others.
    """

    def __init__(
        self,
        problem: Problem,
        move_model: MoveModel,
        range_m: float | None,
        is_moving: bool = True,
        stride: float = 0.1,
    ) -> None:
        self.problem, self._move_model, self._is_moving = problem, move_model, is_moving
        self.drop = 0.0  # the fall in this robot's mean variance, at the last round's ends
        self._range_m = range_m or math.inf
        self._latest: dict[int, Floats] = {}
        self._longest_m = self._stride_m = stride * float(problem.moves.reach_m[0])
        self._last_step = np.zeros(2)

    def run_round(self, heard: Words, neighbours: Sequence[int]) -> Words:
        self._latest.update(
            (other, iterate) for other, iterate in heard.items() if len(iterate) == _ITERATE_SIZE
        )
        goal, n, _, own = self.problem
        iterates = {other: self._latest[other] for other in neighbours if other in self._latest}
        movers = [other for other, iterate in iterates.items() if iterate[0] > 0.0]
        anchors = np.vstack([own.anchors, *(iterates[other][1:4] for other in movers)])
        moves = self._move_model.moves_from(range(len(anchors)), anchors, np.zeros(len(anchors)))
        moves.tried[:] = np.vstack([own.ends, *(iterates[other][4:6] for other in movers)])
        moves.noise_shares[0] = 1.0 if self._is_moving else _NO_READINGS
        band_m = BAND * self._range_m if self._range_m < math.inf else 0.0
        self.drop = smoothed_drop(goal, n, moves, self._range_m, band_m)
        if self._is_moving:
            self._step(moves.slopes[0] + sum(iterate[6:] for iterate in iterates.values()))
        slopes = dict(zip(movers, moves.slopes[1:], strict=True))
        state = np.concatenate([[self._is_moving], own.anchors[0], own.ends[0]])
        return {other: np.append(state, slopes.get(other, (0.0, 0.0))) for other in neighbours}

    def _step(self, gradient: Floats) -> None:
        """No robot knows the whole cost, so there is no line search. Turning back halves the stride."""
        own, norm = self.problem.moves, float(np.hypot(*gradient))
        if not 0.0 < norm < math.inf:
            return
        x, y = own.ends[0] + self._stride_m / norm * gradient
        try_end(self.problem.constraints, own, 0, x, y)
        step = own.tried[0] - own.ends[0]
        self._stride_m = min(self._stride_m * (0.5 if step @ self._last_step < 0.0 else 1.1), self._longest_m)
        self._last_step, own.ends[0] = step, own.tried[0]

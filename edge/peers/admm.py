"""Distributed ADMM for `entropy`: each robot makes its own projection (Le, Nguyen and Nghiem, remark 1).

The robots iterate in lockstep, on all the starts at once, so a lost iterate delays them and changes nothing.
They stop waiting for one that has fallen silent.
"""

from collections.abc import Sequence

import numpy as np

from edge.core import admm, search
from edge.core.moves import Moves, differentiate, score
from edge.peers.algorithm import Words
from edge.planners.move_model import MoveModel
from edge.planners.solvers import Admm, Problem, seed_greedily
from edge.util.arrays import Floats

PATIENCE = 8  # rounds
STANDING = np.empty(0)  # the iterate of a robot that has no move to choose
_UNSEEDED = -1


class DistributedAdmm:
    """One robot's part in an ADMM run that chooses the neighbours' next moves.

    `problem` holds this robot's one move. `robot` is its index in the order of seeding.

    An iterate is the iteration that its sender has reached, its anchor, and its ends at the iteration before
    and at that one. It is never more than one ahead of a robot that it waits for.
    """

    def __init__(self, problem: Problem, move_model: MoveModel, solver: Admm, robot: int) -> None:
        self.problem, self._move_model, self._solver, self._robot = problem, move_model, solver, robot
        self._scale_m = solver.scale_m(problem, move_model)
        self.iteration = _UNSEEDED
        self._states = solver.states(problem.moves, 0)
        self._ends = np.zeros((2, len(self._states), 2))
        self._latest: dict[int, Floats] = {}
        self._silences: dict[int, int] = {}
        self._scores = np.zeros(len(self._states))

    def run_round(self, heard: Words, neighbours: Sequence[int]) -> Words:
        self._latest.update(
            (other, iterate) for other, iterate in heard.items() if len(iterate) in (0, 4 + self._ends.size)
        )
        self._silences = {
            other: 0 if other in heard else self._silences.get(other, 0) + 1 for other in neighbours
        }
        while self.iteration < admm.ITERATIONS and self._advance(sorted(neighbours)):
            pass
        return dict.fromkeys(
            neighbours, np.concatenate([[self.iteration], self.problem.moves.anchors[0], self._ends.ravel()])
        )

    def _advance(self, neighbours: list[int]) -> bool:
        """One iteration, if all its iterates have come.

        True if it needed nobody's, so the next may follow.
        """
        is_seeding, wanted = self.iteration == _UNSEEDED, max(self.iteration, 0)
        others = [other for other in neighbours if not is_seeding or other < self._robot]
        if any(self._is_awaited(other, wanted) for other in others):
            return False
        iterates = [
            iterate
            for other in others
            if len(iterate := self._latest.get(other, STANDING)) and iterate[0] >= 0
        ]
        anchors = np.reshape([iterate[1:4] for iterate in iterates], (-1, 3))
        ends = [iterate[4:].reshape(self._ends.shape)[int(iterate[0] <= wanted)] for iterate in iterates]
        if is_seeding:
            self._seed(anchors, [end[0] for end in ends])
        else:
            self._iterate(anchors, ends)
        self._project()
        return not (iterates or is_seeding)

    def _is_awaited(self, other: int, iteration: int) -> bool:
        iterate = self._latest.get(other)
        return self._silences[other] <= PATIENCE and (
            iterate is None or (len(iterate) > 0 and iterate[0] < iteration)
        )

    def _moves(self, anchors: Floats) -> Moves:
        return self._move_model.moves_from(range(len(anchors)), anchors, np.zeros(len(anchors)))

    def _seed(self, anchors: Floats, seeds: list[Floats]) -> None:
        """Counting on the seeds of the robots before it."""
        if self._solver.is_seeded:
            earlier, n = self._moves(anchors), self.problem.n
            for move, seed in enumerate(seeds):
                earlier.ends[move] = seed
                n = search.count_on_move(self.problem.goal, n, earlier, move)
            seed_greedily(self.problem._replace(n=n), self._move_model, passes=1)
        self._states = self._solver.states(self.problem.moves, 0)

    def _iterate(self, anchors: Floats, ends: list[Floats]) -> None:
        goal, n, _, own = self.problem
        moves = self._moves(np.vstack([own.anchors, anchors]))
        for start, tried in enumerate(np.stack([self._ends[1], *ends], axis=1)):
            moves.tried[:] = tried
            self._scores[start] = score(goal, n, moves)
            if self._scores[start] > -np.inf:
                differentiate(goal, n, moves)
                admm.relax(moves, 0, self._states[start], self._scale_m)
        own.ends[0] = self._ends[1, self._scores.argmax()]

    def _project(self) -> None:
        own = self.problem.moves
        self.iteration, self._ends[0] = self.iteration + 1, self._ends[1]
        for start, state in enumerate(self._states):
            admm.project(self.problem.constraints, own, 0, state, self._scale_m)
            self._ends[1, start] = own.tried[0]

"""The planners that look one move ahead on a kernel: an aim, a solver and a gait."""

import numpy as np

from edge.core.moves import Moves, count_on
from edge.models.base import Model
from edge.planners.base import Paths, Situation
from edge.planners.move_model import Gait, paths_of
from edge.planners.objectives import Aim
from edge.planners.solvers import Problem, Solver, rated
from edge.util.arrays import bytes_of


class StepPlanner:
    def __init__(self, aim: Aim, solver: Solver, gait: Gait) -> None:
        self.aim, self.solver, self.gait = aim, solver, gait

    @property
    def nbytes(self) -> int:
        return bytes_of(self.aim, self.solver)

    def plan(self, situation: Situation, model: Model) -> Paths:
        problem = self.pose(situation, model, self.gait.moves(situation, situation.asking))
        self.solver.solve(problem, self.gait)
        return self.conclude(problem)

    def pose(self, situation: Situation, model: Model, moves: Moves) -> Problem:
        """Load the model's belief, and count on the readings that are still to come on the way."""
        goal, n = self.aim.load(model.belief(), float(moves.anchors[:, 2].max()) + moves.duration_s)
        for x, y, t in self.gait.pending(situation):
            count_on(goal, n, float(x), float(y), float(t))
            n += 1
        return Problem(goal, n, situation.limits, moves)

    def conclude(self, problem: Problem) -> Paths:
        """The paths to the ends, but in place of one that is too near, to the best that is not."""
        moves = problem.moves
        for move in np.flatnonzero(self.gait.is_too_short(moves, slice(None), moves.ends)).tolist():
            ends = rated(problem, move, self.gait.fans(moves)[move])[:, :2]
            moves.ends[move] = ends[self.gait.is_too_short(moves, move, ends).argmin()]
        return paths_of(moves)

"""Solvers that maximise an objective over the next moves. Each leaves its answer in `moves.ends`."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from edge.core import admm, greedy, search
from edge.core.geometry import MoveConstraints
from edge.core.moves import Moves
from edge.core.panel import preallocate_panel
from edge.core.window import NOTES
from edge.geo.region import compass
from edge.planners.move_model import MoveModel, unit_fan
from edge.planners.objectives import EntropyObjective
from edge.util.arrays import Floats

RESTARTS = 5
_SETTLING = 0.25
_GREEDY_RINGS = ((1.0, 16), (0.5, 8))


class Problem(NamedTuple):
    """An objective, its constraints and the moves to choose, as the compiled searches take them."""

    goal: Any
    n: int  # readings taken or counted on
    constraints: MoveConstraints
    moves: Moves


class Solver(Protocol):
    """The interface of a solver."""

    def solve(self, problem: Problem, move_model: MoveModel) -> None: ...


def seed_greedily(problem: Problem, move_model: MoveModel, passes: int) -> None:
    search.seed(*problem, np.pad(move_model.fans(problem.moves), ((0, 0), (0, 0), (0, 1))), passes)


def rated(problem: Problem, move: int, wanted: Floats) -> Floats:
    """For one move, the allowed ends nearest to the wanted (c, 2), each with its score, best first."""
    options = np.pad(wanted, ((0, 0), (0, 1)))
    search.rate_ends(*problem, move, options)
    return options[np.argsort(-options[:, 2], kind="stable")]


class Ascent(NamedTuple):
    """Projected gradient ascent, from a greedy seed or, as in the papers, from where the robots are."""

    is_seeded: bool = True

    def solve(self, problem: Problem, move_model: MoveModel) -> None:
        if not self.is_seeded:
            search.maximise(*problem)
            return
        moves, best = problem.moves, -math.inf
        # Who chooses first can decide who gets the best spot, so both orders are tried.
        for order in (slice(None), slice(None, None, -1))[: len(moves.robots)]:
            starts = moves.anchors[order].copy()
            turned = move_model.moves_from(moves.robots[order], starts, moves.reach_m[order])
            seed_greedily(trial := problem._replace(moves=turned), move_model, passes=2)
            if (value := search.maximise(*trial)) > best:
                best, moves.ends[order] = value, turned.ends


class Greedy(NamedTuple):
    """A greedy solver. As `Ascent`, but only for the entropy of one reading a move, and many times faster."""

    work: Floats

    @classmethod
    def for_objective(cls, objective: EntropyObjective) -> "Greedy":
        return cls(preallocate_panel(NOTES + objective.readings, len(unit_fan(False, _GREEDY_RINGS))))

    def solve(self, problem: Problem, move_model: MoveModel) -> None:
        greedy.solve(*problem, unit_fan(move_model.is_square, _GREEDY_RINGS), self.work)


class Admm(NamedTuple):
    """For entropy alone: proximal ADMM from `restarts` random directions, and from a greedy seed."""

    restarts: int = RESTARTS
    is_seeded: bool = True
    seed: int = 0
    paper_scale_m: float | None = None  # 2 gives the paper's own ρ and L

    def solve(self, problem: Problem, move_model: MoveModel) -> None:
        moves = problem.moves
        if self.is_seeded:
            seed_greedily(problem, move_model, passes=1)
        states = np.stack([self.states(moves, move) for move in range(len(moves.robots))], axis=1)
        admm.solve(*problem, states, self.scale_m(problem, move_model))

    def states(self, moves: Moves, move: int) -> Floats:
        """One move's first z and μ for each start, (starts, 2, 2).

        The draw depends on that move alone, so a robot that makes it by itself gets the same.
        """
        route_end = moves.anchors[move]
        random = np.random.default_rng([self.seed, *route_end[:2].copy().view(np.uint64).tolist()])
        ends = route_end[:2] + moves.reach_m[move] * random.choice(compass(360), self.restarts)
        starts = np.vstack([moves.ends[move : move + self.is_seeded], ends])
        return np.stack([starts, np.zeros_like(starts)], axis=1)

    def scale_m(self, problem: Problem, move_model: MoveModel) -> float:
        """The entropy curves over a step, or over the kernel's length if that is shorter.

        The iteration settles only if ρ is well above that curvature (the paper's lemma 1).
        """
        length_m = 1.0 / float(problem.goal.posterior.kernel[:, 1:3].max())
        return self.paper_scale_m or _SETTLING * min(move_model.step_m, length_m)


class GridSearch(NamedTuple):
    """Exhaustive search. Each robot in turn takes the best of the `places` (m, 2) that it can reach."""

    places: Floats

    def solve(self, problem: Problem, move_model: MoveModel) -> None:
        goal, n, constraints, moves = problem
        for move in range(len(moves.robots)):
            if len(near := move_model.reachable(constraints, moves, move, self.places)):
                moves.ends[move] = rated(problem._replace(n=n), move, near)[0, :2]
            n = search.count_on_move(goal, n, moves, move)

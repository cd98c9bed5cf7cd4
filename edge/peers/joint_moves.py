"""The talk by which neighbours choose their next moves together, for `variance` and `entropy`."""

from collections.abc import Mapping, Sequence

from edge.peers.admm import STANDING, AdmmBout
from edge.peers.algorithm import Bout, Words
from edge.peers.gradients import GradientBout
from edge.peers.session import Talk
from edge.planners.base import Paths, Situation
from edge.planners.objectives import VarianceAim
from edge.planners.solvers import Admm, seed_greedily
from edge.planners.stepwise import StepPlanner
from edge.protocol.messages import Subject
from edge.survey.engine import Surveyor
from edge.util.arrays import Point

_LATEST_START = 0.3  # of a bout


class _Standing:
    def speak(self, heard: Words, neighbours: Sequence[int]) -> Words:
        return dict.fromkeys((other for other, word in heard.items() if len(word)), STANDING)


class MovesTalk(Talk):
    """A robot that wants a path takes part in the next bout. The others answer if they are spoken to.

    Set `situation`, in which this robot is the first, before each step, and take `paths` after it.
    """

    subject, bout_s, round_s = Subject.MOVES, 2.5, 0.05

    def __init__(self, surveyor: Surveyor, planner: StepPlanner, robot: int, range_m: float | None) -> None:
        super().__init__()
        self.situation: Situation | None = None
        self.paths: Paths = {}
        self._surveyor, self._planner, self._robot, self._range_m = surveyor, planner, robot, range_m
        self._is_asking = False

    @staticmethod
    def suits(planner: StepPlanner) -> bool:
        return isinstance(planner.aim, VarianceAim) or isinstance(planner.solver, Admm)

    def _open(self, share_gone: float, neighbours: Mapping[int, Point]) -> Bout | None:
        situation, planner = self.situation, self._planner
        if situation is None:
            return None
        self._is_asking = bool(situation.asking) and not self.paths and share_gone <= _LATEST_START
        if self._is_asking and not neighbours:
            self.paths = self._surveyor.plan(situation)
            return None
        if not (self._is_asking or self._heard):
            return None
        if isinstance(planner.solver, Admm) and not self._is_asking:
            return _Standing()
        problem = planner.pose(situation, self._surveyor.guide, planner.gait.moves(situation, [0]))
        if isinstance(planner.solver, Admm):
            return AdmmBout(problem, planner.gait, planner.solver, self._robot)
        if self._is_asking:
            seed_greedily(problem, planner.gait, passes=1)
        return GradientBout(problem, planner.gait, self._range_m, self._is_asking)

    def _close(self, bout: Bout) -> None:
        if self._is_asking and isinstance(bout, AdmmBout | GradientBout):
            self.paths = self._planner.conclude(bout.problem)

"""The mathematics of one robot with no station. It runs beside the robot's loops, one question at a time."""

import math
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from edge.mission.schema import Mission
from edge.models.base import Model
from edge.models.factory import build_local, build_model
from edge.peers.joint_moves import MovesTalk
from edge.peers.route_exchange import RoutesTalk
from edge.peers.session import Talk, Utterance
from edge.planners.base import Paths, Prospect, Situation
from edge.planners.fixed_routes import WholeRoutes
from edge.planners.precision import CHECK_EVERY_S
from edge.planners.route import RoutePlanner
from edge.planners.stepwise import StepPlanner
from edge.protocol.messages import MAX_NEIGHBOURS, Sample
from edge.survey.engine import Surveyor
from edge.util.arrays import Point, bytes_of
from edge.util.memory import trim_heap

if TYPE_CHECKING:
    from edge.models.local import LocalGP


class Question(NamedTuple):
    time_s: float  # on the run's clock
    position: Point
    samples: list[Sample]  # its own and its neighbours', each only once
    words: list[Utterance]
    neighbours: dict[int, Point]
    situation: Situation | None  # this robot first; only if it or a neighbour wants a path
    targets: tuple[Point, ...]
    lost: frozenset[int] = frozenset()  # robots whose routes are no longer to be counted on


class Answer(NamedTuple):
    words: list[Utterance]
    paths: Paths
    is_precise: bool


class Mind:
    """For one run. All that it knows comes in questions."""

    def __init__(self, mission: Mission, robot: int, seed: int) -> None:
        model, self._model_talk = own_model(mission, robot)
        self.surveyor = Surveyor(mission, seed, model, min(len(mission.robots), MAX_NEIGHBOURS + 1))
        planner, self._moves_talk = self.surveyor.planner, None
        if isinstance(planner, StepPlanner) and MovesTalk.suits(planner):
            self._moves_talk = MovesTalk(self.surveyor, planner, robot, mission.fleet.range_m)
        self._routes_talk = RoutesTalk(mission, planner, robot) if isinstance(planner, RoutePlanner) else None
        self._robot, self._name, self._targets = robot, mission.names[robot], mission.planner.targets
        self._checked_s, self._is_node = -math.inf, mission.model.kind == "local"

    def memory_bytes(self) -> dict[str, int]:
        memory = self.surveyor.memory_bytes()
        return memory | {"model": memory["model"] + bytes_of(self._model_talk)}

    def think(self, question: Question) -> Answer:
        self._learn(question)
        time_s, situation, moves_talk, paths = question.time_s, question.situation, self._moves_talk, {}
        talks = [talk for talk in (self._model_talk, moves_talk, self._routes_talk) if talk is not None]
        if moves_talk is not None:
            moves_talk.situation, moves_talk.paths = situation, {}
        elif situation is not None and situation.asking:
            paths = self._plan_alone(situation, question.lost)
        words = [word for talk in talks for word in talk.step(time_s, question.words, question.neighbours)]
        is_check_due = time_s - self._checked_s >= CHECK_EVERY_S
        self._checked_s = time_s if is_check_due else self._checked_s
        paths = paths if moves_talk is None else moves_talk.paths
        if paths:
            trim_heap()
        return Answer(words, paths, is_check_due and self.surveyor.is_precise(time_s))

    def _learn(self, question: Question) -> None:
        surveyor, talk = self.surveyor, self._model_talk
        if question.targets != self._targets:
            self._targets = question.targets
            surveyor.retarget(question.targets)
        readings = surveyor.absorb(question.samples).readings
        if self._is_node:
            cast("LocalGP", surveyor.model).move([question.position])
        if talk is not None:
            talk.observe(question.position, [sample for sample in readings if sample.robot == self._name])

    def _plan_alone(self, situation: Situation, lost: frozenset[int]) -> Paths:
        """Counting on the waypoints that its neighbours have announced."""
        if self._routes_talk is not None:
            self._routes_talk.prepare(lost)
            return self.surveyor.plan(Situation(situation.time_s, situation.robots[:1], situation.limits))
        if not isinstance(self.surveyor.planner, WholeRoutes):
            return self.surveyor.plan(situation)
        # Routes that come from the mission are filed by a robot's place in it.
        own = situation.robots[0]
        before = (Prospect(own.ahead, 0.0, None, False),) * self._robot
        return {
            0: self.surveyor.plan(Situation(situation.time_s, (*before, own), situation.limits))[self._robot]
        }


def own_model(mission: Mission, robot: int) -> tuple[Model, Talk | None]:
    start = mission.robots[robot].start
    match mission.model.kind:
        case "mesh":
            from edge.peers.mesh_session import AgreedMesh, MeshTalk

            mesh = AgreedMesh(mission)
            return mesh, MeshTalk(mesh, start)
        case "bayes":
            from edge.peers.weights import WeightsTalk

            talk = WeightsTalk(mission, robot)
            return talk.model, talk
        case "local":
            return build_local(mission, np.array([start])), None
        case _:
            return build_model(mission), None

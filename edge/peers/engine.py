"""A peer's model and planner, which run on a worker thread, one request at a time."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from edge.mission.outings import has_fixed_routes, over_outings
from edge.mission.planner_kinds import exchange_of
from edge.mission.schema import Mission
from edge.models.base import Model
from edge.models.factory import build_local
from edge.peers.joint_moves import JointMoveSession
from edge.peers.route_exchange import RouteExchange
from edge.peers.session import RoundMessage, Session
from edge.planners.base import Paths, PlanRequest, RobotPlanState
from edge.protocol.messages import MAX_NEIGHBOURS, Gauge, Sample
from edge.survey.engine import SurveyEngine
from edge.survey.flags import Verdicts
from edge.util.arrays import Floats, Point, bytes_of
from edge.util.memory import trim_heap

if TYPE_CHECKING:
    from edge.leases.territory import Territory
    from edge.models.local import LocalGP
    from edge.planners.route import RoutePlanner
    from edge.planners.stepwise import StepPlanner


class Request(NamedTuple):
    """One job for a peer's engine: new samples and iterates, and perhaps a request for a plan."""

    time_s: float  # on the run's clock
    position: Point
    samples: list[Sample]  # its own and its neighbours', each only once
    taken: int  # how many there have been, with these
    words: list[RoundMessage]
    neighbours: dict[int, Point]
    plan_request: PlanRequest | None  # this robot first; only if it or a neighbour wants a path
    targets: tuple[Point, ...]
    lost: frozenset[int] = frozenset()  # robots whose routes are no longer to be counted on
    territory: "Territory | None" = None  # its lease, to which its plans keep
    followed: int = 0  # how many plans have reached the executive
    gauge: Gauge | None = None


class Result(NamedTuple):
    """The engine's answer: iterates to send, planned paths, and whether the map is precise enough."""

    words: list[RoundMessage]
    paths: Paths
    is_precise: bool
    rest_of_route: Floats | None = None  # that the planner has in mind beyond those


class PeerEngine:
    """Updates a peer's model and plans its paths, for one run. Its only input is each `Request`."""

    def __init__(self, mission: Mission, robot: int, seed: int, outings: int = 1) -> None:
        model, self._model_session = own_model(over_outings(mission, outings), robot)
        self.engine = SurveyEngine(
            mission, seed, model, min(len(mission.robots), MAX_NEIGHBOURS + 1), outings
        )
        self._moves_session, self._route_exchange = None, None
        if (exchange := exchange_of(mission)) == "routes":
            self._route_exchange = RouteExchange(mission, cast("RoutePlanner", self.engine.planner), robot)
        elif exchange is not None:
            planner = cast("StepPlanner", self.engine.planner)
            self._moves_session = JointMoveSession(self.engine, planner, robot, mission.fleet.range_m)
        self._has_fixed_routes, self._territory = has_fixed_routes(mission), cast("Territory | None", None)
        self._robot, self._name, self._is_node = (
            robot,
            mission.names[robot],
            (mission.fleet.mode, mission.model.kind) == ("peers", "local"),
        )
        self.taken = 0  # of the last request whose samples the model has had
        self._undelivered: Paths = {}  # through a failure, as a planner does not hand out a path twice
        self._followed = 0

    def memory_bytes(self) -> dict[str, int]:
        memory = self.engine.memory_bytes()
        return memory | {"model": memory["model"] + bytes_of(self._model_session)}

    def think(self, request: Request) -> Result:
        if request.followed != self._followed:
            self._followed, self._undelivered = request.followed, {}
        if request.territory and request.territory is not self._territory:
            self.engine.is_whole, self._undelivered = False, {}
            self.engine.confine(request.territory.mission(self._robot), request.territory.roadmap())
            self._territory = request.territory
        self.engine.leveller.set_gauge(request.gauge)
        self.engine.update(request.samples, request.targets, partial(self._observe, request.position))
        self.taken = request.taken
        time_s, plan_request, joint = request.time_s, request.plan_request, self._moves_session
        paths: Paths = {}
        sessions = [one for one in (self._model_session, joint, self._route_exchange) if one is not None]
        if joint is not None:
            joint.plan_request, joint.paths = plan_request, {}
        elif plan_request is not None and plan_request.asking:
            paths = self._undelivered = self._undelivered or self._plan_alone(plan_request, request.lost)
        iterates = [
            one for session in sessions for one in session.step(time_s, request.words, request.neighbours)
        ]
        paths = paths if joint is None else joint.paths
        if paths:
            trim_heap()
        rest = self.engine.planner.planned_routes.get(0)
        return Result(iterates, paths, self.engine.is_precise(time_s), rest)

    def _observe(self, position: Point, taken: Verdicts) -> None:
        if self._is_node:
            cast("LocalGP", self.engine.model).move([position])
        if self._model_session is not None:
            own = [one for one in taken.readings if one.robot == self._name]
            self._model_session.observe(position, self.engine.leveller.levelled(own))

    def _plan_alone(self, request: PlanRequest, lost: frozenset[int]) -> Paths:
        """Counting on the waypoints that its neighbours have announced."""
        if self._route_exchange is not None:
            self._route_exchange.prepare(lost)
            return self.engine.plan(replace(request, robots=request.robots[:1]))
        if self._territory or not self._has_fixed_routes:
            return self.engine.plan(request)
        # Routes that come from the mission are filed by a robot's index in it.
        own = request.robots[0]
        before = (RobotPlanState(own.ahead, 0.0, None, False),) * self._robot
        paths = self.engine.plan(replace(request, robots=(*before, own)))
        return {0: paths[self._robot]}


def own_model(mission: Mission, robot: int) -> tuple[Model | None, Session | None]:
    start = mission.robots[robot].start
    match mission.model.kind if mission.fleet.mode == "peers" else None:
        case "mesh":
            from edge.peers.mesh_session import AgreedMesh, MeshSession

            mesh = AgreedMesh(mission)
            return mesh, MeshSession(mesh, start)
        case "bayes":
            from edge.peers.weights import WeightsSession

            session = WeightsSession(mission, robot)
            return session.model, session
        case "local":
            return build_local(mission, np.array([start])), None
        case _:
            return None, None

"""A robot's own model, and the talks by which `bayes` and `mesh` draw on robots out of its hearing."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from edge.arrays import Floats, Point, bytes_of
from edge.link.messages import Subject
from edge.mission.schema import Mission
from edge.models.base import Model, Prediction
from edge.models.bayes import BayesGP
from edge.models.choice import build_local, build_model, capacity
from edge.models.guesses import bayes_bank, first_kernel, first_sd
from edge.models.mesh import MeshGP
from edge.models.window import WindowGP
from edge.peers.bout import Bout
from edge.peers.jacobi import JacobiBout, SpreadBout
from edge.peers.talks import Talk
from edge.peers.weights import WeightsBout

_MESH_POINTS, _MESH_TARGETS = 36, 144
_FAINTEST = 1e-3  # of the sd, in place of a noise of 0


class AgreedMesh(MeshGP):
    """On the samples that this robot has heard, corrected by what the fleet last agreed at the targets."""

    def __init__(self, mission: Mission) -> None:
        region, settings, sd = mission.area.region(), mission.model, first_sd(mission)
        points = region.spread(settings.points or _MESH_POINTS)
        points = points if len(points) > 1 else np.reshape(region.bounds, (2, 2))
        unit_sd = float(MeshGP(points, 1.0, 0.0, radius=settings.radius_m).describe()["sd"])
        noise = mission.noise or _FAINTEST * sd
        super().__init__(points, noise, settings.mean, scale=sd / unit_sd, radius=settings.radius_m)
        self.targets = region.spread(_MESH_TARGETS)
        self._tree = KDTree(self.targets)
        self._shifts, self._ratios = np.zeros(len(self.targets)), np.ones(len(self.targets))

    def own_prediction(self) -> Prediction:
        return super()._predict(np.pad(self.targets, ((0, 0), (0, 1))))

    def correct(self, own: Prediction, agreed: Prediction) -> None:
        """Both are of the same moment, so samples that have come since still count."""
        self._shifts[:] = agreed[0] - own[0]
        self._ratios[:] = np.divide(agreed[1], own[1], out=np.ones(len(own[1])), where=own[1] > 0.0)

    def _predict(self, points: Floats) -> Prediction:
        (mean, variance), nearest = super()._predict(points), self._tree.query(points[:, :2])[1]
        return mean + self._shifts[nearest], variance * self._ratios[nearest]


class MeshTalk(Talk):
    """Even bouts iterate, and odd ones spread the result. A point belongs to the nearest robot in hearing."""

    subject, bout_s, round_s = Subject.MESH, 10.0, 0.25

    def __init__(self, model: AgreedMesh, start: Point) -> None:
        super().__init__()
        self.position, self._model = start, model
        self._spread: SpreadBout | None = None

    def _open(self, share_gone: float, neighbours: Mapping[int, Point]) -> Bout | None:
        if self._number % 2:
            return self._spread
        self._owned = np.equal(KDTree([self.position, *neighbours.values()]).query(self._model.points)[1], 0)
        self._own = self._model.own_prediction()
        return JacobiBout(self._model, self._owned)

    def _close(self, bout: Bout) -> None:
        self._spread = None
        if isinstance(bout, JacobiBout):
            self._spread = SpreadBout(self._model, self._owned, bout.solution, self._model.targets, self._own)
        elif isinstance(bout, SpreadBout):
            self._model.correct(self._own, bout.prediction)


class WeightsTalk(Talk):
    """The robot is the leader of a group of one: its `bank` gets its own samples alone.

    It plans on all the samples that it has heard, with the kernel that the fleet finds likeliest.
    """

    subject, bout_s, round_s = Subject.WEIGHTS, 10.0, 0.25

    def __init__(self, mission: Mission, robot: int) -> None:
        super().__init__()
        noise, size, mean = (
            mission.noise or _FAINTEST * first_sd(mission),
            capacity(mission),
            mission.model.mean,
        )
        self.bank = BayesGP(
            bayes_bank(mission), noise, math.ceil(size / len(mission.robots)), mean, prior=None
        )
        self.model = WindowGP(first_kernel(mission), noise, size, mean)
        self._robot, self._robots, self.nbytes = robot, len(mission.robots), bytes_of(self.bank)

    def _open(self, share_gone: float, neighbours: Mapping[int, Point]) -> Bout:
        return WeightsBout(self.bank, self._robot, self._robots)

    def _close(self, bout: Bout) -> None:
        assert isinstance(bout, WeightsBout)
        bout.conclude()
        likeliest = self.bank.kernels[int(self.bank.weights.argmax())]
        if np.ptp(self.bank.weights) > 0.0 and likeliest != self.model.kernel:
            self.model.set_hyperparameters(likeliest, self.model.noise)


def own_model(mission: Mission, robot: int) -> tuple[Model, MeshTalk | WeightsTalk | None]:
    start = mission.robots[robot].start
    match mission.model.kind:
        case "mesh":
            mesh = AgreedMesh(mission)
            return mesh, MeshTalk(mesh, start)
        case "bayes":
            talk = WeightsTalk(mission, robot)
            return talk.model, talk
        case "local":
            return build_local(mission, np.array([start])), None
        case _:
            return build_model(mission), None

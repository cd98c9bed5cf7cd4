"""The distributed `mesh` model, by which a robot's map draws on robots beyond its range."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial import KDTree

from edge.mission.schema import Mission
from edge.models.base import Prediction
from edge.models.initial import faint_noise, first_sd
from edge.models.mesh import MeshGP
from edge.peers.algorithm import DistributedAlgorithm
from edge.peers.jacobi import JacobiRelaxation, SpreadConsensus
from edge.peers.session import Session
from edge.protocol.messages import Sample, Subject
from edge.util.arrays import Floats, Point

_MESH_POINTS, _MESH_TARGETS = 36, 144


class AgreedMesh(MeshGP):
    """A mesh model of the samples heard, corrected by the fleet's last consensus at the targets."""

    def __init__(self, mission: Mission) -> None:
        region, settings, sd = mission.area.region(), mission.model, first_sd(mission)
        points = region.spread(settings.points or _MESH_POINTS)
        points = points if len(points) > 1 else np.reshape(region.bounds, (2, 2))
        unit_sd = MeshGP(points, 1.0, 0.0, radius=settings.radius_m)._sd
        noise = faint_noise(mission)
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


class MeshSession(Session):
    """The session that alternates Jacobi relaxation and consensus on the mesh.

    Even runs iterate, and odd ones spread the result. A point belongs to the nearest robot in hearing.
    """

    subject, bout_s, round_s = Subject.MESH, 10.0, 0.25

    def __init__(self, model: AgreedMesh, start: Point) -> None:
        super().__init__()
        self._position, self._model = start, model
        self._spread: SpreadConsensus | None = None

    def observe(self, position: Point, own: Sequence[Sample]) -> None:
        self._position = position

    def _open(self, share_gone: float, neighbours: Mapping[int, Point]) -> DistributedAlgorithm | None:
        if self._number % 2:
            return self._spread
        self._owned = np.equal(KDTree([self._position, *neighbours.values()]).query(self._model.points)[1], 0)
        self._own = self._model.own_prediction()
        return JacobiRelaxation(self._model, self._owned)

    def _close(self, algorithm: DistributedAlgorithm) -> None:
        self._spread = None
        if isinstance(algorithm, JacobiRelaxation):
            self._spread = SpreadConsensus(
                self._model, self._owned, algorithm.solution, self._model.targets, self._own
            )
        elif isinstance(algorithm, SpreadConsensus):
            self._model.correct(self._own, algorithm.prediction)

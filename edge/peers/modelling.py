"""A robot's own model, and its talk if it has one. Only the mission's kind is imported."""

import numpy as np

from edge.mission.schema import Mission
from edge.models.base import Model
from edge.models.factory import build_local, build_model
from edge.peers.session import Talk


def own_model(mission: Mission, robot: int) -> tuple[Model, Talk | None]:
    start = mission.robots[robot].start
    match mission.model.kind:
        case "mesh":
            from edge.peers.mesh_session import AgreedMesh, MeshTalk

            mesh = AgreedMesh(mission)
            return mesh, MeshTalk(mesh, start)
        case "bayes":
            from edge.peers.weights_session import WeightsTalk

            talk = WeightsTalk(mission, robot)
            return talk.model, talk
        case "local":
            return build_local(mission, np.array([start])), None
        case _:
            return build_model(mission), None

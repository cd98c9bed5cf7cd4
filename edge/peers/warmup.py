"""Compiling what a robot with no station needs, beyond what a station would."""

from edge.geo.roadmap import Roadmap
from edge.mission.schema import Mission
from edge.peers.engine import PeerEngine, Request
from edge.peers.session import RoundMessage
from edge.planners.base import PlanRequest, standing_constraints
from edge.planners.fixed_routes import at_launch
from edge.protocol.messages import Sample


def rehearse(mission: Mission) -> None:
    """The mission's two robots go through a run of each kind."""
    region, places = mission.area.region(), [robot.start for robot in mission.robots]
    robots = at_launch(mission, Roadmap(region, 1.0))
    engines = [PeerEngine(mission, robot, 0) for robot in (0, 1)]
    iterates: list[RoundMessage] = []
    for step, time_s in enumerate((0.0, 0.1, 0.2, 0.3, 2.5, 10.0, 10.5, 20.0)):
        for robot, engine in enumerate(engines):
            (x, y), other = places[robot], 1 - robot
            name = mission.names[robot]
            samples = [
                Sample(robot=name, boot=0, seq=i, run=0, time_s=time_s, x_m=x + i, y_m=y + step, value=i)
                for i in range(3)
            ]
            constraints = standing_constraints(region, [places[robot], places[other]], 1.0, 1.0)
            plan_request = PlanRequest(time_s, (robots[robot],), constraints)
            heard = [one._replace(other=other) for one in iterates]
            request = Request(time_s, (x, y), samples, 0, heard, {other: places[other]}, plan_request, ())
            iterates = engine.think(request).words

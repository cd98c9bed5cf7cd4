"""Compiling the core before anything moves. The compiler holds Python's lock for seconds at a time."""

from collections.abc import Callable

import numpy as np

from edge.core.geometry import Limits, cell_reach, confine
from edge.geo.region import Region
from edge.geo.roadmap import Roadmap
from edge.link.messages import Sample
from edge.mission.schema import Area, Mission, Robot, Sensor, Survey
from edge.planners.base import Prospect, Situation
from edge.planners.sweep import Sweep
from edge.surveyor import Surveyor


def stages() -> list[tuple[str, Callable[[], None]]]:
    """Small jobs that between them call every compiled step, each with a name to show meanwhile."""
    square = ((0.0, 0.0), (50.0, 0.0), (50.0, 50.0), (0.0, 50.0))
    start = (10.0, 10.0)
    mission = Mission(
        area=Area(polygon=(square,)),
        survey=Survey(distance_m=50.0),
        sensor=Sensor(noise=0.1),
        robots=(Robot(name="any", start=start),),
    )
    region, surveyor = mission.area.region(), Surveyor(mission)
    limits = Limits(region.shore, 1.0, np.zeros((1, 4)), np.zeros(1, dtype=np.int64), 1.0)

    def model() -> None:
        surveyor.absorb(
            Sample(robot="any", boot=0, seq=i, run=0, time_s=i, x_m=i, y_m=i, value=i % 3) for i in range(10)
        )
        surveyor.map(region.grid(4), 0.0)

    def geometry() -> None:
        cell_reach(limits, 0, *start, *start)
        confine(limits, 0, *start, *start, 1.0)
        roadmap = Roadmap(Region([square, ((20.0, 20.0), (30.0, 20.0), (20.0, 30.0))]), 1.0)
        roadmap.path(start, (40.0, 40.0))
        Sweep(roadmap, 0.0, 2)

    def planner() -> None:
        robot = Prospect(((5.0, 5.0), start), budget_m=50.0, home=None, wants_path=True)
        surveyor.plan(Situation(0.0, (robot,), limits))

    return [("the model", model), ("the geometry", geometry), ("the planner", planner)]

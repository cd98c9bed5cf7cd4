"""A mission's free space: its roadmap, and how much of it no robot can reach."""

from functools import lru_cache

import numpy as np

from edge.geo.numpy_roadmap import NumpyRoadmap
from edge.geo.roadmap import Roadmap
from edge.mission.schema import Mission

_GROUND = 4000


def roadmap_of(mission: Mission) -> Roadmap:
    """A new one for each thread, as it caches its paths."""
    return Roadmap(mission.area.region(), mission.fleet.margin_m, mission.area.zones())


def numpy_roadmap_of(mission: Mission) -> NumpyRoadmap:
    return NumpyRoadmap(mission.area.region(), mission.fleet.margin_m, mission.area.zones())


@lru_cache(maxsize=1)
def unreachable_m2(mission: Mission) -> int:
    """The water that is wide enough for a robot, but cut off from every start by shore or zones."""
    roadmap = numpy_roadmap_of(mission)
    if roadmap.is_open:
        return 0
    points = roadmap.region.spread(_GROUND)
    homes = [roadmap.berth(robot.start) for robot in mission.robots]
    is_cut_off = roadmap.are_cut_off(points[roadmap.are_free(points)], np.array(homes))
    return round(int(is_cut_off.sum()) * roadmap.region.area_m2 / len(points))

"""Robots in each other's way, in whole rehearsals."""

import math
from itertools import combinations

import numpy as np
import pytest
import shapely

from station.coordinator import Command
from tests.rehearsals import STORM, places, started, vehicles
from tests.support import mission, robots_at


def waters(*boxes):
    shape = shapely.union_all([shapely.box(*box) for box in boxes])
    return {
        "polygon": [
            [list(point) for point in ring.coords[:-1]] for ring in (shape.exterior, *shape.interiors)
        ]
    }


CHANNEL = waters((0, 0, 40, 40), (40, 17, 90, 23), (90, 0, 130, 40))
CREEK = waters((0, 0, 40, 40), (40, 17, 80, 23))
STRIP = {"bounds": [0, 0, 600, 12]}
# For each robot, where it is when it is called home, and its home.
TANGLES = {
    "head-on": (CHANNEL, [((45, 20), (110, 20)), ((85, 20), (20, 20))]),
    "two against one": (CHANNEL, [((55, 20), (110, 10)), ((45, 20), (110, 30)), ((85, 20), (20, 20))]),
    "two against two": (
        CHANNEL,
        [((55, 20), (110, 10)), ((45, 20), (110, 30)), ((75, 20), (20, 10)), ((85, 20), (20, 30))],
    ),
    "dead end": (CREEK, [((45, 20), (76, 20)), ((76, 20), (20, 20))]),
    "dock in the wrong order": (CREEK, [((30, 20), (76, 20)), ((68, 20), (68, 20))]),
    "dock of three in the wrong order": (
        CREEK,
        [((30, 20), (66, 20)), ((42, 20), (58, 20)), ((58, 20), (50, 20))][::-1],
    ),
    "strip": (STRIP, [((70, 6), (5, 6)), ((60, 6), (13, 6)), ((50, 6), (21, 6)), ((40, 6), (29, 6))]),
}


def nearest_m(simulation):
    return min(math.dist(a, b) for a, b in combinations(places(simulation), 2))


def recall(area, trips, mode, folder, weather=None, seed=0, watch=lambda simulation: None):
    """How far from home the furthest ends, how long they take, and how near two of them come."""
    homes = [home for _, home in trips]
    plan = mission(
        area=area,
        robots=robots_at(*homes),
        fleet={"mode": mode},
        survey={"distance_m": 1000, "return_home": True, "sample_every_s": 30},
        planner={"kind": "random"},
    )
    with started(plan, folder, seed, weather=weather) as simulation:
        for vehicle, (place, _) in zip(vehicles(simulation), trips, strict=True):
            vehicle.x_m, vehicle.y_m = place
        simulation.hub.coordinator.command(Command.RETURN)
        least_m = math.inf
        while not simulation.is_over and simulation.now_s < 900:
            simulation.tick()
            least_m = min(least_m, nearest_m(simulation))
            watch(simulation)
        return np.hypot(*(places(simulation) - homes).T).max(), simulation.now_s, least_m


@pytest.mark.parametrize(("mode", "weather"), [("station", None), ("peers", STORM)], ids=["station", "peers"])
@pytest.mark.parametrize("tangle", TANGLES)
def test_robots_in_each_others_way_all_get_home(tangle, mode, weather, tmp_path):
    short_m, took_s, least_m = recall(*TANGLES[tangle], mode, tmp_path, weather)
    assert short_m < 1.5 and least_m >= 3 and took_s < 300

"""The missions that benchmarks time. An installed package has no docs/reference-mission.toml to read."""

import tomllib
from itertools import product
from pathlib import Path

from edge.mission.load import parse_mission
from edge.mission.schema import Mission

REFERENCE = """
area = {bounds = [0, 0, 400, 400]}
survey = {distance_m = 1200, return_home = false, sample_every_s = 5}
sensor = {noise = 0.05}
planner = {kind = "auto"}
robots = [{name = "heron", start = [10, 10]}, {name = "egret", start = [30, 10]}]
"""


def reference_mission() -> Mission:
    return parse_mission(tomllib.loads(REFERENCE), Path())


def grid_mission(side: int) -> Mission:
    """The reference mission for `side` × `side` robots, each in the middle of its own hectare."""
    starts = product(range(50, 100 * side, 100), repeat=2)
    table = tomllib.loads(REFERENCE)
    table["area"]["bounds"], table["survey"]["distance_m"] = [0, 0, 100 * side, 100 * side], 600
    table["robots"] = [{"name": f"r{index}", "start": list(start)} for index, start in enumerate(starts)]
    return parse_mission(table, Path())

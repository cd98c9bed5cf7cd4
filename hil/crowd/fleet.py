"""A mission for any number of robots, whose area grows with them."""

import math
from pathlib import Path
from typing import Any

from edge.mission.load import parse_mission
from edge.mission.schema import Mission

SAMPLE_EVERY_S = 1.0
RANGE_M = 150.0


def crowd_mission(robots: int, spacing_m: float, planner: str, are_peers: bool, duration_s: float) -> Mission:
    """Robots start on a square grid, each in the middle of its own share of the area."""
    columns = math.ceil(math.sqrt(robots))
    starts = [(spacing_m * (n % columns + 0.5), spacing_m * (n // columns + 0.5)) for n in range(robots)]
    table: dict[str, Any] = {
        "area": {"bounds": [0, 0, spacing_m * columns, spacing_m * math.ceil(robots / columns)]},
        "survey": {
            "distance_m": max(600.0, 2.0 * duration_s),  # so that none finishes while it is watched
            "sample_every_s": SAMPLE_EVERY_S,
            "return_home": False,
        },
        "sensor": {"noise": 0.05},
        "safety": {"link_lost": "hold"},  # or small fleets alone would reserve return paths
        "planner": {"kind": planner},
        "robots": [{"name": f"r{n:03}", "start": list(start)} for n, start in enumerate(starts)],
    }
    if are_peers:  # whose models all share one machine here, so each is small
        table["fleet"] = {"mode": "peers", "range_m": RANGE_M}
        table["model"] = {"kind": "window", "capacity": 30, "learn": False, "sd": 2.0, "length_m": spacing_m}
    return parse_mission(table, Path())

"""Missions, messages and commands that many tests need."""

import copy
import csv
import re
import subprocess
import sys
import time
from pathlib import Path

from edge.mission.load import parse_mission
from edge.planners.base import standing_constraints
from edge.protocol.messages import Sample

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
FIELDFLEET = [sys.executable, "-m", "edge"]

DOCKED = (ROOT / "edge/mission/template.toml").read_text(encoding="utf-8")
TEMPLATE = (
    re.sub("(?m)^dock.*\n", "", DOCKED)
    .replace('"heron"\n', '"heron"\nstart = [10, 10]\n')
    .replace('"egret"\n', '"egret"\nstart = [30, 10]\n')
)
SMALL = {
    "area": {"bounds": [0, 0, 100, 80]},
    "survey": {"distance_m": 150, "return_home": False, "sample_every_s": 2},
    "sensor": {"noise": 0.05},
    "robots": [{"name": "heron", "start": [10, 10]}, {"name": "egret", "start": [30, 10]}],
}
# Two arms parted by a headland, with an island in the western one.
FORKED = [
    [[0, 0], [200, 0], [200, 150], [120, 150], [120, 40], [90, 40], [90, 150], [0, 150]],
    [[30, 60], [60, 60], [60, 100], [30, 100]],
]


def table(**changes):
    """The small mission as a table. A change to `area` or `robots` replaces it; others are merged."""
    result = copy.deepcopy(SMALL)
    for key, value in changes.items():
        merge = isinstance(value, dict) and key != "area"
        result[key] = result.get(key, {}) | value if merge else value
    return result


def mission(**changes):
    return parse_mission(table(**changes), Path())


def robots_at(*starts):
    return [{"name": f"r{index}", "start": list(start)} for index, start in enumerate(starts)]


def sample(seq, **changes):
    fields = {
        "robot": "heron",
        "boot": 7,
        "run": 1,
        "time_s": float(seq),
        "x_m": 10.0 + seq % 80,
        "y_m": 20.0,
    }
    return Sample(**fields | {"seq": seq, "value": 17.5 + seq % 3} | changes)


def standing_at(region, points, margin_m=1.0, gap_m=5.0):
    return standing_constraints(region, points, margin_m, gap_m)


def fieldfleet(*arguments, **options):
    command = [*FIELDFLEET, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, **options)


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def wait_for(condition, within_s=60.0):
    """The condition's first true value. The limit only guards against a hang."""
    deadline = time.monotonic() + within_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value

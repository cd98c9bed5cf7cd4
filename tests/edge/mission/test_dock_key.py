"""`fleet.dock`, and the starts that stand for one."""

import json
import math
import tomllib

import pytest

from edge.cli.review import briefing
from edge.mission.load import parse_mission
from edge.protocol.mission_transfer import standalone
from edge.util.errors import BadInputError
from tests.support import mission, robots_at, table

NORTH = [[260, 100], [160, 100], [160, 52], [100, 52], [100, 100], [0, 100]]
CHANNEL = {"polygon": [[[0, 0], [100, 0], [100, 40], [160, 40], [160, 0], [260, 0], *NORTH]]}
BOATS = [{"name": "heron"}, {"name": "egret"}]


def test_robots_start_at_a_dock_in_degrees_and_the_mission_still_stands_alone(tmp_path):
    ring = [[7, 46], [7.003, 46], [7.003, 46.002], [7, 46.002], [7, 46]]
    (tmp_path / "lake.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    written = table(area={"outline": "lake.geojson"}, fleet={"dock": [7.001, 46.0001]}, robots=BOATS)
    plan = parse_mission(written, tmp_path)
    assert math.dist(plan.dock, (77.4, 11.1)) < 0.3
    assert [robot.start for robot in plan.robots] == [plan.dock] * 2
    assert parse_mission(tomllib.loads(standalone(plan).decode()), tmp_path) == plan


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fleet": {"dock": [500, 5]}}, r"^fleet.dock = \[500.0, 5.0\] is outside the area"),
        ({"fleet": {"dock": [5]}}, "fleet.dock"),
        (
            {"fleet": {"dock": [130, 40], "margin_m": 7}, "area": CHANNEL},
            "fleet.dock is too narrow.* 14 m of",
        ),
        ({}, "start is missing.*fleet.dock"),
        (
            {
                "fleet": {"dock": [5, 5]},
                "area": {"bounds": [0, 0, 99, 99], "keep_out": [[[0, 0], [20, 0], [0, 20]]]},
            },
            "fleet.dock lies in zone 1",
        ),
    ],
)
def test_a_bad_dock_is_named(changes, words):
    with pytest.raises(BadInputError, match=words):
        mission(robots=BOATS, **changes)


def test_only_starts_within_one_margin_are_a_dock_and_a_released_robot_can_read_that_mission():
    fleet = {"margin_m": 7}
    jetty, bank = (mission(fleet=fleet, robots=robots_at((10, 8), (x_m, 8))) for x_m in (16, 18))
    assert jetty.dock == (13, 8) and b"dock" not in standalone(jetty)
    assert "count as one dock" in briefing(jetty)
    assert bank.dock is None and "set fleet.dock" in briefing(bank)

import tomllib
from pathlib import Path

import msgspec
import pytest

from edge.geo.vehicle import Vehicle
from edge.mission.load import parse_mission
from edge.util.errors import BadInputError
from tests.support import mission, robots_at

RUDDER = {"kind": "rudder-boat", "length_m": 1.6, "turn_radius_m": 4}
SABERTOOTH = {"kind": "sabertooth", "port": "a", "model": "2x12", "track_m": 0.5, "top_speed_m_s": 2}


def test_a_mission_with_no_vehicle_keeps_its_margin():
    plan = mission()
    assert (plan.vehicle_of(plan.robots[0]), plan.fleet.margin_m) == (None, 1.5)


@pytest.mark.parametrize(
    ("vehicle", "error_m", "margin_m"),
    [({}, 0, 6.9), ({"length_m": 2}, 0.2, 2.7), (RUDDER, 0, 11.3), (RUDDER, 4, 15.8)],
)
def test_the_margin_follows_the_hull_and_the_receiver(vehicle, error_m, margin_m):
    assert mission(vehicle=vehicle, sensor={"position_error_m": error_m}).fleet.margin_m == margin_m


def test_a_given_margin_stands_unless_it_cannot_hold_a_turn(caplog):
    assert mission(vehicle={}, fleet={"margin_m": 1}).fleet.margin_m == 1
    assert mission(vehicle=RUDDER, fleet={"margin_m": 3}).fleet.margin_m == 9
    assert "is raised to 9" in caplog.text


@pytest.mark.parametrize("fleet", [{}, {"margin_m": 1.5}])
def test_a_mission_that_is_sent_on_keeps_its_margin(fleet):
    plan = mission(vehicle={"kind": "twin-boat"}, fleet=fleet)
    assert parse_mission(tomllib.loads(msgspec.toml.encode(plan).decode()), Path()) == plan


def test_a_robots_own_keys_override_the_fleets():
    robots = robots_at((20, 20), (50, 20), (80, 20))
    robots[1]["vehicle"], robots[2]["vehicle"] = {"turn_radius_m": 2}, {"kind": "twin-boat"}
    plan = mission(vehicle=RUDDER, robots=robots)
    assert [plan.vehicle_of(robot) for robot in plan.robots] == [
        Vehicle(**RUDDER),
        Vehicle(**RUDDER | {"turn_radius_m": 2}),
        Vehicle(kind="twin-boat", length_m=1.6),
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"vehicle": {"kind": "car"}}, "vehicle.turn_radius_m is missing"),
        ({"vehicle": {"turn_radius_m": 3}}, 'a "twin-boat" turns on the spot'),
        ({"vehicle": {"kind": "twinboat"}}, 'Did you mean "twin-boat"'),
        ({"fleet": {"turn_radius_m": 3}}, r"under \[vehicle\]"),
        ({"vehicle": RUDDER, "robots": [robots_at((20, 20))[0] | {"drive": SABERTOOTH}]}, "steering output"),
    ],
)
def test_keys_that_do_not_fit_are_named_once(changes, words):
    with pytest.raises(BadInputError, match=words) as refusal:
        mission(**changes)
    assert len(str(refusal.value).splitlines()) == 1

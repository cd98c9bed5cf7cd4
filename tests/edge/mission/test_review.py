"""What `check` says of vehicles: their speed, their margin, and the room that they need to turn."""

import pytest
import tomli_w

from edge.cli.review import briefing, review, review_text
from edge.util.errors import BadInputError
from tests.support import fieldfleet, mission, robots_at, table

RUDDER = {"kind": "rudder-boat", "length_m": 1.6, "turn_radius_m": 4}
SLOW = {"fleet": {"speed_m_s": 0.5}, "safety": {"drift_m_s": 0.4}}


def with_creek(width_m, length_m=150):
    """A square lake, with a creek that runs east along y = 100."""
    south, north, east = 100 - width_m / 2, 100 + width_m / 2, 200 + length_m
    creek = [[200, south], [east, south], [east, north], [200, north]]
    return {"polygon": [[[0, 0], [200, 0], *creek, [200, 200], [0, 200]]]}


def test_a_boat_that_is_too_slow_for_its_drift_is_warned_of():
    text = briefing(mission(**SLOW))
    assert "too slow for safety.drift_m_s = 0.4" in text and "Raise the speed to 0.8" in text
    assert "too slow" not in briefing(mission(**SLOW | {"fleet": {"speed_m_s": 0.8}}))
    assert "too slow" not in briefing(mission(**SLOW, vehicle={"kind": "skid-rover"}))


@pytest.mark.parametrize(("top_m_s", "words"), [(0.4, "makes no way"), (1.3, "only 0.8 m/s"), (1.5, None)])
def test_the_top_speed_must_cover_the_cruise_and_the_drift(top_m_s, words):
    drive = {"kind": "sabertooth", "port": "a", "model": "2x12", "track_m": 0.5, "top_speed_m_s": top_m_s}
    text = briefing(
        mission(safety={"drift_m_s": 0.5}, robots=[{"name": "heron", "start": [9, 9], "drive": drive}])
    )
    assert ("heron is too slow" in text and words in text) if words else "too slow" not in text


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"vehicle": {}}, ["keep 6.9 m", "length of 1.2 m", "3.5 times", "plain receiver's 1.5 m"]),
        ({"vehicle": RUDDER, "sensor": {"position_error_m": 0.2}}, ["keep 10 m", "circle 8 m wide", "0.2 m"]),
        ({"vehicle": RUDDER, "fleet": {"margin_m": 2}}, ["keep 9 m", "the least that holds"]),
        (
            {"vehicle": {}, "fleet": {"margin_m": 3}},
            ["keep 3 m", "as fleet.margin_m says", "would get 6.9 m"],
        ),
    ],
)
def test_it_says_which_margin_a_vehicle_got_and_why(changes, words):
    [line] = [line for line in review_text(review(mission(**changes))).splitlines() if "Routes keep" in line]
    assert [word for word in words if word not in line] == []


def test_with_no_vehicle_it_says_nothing_of_the_margin():
    text = review_text(review(mission()))
    assert "Routes keep" not in text and "\n\n" not in text


@pytest.mark.parametrize(("width_m", "needed"), [(8, "9.6 m of width"), (15, "22.6 m of width")])
def test_a_start_with_no_room_to_turn_is_refused(width_m, needed):
    creek = {"area": with_creek(width_m), "robots": robots_at((50, 50), (340, 100))}
    with pytest.raises(BadInputError, match=rf"robots\[1\].start.*vehicle.turn_radius_m = 4 needs {needed}"):
        mission(**creek, vehicle=RUDDER)
    assert mission(**creek, vehicle={"kind": "twin-boat"})


def test_wide_water_beyond_a_spit_is_no_room_to_turn():
    spit = [[0, 0], [200, 0], [200, 200], [0, 200], [0, 8], [150, 8], [150, 6], [0, 6]]
    with pytest.raises(BadInputError, match="too narrow to turn in"):
        mission(area={"polygon": [spit]}, robots=robots_at((20, 4)), vehicle=RUDDER)


@pytest.mark.parametrize("dock", [[100, 0], [0, 0], [350, 100]])
def test_a_dock_on_the_shore_of_wide_water_has_room(dock):
    assert mission(area=with_creek(30), fleet={"dock": dock}, robots=[{"name": "a"}], vehicle=RUDDER)


@pytest.mark.slow
def test_check_exits_with_2_for_such_a_start(tmp_path):
    plan = table(area=with_creek(8), fleet={"dock": [340, 100]}, robots=[{"name": "a"}], vehicle=RUDDER)
    (path := tmp_path / "mission.toml").write_text(tomli_w.dumps(plan))
    result = fieldfleet("check", path)
    assert result.returncode == 2 and "fleet.dock is too narrow to turn in" in result.stderr


def test_narrow_parts_that_routes_go_round_are_noted():
    narrow, wide = (briefing(mission(area=with_creek(width_m), vehicle=RUDDER)) for width_m in (15, 30))
    [note] = [line for line in narrow.splitlines() if "Routes go round it" in line]
    assert "under 22.6 m wide" in note and 1800 < int(note.split()[2].replace(",", "")) < 2300
    assert "go round" not in wide


def test_an_area_too_narrow_for_a_vehicles_margin_names_the_vehicle():
    area = {"bounds": [0, 0, 100, 30]}
    with pytest.raises(BadInputError, match=r"which the vehicle needs.*turn_radius_m.*over 45.2 m wide"):
        mission(area=area, vehicle=RUDDER)
    with pytest.raises(BadInputError, match="Lower the margin"):
        mission(area=area, vehicle=RUDDER, fleet={"margin_m": 12})

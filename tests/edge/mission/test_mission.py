import codecs
import json
import math
import os
from datetime import date
from pathlib import Path

import msgspec
import pytest

from edge.cli.review import briefing
from edge.link.secrets import ensure_logins, read_logins, secrets_path
from edge.mission.load import load_mission, parse_mission
from edge.util.errors import BadInputError
from tests.support import FORKED, ROOT, mission, robots_at, table

TEMPLATE = (ROOT / "edge" / "mission" / "template.toml").read_text(encoding="utf-8")
SHORE = [[7.0, 46.0], [7.004, 46.0], [7.004, 46.002], [7.0, 46.002], [7.0, 46.0]]
ISLAND = [[7.001, 46.001], [7.002, 46.001], [7.002, 46.0015], [7.001, 46.001]]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"survey": {"distanse_m": 5}}, ["survey.distanse_m", 'Did you mean "distance_m"']),
        ({"fleet": {"speed": 1}}, ["fleet.speed", 'Did you mean "speed_m_s"']),
        ({"survey": {"speed_m_s": 1}}, ["survey.speed_m_s", "[fleet]"]),
        ({"flete": {}}, ["flete", 'Did you mean "fleet"']),
        ({"fleet": {"zzz": 1}}, ["fleet.zzz", "separation_m"]),
        ({"fleet": {"speed_m_s": "fast"}}, ["fleet.speed_m_s", '"fast"', "metres a second"]),
        ({"fleet": {"speed_m_s": -1}}, ["fleet.speed_m_s", "-1"]),
        ({"fleet": {"speed_m_s": True}}, ["fleet.speed_m_s", "true"]),
        ({"fleet": 3}, ["fleet must be a table"]),
        ({"sensor": {"noise": math.nan}}, ["sensor.noise", "standard deviation"]),
        ({"survey": {"distance_m": math.inf}}, ["survey.distance_m"]),
        ({"survey": {"return_home": "no"}}, ["survey.return_home", "true or false"]),
        ({"survey": {"sample_every_s": 500}}, ["survey.sample_every_s", "whole survey"]),
        ({"planner": {"kind": "lawnmover"}}, ["planner.kind", 'Did you mean "lawnmower"']),
        ({"model": {"learn": False}}, ["model.learn", "model.length_m"]),
        ({"area": {"bounds": [0, 0, 100]}}, ["area.bounds", "[west, south, east, north]"]),
        ({"area": {"bounds": [100, 0, 0, 80]}}, ["area.bounds", "west below east"]),
        ({"area": {"bounds": [7.0, 46.0, 7.01, 46.01]}}, ["not degrees"]),
        ({"area": {"polygon": [[[0, 0], [9, 9], [0, 0]]]}}, ["too narrow"]),
        ({"area": {"polygon": [[[1, 1], [1, 1], [1, 1]]]}}, ["too narrow"]),
        ({"area": {}}, ["exactly one of"]),
        ({"area": {"outline": "absent.geojson"}}, ["area.outline", "absent.geojson"]),
        ({"robots": robots_at((10, 10), (500, 10))}, ["robots[1].start", "outside the area", "0 to 100"]),
        ({"area": {"polygon": FORKED}, "robots": robots_at((45, 80))}, ["robots[0].start", "outside"]),
        ({"robots": robots_at((10, 10), (11, 10))}, ["robots[1].start", "fleet.separation_m"]),
        ({"robots": [{"name": "a/#", "start": [5, 5]}]}, ["robots[0].name", "letters"]),
        ({"robots": [{"name": "a\n", "start": [5, 5]}]}, ["robots[0].name"]),
        ({"robots": [{"name": "Station", "start": [5, 5]}]}, ["robots[0].name", "taken"]),
        ({"robots": [{"name": "a"}]}, ["robots[0].start is missing"]),
        ({"robots": [{"name": "a", "start": [5, 5], "drive": {"port": "x"}}]}, ["robots[0].drive.track_m"]),
        ({"robots": []}, ["[[robots]]"]),
        ({"link": {"broker": "10.0.0.1"}}, ["link.broker", "mqtt://"]),
        ({"link": {"broker": "mqtt://me:secret@localhost"}}, ["link.broker", "secrets file"]),
        ({"format": 2}, ["format", "newer"]),
    ],
)
def test_a_fault_is_named_with_its_fix(changes, words):
    with pytest.raises(BadInputError) as caught:
        mission(**changes)
    assert [word for word in words if word not in str(caught.value)] == [], caught.value


def test_all_faults_are_told_at_once():
    with pytest.raises(BadInputError) as caught:
        mission(fleet={"sped_m_s": 1, "mode": 4}, sensor={"noise": -1})
    assert len(str(caught.value).splitlines()) == 3


def test_a_survey_needs_an_end():
    with pytest.raises(BadInputError, match=r"distance_m or survey\.duration_s"):
        parse_mission(table() | {"survey": {}}, Path())


@pytest.mark.parametrize(
    "saved",
    [
        TEMPLATE.encode("utf-8-sig"),
        TEMPLATE.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEMPLATE.encode("utf-16-be"),
        TEMPLATE.encode("utf-16-le"),
        TEMPLATE.encode("cp1252"),
        TEMPLATE.replace("\n", "\r\n").encode(),
        TEMPLATE.replace("\n", "\r").encode(),
    ],
    ids=["bom", "utf16", "utf16be", "unmarked", "cp1252", "crlf", "cr"],
)
def test_a_mission_reads_the_same_however_it_was_saved(saved, tmp_path):
    (tmp_path / "saved.toml").write_bytes(saved)
    loaded = load_mission(tmp_path / "saved.toml")
    assert loaded == load_mission(ROOT / "edge" / "mission" / "template.toml")
    assert loaded.sensor.unit == "°C"


def with_outline(folder, document, start=(7.003, 46.0005)):
    (folder / "lake.geojson").write_text(json.dumps(document))
    return parse_mission(table(area={"outline": "lake.geojson"}, robots=robots_at(start)), folder)


def test_an_outline_becomes_local_metres_and_the_result_stands_alone(tmp_path):
    feature = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [SHORE, ISLAND]}}
    loaded = with_outline(tmp_path, {"type": "FeatureCollection", "features": [feature]})
    assert loaded.area.region().bounds == pytest.approx((0, 0, 309.9, 222.3), abs=0.1)
    assert loaded.robots[0].start == pytest.approx((232.4, 55.6), abs=0.1)
    assert len(loaded.area.polygon) == 2
    (tmp_path / "again.toml").write_bytes(msgspec.toml.encode(loaded))
    assert load_mission(tmp_path / "again.toml") == loaded


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ({"type": "Point", "coordinates": SHORE[0]}, "no polygon"),
        (
            {"type": "MultiPolygon", "coordinates": [[SHORE], [[[8, 46], [9, 46], [9, 47]]]]},
            "with area.part: 1",
        ),
        ({"type": "Polygon", "coordinates": [[[4e5, 5e6], [4e5, 6e6], [5e5, 5e6]]]}, "area.crs"),
        ({"type": "Polygon", "coordinates": [[["a", "b"]]]}, "not GeoJSON"),
        ({"type": "Polygon", "coordinates": []}, "fewer than 3"),
    ],
)
def test_an_unusable_outline_is_explained(document, words, tmp_path):
    with pytest.raises(BadInputError, match=words):
        with_outline(tmp_path, document)


@pytest.mark.parametrize("start", [(46.0005, 7.003), (10, 10), (-172.997, -46.0005), (367.003, 46.0005)])
def test_with_an_outline_a_start_must_be_longitude_and_latitude(start, tmp_path):
    with pytest.raises(BadInputError, match=r"robots\[0\].start.*longitude, latitude"):
        with_outline(tmp_path, {"type": "Polygon", "coordinates": [SHORE]}, start)


def test_logins_are_private_and_outlast_a_growing_fleet(tmp_path):
    path = tmp_path / "lake.toml"
    first = ensure_logins(path, mission())
    second = ensure_logins(path, mission(robots=robots_at((5, 5))))
    assert second == read_logins(secrets_path(path))
    for name, login in first.items():
        assert (second[name].password, second[name].keys.private) == (login.password, login.keys.private)
    assert len({login.password for login in second.values()}) == 4
    assert first["heron"].password not in repr(first)
    assert os.name != "posix" or secrets_path(path).stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("unit = “m”", "straight quotes"),
        ('unit =\u00a0"m"', "non-breaking spaces"),
        ("noise = 0,05", "decimal mark"),
        ("return_home = False", "lower case"),
        ("distance_m = 600 m", "unit off"),
        ("name = heron  # “the old one”", "in quotes"),
    ],
)
def test_a_slip_in_the_toml_is_shown_with_its_fix(line, advice, tmp_path):
    (path := tmp_path / "mission.toml").write_text(f"[section]\n{line}\n", encoding="utf-8")
    with pytest.raises(BadInputError, match=f"{line.split()[0]}.*{advice}"):
        load_mission(path)
    with pytest.raises(BadInputError, match=r"Did you mean .*mission\.toml"):
        load_mission(tmp_path)


def test_a_day_without_quotes_is_not_told_to_name_a_column():
    with pytest.raises(BadInputError, match=r"gauge\.date .* a day as YYYY-MM-DD, .*in quotes"):
        mission(gauge={"file": "tide.csv", "date": date(2026, 6, 14)})


@pytest.mark.parametrize("turn", range(4))
def test_corners_in_the_wrong_order_are_refused(turn):
    corners = [[0, 0], [200, 0], [0, 200], [200, 200]]
    with pytest.raises(BadInputError, match=r"crosses itself at \[100, 100\]"):
        mission(area={"polygon": [corners[turn:] + corners[:turn]]})


def test_a_sliver_where_a_traced_shore_crosses_itself_is_let_through():
    shore = [[0, 0], [101, 0], [100, -1], [100, 80], [0, 80]]
    assert mission(area={"polygon": [shore]}).area.region().area_m2 == pytest.approx(8000, abs=1)


@pytest.mark.parametrize(("home", "words"), [(False, None), (True, "50 % of the area or more")])
def test_ground_out_of_reach_is_pointed_out(home, words):
    strip = mission(
        area={"bounds": [0, 0, 1000, 20]},
        survey={"distance_m": 1000, "return_home": home},
        robots=robots_at((0, 10)),
    )
    assert words in briefing(strip) if words else "Note" not in briefing(strip)

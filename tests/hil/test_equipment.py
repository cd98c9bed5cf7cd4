"""Whole robots with sounders, sondes, trackers and an autopilot that has a mind of its own."""

import json
import math
import re
import tomllib

import numpy as np
import pytest
import shapely
import tomli_w
from playwright.sync_api import expect

from edge.mission.channels import channels
from edge.protocol.messages import Mode, State
from edge.robot.agent import require_hardware
from hil.emulators.ardupilot import GUIDED, HOLD
from hil.faults.script import Fault
from hil.world.conditions import ORDINARY, ROUGH
from hil.world.fields import load_field
from station.fleet.base import Command
from tests.edge.robot.boat import Boat
from tests.processes import Running, browsing
from tests.rehearsals import columns, started, written
from tests.station.page.hands import LAPTOP, pixels, press
from tests.support import ROOT, mission, read_csv, wait_for

AUTOPILOT = {"kind": "ardupilot", "port": "autopilot"}
TWIN = {"kind": "twin-boat", "length_m": 1.2}
SOUNDERS = {
    "ping": {"kind": "ping", "port": "sounder"},
    "nmea": {"kind": "nmea", "port": "sounder"},
    "ardupilot": AUTOPILOT,
    "sdi12": {"kind": "sdi12", "port": "sounder", "columns": ["bottom"], "depth": "bottom"},
}


def blueboats():
    """The guide's mission, with every address on loopback."""
    guide = (ROOT / "docs" / "guides" / "blueboat.md").read_text(encoding="utf-8")
    return tomllib.loads(
        re.sub(r"192\.168\.\d+\.\d+", "127.0.0.1", re.search(r"(?s)```toml\n(.*?)```", guide)[1])
    )


@pytest.mark.parametrize("kind", SOUNDERS)
def test_a_sounder_that_does_not_steer_tells_a_depth_from_a_lost_bottom_from_silence(kind):
    boat = Boat(devices={"drive": AUTOPILOT, "sensors": {"below": SOUNDERS[kind]}})

    def sounding(after_s):
        boat.run(after_s)
        return boat.agent._sensors.soundings(boat.now_s)["below"]

    assert 6 < sounding(3).depth_m < 10
    boat.suffer("device-fault", device="below")
    assert sounding(13).depth_m is None and not boat.agent.ailing
    assert boat.status.notice == "the sensor below is silent (it finds no bottom)"
    boat.suffer("silent", device="below")
    assert sounding(11) is None


def test_a_survey_of_depth_holds_and_says_why_when_the_bottom_is_lost():
    boat = Boat(devices={"sensor": SOUNDERS["ping"]})
    boat.order()
    boat.run(5)
    assert boat.samples[-1].others["confidence"] >= 85
    boat.suffer("device-fault", device="sensor")
    boat.run(0.5)
    boat.samples.clear()
    boat.run(11)
    assert (boat.agent.cause, boat.samples) == ("the sensor is silent: it finds no bottom", [])


def test_a_slow_sonde_is_not_taken_for_silent():
    boat = Boat(devices={"sensor": {"kind": "sdi12", "port": "sonde", "every_s": 15}})
    boat.order()
    boat.run(2)
    causes = {boat.run(1) or boat.agent.cause for _ in range(32)}
    assert causes == {""} and len(boat.samples) == 2


def test_a_throttle_stick_left_open_is_noticed_and_ends_in_hold_until_it_is_centred():
    boat = Boat(devices={"drive": AUTOPILOT}, conditions=ORDINARY, vehicle=TWIN)
    boat.order(keeps_place=True)
    boat.run(4)
    boat.suffer("throttle-stick", share=0.7)
    assert boat.seconds_until(lambda: boat.rig.drive.mode == HOLD) < 6
    assert boat.agent.state is State.FAULT and boat.agent.cause.startswith("it goes faster than it is told")
    boat.suffer()
    boat.run(13)
    assert (boat.agent.state, boat.rig.drive.mode) == (State.SURVEYING, GUIDED)


@pytest.mark.in_ci("river")
@pytest.mark.parametrize(
    ("conditions", "current_m_s"), [(ORDINARY, (0.9, 0.3)), (ROUGH, (0.0, 0.0))], ids=["river", "rough"]
)
def test_a_current_is_not_taken_for_a_throttle_stick(conditions, current_m_s):
    boat = Boat(
        devices={"drive": AUTOPILOT}, conditions=conditions, seed=3, vehicle=TWIN, fleet={"speed_m_s": 1.5}
    )
    boat.order(keeps_place=True)
    boat.run(3)
    boat.suffer("drift", velocity_m_s=current_m_s)
    assert not any(boat.run(1) or "faster" in boat.agent.cause for _ in range(70))


def test_a_failsafe_is_named_with_the_autopilots_words_and_only_return_home_ends_it():
    boat = Boat(devices={"drive": AUTOPILOT})
    boat.order()
    boat.run(3)
    boat.suffer("transmitter-lost")
    boat.run(4)
    assert boat.status.cause == "the autopilot's failsafe has taken over: HOLD"
    assert boat.status.notice == "the drive says: Radio Failsafe"
    for mode in (Mode.HOLD, Mode.SURVEY, Mode.HOME):
        assert (boat.status.state, boat.rig.drive.mode) == (State.TAKEN_OVER, HOLD)
        boat.order(mode)
        boat.run(7)
    boat.order(Mode.HOME, route=2)
    boat.run(1)
    assert (boat.status.state, boat.status.notice) == (State.RETURNING, "")


@pytest.mark.slow
@pytest.mark.in_ci("station")
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"fleet": {"mode": "peers"}},
        {"safety": {"link_lost": "keep surveying"}},
        {"fleet": {"dock": [10, 10]}},
    ],
    ids=["station", "peers", "leases", "dock"],
)
def test_return_home_fetches_a_boat_whose_transmitter_is_lost_for_good(changes, tmp_path):
    start = {} if "dock" in changes.get("fleet", ()) else {"start": [10, 10]}
    robots = [{"name": "r0", "drive": AUTOPILOT} | start]
    plan = mission(
        robots=robots, vehicle=TWIN, planner={"kind": "lawnmower"}, survey={"distance_m": 300}, **changes
    )
    with started(plan, tmp_path, faults=[Fault(kind="transmitter-lost", at_s=30)]) as simulation:
        simulation.run(50)
        vehicle = simulation.lake.rigs["r0"].vehicle
        assert simulation.robots["r0"].agent.state is State.TAKEN_OVER
        assert math.dist((vehicle.x_m, vehicle.y_m), (10, 10)) > 12
        simulation.hub.coordinator.command(Command.RETURN)
        simulation.run(70)
        assert math.dist((vehicle.x_m, vehicle.y_m), (10, 10)) < 4


CAMERAS = {"kind": "local", "port": "udpin://127.0.0.1:5005", "unit": "mm"}


@pytest.mark.slow
@pytest.mark.in_ci("heading")
@pytest.mark.parametrize(
    "tracker",
    [CAMERAS | {"columns": ["x", "y", "yaw_rad"]}, CAMERAS, {"kind": "dwm1001", "port": "tag"}],
    ids=["heading", "none", "uwb"],
)
def test_a_tracker_guides_a_survey_indoors_with_no_origin(tracker, tmp_path):
    drive = {"kind": "sabertooth", "port": "drive", "model": "2x12", "track_m": 0.3, "top_speed_m_s": 1.0}
    devices = {"drive": drive, "position": tracker | {"rotation_deg": 90}, "sensor": {"port": "probe"}}
    plan = mission(
        area={"bounds": [0, 0, 12, 8]},
        robots=[{"name": "r0", "start": [2, 2]} | devices],
        vehicle={"kind": "skid-rover", "length_m": 0.4},
        fleet={"speed_m_s": 0.5, "margin_m": 0.7, "separation_m": 1},
        survey={"distance_m": 30, "return_home": True},
        planner={"kind": "lawnmower"},
    )
    require_hardware(plan, plan.robots[0])
    with started(plan, tmp_path) as simulation:
        simulation.run(200)
        vehicle = simulation.lake.rigs["r0"].vehicle
        assert simulation.is_over and simulation.lake.breaches().count == 0
        assert vehicle.distance_m > 18 and math.dist((vehicle.x_m, vehicle.y_m), (2, 2)) < 0.7
    written(tmp_path)
    x_m, y_m, time_s, values = columns(tmp_path / "samples.csv", "x_m", "y_m", "time_s", "value").T
    assert np.abs(values - load_field("random", plan.area.region(), 0)(x_m, y_m, time_s)).max() < 0.7
    assert not read_csv(tmp_path / "samples.csv")[0].get("lat")


def test_the_guides_boat_is_complete_and_only_its_ping_reads_the_waters_depth():
    table = blueboats()
    plan = mission(**table)
    require_hardware(plan, plan.robots[0])
    assert [channel.column for channel in channels(plan.robots[0]) if channel.is_depth] == ["value"]


def fleet_on(page):
    return page.evaluate("fetch('/api/fleet').then((answer) => answer.json())")


def draw_across_a_route(page):
    """Returns the zone, and the index of the boat whose reserved legs ran through it when it was closed."""

    def ahead():
        robots = fleet_on(page)["robots"]
        for index, robot in enumerate(robots):
            if len(robot["route"]) > 1 and robot["distance_m"] > 5:
                spot = shapely.LineString(robot["route"]).interpolate(22)
                others = shapely.MultiPoint([(15, 15), (50, 15), (85, 15), *(r["position"] for r in robots)])
                if spot.distance(others) > 16:
                    return index, shapely.box(spot.x - 5, spot.y - 5, spot.x + 5, spot.y + 5)
        return None

    press(page, "Draw zone")
    at = pixels(page)
    index, zone = wait_for(ahead, 90)
    for corner in zone.exterior.coords[:-1]:
        page.mouse.click(*at(*corner))
    assert zone.intersects(shapely.LineString(fleet_on(page)["robots"][index]["route"]))
    press(page, "Close water")
    expect(page.locator("#key-version")).to_have_text("Free space v1: every robot has it")
    (ring,) = fleet_on(page)["zones"]["drawn"]
    assert zone.hausdorff_distance(shapely.Polygon(ring)) < 0.5
    return index, shapely.Polygon(ring)


def save_a_zone_from_the_plan_tab(page):
    press(page, "Plan", "tab")
    press(page, "Keep-out")
    at = pixels(page)
    for corner in ((-3, 72), (6, 82), (-3, 82)):
        page.mouse.click(*at(*corner))
    press(page, "Done")
    press(page, "Save to mission")
    expect(page.locator("#plan-news")).to_contain_text("New zones take effect at once")
    expect(page.locator("#key-version")).to_have_text("Free space v2: every robot has it")
    expect(page.locator("#notices")).to_be_hidden()
    press(page, "Fleet", "tab")


@pytest.mark.slow
@pytest.mark.long
def test_three_boats_on_ardupilot_over_udp_finish_a_survey_and_a_drawn_zone_turns_one_away(tmp_path):
    table, starts = blueboats(), {"heron": [15, 15], "egret": [50, 15], "grebe": [85, 15]}
    (boat,) = table["robots"]
    assert all(boat[role]["port"].startswith("udp://") for role in ("drive", "sensor"))
    table["robots"] = [boat | {"name": name, "start": start} for name, start in starts.items()]
    table["survey"]["distance_m"], table["safety"] = 130, {"min_depth_m": 0.7}
    (tmp_path / "mission.toml").write_text(tomli_w.dumps(table), encoding="utf-8")
    flags = "--field", "random", "--conditions", "ordinary", "--out", "run", "--port", 0, "--json"
    with Running(tmp_path, "hil", "mission.toml", *flags) as hil:
        with browsing(hil.page_address(), may_lose_station=True, viewport=LAPTOP) as page:
            index, zone = draw_across_a_route(page)
            expect(page.locator("[data-figure=Depth]")).to_have_text([re.compile(r"\d\.\d m")] * 3)
            page.screenshot(path=tmp_path / "drawn.png")
            save_a_zone_from_the_plan_tab(page)
        summary = json.loads(hil.finish())
    print(summary)
    track = read_csv(tmp_path / "run" / "track.csv")
    lines = [
        shapely.LineString([(float(row["x_m"]), float(row["y_m"])) for row in track if row["robot"] == name])
        for name in starts
    ]
    print(list(starts)[index], "was bound for the zone; true clearances:", shapely.distance(zone, lines))
    assert not zone.intersects(lines[index]) and lines[index].length > 80
    assert "drawn zone" not in [problem["kind"] for problem in summary["problems"]]
    assert summary["finished"] and not summary["lost"] and summary["min_separation_m"] >= 3
    rows, field = (
        read_csv(tmp_path / "run" / "samples.csv"),
        load_field("random", mission(**table).area.region(), 0),
    )
    for name in starts:
        own = [row for row in rows if row["robot"] == name]
        x_m, y_m, depths_m = np.array([[float(row[key]) for key in ("x_m", "y_m", "value")] for row in own]).T
        errors_m = depths_m - field(x_m, y_m, 0.0)
        print(name, len(own), "samples; RMS error", np.sqrt(np.mean(errors_m**2)))
        assert len(own) > 40 and np.ptp(x_m) + np.ptp(y_m) > 20 and np.sqrt(np.mean(errors_m**2)) < 1
        for column in ("sonde", "sonde_oxygen"):
            values = [float(row[column]) for row in own if row[column]]
            assert len(values) > 0.8 * len(own) and 5 < min(values) <= max(values) < 11

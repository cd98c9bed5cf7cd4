"""The supervisor's rows, on one emulated boat in virtual time."""

import itertools
import math

import numpy as np
import pytest
import shapely
from msgspec.structs import replace

from edge.mission.schema import Safety
from edge.protocol.messages import Halt, Mode, State
from edge.robot.agent import CONTROL_S, POLL_S, REST_AFTER_S
from edge.robot.fixes import FixWatch
from edge.robot.geofence import Geofence
from edge.robot.supervisor import TABLE, Conditions, Wheels, decide
from tests.edge.robot.boat import Boat
from tests.support import FORKED, mission

EAST = ((10.0, 10.0), (90.0, 10.0))
SHORT = {
    "waypoints": ((10.0, 10.0), (20.0, 10.0)),
    "return_path_id": 1,
    "way_home": ((20, 10), (20, 20), (10, 12)),
}


def under_way(**changes):
    boat = Boat(**changes)
    boat.order(waypoints=EAST, keeps_place=True)
    boat.run(5)
    assert boat.vehicle.speed_m_s > 0.9
    return boat


def test_in_no_circumstances_do_wheels_turn_without_orders_motors_and_a_position():
    used, flags = set(), [False, True]
    for row in itertools.product(
        Mode, *[flags] * 10, [None, "hold", "carry on", "return home"], *[flags] * 4
    ):
        c = Conditions(*row)
        verdict = decide(c)
        used.add(verdict.holds)
        is_sound = c.drive_ready and c.has_fix and not (c.fix_jumps or c.wheels_stuck or c.is_aground)
        assert (verdict.wheels is Wheels.HANDS_OFF) == c.is_taken_over
        is_sound &= not c.drive_faulty
        assert not verdict.wheels.may_turn or (is_sound and c.is_powered and c.mode is not Mode.STOP)
        if verdict.wheels is Wheels.FOLLOW:
            assert c.has_leg and c.is_ordered_on and not (c.is_outside or c.fence_ahead or c.link == "hold")
        if verdict.wheels.may_turn:
            shallow, unsure = (decide(replace(c, **{flag: True})) for flag in ("is_shallow", "must_go_back"))
            blind = decide(replace(c, is_blind=True))
            used |= {shallow.holds, unsure.holds, blind.holds}
            assert shallow.wheels is unsure.wheels is Wheels.BACK_OUT
            assert blind.wheels is not Wheels.FOLLOW or blind.state is State.RETURNING
        else:
            assert not decide(replace(c, is_shallow=True)).wheels.may_turn or (is_sound and c.is_powered)
    assert len(used) == len(TABLE)


def test_a_halt_stops_within_a_tick_outlasts_orders_and_does_nothing_when_played_again():
    boat = under_way()
    halt = Halt(robot="r0", boot=5, halt=77, echo_s=boat.now_s)
    boat.agent.halt(halt, boat.now_s)
    assert boat.seconds_until(lambda: boat.is_unpowered) <= CONTROL_S + 1e-9
    boat.order(waypoints=EAST, releases=76)
    boat.run(3)
    assert (boat.status.state, boat.status.halt, boat.is_unpowered) == (State.STOPPED, 77, True)
    boat.order(waypoints=EAST, releases=77)
    for stale in (halt, Halt(robot="r0", boot=5, halt=78, echo_s=halt.echo_s + 1)):
        boat.agent.halt(stale, boat.now_s)
    boat.agent.halt(Halt(robot="r0", boot=6, halt=79, echo_s=boat.now_s), boat.now_s)
    boat.run(2)
    assert boat.agent.state is State.SURVEYING


def test_a_stopped_boat_does_not_resist_the_drift():
    boat = under_way()
    boat.order(Mode.STOP, waypoints=EAST, keeps_place=True)
    boat.suffer("drift", velocity_m_s=(0, -0.5))
    boat.run(0.2)
    boat.drive_writes.clear()
    boat.run(30)
    assert boat.vehicle.y_m < 0 and not any(packet[1] == 37 for packet in boat.drive_writes)


@pytest.mark.parametrize(
    ("kind", "details", "cause", "within_s"),
    [
        ("gps-outage", {}, "no position fix", 1.2),
        ("gps-stale", {}, "no position fix", 2.3),
        ("gps-jump", {"offset_m": (0, 6)}, "the position jumps", 0.5),
        ("stuck-wheel", {}, "the wheels do not turn", 3.5),
        ("stuck-wheel", {"wheel": "left"}, "the wheels do not turn", 4.5),
        ("aground", {}, "it does not move", 4.0),
        ("corrupt", {"device": "drive", "share": 0.9}, "the motor controller does not answer", 1.0),
    ],
)
def test_it_holds_soon_says_why_and_resumes(kind, details, cause, within_s):
    boat = under_way()
    boat.suffer(kind, **details)
    assert boat.seconds_until(lambda: boat.is_unpowered) <= within_s
    boat.run(5)
    assert boat.status.state is State.FAULT and boat.status.cause.startswith(cause) and boat.is_unpowered
    boat.suffer()
    boat.seconds_until(lambda: boat.vehicle.x_m > 25, at_most_s=30)
    assert boat.status.cause == "" and max(abs(y - 10) for _, y, _ in boat.track) < 1.5


@pytest.mark.parametrize(("every_s", "lost_after_s"), [(0.1, 1.0), (1.0, 2.25), (2.0, 4.5)])
def test_a_fix_is_lost_when_two_are_missed_but_never_within_a_second(every_s, lost_after_s):
    watch = FixWatch(Safety(), 1.0)
    for count in range(20):
        watch.admit((0.01 * count, 0.0), None, False, last_s := count * every_s)
    assert watch.has_fix(last_s + lost_after_s - 0.01) and not watch.has_fix(last_s + lost_after_s + 0.01)


def test_a_jump_that_stays_is_believed_only_in_a_pause():
    boat = under_way()
    boat.suffer("gps-jump", offset_m=(0, 20))
    boat.run(150)
    assert boat.status.x_m is None and "the position jumps" in boat.status.cause
    boat.order(Mode.HOLD, waypoints=EAST)
    assert boat.seconds_until(lambda: boat.status.x_m is not None) < 1.6
    assert boat.status.y_m == pytest.approx(30, abs=1)


def test_a_jump_that_undoes_one_that_was_believed_is_believed_under_way_and_no_other():
    watch = FixWatch(Safety(), 1.0)

    def believed(y_m, expected_y_m, may_be_carried, from_s):
        place = 0.0, expected_y_m
        for step in range(20):
            place = watch.admit((0.0, y_m), place, may_be_carried, from_s + 0.1 * step)
        return place[1]

    assert [believed(0, 0, True, 0), believed(14, 0, True, 2), believed(28, 14, False, 4)] == [0, 14, 14]
    assert [believed(0, 14, False, 6), believed(-14, 0, False, 8)] == [0, 0]


def test_a_jump_during_a_pause_is_believed_once_it_has_stayed_a_second():
    boat = under_way()
    boat.order(Mode.HOLD, waypoints=EAST)
    boat.suffer("gps-jump", offset_m=(0, 20))
    boat.run(0.5)
    assert boat.status.x_m is None
    assert boat.seconds_until(lambda: boat.status.x_m is not None) == pytest.approx(1.0, abs=0.6)
    assert boat.status.y_m == pytest.approx(30, abs=1)


def test_a_stuck_boat_tries_as_often_as_it_may_and_then_waits_for_the_operator():
    boat = under_way(safety={"stuck_retries": 1})
    boat.suffer("stuck-wheel")
    boat.run(20)
    boat.suffer()
    boat.run(60)
    assert boat.agent.cause == "the wheels do not turn" and boat.is_unpowered
    boat.order(Mode.HOLD, waypoints=EAST)
    boat.run(1)
    boat.order(waypoints=EAST)
    boat.run(3)
    assert boat.vehicle.speed_m_s > 0.9


def test_the_first_cause_is_kept_until_all_is_well():
    boat = under_way()
    boat.suffer("gps-outage")
    boat.run(2)
    boat.suffer("unplug", device="drive")
    boat.run(3)
    assert boat.status.cause == "no position fix; then the motor controller does not answer"
    boat.suffer()
    boat.run(2)
    assert boat.status.cause == ""


@pytest.mark.parametrize("speed_m_s", [1.0, 4.0])
@pytest.mark.parametrize("keep_out", [[], [[[40, 2], [60, 2], [60, 30], [40, 30]]]], ids=["shore", "zone"])
def test_a_route_across_the_fence_is_not_followed_there(keep_out, speed_m_s):
    boat = Boat(
        area={"bounds": [0, 0, 60 + 40 * bool(keep_out), 80], "keep_out": keep_out},
        fleet={"speed_m_s": speed_m_s},
    )
    boat.order(waypoints=EAST)
    boat.run(60 / speed_m_s + 10)
    fence_m = 40 if keep_out else 60
    assert boat.agent.cause == "the fence is ahead"
    assert fence_m - 2 < max(x for x, _, _ in boat.track) < fence_m


def adrift_with_no_fix(drift_m_s):
    boat = under_way(safety={"drift_m_s": drift_m_s})
    boat.lake.rigs["r0"].vehicle.current_m_s = 0, -0.5
    boat.rig.position.gnss.has_sky = False
    boat.run(30)
    boat.suffer()
    assert boat.vehicle.y_m < -4
    return boat


def test_a_boat_that_drifted_faster_than_the_mission_allows_for_waits_for_the_operator():
    boat = adrift_with_no_fix(0.1)
    boat.run(90)
    assert boat.agent.cause == "no position fix; then the position jumps"
    assert boat.vehicle.wanted_m_s == [0, 0]
    boat.order(Mode.HOLD, waypoints=EAST)
    boat.run(2)
    boat.order(waypoints=EAST, keeps_place=True)
    boat.seconds_until(lambda: boat.agent.cause.endswith("outside the fence: steering back in"))


def test_a_boat_that_drifted_over_the_fence_steers_back_in():
    boat = adrift_with_no_fix(0.5)
    boat.seconds_until(lambda: boat.agent.cause.endswith("outside the fence: steering back in"))
    boat.seconds_until(lambda: boat.agent.cause == "" and abs(boat.vehicle.y_m - 10) < 1)


@pytest.mark.parametrize("has_compass", [True, False])
def test_a_waiting_boat_keeps_its_place_in_a_current(has_compass):
    boat = Boat(has_compass)
    boat.order(waypoints=SHORT["waypoints"], keeps_place=True)
    boat.suffer("drift", velocity_m_s=(0.06, -0.08))
    boat.run(20)
    boat.track.clear()
    boat.run(90)
    assert max(math.dist((x, y), (20, 10)) for x, y, _ in boat.track) < 1.5


@pytest.mark.parametrize(
    ("action", "end", "samples"),
    [("return home", (10, 12), 25), ("carry on", (20, 10), 35), ("hold", (15, 10), 3)],
)
def test_with_no_link_it_does_as_the_mission_says(action, end, samples):
    boat = Boat(safety={"link_lost": action, "link_lost_s": 24})
    boat.order(**SHORT)
    boat.is_linked = False
    boat.run(23)
    assert boat.vehicle.y_m < 11
    boat.run(47)
    assert math.dist(boat.place, end) < 1.5 and boat.agent.cause.startswith("the link is lost")
    assert len(boat.samples) == pytest.approx(samples, abs=1)


def test_a_link_that_comes_back_only_for_a_moment_does_not_cost_the_way_home():
    boat = Boat(safety={"link_lost_s": 15})
    boat.order(**SHORT)
    boat.is_linked = False
    boat.run(22)
    boat.order(**SHORT)
    boat.run(2)
    assert boat.status.has_left_route and boat.is_unpowered
    boat.order(route=2, waypoints=(), return_path_id=2)
    boat.run(1)
    assert boat.status.return_path_id == 1
    boat.run(45)
    assert math.dist(boat.place, (10, 12)) < 1.5


def test_long_after_it_has_come_home_with_no_link_its_wheels_rest(monkeypatch):
    assert REST_AFTER_S == 600
    monkeypatch.setattr("edge.robot.agent.REST_AFTER_S", 10)
    boat = Boat(safety={"link_lost_s": 5})
    boat.order(**SHORT, keeps_place=True)
    boat.is_linked = False
    boat.run(60)
    boat.suffer("drift", velocity_m_s=(0.2, 0))
    boat.run(20)
    assert boat.status.mode is Mode.HOLD and boat.vehicle.x_m > 13


@pytest.mark.parametrize(("action", "drives"), [("hold", False), ("carry on", True)])
def test_a_silent_sensor_does_as_the_mission_says(action, drives):
    boat = under_way(safety={"sensor_silent": action})
    boat.suffer("silent", device="sensor")
    boat.run(15)
    assert boat.status.is_sensor_silent and boat.agent.state.is_driving == drives


def test_bytes_that_piled_up_while_it_was_frozen_are_not_believed():
    boat, piled = under_way(), b""
    for _ in range(round(5 / POLL_S)):
        boat.now_s += POLL_S
        boat.lake.advance(boat.now_s)
        piled += boat.rig.exchange({}, boat.now_s)["position"]
    assert boat.is_unpowered
    boat.agent.step(boat.now_s, {"position": piled[:1000]})
    assert boat.agent.step(boat.now_s + CONTROL_S, {}).status is None and boat.agent.state is State.FAULT


def test_the_fence_agrees_with_shapely():
    zone = [[130, 20], [170, 20], [170, 60], [130, 60]]
    fence = Geofence(mission(area={"polygon": FORKED, "keep_out": [zone]}).area, 1.5, 20.0)
    water = shapely.Polygon(FORKED[0], FORKED[1:]) - shapely.Polygon(zone)
    for x, y, bearing in (
        np.random.default_rng(0).uniform((-5, -5, 0), (205, 155, math.tau), (300, 3)).tolist()
    ):
        fence.look((x, y))
        here = shapely.Point(x, y)
        if water.boundary.distance(here) > 0.5:
            assert fence.is_outside != water.contains(here)
        assert fence.way_in is None or water.contains(shapely.Point(fence.way_in))
        ray = shapely.LineString([(x, y), (x + 20 * math.cos(bearing), y + 20 * math.sin(bearing))])
        met = ray & water.boundary
        assert min(fence.run_m((x, y), bearing), 20) == pytest.approx(
            20 if met.is_empty else met.distance(here)
        )

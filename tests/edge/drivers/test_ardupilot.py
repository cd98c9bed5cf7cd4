import json
import math
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mavsdk import ComponentType, Configuration, Mavsdk
from mavsdk.plugins.action import Action
from mavsdk.plugins.mavlink_direct import MavlinkDirect, MavlinkMessage
from mavsdk.plugins.offboard import Offboard, VelocityBodyYawspeed
from mavsdk.plugins.telemetry import Telemetry
from msgspec.structs import replace

from edge.drivers.base import Course, Fix, FixQuality, Heading, Takeover, Trouble
from edge.drivers.control_authority import ControlAuthority
from edge.drivers.mavlink import Mavlink
from edge.geo.frame import LocalFrame
from hil.emulators.ardupilot import GUIDED, HOLD, LOITER, MANUAL, PILOT_S, RTL
from hil.world.vehicle import Vehicle
from tests.devices import ORIGIN, TRUTH, emulator_of, own_fault, served
from tests.drives import AHEAD, DEVICES, FRAME, STILL, Bench
from tests.edge.robot.boat import Boat
from tests.support import wait_for

DEVICE = DEVICES["ardupilot"]
HEARTBEAT = bytes.fromhex("FD 09 00 00 00 01 01 00 00 00 0F 00 00 00 0B 03 81 04 03 30 6E")  # armed, GUIDED


def orders(written, command=176):
    sent = Mavlink(1, 1).feed(written)
    return [m.param2 for m in sent if m.get_type() == "COMMAND_LONG" and m.command == command]


def paused():
    bench = Bench(DEVICE)
    bench.is_engaged = False
    assert bench.run(3, STILL).unit.mode == HOLD
    return bench


def test_the_emulator_begins_with_the_documented_heartbeat():
    unit = Bench(DEVICE).unit
    assert unit.exchange(b"", 0.0) + unit.exchange(b"", 0.5) == HEARTBEAT


def test_that_heartbeat_is_answered_by_speed_and_clockwise_turn_rate_in_the_body_frame():
    driver = DEVICE.driver()
    driver.engage(True)
    driver.command(1.5, 0.25)
    readings, written = driver.exchange(HEARTBEAT, 2.0)
    assert not readings and driver.is_ready(2.0)
    assert written[:10] == bytes.fromhex("FD 35 00 00 00 FE BF 54 00 00")
    assert struct.unpack("<I11fHBBB", written[10:63]) == (2000, 0, 0, 0, 1.5, *[0] * 6, -0.25, 1511, 1, 1, 9)


def test_it_gives_position_heading_course_and_quality():
    bench = Bench(DEVICE)
    bench.vehicle.yaw_rad = math.radians(120)
    bench.run(8, AHEAD)
    assert math.dist(FRAME.to_local(*bench.all(Fix)[-1]), (bench.vehicle.x_m, bench.vehicle.y_m)) < 1
    assert len(bench.all(Fix)) > 30 and bench.vehicle.y_m > 5
    assert bench.all(Heading)[-1] == Heading(330.0)
    assert bench.all(Course)[-1] == pytest.approx((330, 1), rel=0.01)
    assert bench.all(FixQuality)[-1] == FixQuality("differential", 14, 0.9)


@pytest.mark.parametrize("fault", ["gps-outage", "device-fault"])
def test_an_estimate_without_satellites_or_a_sound_filter_is_no_fix(fault):
    bench = Bench(DEVICE).run(3, AHEAD)
    bench.suffer(fault)
    bench.run(0.6, AHEAD).readings.clear()
    assert not bench.run(3, AHEAD).all(Fix)


def test_markers_for_unknown_are_no_readings():
    link, driver = Mavlink(1, 1), DEVICE.driver()
    wire = HEARTBEAT + link.pack("EKF_STATUS_REPORT", 0x33F, *[0] * 5)
    wire += link.pack("GPS_RAW_INT", 0, 3, 0, 0, 0, *[65535] * 4, 255)
    wire += link.pack("SYS_STATUS", 0, 0, 0, 0, 65535, -1, -1, *[0] * 6)
    wire += link.pack("GLOBAL_POSITION_INT", 0, 0, 0, 0, 0, 0, 0, 0, 0)
    wire += link.pack("GLOBAL_POSITION_INT", 0, 10**7, 0, 0, 0, 0, 0, 0, 65535)
    assert driver.exchange(wire, 0.0)[0] == [FixQuality("standalone"), Fix(1, 0), Course(0, 0)]


def test_it_rests_in_hold_and_drives_in_guided():
    bench = paused()
    bench.is_engaged = True
    assert not bench.run(1, AHEAD).is_off
    bench.is_engaged = False
    assert bench.run(0.14, STILL).unit.mode == HOLD
    assert orders(bench.written) == [HOLD, GUIDED, HOLD] and not bench.all(Takeover)


@pytest.mark.parametrize(("mode", "name"), [(MANUAL, "MANUAL"), (HOLD, "HOLD"), (RTL, "RTL")])
def test_a_mode_that_it_did_not_ask_for_is_left_alone_until_the_pilot_hands_back(mode, name):
    bench = Bench(DEVICE).run(3, AHEAD)
    bench.unit.select(mode)
    for bench.is_engaged in (True, False, True):  # not even for Stop and Start
        bench.run(2, AHEAD)
        bench.driver.restart()
    assert bench.unit.mode == mode and not orders(bench.written)
    bench.unit.select(GUIDED)
    assert bench.run(1, AHEAD).vehicle.wanted_m_s == [1, 1] and bench.words(Takeover) == [name, ""]


def test_nothing_rests_on_the_quicker_heartbeat(monkeypatch):
    bench = Bench(DEVICE)
    obey = bench.unit._command
    monkeypatch.setattr(bench.unit, "_command", lambda *order: 2 if order[:2] == (511, 0) else obey(*order))
    for bench.is_engaged in (False, True, False, True):
        assert bench.run(3, AHEAD).is_off != bench.is_engaged and bench.is_ready
    bench.unit.select(HOLD)
    assert bench.run(3, AHEAD).words(Takeover) == ["HOLD"]


def test_streams_that_a_ground_station_has_slowed_are_asked_for_again():
    bench = Bench(DEVICE).run(3, AHEAD)
    bench.unit._command(511, 33, 1e6)
    bench.run(11, AHEAD).readings.clear()
    assert len(bench.run(2, AHEAD).all(Fix)) == 10


def test_a_program_that_ends_leaves_it_in_hold():
    boat = Boat(devices={"drive": {"kind": "ardupilot", "port": "drive"}})
    boat.order()
    boat.seconds_until(lambda: boat.vehicle.speed_m_s > 0.5)
    boat.agent.shut_down()
    boat.run(0.3)
    assert boat.rig.drive.mode == HOLD


def test_a_mode_is_asked_for_once_a_heartbeat_never_on_an_old_one_and_guided_not_without_a_position():
    authority = ControlAuthority()
    authority.hear(GUIDED, is_armed=True, is_in_failsafe=False, now_s=0.0)
    assert authority.request(False, True, 0.1) == HOLD
    authority.answer(is_accepted=False)
    assert authority.request(False, True, 0.2) is None
    authority.hear(GUIDED, True, False, 1.0)
    assert authority.request(False, True, 3.6) is None
    authority.hear(GUIDED, True, False, 4.0)
    assert authority.request(False, True, 4.0) == HOLD
    authority.hear(HOLD, True, False, 5.0)
    assert authority.request(True, False, 5.0) is None
    assert authority.request(True, True, 5.0) == GUIDED


def test_a_vehicle_that_is_found_in_hold_is_not_ours():
    bench = Bench(DEVICE)
    bench.unit.select(HOLD)
    assert bench.run(4, AHEAD).words(Takeover) == ["HOLD"] and bench.unit.mode == HOLD


def test_a_takeover_too_quick_for_any_heartbeat_is_still_one():
    bench = paused()
    bench.is_engaged = True
    while bench.unit.mode != GUIDED:
        bench.run(0.02, AHEAD)
    bench.unit.select(HOLD)
    assert bench.run(3, AHEAD).words(Takeover) == ["HOLD"] and bench.unit.mode == HOLD


def test_it_does_not_fight_a_pilot_whom_it_cannot_hear():
    bench = Bench(DEVICE).run(3, AHEAD)
    bench.hears = bench.is_engaged = False
    assert orders(bench.run(10, STILL).written) == [HOLD]
    bench.hears = bench.is_engaged = True
    assert bench.run(3, AHEAD).words(Takeover) == ["HOLD"]


def test_a_request_for_hold_that_was_lost_does_not_make_the_pilots_hold_ours():
    bench = Bench(DEVICE).run(3, AHEAD)
    bench.is_heard = bench.is_engaged = False
    bench.run(0.1, STILL)
    bench.is_heard = bench.is_engaged = True
    bench.run(2, AHEAD).unit.select(HOLD)
    assert bench.run(3, AHEAD).words(Takeover) == ["HOLD"]


def test_a_failsafe_during_our_hold_takes_it_away():
    bench = paused()
    bench.suffer("device-fault")
    bench.run(1, STILL).suffer()
    bench.is_engaged = True
    assert bench.run(PILOT_S - 1, AHEAD).unit.mode == HOLD and bench.words(Takeover) == ["HOLD"]


def test_it_never_arms_and_arming_in_hold_hands_nothing_over():
    bench = paused()
    bench.unit.is_armed, bench.is_engaged = False, True
    assert bench.run(3, AHEAD).words(Trouble) == ["the autopilot is not armed"] and bench.is_ready
    bench.unit.is_armed = True
    assert bench.run(3, AHEAD).words(Takeover) == ["HOLD"] and not orders(bench.written, 400)


def test_a_refusal_is_reported_and_only_a_new_start_asks_again(monkeypatch):
    bench = paused()
    with monkeypatch.context() as patch:
        patch.setattr(bench.unit, "select", lambda mode: False)
        bench.is_engaged = True
        assert orders(bench.run(3, AHEAD).written) == [HOLD, GUIDED]
    for bench.is_engaged in (False, True):
        bench.run(1, AHEAD)
    assert bench.words(Trouble) == ["the autopilot refuses GUIDED", ""] and not bench.is_off


@pytest.mark.parametrize(
    ("sender", "kind", "autopilot", "readings"),
    [
        ((2, 1), 11, 3, []),
        ((1, 154), 11, 3, []),
        ((1, 1), 11, 12, []),
        ((1, 1), 2, 3, [Trouble("the autopilot does not run ArduPilot Rover")]),
    ],
)
def test_nothing_else_is_driven(sender, kind, autopilot, readings):
    driver = DEVICE.driver()
    driver.engage(True)
    driver.command(*AHEAD)
    heard, written = driver.exchange(Mavlink(*sender).pack("HEARTBEAT", kind, autopilot, 129, GUIDED, 4), 0.0)
    assert heard == readings and [m.get_type() for m in Mavlink(1, 1).feed(written)] == ["HEARTBEAT"]


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.sampled_from([MANUAL, HOLD, LOITER, GUIDED, True, False]), st.integers(15, 60)),
        max_size=12,
    )
)
def test_whatever_pilot_and_operator_do_only_the_pilot_ends_a_takeover(acts):
    bench, taken_in = Bench(DEVICE).run(2, AHEAD), None
    for act, polls in acts:
        if isinstance(act, bool):
            bench.is_engaged = act
            polls += 15  # for its request, which may cross the pilot's on the wire
        elif act != bench.unit.mode:
            bench.unit.select(act)
            taken_in = None if act == GUIDED else act
            polls += 15
        bench.run(0.02 * polls, AHEAD)
        ours = GUIDED if bench.is_engaged else HOLD
        assert bench.unit.mode == (ours if taken_in is None else taken_in)


def test_the_emulated_boat_keeps_its_station_under_power_when_targets_lapse():
    bench = Bench(DEVICE).run(2, STILL).run(4, None)
    bench.vehicle.current_m_s = (0.3, 0.0)
    assert bench.run(40, None).vehicle.x_m < 4 and not bench.is_off


def test_an_independent_client_drives_the_emulator(tmp_path):
    bench = Bench(DEVICE)
    unit = bench.unit
    unit.select(MANUAL)
    configuration = Configuration.create_with_component_type(ComponentType.COMPANION_COMPUTER)
    with bench.served(tmp_path / "port") as port, Mavsdk(configuration) as client:
        client.add_any_connection(f"serial://{port}:57600")
        boat = client.first_autopilot(60.0)
        telemetry, action, offboard = Telemetry(boat), Action(boat), Offboard(boat)
        telemetry.set_rate_position(5.0)
        telemetry.set_rate_battery(5.0)
        wait_for(lambda: telemetry.position().latitude_deg == pytest.approx(-46.85, abs=1e-4))
        wait_for(lambda: telemetry.battery().voltage_v == pytest.approx(12.6, abs=0.01))
        assert telemetry.position().longitude_deg == pytest.approx(-7.05, abs=1e-4)
        assert telemetry.heading().heading_deg == 90 and wait_for(telemetry.armed)
        offboard.set_velocity_body(VelocityBodyYawspeed(1.0, 0.0, 0.0, math.degrees(0.4)))
        offboard.start()
        wait_for(lambda: bench.vehicle.wanted_m_s == pytest.approx([1.1, 0.9], abs=1e-3))
        action.hold()
        assert unit.mode == HOLD and wait_for(lambda: bench.is_off)
        action.return_to_launch()
        action.disarm()
        assert (unit.mode, unit.is_armed) == (RTL, False)


def test_an_independent_client_reads_the_sounder(tmp_path):
    """MAVSDK decodes with libmav, and gives the fields by name. Both our ends use pymavlink, by position."""
    vehicle = Vehicle((300.0, 400.0), math.radians(120), 0.5, 2.0, 1e6)
    unit, heard = emulator_of(replace(DEVICE, draft_m=0.25), ("drive", "sensor"), vehicle=vehicle), []
    configuration = Configuration.create_with_component_type(ComponentType.COMPANION_COMPUTER)
    with served(unit, tmp_path / "port") as port, Mavsdk(configuration) as client:
        client.add_any_connection(f"serial://{port}:57600")
        direct = MavlinkDirect(client.first_autopilot(60.0))
        direct.subscribe_message(
            "WATER_DEPTH", lambda message, _: heard.append(json.loads(message.fields_json))
        )
        interval = {"target_system": 1, "target_component": 1, "command": 511, "param1": 11038, "param2": 1e5}
        answer = direct.send_command(MavlinkMessage("COMMAND_LONG", 0, 0, 1, 1, json.dumps(interval)))
        assert json.loads(answer.fields_json)["result"] == 0
        water = wait_for(lambda: heard)[0]
        unit.suffer(own_fault())
        wait_for(lambda: not heard[-1]["healthy"])
    assert (water["id"], water["healthy"]) == (0, 1)
    assert (water["distance"], water["temperature"]) == pytest.approx((TRUTH["depth"] - 0.25, 17.5))
    assert math.dist(LocalFrame(*ORIGIN).to_local(water["lat"] / 1e7, water["lng"] / 1e7), (300, 400)) < 1
    assert math.degrees(water["yaw"]) == pytest.approx(-30, abs=0.01)

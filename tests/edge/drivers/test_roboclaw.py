from binascii import crc_hqx

import pytest
from msgspec.structs import replace

from edge.drivers.base import Battery, Travel, Trouble
from edge.drivers.roboclaw import Command, request
from edge.util.errors import BadInputError
from tests.drives import AHEAD, DEVICES, STILL, Bench
from tests.support import mission

DEVICE = DEVICES["roboclaw"]


@pytest.mark.parametrize(
    ("arguments", "wire"),
    [
        ((Command.DUTY, 16384, -16384), "80 22 40 00 C0 00 E0 DF"),
        ((Command.DUTY, 0, 0), "80 22 00 00 00 00 98 17"),
        ((Command.SPEED, 1000, -1000), "80 25 00 00 03 E8 FF FF FC 18 82 90"),
        ((Command.SET_TIMEOUT, 5), "80 0E 05 48 F0"),
        ((Command.GET_ENCODERS,), "80 4E"),
    ],
)
def test_requests_are_the_bytes_that_the_vendors_library_sends(arguments, wire):
    assert request(0x80, *arguments) == bytes.fromhex(wire)


@pytest.mark.parametrize(
    ("name", "turn_rad_s", "wire"),
    [
        ("roboclaw", -2, "80 25 00 00 03 E8 FF FF FC 18 82 90"),
        ("roboclaw-duty", -4, "80 22 40 00 C0 00 E0 DF"),
    ],
)
def test_a_turn_to_the_right_is_those_bytes(name, turn_rad_s, wire):
    assert bytes.fromhex(wire) in Bench(DEVICES[name]).run(1, (0.0, turn_rad_s)).written


def test_it_reads_the_replies_that_the_vendors_library_accepts():
    replies = {
        15: "05 7B C1",
        24: "00 7C 88 E1",
        78: "00 00 03 E8 FF FF FC 18 7E 0E",
        90: "00 00 00 01 97 9D",
    }
    driver, written, readings = DEVICE.driver(), b"", set()
    for poll in range(60):
        if poll % 5 == 0:
            driver.command(*STILL)
        new, written = driver.exchange(
            bytes.fromhex(replies.get(written[1], "FF") if written else ""), poll / 50
        )
        readings |= {reading for reading in new if not isinstance(reading, Travel)}
    assert readings == {Battery(12.4), Trouble("the motor controller reports an emergency stop")}
    assert driver.garbage == 0


@pytest.mark.parametrize("baud", [9600, 38400])
@pytest.mark.parametrize("has_old_firmware", [False, True])
def test_the_status_of_either_firmware_is_read_and_a_warning_stops_nothing(has_old_firmware, baud):
    bench = Bench(replace(DEVICE, baud=baud))
    bench.unit.has_old_firmware, bench.vehicle.charge = has_old_firmware, 0.05
    assert bench.run(4, AHEAD).vehicle.speed_m_s > 0.99 and not bench.all(Trouble)
    bench.suffer("device-fault")
    assert bench.run(2, AHEAD).words(Trouble) == ["the motor controller reports an emergency stop"]
    assert bench.driver.garbage == 0
    assert bench.travel()[0] == pytest.approx(bench.vehicle.distance_m, abs=0.05)


@pytest.mark.parametrize(
    ("status", "words"),
    [("00004000", "too low"), ("00008000", "too high"), ("00080000", None), ("C000", None)],
)
def test_the_main_batterys_errors_are_those_of_the_four_byte_status(status, words):
    replies = {15: b"\x05", 24: b"\x00\x7c", 78: bytes(8), 90: bytes.fromhex(status)}
    driver, written, troubles = DEVICE.driver(), b"", []
    for poll in range(100):
        if poll % 5 == 0:
            driver.command(*STILL)
        reply = b"\xff" if written else b""
        if written and (body := replies.get(written[1])):
            reply = body + crc_hqx(written[:2] + body, 0).to_bytes(2, "big")
        new, written = driver.exchange(reply, poll / 50)
        troubles += [reading.words for reading in new if isinstance(reading, Trouble)]
    assert troubles == ([f"the motor controller reports {words} a battery voltage"] if words else [])
    assert driver.garbage == 0


def test_duty_with_encoders_reports_travel():
    bench = Bench(replace(DEVICES["roboclaw-duty"], counts_per_m=2000)).run(3, AHEAD).run(3, STILL)
    assert bench.travel()[0] == pytest.approx(bench.vehicle.distance_m, abs=0.01) and bench.travel()[0] > 2


def test_no_wheel_turns_until_the_timeout_has_been_read_back(monkeypatch):
    bench = Bench(DEVICE)
    obey = bench.unit._write
    monkeypatch.setattr(bench.unit, "_write", lambda command, data: command == 14 or obey(command, data))
    bench.run(3, AHEAD)
    assert bench.vehicle.distance_m == 0 and not bench.is_ready


def test_a_unit_that_forgot_its_timeout_is_given_it_again():
    bench = Bench(DEVICE).run(2, AHEAD)
    bench.unit.timeout_tenths = 0
    assert bench.run(1.5, AHEAD).unit.timeout_tenths == 5


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "counts_per_m is missing"),
        ({"control": "duty"}, "top_speed_m_s is missing"),
        ({"counts_per_m": 100, "top_speed_m_s": 1}, "top_speed_m_s serves only"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(keys, words):
    with pytest.raises(BadInputError, match=words):
        mission(robots=[{"name": "a", "start": [5, 5], "drive": {"port": "x", "track_m": 0.5} | keys}])

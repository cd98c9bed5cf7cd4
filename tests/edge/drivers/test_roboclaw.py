from random import Random

import pytest

from edge.drivers.base import Battery, Travel
from edge.drivers.roboclaw import Command, RoboClawDevice, RoboClawDriver, request
from hil.emulators.roboclaw import RoboClawEmulator
from hil.world.vehicle import Vehicle


class Bench:
    def __init__(self, baud=38400):
        device = RoboClawDevice(port="any", counts_per_m=2000, track_m=0.5, baud=baud)
        self.vehicle = Vehicle((0.0, 0.0), 0.0, 0.5, 2.0, 1e6)
        self.unit, self.driver = RoboClawEmulator(device, self.vehicle, Random(0)), RoboClawDriver(device)
        self.polls, self.readings, self.plugged = 0, [], True

    def run(self, seconds, motion):
        for _ in range(round(seconds / 0.02)):
            self.polls += 1
            now_s = 0.02 * self.polls
            self.vehicle.advance(0.02)
            if motion and self.polls % 5 == 0:
                self.driver.command(*motion)
            readings, written = self.driver.exchange(self.unit.exchange(b"", now_s), now_s)
            self.unit.inbound.send(written if self.plugged else b"", now_s)
            self.readings += readings

    @property
    def is_ready(self):
        return self.driver.is_ready(0.02 * self.polls)

    def travel(self):
        travels = [reading for reading in self.readings if isinstance(reading, Travel)]
        return sum(t.forward_m for t in travels), sum(t.turn_rad for t in travels)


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


@pytest.mark.parametrize("baud", [9600, 38400])
@pytest.mark.parametrize("motion", [(1.0, 0.3), (-0.5, 0.0)])  # backwards, the counters wrap
def test_it_drives_and_reports_travel_and_battery(motion, baud):
    bench = Bench(baud)
    bench.run(1, (0.0, 0.0))
    bench.run(5, motion)
    assert bench.vehicle.speed_m_s == pytest.approx(motion[0], abs=1e-3)
    bench.run(4, (0.0, 0.0))
    assert bench.travel() == pytest.approx((sum(bench.vehicle.rolled_m) / 2, bench.vehicle.yaw_rad), abs=0.01)
    assert Battery(12.6) in bench.readings
    assert bench.driver.garbage == 0


def test_no_wheel_turns_until_the_timeout_has_been_read_back(monkeypatch):
    bench = Bench()
    obey = bench.unit._write
    monkeypatch.setattr(bench.unit, "_write", lambda command, data: command == 14 or obey(command, data))
    bench.run(3, (1.0, 0.0))
    assert bench.vehicle.distance_m == 0 and not bench.is_ready


def test_the_unit_stops_by_itself_when_commands_cease_though_the_driver_is_still_polled():
    bench = Bench()
    bench.run(2, (1.0, 0.0))
    bench.run(0.4, None)
    assert bench.vehicle.wanted_m_s == [1.0, 1.0]
    bench.run(0.3, None)
    assert bench.vehicle.wanted_m_s == [0.0, 0.0]


def test_a_unit_that_forgot_its_timeout_is_given_it_again():
    bench = Bench()
    bench.run(2, (1.0, 0.0))
    bench.unit.timeout_tenths = 0
    bench.run(1.5, (1.0, 0.0))
    assert bench.unit.timeout_tenths == 5


def test_it_knows_when_the_unit_is_gone_and_when_it_is_back():
    bench = Bench()
    for bench.plugged in (True, False, True):
        bench.run(1, (1.0, 0.0))
        assert bench.is_ready == bench.plugged


def test_corrupt_bytes_are_counted_and_never_believed():
    bench = Bench()
    bench.unit.inbound.corruption = bench.unit.outbound.corruption = 0.005
    bench.run(60, (1.0, 0.0))
    assert bench.driver.garbage > 10
    assert bench.vehicle.distance_m > 55
    assert bench.travel() == pytest.approx((bench.vehicle.distance_m, 0), abs=1.5)

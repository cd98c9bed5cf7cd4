import math

import dwm1001 as outside
import pytest
from pytest import approx

from edge.drivers.base import FixQuality, LocalFix
from edge.drivers.dwm1001 import Dwm1001Device
from edge.drivers.local import LocalDevice
from hil.world.vehicle import Vehicle
from tests.devices import Bench, VirtualSerial, emulator_of, own_fault

TAG = Dwm1001Device(port="any")
LOST = [FixQuality("none")]


def bench_of(device=TAG):
    return Bench(device, roles=("position",))


def fixes(readings):
    return [each for each in readings if isinstance(each, LocalFix)]


def seconds_to_a_fix(bench):
    return next(0.1 * step for step in range(1, 600) if fixes(bench.run(0.1)))


@pytest.mark.parametrize(
    ("line", "readings"),
    [
        (b"POS,2.57,2.00,1.67,97", [(2.57, 2.0)]),
        (b"dwm> POS,-3.41,9.54,-1.53,74", [(-3.41, 9.54)]),
        (b"DIST,1,AN0,0CA8,0.00,8.00,2.25,6.50,POS,2.55,2.01,1.71,98", [(2.55, 2.01)]),
        (b"DIST,1,AN0,0CA8,0.00,8.00,2.25,6.50", []),
        (b"POS,nan,nan,nan,0", LOST),
        (b"POS,2.57,2.00,1.67,0", LOST),
        (b"POS,0,0200,0.08,3.25,-1.05,58,x0D", []),  # a listener's, of another tag
        (b"POS,257,2.00,1.67,97", []),
    ],
)
def test_only_its_own_whole_position_is_read(line, readings):
    assert TAG.driver().exchange(b"\n" + line + b"\r\n", 0.0)[0] == readings


def test_an_independent_client_starts_reads_and_stops_the_emulator(monkeypatch):
    vehicle = Vehicle((3.0, -4.5), 0.0, 0.5, 2.0, 1e6)
    port = VirtualSerial(emulator_of(TAG, ("position",), vehicle=vehicle))
    monkeypatch.setattr(outside, "time", port)
    for vehicle.x_m in (3.0, 12.25):  # from the binary mode, and then from a shell that was left open
        tag = outside.ActiveTag(port)
        tag.start_position_reporting()
        for position in (tag.position for _ in range(20)):
            assert math.dist((position.x_m, position.y_m), (vehicle.x_m, -4.5)) < 0.25 and position.quality
        tag.stop_position_reporting()
        port.reset_input_buffer()
        assert not port.readline()


def test_local_reads_a_tag_that_the_independent_client_started_as_that_does(monkeypatch):
    port = VirtualSerial(emulator_of(TAG, ("position",)))
    monkeypatch.setattr(outside, "time", port)
    (tag := outside.ActiveTag(port)).start_position_reporting()
    line = port.readline()
    monkeypatch.setattr(port, "readline", lambda: line)
    (fix,) = LocalDevice(port="any", prefix="POS,").driver().exchange(b"\n" + line, 0.0)[0]
    assert fix == (tag.position.x_m, tag.position.y_m) == approx((10, 20), abs=0.25)


def test_the_tags_own_frame_comes_back_as_the_missions():
    bench = bench_of(Dwm1001Device(port="any", rotation_deg=90, offset_m=(4, -7)))
    assert fixes(bench.run(4))[-1] == approx((10, 20), abs=0.25)
    bench.driver = TAG.driver()
    assert fixes(bench.run(1))[-1] == approx((27, -6), abs=0.25)


@pytest.mark.parametrize(
    ("typed", "sent"),
    [
        ([], [b"ut\r", b"\r\r", b"lep\r"]),
        ([b"\r\r"], [b"ut\r", b"reset\r", b"\r\r", b"lep\r"]),
        ([b"\r\r", b"lep\r"], []),
        ([b"\r\r", b"lep\r", b"quit\r"], [b"ut\r", b"\r\r"]),
    ],
    ids=["binary", "shell", "reporting", "left while reporting"],
)
def test_it_is_started_from_any_state_and_never_switched_off(typed, sent):
    bench = bench_of()
    port = VirtualSerial(bench.emulator)
    for command in typed:
        port.write(command)
        port.sleep(1)
    bench.now_s = port.now_s
    assert seconds_to_a_fix(bench) < 4 and len(fixes(bench.run(5))) == approx(50, abs=1)
    assert bench.sent == sent and bench.driver.garbage == 0


def test_a_tag_out_of_reach_is_told_from_one_that_rebooted():
    bench = bench_of()
    bench.run(4)
    bench.sent.clear()
    bench.emulator.suffer(own_fault("position"))
    assert bench.run(10)[-1:] == LOST and set(bench.sent) == {b"ut\r"}
    bench.emulator.suffer([])
    assert seconds_to_a_fix(bench) <= 0.2
    bench.emulator.lose_power()
    bench.run(0.1)
    assert seconds_to_a_fix(bench) < 3 and b"reset\r" not in bench.sent


def test_it_recovers_from_whatever_a_noisy_line_did_to_the_shell():
    bench = bench_of()
    for _ in range(8):
        bench.emulator.lose_power()
        bench.emulator.inbound.corruption = bench.emulator.outbound.corruption = 0.03
        bench.run(8)
        bench.emulator.inbound.corruption = bench.emulator.outbound.corruption = 0.0
        assert seconds_to_a_fix(bench) < 20 and fixes(bench.run(1))[-1] == approx((10, 20), abs=0.25)

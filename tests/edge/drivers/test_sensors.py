import pytest
from pytest import approx

from edge.drivers.base import Course, Fix, FixQuality, Heading, Measurement, Restarted, Trouble
from edge.drivers.ezo import EzoDevice, circuit_of
from edge.drivers.nmea import NmeaDevice
from edge.drivers.pms5003 import Pms5003Device
from edge.drivers.sds011 import Sds011Device
from edge.drivers.text import TextDevice
from edge.util.errors import BadInputError
from hil.emulators.nmea import sentence
from tests.devices import ORIGIN, TRUTH, Bench, own_fault
from tests.fuzz.sensors import PMS_FRAME, SDS_FRAME
from tests.support import mission

PMS, SDS = Pms5003Device(port="any"), Sds011Device(port="any")
EZOS = [EzoDevice(port="any", circuit=name) for name in ("ph", "oxygen", "conductivity", "temperature")]
PH, OXYGEN, CONDUCTIVITY, RTD = EZOS
SENSORS = [*EZOS, PMS, SDS, NmeaDevice(port="any"), TextDevice(port="any", columns=("ph", "", "tds"))]
every_sensor = pytest.mark.parametrize("device", SENSORS, ids=lambda d: getattr(d, "circuit", d.kind))


def truth_of(device):
    return {quantity.name: approx(TRUTH[quantity.name]) for quantity in device.quantities}


def only(kind, readings):
    return [reading for reading in readings if isinstance(reading, kind)]


@every_sensor
def test_after_its_warm_up_a_sensor_gives_each_quantity_that_it_declares(device):
    bench = Bench(device)
    bench.run(device.warm_up_s)
    assert (bench.values(4), bench.driver.garbage) == (truth_of(device), 0)


@every_sensor
def test_a_faulty_sensor_gives_no_value_and_then_recovers(device):
    bench = Bench(device)
    bench.run(5)
    bench.emulator.suffer(own_fault())
    bench.run(1)
    assert device.quantities[0].name not in bench.values(10)
    bench.emulator.suffer([])
    readings = bench.run(30)
    assert only(Trouble, readings)[-1:] in ([], [Trouble("")])
    assert bool(only(Restarted, readings)) == (device in (PMS, SDS))
    assert bench.values(3) == truth_of(device)


@every_sensor
def test_a_sensor_outlasts_a_noisy_line_and_a_power_cut(device):
    bench = Bench(device)
    bench.emulator.inbound.corruption = bench.emulator.outbound.corruption = 0.03
    bench.run(60)
    bench.emulator.inbound.corruption = bench.emulator.outbound.corruption = 0.0
    bench.emulator.lose_power()
    bench.run(30)
    assert bench.driver.garbage > 0
    assert bench.values(3) == truth_of(device)


@pytest.mark.parametrize(
    ("device", "frame", "answer", "values", "commands"),
    [
        (
            PMS,
            PMS_FRAME,
            "42 4D 00 04 E1 00 01 74",
            [(8, "pm2_5"), (9, "pm10"), (5, "pm1")],
            ["42 4D E4 00 01 01 74", "42 4D E1 00 01 01 71"],
        ),
        (
            SDS,
            SDS_FRAME,
            "AA C5 06 01 01 00 12 34 4E AB",
            [(12.3, "pm2_5"), (45.6, "pm10")],
            [
                f"AA B4 {head} {'00' * 10} FF FF {total} AB"
                for head, total in (("060101", "06"), ("020100", "01"), ("080100", "07"))
            ],
        ),
    ],
    ids=["pms5003", "sds011"],
)
def test_the_worked_bytes(device, frame, answer, values, commands):
    driver = device.driver()
    assert driver.exchange(frame[3:] + bytes.fromhex(answer) + frame, 0.0) == (
        values,
        bytes.fromhex(commands[0]),
    )
    assert [driver.exchange(b"", now_s)[1] for now_s in range(1, len(commands))] == [
        bytes.fromhex(command) for command in commands[1:]
    ]
    assert driver.garbage == 0
    for bit in range(8 * len(frame)):
        spoiled = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        assert driver.exchange(spoiled + frame, 3.0)[0] == values
    assert driver.garbage == 8 * len(frame)


@pytest.mark.parametrize("device", [PMS, SDS], ids=lambda device: device.kind)
def test_a_particle_sensor_is_woken_and_warms_up_again(device):
    bench = Bench(device)
    bench.emulator.is_asleep, bench.emulator.is_streaming, bench.emulator.period_minutes = True, False, 5
    assert bench.values(5)["pm10"] < 0.5 * TRUTH["pm10"]
    bench.run(25)
    assert bench.values(3) == truth_of(device)
    bench.emulator.is_asleep = True
    assert bench.run(15)[0] == Restarted()


def test_the_talk_with_an_ezo_circuit():
    bench = Bench(EzoDevice(port="any", circuit="oxygen", water_c=19.5))
    bench.run(3)
    assert b"".join(bench.sent).startswith(b"C,0\r*OK,1\rC,0\ri\rO,?\rCal,?\rO,%,1\rT,19.50\rR\rR\r")
    assert bench.driver.calibration_points == 1


@pytest.mark.parametrize(
    ("device", "left"),
    [
        (PH, {"acknowledges": False, "is_asleep": True}),
        (PH, {"acknowledges": False, "is_streaming": False}),
        (PH, {"acknowledges_first": True}),
        (RTD, {"scale": "f"}),
        (RTD, {"scale": "k"}),
        (OXYGEN, {"enabled": {"%"}}),
        (CONDUCTIVITY, {"enabled": set()}),
        (CONDUCTIVITY, {"enabled": {"s", "sg"}}),
    ],
)
def test_an_ezo_circuit_is_read_rightly_however_it_was_left(device, left):
    bench = Bench(device)
    vars(bench.emulator).update(left)
    readings = only(Measurement, bench.run(8))
    assert readings and all(value == approx(TRUTH[quantity]) for value, quantity in readings)


def test_the_wrong_ezo_circuit_is_named_and_never_read():
    bench = Bench(RTD)
    bench.driver = PH.driver()
    assert set(bench.run(20)) == {Trouble('it is a circuit for "temperature", not "ph"')}
    assert [circuit_of(f"?I,{name},1.9") for name in ("D.O.", "DO", "ORP")] == ["oxygen", "oxygen", None]


def test_an_ezo_circuit_follows_the_water_and_is_told_again_after_a_power_cut():
    bench = Bench(CONDUCTIVITY)
    bench.driver.note_water(11.25)
    bench.run(4)
    assert bench.emulator.compensation_c == 11.25
    bench.emulator.lose_power()
    assert only(Restarted, bench.run(8)) and bench.emulator.compensation_c == 11.25
    fixed = Bench(EzoDevice(port="any", circuit="ph", water_c=20))
    fixed.driver.note_water(11.25)
    fixed.run(4)
    assert fixed.emulator.compensation_c == 20


def test_one_port_carries_position_heading_and_depth():
    bench = Bench(NmeaDevice(port="any", declination_deg=-15, draft_m=0.3), roles=("position", "sensor"))
    readings = bench.run(2)
    assert only(FixQuality, readings) == [FixQuality("differential", 14, 0.8)] * 10  # a robot forgets it
    assert only(Fix, readings)[-1] == approx((ORIGIN[0] + 1.8e-4, ORIGIN[1] + 1.31e-4), abs=1e-5)
    assert only(Heading, readings)[-1].degrees == approx(90, abs=4)
    assert only(Measurement, readings)[-2:] == [(approx(3.9), "depth"), (17.5, "temperature")]
    assert len(only(Fix, readings)) == len(only(Course, readings)) == 10
    bench.emulator.lose_power()
    readings = bench.run(20)
    assert (set(only(FixQuality, readings)), only(Fix, readings)) == ({FixQuality("none", 0, 99.9)}, [])


@pytest.mark.parametrize(
    ("body", "draft_m", "depth_m"),
    [
        ("SDDPT,3.70,0.20,", None, 3.9),
        ("SDDPT,3.70,0.20,", 0.5, 4.2),
        ("SDDPT,3.70,-1.0,", None, 3.7),
        ("SDDBT,12.1,f,3.70,M,2.0,F", 0.5, 4.2),
        ("SDDBS,12.1,f,3.70,M,2.0,F", 0.5, 3.7),
    ],
)
def test_depth_counts_from_the_surface(body, draft_m, depth_m):
    readings, _ = NmeaDevice(port="any", draft_m=draft_m).driver().exchange(sentence(body), 0.0)
    assert readings == [Measurement(approx(depth_m), "depth")]


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"kind": "ezo"}, "circuit"),
        ({"kind": "ezo", "circuit": "pH"}, '"ph"'),
        ({"kind": "ezo", "circuit": "temperature", "water_c": 9}, "Remove it"),
        ({"kind": "sds011", "reads": "pm1"}, '"pm2_5" or "pm10"'),
        ({"columns": ["a", "a"]}, "twice"),
        ({"columns": ["a", "b"], "column": 2}, "do not go together"),
        ({"columns": ["=a"]}, "names of letters"),
    ],
)
def test_a_wrong_section_is_explained(section, words):
    with pytest.raises(BadInputError, match=words):
        mission(robots=[{"name": "heron", "start": [10, 10], "sensor": {"port": "any"} | section}])

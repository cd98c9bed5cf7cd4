"""The sketch itself, built against Arduino's core with avr-gcc, on an ATmega328P under simavr."""

import re
import shutil
import subprocess
from functools import cache
from pathlib import Path
from random import Random

import pytest

from edge.drivers.base import Battery, Travel, Trouble
from edge.drivers.homebuilt import frame
from tests.drives import DEVICES, STEERED, Bench
from tests.support import ROOT

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE, SIMAVR = ARDUINO / "cores" / "arduino", Path("/usr/include/simavr")
AVR = ["-mmcu=atmega328p", "-DF_CPU=16000000L", "-Os", "-ffunction-sections", "-fdata-sections"]
AVR += [f"-I{CORE}", f"-I{ARDUINO}/variants/standard"]
CPP = ["avr-g++", *AVR, "-std=gnu++11", "-fno-exceptions"]
NEUTRAL = pytest.approx([1500, 1500], abs=1)

pytestmark = pytest.mark.skipif(
    not (shutil.which("avr-g++") and shutil.which("cc") and CORE.is_dir() and SIMAVR.is_dir()),
    reason="needs gcc, gcc-avr, avr-libc, arduino-core-avr and libsimavr-dev",
)


class Board:
    """See board.c."""

    def __init__(self, process):
        self._process = process

    def tell(self, *words):
        print(*words, file=self._process.stdin, flush=True)

    def run(self, ms, sent=b""):
        """What it sends meanwhile."""
        self.tell("send", sent.hex())
        self.tell("run", ms)
        _, heard, *numbers = next(line for line in self._process.stdout if line.startswith("board")).split()
        self._pulses_us, self._shares = list(map(float, numbers[:2])), list(map(float, numbers[2:]))
        return bytes.fromhex(heard[1:])

    def pulses_us(self):
        self.run(45)
        return self._pulses_us

    def bridges(self):
        """For each side: forward, reverse, and the share of power."""
        self.run(20)
        pin = dict(enumerate(self._shares, 7))
        return [round(pin[number], 2) for number in (7, 8, 9, 11, 12, 10)]


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    folder = tmp_path_factory.mktemp("firmware")

    def run(*command):
        subprocess.run(command, cwd=folder, check=True)

    run("cc", "-O1", f"-I{SIMAVR}", Path(__file__).with_name("board.c"), "-lsimavr", "-o", "board")
    run("avr-gcc", *AVR, "-c", *CORE.glob("*.c"))
    run(
        *CPP,
        "-c",
        *(CORE / f"{name}.cpp" for name in ("main", "abi", "Print", "HardwareSerial", "HardwareSerial0")),
    )

    @cache
    def sketch(*settings):
        elf = folder / f"drive{''.join(settings)}.elf"
        source = ["-include", "Arduino.h", "-xc++", ROOT / "firmware/drive/drive.ino", "-xnone"]
        run(
            *CPP,
            "-Wall",
            "-Wextra",
            "-Werror",
            *settings,
            *source,
            *folder.glob("*.o"),
            "-Wl,--gc-sections",
            "-o",
            elf,
        )
        return folder / "board", elf

    return sketch


@pytest.fixture
def escs(build):
    with subprocess.Popen(build(), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        yield Board(process)


@pytest.fixture
def rover(build):
    command = build("-DH_BRIDGES=1", "-DENCODERS=1", "-DBATTERY_FULL_SCALE_MV=20000")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        board = Board(process)
        board.run(10)
        yield board


@pytest.fixture
def boat(build):
    with subprocess.Popen(
        build("-DSTEERING=1"), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        yield Board(process)


@pytest.fixture
def car(build):
    """Its servo is reversed, and off centre."""
    servo = "-DSERVO_LEFT_US=1200", "-DSERVO_CENTRE_US=1450", "-DSERVO_RIGHT_US=1950"
    command = build("-DSTEERING=1", "-DH_BRIDGES=1", "-DENCODERS=1", *servo)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        board = Board(process)
        board.run(10)
        yield board


def state(answer):
    return answer.split(b",")[1].decode() if answer else None


def test_escs_get_neutral_until_they_have_armed_and_then_what_is_asked(escs):
    escs.run(2800)
    assert state(escs.run(40, frame(b"D,1000,1000"))) == "WAIT" and escs.pulses_us() == NEUTRAL
    escs.run(200)
    assert state(escs.run(40, frame(b"D,500,-1000"))) == "OK"
    assert escs.pulses_us() == pytest.approx([1700, 1100], abs=1)
    escs.run(440)
    assert escs.pulses_us() == NEUTRAL


def test_h_bridges_get_direction_and_duty(rover):
    assert rover.bridges() == [0] * 6
    rover.run(30, frame(b"D,250,-1000"))
    assert rover.bridges() == [1, 0, 0.25, 0, 1, 1]
    rover.run(30, frame(b"D,-700,0"))
    assert rover.bridges() == [0, 1, 0.7, 0, 0, 0]


def test_the_motors_stop_after_half_a_second_however_many_bad_commands_come(rover):
    rover.run(470, frame(b"D,500,500") + frame(b"D,500,500").replace(b"500,", b"501,") * 100)
    assert rover.bridges() == [1, 0, 0.5] * 2
    rover.run(25)
    assert rover.bridges() == [0] * 6


def test_the_stop_switch_acts_at_once_and_its_release_starts_nothing(rover):
    rover.run(30, frame(b"D,500,500"))
    rover.tell("pin D 6 0")
    rover.run(3)
    assert rover.bridges() == [0] * 6
    assert state(rover.run(30, frame(b"D,500,500"))) == "STOP"
    rover.tell("pin D 6 1")
    assert rover.bridges() == [0] * 6


def test_the_watchdog_stops_the_motors_if_the_sketch_hangs(rover):
    rover.run(30, frame(b"D,500,500"))
    rover.tell("hang")
    rover.run(200)
    assert rover.bridges() == [1, 0, 0.5] * 2
    rover.run(80)
    assert rover.bridges() == [0] * 6


def test_the_driver_drives_it_and_reads_battery_and_encoders(rover):
    driver, readings, answer = DEVICES["homebuilt-encoders"].driver(), [], b""
    rover.tell("analog 3000")
    for tick in range(14):
        if 2 <= tick < 12:  # a cycle of each encoder: A leads on the left, and B on the right
            for level in (0, 1):
                for pins in ((2, 5), (4, 3)):
                    for pin in pins:
                        rover.tell("pin D", pin, level)
                    rover.run(1)
        driver.command(1.0, -0.4)
        new, written = driver.exchange(answer, tick / 10)
        readings, answer = readings + new, rover.run(50, written)
    assert rover.bridges() == [1, 0, 0.55, 1, 0, 0.45]
    assert driver.garbage == 0 and not any(isinstance(reading, Trouble) for reading in readings)
    assert next(r.volts for r in readings if isinstance(r, Battery)) == pytest.approx(12, abs=0.03)
    travels = [reading for reading in readings if isinstance(reading, Travel)]
    assert sum(t.forward_m for t in travels) == 0
    assert sum(t.turn_rad for t in travels) == pytest.approx(-2 * 20 / 2000 / 0.5)


def test_the_rudder_is_centred_until_the_esc_has_armed_and_again_on_a_timeout(boat):
    boat.run(2800)
    assert state(boat.run(40, frame(b"R,1000,1000"))) == "WAIT" and boat.pulses_us() == NEUTRAL
    boat.run(200)
    assert state(boat.run(40, frame(b"R,500,1000"))) == "OK"
    assert boat.pulses_us() == pytest.approx([1700, 1900], abs=1)
    boat.run(40, frame(b"R,0,-250"))
    assert boat.pulses_us() == pytest.approx([1500, 1400], abs=1)
    boat.run(440)
    assert boat.pulses_us() == NEUTRAL


def test_a_servo_keeps_to_its_end_points_beside_an_h_bridge_and_the_stop_switch_centres_it(car):
    for body, servo_us, bridge in (
        (b"R,250,1000", 1200, [1, 0, 0.25]),
        (b"R,0,500", 1325, [0, 0, 0]),
        (b"R,-1000,-1000", 1950, [0, 1, 1]),
    ):
        car.run(30, frame(body))
        assert car.pulses_us()[1] == pytest.approx(servo_us, abs=1)
        forward, reverse, _, power, *_ = car.bridges()
        assert [forward, reverse, power] == pytest.approx(bridge, abs=0.015)
    car.tell("pin D 6 0")
    assert state(car.run(30, frame(b"R,500,500"))) == "STOP"
    assert car.pulses_us()[1] == pytest.approx(1450, abs=1) and car.bridges()[:4] == [0] * 4


def test_a_command_for_two_motors_neither_moves_a_steering_board_nor_puts_off_its_timeout(car):
    car.run(300, frame(b"R,500,0"))
    assert state(car.run(40, frame(b"D,-1000,1000"))) == "STEERING"
    assert car.bridges()[:4] == pytest.approx([1, 0, 0, 0.5], abs=0.015)
    car.run(160)
    assert car.bridges()[:4] == [0] * 4


@pytest.mark.parametrize(
    ("board", "device", "words"),
    [("rover", STEERED, "drives two motors"), ("car", DEVICES["homebuilt"], "has a steering output")],
)
def test_the_driver_names_the_wrong_kind_of_board(request, board, device, words):
    board, driver, troubles, answer = request.getfixturevalue(board), device.driver(), [], b""
    for tick in range(4):
        driver.command(1.0, 0.0)
        readings, written = driver.exchange(answer, tick / 10)
        troubles += [reading.words for reading in readings if isinstance(reading, Trouble)]
        answer = board.run(50, written)
        assert board.bridges()[:4] == [0] * 4
    assert len(troubles) == 1 and words in troubles[0]


def test_the_driver_steers_it_and_reads_its_one_encoder(car):
    driver, readings, answer = STEERED.driver(), [], b""
    for tick in range(8):
        for level in (0, 1) if 2 <= tick < 6 else ():
            for pin in (2, 4):
                car.tell("pin D", pin, level)
                car.run(1)
        driver.steer(1.0, -0.5)
        new, written = driver.exchange(answer, tick / 10)
        readings, answer = readings + new, car.run(50, written)
    assert car.pulses_us()[1] == pytest.approx(1700, abs=1)
    assert driver.garbage == 0 and all(isinstance(each, Travel) and not each.turn_rad for each in readings)
    assert sum(travel.forward_m for travel in readings) == pytest.approx(8 / 2000)


def test_the_emulator_of_a_steering_board_answers_as_the_sketch_does(car):
    unit = Bench(STEERED).unit
    bodies = b"R,0,0 R,-1000,1000 R,0,1001 R,5 R,5,5,5 r,5,5 T,5,5 D,0,0 D,1001,0 D,5"
    for second, line in enumerate(map(frame, bodies.split()), 5):
        unit.exchange(line, second)
        ours = (unit.exchange(b"", second + 0.1) + unit.exchange(b"", second + 0.2)).split(b",")
        its = car.run(40, line).split(b",")
        assert (ours[:2], len(ours)) == (its[:2], len(its)), line


def test_the_emulator_accepts_and_refuses_what_the_sketch_does(rover):
    random, bench = Random(0), Bench(DEVICES["homebuilt"])
    bodies = (
        b"D,0,0 D,-1000,1000 D,0300,-0 D,1001,0 D,00300,0 D,,5 D,-,5 D,+5,5 D,5 D,5,5,5 d,5,5 D,5,--5 D,5.0,5"
    )
    lines = [frame(body) for body in (*bodies.split(), b"D, 5,5", b"D,5,5\0", b"D,5,5" + b"0" * 300, b"")]
    good = frame(b"D,400,-300")
    lines += [
        good.lower(),
        good[:-1] + b"\r\n",
        good[:-1] + b"0\n",
        good[:-1] + b"\0\n",
        b"$D,9" + good,
        good[1:],
    ]
    for _ in range(120):
        line = bytearray(frame(b"D,%d,%d" % (random.randint(-1100, 1100), random.randint(-1100, 1100))))
        at = random.randrange(len(line))
        line[at : at + random.randrange(2)] = random.randbytes(random.randrange(2))
        lines.append(bytes(line) + b"\n")
    answered = 0
    for second, line in enumerate(lines, 5):
        bench.unit.exchange(line, second)
        ours = bench.unit.exchange(b"", second + 0.1) + bench.unit.exchange(b"", second + 0.2)
        assert state(rover.run(30 + len(line) // 3, line)) == state(ours), line
        if ours:
            answered += 1
            left, right = (m_s / 2 for m_s in bench.vehicle.wanted_m_s)
            assert rover.bridges()[2::3] == pytest.approx([abs(left), abs(right)], abs=0.03)
    assert 20 < answered < len(lines) - 50


def test_the_manuals_examples_are_right(rover, car):
    manual = (ROOT / "docs" / "reference" / "drives.md").read_text(encoding="utf-8")
    examples = [line.encode() for line in re.findall(r"(?m)^\$\S+\*[0-9A-F]{4}", manual)]
    assert len(examples) >= 4
    for line in examples:
        if board := {b"$D": rover, b"$R": car}.get(line[:2]):
            assert state(board.run(40, line + b"\n")) == "OK"
        else:
            driver = (STEERED if line.startswith(b"$T") else DEVICES["homebuilt"]).driver()
            driver.exchange(line + b"\n", 0.0)
            assert driver.is_ready(0.0)

"""The oracles of the Ping, Modbus, SDI-12, tracker and DWM1001 drivers, and of a port's name."""

import math
import re
import struct
from contextlib import suppress

from pymodbus.framer import FramerRTU

from edge.drivers.base import FixQuality, Heading, LocalFix, Measurement, NoBottom, Notice
from edge.drivers.dwm1001 import Dwm1001Device
from edge.drivers.local import LocalDevice
from edge.drivers.mavlink import Mavlink
from edge.drivers.modbus import ModbusDevice, Register
from edge.drivers.ping import PingDevice
from edge.drivers.sdi12 import Sdi12Device
from edge.util.errors import BadInputError
from edge.util.url import NetworkPort
from tests.devices import Bench
from tests.drives import DEVICES
from tests.fuzz.drives import _mavlink_frame
from tests.fuzz.sensors import pieces


def _ping_frame(id_, payload):
    body = b"BR" + struct.pack("<HHH", len(payload), id_, 1) + payload
    return body + struct.pack("<H", sum(body) % 65536)


PING_FRAME = _ping_frame(1211, struct.pack("<IB", 3900, 100))


def ping(data):
    """A depth is a distance that stands in the bytes, with confidence enough. The next frames are read."""
    driver = PingDevice(port="any").driver()
    data += b"".join(_ping_frame(id_, data[:size]) for id_, size in ((1211, 5), (1212, 24), (1300, 1000)))
    for piece in pieces(data):
        readings = driver.exchange(piece, 0.0)[0]
        for (confidence, _), depth in zip(readings[::2], readings[1::2], strict=True):
            assert 0 <= confidence <= 100
            if not isinstance(depth, NoBottom):
                assert confidence >= 50 and struct.pack("<IB", round(1000 * depth.value), confidence) in data
        assert len(driver._frames._partial) < 1236
    assert driver.exchange(PING_FRAME * 90, 0.0)[0][-1] == Measurement(3.9, "depth")


def _modbus_frame(body):
    return body + FramerRTU.compute_CRC(body).to_bytes(2)


_ROWS = Register(name="a", register=0, type="uint16"), Register(name="b", register=1, type="float32")


def modbus(data):
    """It only ever reads, and a value comes from a sound reply. A sound sonde is read again.

    Turns are parted by `|`, and one that begins with `=` gets a good CRC.
    """
    driver, now_s, heard = ModbusDevice(port="any", registers=_ROWS).driver(), 0.0, b""
    for turn in data.split(b"|"):
        now_s += 0.6 if len(turn) % 2 else 0.05
        heard += (received := _modbus_frame(turn[1:]) if turn.startswith(b"=") else turn)
        readings, written = driver.exchange(received, now_s)
        assert not written or (written == _modbus_frame(written[:6]) and written[:2] == b"\1\3")
        for value, name in (each for each in readings if isinstance(each, Measurement)):
            starts = re.findall(b"(?s)(?=(\1\3[\2\4\6].{4,8}))", heard)
            sound = [s[3 : 3 + s[2]] for s in starts if s.startswith(_modbus_frame(s[: 3 + s[2]]))]
            assert sound and math.isfinite(value)
            assert name == "b" or any(int.from_bytes(words[:2]) == value for words in sound)
    found, written = set(), b""
    for step in range(120):
        first, count = struct.unpack(">2H", written[2:6]) if written else (0, 0)
        words = struct.pack(">Hf", 7, 1.5)[2 * first :][: 2 * count]
        reply = _modbus_frame(bytes((1, 3, len(words))) + words) if written else b""
        readings, written = driver.exchange(reply, now_s + 0.1 * step)
        found.update(readings)
    assert {(7, "a"), (1.5, "b")} <= found


MODBUS_SEED = b"|x|=\1\3\6\0\7\x3f\xc0\0\0|x|x|=\1\x83\2|x|=\1\3\4\x3f\xc0\0\0|x|=\1\3\2\0\7"


def sdi12(data):
    """It sends nothing that sets anything, and a value stands in a reply with its sign. It recovers."""
    driver, now_s = Sdi12Device(port="any", columns=("a", "b"), crc=False).driver(), 0.0
    numbers = set(map(float, re.findall(rb"[-+](?:\d+\.?\d*|\.\d+)", data)))
    for line in data.split(b"\n"):
        now_s += 1.6 if len(line) % 4 == 3 else 0.2
        readings, written = driver.exchange(line + b"\n", now_s)
        assert re.fullmatch(rb"(0(M|D\d)!)?", written) and len(driver._values) < 200
        assert all(each.value in numbers for each in readings if isinstance(each, Measurement))
    found, written = set(), b""
    for step in range(100):
        reply = {b"0M!": b"00002\r\n", b"0D0!": b"0+7-1.5\r\n"}.get(written, b"0\r\n" * bool(written))
        readings, written = driver.exchange(reply, now_s + 0.2 * step)
        found.update(readings)
    assert {(7, "a"), (-1.5, "b")} <= found


def local(data):
    """A position is two numbers of a line with the prefix, and all is finite. The next line is read."""
    driver = LocalDevice(port="any", columns=("x", "y", "yaw_rad"), prefix="tag1").driver()
    driver.exchange(b"\n", 0.0)
    for line in data.splitlines():
        for reading in driver.exchange(line + b"\n", 0.0)[0]:
            assert re.match(rb"tag1\W", line)
            if isinstance(reading, LocalFix):
                written = re.findall(rb"(?i)[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", line[4:])
                assert set(reading) <= set(map(float, written)) and 0 < max(map(abs, reading)) < 1e7
            else:
                assert reading == FixQuality("none") or 0 <= reading.degrees <= 360
    assert driver.exchange(b"tag1 3 4 0\n", 0.0)[0] == [LocalFix(3, 4), Heading(90)]


def dwm1001(data):
    """A position stands in the bytes, and no setting is changed. Whatever was said, a tag is read again."""
    bench = Bench(Dwm1001Device(port="any"), roles=("position",))
    for piece in pieces(data):
        bench.now_s += 0.45
        readings, written = bench.driver.exchange(piece, bench.now_s)
        assert written in (b"", b"\r\r", b"lep\r", b"ut\r", b"reset\r")
        for fix in (each for each in readings if each != FixQuality("none")):
            assert tuple(fix) in {
                (float(x), float(y)) for x, y in re.findall(rb"POS,(-?\d+\.\d+),(-?\d+\.\d+),", data)
            }
    assert any(isinstance(each, LocalFix) for _ in range(25) for each in bench.run(1))


def telemetry(data):
    """Whatever an autopilot's texts, depths and parameters hold, what comes out is printable and in range."""
    driver, link = DEVICES["ardupilot"].driver(), Mavlink(1, 1)
    driver.read_parameters(["WP_SPEED"])
    for record in filter(None, data.split(b"\f\f")):
        depth = link.pack("WATER_DEPTH", 0, 0, 1, *[0] * 6, *struct.unpack("<2f", record[:8].ljust(8, b"\0")))
        wire = depth + _mavlink_frame(253, record[:54]) + _mavlink_frame(22, record[:25])
        for reading in driver.exchange(wire, 0.0)[0]:
            if isinstance(reading, Notice):
                assert 0 < len(reading.words) <= 150 and reading.words.isprintable()
            elif isinstance(reading, Measurement):
                assert -10 <= reading.value <= (12_000 if reading.quantity == "depth" else 100)
    assert all(map(math.isfinite, driver.parameters.values()))


def port(data):
    """A name is another kind of port's, or refused in plain words, or has a host and a number."""
    with suppress(BadInputError):
        if (address := NetworkPort.parse(data.decode(errors="replace"))) is not None:
            assert address.host and 0 < address.port < 65536 and (address.is_udp or not address.listens)


TARGETS = {  # each with its seeds and words
    "ping": (ping, [PING_FRAME * 2, PING_FRAME[8:]], [b"BR", b"\xbb\4", b"\x14\5", b"BR\xca\4\x14\5", b"d"]),
    "modbus": (modbus, [MODBUS_SEED], [b"|", b"|=", b"|x|", b"\1\3\6", b"=\1\x83\2|", b"\x7f\xc0", b"\xff"]),
    "sdi12": (
        sdi12,
        [b"\n00012\r\n0\r\n0+7.5\r\n0-.25\r\n\n\n\n00002\r\n0+1+2\r\n"],
        [*b"+ - . 0 00009 09992 0M! 0D0! -9999 e9 nan".split(), b"\r\n", b"+1" * 60],
    ),
    "local": (
        local,
        [b"tag1 1.5,-2;0.3\ntag12 5 6 0\ntag1,0,0,0"],
        [*b"tag1 , - . e9 nan inf 0".split(), b"\n"],
    ),
    "dwm1001": (
        dwm1001,
        [b"\r\n DWM1001 TWR Real Time Location System\r\ndwm> lep\r\ndwm> POS,2.57,-2.00,1.67,97\r\n"],
        [*b"POS, DIST, , - . nan 0 1.25,".split(), b"dwm> ", b"\r\n", b"Real Time Location System\n"],
    ),
    "telemetry": (
        telemetry,
        [b"\2" + b"x" * 50 + b"\7\0\0\f\f\4Radio Failsafe\f\f" + struct.pack("<2f", 3.9, 17.5)],
        [b"\f\f", b"\0", b"\xff\xff", b"\x80\x7f", b"\x1b", b"failsafe"],
    ),
    "port": (
        port,
        [b"udp://127.0.0.1:9090", b"tcp://[::1]:5777"],
        b"udp tcp in out :// : [ ] @ . 0 65536".split(),
    ),
}

"""The oracles of the drives' parsers."""

import math
import struct
from binascii import crc_hqx
from itertools import cycle

from pymavlink.dialects.v20 import ardupilotmega

from edge.drivers.base import Battery, Course, Fix, Heading, Travel, Trouble
from edge.drivers.homebuilt import frame
from edge.drivers.mavlink import Mavlink
from tests.drives import DEVICES, STEERED

_REPLY_BYTES = {15: 1, 24: 2, 78: 8, 90: 4}  # timeout, battery, encoders, status


def _reply(request, filling, size):
    body = filling[:size].ljust(size, b"\0")
    return body + crc_hqx(request + body, 0).to_bytes(2) if size else b"\xff"


def roboclaw(data):
    """Only a whole reply with its CRC is believed, and no wheel turns before one has shown the timeout.

    Each turn is a byte that says what the line does, and eight to do it with. At the end it is sound again.
    """
    driver = DEVICES["roboclaw"].driver()
    sizes = _REPLY_BYTES | {90: 2 if len(data) % 2 else 4}
    turns = [data[at : at + 9] for at in range(0, len(data), 9)] + [b"\0"] * 100
    now_s, asked, heard, has_timeout, trouble, speeds = 0.0, b"", b"", False, "", []
    for (how, *filling), is_tick in zip(turns, cycle([True, False, False])):
        now_s += (0.02, 0.02, 0.2, 1.0)[how >> 6]
        size = sizes.get(asked[1], 0) if asked else 0
        content = bytes(filling) or b"\5" * (size == 1)
        good = _reply(asked, content, size)[len(heard) :] if asked else b""
        noise = bytes(filling[: how >> 3 & 7])
        received = (good, good, good, good[:1], b"", noise, good + noise, noise + good)[how & 7]
        if is_tick:
            driver.command(1.0, 0.0)
        garbage = driver.garbage
        readings, written = driver.exchange(received, now_s)
        heard += received
        widths = (2, 4) if asked[1:] == b"\x5a" else (size,)
        is_answered = bool(asked) and driver.garbage == garbage
        is_answered &= any(heard == _reply(asked, heard, width) for width in widths)
        assert is_answered or not readings
        for reading in readings:
            if isinstance(reading, Battery):
                assert (asked[1], reading.volts) == (24, int.from_bytes(heard[:2]) / 10)
            elif isinstance(reading, Trouble):
                assert asked[1] == 90 and (any(heard[-4:-2]) or not reading.words)
                trouble = reading.words
            else:
                assert asked[1] == 78 and abs(reading.forward_m) <= 20 * max(reading.duration_s, 0.1)
        if is_answered and asked[1] == 15:
            has_timeout, asked = heard[0] == 5, b""
        if written:
            asked, heard = written, b""
            assert written[0] == 0x80 and (written[1] in sizes or crc_hqx(written, 0) == 0)
            if written[1] == 37:
                assert has_timeout and not trouble and struct.unpack(">ii", written[2:10]) == (2000, 2000)
                speeds.append(now_s)
    assert driver.is_ready(now_s) and now_s - speeds[-1] < 0.5


def homebuilt(data):
    """Readings are what a line says, and only an OK lets a wheel turn. The next good line is read."""
    driver = DEVICES["homebuilt-encoders"].driver()
    driver.exchange(data + b"\n", 0.0)
    for second, body in enumerate(data.translate(None, b"$*").splitlines(), 1):
        driver.command(1.0, 0.0)
        readings, written = driver.exchange(frame(body), second)
        fields = body.split(b",")
        assert written == frame(b"D,0,0") or (fields[:2] == [b"S", b"OK"] and written == frame(b"D,500,500"))
        for reading in readings:
            if isinstance(reading, Battery):
                assert fields[3].isdigit() and reading.volts == int(fields[3]) / 1000
            elif isinstance(reading, Travel):
                assert 0 <= reading.duration_s < 5 and abs(reading.forward_m) <= 20 * max(
                    reading.duration_s, 0.1
                )
            else:
                assert reading.words.isascii() and reading.words.isprintable() and len(reading.words) < 90
    driver.command(1.0, 0.0)
    assert driver.exchange(frame(b"S,OK,1,,0,0"), 1e6)[1] == frame(b"D,500,500")
    steered = STEERED.driver()
    for second, body in enumerate(data.translate(None, b"$*").splitlines(), 1):
        steered.steer(1.0, 0.25)
        written = steered.exchange(frame(body), second)[1]
        is_obeyed = body.startswith(b"T,OK,") and written == frame(b"R,500,250")
        assert is_obeyed or written.removesuffix(frame(b"D,0,0")) == frame(b"R,0,0")


def _mavlink_frame(id_, payload):
    body = bytes((len(payload), 0, 0, 0, 1, 1, id_, 0, 0)) + payload
    crc = ardupilotmega.x25crc(body + bytes([ardupilotmega.mavlink_map[id_].crc_extra])).crc
    return b"\xfd" + body + crc.to_bytes(2, "little")


def _mavlink_record(name, *fields):
    packed = Mavlink(1, 1).pack(name, *fields)
    return packed[7:8] + packed[10:-2]


MAVLINK_BREAK = b"\f\f"
_GUIDED = _mavlink_record("HEARTBEAT", 11, 3, 129, 15, 4)
MAVLINK_RECORDS = [
    _GUIDED,
    _mavlink_record("EKF_STATUS_REPORT", 0x33F, *[0.1] * 5),
    _mavlink_record("GPS_RAW_INT", 1, 3, 0, 0, 0, 90, 90, 0, 0, 12),
    _mavlink_record("GLOBAL_POSITION_INT", 1, 468500000, 70500000, 0, 0, 100, -50, 0, 27410),
    _mavlink_record("SYS_STATUS", 0, 0, 0, 0, 12400, -1, -1, *[0] * 6),
    _mavlink_record("HEARTBEAT", 11, 3, 129, 4, 4),
    _mavlink_record("COMMAND_ACK", 176, 0, 0, 0, 254, 191),
]


def mavlink(data):
    """However the bytes are cut, the same messages come out, in bounded memory, and the next good one."""
    good = _mavlink_frame(0, _GUIDED[1:])
    records = [
        _mavlink_frame(r[0], r[1:256]) if r[:1] in b"\0\1\x18\x21\x4d\xc1" and r else r
        for r in data.split(MAVLINK_BREAK)
    ]
    stream, link, found, at = b"".join(records) + bytes(280) + good, Mavlink(1, 1), [], 0
    while at < len(stream):
        found += link.feed(stream[at : (at := at + 1 + (stream[at] + at) % 97)])
        assert len(link._partial) < 280
    frames = [bytes(message.get_msgbuf()) for message in found]
    assert frames == [bytes(message.get_msgbuf()) for message in Mavlink(1, 1).feed(stream)]
    assert frames[-1] == good and all(each in stream for each in frames)


def ardupilot(data):
    """Readings are in range, and it neither drives nor sets a mode unless it was handed over, and still is.

    Each record is a message's id and payload.
    """
    driver, ours, is_handed_over = DEVICES["ardupilot"].driver(), Mavlink(1, 1), False
    for step, record in enumerate(data.split(MAVLINK_BREAK)):
        if not record or record[0] not in ardupilotmega.mavlink_map:
            continue
        mode, kind, autopilot, flags = struct.unpack_from("<IBBB", record[1:].ljust(7, b"\0"))
        if record[0] == 0 and autopilot == 3:
            is_handed_over = (
                kind in (10, 11) and flags >= 128 and (mode == 15 or (mode == 4 and is_handed_over))
            )
        driver.engage(len(record) % 4 > 0)
        driver.command(1.0, 0.0)
        readings, written = driver.exchange(_mavlink_frame(record[0], record[1:256]), 0.2 * step)
        for reading in readings:
            if isinstance(reading, Fix):
                assert record[0] == 33 and abs(reading.lat) <= 90 and abs(reading.lon) <= 180 and any(reading)
            elif isinstance(reading, Course | Heading):
                assert 0 <= reading.degrees < 360 and all(map(math.isfinite, reading))
            elif isinstance(reading, Battery):
                assert 0 < reading.volts < 65.535
        for message in ours.feed(written):
            command = getattr(message, "command", None)
            assert message.get_type() == "HEARTBEAT" or command == 511 or is_handed_over
            assert command in (None, 511) or (command == 176 and message.param2 in (4, 15))

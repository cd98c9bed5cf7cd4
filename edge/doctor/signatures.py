"""Identifying a device by its bytes, and the probes that make a quiet one answer."""

import re
from binascii import crc_hqx
from typing import NamedTuple

from edge.drivers import dwm1001, ping, pms5003, sds011
from edge.drivers.ezo import circuit_of
from edge.drivers.nmea_stream import NmeaStream

EZO_PROBE = b"\ri\r"  # the first byte may only wake it
_SDI12_PROBES = [b"!", b"0I!"]  # the first ends what came before, and 0 is the address from the factory
_STOP = b"\n$D,0,0*506F\n"
_ROBOCLAW_ADDRESSES = range(128, 136)
_GET_VERSION = 21
_HEARTBEAT = re.compile(rb"(?s)(?=\xfd(\x09\0\0...\0\0\0.{9})(..)|\xfe(\x09...\0.{9})(..))")  # MAVLink 2 or 1
_HEARTBEAT_EXTRA, _ARDUPILOT = b"\x32", 3
_NMEA_QUANTITIES = {
    "position": ("GGA", "GNS", "RMC", "GLL"),
    "heading": ("HDT", "THS", "HDG", "HDM"),
    "depth": ("DPT", "DBT", "DBS"),
    "temperature": ("MTW",),
}


class Identity(NamedTuple):
    """A recognised device: its kind, a description, and its settings."""

    kind: str  # as in a mission
    description: str
    keys: tuple[tuple[str, str | int], ...] = ()  # further ones for its section


def probes(baud: int) -> list[bytes]:
    """None of them moves anything, unless a motor controller is set to take every byte as a speed."""
    for_drives = [*(bytes((address, _GET_VERSION)) for address in _ROBOCLAW_ADDRESSES), _STOP]
    for_sensors = {9600: [pms5003.WAKE, sds011.WAKE, *_SDI12_PROBES, EZO_PROBE], 115200: [ping.ASK]}
    slowest = [dwm1001.OPEN_SHELL] * (baud == 115200)  # first, as its answer may take a second
    return slowest + for_drives + for_sensors.get(baud, [])


def recognise(data: bytes) -> Identity | None:
    """Those with a checksum come first, as almost anything can pass for lines of text."""
    tests = _roboclaw, _homebuilt, _ardupilot, _nmea, _ping, _particles, _ezo, _sdi12, _dwm1001, _text
    return next(filter(None, (test(data) for test in tests)), None)


def _roboclaw(data: bytes) -> Identity | None:
    for match in re.finditer(rb"(?si)((?:USB )?Roboclaw[ -~]{0,40})\n\0(..)", data):
        for address in _ROBOCLAW_ADDRESSES:
            if crc_hqx(bytes((address, _GET_VERSION)) + match[0], 0) == 0:
                return Identity("roboclaw", f"a RoboClaw ({match[1].decode()})", (("address", address),))
    return None


def _homebuilt(data: bytes) -> Identity | None:
    answers = re.findall(rb"\$([ST],[^$*]*)\*([0-9A-F]{4})", data)
    sound = [body for body, crc in answers if crc_hqx(body, 0) == int(crc, 16)]
    if any(body.startswith((b"T,", b"S,STEERING,")) for body in sound):
        return Identity("homebuilt", "a home-built motor board with steering", (("steering", True),))
    return Identity("homebuilt", "a home-built motor board") if sound else None


def _ardupilot(data: bytes) -> Identity | None:
    """Without pymavlink, which a board has only if its mission needs it."""
    for groups in _HEARTBEAT.findall(data):
        body, crc = filter(None, groups)
        if body[-4] == _ARDUPILOT and _mavlink_crc(body + _HEARTBEAT_EXTRA) == int.from_bytes(crc, "little"):
            system = body[-14 if groups[0] else -12]
            return Identity("ardupilot", "an ArduPilot autopilot", (("system", system),))
    return None


def _mavlink_crc(data: bytes) -> int:
    """CRC-16/MCRF4XX."""
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x8408 * (crc & 1)
    return crc


def _nmea(data: bytes) -> Identity | None:
    if not (kinds := {each.kind for each in NmeaStream().feed(data) if re.fullmatch("[A-Z]{3,}", each.kind)}):
        return None
    quantities = [name for name, its_kinds in _NMEA_QUANTITIES.items() if kinds.intersection(its_kinds)]
    return Identity("nmea", f"NMEA 0183 with {', '.join(quantities) or 'nothing of use'}")


def _ping(data: bytes) -> Identity | None:
    has_echo = any(frame and ping.echo_in(frame) for frame in ping.splitter().feed(data))
    return Identity("ping", "a Ping echo sounder") if has_echo else None


def _sdi12(data: bytes) -> Identity | None:
    """Its identification: address, version, 8 characters of maker, 6 of model, 3 of version, and any more."""
    if not (match := re.search(rb"(?:^|[\n!])01[0-4]([A-Za-z][ -~]{13})[ -~]{3,16}\r\n", data)):
        return None
    return Identity("sdi12", f"an SDI-12 sonde ({' '.join(match[1].decode().split())})")


def _dwm1001(data: bytes) -> Identity | None:
    is_tag = dwm1001.PROMPT in data or any(map(dwm1001.POSITION.fullmatch, data.splitlines()))
    return Identity("dwm1001", "a DWM1001 UWB module") if is_tag else None


def _particles(data: bytes) -> Identity | None:
    if any(pms5003.splitter().feed(data)):
        return Identity("pms5003", "a Plantower particle sensor")
    return Identity("sds011", "an SDS011 particle sensor") if any(sds011.splitter().feed(data)) else None


def _ezo(data: bytes) -> Identity | None:
    if (circuit := circuit_of(data.decode("latin-1"))) is None:
        return None
    return Identity("ezo", f"an EZO circuit for {circuit}", (("circuit", circuit),))


def _text(data: bytes) -> Identity | None:
    lines = [line.decode(errors="replace") for line in re.split(rb"[\r\n]+", data)[1:-1]]
    if lines and re.search(r"\d", last := lines[-1]) and re.fullmatch(r"[\t -~°µ³]+", last):
        return Identity("text", f'lines of text, such as "{last.strip()[:40]}"')
    return None

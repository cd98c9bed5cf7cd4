"""Position, course and heading from an NMEA 0183 receiver, whatever its talker."""

import math
import re
from typing import Any

from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError, calc_checksum

from edge.drivers.base import Course, Fix, Heading, Reading
from edge.drivers.lines import LineSplitter

KNOT_M_S = 1852.0 / 3600.0
_FASTEST_KNOTS = 1000
_WANTED = (b"GGA", b"RMC", b"VTG", b"HDT")
_MEASURED_QUALITIES = (1, 2, 3, 4, 5)  # not none, dead reckoning, typed in or simulated
_UNMEASURED_MODES = ("N", "E", "M", "S")
_LATITUDE_FIELD = {b"GGA": 2, b"RMC": 3}
# Degrees, then minutes, which a receiver may round up to 60. The library takes any two numbers.
_ANGLE = re.compile(rb"\d+(?:[0-5]\d\.\d*|60\.0*)")


class NmeaDriver:
    def __init__(self) -> None:
        self.garbage = 0
        self._lines = LineSplitter()
        self._last_fix: tuple[Any, Fix] | None = None

    def restart(self) -> None:
        self._lines = LineSplitter()

    def exchange(self, received: bytes, now_s: float) -> tuple[list[Reading], bytes]:
        readings: list[Reading] = []
        for line in self._lines.feed(received):
            try:
                readings += self._read(line or b"")
            except (NMEAParseError, NMEAMessageError, NMEATypeError, ValueError, IndexError):
                self.garbage += 1
        return readings, b""

    def _read(self, line: bytes) -> list[Reading]:
        _, dollar, line = line.rpartition(b"$")  # binary messages may lie between sentences
        body, star, checksum = line.partition(b"*")
        if not (dollar and star) or checksum.strip().upper().decode() != calc_checksum(body.decode("ascii")):
            raise ValueError("no sentence with a good checksum")
        kind = body[2:5]
        if kind not in _WANTED or body.startswith(b"P"):
            return []
        # The library knows a fixed list of talkers, and the fields do not depend on the talker.
        sentence = NMEAReader.parse(b"$GP" + body[2:] + b"*00\r\n", validate=0)
        if sentence is None:
            raise ValueError("unreadable sentence")

        def field(name: str) -> Any:
            return getattr(sentence, name, "")  # empty means unknown, and old versions end early

        if kind == b"HDT":
            return [Heading(_bearing(field("headingT")))] if _known(field("headingT")) else []
        if field("posMode") in _UNMEASURED_MODES:
            return []
        if kind == b"VTG":
            return _course(field("cogt"), field("sogn"))
        if field("quality") not in _MEASURED_QUALITIES and field("status") != "A":
            return []
        if field("numSV") == 0:  # some receivers claim a fix before they track any satellite
            return []
        readings = _course(field("cog"), field("spd"))
        if _known(field("lat"), field("lon")) and field("NS") in ("N", "S") and field("EW") in ("E", "W"):
            fix = Fix(field("lat"), field("lon"))
            lat, _, lon, _ = body.split(b",")[_LATITUDE_FIELD[kind] :][:4]
            if not (_ANGLE.fullmatch(lat) and _ANGLE.fullmatch(lon)):
                raise ValueError("not degrees and minutes")
            if abs(fix.lat) > 90 or abs(fix.lon) > 180:
                raise ValueError("position off the globe")
            if (field("time"), fix) != self._last_fix:  # GGA and RMC both report each fix
                self._last_fix = field("time"), fix
                readings.append(fix)
        return readings


def _course(degrees: Any, knots: Any) -> list[Reading]:
    if not _known(degrees, knots):
        return []
    if not 0 <= knots <= _FASTEST_KNOTS:
        raise ValueError("no receiver reports such a speed")
    return [Course(_bearing(degrees), knots * KNOT_M_S)]


def _bearing(degrees: float) -> float:
    if abs(degrees) > 360:
        raise ValueError("no such direction")
    return degrees


def _known(*values: Any) -> bool:
    return all(isinstance(value, int | float) and math.isfinite(value) for value in values)

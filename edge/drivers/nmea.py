"""Position, course and heading from an NMEA 0183 receiver, whatever its talker."""

import re
from typing import ClassVar

from pynmeagps import calc_checksum, dmm2ddd

from edge.drivers.base import Course, Driver, Fix, Heading, Quantity, Reading, SensorDevice
from edge.drivers.lines import LineSplitter
from edge.mission.schema import Baud

KNOT_M_S = 1852.0 / 3600.0
_FASTEST_KNOTS = 1000
_FIELDS = {
    "GGA": ("time", "lat", "NS", "lon", "EW", "quality", "satellites"),
    "RMC": ("time", "status", "lat", "NS", "lon", "EW", "knots", "course", "", "", "", "mode"),
    "VTG": ("course", "", "", "", "knots", "", "", "", "mode"),
    "HDT": ("heading",),
}
_MEASURED_QUALITIES = (1, 2, 3, 4, 5)  # not none, dead reckoning, typed in or simulated
_UNMEASURED_MODES = ("N", "E", "M", "S")
_NUMBER = re.compile(r" *[-+]?(?:\d+\.?\d*|\.\d+)")
# Degrees, then minutes, which a receiver may round up to 60. The library takes any two numbers.
_ANGLE = re.compile(r"\d+(?:[0-5]\d\.\d*|60\.0*)")


class NmeaDevice(SensorDevice, frozen=True, kw_only=True, tag="nmea"):
    gives_position: ClassVar[bool] = True

    baud: Baud = 38400

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return Quantity("depth", "m"), Quantity("temperature", "°C")

    def driver(self) -> Driver:
        return NmeaDriver()


class NmeaDriver(Driver):
    def __init__(self) -> None:
        self.garbage = 0
        self._lines = LineSplitter()
        self._last_fix: tuple[float | None, Fix] | None = None

    def restart(self) -> None:
        self._lines = LineSplitter()

    def exchange(self, received: bytes, now_s: float) -> tuple[list[Reading], bytes]:
        readings: list[Reading] = []
        for line in self._lines.feed(received):
            try:
                readings += self._read(line or b"")
            except ValueError:
                self.garbage += 1
        return readings, b""

    def _read(self, line: bytes) -> list[Reading]:
        _, dollar, line = line.rpartition(b"$")  # binary messages may lie between sentences
        body, star, checksum = line.decode("ascii").partition("*")
        if not (dollar and star) or checksum.strip().upper() != calc_checksum(body):
            raise ValueError("no sentence with a good checksum")
        # The library's whole parser takes a fifth of a robot's time, and believes too much.
        address, *values = body.split(",")
        if (names := _FIELDS.get(address[2:])) is None or address.startswith("P"):
            return []
        fields = dict(zip(names, values, strict=False))  # empty means unknown, and old versions end early
        if address[2:] == "HDT":
            return [] if (degrees := _number(fields, "heading")) is None else [Heading(_bearing(degrees))]
        if fields.get("mode") in _UNMEASURED_MODES:
            return []
        if address[2:] == "VTG":
            return _course(fields)
        if _number(fields, "quality") not in _MEASURED_QUALITIES and fields.get("status") != "A":
            return []
        if _number(fields, "satellites") == 0:  # some receivers claim a fix before they track any
            return []
        readings = _course(fields)
        lat, lon = _degrees(fields, "lat", "NS", 90), _degrees(fields, "lon", "EW", 180)
        if lat is not None and lon is not None:
            epoch = _number(fields, "time"), Fix(lat, lon)
            if epoch != self._last_fix:  # GGA and RMC both report each fix
                self._last_fix = epoch
                readings.append(epoch[1])
        return readings


def _number(fields: dict[str, str], name: str) -> float | None:
    if not (text := fields.get(name)):
        return None
    if not _NUMBER.fullmatch(text):
        raise ValueError("not a number")
    return float(text)


def _degrees(fields: dict[str, str], name: str, sides: str, most: float) -> float | None:
    text, side = fields.get(name), fields.get(sides)
    if not text or side not in (sides[0], sides[1]):
        return None
    if not _ANGLE.fullmatch(text) or (degrees := float(dmm2ddd(text))) > most:
        raise ValueError("not degrees and minutes on the globe")
    return degrees if side == sides[0] else -degrees


def _course(fields: dict[str, str]) -> list[Reading]:
    degrees, knots = _number(fields, "course"), _number(fields, "knots")
    if degrees is None or knots is None:
        return []
    if not 0 <= knots <= _FASTEST_KNOTS:
        raise ValueError("no receiver reports such a speed")
    return [Course(_bearing(degrees), knots * KNOT_M_S)]


def _bearing(degrees: float) -> float:
    if abs(degrees) > 360:
        raise ValueError("no such direction")
    return degrees

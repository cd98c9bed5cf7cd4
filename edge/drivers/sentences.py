"""Decoding single NMEA 0183 sentences, from any talker. Robots and readers of log files share this.

An empty field means unknown, and old versions of a sentence end early. pynmeagps is not used:
its parser takes a fifth of a robot's time, and believes too much.
"""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from functools import lru_cache, reduce
from operator import xor
from typing import Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

KNOT_M_S = 1852.0 / 3600.0
GRADED = ("GGA", "GNS")  # the other sentences with a position may call dead reckoning or simulation valid

Quality = Literal["standalone", "differential", "rtk float", "rtk fixed"]

# All else is no fix, or one that was estimated, typed in or simulated. 9 is NovAtel's for SBAS.
_GGA_QUALITIES: dict[float | None, Quality] = {
    1: "standalone",
    2: "differential",
    3: "standalone",
    4: "rtk fixed",
    5: "rtk float",
    9: "differential",
}
_MODE_QUALITIES: dict[str, Quality] = {  # the best first
    "R": "rtk fixed",
    "F": "rtk float",
    "D": "differential",
    "P": "standalone",
    "A": "standalone",
}
_UNIX_DAY = date(1970, 1, 1)
_FASTEST_KNOTS = 1000
_DEEPEST_M = 12_000
_SIGNED = re.compile(rb"\$([^$*]*)\*([0-9A-Fa-f]{2})")
_UNSIGNED = re.compile(rb"\$([A-Z]{5},[^$*]*)\Z")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)")
_ANGLE = re.compile(r"(\d+)([0-5]\d(?:\.\d*)?|60(?:\.0*)?)")  # a receiver may round the minutes up to 60
_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")


class Place(NamedTuple):
    """A latitude and longitude, in degrees."""

    lat: float
    lon: float


class Sentence(Struct, frozen=True):
    """One decoded sentence. None stands for all that this sentence does not tell."""

    talker: str
    kind: str  # such as GGA
    clock_s: float | None = None  # since midnight, UTC
    day: date | None = None
    has_fix: bool | None = None
    place: Place | None = None  # only with a fix
    quality: Quality | None = None
    satellites: int | None = None
    hdop: float | None = None
    course_deg: float | None = None  # this and headings are clockwise
    speed_m_s: float | None = None
    heading_deg: float | None = None  # from true north
    magnetic_deg: float | None = None  # from magnetic north
    declination_deg: float | None = None  # of magnetic north, east of true
    depth_m: float | None = None  # below the transducer
    draft_m: float | None = None  # of the transducer, below the surface
    water_c: float | None = None
    is_bottom_lost: bool = False  # by the sounder that is being heard, which only a stream can tell

    @property
    def unix_s(self) -> float | None:
        if self.day is None or self.clock_s is None:
            return None
        return 86400.0 * (self.day - _UNIX_DAY).days + self.clock_s


def bodies(line: bytes, needs_checksum: bool = True) -> list[str]:
    """What stands between `$` and `*` in each sound sentence of a line, which may hold anything else too."""
    found = [
        body.decode()
        for body, checksum in _SIGNED.findall(line)
        if body.isascii() and int(checksum, 16) == reduce(xor, body, 0)
    ]
    if not needs_checksum and (match := _UNSIGNED.search(line)) and match[1].isascii():
        found.append(match[1].decode())
    return found


def decode(body: str) -> Sentence:
    """One sentence on its own word. A field that is not what it should be raises ValueError."""
    fields = _Fields(enumerate(map(str.strip, body.split(","))))
    address = fields[0]
    if address.startswith("P"):  # a maker's own, such as PGRMC
        return Sentence("P", address[1:])
    blank = Sentence(address[:2], address[2:])
    return reader(blank, fields) if (reader := _READERS.get(blank.kind)) else blank


class _Fields(dict[int, str]):
    """A sentence's fields by number, with the address as 0."""

    def __missing__(self, index: int) -> str:
        return ""

    def number(self, index: int, least: float, most: float) -> float | None:
        if not (text := self[index]):
            return None
        if not least <= (number := _number(text)) <= most:
            raise ValueError(f"field {index} is no number from {least} to {most}")
        return number

    def aside(self, index: int, least: float, most: float) -> float | None:
        """A number that is not worth losing its sentence for."""
        try:
            return self.number(index, least, most)
        except ValueError:
            return None

    def bearing(self, index: int) -> float | None:
        return None if (degrees := self.number(index, -360, 360)) is None else degrees % 360.0

    def eastward(self, index: int) -> float | None:
        degrees, side = self.aside(index, 0, 180), self[index + 1]
        if degrees is None or side not in ("E", "W"):
            return None
        return degrees if side == "E" else -degrees

    def clock_s(self, index: int) -> float | None:
        return _clock_s(self[index])

    def place(self, index: int) -> Place | None:
        return _place(self[index], self[index + 1], self[index + 2], self[index + 3])


# These are cached, as most fields repeat those of the sentence or the epoch before.
@lru_cache(maxsize=32)
def _number(text: str) -> float:
    return float(text) if _NUMBER.fullmatch(text) else math.nan


@lru_cache(maxsize=8)
def _clock_s(text: str) -> float | None:
    match = _CLOCK.fullmatch(text)
    return match and 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3])


@lru_cache(maxsize=8)
def _place(lat_text: str, lat_side: str, lon_text: str, lon_side: str) -> Place | None:
    lat, lon = _degrees(lat_text, lat_side, "N", "S", 90), _degrees(lon_text, lon_side, "E", "W", 180)
    if lat is None or lon is None or lat == lon == 0.0:  # zeros are what a receiver starts with
        return None
    return Place(lat, lon)


def _degrees(text: str, side: str, plus: str, minus: str, most: float) -> float | None:
    if not text or not side:
        return None
    match = _ANGLE.fullmatch(text)
    if not match or side not in (plus, minus) or (degrees := int(match[1]) + float(match[2]) / 60) > most:
        raise ValueError("not degrees and minutes on the globe")
    return degrees if side == plus else -degrees


def _by_status(status: str, mode: str) -> Quality | None:
    """The mode came with version 2.3, and outranks a status that says `valid` of dead reckoning."""
    return _MODE_QUALITIES.get(mode or status) if status in ("A", "D") else None


def _fix(blank: Sentence, fields: _Fields, clock: int, lat: int, quality: Quality | None) -> Sentence:
    place = fields.place(lat) if quality else None
    return replace(
        blank,
        clock_s=fields.clock_s(clock),
        has_fix=place is not None,
        place=place,
        quality=place and quality,
    )


def _counted_fix(blank: Sentence, fields: _Fields, quality: Quality | None) -> Sentence:
    satellites = fields.aside(7, 0, 999)
    if quality and satellites == 0:  # either it tracks none yet, or it is a gateway that never counts them
        return blank
    count, hdop = None if satellites is None else int(satellites), fields.aside(8, 0, 9999) or None
    return replace(_fix(blank, fields, 1, 2, quality), satellites=count, hdop=hdop)


def _moving(sentence: Sentence, fields: _Fields, course: int, speed_m_s: float | None) -> Sentence:
    degrees = fields.aside(course, -360, 360)
    return replace(sentence, course_deg=None if degrees is None else degrees % 360.0, speed_m_s=speed_m_s)


def _scaled(number: float | None, factor: float) -> float | None:
    return None if number is None else number * factor


@lru_cache(maxsize=1)
def _day(year: str, month: str, day: str) -> date | None:
    with suppress(ValueError, OverflowError):
        if (year + month + day).isdigit():
            century = 0 if len(year) > 2 else 1900 if year >= "80" else 2000  # GPS began in 1980
            return date(century + int(year), int(month), int(day))
    return None


def _gga(blank: Sentence, fields: _Fields) -> Sentence:
    return _counted_fix(blank, fields, _GGA_QUALITIES.get(fields.number(6, 0, 99)))


def _gns(blank: Sentence, fields: _Fields) -> Sentence:
    """It has a mode for each constellation."""
    best = next((quality for mode, quality in _MODE_QUALITIES.items() if mode in fields[6]), None)
    return _counted_fix(blank, fields, best)


def _rmc(blank: Sentence, fields: _Fields) -> Sentence:
    sentence = _fix(blank, fields, 1, 3, _by_status(fields[2], fields[12]))
    if not sentence.has_fix:  # nor is its date to be trusted
        return sentence
    day = _day(fields[9][4:], fields[9][2:4], fields[9][:2]) if len(fields[9]) == 6 else None
    sentence = replace(sentence, day=day, declination_deg=fields.eastward(10))
    return _moving(sentence, fields, 8, _scaled(fields.aside(7, 0, _FASTEST_KNOTS), KNOT_M_S))


def _gll(blank: Sentence, fields: _Fields) -> Sentence:
    """Before version 2 it has no status, so nothing shows that its position is a fix."""
    return _fix(blank, fields, 5, 1, _by_status(fields[6], fields[7])) if fields[6] else blank


def _vtg(blank: Sentence, fields: _Fields) -> Sentence:
    if fields[9] and fields[9] not in _MODE_QUALITIES:
        return blank
    knots, km_h = (3, 4) if len(fields) == 5 and fields[2] != "T" else (5, 7)  # the oldest has no letters
    speed_m_s = _scaled(fields.number(knots, 0, _FASTEST_KNOTS), KNOT_M_S)
    if speed_m_s is None:
        speed_m_s = _scaled(fields.number(km_h, 0, _FASTEST_KNOTS), 1 / 3.6)
    return _moving(blank, fields, 1, speed_m_s)


def _zda(blank: Sentence, fields: _Fields) -> Sentence:
    return replace(blank, clock_s=fields.clock_s(1), day=_day(fields[4], fields[3], fields[2]))


def _hdt(blank: Sentence, fields: _Fields) -> Sentence:
    return replace(blank, heading_deg=fields.bearing(1))


def _ths(blank: Sentence, fields: _Fields) -> Sentence:
    return _hdt(blank, fields) if fields[2] == "A" else blank


def _hdg(blank: Sentence, fields: _Fields) -> Sentence:
    if (compass_deg := fields.bearing(1)) is None:
        return blank
    magnetic_deg = (compass_deg + (fields.eastward(2) or 0.0)) % 360.0
    return replace(blank, magnetic_deg=magnetic_deg, declination_deg=fields.eastward(4))


def _hdm(blank: Sentence, fields: _Fields) -> Sentence:
    return replace(blank, magnetic_deg=fields.bearing(1))


def _dbt(blank: Sentence, fields: _Fields) -> Sentence:
    """Zero is how many a sounder says that it has lost the bottom."""
    for index, unit_m in ((3, 1.0), (1, 0.3048), (5, 1.8288)):
        if depth := fields.number(index, 0, _DEEPEST_M / unit_m):
            return replace(blank, depth_m=depth * unit_m)
    return blank


def _dbs(blank: Sentence, fields: _Fields) -> Sentence:
    """It counts from the surface, as a transducer with no draft would."""
    return replace(_dbt(blank, fields), draft_m=0.0)


def _dpt(blank: Sentence, fields: _Fields) -> Sentence:
    offset_m = fields.number(2, -100, 100) or 0.0  # below zero it is to the keel, which is no part of a lake
    depth_m = fields.number(1, 0, _DEEPEST_M) or None
    return replace(blank, depth_m=depth_m, draft_m=offset_m if offset_m > 0.0 else None)


def _mtw(blank: Sentence, fields: _Fields) -> Sentence:
    if fields[2] == "F" and (fahrenheit := fields.number(1, 14, 212)) is not None:
        return replace(blank, water_c=(fahrenheit - 32.0) / 1.8)
    return replace(blank, water_c=fields.number(1, -10, 100))


_READERS: dict[str, Callable[[Sentence, _Fields], Sentence]] = {
    "GGA": _gga,
    "GNS": _gns,
    "RMC": _rmc,
    "GLL": _gll,
    "VTG": _vtg,
    "ZDA": _zda,
    "HDT": _hdt,
    "THS": _ths,
    "HDG": _hdg,
    "HDM": _hdm,
    "DBT": _dbt,
    "DBS": _dbs,
    "DPT": _dpt,
    "MTW": _mtw,
}

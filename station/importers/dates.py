"""Dates, times of day and time zones, as they are spelled round the world."""

import math
import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from edge.formats.hints import Order
from edge.util.arrays import Floats
from edge.util.errors import BadInputError
from edge.util.text import unaccented

DAY_S = 86_400.0
UNIX_UNITS_S = {"unix": 1.0, "unix-ms": 1e-3, "unix-us": 1e-6, "unix-ns": 1e-9}
DURATIONS_S = {"ms": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}
DURATIONS_S |= dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0)
_EXCEL_DAYS_AT_EPOCH = 25_569
_PLAUSIBLE_S = (6e8, 4.1e9)  # from 1989 to 2099
EPOCH = datetime(1970, 1, 1)
_MONTHS = (  # their beginnings in English, German, French, Spanish, Italian, Portuguese and Dutch
    *("jan|ene|gen", "fe[bv]", "mar|mrz|mrt|maa", "a[pbv]r", "ma[yig]|mei", "jun|juin|giu", "jul|juil|lug"),
    *("aug|aou|ago", "se[pt]", "o[cktu]t", "nov", "de[cz]|dic"),
)
_FILLERS = re.compile(r"t|st|nd|rd|th|of|de|at|um|uhr|(mon|tue|wed|thu|fri|sat|sun)[a-z]*|[年月日]")
# Left out are those with two meanings, such as CST, IST and BST.
_ZONES_H = {"Z": 0, "UTC": 0, "GMT": 0}
_ZONES_H |= {"WET": 0, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3}  # Europe
_ZONES_H |= {"JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}  # Asia and Oceania
_ZONES_H |= {"EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}  # North America
_WINDOWS_H = {"eastern": -5, "central": -6, "mountain": -7, "pacific": -8, "alaskan": -9, "hawaiian": -10}
_WINDOWS_H |= {"gmt": 0, "w. europe": 1, "romance": 1, "central europe": 1, "central european": 1}
_WINDOWS_H |= {"fle": 2, "gtb": 2, "aus eastern": 10, "new zealand": 12}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?):?(\d\d)?")
_TIME = re.compile(
    r"(?<![\d:])(\d\d?)[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?(?![\d.,:])\s*(?:([ap])\.? ?m\b\.?)?"
    r"\s*((?:UTC|GMT)? ?[-+]\d\d?:?(?:\d\d)?(?: \(.*\))?$|Z$|(?-i:[A-Z]{2,4}[TCZ])\b)?",
    re.IGNORECASE,
)
_LOOSE_TIME = re.compile(r"(?<![\d:])(\d\d?):(\d\d?):(\d\d?)(?::(\d{3}))?(?![\d:])")  # 13:5:9 or 13:05:09:250
_MORNING = ("上午", "午前", "오전", "AM")
_HALF_DAY_FIRST = re.compile(r"(上午|下午|午前|午後|오전|오후|(?<=\d )[AP]M(?= \d\d?:)) ?([\d:.]+)")
_DOTTED_TIME = re.compile(r"(?<=\d )(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_PACKED_TIME = re.compile(r"^(\d{8}|\d{4}-\d\d-\d\d)[T _-]?(\d\d)-?(\d\d)-?(\d\d)?(?=$|[Z+.-])")


class Stamp(NamedTuple):
    """A timestamp split into day, time of day and zone."""

    day: str  # as written
    second: float  # of the day, or NaN
    zone: str


def split(cell: str) -> Stamp:
    if ":" not in cell:
        cell = _PACKED_TIME.sub(lambda m: f"{m[1]} {m[2]}:{m[3]}:{m[4] or '00'}", cell)
        cell = _DOTTED_TIME.sub(lambda m: f"{m[1]}:{m[2]}:{m[3] or '00'}", cell)
    cell = cell.lstrip("'")
    if not cell.isascii() or "M " in cell:
        cell = cell.replace("\u202f", " ").replace("\u00a0", " ")
        cell = _HALF_DAY_FIRST.sub(lambda m: f" {m[2]} {'AM' if m[1] in _MORNING else 'PM'}", cell)
    if not (found := _TIME.search(cell) or _TIME.search(cell := _LOOSE_TIME.sub(_padded, cell))):
        return Stamp(cell, math.nan, "")
    hour, minute, second = int(found[1]), int(found[2]), float((found[3] or "0").replace(",", "."))
    if found[4] and hour <= 12:
        hour = hour % 12 + 12 * (found[4].lower() == "p")
    if minute > 59 or second >= 61 or (total := 3600 * hour + 60 * minute + second) > DAY_S:
        return Stamp(cell, math.nan, "")
    day = f"{cell[: found.start()]} {cell[found.end() :]}".strip(" ,")
    return Stamp(day, total, (found[5] or "").partition("(")[0].upper().strip())


def _padded(time: re.Match[str]) -> str:
    return f"{time[1]}:{time[2]:0>2}:{time[3]:0>2}" + (f".{time[4]}" if time[4] else "")


@lru_cache(maxsize=1 << 14)
def midnight_s(text: str, order: Order) -> float:
    """Unix seconds as if in UTC, or NaN. The order counts only where the spelling leaves it open."""
    letters = unaccented(text)
    tokens = [t for t in re.findall(r"\d+|[^\W\d_]+", letters.lower()) if not _FILLERS.fullmatch(t)]
    if ":" in text and not re.fullmatch(r"\d{4}:\d\d:\d\d", text):  # as a camera has it
        return math.nan
    if len(tokens) == 1 and tokens[0].isdigit() and len(digits := tokens[0]) in (6, 8):
        if order == "ymd" or (len(digits) == 8 and digits[:2] in ("19", "20") and digits[4:6] < "13"):
            tokens = [digits[:-4], digits[-4:-2], digits[-2:]]
        else:
            tokens = [digits[:2], digits[2:4], digits[4:]]
    numbers, words = [t for t in tokens if t.isdigit()], [t for t in tokens if not t.isdigit()]
    if len(numbers) == 2 and len(words) == 1:
        month = next((n for n, start in enumerate(_MONTHS, start=1) if re.match(start, words[0])), 0)
        is_told_so = order == "ymd" and len(numbers[1]) < 4 and tokens[0].isdigit()
        year, day = numbers if len(numbers[0]) == 4 or is_told_so else numbers[::-1]
        parts = {"y": year, "m": str(month), "d": day}
    elif len(numbers) == 3 and not words:
        parts = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
    else:
        return math.nan
    if len(parts["y"]) not in (2, 4) or max(len(parts["m"]), len(parts["d"])) > 2:
        return math.nan
    century = 0 if len(parts["y"]) == 4 else 1900 if int(parts["y"]) >= 69 else 2000
    try:
        return DAY_S * (date(century + int(parts["y"]), int(parts["m"]), int(parts["d"])) - EPOCH.date()).days
    except ValueError:
        return math.nan


def likely_orders(example: str, told: Order | None = None) -> list[Order]:
    """Those that are customary for a date that is spelled so."""
    if told:
        return [told]
    if example.isdigit():  # 130624 is a sonde's 2013, and a receiver's 2024
        return ["ymd"] if len(example) == 8 else ["dmy", "mdy", "ymd"]
    if re.fullmatch(r"\d+\. ?\d+\. ?\d+|\d+\W*[^\W\d]+\W*\d+", example):
        return ["dmy"]
    return ["dmy", "mdy", "ymd"] if re.fullmatch(r"\d\d-\d\d-\d\d", example) else ["dmy", "mdy"]


def zone_of(text: str) -> tzinfo | None:
    """Of an offset, a common abbreviation, or a name such as Europe/Zurich."""
    if "/" in text:
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(text)
    if text.upper() in _ZONES_H:
        return timezone(timedelta(hours=_ZONES_H[text.upper()]))
    if (offset := _OFFSET.fullmatch(text.upper())) and int(offset[2]) <= 14 and int(offset[3] or 0) < 60:
        return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    return None


def zone_in(name: str) -> str | None:
    """What a column's name says of it, as in `Date Time, GMT-06:00`."""
    name = re.sub(r"(?i)(?<=UTC|GMT)[ _]?(?:[-−–]|minus)[ _]?(?=\d)", "-", name)
    name = re.sub(r"(?i)(?<=UTC|GMT)[ _]?(?:\+|plus)[ _]?(?=\d)", "+", name).replace("−", "-")
    if hours := re.search(r"(?i)((?:UTC|GMT)[-+]\d\d?)[.,](50?|75|30|45)\b", name):
        return f"{hours[1]}:{'45' if hours[2] in ('75', '45') else '30'}"
    if offset := re.search(r"(?i)(UTC|GMT)[-+]\d\d?(:?\d\d)?|[-+]\d\d:\d\d", name):
        return offset[0]
    # West and wet are mere words, unless in capitals.
    words = re.findall(r"[^\W\d_]{3,}", re.sub("[Ww]es?t", "", name).upper())
    return next((word for word in words if word in _ZONES_H), None)


def stated_zone(text: str) -> tzinfo | None:
    """As a line above a table gives it: also in hours, within other words, or as Windows names it."""
    if re.fullmatch(r"[-+]?(1[0-4]|0?\d)(\.\d+)?", text):
        return timezone(timedelta(hours=float(text)))
    if named := re.fullmatch(r"([a-z. ]+) (standard|daylight|summer) time", text.lower()):
        hours = _WINDOWS_H.get(named[1])
        return None if hours is None else timezone(timedelta(hours=hours + (named[2] != "standard")))
    return zone_of(text) or zone_of(text.partition(" ")[0] * ("/" in text)) or zone_of(zone_in(text) or "")


def told_zone(text: str) -> tzinfo:
    try:
        return zone_of(text) or ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        raise BadInputError(
            f'--time-zone cannot be "{text}". Give UTC, an offset such as +02:00, '
            "or a name such as Europe/Zurich."
        ) from None


def in_utc(local_s: Floats, zone: tzinfo) -> Floats:
    """When clocks go back an hour comes twice. A log's step backwards shows where the second begins."""
    if (fixed := zone.utcoffset(None)) is not None:
        return local_s - fixed.total_seconds()
    quarters, which = np.unique(np.nan_to_num(local_s // 900.0), return_inverse=True)
    walls = [EPOCH + timedelta(seconds=900.0 * quarter) for quarter in quarters.tolist()]
    first, second = (
        np.array([wall.replace(tzinfo=zone, fold=fold).timestamp() for wall in walls])[which]
        for fold in (0, 1)
    )
    is_again = np.zeros(len(local_s), bool)
    for row in np.flatnonzero(second > first):
        is_again[row] = row > 0 and (is_again[row - 1] or 0 < local_s[row - 1] - local_s[row] <= 3600.0)
    return np.where(is_again, second, first) + local_s % 900.0


def past_midnights(seconds: Floats) -> Floats:
    """Times of day in a log's order, counted from the first day's beginning."""
    known, days = np.flatnonzero(~np.isnan(seconds)), np.zeros(len(seconds))
    days[known[1:]] = np.cumsum(np.round(-np.diff(seconds[known]) / (1.5 * DAY_S)))
    return seconds + DAY_S * days


def from_excel(days: Floats) -> Floats:
    return np.where(np.abs(days) < 1e6, np.round((days - _EXCEL_DAYS_AT_EPOCH) * DAY_S, 3), np.nan)


def unix_unit(values: Floats) -> str | None:
    """The one in which these are times of our age."""
    middle, (first_s, last_s) = math.nan if np.isnan(values).all() else np.nanmedian(values), _PLAUSIBLE_S
    return next((name for name, unit_s in UNIX_UNITS_S.items() if first_s < middle * unit_s < last_s), None)


def iso(unix_s: float) -> str:
    """In UTC, to the millisecond if that is needed. Empty for NaN."""
    if math.isnan(unix_s):
        return ""
    text = (EPOCH + timedelta(milliseconds=round(1000.0 * unix_s))).isoformat(timespec="milliseconds")
    return f"{text.removesuffix('.000')}Z"


def unix_seconds(text: str) -> float:
    """Of one date that begins with its year; in UTC unless it says otherwise. NaN if it is none."""
    day, second, zone = split(text.strip())
    if (offset := (zone_of(zone) if zone else UTC)) is None or not re.match(r"\d{4}", day):
        return math.nan
    return float(in_utc(np.array([midnight_s(day, "ymd") + np.nan_to_num(second)]), offset)[0])

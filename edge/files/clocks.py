"""Which columns tell the time, and what they tell."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Literal, get_args

import numpy as np

from edge.arrays import Floats
from edge.errors import BadInputError
from edge.files import dates
from edge.files.dates import DAY_S, Stamp, midnight_s, split
from edge.files.hints import Order
from edge.files.names import name_of
from edge.files.table import Table

COUNTS = {"unix": 1.0, "unix-ms": 1e-3, "unix-us": 1e-6, "unix-ns": 1e-9}  # seconds in each
_PLAUSIBLE_S = (6e8, 4.1e9)  # from 1989 to 2099
_EXCEL_DAYS_AT_EPOCH, _EXCEL_DAYS = 25_569, (29_000, 73_000)  # from 1979 to 2099
_ORDER_WORDS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
_FIELDS = (("year", "yyyy"), ("month",), ("day",), ("hour", "hh"), ("minute", "min"), ("second", "sec", "ss"))

Kind = Literal["stamp", "day", "hour", "number"]


@dataclass
class Clocks:
    times: dict[str, Floats] = field(default_factory=dict)  # "dates" in Unix seconds, and plain "numbers"
    columns: set[int] = field(default_factory=set)  # all that tell a time, used or not
    doubt: str | None = None  # why the dates may be wrong, which matters only to one who uses them


def read_clocks(table: Table) -> Clocks:
    return _Reader(table).read()


def unix_unit(values: Floats) -> str | None:
    if np.isnan(values).all():
        return None
    middle = np.nanmedian(values)
    return next((name for name, s in COUNTS.items() if _PLAUSIBLE_S[0] < middle * s < _PLAUSIBLE_S[1]), None)


class _Reader:
    def __init__(self, table: Table) -> None:
        self._table, self._hints, self._account = table, table.hints, table.account
        self._names = [name_of(name) for name in table.header]
        fractions = [i for i, name in enumerate(self._names) if name.says_time and "fract" in name.words]
        self._kinds = {
            c: kind for c in range(len(self._names)) if c not in fractions and (kind := self._kind(c))
        }
        self._fields = self._find_fields()
        self._spoilt = [  # by a spreadsheet, which shows 14:29:28.5 as 29:28.5 and then saves that
            column
            for column, name in enumerate(self._names)
            if name.says_time
            and column not in self._kinds
            and not table.holds_numbers(column)
            and re.search(r"\d", "".join(table.glimpse(column)))
        ]
        self._fraction = next(iter(fractions), None)
        self.clocks = Clocks(columns={*self._kinds, *self._fields, *fractions})
        self._ways: list[str] = []

    def read(self) -> Clocks:
        table, hints, times = self._table, self._hints, self.clocks.times
        clock, day = self._choose()
        if clock is None and day is None and self._fields:
            self._account.time = [table.header[column] for column in self._fields]
            times["dates"] = self._in_utc(self._from_fields(), [""], self._fields)
        elif used := [column for column in (day, clock) if column is not None]:
            self.clocks.columns |= set(used)
            self._account.time = [table.header[column] for column in used]
            self._read_columns(clock, day, used)
        if hints.time is None and "numbers" not in times:
            spare = (
                c for c, kind in self._kinds.items() if kind == "number" and c not in (clock, *self._fields)
            )
            with suppress(StopIteration, BadInputError):
                times["numbers"] = table.numbers(next(spare))
        self.clocks.times = {
            kind: read + hints.shift_s for kind, read in times.items() if not np.isnan(read).all()
        }
        self._account.time_as = ", ".join(
            self._ways + [f"moved by {hints.shift_s:g} s"] * bool(hints.shift_s)
        )
        for column in self._spoilt if hints.time is None else ():
            self._account.notes.append(
                f'{table.listed([column])} is passed over, as "{table.glimpse(column)[0][:40]}" is no whole '
                "time. --time names the column to use, and --time-format its spelling."
            )
        return self.clocks

    def _kind(self, column: int) -> Kind | None:
        name, cells = (
            self._names[column],
            [c for c in self._table.glimpse(column)[::4] if re.search(r"\d", c)],
        )
        if not cells:
            return None
        if self._table.holds_numbers(column):
            if not name.is_clock:
                return None
            is_packed = all(re.fullmatch(r"\d{6}|\d{8}|\d{14}", cell) for cell in cells)
            if not (is_packed and (name.says_date or len(cells[0]) == 14)):
                return "number"
        stamps = [self._split(column, cell) for cell in cells]
        dated = [
            s for s in stamps if any(not math.isnan(midnight_s(s.day, order)) for order in get_args(Order))
        ]
        if 2 * len(dated) > len(cells):
            if all(re.match(r"1899|1900", stamp.day) for stamp in dated):  # Excel's, for a time with no date
                return "hour"
            if any(stamp.second > 0 for stamp in dated):
                return "stamp"
            return "day" if name.says_date or name.says_time or not name.is_label else None
        hours = [stamp for stamp in stamps if not stamp.day and not math.isnan(stamp.second)]
        if 10 * len(hours) >= 9 * len(cells):
            return "hour"
        return "number" if name.is_clock and self._table.holds_numbers(column) else None

    def _split(self, column: int, cell: str) -> Stamp:
        name = self._names[column]
        is_dotted_hour = name.says_time and not name.says_date and re.fullmatch(r"\d\d?\.\d\d\.\d\d", cell)
        return split(cell.replace(".", ":") if is_dotted_hour else cell)

    def _find_fields(self) -> list[int]:
        """Columns for the year, the month, the day and so on."""
        keys, found = [name.key for name in self._names], []
        for spellings in _FIELDS:
            if (column := next((i for i, key in enumerate(keys) if key in spellings), None)) is None:
                break
            found.append(column)
        return found if len(found) >= 3 and all(map(self._table.holds_numbers, found)) else []

    def _choose(self) -> tuple[int | None, int | None]:
        """The column of the time, and that of the day if it has one of its own."""
        table, hints = self._table, self._hints

        def all_of(*kinds: Kind) -> list[int]:
            found = [
                c for kind in kinds for c in self._kinds if self._kinds[c] == kind and c not in self._fields
            ]
            return sorted(found, key=lambda column: not self._names[column].is_clock)

        days = all_of("day") + [c for c in all_of("number") if self._names[c].says_date and self._is_excel(c)]
        if hints.date is not None:
            days = [] if self._told_day_s() is not None else [table.column(hints.date, "--date")]
        if hints.time is not None:
            clock = table.column(hints.time, "--time")
        else:
            whole = all_of("stamp") + [c for c in all_of("number") if unix_unit(table.numbers(c))]
            has_day = bool(days or hints.date)
            hours = all_of("hour") + [
                c for c in all_of("number") if c not in days and self._day_seconds(c) is not None
            ]
            if rivals := whole + hours * has_day:
                zoned = [column for column in rivals if dates.zone_in(table.header[column])]
                clock = (zoned or rivals)[0]
                if others := [column for column in rivals if column != clock]:
                    self._account.notes.append(f"the time is also in {table.listed(others)}. --time chooses.")
            elif days or self._fields:
                return None, next(iter(days), None)
            else:
                spoilt = self._spoilt if hints.time_format else []
                return next(iter(spoilt + all_of("number", "hour")), None), None
        if self._kinds.get(clock) in ("stamp", "day") or not (days := [day for day in days if day != clock]):
            return clock, None
        if self._kinds.get(clock) != "hour" and not hints.time_format and self._day_seconds(clock) is None:
            return clock, None
        return clock, min(days, key=lambda day: abs(day - clock))

    def _read_columns(self, clock: int | None, day: int | None, used: list[int]) -> None:
        table, times, form = self._table, self.clocks.times, self._hints.time_format
        if form and "%" in form:
            local_s, zones = self._by_pattern(used, form)
        elif (
            clock is not None and (form or table.holds_numbers(clock)) and self._read_count(clock, day, form)
        ):
            return
        else:
            local_s, zones = self._by_spelling(clock, day)
        if np.isnan(local_s).all() and (self._hints.time or form):
            raise BadInputError(
                f"{table.path} has no time that can be read: {table.cite(0, used[-1])}. "
                "Give --date for a time "
                'of day, or a --time-format such as "%d.%m.%Y %H:%M".'
            )
        if self._fraction is not None:
            local_s += np.nan_to_num(table.numbers(self._fraction)) % 1.0
        if not np.isnan(local_s).all():
            times["dates"] = self._in_utc(local_s, zones, used)

    def _read_count(self, clock: int, day: int | None, form: str | None) -> bool:
        """Takes a column of numbers, unless they are packed dates or times of day."""
        if not form and (
            day is not None or self._told_day_s() is not None or self._kinds.get(clock) in ("stamp", "day")
        ):
            return False
        values, times = self._table.numbers(clock), self.clocks.times
        form = form or unix_unit(values) or ("excel" if self._is_excel(clock) else "number")
        if form in COUNTS:
            times["dates"] = _sane(values * COUNTS[form])
            self._account.time_zone = "UTC"
        elif form == "excel":
            times["dates"] = self._in_utc(_from_excel(values), [""], [clock])
        elif form == "number":
            times["numbers"] = values
        else:
            raise BadInputError(
                f"--time-format must be {', '.join(COUNTS)}, excel, number, "
                'or a pattern such as "%d.%m.%Y %H:%M".'
            )
        self._ways.append(
            {"excel": "Excel's count of days", "number": "plain numbers (--time-format)"}.get(
                form, f"{form} time"
            )
        )
        return True

    def _is_excel(self, column: int) -> bool:
        """Seconds since midnight are of the same size, but have a unit, few decimals or a wider range."""
        values = self._table.numbers(column)
        values = values[~np.isnan(values)]
        if not len(values) or not _EXCEL_DAYS[0] < np.median(values) < _EXCEL_DAYS[1]:
            return False
        is_fine = np.any(np.abs(values - values.round(3)) > 1e-7) and np.ptp(values) < 400.0
        return self._names[column].says_date or bool(is_fine and not self._table.units[column])

    def _day_seconds(self, column: int) -> Floats | None:
        """Numbers that are times of day: HHMMSS, or a spreadsheet's fraction of a day."""
        name, cells = self._names[column], self._table.glimpse(column)
        if (
            not name.says_time
            or not self._table.holds_numbers(column)
            or name.unit.lower() in ("s", "ms", "min", "h")
        ):
            return None
        values = self._table.numbers(column)
        if not np.any((values < 0) | (values >= 1)):
            return np.round(values * DAY_S, 3)
        if all(re.fullmatch(r"([01]?\d|2[0-3])[0-5]\d[0-5]\d(\.\d+)?", cell) for cell in cells):
            return np.asarray(values // 10_000 * 3600 + values // 100 % 100 * 60 + values % 100)
        return None

    def _told_day_s(self) -> float | None:
        told = self._hints.date or ""
        return None if math.isnan(day_s := midnight_s(told, "ymd")) or not re.match(r"\d{4}", told) else day_s

    def _by_spelling(self, clock: int | None, day: int | None) -> tuple[Floats, list[str]]:
        first = day if clock is None else clock
        assert first is not None
        stamps = [self._split(first, cell) for cell in self._table.texts(first)]
        seconds, zones = np.array([stamp.second for stamp in stamps]), [stamp.zone for stamp in stamps]
        if (
            clock is not None
            and self._kinds.get(clock) not in ("stamp", "day")
            and (counted := self._day_seconds(clock)) is not None
        ):
            seconds = counted
        if day is None and self._kinds.get(first) not in ("stamp", "day"):
            if (day_s := self._told_day_s()) is None:
                self._account.notes.append(
                    "the times have no date, so they are left out. Give --date YYYY-MM-DD."
                )
                return np.full(len(seconds), np.nan), zones
            return day_s + past_midnights(seconds), zones
        if clock is None or day is None:
            seconds = np.nan_to_num(seconds)
        if day is not None and self._kinds.get(day) == "number":
            return _from_excel(self._table.numbers(day)) + seconds, zones
        column = first if day is None else day
        texts = [
            stamp.day for stamp in (stamps if column == first else map(split, self._table.texts(column)))
        ]
        return self._midnights(column, texts, seconds) + seconds, zones

    def _midnights(self, column: int, texts: list[str], seconds: Floats) -> Floats:
        index = {text: number for number, text in enumerate(dict.fromkeys(texts))}
        which = np.array([index[text] for text in texts])
        ways = {
            order: np.array([midnight_s(text, order) for text in index])[which] for order in get_args(Order)
        }
        example = next((text for text in index if re.search(r"\d", text)), "")
        orders = (
            [self._hints.date_order]
            if self._hints.date_order
            else self._orders(column, example, ways, seconds)
        )
        read = ways[orders[0]]
        is_other = np.isnan(read) & ~np.isnan(ways["dmy"]) | np.isnan(read) & ~np.isnan(ways["mdy"])
        if is_other.any():
            self.clocks.doubt = (
                f"{self._table.path}: {self._table.cite(int(is_other.argmax()), column)}, which cannot be "
                f"{_ORDER_WORDS[orders[0]]}. Write all dates in one order, and name it with --date-order."
            )
        elif any(not np.array_equal(read, ways[order], equal_nan=True) for order in orders):
            choices = " or ".join(f"--date-order {order}" for order in orders)
            self.clocks.doubt = (
                f"{self._table.path}: {self._table.cite(texts.index(example), column)}, which may be "
                f"{' or '.join(_ORDER_WORDS[order] for order in orders)}. Give {choices}."
            )
            self._ways.append("dates of unsure order")
        elif any(not np.array_equal(read, other, equal_nan=True) for other in ways.values()):
            self._ways.append(_ORDER_WORDS[orders[0]])
        return np.asarray(read)

    def _orders(self, column: int, example: str, ways: dict[Order, Floats], seconds: Floats) -> list[Order]:
        """Those that the name, the spelling and the run of the dates leave open."""
        letters = re.search(
            r"(?i)\b([dmy])\1*\W?([dmy])\2*\W?([dmy])\3*\b", self._table.header[column].replace("_", " ")
        )
        named = "".join(letters.groups()).lower() if letters else ""
        failures = {order: int(np.isnan(read).sum()) for order, read in ways.items()}
        orders = [order for order in ways if failures[order] == min(failures.values())]
        custom: list[Order] = ["dmy", "mdy"]
        if example.isdigit():
            custom = ["ymd"]
        elif re.fullmatch(r"\d+\. ?\d+\. ?\d+|\d+\W[^\W\d]+\W\d+", example):
            custom = ["dmy"]
        elif re.fullmatch(r"\d\d-\d\d-\d\d", example):
            custom = ["dmy", "mdy", "ymd"]
        orders = [o for o in orders if o == named] or [o for o in orders if o in custom] or orders
        # A logger that runs through midnight does not skip a month.
        steady = [
            o for o in orders if np.nanmax(np.abs(np.diff(ways[o] + seconds)), initial=0.0) < 0.5 * DAY_S
        ]
        return steady or orders

    def _by_pattern(self, used: list[int], pattern: str) -> tuple[Floats, list[str]]:
        def parse(*cells: str) -> tuple[float, str]:
            try:
                when = datetime.strptime(" ".join(cells), pattern)
            except (ValueError, re.error):
                return math.nan, ""
            return (when.replace(tzinfo=None) - dates.EPOCH).total_seconds(), when.strftime("%z")

        local_s, zones = zip(*map(parse, *map(self._table.texts, used)), strict=True)
        self._ways.append(pattern)
        if not re.search(r"%[yYcx]", pattern):
            return (self._told_day_s() or math.nan) + past_midnights(np.array(local_s) % DAY_S), list(zones)
        return np.array(local_s), list(zones)

    def _from_fields(self) -> Floats:
        year, month, day, *rest = map(self._table.numbers, self._fields)
        days = (
            midnight_s("{:02.0f}-{:.0f}-{:.0f}".format(*row), "ymd")
            for row in zip(year, month, day, strict=True)
        )
        return np.asarray(
            np.fromiter(days, np.float64) + sum(part * 60 ** (2 - i) for i, part in enumerate(rest))
        )

    def _in_utc(self, local_s: Floats, zones: list[str], used: list[int]) -> Floats:
        """A cell's own zone outranks the flag, and the flag the column's name."""
        table, told, utc_s = self._table, self._hints.time_zone, local_s.copy()
        named = next(
            filter(None, (dates.zone_in(f"{table.header[c]} {table.units[c]}") for c in used[::-1])), None
        )
        usual = dates.told_zone(told) if told else dates.zone_of(named or "UTC") or UTC
        written, said = np.broadcast_to(np.array(zones), len(local_s)), []
        for text in np.unique(written[~np.isnan(local_s)]).tolist():
            zone = dates.zone_of(text)
            if text and zone is None and not told:
                self.clocks.doubt = (
                    f"{table.path}: {text} may mean several time zones. Give --time-zone, such as +01:00."
                )
            utc_s[written == text] = dates.in_utc(local_s[written == text], zone or usual)
            said.append(text.replace("Z", "UTC") if zone else told or named or "UTC assumed (--time-zone)")
        self._account.time_zone = " and ".join(dict.fromkeys(said)) or None
        return _sane(utc_s)


def past_midnights(seconds: Floats) -> Floats:
    """Times of day in a log's order, counted from the first day's beginning."""
    known, days = np.flatnonzero(~np.isnan(seconds)), np.zeros(len(seconds))
    days[known[1:]] = np.cumsum(np.round(-np.diff(seconds[known]) / (1.5 * DAY_S)))
    return seconds + DAY_S * days


def _from_excel(days: Floats) -> Floats:
    return _sane(np.round((days - _EXCEL_DAYS_AT_EPOCH) * DAY_S, 3))


def _sane(unix_s: Floats) -> Floats:
    return np.where((unix_s > -6e10) & (unix_s < 2.5e11), unix_s, np.nan)  # what a calendar can hold

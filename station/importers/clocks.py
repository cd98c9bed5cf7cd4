"""A table's times: in UTC where it has dates, and as they stand where it has plain numbers."""

import math
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple, get_args

import numpy as np

from edge.formats.hints import Order
from edge.util.arrays import Floats
from edge.util.errors import BadInputError
from station.importers import dates
from station.importers.dates import DAY_S, DURATIONS_S, UNIX_UNITS_S, midnight_s, past_midnights
from station.importers.names import name_of
from station.importers.preamble import Start
from station.importers.table import Table
from station.importers.time_columns import TimeColumns

_CALENDAR_S = (-6e10, 2.5e11)  # what a date can hold
_PATTERN = 'a pattern such as "%d.%m.%Y %H:%M"'
_FIRST_ELAPSED_S = 60.0  # a count that begins later is of something else, such as the time since boot
_ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
_ORDER_IN_A_NAME = re.compile(r"\b([dmy])\1*\W?([dmy])\2*\W?([dmy])\3*\b")


@dataclass
class Clocks:
    """The times of a table's rows, and the columns that they came from."""

    times: dict[str, Floats] = field(default_factory=dict)  # "dates" in Unix seconds, and plain "numbers"
    columns: set[int] = field(default_factory=set)  # all that tell a time, used or not
    doubt: str | None = None  # why the dates may be wrong, which matters only to one who uses them
    undated: list[int] = field(default_factory=list)  # columns of times of day, for which no day is known


def read_clocks(table: Table, is_moving: bool = False) -> Clocks:
    """A time that is stated above the table is not that of all its rows if it `is_moving`."""
    return _Reader(table).read(is_moving)


class _Reader:
    """The parser of one table's time columns."""

    def __init__(self, table: Table) -> None:
        self._table, self._hints, self._account = table, table.hints, table.account
        self._columns = columns = TimeColumns(table)
        self._clock, self._day = columns.choose()
        self._used = [column for column in (self._day, self._clock) if column is not None] or columns.fields
        self._ways: list[str] = []
        self._doubt: str | None = None

    def read(self, is_moving: bool) -> Clocks:
        table, columns, shift_s = self._table, self._columns, self._hints.shift_s
        times = self._read_used() if self._used else {}
        spare = [column for column in columns.of("number") if column not in self._used]
        if self._hints.time is None and spare:
            times.setdefault("numbers", table.numbers(spare[0]))  # such as a run's time_s, beside its time
        if table.stated.start and np.isnan(times.get("dates", np.nan)).all():
            times |= self._from_start(table.stated.start, times.get("numbers"), is_moving)
        if "dates" in times:
            times["dates"][(times["dates"] < _CALENDAR_S[0]) | (times["dates"] > _CALENDAR_S[1])] = np.nan
        times = {kind: read + shift_s for kind, read in times.items() if not np.isnan(read).all()}
        if not times and self._used and (self._hints.time or self._hints.time_format):
            raise BadInputError(
                f"{table.path} has no time that can be read: {table.cite(0, self._used[-1])}. "
                f"Give --date for a time of day, or give --time-format {_PATTERN}."
            )
        self._account.time = [table.header[column] for column in self._used] if times else []
        moved = f"moved by {shift_s:g} s" if shift_s else ""
        self._account.time_as = ", ".join(filter(None, [*self._ways, moved]))
        for column in [] if self._hints.time else sorted(set(columns.spoilt) - set(self._used)):
            self._account.notes.append(
                f'{table.listed([column])} is passed over, as "{table.preview(column)[0][:40]}" is no whole '
                "time. --time names the column to use, and --time-format its spelling."
            )
        if self._clock is None and self._used and "dates" in times and "numbers" in times:
            self._account.notes.append(
                f"{table.listed(spare[:1])} is not taken for the time of day. If it is that, give "
                '--time-format for both columns, such as "%Y-%m-%d %H%M".'
            )
        taken = {column for column in (*columns.everything, *self._used) if column is not None}
        undated = [] if times else columns.of("hour")
        return Clocks(times, taken, self._doubt and f"{table.path}: {self._doubt}", undated)

    def _read_used(self) -> dict[str, Floats]:
        table, columns, clock, form = self._table, self._columns, self._clock, self._hints.time_format
        if form and "%" in form:
            local_s, zones = self._by_pattern(form)
        elif clock is not None and (form or self._is_count(clock)):
            return self._by_count(clock, form)
        elif self._used == columns.fields:
            local_s, zones = self._from_fields(), [""]
        else:
            local_s, zones = self._by_spelling()
        if columns.fraction is not None:
            local_s += np.nan_to_num(table.numbers(columns.fraction)) % 1.0
        return {"dates": self._in_utc(local_s, zones)}

    def _from_start(self, start: Start, counts: Floats | None, is_moving: bool) -> dict[str, Floats]:
        """With the time that has elapsed since, if a column has it."""
        table, where = self._table, f"the time in line {start.line}" if start.line else "the stated time"
        if math.isnan(start.day_s):
            self._account.notes.append(
                f"{where} is left out, as day and month are unsure. Give --date-order."
            )
            return {}
        name = name_of(table.header[self._used[-1]] if self._used else "")
        words = [table.units[column].lower() for column in self._used[-1:]] + list(name.words)
        unit_s = next((DURATIONS_S[word] for word in words if word in DURATIONS_S), math.nan)
        if counts is not None and np.any(counts * unit_s <= _FIRST_ELAPSED_S) and math.isfinite(start.second):
            elapsed_s, self._ways = counts * unit_s, [f"elapsed since {where}"]
        elif counts is None and not is_moving and not self._used:
            elapsed_s, self._ways = np.zeros(len(table)), [where]
        else:
            self._account.notes.append(f"{where} is left out, as nothing says when each row followed it.")
            return {}
        table.refuse_changes()
        return {"dates": self._in_utc(start.day_s + np.nan_to_num(start.second) + elapsed_s, [start.zone])}

    def _is_count(self, clock: int) -> bool:
        """Numbers may also be packed dates, or times of day."""
        has_day = self._day is not None or math.isfinite(self._columns.told_day_s)
        is_hour = has_day and self._columns.day_seconds(clock) is not None
        return self._table.holds_numbers(clock) and not self._columns.has_day(clock) and not is_hour

    def _by_count(self, clock: int, form: str | None) -> dict[str, Floats]:
        values = self._table.numbers(clock)
        form = form or dates.unix_unit(values) or ("excel" if self._columns.is_excel(clock) else "number")
        if form in UNIX_UNITS_S:
            self._ways.append(f"{form} time")
            self._account.time_zone = "UTC"
            return {"dates": values * UNIX_UNITS_S[form]}
        if form == "excel":
            self._ways.append("Excel's count of days")
            return {"dates": self._in_utc(dates.from_excel(values), [""])}
        if form == "number":
            self._ways.append("plain numbers (--time-format)")
            return {"numbers": values}
        raise BadInputError(f"--time-format must be {', '.join(UNIX_UNITS_S)}, excel, number, or {_PATTERN}.")

    def _by_spelling(self) -> tuple[Floats, list[str]]:
        table, columns, last = self._table, self._columns, self._used[-1]
        cells = table.texts(last)
        if columns.half_day is not None:
            halves = zip(cells, table.texts(columns.half_day), strict=True)
            cells = [f"{cell} {half}" if re.search(r":[\d.]+$", cell) else cell for cell, half in halves]
        stamps = columns.stamps(last, cells)
        seconds, zones = np.array([stamp.second for stamp in stamps]), [stamp.zone for stamp in stamps]
        if last == self._day or columns.has_day(last):
            seconds = np.nan_to_num(seconds)
        elif (counted := columns.day_seconds(last)) is not None:
            seconds = counted
        day = last if self._day is None and columns.has_day(last) else self._day
        if day is None:
            return self._on_told_day(seconds), zones
        if columns.kinds.get(day) == "number":
            return dates.from_excel(table.numbers(day)) + seconds, zones
        stamps = stamps if day == last else [dates.split(cell) for cell in table.texts(day)]
        midnights_s, way, self._doubt = _read_days(table, day, [stamp.day for stamp in stamps], seconds)
        self._ways.append(way)
        return midnights_s + seconds, zones

    def _by_pattern(self, pattern: str) -> tuple[Floats, list[str]]:
        def parse(*cells: str) -> tuple[float, str]:
            try:
                when = datetime.strptime(" ".join(cells), pattern)
            except (ValueError, re.error):
                return math.nan, ""
            return (when.replace(tzinfo=None) - dates.EPOCH).total_seconds(), when.strftime("%z")

        parsed, zones = zip(*map(parse, *map(self._table.texts, self._used)), strict=True)
        self._ways.append(pattern)
        local_s = np.array(parsed)
        return local_s if re.search(r"%[yYcx]", pattern) else self._on_told_day(local_s % DAY_S), list(zones)

    def _on_told_day(self, seconds: Floats) -> Floats:
        if math.isnan(self._columns.told_day_s):
            self._account.notes.append(
                "the times have no date, so they are left out. Give --date YYYY-MM-DD."
            )
        elif not self._hints.date:
            self._table.refuse_changes()
            self._ways.append("on the day stated above")
        return self._columns.told_day_s + past_midnights(seconds)

    def _from_fields(self) -> Floats:
        fields = [self._table.numbers(column) for column in self._used]
        days = ("{:02.0f}-{:.0f}-{:.0f}".format(*day) for day in zip(*fields[:3], strict=True))
        local_s = np.array([dates.midnight_s(day, "ymd") for day in days])
        for values, unit_s in zip(fields[3:], (3600, 60, 1), strict=False):
            local_s += values * unit_s
        return local_s

    def _in_utc(self, local_s: Floats, zones: list[str]) -> Floats:
        """By the cell's own zone; else the flag, the column's name, a column of zones, or the preamble."""
        table, told, utc_s = self._table, self._hints.time_zone, local_s.copy()
        named = dates.zone_in(" ".join(f"{table.header[c]} {table.units[c]}" for c in reversed(self._used)))
        usual = dates.told_zone(told) if told else dates.zone_of(named or "UTC") or UTC
        stated = None
        if (line := table.stated.zone) and not (told or named) and not all(zones):
            if zone := dates.stated_zone(line.value):
                usual, stated = zone, f"{line.value}, as stated above"
            else:
                self._account.notes.append(f'the time zone "{line.value}" is not known. Give --time-zone.')
        written, said = np.broadcast_to(np.array(zones), len(local_s)), []
        if (column := self._columns.zone) is not None and not (told or named):
            beside = [f"+{cell}" if cell.isdigit() else cell for cell in table.texts(column)]
            written = np.where(written == "", beside, written)
        for text in np.unique(written[~np.isnan(local_s)]).tolist():
            zone = dates.zone_of(text)
            if text and zone is None and not told:
                self._doubt = f"{text} may mean several time zones. Give --time-zone, such as +01:00."
            utc_s[written == text] = dates.in_utc(local_s[written == text], zone or usual)
            own = "UTC" if text == "Z" else text
            said.append(own if zone else told or named or stated or "UTC assumed (--time-zone)")
        self._account.time_zone = " and ".join(dict.fromkeys(said)) or None
        return utc_s


class _Days(NamedTuple):
    """A column's dates as midnights, with the order of day and month that was chosen."""

    midnights_s: Floats
    way: str = ""  # in words, where there was a choice
    doubt: str | None = None


def _read_days(table: Table, column: int, texts: list[str], seconds: Floats) -> _Days:
    """Settles whether 01/02/03 begins with its day, its month or its year.

    `texts` are the column's dates, and `seconds` their times of day.
    """
    index = {text: number for number, text in enumerate(dict.fromkeys(texts))}
    which = np.array([index[text] for text in texts])
    ways = {order: np.array([midnight_s(text, order) for text in index])[which] for order in get_args(Order)}
    example, told = next((text for text in index if re.search(r"\d", text)), ""), table.hints.date_order
    orders = [told] if told else _possible_orders(table.header[column], example, ways, seconds)
    read, words = ways[orders[0]], _ORDERS[orders[0]]
    differing = {order for order in ways if not np.array_equal(read, ways[order], equal_nan=True)}
    if (is_other := np.isnan(read) & np.isfinite(np.fmin(ways["dmy"], ways["mdy"]))).any():
        doubt = f"which cannot be {words}. Write all dates in one order, and name it with --date-order."
        return _Days(read, "dates in mixed order", f"{table.cite(int(is_other.argmax()), column)}, {doubt}")
    if differing & set(orders):
        choices = " or ".join(f"--date-order {order}" for order in orders)
        doubt = f"which may be {' or '.join(_ORDERS[order] for order in orders)}. Give {choices}."
        return _Days(read, "dates of unsure order", f"{table.cite(texts.index(example), column)}, {doubt}")
    return _Days(read, words if differing else "")


def _possible_orders(name: str, example: str, ways: dict[Order, Floats], seconds: Floats) -> list[Order]:
    """The orders that the calendar, the name, the spelling and the run of the dates leave open."""
    failures = {order: int(np.isnan(read).sum()) for order, read in ways.items()}
    orders = [order for order in ways if failures[order] == min(failures.values())]
    letters = _ORDER_IN_A_NAME.search(name.lower().replace("_", " "))
    named = ["".join(letters.groups())] if letters else []
    # A logger that runs through midnight does not skip a month.
    steady = [o for o in orders if np.nanmax(np.abs(np.diff(ways[o] + seconds)), initial=0.0) < 0.5 * DAY_S]
    for evidence in (named, steady, dates.likely_orders(example)):
        orders = [order for order in orders if order in evidence] or orders
    return orders

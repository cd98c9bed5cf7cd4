"""A log of NMEA 0183 sentences as a table: each depth and temperature beside the fix that came before it."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice, pairwise

import numpy as np

from edge.drivers.nmea_stream import NmeaStream
from edge.drivers.sentences import Sentence, bodies
from edge.formats.hints import Hints
from edge.util.errors import BadInputError
from edge.util.textfile import decode
from station.importers.account import Account
from station.importers.dates import DAY_S, EPOCH, iso, past_midnights, unix_seconds
from station.importers.header import is_datum, names_place_and_time
from station.importers.opened import Opened
from station.importers.table import Table

_LONGEST_GAP_S = 10.0  # between fixes; a reading in a longer one could be from anywhere along it
_DEPTHS = ("DPT", "DBS", "DBT")  # the best first
_UNITS = {"depth": "m", "depth_below_surface": "m", "temperature": "°C"}
_READ = {"GGA", "GLL", "GNS", "RMC", "MTW", *_DEPTHS}
_OF_THE_RECEIVER = {"GSA", "GSV", "GST", "GBS", "GRS", "VTG", "ZDA", "DTM", "TXT"}
_ADDRESS = re.compile(rb"\$([A-Z][A-Z\d]{3,7}),")
# After a checksum, or after the last field that the standard has.
_ADDED = re.compile(rb"(\*[0-9A-F]{2}[,;\t ]+|GGA(,[^,*$\r\n]*){14},|RMC(,[^,*$\r\n]*){13},)-?\d")


@dataclass
class _Epoch:
    """One fix, or loss of it, with the readings that follow."""

    line: int
    fix: Sentence | None
    day_s: float = math.nan
    readings: list[tuple[int, Sentence]] = field(default_factory=list)


def is_nmea(file: Opened) -> bool:
    """It has sentences that we read, or those of a receiver that has no fix yet; and no table's header."""
    lines = _bytes(file, 1 << 16).splitlines()
    found = [body for line in lines for body in bodies(line, needs_checksum=False)]
    is_known = any(body[2:6].rstrip(",") in _READ | _OF_THE_RECEIVER for body in found)
    return is_known and len(found) >= max(1, min(5, len(lines) // 2)) and not _has_header(lines)


def _bytes(file: Opened, most: int | None = None) -> bytes:
    """As they are, for binary messages may lie between the sentences; unless saved again as UTF-16."""
    data = file.source.data[:most]
    return data if _ADDRESS.search(data, 0, 1 << 16) else decode(data)[0].encode()


def _has_header(lines: list[bytes]) -> bool:
    """A logger may add its readings to a sentence, and name all the fields."""
    first, *rest = (line.decode(errors="replace").split(",") for line in lines[:100] if line.strip())
    is_as_wide = 2 * sum(len(cells) == len(first) for cells in rest) > len(rest)
    return is_as_wide and not any(map(is_datum, first)) and names_place_and_time(first)[0]


def read_nmea(file: Opened) -> Table:
    account, hints, data = file.account, file.hints, _bytes(file)
    account.format = "an NMEA log"
    epochs = _epochs(account, data)
    if not any(epoch.fix for epoch in epochs):
        raise BadInputError(
            f"{account.file} is an NMEA log with no fix. Simulated and estimated ones do not count."
        )
    kinds = {sentence.kind for epoch in epochs for _, sentence in epoch.readings}
    kinds = kinds - set(_DEPTHS) | set([kind for kind in _DEPTHS if kind in kinds][:1])
    account.spelling += [f"readings from {' and '.join(sorted(kinds))}"] if kinds else []
    clocks_s, times_s = _times(account, hints, epochs)
    gaps_s = [later - earlier for earlier, later in pairwise([*clocks_s, math.nan])]
    rows: list[dict[str, object]] = []
    lines = []
    for index, (epoch, time_s) in enumerate(zip(epochs, times_s, strict=True)):
        groups = _groups([(line, sentence) for line, sentence in epoch.readings if sentence.kind in kinds])
        for number, (line, values) in enumerate(groups if kinds else [(epoch.line, {})] * bool(epoch.fix)):
            # The first reading after a fix is taken to be of its moment, unless fixes then stay away.
            is_stale = number > 0 and (gaps_s[index] > _LONGEST_GAP_S or _is_overlong(epochs, index))
            if epoch.fix is None or epoch.fix.place is None or is_stale:
                account.drop("taken with no recent fix", 1, line)
                continue
            rows.append({"time": iso(time_s)} | epoch.fix.place._asdict() | values)
            lines.append(line)
    header = ["time", "lat", "lon", *(name for name in _UNITS if any(name in row for row in rows))]
    table = Table.of(
        account, file.measuring_hints(), header, ([row.get(name) for name in header] for row in rows)
    )
    table.units, table.lines = [_UNITS.get(name, "") for name in header], np.array(lines, np.int64)
    if "depth_below_surface" in header:
        account.notes.append("depth is below the transducer, and depth_below_surface adds its draft.")
    # An address that comes once is noise.
    addresses = Counter(address.decode() for address in _ADDRESS.findall(data))
    if others := [
        one for one, count in addresses.items() if one[2:] not in _READ | _OF_THE_RECEIVER and count > 1
    ]:
        account.notes.append(f"sentences of these kinds are passed over: {', '.join(sorted(others))}.")
    if len(list(islice(_ADDED.finditer(data), 2))) > 1:
        account.notes.append(
            "numbers added to a sentence are passed over. Under a header they are read as a table."
        )
    return table


def _epochs(account: Account, data: bytes) -> list[_Epoch]:
    """Each fix, or loss of it, with the readings that follow."""
    lines = data.splitlines()
    stream, epochs = NmeaStream(needs_checksum=any(map(bodies, lines[:1000]))), [_Epoch(0, None)]
    for number, line in enumerate(lines, start=1):
        for sentence in stream.read_line(line) if line.strip() else ():
            if sentence.place is not None or (sentence.has_fix is False and epochs[-1].fix):
                epochs.append(_Epoch(number, sentence if sentence.place else None))
            fix = epochs[-1].fix
            if sentence.day and fix and fix.clock_s is not None and sentence.clock_s is not None:
                days = (sentence.day - EPOCH.date()).days + round((sentence.clock_s - fix.clock_s) / DAY_S)
                if sentence.kind == "RMC" or math.isnan(epochs[-1].day_s):
                    epochs[-1].day_s = days * DAY_S
            if sentence.depth_m is not None or sentence.water_c is not None:
                epochs[-1].readings.append((number, sentence))
    if stream.garbage:
        account.notes.append(
            f"lines that are garbled or fail their checksum are passed over: {stream.garbage:,}."
        )
    return epochs


def _times(account: Account, hints: Hints, epochs: list[_Epoch]) -> tuple[list[float], list[float]]:
    """Seconds from the first midnight, and Unix seconds. A fix with no date takes the last one heard."""
    of_day = np.array([math.nan if e.fix is None or e.fix.clock_s is None else e.fix.clock_s for e in epochs])
    clocks_s = past_midnights(of_day)
    starts_s = np.array([epoch.day_s for epoch in epochs]) + of_day - clocks_s
    dated = np.flatnonzero(~np.isnan(starts_s))
    if hints.date is not None:
        if math.isnan(day_s := unix_seconds(hints.date)):
            raise BadInputError(
                f'--date cannot be "{hints.date}". For an NMEA log, write it like 2025-06-30.'
            )
        starts_s[:] = day_s
    elif len(dated):
        starts_s = starts_s[dated[np.maximum(np.searchsorted(dated, np.arange(len(epochs)), "right") - 1, 0)]]
    else:
        account.notes.append("no sentence has the date, so times are left out. Give --date YYYY-MM-DD.")
    return clocks_s.tolist(), (starts_s + clocks_s).tolist()


def _groups(readings: list[tuple[int, Sentence]]) -> list[tuple[int, dict[str, object]]]:
    """A depth and a temperature that come together share a row."""
    groups: list[tuple[int, dict[str, object]]] = []
    for line, sentence in readings:
        values: dict[str, object] = {"temperature": sentence.water_c}
        if sentence.depth_m is not None:
            values = {"depth": round(sentence.depth_m, 4)}
            if sentence.draft_m:
                values["depth_below_surface"] = round(sentence.depth_m + sentence.draft_m, 4)
        if not groups or values.keys() & groups[-1][1].keys():
            groups.append((line, {}))
        groups[-1][1].update(values)
    return groups


def _is_overlong(epochs: list[_Epoch], index: int) -> bool:
    """A receiver that falls silent, and has no later time to show it, leaves a long run of readings."""
    before = [len(epoch.readings) for epoch in epochs[max(index - 5, 0) : index] if epoch.fix]
    return len(epochs[index].readings) > 3 * max([*before, 3]) and bool(before)

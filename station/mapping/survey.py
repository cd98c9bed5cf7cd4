"""Samples from one or more tables, and the points to predict, all in one frame and on one clock."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.errors import BadInputError
from edge.geo.frame import LocalFrame
from station.mapping.table import SYSTEMS, Table, unix_seconds

_FURTHEST_M = 3e6  # from the middle of the samples; beyond it a plane is too poor a picture of the Earth


@dataclass
class Survey:
    points: Floats  # (n, 3): metres and seconds; all times are 0 without a `clock`
    values: Floats
    quantity: str
    columns: list[str]  # the first file's, for the position
    clock: str | None  # "dates" or "numbers"
    frame: LocalFrame | None
    asked: Floats | None = None  # (m, 3) as the file has them; NaN where it has none
    asks_times: bool = False
    dropped: int = 0
    notes: list[str] = field(default_factory=list)

    def in_metres(self, rows: Floats) -> Floats:
        """Rows (m, 3) that begin with a file's x and y, or latitude and longitude."""
        points, known = rows.copy(), ~np.isnan(rows[:, :2]).any(axis=1)
        if self.frame is not None:
            local = (self.frame.to_local(lat, lon) for lat, lon in rows[known, :2].tolist())
            points[known, :2] = np.fromiter(local, np.dtype((np.float64, 2)))
        return points

    def time_of(self, text: str) -> float:
        try:
            if math.isfinite(
                time_s := unix_seconds(text.strip(), True) if self.clock == "dates" else float(text)
            ):
                return time_s
        except ValueError:
            pass
        like = self.time_text(self.points[0, 2])
        raise BadInputError(f'--when cannot be "{text}". Write it as the samples have it, such as {like}.')

    def time_text(self, time_s: float) -> str:
        if math.isnan(time_s):
            return ""
        if self.clock == "dates":
            return datetime.fromtimestamp(time_s, UTC).isoformat().replace("+00:00", "Z")
        return f"{time_s:.15g}"


def read_survey(paths: Sequence[Path], value: str | None, at: Path | None, with_time: bool) -> Survey:
    tables, asked = [Table(path) for path in paths], None if at is None else Table(at)
    system = _shared_system([*tables, *([asked] if asked else [])], prefers_globe=len(tables) > 1)
    notes: list[str] = []
    clock = _shared_clock(tables, asked, notes) if with_time else None
    columns = [table.value_column(value) for table in tables]
    names = {table.header[column].casefold() for table, column in zip(tables, columns, strict=True)}
    if value is None and len(names) > 1:
        raise BadInputError(
            f"the files measure different things ({', '.join(sorted(names))}). Give the columns one name."
        )
    parts, dropped = [], 0
    for table, column in zip(tables, columns, strict=True):
        rows = _read(table, system, clock, column)
        if system == SYSTEMS[1]:
            rows[(rows[:, 0] == 0) & (rows[:, 1] == 0), 0] = np.nan  # what receivers give with no fix
        parts.append(_usable(table, rows, table.header[column], notes))
        dropped += len(rows) - len(parts[-1])
    rows = np.vstack(parts)
    header, position = (
        tables[0].header,
        [index for role in system if (index := tables[0].find(role)) is not None],
    )
    survey = Survey(
        rows[:, :3], rows[:, 3], header[columns[0]], [header[index] for index in position], clock, None
    )
    survey.dropped, survey.notes = dropped, notes
    if system == SYSTEMS[1]:
        offsets = (rows[:, 1] - rows[0, 1] + 180.0) % 360.0 - 180.0  # which also works across the date line
        survey.frame = LocalFrame(float(np.median(rows[:, 0])), float(rows[0, 1] + np.median(offsets)))
        survey.points = survey.in_metres(survey.points)
        if (reach_m := np.hypot(*survey.points[:, :2].T).max()) > _FURTHEST_M:
            raise BadInputError(
                f"a sample lies {reach_m / 1000:.0f} km or more from the rest. Remove it, or map in parts."
            )
    if asked is not None:
        survey.asks_times = clock in asked.clocks()
        survey.asked = _read(asked, system, clock if survey.asks_times else None)
        if missing := int(np.isnan(survey.asked).any(axis=1).sum()):
            if missing == len(survey.asked):
                raise BadInputError(f"{at} has no row with a position that can be read.")
            notes.append(
                f"{at}: {missing} of {len(survey.asked)} rows have no position or time, and get no answer."
            )
    return survey


def _shared_system(tables: list[Table], prefers_globe: bool) -> tuple[str, str]:
    """Each run has its own origin for x and y, so several files are joined by latitude and longitude."""
    for system in SYSTEMS[:: -1 if prefers_globe else 1]:
        if all(table.find(role) is not None for table in tables for role in system):
            return system
    kinds = (
        f"{t.path} has {'lat and lon' if None in map(t.find, SYSTEMS[0]) else 'x and y'}" for t in tables
    )
    raise BadInputError(f"all files must give positions in the same way, but {', and '.join(kinds)}.")


def _shared_clock(tables: list[Table], asked: Table | None, notes: list[str]) -> str | None:
    kinds = ("dates", "numbers") if len(tables) > 1 else ("numbers", "dates")
    shared = [kind for kind in kinds if all(kind in table.clocks() for table in tables)]
    if not shared:
        if any(table.find("time") is not None for table in tables):
            notes.append(
                "Times are left out. Every file needs them, all as numbers or all like 2025-06-30T14:05:00."
            )
        return None
    if asked is None or asked.find("time") is None:
        return shared[0]
    if both := [kind for kind in shared if kind in asked.clocks()]:
        return both[0]
    raise BadInputError(
        f"{asked.path} must give its times as the samples do, as {shared[0]}. Or use --no-time."
    )


def _read(table: Table, system: tuple[str, str], clock: str | None, *columns: int) -> Floats:
    position = [table.number(index) for role in system if (index := table.find(role)) is not None]
    rows = table.read(
        [*position, table.clocks()[clock] if clock else lambda _: 0.0, *map(table.number, columns)]
    )
    if system == SYSTEMS[1] and len(off := np.flatnonzero((np.abs(rows[:, :2]) > (90, 360)).any(axis=1))):
        lat, lon = rows[off[0], :2]
        raise BadInputError(
            f"{table.path}, row {off[0] + 1}: lat {lat:g}, lon {lon:g} is not in degrees on the globe."
        )
    return rows


def _usable(table: Table, rows: Floats, quantity: str, notes: list[str]) -> Floats:
    is_bad = np.isnan(rows)
    is_lost = is_bad[:, :2].any(axis=1)
    reasons = {
        "position": is_lost,
        "time": is_bad[:, 2] & ~is_lost,
        quantity: is_bad[:, 3] & ~is_bad[:, :3].any(axis=1),
    }
    counts = [f"{int(bad.sum())} with no usable {what}" for what, bad in reasons.items() if bad.any()]
    if (is_dropped := is_bad.any(axis=1)).all():
        raise BadInputError(f"{table.path} has no usable row: {', '.join(counts)}.")
    if counts:
        notes.append(
            f"{table.path}: {int(is_dropped.sum())} of {len(rows)} rows are left out ({', '.join(counts)}), "
            f"from row {int(is_dropped.argmax()) + 1} on."
        )
    return np.asarray(rows[~is_dropped])

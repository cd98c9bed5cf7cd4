"""The one reader of samples, which also finds stray positions.

It serves `import`, `map`, `--field` and a mission's prior samples.
"""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from edge.formats.crs import are_lon_lat, wrapped
from edge.formats.hints import Hints
from edge.geo.frame import LocalFrame
from edge.mission.channels import ALIGNED
from edge.survey.flags import FLAG, Flag
from edge.util.arrays import Bools, Floats, Ints
from edge.util.errors import BadInputError
from edge.util.fields import LARGEST_VALUE
from edge.util.text import plain
from station.importers.account import Account
from station.importers.clocks import Clocks, read_clocks
from station.importers.dates import iso
from station.importers.formats import open_file
from station.importers.header import MAX_ROWS
from station.importers.mixed_rows import keep_only, refuse_mixed_readings
from station.importers.names import name_of
from station.importers.plausibility import doubts
from station.importers.positions import Places, read_places
from station.importers.rasters import Raster
from station.importers.table import Table
from station.importers.tracks import along_track, clear_placeholders, join_between_fixes

_NO_HINTS = Hints()
NO_PLACES = "there are no positions"  # begins a note
_RUN_COLUMNS = {"robot", "boot", "seq", "spike"}
_OF_A_TRACK = ("lat", "lon", "x", "y", "angle_format", "crs", "date_order")

Wanted = Literal["one", "all", "none"]  # of the measured columns
_MOST = 0.05  # of the places
_REACH = 8.0  # times the distance from the middle within which nine places in ten lie
_GAP = 3.0  # times the distance of the furthest that is no stray, so that a track leading away is kept
_LEAST_M = 500.0


@dataclass
class Samples:
    """The positions, times and values that were read from one file."""

    account: Account
    degrees: Floats | None  # (n, 2): latitude and longitude
    metres: Floats | None  # (n, 2): the file's own x and y
    lines: Ints
    values: dict[str, Floats] = field(default_factory=dict)  # by name, with NaN for no reading
    times: dict[str, Floats] = field(default_factory=dict)  # "dates" in Unix seconds, and plain "numbers"
    time_doubt: str | None = None  # raise it before the dates are used
    robots: NDArray[np.str_] | None = None  # of a run: who took each

    def __len__(self) -> int:
        return len(self.lines)

    def places_m(self, frame: LocalFrame | None) -> Floats:
        """Their degrees in this frame, or else their own x and y, or else in a frame amid them."""
        if self.degrees is not None and (frame is not None or self.metres is None):
            return (frame or LocalFrame.amid(self.degrees)).project(self.degrees)
        assert self.metres is not None
        return self.metres

    def drop(self, reason: str, is_dropped: Bools) -> None:
        self.drop_all({reason: is_dropped})

    def drop_all(self, faults: dict[str, Bools]) -> None:
        """A row counts under the first reason that it has. At least one must be left."""
        is_kept = np.ones(len(self), bool)
        for reason, is_faulty in faults.items():
            if (is_new := is_faulty & is_kept).any():
                self.account.drop(reason, int(is_new.sum()), int(self.lines[is_new.argmax()]))
                is_kept &= ~is_new
        if not is_kept.any():
            told = " ".join([f"{'; '.join(self.account.losses())}.", *map(_sentence, self.account.notes)])
            raise BadInputError(f"{self.account.file} has no usable row: {plain(told, 2000)}")
        self.degrees, self.metres = (None if p is None else p[is_kept] for p in (self.degrees, self.metres))
        self.values = {name: values[is_kept] for name, values in self.values.items()}
        self.times = {kind: times[is_kept] for kind, times in self.times.items()}
        self.lines, self.robots = self.lines[is_kept], None if self.robots is None else self.robots[is_kept]


def read_samples(
    path: Path,
    hints: Hints = _NO_HINTS,
    wanted: Wanted = "none",
    *,
    near: tuple[float, float] | None = None,
    needs_places: bool = True,
) -> Samples:
    """The rows that have a position and a reading. `near` is where they are expected, as (lat, lon)."""
    content, account = open_file(path, hints, wants_values=wanted != "none")
    return samples_of(content, account, hints, wanted, near=near, needs_places=needs_places)


def samples_of(
    content: Table | Raster,
    account: Account,
    hints: Hints,
    wanted: Wanted,
    *,
    near: tuple[float, float] | None = None,
    needs_places: bool = True,
) -> Samples:
    if isinstance(content, Raster):
        return _cells(content, account)
    table = content
    if not len(table):
        raise BadInputError(f"{table.path} has no usable row: {'; '.join(account.losses())}.")
    keep_only(table, hints.only)
    places = Places() if hints.track and not _is_own_track(table) else read_places(table, near)
    clocks, is_fix = read_clocks(table, places.is_moving or bool(hints.track)), places.are_known()
    taken = places.columns | clocks.columns
    if hints.track:
        places = _from_track(table, hints, clocks, near)
    elif places.degrees is None and places.metres is None:
        _lacks_places(table, clocks, needs_places)
    samples = Samples(account, places.degrees, places.metres, table.lines, {}, clocks.times, clocks.doubt)
    causes = {} if wanted == "none" else _measure(table, samples, taken, wanted)
    if not hints.track:
        join_between_fixes(table, places, next(iter(clocks.times.values()), None), samples.values)
    elif is_fix.any():
        clear_placeholders(table, is_fix, samples.values)
    has_places = places.degrees is not None or places.metres is not None
    unplaced = {"with no usable position": ~places.are_known()} if has_places else {}
    samples.drop_all(places.faults | unplaced | _without_readings(samples, causes))
    if has_places and wanted != "none" and not hints.keep_strays:
        _drop_strays(samples)
    if samples.degrees is not None and not hints.track:
        account.notes += doubts(samples.degrees, samples.times.get("dates"))
    for times in list(samples.times.values())[:1]:
        if count := int(np.isnan(times).sum()):
            account.notes.append(f"{count:,} rows have no time that can be read.")
    return samples


def read_points(path: Path, hints: Hints, near: tuple[float, float] | None) -> Samples:
    """Every row, in order, with NaN for what it lacks."""
    table, account = open_file(path, hints, wants_values=False)
    if isinstance(table, Raster):
        return _cells(table, account)
    places, clocks = read_places(table, near), read_clocks(table, is_moving=True)
    if places.degrees is None and places.metres is None:
        raise BadInputError(f"{path} needs columns lat and lon, or x and y. It has {table.listed()}.")
    return Samples(account, places.degrees, places.metres, table.lines, {}, clocks.times, clocks.doubt)


def refuse_vast(account: Account, values: Floats) -> None:
    if abs(vast := float(values.flat[np.nanargmax(np.abs(values))])) >= LARGEST_VALUE:
        raise BadInputError(f"{account.file} holds {vast!r}. If that means no data, give --missing {vast!r}.")


def _cells(raster: Raster, account: Account) -> Samples:
    if raster.placing is None:
        raise BadInputError(f"{account.file} says nothing of where it is. It can only be a --field.")
    if (count := account.rows - account.lost) > MAX_ROWS:
        raise BadInputError(
            f"{account.file} has {count:,} values, and the limit for samples is {MAX_ROWS:,}."
        )
    rows, columns = np.nonzero(~np.isnan(raster.values))
    points, degrees = raster.centres(rows.astype(np.float64), columns.astype(np.float64)), None
    if raster.crs is not None:
        if not are_lon_lat(lon_lat := raster.crs.to_lon_lat(points)):
            raise BadInputError(f"{account.file} is not on the globe in {raster.crs.name}. Is --crs right?")
        degrees = np.column_stack([lon_lat[:, 1], wrapped(lon_lat[:, 0])])
    values = {raster.name: raster.values[rows, columns]}
    return Samples(account, degrees, points if degrees is None else None, np.zeros(count, np.int64), values)


def _lacks_places(table: Table, clocks: Clocks, needs_places: bool) -> None:
    by_name = "name them with --lat and --lon, or --x and --y"
    if clocks.undated:
        raise BadInputError(
            f"{table.path} has no positions, and times of day with no date in "
            f"{table.listed(clocks.undated)}. Give the day with --date, such as 2026-06-14."
        )
    if not clocks.times:
        by_time = "" if needs_places else " If it has only times, name their column with --time."
        raise BadInputError(
            f"{table.path} has no columns for the position among {table.listed()}: {by_name}.{by_time}"
        )
    advice = f"join it to a track by time with --track FILE. If it does have such columns, {by_name}."
    if needs_places:
        raise BadInputError(f"{table.path} has times but no positions: {advice}")
    table.account.notes.append(f"{NO_PLACES}: {advice}")


def _measure(table: Table, samples: Samples, taken: set[int], wanted: Wanted) -> dict[str, Bools]:
    """Reads the values. Gives the rows in which one was cleared, by reason."""
    hints, is_of_a_run = table.hints, set(table.header) >= _RUN_COLUMNS
    columns = [table.column(hints.value, "--value")] if hints.value else _measured(table, taken, is_of_a_run)
    refuse_mixed_readings(table, columns)
    if wanted == "one" and len(columns) != 1:
        columns = [_only(table, columns)]
    uses = Counter(table.header[column] for column in columns)
    is_code = is_spike = is_flagged = np.zeros(len(table), bool)
    for column in columns:
        name = table.header[column]
        name = name if uses[name] == 1 else f"{name} ({column + 1})"
        values, has_code = table.readings(column)
        samples.values[name] = values
        table.account.units[name] = (hints.unit if len(columns) == 1 else None) or table.units[column]
        is_code = is_code | has_code
        if is_of_a_run and name == "value":
            is_spike = table.numbers(table.header.index("spike")) == 1
            values[is_spike] = np.nan
        if is_of_a_run and (flags := name.removesuffix(ALIGNED) + FLAG) in table.header:
            has_failed = np.isin(table.numbers(table.header.index(flags)), (Flag.SUSPECT, Flag.FAIL))
            values[has_failed], is_flagged = np.nan, is_flagged | has_failed
    if is_of_a_run:
        samples.robots = np.array(table.texts(table.header.index("robot")))
    used = {*table.account.position, *table.account.time, *uses, ""}
    table.account.unused[:0] = [name for name in table.header if name not in used]
    return {
        "flagged as spikes": is_spike,
        "flagged as suspect or failed": is_flagged,
        "with a missing-value code": is_code,
    }


def _without_readings(samples: Samples, causes: dict[str, Bools]) -> dict[str, Bools]:
    if not samples.values:
        return {}
    is_empty = np.asarray(np.isnan(list(samples.values.values())).all(axis=0))
    what = next(iter(samples.values)) if len(samples.values) == 1 else "value"
    return {cause: is_empty & rows for cause, rows in causes.items()} | {f"with no usable {what}": is_empty}


def _measured(table: Table, taken: set[int], is_of_a_run: bool) -> list[int]:
    def is_measured(column: int) -> bool:
        name = name_of(text := table.header[column])
        is_place = any(name.fit(axis) == 2 for axis in ("lat", "lon", "x", "y"))
        is_flag = is_of_a_run and (text in ("spike", "value_test", "fix_quality") or text.endswith(FLAG))
        return not (is_place or name.is_label or is_flag) and table.holds_numbers(column)

    taken = taken | table.bookkeeping
    return [column for column in range(len(table.header)) if column not in taken and is_measured(column)]


def _only(table: Table, columns: list[int]) -> int:
    if len(named := [column for column in columns if name_of(table.header[column]).bare == ("value",)]) == 1:
        return named[0]
    fix = f"Choose one with --value: {table.listed(columns)}" if columns else f"It has {table.listed()}"
    raise BadInputError(
        f"{table.path} has {len(columns) or 'no'} columns of measured numbers. {fix}.{table.on_request}"
    )


def _drop_strays(samples: Samples) -> None:
    frame = None if samples.degrees is None else LocalFrame.amid(samples.degrees)
    is_stray, away_m = find_strays(samples.places_m(frame))
    reason = f"that lie {away_m / 1000:,.1f} km or more from the rest; --keep-strays keeps them"
    samples.drop(reason, is_stray)


def _is_own_track(table: Table) -> bool:
    """A sonar that reports more often than its receiver is its own track."""
    return Path(table.hints.track or "").resolve() == Path(table.path).resolve()


def _from_track(table: Table, hints: Hints, clocks: Clocks, near: tuple[float, float] | None) -> Places:
    """The flags for the position and the order of dates are the track's too. The others are the logger's."""
    path, account = Path(hints.track or ""), table.account
    if _is_own_track(table):
        track_hints = replace(hints, track=None)
    else:
        track_hints = Hints(**{name: getattr(hints, name) for name in _OF_A_TRACK})
    try:
        track = read_samples(path, track_hints, near=near)
    except BadInputError as error:
        raise BadInputError(
            f"--track: {error} For other flags, pass the track through `fieldfleet import`."
        ) from None
    kind = next((kind for kind in ("dates", "numbers") if kind in clocks.times and kind in track.times), None)
    if kind is None:
        notes = plain(" ".join(map(_sentence, account.notes + track.account.notes)), 2000)
        raise BadInputError(
            f"--track needs times in both {table.path} and {path}, as dates or as numbers. {notes}".strip()
        )
    if kind == "dates" and (doubt := clocks.doubt or track.time_doubt):
        raise BadInputError(doubt)
    track.drop("with no time", np.isnan(track.times[kind]))
    times_s, fixes_s = clocks.times[kind], track.times[kind]
    fixes = track.metres if track.degrees is None else track.degrees
    assert fixes is not None
    try:
        found, faults = along_track(times_s, fixes_s, fixes, hints.track_gap_s, track.degrees is not None)
    except BadInputError as error:
        raise BadInputError(f"{path}: {error}") from None
    spell = iso if kind == "dates" else "{:g}".format
    spans = [f"{spell(np.nanmin(times))} to {spell(np.nanmax(times))}" for times in (times_s, fixes_s)]
    if (faults["from before or after the track"] | np.isnan(times_s)).all():
        raise BadInputError(
            f"{table.path} runs from {spans[0]}, and the track from {spans[1]}, so they share no time. "
            "If the logger kept local time, give --time-zone; if its clock was wrong, --shift-s."
        )
    account.position, account.position_as = [], f"by time, from {len(track):,} fixes in {path} ({spans[1]})"
    account.notes += [f"of the track, {note}" for note in track.account.notes if note not in account.notes]
    for whose, zone, fix in (
        ("logger", account.time_zone, "give --time-zone"),
        ("track", track.account.time_zone, "first import it with --time-zone"),
    ):
        if "assumed" in (zone or ""):
            account.notes.append(
                f"the {whose} names no time zone. Unless it kept UTC, positions are wrong: {fix}."
            )
    if kind == "dates" and not np.any(times_s % 60.0 > 0) and 2 * len(np.unique(times_s)) <= len(times_s):
        account.notes.append("the times have lost their seconds, so each minute's readings fall on one spot.")
    in_degrees = track.degrees is not None
    return Places(found if in_degrees else None, None if in_degrees else found, set(), faults)


def _sentence(note: str) -> str:
    return note[:1].upper() + note[1:]


def find_strays(metres: Floats) -> tuple[Bools, float]:
    """Which of the places (n, 2), and how far from the middle the nearest of them is."""
    places = metres[:, 0] + 1j * metres[:, 1]
    distinct = np.unique(places)
    middle = complex(np.median(distinct.real), np.median(distinct.imag))
    reaches_m = np.sort(np.abs(distinct - middle))
    core = len(distinct) - max(1, int(_MOST * len(distinct)))
    if core >= 9:
        least_m = max(_REACH * reaches_m[int(0.9 * (len(distinct) - 1))], _LEAST_M)
        is_beyond = (reaches_m[core:] > least_m) & (reaches_m[core:] > _GAP * reaches_m[core - 1 : -1])
        if is_beyond.any():
            away_m = float(reaches_m[core + is_beyond.argmax()])
            return np.abs(places - middle) >= away_m, away_m
    return np.zeros(len(metres), bool), 0.0

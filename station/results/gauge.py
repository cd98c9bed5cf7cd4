"""A gauge's series, such as the tide or the water's temperature at the jetty, at the times of a survey."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from edge.formats.hints import Hints
from edge.levelling.gauge import LONGEST_GAP_S, are_unread, usual_step_s
from edge.mission.load import reading
from edge.mission.schema import Mission
from edge.protocol.messages import Gauge
from edge.util.arrays import Floats
from edge.util.errors import BadInputError
from edge.util.fields import LARGEST_VALUE
from edge.util.text import plain
from station.importers.dates import iso
from station.importers.samples import NO_PLACES, Samples, read_samples
from station.results.bathymetry import downward, metres_in
from station.storage.store import Store

_LONGEST_RUN_S, _TIDE_STEP_S = 1e9, 5400.0


class GaugeFile:
    """A gauge's readings. `name` and `unit` are those of their column."""

    def __init__(self, path: Path, hints: Hints, level: float | None) -> None:
        self._path, self._level = path, level
        self._samples = read_samples(path, hints, "one", needs_places=False)
        ((self.name, self.unit),) = self._samples.account.units.items()

    @property
    def times(self) -> Mapping[str, Floats]:
        """As "dates", as plain "numbers", or as both."""
        return self._samples.times

    def notes(self) -> list[str]:
        """On what was left out or assumed."""
        notes = [f"{self._path}: left out {loss}." for loss in self._samples.account.losses()]
        return notes + [
            f"{self._path}: {note}" for note in self._samples.account.notes if NO_PLACES not in note
        ]

    def drop_torn_line(self) -> None:
        """A logger may be in the middle of its last line, where 12.31 reads as 1."""
        count, ending = len(self._samples.values[self.name]), b""
        with suppress(OSError), self._path.open("rb") as file:
            file.seek(-2, os.SEEK_END)  # two bytes, for UTF-16
            ending = file.read()
        if count > 1 and not set(ending) & set(b"\r\n"):
            self._samples.drop("whose line may be unfinished", np.arange(count) == count - 1)

    def series(self, kind: str, unit: str, times_s: Floats) -> Gauge:
        """For probes that rise with it. With no level given, that is its mean at the times of this kind."""
        if kind not in self.times:
            raise BadInputError(f"the gauge needs the time of every reading, and {self._path} has no {kind}.")
        self._samples.drop("with no usable time", np.isnan(self.times[kind]))
        gauge_s, order = np.unique(sure_times(self._samples, kind), return_index=True)
        readings = self._samples.values[self.name][order]
        if np.abs(readings).max() > LARGEST_VALUE:
            raise BadInputError(f"the gauge {self._path} has a reading of {np.abs(readings).max():g}.")
        level = float(np.interp(times_s, gauge_s, readings).mean()) if self._level is None else self._level
        return Gauge(tuple(gauge_s.tolist()), tuple(readings.tolist()), level, self._factor_to(unit))

    def during(
        self, times_s: Floats, kind: str, values: Floats, unit: str, shore_value: float | None
    ) -> tuple[Gauge, list[str]]:
        """For a whole survey's times of this kind, and its values; and notes on what was assumed."""
        gauge = self.series(kind, unit, times_s)
        self._refuse_gaps(gauge, times_s, kind)
        notes = self.notes()
        if direction_of(values, unit, shore_value) < 0.0:
            gauge, surface = replace(gauge, gain=-gauge.gain), shore_value or 0.0
            notes.append(f"Most values are below {surface:g}, so they are taken to fall as the gauge rises.")
        return gauge, notes

    def _factor_to(self, unit: str) -> float:
        if not (unit and self.unit) or unit.casefold().strip("°") == self.unit.casefold().strip("°"):
            return 1.0
        own_m, their_m = metres_in(self.unit), metres_in(unit)
        if own_m is None or their_m is None:
            raise BadInputError(
                f"the gauge {self._path} is in {self.unit}, and the samples in {unit}. Convert it."
            )
        return own_m / their_m

    def _refuse_gaps(self, gauge: Gauge, times_s: Floats, kind: str) -> None:
        has_dates = kind == "dates"
        unread_s = times_s[are_unread(gauge, times_s, LONGEST_GAP_S * has_dates)]
        if not len(unread_s):
            return
        if unread_s.min() < gauge.times_s[0] or unread_s.max() > gauge.times_s[-1]:
            raise BadInputError(
                f"--gauge {self._path} runs {_span(gauge.times_s, has_dates)}, and the survey "
                f"{_span(times_s, has_dates)}. Are both in one time zone?"
            )
        later = int(np.searchsorted(gauge.times_s, unread_s[0]))
        raise BadInputError(
            f"--gauge {self._path} has no reading {_span(gauge.times_s[later - 1 : later + 1], has_dates)}, "
            "while the survey went on. Fill that gap, or use --tide."
        )


class GaugeOptions(NamedTuple):
    """The flags `--gauge`, `--gauge-level`, `--gauge-value` and `--gauge-date`."""

    path: Path | None = None
    level: float | None = None
    column: str | None = None
    date: str | None = None

    def check(self) -> None:
        if self.path is None and self != GaugeOptions():
            raise BadInputError(
                "--gauge-level, --gauge-value and --gauge-date go with a --gauge, so give that too."
            )
        if self.date is not None and not re.fullmatch(r"\d{4}-\d\d?-\d\d?", self.date):
            raise BadInputError(f"--gauge-date must be a day such as 2026-06-14, not {plain(self.date, 40)}.")
        if not np.isfinite(self.level or 0.0):
            raise BadInputError(
                f"--gauge-level must be a number that the gauge could read, not {self.level}."
            )

    def open(self, hints: Hints) -> GaugeFile:
        """Of the samples' hints, those on spelling hold for the gauge too. Their day need not."""
        assert self.path is not None
        own = Hints(
            value=self.column,
            date=self.date,
            date_order=hints.date_order,
            time_zone=hints.time_zone,
            decimal=hints.decimal,
        )
        try:
            return GaugeFile(self.path, own, self.level)
        except BadInputError as error:
            raise BadInputError(f"--gauge takes a table of times and readings. {_advice(error)}") from None


def direction_of(values: Floats, unit: str, shore_value: float | None) -> float:
    """1 if the readings rise with the water, and −1 if they fall, as a bed's elevation below it does."""
    return 1.0 if metres_in(unit) is None else downward(values, shore_value or 0.0)


def shifted(gauge: Gauge, by_s: float) -> Gauge:
    return replace(gauge, times_s=tuple(time_s + by_s for time_s in gauge.times_s))


def stored_gauge(store: Store) -> Gauge | None:
    stored = store.mission.gauge and store.fact("gauge")
    return None if stored is None else msgspec.convert(stored, Gauge)


def describe(mission: Mission, folder: Path) -> str:
    """For `check`: what the file of a mission's gauge holds so far."""
    assert mission.gauge is not None
    if not (folder / mission.gauge.file).exists():
        return f"The gauge's file {mission.gauge.file} is not there yet. The station reads it once it is."
    file, gauge, has_dates = _read(mission, folder, 0.0)
    count, lowest, highest = len(gauge.readings), min(gauge.readings), max(gauge.readings)
    said = [
        f"The gauge has {count:,} readings, {lowest:g} to {highest:g}, {_span(gauge.times_s, has_dates)}.",
        f'They are "{plain(file.name, 60)}"'
        + (
            f", in {plain(file.unit, 20)}."
            if file.unit
            else ", and with no gauge.unit are in the sensor's unit."
        ),
        *file.notes(),
    ]
    if usual_step_s(gauge) > _TIDE_STEP_S:
        said.append("They are joined by straight lines, which is too coarse for a tide.")
    if not lowest - (highest - lowest) <= gauge.level <= highest + (highest - lowest):
        said.append(f"gauge.level = {gauge.level:g} lies far from them.")
    return " ".join(said)


def read_for_run(mission: Mission, folder: Path, started_unix_s: float, until_s: float) -> Gauge:
    """What a mission's gauge has so far for a run, on the run's clock."""
    _, gauge, has_dates = _read(mission, folder, started_unix_s)
    times_s = np.array(gauge.times_s) - started_unix_s * has_dates
    reach_s = max(LONGEST_GAP_S, usual_step_s(gauge))
    first, last = np.searchsorted(times_s, (0.0, until_s))
    rows = np.arange(len(times_s))[max(first - 1, 0) : last + 1]
    rows = rows[(-reach_s <= times_s[rows]) & (times_s[rows] <= min(until_s + reach_s, _LONGEST_RUN_S))]
    if not len(rows):
        advice = f"began at {iso(started_unix_s)}. Is gauge.time_zone right?" if has_dates else "begins at 0."
        raise BadInputError(f"gauge.file runs {_span(gauge.times_s, has_dates)}, and the run {advice}")
    return replace(
        gauge, times_s=tuple(times_s[rows].tolist()), readings=gauge.readings[rows[0] : rows[-1] + 1]
    )


def _read(mission: Mission, folder: Path, started_unix_s: float) -> tuple[GaugeFile, Gauge, bool]:
    """On the file's own clock, and whether that has dates."""
    config = mission.gauge
    assert config is not None
    with reading("gauge", "file"):
        file = GaugeFile(folder / config.file, config, config.level)
        file.drop_torn_line()
        has_dates = "dates" in file.times
        kind, began_s = ("dates", started_unix_s) if has_dates else ("numbers", 0.0)
        return file, file.series(kind, mission.sensor.unit, np.array([began_s])), has_dates


def sure_times(samples: Samples, kind: str) -> Floats:
    if kind == "dates" and samples.time_doubt:
        raise BadInputError(samples.time_doubt)
    if count := int(np.isnan(samples.times[kind]).sum()):
        raise BadInputError(
            f"the gauge needs the time of every reading, and {count:,} in {samples.account.file} have none."
        )
    return samples.times[kind]


def _span(times_s: Sequence[float] | Floats, has_dates: bool) -> str:
    spell: Callable[[float], str] = iso if has_dates else "{:g}".format
    return f"from {spell(min(times_s))} to {spell(max(times_s))}"


def _advice(error: BadInputError) -> str:
    """The reader names its own flags, most of which would apply to the samples."""
    text = re.sub(r"--(value|date)(?!-)", r"--gauge-\1", str(error))
    others = re.sub("--(gauge-value|gauge-date|date-order|time-zone|decimal)", "", text)
    return text + " Such flags are for the samples: change the gauge's file instead." * (" --" in others)

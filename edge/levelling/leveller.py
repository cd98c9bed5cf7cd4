"""Levelling while a survey goes on, in a table of fixed size."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from edge.levelling.adjustment import FEWEST_READINGS, Adjustment, Settings
from edge.levelling.agreement import adjust
from edge.levelling.findings import findings, gauge_doubts
from edge.levelling.gauge import are_unread, effects_at
from edge.levelling.readings import Readings
from edge.mission.schema import Mission
from edge.models.factory import expected_samples
from edge.protocol.messages import Gauge, Sample
from edge.util.arrays import Floats, Ints, preallocate

PRIOR = "[prior]"  # which no robot can be called
_MOST_READINGS = 1 << 15
_LIVE_ROWS, _FINAL_ROWS = 1200, 4000
_MOST_UNADJUSTED = 600  # readings
_GROWTH, _CLOSE_WATCH = 0.6, 0.15  # between adjustments, until they have found something and from then on
_MATTERS = 0.5  # of the noise, as the RMS of a change that is worth a new model
_MATTERS_M = 0.3
_FORMER_ROBOTS = 16  # that a resumed run may have samples of; any more count as one
_MOSTLY_UNREAD = 0.1  # of the readings: with more beyond the gauge's series, a tide is looked for
_TRACK_TAIL = 64  # earlier readings of each robot, along which a delay is undone

_Row = tuple[int, float, float, float, float]  # as a `Reading`, with the probe's number


class Reading(NamedTuple):
    """A levelled reading, as a model takes it."""

    robot: str
    x_m: float
    y_m: float
    time_s: float
    value: float


class Leveller:
    """Keeps a run's readings, and adjusts their sources again as more come.

    Once its table is full, the last adjustment stands. The table has the gauge taken off already.
    """

    def __init__(self, mission: Mission) -> None:
        self._mission, self._names = mission, [*mission.names, PRIOR, *[""] * _FORMER_ROBOTS]
        self._table = preallocate(min(2 * expected_samples(mission), _MOST_READINGS), 5)  # as `Reading`
        self._count, self._is_full, self._due = 0, False, float(FEWEST_READINGS)
        settings, model = mission.levelling, mission.model
        known = {
            self._names.index(name): offset
            for name, offset in settings.offsets.items()
            if name in self._names
        }
        fixed = [self._names.index(settings.reference)] if settings.reference in self._names else []
        self._settings = Settings(
            datum=frozenset(fixed or known or range(len(mission.robots))),
            known=known,
            learns=settings.learn,
            region=mission.area.region(),
            shore_value=mission.sensor.shore_value,
            has_tide=settings.tide,
            position_error_m=mission.sensor.position_error_m,
            pace_m_s=mission.area.region().longer_side_m / 4.0 / (model.useful_for_s or math.inf),
            floor=mission.noise if model.transform == "log" else 0.0,
        )
        self._gauge: Gauge | None = None
        self._outdated = 0.0  # the sum of squares by which the gauge has changed the readings given out
        self.adjustment: Adjustment | None = None  # the latest
        self._applied: Adjustment | None = None  # to the readings that have been given out
        self._left_out: list[int] = []  # by the adjustment that is applied
        self._prior = [(len(mission.robots), *sample) for sample in mission.prior_samples]

    @property
    def nbytes(self) -> int:
        return self._table.nbytes

    @property
    def left_out(self) -> list[str]:
        """The robots whose probes disagree with the others."""
        return [self._names[probe] for probe in self._left_out]

    @property
    def readings(self) -> Readings:
        """All that the table has."""
        return self._readings(self._table[: self._count])

    def set_gauge(self, gauge: Gauge | None) -> None:
        """A later series may tell more of the readings so far, which are then given out again."""
        if gauge != self._gauge:
            table = self._table[: self._count]
            new, old = (self._effects(one, table[:, 0], table[:, 3]) for one in (gauge, self._gauge))
            change = new - old
            table[:, 4] -= change
            self._gauge, self._outdated = gauge, self._outdated + float(change @ change)

    def take(
        self, samples: Iterable[Sample], is_all: bool, may_begin_again: bool
    ) -> tuple[Iterator[Reading], bool]:
        """The readings for the model, and whether that is to forget the earlier ones, as all come again."""
        rows, self._prior = self._prior, []
        rows += map(self._row_of, samples)
        is_outdated = self._outdated > self._count * (_MATTERS * self._mission.noise) ** 2
        if not (rows or is_outdated or (is_all and self._count)):
            return iter(()), False
        new, before = self._gauged(rows), self._count
        table = self._enter(new, is_all)
        is_due = self._count >= self._due or is_all or (self._applied is None and bool(self._settings.known))
        if table is not None and (is_due or is_outdated):
            is_changed = self._adjust(
                table, _FINAL_ROWS if is_all else _LIVE_ROWS, 0 if is_outdated else before
            )
            begins_again = (is_changed or is_outdated) and may_begin_again and before > 0
            if begins_again or is_outdated:
                self._outdated = 0.0
            if begins_again:
                return self._given(table, 0), True
        tail = self._table[max(before - _TRACK_TAIL * len(self._mission.robots), 0) : before]
        tail = tail if self._applied and self._applied.delays_s.any() and table is not None else tail[:0]
        return self._given(np.vstack([tail, new]), len(tail)), False

    def levelled(self, samples: Sequence[Sample]) -> list[Sample]:
        """With the values that they have by the levels so far, for a model that is not given `take`'s."""
        values = self._levelled(self._readings(self._gauged([*map(self._row_of, samples)]))).values
        return [replace(one, value=value) for one, value in zip(samples, values.tolist(), strict=True)]

    def variance_at(self, places: Floats, mean: Floats) -> Floats:
        """What the doubt about the sources' levels adds to a map's variance."""
        return np.zeros(len(places)) if self.adjustment is None else self.adjustment.variance_at(places, mean)

    def findings(self) -> dict[str, Any] | None:
        if self.adjustment is None:
            return None
        found = findings(self.adjustment, self.left_out, self._gauge.level if self._gauge else None)
        if self._gauge is not None:
            readings = self.adjustment.readings
            effects = self._effects(self._gauge, readings.probes, readings.times_s)
            found["doubts"] += gauge_doubts(self.adjustment, effects)
        if (unread := self._unread(self._table[: self._count])) > _MOSTLY_UNREAD:
            found["doubts"].append(
                f"The gauge has no reading for {unread:.0%} of the samples, so the tide is learned from "
                "the tracks. Give the whole series to `export --gauge`."
            )
        return found

    def _row_of(self, sample: Sample) -> _Row:
        return self._probe_of(sample.robot), sample.x_m, sample.y_m, sample.time_s, sample.value

    def _gauged(self, rows: list[_Row]) -> Floats:
        table = np.reshape(rows, (-1, 5)).astype(np.float64)
        table[:, 4] -= self._effects(self._gauge, table[:, 0], table[:, 3])
        return table

    def _effects(self, gauge: Gauge | None, probes: Floats | Ints, times_s: Floats) -> Floats:
        return np.asarray(effects_at(gauge, times_s) * (probes != self._names.index(PRIOR)))

    def _unread(self, table: Floats) -> float:
        """The share of the robots' readings for which a gauge is expected, and has none."""
        times_s = table[table[:, 0] != self._names.index(PRIOR), 3]
        if self._gauge is None or not len(times_s):
            return float(self._mission.gauge is not None and len(times_s) > 0)
        return float(are_unread(self._gauge, times_s).mean())

    def _probe_of(self, robot: str) -> int:
        if robot not in self._names and "" in self._names:
            self._names[self._names.index("")] = robot
        return self._names.index(robot) if robot in self._names else len(self._names) - 1

    def _enter(self, new: Floats, is_all: bool) -> Floats | None:
        """All readings so far, unless some have had no room."""
        before, self._count = self._count, min(self._count + len(new), len(self._table))
        self._table[before : self._count] = new[: self._count - before]
        if self._is_full:
            return None
        self._is_full = before + len(new) > self._count
        if self._is_full:
            return np.vstack([self._table[:before], new]) if is_all or not before else None
        return self._table[: self._count]

    def _adjust(self, table: Floats, most_rows: int, given: int) -> bool:
        """Whether the adjustment that is applied has changed. So many readings have been `given` out."""
        readings, settings = self._readings(table), self._settings
        if self._unread(table) > _MOSTLY_UNREAD:
            settings = settings._replace(has_tide=True)
        self.adjustment, left_out = adjust(readings, settings, most_rows)
        growth = _CLOSE_WATCH if self.adjustment.terms else _GROWTH
        self._due = len(table) + min(max(growth * len(table), FEWEST_READINGS), _MOST_UNADJUSTED)
        now, old = self.adjustment.levelled(readings), self._levelled(readings)
        is_changed = (
            left_out != self._left_out
            or np.sqrt(np.mean((now.values - old.values) ** 2)) > _MATTERS * self._mission.noise
            or np.sqrt(np.mean((now.places - old.places) ** 2)) > _MATTERS_M
        )
        if is_changed or not given:
            self._applied, self._left_out = self.adjustment, left_out
        return bool(is_changed)

    def _readings(self, table: Floats) -> Readings:
        return Readings(
            table[:, 1:3].copy(),
            table[:, 3].copy(),
            table[:, 4].copy(),
            table[:, 0].astype(int),
            tuple(self._names),
        )

    def _levelled(self, readings: Readings) -> Readings:
        return readings if self._applied is None or not len(readings) else self._applied.levelled(readings)

    def _given(self, table: Floats, first: int) -> Iterator[Reading]:
        readings = self._levelled(self._readings(table))
        rows = np.column_stack([readings.places, readings.times_s, readings.values])
        for probe, row in zip(readings.probes[first:].tolist(), rows[first:], strict=True):
            if probe not in self._left_out:
                yield Reading(self._names[probe], *row.tolist())

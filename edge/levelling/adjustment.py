"""The least-squares adjustment of a survey's sources to each other."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from edge.geo.region import Region
from edge.levelling.contrasts import Neighbourhoods, log_likelihood
from edge.levelling.crossings import find_crossings
from edge.levelling.delays import find_delays
from edge.levelling.readings import Readings
from edge.levelling.regression import Estimate, Regression
from edge.levelling.terms import Term, Terms
from edge.levelling.wander import wander_columns, wander_sd
from edge.util.arrays import Floats, Ints

FEWEST_READINGS = 40
JURY = 3  # crossings, before they judge a source
_ROUNDS = 3
_CHUNK = 4096
_NEAREST = 16  # readings, whose sources give the level of a place on the map
_DELAY_CROSSINGS = 6
_BORNE_OUT = 0.7  # of the squared differences at the crossings, that a change in time may leave
_BEYOND_WANDER = 9.0  # variances of such a difference, which it must also take off their sum
_TRACK_CROSSINGS = 12
_LEVELS = Term.OFFSET, Term.OUTING
_BELIEVED, _BELIEVED_UNTIED = 0.8, 0.99  # how likely a term must be; the latter if no two sources cross


class Settings(NamedTuple):
    """What is known of a survey's sources beforehand."""

    datum: frozenset[int] = frozenset()  # the probes to whose mean level the rest are brought; by default all
    known: Mapping[int, float] = {}  # offsets, by probe
    learns: bool = True  # else there are only those
    has_tide: bool = False  # the whole water is expected to change
    pace_m_s: float = 0.0  # of a field that changes: how a second compares with a metre
    floor: float = 0.0  # if there is one, values well above it are levelled by their logarithms
    region: Region | None = None  # the water, if its shore is known
    shore_value: float | None = None
    position_error_m: float = 0.0


class Adjustment:
    """Each source's error, by generalised least squares on at most `most_rows` readings.

    The field is only taken to be continuous, so one adjustment serves every model. In a field that changes,
    nothing but offsets is looked for.
    """

    def __init__(self, readings: Readings, settings: Settings, most_rows: int) -> None:
        self.settings, self.delays_s = settings, np.zeros(len(readings.names))
        self._known = np.array([settings.known.get(probe, 0.0) for probe in range(len(readings.names))])
        self.readings = readings = replace(readings, values=self._comparable(readings))
        self.crossings = find_crossings(readings, readings.places)
        self.raw_rms = self.crossings.rms(readings.values) if self.crossings.count else None
        self._scale = float(np.std(readings.values))
        self._wander_sd = wander_sd(readings, settings.position_error_m)
        are_tied = np.full(len(readings), settings.has_tide)
        are_tied[self.crossings.rows] = True
        self._terms = Terms(readings, are_tied & (not settings.pace_m_s))
        self._datum_columns = np.zeros(len(self._terms.kinds))
        size = len(self._terms.kinds)
        self._estimate = Estimate(np.zeros(size), np.zeros((size, size)), frozenset())
        is_spread = self._scale > 0.0 and np.ptp(readings.places, axis=0).any()
        if settings.learns and size and is_spread and len(readings) >= FEWEST_READINGS:
            self._solve(self._telling_rows(most_rows))
        is_datum = np.isin(readings.probes, list(settings.datum))
        self._datum_columns = self.mean_columns(np.flatnonzero(is_datum | ~is_datum.any()))
        self.track_sd = self._track_sd() if settings.learns and not settings.pace_m_s else 0.0

    @property
    def terms(self) -> frozenset[Term]:
        """Those that the readings show."""
        return self._estimate.terms

    @property
    def adjusted(self) -> Floats:
        """The table's values less their errors."""
        readings = self.readings
        return readings.values - self.errors(readings.probes, readings.times_s)

    def errors(self, probes: Ints, times_s: Floats, term: Term | None = None) -> Floats:
        """Those learned for these readings, in all or for one term. They need not be in the table."""
        is_meant = True if term is None else self._terms.kinds == term
        coefficients = self._scale * self._estimate.coefficients * is_meant
        errors = np.full(len(probes), -self._datum_columns @ coefficients)
        for first in range(0, len(probes) * bool(self.terms), _CHUNK):
            some = slice(first, first + _CHUNK)
            errors[some] += self._terms.columns(probes[some], times_s[some]) @ coefficients
        return np.asarray(errors)

    def levelled(self, readings: Readings) -> Readings:
        """With the errors taken off, and at the places that were measured."""
        values = readings.values - self._known[readings.probes]
        if self.terms:
            values = self._comparable(readings) - self.errors(readings.probes, readings.times_s)
            values = self.settings.floor * np.sinh(values) if self.settings.floor else values
        places = readings.places_before(self.delays_s) if self.delays_s.any() else readings.places
        return replace(readings, places=places, values=values)

    def mean_columns(self, rows: Ints) -> Floats:
        rows = rows[:: len(rows) // _CHUNK + 1]
        return np.asarray(self._columns(rows).mean(axis=0))

    def variance_of(self, columns: Floats) -> Floats:
        """Of the levels that these columns (m, p) stand for, relative to the datum."""
        apart = columns - self._datum_columns
        return np.asarray(self._scale**2 * np.sum(apart @ self._estimate.covariance * apart, axis=1))

    def variance_at(self, places: Floats, mean: Floats) -> Floats:
        """What the doubt about the levels adds to the variance of a map's `mean` (m,), at places (m, 2)."""
        variances = np.zeros(len(places))
        rows = np.arange(0, len(self.readings), len(self.readings) // _CHUNK + 1)
        finder, columns = KDTree(self.readings.places[rows]), self._columns(rows)
        for first in range(0, len(places) * self._estimate.covariance.any(), _CHUNK // _NEAREST):
            some = slice(first, first + _CHUNK // _NEAREST)
            apart_m, near = finder.query(places[some], range(1, _NEAREST + 1))
            weights = 1.0 / (np.asarray(apart_m) + 1e-9) ** 2
            weights /= weights.sum(axis=1, keepdims=True)
            variances[some] = self.variance_of(np.einsum("mk,mkp->mp", weights, columns[near]))
        variances += self.track_sd**2
        if (shore_value := self.settings.shore_value) is not None:  # which holds whatever the probes read
            return np.minimum(variances, (mean - shore_value) ** 2)
        return variances * (mean**2 + self.settings.floor**2) if self.settings.floor else variances

    def _track_sd(self) -> float:
        """Of an error that lasts along a track, so that only a crossing tells it from the field."""
        readings = self.readings
        if self.crossings.count < _TRACK_CROSSINGS:
            return 0.0
        values = self.adjusted
        bends = np.concatenate([np.diff(values[one.rows], 2) for one in readings.sources if one.is_track])
        across, along = 0.5 * self.crossings.rms(values) ** 2, float(np.mean(bends**2)) / 6.0
        return math.sqrt(across - along) if across > 2.0 * along else 0.0

    def _comparable(self, readings: Readings) -> Floats:
        values = readings.values - self._known[readings.probes]
        return np.asarray(np.arcsinh(values / self.settings.floor) if self.settings.floor else values)

    def _columns(self, rows: Ints) -> Floats:
        return self._terms.columns(self.readings.probes[rows], self.readings.times_s[rows])

    def _telling_rows(self, most: int) -> Ints:
        """Those at crossings, and an even share of the rest."""
        order = np.concatenate([source.rows for source in self.readings.sources])
        if len(order) <= most:
            return order
        at_crossings = self.crossings.rows[:: 8 * self.crossings.count // most + 1].ravel()
        even = np.linspace(0, len(order) - 1, most - len(at_crossings)).astype(int)
        return np.union1d(order[even], at_crossings)

    def _points(self, rows: Ints, delays_s: Floats) -> Floats:
        places = self.readings.places_before(delays_s)[rows]
        return (
            np.column_stack([places, self.settings.pace_m_s * self.readings.times_s[rows]])
            if self.settings.pace_m_s
            else places
        )

    def _solve(self, rows: Ints) -> None:
        """The field's covariance, the terms and the delays, each in turn with the others held."""
        values, columns = self.readings.values[rows] / self._scale, self._columns(rows)
        values -= values.mean()
        neighbourhoods = Neighbourhoods(self._points(rows, self.delays_s), self.settings.region)
        wander = wander_columns(self.readings, rows) * (self._wander_sd / self._scale)
        regression, coefficients = None, self._estimate.coefficients
        seeks_delays = self.crossings.count >= _DELAY_CROSSINGS and not self.settings.pace_m_s
        for round_ in range(_ROUNDS + 1):
            if round_ == _ROUNDS - 1 and seeks_delays:
                fit = partial(self._fit_of_delays, neighbourhoods, rows, values - columns @ coefficients)
                self.delays_s = find_delays(self.readings, fit)
            contrasts = neighbourhoods.contrasts(self._points(rows, self.delays_s))
            seen, effects, nuisance = map(contrasts.of, (values, columns, wander))
            for _ in range(2):
                residuals = seen - effects @ coefficients
                if regression is not None:
                    neighbourhoods.learn(contrasts, residuals)
                precision = neighbourhoods.precision(contrasts, residuals)
                regression = Regression(effects, seen, precision, self._terms.kinds, nuisance)
                coefficients = regression.loosely()
        assert regression is not None
        self._choose_terms(regression)

    def _choose_terms(self, regression: Regression) -> None:
        """Those that are likely, unless the crossings agree as well without them.

        Lanes along a channel differ from each other far more than along themselves, which looks like a tide.
        """
        expected = {Term.COMMON} if self.settings.has_tide else set()
        ends = self._columns(self.crossings.rows[:, :, 0].ravel())[:, np.isin(self._terms.kinds, _LEVELS)]
        ties = np.count_nonzero(np.any(ends[::2] != ends[1::2], axis=1))
        estimate = partial(regression.estimate, _BELIEVED if ties else _BELIEVED_UNTIED, expected)
        self._estimate, barred = estimate(), set[Term]()
        if self.delays_s.any():
            self._try_delays()
        if (changes := {Term.COMMON, Term.DRIFT} - expected) & self.terms:
            before, after = self._misfit(without := estimate(changes)), self._misfit(self._estimate)
            if after >= min(_BORNE_OUT * before, before - _BEYOND_WANDER * 2.0 * self._wander_sd**2):
                self._estimate, barred = without, changes
        if ties >= JURY and self.terms.intersection(_LEVELS):
            without = estimate(barred.union(_LEVELS))
            self._estimate = min(self._estimate, without, key=self._misfit)

    def _misfit(self, estimate: Estimate) -> float:
        """The sum of the squared differences that it leaves at the crossings."""
        rows, values = np.unique(self.crossings.rows), self.readings.values.copy()
        values[rows] -= self._scale * self._columns(rows) @ estimate.coefficients
        return float(np.sum(self.crossings.differences(values) ** 2))

    def _try_delays(self) -> None:
        """They stand only if the passes then agree better where they cross."""
        values, moved = (
            self.adjusted,
            find_crossings(self.readings, self.readings.places_before(self.delays_s)),
        )
        before = np.abs(self.crossings.differences(values)).mean()
        if moved.count and np.abs(moved.differences(values)).mean() < before:
            self.crossings = moved
        else:
            self.delays_s[:] = 0.0

    def _fit_of_delays(
        self, neighbourhoods: Neighbourhoods, rows: Ints, values: Floats, delays_s: Floats
    ) -> float:
        contrasts = neighbourhoods.contrasts(self._points(rows, delays_s))
        return log_likelihood(contrasts.of(values), contrasts.left @ neighbourhoods.variances)

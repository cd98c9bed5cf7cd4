"""The readings of several probes as one table, and the sources into which it falls."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from edge.util.arrays import Floats, Ints

PAUSE_S = 120.0  # with no reading, after which a probe is on a new outing
_MOST_OUTINGS = 8  # of one probe; the shorter pauses then count for nothing
_FEWEST_ON_TRACK = 20
_TRACK_STEP = 4.0  # times the distance to the nearest other place, at most
_STRETCH, _STRAIGHT = 8, 0.6  # steps, and the share of their length by which they usually lead away


class Source(NamedTuple):
    """One probe on one outing. Its `rows` are in order of time."""

    probe: int
    rows: Ints
    is_track: bool  # else its order says nothing, as in a table of scattered samples


@dataclass(frozen=True)
class Readings:
    """Values (n,) at places (n, 2) and times (n,), each by the probe that `probes` (n,) numbers in `names`.

    With no common clock, the times only put each probe's readings in order.
    """

    places: Floats
    times_s: Floats
    values: Floats
    probes: Ints
    names: tuple[str, ...]
    has_clock: bool = True

    def __len__(self) -> int:
        return len(self.values)

    def only(self, rows: Ints) -> Self:
        return replace(
            self,
            places=self.places[rows],
            times_s=self.times_s[rows],
            values=self.values[rows],
            probes=self.probes[rows],
        )

    def without(self, probe: int) -> Self:
        return self.only(np.flatnonzero(self.probes != probe))

    @cached_property
    def sources(self) -> list[Source]:
        order, found = np.lexsort((self.times_s, self.probes)), []
        for rows in np.split(order, np.flatnonzero(np.diff(self.probes[order])) + 1):
            for part in np.split(rows, self._pauses(rows)):
                found.append(Source(int(self.probes[part[0]]), part, self._is_track(part)))
        return found

    def places_before(self, delays_s: Floats) -> Floats:
        """Where each reading's boat had been so long before, by the delay of each probe."""
        places = self.places.copy()
        for probe, rows, is_track in self.sources:
            if is_track and delays_s[probe]:
                times_s = self.times_s[rows]
                for axis in range(2):
                    places[rows, axis] = np.interp(times_s - delays_s[probe], times_s, places[rows, axis])
        return places

    def _pauses(self, rows: Ints) -> Ints:
        steps_s = np.diff(self.times_s[rows])
        if not (self.has_clock and len(steps_s)):
            return rows[:0]
        longest = np.argsort(-steps_s, kind="stable")[: _MOST_OUTINGS - 1]
        return np.sort(longest[steps_s[longest] > max(PAUSE_S, 20.0 * np.median(steps_s))]) + 1

    def _is_track(self, rows: Ints) -> bool:
        places = self.places[rows[:5000]]
        if len(distinct := np.unique(places @ (1.0, 1j))) < _FEWEST_ON_TRACK:
            return False
        spots, steps_m = distinct.view(np.float64).reshape(-1, 2), np.hypot(*np.diff(places, axis=0).T)
        nearest_m = np.quantile(KDTree(spots).query(spots, [2])[0], 0.75)
        if not (self.has_clock or _is_straight(places, steps_m)):
            return False
        is_timed = np.ptp(self.times_s[rows]) > 0.0 and len(distinct) > 0.1 * len(places)
        return bool(is_timed and np.median(steps_m[steps_m > 0.0]) <= _TRACK_STEP * nearest_m)


def _is_straight(places: Floats, steps_m: Floats) -> bool:
    """Samples that were taken on foot are also listed near each other, but in a zigzag."""
    along_m = np.concatenate([[0.0], np.cumsum(steps_m)])
    chords_m = np.hypot(*(places[_STRETCH:] - places[:-_STRETCH]).T)
    return bool(chords_m.sum() > _STRAIGHT * np.sum(along_m[_STRETCH:] - along_m[:-_STRETCH]))

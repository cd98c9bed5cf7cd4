"""What a receiver's slowly changing error does to the readings on a slope, as columns of a linear model.

Two passes over one place differ by this alone, and all the readings near there share it. So a few crossings
show no offset or tide that is not much greater.
"""

import math

import numpy as np

from edge.levelling.readings import Readings
from edge.util.arrays import Floats, Ints

_KNOT_ROWS, _MOST_KNOTS = 20, 120
_USUAL_ERROR_M = 1.0
_MOST_ERROR = 0.005  # of the survey's extent, as a small one has a better receiver
_SLOPE_ROWS = 5  # over which a slope is measured, to see past the noise


def wander_sd(readings: Readings, position_error_m: float) -> float:
    """The position's error times the field's RMS slope along the tracks. An error of 0 is one not stated."""
    extent_m = float(np.ptp(readings.places, axis=0).max())
    position_error_m = position_error_m or min(_USUAL_ERROR_M, _MOST_ERROR * extent_m)
    rises, runs_m = [np.zeros(1)], [np.full(1, 1e-9)]
    for rows in (source.rows[::_SLOPE_ROWS] for source in readings.sources if source.is_track):
        rises.append(np.diff(readings.values[rows]))
        runs_m.append(np.hypot(*np.diff(readings.places[rows], axis=0).T))
    slope = np.linalg.norm(np.concatenate(rises)) / np.linalg.norm(np.concatenate(runs_m))
    return math.sqrt(2.0) * position_error_m * float(slope)


def wander_columns(readings: Readings, rows: Ints) -> Floats:
    """(r, k): a hat function about each of the knots along each track, for these rows (r,)."""
    along, first = np.full(len(readings), -1.0), 0.0
    knot_rows = max(_KNOT_ROWS, len(readings) / _MOST_KNOTS)
    for source in [source for source in readings.sources if source.is_track][:_MOST_KNOTS]:
        along[source.rows] = first + np.arange(len(source.rows)) / knot_rows
        first = math.ceil(along[source.rows[-1]]) + 1.0
    return np.asarray((1.0 - np.abs(along[rows, None] - np.arange(first))).clip(min=0.0))

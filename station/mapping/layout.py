"""How samples lie in space and time, and what about that should worry their owner."""

from collections.abc import Iterator

import numpy as np

from edge.util.arrays import Bools, Floats
from edge.util.text import significant
from station.mapping.survey import Survey

_STRAY = 8.0  # times the distance from the middle within which nine places in ten lie


def are_strays(places: Floats) -> Bools:
    """Which of the places (n, 2) lie far from the rest, as from a bad fix or a logger left on in the car."""
    distinct = np.unique(places, axis=0)
    middle = np.median(distinct, axis=0)
    reach_m = np.quantile(np.hypot(*(distinct - middle).T), 0.9, method="lower")
    return np.asarray(np.hypot(*(places - middle).T) > (_STRAY * reach_m if len(distinct) >= 10 else np.inf))


def is_of_stations(points: Floats) -> bool:
    """Whether most places of the samples (n, 3) were measured at three times or more."""
    visits = np.unique(np.unique(points, axis=0)[:, :2], axis=0, return_counts=True)[1]
    return bool(np.median(visits) >= 3)


def doubts(survey: Survey, asked: Floats) -> Iterator[str]:
    """`asked` (m, 3) are the points that are mapped."""
    is_stray = are_strays(survey.points[:, :2])
    places, times_s = survey.points[~is_stray, :2], survey.points[:, 2]
    middle, extent = places.mean(axis=0), np.ptp(places, axis=0).max()
    if not np.ptp(survey.values):
        yield "All values are the same, so the map is flat and its sd is 0. Was the sensor working?"
    elif len(survey.values) < 10:
        yield "So few samples say little of the field's scales. Take the error bars as a rough guide."
    if is_stray.any():
        away_m = np.hypot(*(survey.points[is_stray, :2] - middle).T).min()
        yield (
            f"{int(is_stray.sum())} of the samples lie {significant(away_m, 2)} m or more from the rest, "
            f"the first being sample {int(is_stray.argmax()) + 1}. They count, but no grid reaches them."
        )
    if np.divide(*np.linalg.eigvalsh((places - middle).T @ (places - middle))) < 1e-4:
        yield "The samples lie on one line. Off it, the field is taken to vary as it does along it."
    if np.mean(np.abs(asked[:, :2] - middle).max(axis=1) > 2.0 * extent) > 0.5:
        yield "Most of the points asked for are far from all samples. Are both in the same coordinates?"
    if np.mean(np.abs(asked[:, 2] - 0.5 * (times_s.min() + times_s.max())) > 0.6 * np.ptp(times_s)) > 0.5:
        yield (
            "Most of the times asked for are outside the survey's, so the map may say little. "
            "--no-time ignores all times."
        )

"""The map's uncertainty over the course of a survey."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from edge.survey.engine import FieldMap

_MOST_POINTS = 240


def typical_sd(field_map: FieldMap) -> float:
    """The root of the mean variance, which is also what `survey.until_sd` is held to."""
    return math.sqrt(float(np.nanmean(field_map.sd**2)))


class History:
    """Pairs of time and uncertainty, evenly spread however long the survey is."""

    def __init__(self, points: Iterable[Sequence[float]] = ()) -> None:
        self.points = tuple((time_s, sd) for time_s, sd in points)

    def note(self, time_s: float, field_map: FieldMap) -> None:
        if not field_map.learned or not math.isfinite(sd := typical_sd(field_map)):
            return
        points = self.points
        if len(points) > 1 and points[-1][0] - points[-2][0] <= time_s / _MOST_POINTS:
            points = points[:-1]  # the newest is always there, but stays only if it is far enough on
        self.points = (*(points[::2] if len(points) >= _MOST_POINTS else points), (round(time_s, 1), sd))

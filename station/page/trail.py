"""Samples and tracks for the page, in arrays that only grow, so that a browser asks only for what is new."""

import math
import secrets
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from edge.mission.schema import Mission
from edge.protocol.messages import Sample
from edge.util.arrays import Floats

_MOST_SAMPLES, _MOST_TRACK_POINTS = 200_000, 60_000
_STRIDES = 250  # along the area's longer side


class Rows(NamedTuple):
    """A table of robot index, time, x, y and value. Within one `edition`, rows are only added."""

    edition: str
    table: Floats


class Trail:
    """A bounded table of points for the page.

    When it is full, every other row of each robot goes. Other threads may read `rows`.
    """

    def __init__(self, capacity: int) -> None:
        self._room = np.full((capacity, 5), 0.0)
        self.rows = Rows(secrets.token_hex(4), self._room[:0])

    def add(self, *row: float) -> None:
        if len(self.rows.table) == len(self._room):
            self._thin()
        edition, count = self.rows.edition, len(self.rows.table)
        self._room[count] = row
        self.rows = Rows(edition, self._room[: count + 1])

    def _thin(self) -> None:
        kept = np.sort(np.argsort(self._room[:, 0], kind="stable")[::2])
        self._room = np.concatenate([self._room[kept], np.zeros((len(self._room) - len(kept), 5))])
        self.rows = Rows(secrets.token_hex(4), self._room[: len(kept)])


class Trails:
    """The fleet's samples and tracks, as the page draws them.

    The tracks begin as the lines through the `stored` samples, which are in order of time.
    """

    def __init__(self, mission: Mission, stored: Iterable[Sample]) -> None:
        self.samples, self.tracks = Trail(_MOST_SAMPLES), Trail(_MOST_TRACK_POINTS)
        self._indices = {name: index for index, name in enumerate(mission.names)}
        self._stride_m = mission.area.region().longer_side_m / _STRIDES
        self._last: dict[str, tuple[float, float]] = {}
        for sample in stored:
            self.add_sample(sample)
            self.add_position(sample.robot, sample.time_s, sample.x_m, sample.y_m)

    def add_sample(self, sample: Sample) -> None:
        if (index := self._indices.get(sample.robot)) is not None:
            self.samples.add(index, sample.time_s, sample.x_m, sample.y_m, sample.value)

    def add_position(self, robot: str, time_s: float, x_m: float, y_m: float) -> None:
        last = self._last.get(robot)
        if robot in self._indices and (last is None or math.dist(last, (x_m, y_m)) >= self._stride_m):
            self._last[robot] = x_m, y_m
            self.tracks.add(self._indices[robot], time_s, x_m, y_m, 0.0)

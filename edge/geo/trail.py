"""A robot's track with its loops cut out: a way back along water that it has driven."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from edge.geo.region import to_segments_m
from edge.util.arrays import Bools, Floats, Point

_SPACING_M = 1.0
_MOST_POINTS = 4096
_STRAIGHT_M = 0.5  # by which a way back may leave the track
_ARC_STEP_RAD, _ARC_ROOM = 0.5, 1.2  # the latter times the radius, out to which there must be water


class Trail:
    """The places passed, oldest first, in fixed memory. When that is full, their spacing doubles."""

    def __init__(self) -> None:
        self._points = np.empty((_MOST_POINTS, 2))
        self.clear()

    @property
    def length_m(self) -> float:
        return float(np.hypot(*np.diff(self._points[: self._count], axis=0).T).sum())

    def clear(self) -> None:
        self._count, self._spacing_m, self._last = 0, _SPACING_M, (math.inf, math.inf)

    def extend(self, position: Point) -> None:
        if math.dist(position, self._last) < self._spacing_m:
            return
        points, self._last = self._points[: self._count], position
        if len(met := np.flatnonzero(np.hypot(*(points - position).T) < self._spacing_m)):
            self._count = int(met[0]) + 1
            self._last = (*points[met[0]].tolist(),)
            return
        if self._count == _MOST_POINTS:
            self._count, self._spacing_m = _MOST_POINTS // 2, 2.0 * self._spacing_m
            self._points[: self._count] = points[::2]
        self._points[self._count] = position
        self._count += 1

    def behind(self, position: Point, distance_m: float) -> Point:
        """The latest place that is this far from the position, or else the first."""
        are_beyond = np.hypot(*(self._points[: self._count] - position).T) >= distance_m
        x, y = self._points[np.flatnonzero(are_beyond).max(initial=0)].tolist()
        return (x, y) if self._count else position

    def retreat(self, position: Point, distance_m: float) -> Point:
        """The next place to make for, going back: those that lie nearer than this are forgotten."""
        while self._count > 1 and math.dist(self._points[self._count - 1], position) < distance_m:
            self._count -= 1
        return self.behind(position, 0.0)

    def way_back(self, goal: Point) -> list[Point]:
        """Waypoints from the latest place to where the track came nearest to the goal, and on to that."""
        if not self._count:
            return [goal]
        points = self._points[: self._count]
        points, kept = points[np.hypot(*(points - goal).T).argmin() :][::-1], [0]
        for index in range(2, len(points)):
            between = points[kept[-1] + 1 : index]
            if to_segments_m(between, points[kept[-1], None], points[index, None]).max() > _STRAIGHT_M:
                kept.append(index - 1)
        return [*((x, y) for x, y in points[[*kept[1:], -1]].tolist()), goal]


def skirting(
    way: Sequence[Point], centre: Point, radius_m: float, are_in_water: Callable[[Floats], Bools]
) -> list[Point]:
    """The way with an arc in place of what lies in a circle. It ends there if land bars both arcs."""
    corners = np.array(way) @ (1.0, 1j) - complex(*centre)
    along_m = np.concatenate([[0.0], np.cumsum(np.abs(np.diff(corners)))])
    radius_m = min(radius_m, 0.9 * abs(corners[-1]))  # so that it still leads home
    steps_m = np.arange(0.0, along_m[-1], _STRAIGHT_M)
    points = np.interp(steps_m, along_m, corners)
    if not len(inside := np.flatnonzero(np.abs(points) < radius_m)):
        return list(way)
    first_rad, last_rad = np.angle(points[inside[[0, -1]]])
    turn_rad = math.remainder(last_rad - first_rad, math.tau)
    before, after = corners[along_m < steps_m[inside[0]]], corners[along_m > steps_m[inside[-1]]]
    parts = [before, points[inside[:1]]]
    for sweep_rad in (turn_rad, turn_rad - math.copysign(math.tau, turn_rad)):
        angles = first_rad + np.linspace(0.0, sweep_rad, math.ceil(abs(sweep_rad) / _ARC_STEP_RAD) + 1)
        if are_in_water(_places((arc := radius_m * np.exp(1j * angles)) * _ARC_ROOM, centre)).all():
            parts = [before, arc, after]
            break
    return [(x, y) for x, y in _places(np.concatenate(parts), centre).tolist()]


def _places(offsets: NDArray[np.complex128], centre: Point) -> Floats:
    return np.asarray(np.column_stack([offsets.real, offsets.imag]) + centre)

"""A *way* is a route's points (n, 2), from its start on."""

import math
from collections import deque

import numpy as np

from edge.geo.roadmap import distances_to
from edge.util.arrays import Floats, Point


def as_path(way: Floats) -> list[Point]:
    return [(x, y) for x, y in way.tolist()]


def distances_along(way: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(way, axis=0).T))])


def points_at(way: Floats, along_m: Floats) -> Floats:
    corners_m = distances_along(way)
    return np.column_stack([np.interp(along_m, corners_m, axis) for axis in way.T])


def every(way: Floats, step_m: float) -> Floats:
    """Evenly spaced points along a way, at most a step apart, with both its ends."""
    length_m = distances_along(way)[-1]
    return points_at(way, np.linspace(0.0, length_m, math.ceil(length_m / step_m - 1e-9) + 1))


def simplified(way: Floats, tolerance_m: float, most: int) -> Floats:
    """At most so many of its points, from which it strays by the tolerance at most (Douglas and Peucker)."""
    is_kept, spans = np.isin(np.arange(len(way)), (0, len(way) - 1)), deque([(0, len(way) - 1)])
    while spans and is_kept.sum() < most:
        first, last = spans.popleft()
        if last - first > 1:
            off_m = distances_to(np.hstack([way[first], way[last]])[None], way[first + 1 : last])
            if off_m.max() > tolerance_m:
                is_kept[furthest := first + 1 + int(off_m.argmax())] = True
                spans += (first, furthest), (furthest, last)
    return np.asarray(way[is_kept])

"""A *way* is a route's points (n, 2), from its start on."""

import math

import numpy as np

from edge.arrays import Floats, Point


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

"""The ways to bend a planned path over an earlier track."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from edge.geo.roadmap import SLACK, clear_moves
from edge.planners.polyline import distances_along, every
from edge.util.arrays import Floats, Ints

_CANDIDATES = 256


class Detours(NamedTuple):
    """The ways to bend a path over each of some earlier readings, and a little beyond. All are (k, …)."""

    rows: Ints  # of those readings
    apart_m: Floats  # from the path
    goals: Floats
    legs: Ints  # of the path, that are bent
    extra_m: Floats  # infinite where the shore is in the way

    def bent(self, way: Floats, choice: int) -> Floats:
        return np.insert(way, self.legs[choice] + 1, self.goals[choice], axis=0)


def detours_from(way: Floats, places: Floats, shore: Floats, margin_m: float) -> Detours:
    """To the nearest of the places (n, 2)."""
    points = every(way, max(margin_m, distances_along(way)[-1] / _CANDIDATES))
    rows, apart_m, nearest = _nearest(points, places)
    away = (places[rows] - points[nearest]) / (apart_m[:, None] + 1e-9)
    goals = places[rows] + 0.5 * margin_m * away
    to_m = np.linalg.norm(goals[:, None] - way, axis=2)
    extras_m = to_m[:, :-1] + to_m[:, 1:] - np.diff(distances_along(way))
    legs = extras_m.argmin(axis=1)
    is_clear = clear_moves(shore, SLACK * margin_m, way[legs], goals)
    is_clear &= clear_moves(shore, SLACK * margin_m, goals, way[legs + 1])
    return Detours(rows, apart_m, goals, legs, np.where(is_clear, extras_m.min(axis=1), math.inf))


def _nearest(points: Floats, places: Floats) -> tuple[Ints, Floats, Ints]:
    """The rows of the places that are nearest to the points, how near, and to which.

    A large fleet has many places, and most are ruled out by their distance from the points' bounding box.
    """
    tree = KDTree(points)
    least_m = np.hypot(*(places - places.clip(tree.mins, tree.maxes)).T)
    some = np.argpartition(least_m, min(_CANDIDATES, len(places)) - 1)[:_CANDIDATES]
    rows = np.flatnonzero(least_m <= np.max(tree.query(places[some])[0]) + 1e-9)
    apart_m, nearest = map(np.asarray, tree.query(places[rows]))
    best = np.argsort(apart_m, kind="stable")[:_CANDIDATES]
    return rows[best], apart_m[best], nearest[best]

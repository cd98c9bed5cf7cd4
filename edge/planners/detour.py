"""A way round robots that stand still, over a visibility graph of points that ring them."""

import math

import numpy as np
from scipy.sparse.csgraph import dijkstra

from edge.arrays import Point
from edge.core.geometry import Limits, cell_reach
from edge.geo.region import compass
from edge.geo.roadmap import Roadmap, clear_moves, distances_to

_CORNERS = 12  # of each ring
_MOST_RINGS = 10


def find_detour(roadmap: Roadmap, standing: Limits, robot: int, anchor: Point, goal: Point) -> list[Point]:
    """Waypoints after the anchor, to the goal or as near to it as is safe."""
    obstacles = standing.claims[standing.owners != robot]
    # A little more than the gap, because a cell lets a robot use only half of the room that is left.
    keep_m = standing.gap_m + standing.margin_m / 3.0
    radius_m = 1.01 * keep_m / math.cos(math.pi / _CORNERS)
    centres = np.unique(obstacles.reshape(-1, 2), axis=0)
    centres = centres[np.argsort(np.hypot(*(centres - anchor).T))[:_MOST_RINGS]]
    ring = (centres[:, None] + radius_m * compass(_CORNERS)).reshape(-1, 2)
    has_room = distances_to(obstacles, ring) >= keep_m
    nodes = np.vstack([anchor, goal, ring[has_room & roadmap.are_free(ring)]])

    starts, ends = np.repeat(nodes, len(nodes), axis=0), np.tile(nodes, (len(nodes), 1))
    clear = clear_moves(obstacles, keep_m, starts, ends) & roadmap.are_clear(starts, ends)
    clear[: len(nodes)] &= [cell_reach(standing, robot, *anchor, x, y) > 0.0 for x, y in nodes.tolist()]
    lengths_m = np.where(clear, np.hypot(*(ends - starts).T), 0.0).reshape(len(nodes), -1)
    (driven_m,), (previous,) = dijkstra(lengths_m, indices=[0], return_predecessors=True)

    # Short of the goal, a metre gained is worth at most three driven.
    node = 1 if np.isfinite(driven_m[1]) else int(np.argmin(np.hypot(*(nodes - goal).T) + driven_m / 3.0))
    path: list[Point] = []
    while node > 0:
        path.insert(0, (float(nodes[node, 0]), float(nodes[node, 1])))
        node = previous[node]
    return path

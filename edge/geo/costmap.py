"""A local costmap about one robot, and shortest paths over it that avoid other robots."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from edge.core.geometry import MoveConstraints, cell_reach
from edge.geo.roadmap import Roadmap, clear_moves, distances_to, touching
from edge.util.arrays import Bools, Floats, Ints, Point

NO_SEGMENTS = np.empty((0, 4))
WORTHWHILE = 0.25  # of the margin: the shortest leg
_FIRST_RADIUS_GAPS, _GROWTH = 4.0, 4.0
_CELLS_PER_GAP, _MOST_CELLS = 6.0, 16_000
_TOLL = 8.0  # for each metre right through a robot that would have to move
_SLACK = 0.98


def passing_m(constraints: MoveConstraints) -> float:
    """A little more than the gap, because a cell lets a robot use only half of the room that is left."""
    return constraints.gap_m + constraints.margin_m / 3.0


class LocalCostmap:
    """A grid graph of the free space within a square.

    Nodes just too near the shore are moved out, to use a channel's width.
    """

    def __init__(self, roadmap: Roadmap, centre: Point, radius_m: float, gap_m: float) -> None:
        self.roadmap, self.centre, self.radius_m = roadmap, centre, radius_m
        inset_m = 1.01 * roadmap.margin_m
        least, most = np.reshape(roadmap.region.bounds, (2, 2)) + np.array([[inset_m], [-inset_m]])
        low = np.maximum(np.subtract(centre, radius_m), least)
        high = np.maximum(np.minimum(np.add(centre, radius_m), most), low)
        self.cell_m = max(gap_m / _CELLS_PER_GAP, math.sqrt(np.prod(high - low) / _MOST_CELLS))
        counts = np.minimum(np.ceil((high - low) / self.cell_m).astype(int) + 1, _MOST_CELLS)
        grid = np.stack(np.meshgrid(*map(np.linspace, low, high, counts)), axis=-1)
        points = grid.reshape(-1, 2)
        is_rim = (((points == low) & (low > least)) | ((points == high) & (high < most))).any(axis=1)
        room_m = self._move_out(points)
        is_free = room_m >= roadmap.margin_m
        self.nodes: Floats = points[is_free]
        self.room_m: Floats = room_m[is_free]  # to the shore
        self.is_rim: Bools = is_rim[is_free]  # the water goes on beyond
        self.a, self.b = touching(is_free.reshape(grid.shape[:2]))
        self.lengths_m = np.hypot(*(self.nodes[self.a] - self.nodes[self.b]).T)
        is_clear = self.clear_edges(roadmap.shore, self.room_m, _SLACK * roadmap.margin_m)
        self.a, self.b, self.lengths_m = self.a[is_clear], self.b[is_clear], self.lengths_m[is_clear]

    def clear_edges(self, segments: Floats, apart_m: Floats, keep_m: float) -> Bools:
        """Which edges keep a distance from the segments, given how far each node is from those."""
        nearer_m = np.minimum(apart_m[self.a], apart_m[self.b])
        is_clear = (nearer_m >= keep_m) & (self.lengths_m > 0.0)
        near = np.flatnonzero(is_clear & (nearer_m < keep_m + 0.5 * self.lengths_m))
        is_clear[near] = clear_moves(segments, keep_m, self.nodes[self.a[near]], self.nodes[self.b[near]])
        return np.asarray(is_clear)

    def _move_out(self, points: Floats) -> Floats:
        """In place. Returns each point's distance from the shore."""
        clearances, margin_m = self.roadmap.clearances, self.roadmap.margin_m
        room_m, nudge_m = clearances(points), 1e-3 * margin_m
        for _ in range(2):  # a corner has two shores
            if len(near := np.flatnonzero((room_m < margin_m) & (room_m > margin_m - self.cell_m))):
                rises = [clearances(points[near] + nudge) - room_m[near] for nudge in nudge_m * np.eye(2)]
                points[near] += np.transpose(rises) / nudge_m * (1.01 * margin_m - room_m[near, None])
                room_m[near] = clearances(points[near])
        return room_m


def costmaps(roadmap: Roadmap, centre: Point, gap_m: float, skip: int = 0) -> Iterator[LocalCostmap]:
    """Ever wider and coarser, until one holds all the water."""
    radius_m = _FIRST_RADIUS_GAPS * gap_m * _GROWTH**skip
    while True:
        yield LocalCostmap(roadmap, centre, radius_m, gap_m)
        if radius_m > 1.25 * roadmap.region.longer_side_m:
            return
        radius_m *= _GROWTH


class ShortestPaths:
    """Shortest paths from a costmap's centre to each of its nodes (Dijkstra).

    They keep clear of the reservations in `fixed`. They may cross the `movable` ones (s, 4) at a cost, and so
    pass those as widely as the shore allows.
    """

    def __init__(self, chart: LocalCostmap, fixed: MoveConstraints, movable: Floats = NO_SEGMENTS) -> None:
        self.chart, self._fixed, self._movable = chart, fixed, movable
        self._wide_m = fixed.gap_m + fixed.margin_m
        nodes, start = chart.nodes, np.array([chart.centre])
        apart_m = distances_to(fixed.reserved, nodes)
        self.is_open: Bools = apart_m >= passing_m(fixed)
        is_clear = chart.clear_edges(fixed.reserved, apart_m, _SLACK * passing_m(fixed))
        a, b, rates = chart.a[is_clear], chart.b[is_clear], self._rates(nodes)
        costs_m = chart.lengths_m[is_clear] * 0.5 * (rates[a] + rates[b])
        first, first_m = self.hops(chart.centre, self.is_open)
        can_leave = np.array([self._can_leave_for(node) for node in nodes[first]], dtype=bool)
        first, first_m, root = first[can_leave], first_m[can_leave], len(nodes)
        ends = np.append(a, np.full(len(first), root)), np.append(b, first)
        graph = csr_array((np.append(costs_m, first_m), ends), shape=(root + 1, root + 1))
        (reach_m,), (self._previous,) = dijkstra(graph, False, [root], return_predecessors=True)
        self.costs_m: Floats = reach_m[:root]
        self.is_reached: Bools = np.isfinite(self.costs_m)
        self._start = start

    @property
    def is_enclosed(self) -> bool:
        """Whether a wider costmap would show no more."""
        return not (self.is_reached & self.chart.is_rim).any()

    def hops(self, point: Point, among: Bools) -> tuple[Ints, Floats]:
        """The nodes near a point that a straight move joins to it, however tightly, and at what cost."""
        chart, fixed, here = self.chart, self._fixed, np.array([point])
        lengths_m = np.hypot(*(chart.nodes - point).T)
        near = np.flatnonzero(among & (lengths_m < 1.5 * fixed.gap_m + 2.0 * chart.cell_m))
        near = near[chart.roadmap.are_clear(here, chart.nodes[near])]
        near = near[clear_moves(fixed.reserved, fixed.gap_m + 0.1 * fixed.margin_m, here, chart.nodes[near])]
        along = (here + share * (chart.nodes[near] - here) for share in (0.0, 0.3, 0.6, 1.0))
        # Dearer than the grid, which keeps a better distance.
        return near, 1.2 * lengths_m[near] * np.max([self._rates(points) for points in along], axis=0) + 1e-9

    def to(self, node: int, *beyond: Point) -> list[Point]:
        """The waypoints after the centre, pulled taut."""
        chain = [node]
        while (node := int(self._previous[node])) != len(self.chart.nodes):
            chain.append(node)
        points = np.vstack([self._start, self.chart.nodes[chain[::-1]], *beyond])
        passed = [(row, distances_to(row, points).min()) for row in self._movable[:, None]]
        obstacles = [(row, _SLACK * apart_m) for row, apart_m in passed if apart_m < self._wide_m]
        wide = self._movable[[apart_m >= self._wide_m for _, apart_m in passed]]
        obstacles += [(wide, self._wide_m), (self._fixed.reserved, _SLACK * passing_m(self._fixed))]
        kept = [0]
        while (here := kept[-1]) < len(points) - 1:
            start, ends = points[here : here + 1], points[here + 1 :]
            is_clear = self.chart.roadmap.are_clear(start, ends)
            for segments, keep_m in obstacles:
                is_clear &= clear_moves(segments, keep_m, start, ends)
            furthest = (
                int(i) for i in np.flatnonzero(is_clear)[::-1] if here or self._can_leave_for(ends[i])
            )
            kept.append(here + 1 + next(furthest, 0))
        return [(x, y) for x, y in points[kept[1:]].tolist()]

    def _rates(self, points: Floats) -> Floats:
        return 1.0 + _TOLL * np.maximum(1.0 - distances_to(self._movable, points) / self._wide_m, 0.0)

    def _can_leave_for(self, end: Floats) -> bool:
        (x, y), (to_x, to_y) = self.chart.centre, end.tolist()
        share = cell_reach(self._fixed, -1, x, y, to_x, to_y)
        return share == 1.0 or share * math.hypot(to_x - x, to_y - y) >= WORTHWHILE * self._fixed.margin_m

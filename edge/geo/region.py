"""The survey area as a polygon with holes. Plain NumPy, so that reading a mission compiles nothing."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edge.geo.edges import cross, east_of, edges_of, have_length, level_with, nearest_on, signed_area
from edge.geo.overlay import Water, as_one_polygon, is_plain, overlay
from edge.util.arrays import Bools, Floats, Point, ranges

_SLIVER = 0.01  # of the area


class Grid(NamedTuple):
    """Cells that tile a region's bounding box. Row 0 is the southern one."""

    xs: Floats  # centres, west to east
    ys: Floats  # centres, south to north
    inside: Bools  # (rows, columns)

    @property
    def centres(self) -> Floats:
        """(rows, columns, 2)."""
        return np.stack(np.meshgrid(self.xs, self.ys), axis=-1)

    @property
    def points(self) -> Floats:
        """The centres that lie in the region, (m, 2)."""
        return self.centres[self.inside]

    def at(self, time_s: float) -> Floats:
        """Those points at a time, (m, 3)."""
        return np.pad(self.points, ((0, 0), (0, 1)), constant_values=time_s)


class Region:
    """The water: an outline less the union of its holes, and of that only what lies `within` a cut.

    Each is a ring of points in metres, which need not repeat its first. Holes may cross the outline and
    each other, so the water may be in several parts, or in none.
    """

    def __init__(self, rings: Sequence[Sequence[Point]], within: Sequence[Point] = ()) -> None:
        self._given, self._is_cut = [np.array(ring, dtype=np.float64) for ring in rings], len(within) > 0
        self._water: Water | None = None
        self.loops = self._given  # the water's boundary, in rings that do not cross
        self.cuts: Floats = np.empty((0, 4))  # the edges of the fence that are no shore
        if self._is_cut or not is_plain(self._given):
            self._water = overlay(self._given, np.array(within, dtype=np.float64) if self._is_cut else None)
            self.loops, self.cuts = self._water.loops or [self._given[0][[0, 0, 0]]], self._water.cuts
            self.area_m2 = sum(map(signed_area, self.loops))
        else:
            self.area_m2 = _ring_area(self.loops[0]) - sum(_ring_area(hole) for hole in self.loops[1:])
        # All that a robot keeps off, with the cuts. What parts the field is `lake.shore`.
        self.shore: Floats = have_length(np.vstack([edges_of(loop) for loop in self.loops]))
        corners = np.vstack(self.loops)
        (west, south), (east, north) = corners.min(axis=0).tolist(), corners.max(axis=0).tolist()
        self.bounds: tuple[float, float, float, float] = (west, south, east, north)
        self.width_m, self.height_m = self.bounds[2] - self.bounds[0], self.bounds[3] - self.bounds[1]
        self.longer_side_m = max(self.width_m, self.height_m)

    @cached_property
    def rings(self) -> list[Floats]:
        """The same water as one outline, then holes that lie in it and apart."""
        return as_one_polygon(self._water) if self._water and self._water.loops else self.loops

    @property
    def lake(self) -> "Region":
        """The water without the cut."""
        return Region([ring.tolist() for ring in self._given]) if self._is_cut else self

    def past_cuts(self, reach_m: float) -> "Region":
        """With the lake up to this far beyond, for a model that must not take a cut for a shore."""
        if not len(self.cuts):
            return self
        from scipy.spatial import ConvexHull

        corners = self.shore[ConvexHull(self.shore[:, :2]).vertices, :2]
        grown = np.reshape(corners[:, None] + reach_m * compass(8), (-1, 2))
        wider = Region([ring.tolist() for ring in self._given], grown[ConvexHull(grown).vertices].tolist())
        has_no_shore = len(wider.cuts) == len(wider.shore) or self.lake.is_box
        return Region.of(self.bounds) if has_no_shore else wider

    def count_parts(self, least_share: float) -> int:
        """How many separate waters hold more than this share of the area."""
        if self._water is None:
            return 1
        return sum(signed_area(loop) > least_share * self.area_m2 for loop in self.loops)

    def is_box_apart_from(self, other: "Region") -> bool:
        (west, south, east, north), (left, bottom, right, top) = self.bounds, other.bounds
        return left > east or right < west or bottom > north or top < south

    @classmethod
    def of(cls, area: "Area") -> "Region":
        """From a caller's (west, south, east, north), or rings of (x, y): the outline, then any holes."""
        if isinstance(area, Region):
            return area
        try:
            parts = [np.array(part, dtype=np.float64) for part in area]
        except (TypeError, ValueError):
            parts = []
        if [part.ndim for part in parts] == [0] * 4 and parts[0] < parts[2] and parts[1] < parts[3]:
            west, south, east, north = parts
            parts = [np.array([(west, south), (east, south), (east, north), (west, north)])]
        if parts and all(
            part.shape[1:] == (2,) and len(part) > 2 and np.isfinite(part).all() for part in parts
        ):
            region = cls([part.tolist() for part in parts])
            if region.area_m2 > 0:
                return region
        raise ValueError(
            "area must be (west, south, east, north), or rings of (x, y), and enclose some ground"
        )

    @property
    def is_box(self) -> bool:
        """Whether it fills its bounding box."""
        return math.isclose(self.area_m2, self.width_m * self.height_m, rel_tol=1e-9)

    def along_shore(self, step_m: float) -> Floats:
        """The shore cut into segments (s, 4) no longer than the step."""
        starts, spans = self.shore[:, :2], self.shore[:, 2:] - self.shore[:, :2]
        pieces = np.ceil(np.hypot(*spans.T) / step_m).astype(np.int64)
        edge, index = ranges(0, pieces)
        return np.hstack([starts[edge] + spans[edge] * ((index + k) / pieces[edge])[:, None] for k in (0, 1)])

    def contains(self, points: ArrayLike) -> Bools:
        """Which of the points (..., 2) are inside, by the even-odd rule. On the shore, either may come."""
        x, y = np.moveaxis(np.asarray(points, dtype=np.float64), -1, 0)
        xs, ys, counts = x.ravel(), y.ravel(), np.zeros(x.size, np.int64)
        for _, point in east_of(self.shore, xs, ys):
            np.add.at(counts, point, 1)
        return np.asarray(counts % 2 == 1).reshape(x.shape)

    def twist(self) -> Point | None:
        """Where the outline crosses itself, unless that cuts off only a sliver, as on a traced shore."""
        ring = self._given[0]
        for first, last, point in crossings(ring):
            loops = np.vstack([point, ring[first:last]]), np.vstack([point, ring[last:], ring[:first]])
            smaller_m2, larger_m2 = sorted(map(_ring_area, loops))
            if smaller_m2 > _SLIVER * larger_m2:
                return float(point[0]), float(point[1])
        return None

    def touches(self, point: Point) -> bool:
        """Whether a point is inside, or on the shore to within a centimetre."""
        return bool(self.contains(np.add(point, 0.01 * compass(16))).any())

    def grid(self, cells_along_longer_side: int) -> Grid:
        cell_m = self.longer_side_m / cells_along_longer_side
        xs = _centres(self.bounds[0], self.width_m, cell_m)
        ys = _centres(self.bounds[1], self.height_m, cell_m)
        return Grid(xs, ys, self.contains(np.stack(np.meshgrid(xs, ys), axis=-1)))

    def spread(self, count: int) -> Floats:
        """At most `count` points (m, 2), evenly over the region."""
        cells = math.ceil(self.longer_side_m / math.sqrt(self.area_m2 / count))
        while len(points := self.grid(cells).points) > count:
            cells = min(cells - 1, int(cells * math.sqrt(count / len(points))) + 1)
        return points


Area = Region | Sequence[float] | Sequence[Sequence[Point]]


def crossings(ring: Floats) -> Iterator[tuple[int, int, Floats]]:
    """Wherever a ring (n, 2) crosses itself: the slice of its points that makes the loop, and the place."""
    edges = edges_of(ring)
    for one, other in level_with(edges, edges[:, 1::2].min(axis=1)):
        u, v = (edges[which, 2:] - edges[which, :2] for which in (one, other))
        offset = ring[other] - ring[one]
        with np.errstate(divide="ignore", invalid="ignore"):
            s, t = cross(offset, v) / cross(u, v), cross(offset, u) / cross(u, v)
        are_apart = ~np.isin(np.abs(one - other), (1, len(ring) - 1))  # neighbours meet, but for rounding
        for pair in np.flatnonzero((s > 0) & (s < 1) & (t > 0) & (t < 1) & are_apart):
            first, last = sorted((int(one[pair]) + 1, int(other[pair]) + 1))
            yield first, last, ring[one[pair]] + s[pair] * u[pair]


def do_cross(a: Floats, b: Floats, c: Floats, d: Floats) -> Bools:
    """Whether each segment from a to b crosses its own from c to d. All are (m, 2)."""
    parts_cd = (cross(b - a, c - a) > 0.0) != (cross(b - a, d - a) > 0.0)
    return np.asarray(parts_cd & ((cross(d - c, a - c) > 0.0) != (cross(d - c, b - c) > 0.0)))


def compass(count: int) -> Floats:
    """Unit vectors (count, 2), evenly spaced anticlockwise from east."""
    angles = np.arange(count) * (2.0 * math.pi / count)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def places_round(point: Point, furthest_m: float, rings: int) -> Floats:
    """Points (m, 2) on evenly spaced rings about a point, nearest first. The first is the point itself."""
    radii_m = np.linspace(0.0, furthest_m, rings)
    return np.reshape(point + radii_m[:, None, None] * compass(32), (-1, 2))


def path_length(path: Sequence[Point]) -> float:
    return sum(map(math.dist, path, path[1:]))


def between(a: Point, b: Point, share: float) -> Point:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])


def _centres(start_m: float, extent_m: float, cell_m: float) -> Floats:
    count = max(1, round(extent_m / cell_m))
    return start_m + (np.arange(count, dtype=np.float64) + 0.5) * (extent_m / count)


def _ring_area(ring: Floats) -> float:
    return abs(signed_area(ring))


def segments_of(paths: Iterable[Sequence[Point]]) -> Floats:
    """(s, 4). A path of one point is a segment of no length."""
    return np.array([row for path in paths for row in segment_rows(path)], dtype=np.float64).reshape(-1, 4)


def segment_rows(path: Sequence[Point]) -> list[tuple[float, ...]]:
    return [(*start, *end) for start, end in pairwise([*path, *path] if len(path) == 1 else path)]


def to_segments_m(points: Floats, starts: Floats, ends: Floats) -> Floats:
    """From each point to its segment."""
    return np.asarray(np.hypot(*(points - starts - nearest_on(points, starts, ends)).T))

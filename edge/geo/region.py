"""The survey area as a polygon with holes. Plain NumPy, so that reading a mission compiles nothing."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edge.util.arrays import Bools, Floats, Ints, Point, ranges

_SLIVER = 0.01  # of the area
_BATCH = 50_000  # pairs of an edge and a point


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
    """A polygon with holes, each a ring of points in metres. A ring need not repeat its first point."""

    def __init__(self, rings: Sequence[Sequence[Point]]) -> None:
        self.rings = [np.array(ring, dtype=np.float64) for ring in rings]
        edges = np.vstack([_edges(ring) for ring in self.rings])
        self.shore: Floats = edges[np.any(edges[:, :2] != edges[:, 2:], axis=1)]
        west, south = self.rings[0].min(axis=0).tolist()
        east, north = self.rings[0].max(axis=0).tolist()
        self.bounds: tuple[float, float, float, float] = (west, south, east, north)
        self.width_m, self.height_m = self.bounds[2] - self.bounds[0], self.bounds[3] - self.bounds[1]
        self.longer_side_m = max(self.width_m, self.height_m)
        self.area_m2 = _ring_area(self.rings[0]) - sum(_ring_area(hole) for hole in self.rings[1:])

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
        for edge, point in _level_with(self.shore, ys):
            x0, y0, x1, y1 = self.shore[edge].T
            np.add.at(counts, point[xs[point] < x0 + (ys[point] - y0) * (x1 - x0) / (y1 - y0)], 1)
        return np.asarray(counts % 2 == 1).reshape(x.shape)

    def twist(self) -> Point | None:
        """Where the outline crosses itself, unless that cuts off only a sliver, as on a traced shore."""
        ring = self.rings[0]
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
    edges = _edges(ring)
    for one, other in _level_with(edges, edges[:, 1::2].min(axis=1)):
        u, v = (edges[which, 2:] - edges[which, :2] for which in (one, other))
        offset = ring[other] - ring[one]
        with np.errstate(divide="ignore", invalid="ignore"):
            s, t = _cross(offset, v) / _cross(u, v), _cross(offset, u) / _cross(u, v)
        are_apart = ~np.isin(np.abs(one - other), (1, len(ring) - 1))  # neighbours meet, but for rounding
        for pair in np.flatnonzero((s > 0) & (s < 1) & (t > 0) & (t < 1) & are_apart):
            first, last = sorted((int(one[pair]) + 1, int(other[pair]) + 1))
            yield first, last, ring[one[pair]] + s[pair] * u[pair]


def do_cross(a: Floats, b: Floats, c: Floats, d: Floats) -> Bools:
    """Whether each segment from a to b crosses its own from c to d. All are (m, 2)."""
    parts_cd = (_cross(b - a, c - a) > 0.0) != (_cross(b - a, d - a) > 0.0)
    return np.asarray(parts_cd & ((_cross(d - c, a - c) > 0.0) != (_cross(d - c, b - c) > 0.0)))


def compass(count: int) -> Floats:
    """Unit vectors (count, 2), evenly spaced anticlockwise from east."""
    angles = np.arange(count) * (2.0 * math.pi / count)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def places_round(point: Point, furthest_m: float, rings: int) -> Floats:
    """Points (m, 2) on evenly spaced rings about a point, nearest first. The first is the point itself."""
    radii_m = np.linspace(0.0, furthest_m, rings)
    return np.reshape(point + radii_m[:, None, None] * compass(32), (-1, 2))


def path_length(path: Sequence[Point]) -> float:
    return sum(math.dist(a, b) for a, b in pairwise(path))


def between(a: Point, b: Point, share: float) -> Point:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])


def _centres(start_m: float, extent_m: float, cell_m: float) -> Floats:
    count = max(1, round(extent_m / cell_m))
    return start_m + (np.arange(count, dtype=np.float64) + 0.5) * (extent_m / count)


def _edges(ring: Floats) -> Floats:
    return np.hstack([ring, np.roll(ring, -1, axis=0)])


def _level_with(edges: Floats, ys: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Indices of each edge (s, 4) and each of the ys from its southern end up to, not at, its northern.

    They come in batches, as corners in no order give a third of all the pairs that there could be.
    """
    order = np.argsort(ys)
    first, stop = np.searchsorted(ys[order], np.sort(edges[:, 1::2], axis=1)).T
    counts = stop - first
    for some in np.split(np.arange(len(edges)), np.flatnonzero(np.diff(np.cumsum(counts) // _BATCH)) + 1):
        which, level = ranges(first[some], counts[some])
        yield some[which], order[level]


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def _ring_area(ring: Floats) -> float:
    x, y = (ring - ring[0]).T
    return 0.5 * abs(float(x @ np.roll(y, -1) - y @ np.roll(x, -1)))


def segments_of(paths: Iterable[Sequence[Point]]) -> Floats:
    """(s, 4). A path of one point is a segment of no length."""
    return np.array([row for path in paths for row in segment_rows(path)], dtype=np.float64).reshape(-1, 4)


def segment_rows(path: Sequence[Point]) -> list[tuple[float, ...]]:
    return [(*start, *end) for start, end in pairwise([*path, *path] if len(path) == 1 else path)]


def to_segments_m(points: Floats, starts: Floats, ends: Floats) -> Floats:
    """From each point to its segment."""
    spans, offsets = ends - starts, points - starts
    shares = (offsets * spans).sum(axis=1) / np.maximum((spans * spans).sum(axis=1), 1e-300)
    return np.asarray(np.hypot(*(offsets - np.clip(shares, 0.0, 1.0)[:, None] * spans).T))

"""A lease as water to drive in: its polygon, and roadmaps that keep within it."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial

import numpy as np
import shapely
from msgspec.structs import replace
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from edge.geo.region import Region
from edge.geo.roadmap import Closures, Roadmap, distances_to
from edge.leases.cells import SHARED, Cells
from edge.mission.schema import Area, Mission, Safety
from edge.util.arrays import Bools, Floats, Ints, Point

_CHORD = 0.03  # of the margin, by which an arc's chords may cut into the clearance
_NEAR, _FAR = 16, 256  # nodes


class CellRoadmap(Roadmap):
    """A roadmap whose nodes are the cells' sites, so that it finds the narrow ways out from a dock.

    It has only those that are joined to the `anchor`, until shoals part them: a robot may be on either side.
    """

    def __init__(self, region: Region, mission: Mission, cells: Cells, anchor: Point) -> None:
        super().__init__(region, mission.fleet.margin_m, mission.area.zones())
        self._cells, self._anchor = cells, anchor

    @cached_property
    def is_joined(self) -> Callable[[Point], bool]:
        return lru_cache(maxsize=32)(self._is_joined)  # the same few are asked at each step

    def nearest_node(self, point: Point) -> Point | None:
        if not len(self._nodes):
            return None
        x, y = self._nodes[np.hypot(*(self._nodes - point).T).argmin()].tolist()
        return x, y

    def _is_joined(self, point: Point) -> bool:
        """A point within the margin may have no move that leads away from every edge near it."""
        return self._node_in_sight(point) is not None

    def _node_in_sight(self, point: Point) -> int | None:
        apart_m = np.hypot(*(self._nodes - point).T)
        for count in (_NEAR, _FAR):
            near = (
                np.argpartition(apart_m, count)[:count] if count < len(apart_m) else np.arange(len(apart_m))
            )
            if len(seen := near[self.are_clear(np.array([point]), self._nodes[near])]):
                return int(seen[apart_m[seen].argmin()])
        return None

    @cached_property
    def _joined(self) -> tuple[Ints, "csr_array[np.float64]"]:
        """The cells that are nodes, and their graph."""
        cells = self._cells
        is_free = self.region.contains(cells.sites)
        is_free[is_free] = self.are_free(cells.sites[is_free])
        is_kept = is_free[cells.a] & is_free[cells.b]
        is_kept[is_kept] = self.are_clear(cells.sites[cells.a[is_kept]], cells.sites[cells.b[is_kept]])
        parts = connected_components(graph := cells.graph(is_kept), directed=False)[1]
        first = np.where(is_free, np.hypot(*(cells.sites - self._anchor).T), math.inf).argmin()
        nodes = np.flatnonzero(is_free & ((parts == parts[first]) | bool(self.closures.shoals)))
        return nodes, graph[nodes][:, nodes]

    @cached_property
    def _nodes(self) -> Floats:
        return self._cells.sites[self._joined[0]]

    @cached_property
    def _graph(self) -> "csr_array[np.float64]":
        return self._joined[1]


class Territory:
    """The water of some cells that is joined to a point, drawn in so that a margin gives the clearance.

    It may be empty. `fence` has the segments (s, 4) that part it from other cells.
    """

    def __init__(self, mission: Mission, cells: Cells, is_held: Bools, anchor: Point) -> None:
        self.is_held, self._mission, self._cells, self._anchor = is_held, mission, cells, anchor
        margin_m = mission.fleet.margin_m
        inset_m = cells.spacing.clearance_m - margin_m
        chords = math.ceil(0.25 * math.pi / math.acos(1.0 - min(_CHORD * margin_m / inset_m, 1.0)))
        self._shape = _nearest_part(
            shapely.buffer(_union(cells, is_held), -inset_m, quad_segs=chords), anchor
        )
        shapely.prepare(self._shape)
        # The same few are asked at each step.
        self._holds = lru_cache(maxsize=32)(partial(_contains, self._shape))
        self._rings = _rings(_nearest_part(shapely.intersection(self._shape, _water(mission.area)), anchor))
        self.fence = Region(_rings(self._shape)).shore if self._rings else np.empty((0, 4))

    def __bool__(self) -> bool:
        return bool(self._rings)

    def holds(self, *points: Point) -> bool:
        """The shore is not asked."""
        return all(map(self._holds, points))

    def room_m(self, point: Point) -> float:
        return float(distances_to(self.fence, np.array([point]))[0])

    def roadmap(self) -> CellRoadmap:
        """A new one for each thread, as it caches its paths."""
        return CellRoadmap(Region(self._rings), self._mission, self._cells, self._anchor)

    def mission(self, robot: int) -> Mission:
        """One robot's survey of this water alone, from the anchor. A planner need know nothing of leases."""
        whole, area = self._mission, self._mission.area
        return replace(
            whole,
            area=Area(polygon=self._rings, keep_out=area.keep_out, origin=area.origin),
            survey=replace(
                whole.survey, distance_m=whole.distance_m if whole.distance_m < math.inf else None
            ),
            fleet=replace(whole.fleet, mode="station", dock=None, range_m=None),
            safety=Safety(),
            planner=replace(whole.planner, targets=tuple(filter(self.holds, whole.planner.targets))),
            robots=(replace(whole.robots[robot], start=self._anchor),),
        )


class LeaseRoadmap(Roadmap):
    """The roadmap of a robot's executive, which is drawn anew when the lease changes.

    A path between two points of the lease stays in it. Others may use the shared water too. From anywhere
    else, the way leads back into the lease first.
    """

    def __init__(self, mission: Mission) -> None:
        super().__init__(mission.area.region(), mission.fleet.margin_m, mission.area.zones())
        self._lake = Roadmap(self.region, self.margin_m, self.keep_out)
        self._parts: list[tuple[Territory, CellRoadmap]] = []

    def redraw(self, own: Territory, with_shared: Territory) -> None:
        self._parts = [(part, part.roadmap()) for part in (own, with_shared) if part]
        self.close(self.closures)

    def close(self, closures: Closures) -> None:
        super().close(closures)
        for roadmap in (self._lake, *(roadmap for _, roadmap in self._parts)):
            roadmap.close(closures)

    def without_shoals(self) -> Roadmap:
        return self._lake.without_shoals()

    def confine(self, *points: Point) -> None:
        """Keep detours to the least water that holds these points."""
        roadmap = self._holding(*points) or self._lake
        self.region, self.shore = roadmap.region, roadmap.shore

    def nearest_free(self, point: Point, clearance_m: float) -> Point | None:
        return self._lake.nearest_free(point, clearance_m)

    def is_astray(self, point: Point) -> bool:
        """Whether the way from there leads to the nearest node first, whatever fence is in between."""
        return not ((roadmap := self._holding(point)) and roadmap.is_joined(point))

    def is_clear(self, start: Point, end: Point) -> bool:
        """A path to the shared water may cut through it between two points of the lease."""
        return (self._lake if self.is_astray(start) else self._parts[-1][1]).is_clear(start, end)

    def is_within_lease(self, start: Point, end: Point) -> bool:
        lease, roadmap = self._parts[0]
        return lease.holds(start, end) and roadmap.is_clear(start, end)

    def path(self, start: Point, end: Point) -> list[Point] | None:
        if not self.is_astray(start) and (roadmap := self._holding(start, end)):
            return roadmap.path(start, end)
        if not (roadmap := self._holding(end)) or not (entry := roadmap.nearest_node(start)):
            return None
        back, onward = self._lake.path(start, entry), roadmap.path(entry, end)
        return back and onward and back + onward[1:]

    def _holding(self, *points: Point) -> CellRoadmap | None:
        return next((roadmap for part, roadmap in self._parts if part.holds(*points)), None)


def outlines(mission: Mission, cells: Cells, holders: Ints) -> dict[int, list[tuple[Point, ...]]]:
    """For a picture: the rings round each holder's water, `SHARED` too, to be filled by the even-odd rule."""
    return {
        holder: [
            ring
            for part in shapely.get_parts(
                shapely.intersection(_union(cells, holders == holder), _water(mission.area))
            )
            for ring in _rings(part)
        ]
        for holder in (*range(cells.robots), SHARED)
    }


def _contains(shape: shapely.Geometry, point: Point) -> bool:
    return bool(shapely.contains_xy(shape, *point))


def _union(cells: Cells, is_held: Bools) -> shapely.Geometry:
    faces = shapely.get_parts(
        shapely.polygonize(np.asarray(shapely.linestrings(cells.outline(is_held).reshape(-1, 2, 2))))
    )
    inside = shapely.get_coordinates(shapely.point_on_surface(faces))
    return shapely.union_all(faces[cells.are_among(inside, is_held)])


@lru_cache(maxsize=2)
def _water(area: Area) -> shapely.Geometry:
    outline, *holes = area.region().rings
    return shapely.make_valid(shapely.Polygon(outline, holes), method="structure", keep_collapsed=False)


def _nearest_part(shape: shapely.Geometry, anchor: Point) -> shapely.Geometry:
    parts = [part for part in shapely.get_parts(shape) if part.area]
    return min(parts, key=shapely.Point(anchor).distance, default=shapely.Polygon())


def _rings(shape: shapely.Geometry) -> tuple[tuple[Point, ...], ...]:
    """Of a polygon; of anything else there are none."""
    return tuple(tuple(ring.coords[:-1]) for ring in shapely.get_rings(shape))

"""The cells that leases are made of: Voronoi cells, fine by the waiting places and coarse far from them.

They follow from the mission alone. A lease is a set of cells, and its robot keeps a clearance from all the
others. So two leases with no cell in common keep their robots apart.
"""

import copy
import math
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree, Voronoi
from scipy.spatial.distance import cdist

from edge.geo.region import segments_of
from edge.geo.roadmap import Closures, Roadmap, are_within, clear_moves, distances_to
from edge.mission.dock import lease_layout
from edge.mission.free_space import roadmap_of
from edge.mission.lease_layout import LeaseLayout, spacing_of
from edge.mission.schema import Mission
from edge.util.arrays import Bools, Floats, Ints, Point

SHARED = 255  # the holder of the water round a dock, in which legs are reserved as among peers
_COARSE_CELLS = 1500
_MOST_CELLS = 12_000
_RISE = math.sin(math.pi / 3.0)


class Cells:
    """A mission's cells, and the graph of clear moves between their sites.

    The first sites are the waiting places. Arrays by cell are (n,), and those by edge (e,).
    """

    def __init__(self, mission: Mission) -> None:
        roadmap, layout = roadmap_of(mission), lease_layout(mission)
        self.spacing, self.robots = spacing_of(mission), len(mission.robots)
        placed = {index: place for index, place in enumerate(layout.places) if place}
        self.homes = {index: cell for cell, index in enumerate(placed)}  # by robot
        places = np.reshape(list(placed.values()), (-1, 2))
        self.sites = self._sites(roadmap, places, layout)
        self.digest = zlib.crc32(np.round(self.sites * 100.0 + 0.123).astype("<i8").tobytes())
        self._tree = KDTree(self.sites)
        self.areas_m2: Floats = _RISE * np.asarray(self._tree.query(self.sites, [2])[0])[:, 0] ** 2

        # Four far sites close every cell.
        far = self.sites.mean(axis=0) + 4.0 * roadmap.region.longer_side_m * np.array(
            [(1, 1), (1, -1), (-1, 1), (-1, -1)]
        )
        diagram = Voronoi(np.vstack([self.sites, far]))
        corners = np.array(diagram.ridge_vertices)
        is_closed = (corners >= 0).all(axis=1)
        self._ridges: Floats = diagram.vertices[corners[is_closed]].reshape(-1, 4)
        self._sides: Ints = diagram.ridge_points[is_closed].clip(max=len(self.sites))
        widths_m = np.hypot(*(self._ridges[:, :2] - self._ridges[:, 2:]).T)
        is_edge = (self._sides < len(self.sites)).all(axis=1) & (widths_m > 1e-6)
        is_edge[is_edge] = roadmap.are_clear(*self.sites[self._sides[is_edge].T])
        self.a, self.b = self._sides[is_edge].T
        self.lengths_m: Floats = np.hypot(*(self.sites[self.a] - self.sites[self.b]).T)
        self.widths_m: Floats = np.minimum(widths_m[is_edge], self.lengths_m)  # the rest may be over land
        exits = dict(enumerate(layout.exits))
        # Where each robot's lease leaves the waiting places behind.
        self.sinks = self.at(np.reshape([exits.get(index) or at for index, at in placed.items()], (-1, 2)))
        self.fixed, self.is_open = self._fixed(layout, places)
        self.away_m = self._from_homes_m()

    def closed_by(self, closures: Closures, margin_m: float) -> Self:
        """The same cells, without the moves that this closed water bars. Those by the waiting places stay."""
        if not (zones := (*closures.drawn, *closures.shoals)):
            return self
        edges = np.vstack([zone.shore for zone in zones])
        is_free = (distances_to(edges, self.sites) >= margin_m) & ~are_within(zones, self.sites)
        is_kept = (
            is_free[self.a]
            & is_free[self.b]
            & clear_moves(edges, 0.5 * margin_m, *self.sites[[self.a, self.b]])
        )
        is_kept |= (self.fixed[self.a] >= 0) & (self.fixed[self.b] >= 0)
        closed = copy.copy(self)
        closed.a, closed.b = self.a[is_kept], self.b[is_kept]
        closed.lengths_m, closed.widths_m = self.lengths_m[is_kept], self.widths_m[is_kept]
        closed.away_m = closed._from_homes_m()
        return closed

    def _from_homes_m(self) -> Floats:
        """By water, from the nearest waiting place."""
        graph, homes = self.within(self.fixed != SHARED), list(self.homes.values())
        return np.asarray(dijkstra(graph, directed=False, indices=homes, min_only=True))

    def at(self, points: Floats) -> Ints:
        """The cell of each of the points (m, 2)."""
        return np.asarray(self._tree.query(points)[1])

    def are_among(self, points: Floats, is_held: Bools) -> Bools:
        """Which of the points (m, 2) lie in these cells."""
        return np.asarray(is_held[self.at(points)])

    def near(self, path: Sequence[Point]) -> Bools:
        """The cells that a robot must hold to drive a path."""
        return distances_to(segments_of([path]), self.sites) <= self.spacing.zone_m + 1.2 * np.sqrt(
            self.areas_m2
        )

    def borders(self, holders: Ints) -> Floats:
        """The segments (s, 4) between the cells of different holders, and round them all."""
        one, other = np.append(holders, -1)[self._sides.T]
        return np.asarray(self._ridges[one != other])

    def outline(self, is_held: Bools) -> Floats:
        """The segments (s, 4) round these cells."""
        one, other = np.append(is_held, False)[self._sides.T]
        return np.asarray(self._ridges[one != other])

    def graph(self, is_kept: Bools) -> "csr_array[np.float64]":
        """Of the edges that are kept."""
        ends, count = (self.a[is_kept], self.b[is_kept]), len(self.sites)
        return csr_array((self.lengths_m[is_kept], ends), shape=(count, count))

    def within(self, is_held: Bools) -> "csr_array[np.float64]":
        """The graph of these cells."""
        return self.graph(is_held[self.a] & is_held[self.b])

    def reached(self, holders: Ints) -> Bools:
        """The cells to whose sites their holders can drive from their waiting places."""
        borders, clearance_m = self.borders(holders), self.spacing.clearance_m
        is_open = holders[self.a] == holders[self.b]
        on_border = np.union1d(self.a[~is_open], self.b[~is_open])
        if len(on_border):
            is_near = KDTree(self.sites[on_border]).query(self.sites)[0] < clearance_m + np.sqrt(
                self.areas_m2
            )
            near = np.flatnonzero(is_open & (is_near[self.a] | is_near[self.b]))
            starts, ends = self.sites[self.a[near]], self.sites[self.b[near]]
            # Both ways, as a move that begins too near counts as clear if it leads away.
            is_open[near] = clear_moves(borders, clearance_m, starts, ends)
            is_open[near] &= clear_moves(borders, clearance_m, ends, starts)
        parts = connected_components(self.graph(is_open), directed=False)[1]
        return np.isin(parts, parts[list(self.homes.values())])

    def served(self, holders: Ints) -> Bools:
        """The cells that are `reached`, and those that only their clearance keeps their holders from."""
        is_reached, graph = self.reached(holders), self.graph(holders[self.a] == holders[self.b])
        apart_m = dijkstra(graph, directed=False, indices=np.flatnonzero(is_reached), min_only=True)
        return np.asarray(apart_m <= 1.5 * (self.spacing.clearance_m + np.sqrt(self.areas_m2)))

    def _sites(self, roadmap: Roadmap, places: Floats, layout: LeaseLayout) -> Floats:
        """Nested hexagonal lattices. Each halving of the spacing reaches half as far from the places."""
        region, centres = roadmap.region, np.vstack([places, *(one.centres for one in layout.shared)])
        coarse_m = math.sqrt(region.area_m2 / _COARSE_CELLS / _RISE)
        halvings = max(math.ceil(math.log2(coarse_m / self.spacing.cell_m) - 1e-6), 0)
        fine_m, reach = coarse_m / 2**halvings, 6.0 + min(self.robots, 8)
        origin, steps = np.array(region.bounds[:2]), np.array([(fine_m, 0.0), (0.5 * fine_m, _RISE * fine_m)])
        whole = np.reshape(region.bounds, (2, 2))

        def lattice(level: int, box: Floats) -> Ints:
            (west, south), (east, north) = (box - origin) / (2**level * fine_m * np.array([1.0, _RISE]))
            columns, rows = np.mgrid[int(west) - 1 : int(east) + 2, int(south) - 1 : int(north) + 2]
            return np.asarray(np.column_stack([(columns - rows // 2).ravel(), rows.ravel()]) << level)

        found = [lattice(halvings, whole)]
        for level in range(halvings):
            radius_m = max(reach * fine_m * 2**level, 1.5 * self.spacing.width_m)
            for centre in centres:
                near = lattice(level, centre + radius_m * np.array([[-1.0], [1.0]]))
                found.append(near[np.hypot(*(origin + near @ steps - centre).T) < radius_m])
        if halvings:  # narrow channels need sites too
            near = lattice(halvings - 1, whole)
            near = near[region.contains(origin + near @ steps)]
            found.append(near[roadmap.clearances(origin + near @ steps) < 0.7 * coarse_m][:_MOST_CELLS])
        sites = origin + np.unique(np.vstack(found), axis=0) @ steps
        sites = sites[region.contains(sites)]
        sites = sites[roadmap.are_free(sites)]
        return np.vstack([places, sites[cdist(sites, places).min(axis=1, initial=math.inf) > 0.4 * fine_m]])

    def _fixed(self, layout: LeaseLayout, places: Floats) -> tuple[Ints, Bools]:
        """The holder of each cell that never changes hands, or -1; and the water that sinks drain."""
        fixed = np.full(len(self.sites), -1)
        for centres, radius_m in layout.shared:
            is_near = cdist(self.sites, centres).min(axis=1) < radius_m
            parts = connected_components(self.within(is_near), directed=False)[1]
            fixed[is_near & np.isin(parts, parts[self.at(centres)])] = SHARED
        spokes = np.hstack([places, self.sites[self.sinks]])
        if len(places) and any(layout.exits):
            apart_m = np.array([distances_to(spoke[None], self.sites) for spoke in spokes])
            lengths_m = np.hypot(*(spokes[:, :2] - spokes[:, 2:]).T)
            is_near = (cdist(places, self.sites) < 0.8 * lengths_m[:, None]).any(axis=0)
            fixed[is_near] = np.array(list(self.homes))[apart_m.argmin(axis=0)[is_near]]
        is_open = fixed < 0
        if len(places):
            apart_m = cdist(places, self.sites)
            is_own = apart_m.min(axis=0) < self.spacing.zone_m
            is_open |= is_own & (fixed == SHARED)
            fixed[is_own] = np.array(list(self.homes))[apart_m.argmin(axis=0)[is_own]]
        is_open[self.sinks] = True
        return fixed, is_open


@lru_cache(maxsize=2)
def cells_of(mission: Mission) -> Cells:
    return Cells(mission)

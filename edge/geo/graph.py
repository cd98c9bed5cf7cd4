"""The route planner's graph: a hexagonal lattice over the free space, with all-pairs path lengths."""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from edge.geo.roadmap import Roadmap
from edge.util.arrays import Floats, Ints, Singles

NEAREST = 18  # two rings of the honeycomb
FAR_M = 1e9  # between places that no water joins
_SIGHT = 3.7  # spacings: edges this long give distances to within 1 %
_STRAIGHT = 1.012
_SOURCES = 8  # to a search, which then takes a few milliseconds


class PlanningGraph:
    """A hexagonal lattice of nodes, and the distance by water between every two.

    At most `most` nodes, which robots from the `starts` (s, 2) can reach. The starts are the first.
    """

    def __init__(self, roadmap: Roadmap, starts: Floats, most: int) -> None:
        self._roadmap = roadmap
        self.spacing_m = math.sqrt(roadmap.region.area_m2 / most / math.sin(math.pi / 3.0))
        while len(places := self._honeycomb()) > max(most - len(starts), 0):
            self.spacing_m *= 1.02
        self.nodes = np.vstack([starts, places[roadmap.are_reachable(places, starts)]])
        self._tree = KDTree(self.nodes)
        count, graph = len(self.nodes), None if roadmap.is_open else self._graph()
        # One node more, which is nowhere and no distance from any.
        self.apart_m: Singles = np.zeros((count + 1, count + 1), np.float32)
        self.nearest = np.empty((count, NEAREST), np.int32)
        # A few rows at a time: whole tables of doubles would not fit on a board, and SciPy holds the
        # interpreter's lock throughout a call, which the motor loop needs.
        for sources in np.array_split(np.arange(count), count // _SOURCES + 1):
            self.apart_m[sources, :-1] = self._distances_m(sources, graph).clip(max=FAR_M)
            ranks = np.argsort(self.apart_m[sources, :-1], axis=1, kind="stable")
            self.nearest[sources] = np.take(ranks, range(1, NEAREST + 1), axis=1, mode="clip")

    def snap(self, points: Floats) -> Ints:
        """For each of the points (m, 2), the nearest node in sight, or failing that the nearest."""
        ranks = np.asarray(self._tree.query(points, range(1, min(len(self.nodes), 4) + 1))[1])
        starts = np.repeat(points, ranks.shape[1], axis=0)
        is_seen = self._roadmap.are_clear(starts, self.nodes[ranks.ravel()])
        return np.asarray(ranks[np.arange(len(points)), is_seen.reshape(ranks.shape).argmax(axis=1)])

    def _honeycomb(self) -> Floats:
        region, rise_m = self._roadmap.region, self.spacing_m * math.sin(math.pi / 3.0)
        shape = max(round(region.height_m / rise_m), 1), int(region.width_m / self.spacing_m) + 1
        rows, columns = np.indices(shape)
        places = np.column_stack(
            [(columns + 0.5 * (rows % 2)).ravel() * self.spacing_m, rows.ravel() * rise_m]
        )
        places += np.reshape(region.bounds, (2, 2)).mean(axis=0) - 0.5 * places.max(axis=0)
        places = places[region.contains(places)]
        return np.asarray(places[self._roadmap.are_free(places)])

    def _distances_m(self, sources: Ints, graph: csr_array | None) -> Floats:
        straight_m = cdist(self.nodes[sources], self.nodes)
        if graph is None:
            return straight_m
        by_water_m = dijkstra(graph, indices=sources)
        return np.where(by_water_m < _STRAIGHT * straight_m, straight_m, by_water_m)

    def _graph(self) -> csr_array:
        count = len(self.nodes)
        a, b = self._tree.query_pairs(_SIGHT * self.spacing_m, output_type="ndarray").T
        is_seen = self._roadmap.are_clear(self.nodes[a], self.nodes[b])
        seen = a[is_seen], b[is_seen], np.linalg.norm(self.nodes[a] - self.nodes[b], axis=1)[is_seen]
        a, b, lengths_m = map(np.concatenate, zip(seen, self._roadmap.links(self.nodes), strict=True))
        pairs, pair_of = np.unique(np.concatenate([a * count + b, b * count + a]), return_inverse=True)
        shortest_m = np.full(len(pairs), np.inf)
        np.minimum.at(shortest_m, pair_of, np.tile(lengths_m, 2))
        rows, columns = np.divmod(pairs.astype(np.int32), count)
        return csr_array((shortest_m, (rows, columns)), shape=(count, count))

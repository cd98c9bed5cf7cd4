"""A honeycomb of places on the water, with the distance by water between every two."""

import math

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from edge.arrays import Floats, Ints, Singles
from edge.geo.roadmap import Roadmap

NEAREST = 18  # two rings of the honeycomb
FAR_M = 1e9  # between places that no water joins
_SIGHT = 3.7  # spacings: edges this long give distances to within 1 %
_STRAIGHT = 1.012
_SOURCES = 8  # to a search, which then takes a few milliseconds


class Network:
    """At most `most` nodes, which robots from the `starts` (s, 2) can reach. The starts are the first."""

    def __init__(self, roadmap: Roadmap, starts: Floats, most: int) -> None:
        self._roadmap = roadmap
        self.spacing_m = math.sqrt(roadmap.region.area_m2 / most / math.sin(math.pi / 3.0))
        while len(places := self._honeycomb()) > max(most - len(starts), 0):
            self.spacing_m *= 1.02
        self.nodes = np.vstack([starts, places[roadmap.are_reachable(places, starts)]])
        self._tree = KDTree(self.nodes)
        # One node more, which is nowhere and no distance from any.
        self.apart_m: Singles = np.pad(self._distances_m().clip(max=FAR_M), (0, 1)).astype(np.float32)
        ranks = np.argsort(self.apart_m[:-1, :-1], axis=1, kind="stable")
        self.nearest = np.take(ranks, range(1, NEAREST + 1), axis=1, mode="clip").astype(np.int32, order="C")

    def snap(self, points: Floats) -> Ints:
        """For each of the points (m, 2), the nearest node in sight, or failing that the nearest."""
        ranks = np.asarray(self._tree.query(points, range(1, min(len(self.nodes), 4) + 1))[1])
        is_seen = self._roadmap.are_clear(
            np.repeat(points, ranks.shape[1], axis=0), self.nodes[ranks.ravel()]
        )
        return np.asarray(ranks[np.arange(len(points)), is_seen.reshape(ranks.shape).argmax(axis=1)])

    def _honeycomb(self) -> Floats:
        region, rise_m = self._roadmap.region, self.spacing_m * math.sin(math.pi / 3.0)
        rows, columns = np.indices(
            (max(round(region.height_m / rise_m), 1), int(region.width_m / self.spacing_m) + 1)
        )
        places = np.column_stack(
            [(columns + 0.5 * (rows % 2)).ravel() * self.spacing_m, rows.ravel() * rise_m]
        )
        places += np.reshape(region.bounds, (2, 2)).mean(axis=0) - 0.5 * places.max(axis=0)
        places = places[region.contains(places)]
        return np.asarray(places[self._roadmap.are_free(places)])

    def _distances_m(self) -> Floats:
        straight_m = cdist(self.nodes, self.nodes)
        if self._roadmap.is_open:
            return straight_m
        edges_m = np.full(straight_m.shape, np.inf)
        a, b, lengths_m = self._roadmap.links(self.nodes)
        np.minimum.at(edges_m, (a, b), lengths_m)
        a, b = self._tree.query_pairs(_SIGHT * self.spacing_m, output_type="ndarray").T
        is_seen = self._roadmap.are_clear(self.nodes[a], self.nodes[b])
        edges_m[a[is_seen], b[is_seen]] = straight_m[a[is_seen], b[is_seen]]
        graph = csgraph_from_dense(np.minimum(edges_m, edges_m.T), null_value=np.inf)
        # SciPy holds the interpreter's lock throughout a call, and the motor loop needs it.
        batches = np.array_split(np.arange(len(self.nodes)), len(self.nodes) // _SOURCES + 1)
        by_water_m = np.vstack([dijkstra(graph, indices=batch) for batch in batches])
        return np.where(by_water_m < _STRAIGHT * straight_m, straight_m, by_water_m)

"""Route optimisation: simulated annealing on a graph, then refinement by the exact gradient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge.core import tours
from edge.geo.graph import PlanningGraph
from edge.geo.roadmap import Roadmap
from edge.kernels import Kernel
from edge.planners.excursions import door_to_door
from edge.planners.polyline import as_path, simplified
from edge.planners.route_polish import polished
from edge.planners.route_request import RouteRequest
from edge.planners.route_shaping import RouteShaper
from edge.planners.route_variance import READINGS, RouteVariance
from edge.planners.sweep import round_the_shore
from edge.util.arrays import Floats, bytes_of, preallocate

_TRIES, _TRIES_A_SPACING = 3000, 120
_COLD = 0.02
_WAYPOINT = 0.05  # node spacings that a waypoint costs, so that none is idle
_WAYPOINTS = 256
_PROPOSALS = 2048
_BLOCK = 128  # nodes at a time, where a copy for all would take megabytes


class TargetWeights(NamedTuple):
    """Target points, and the loss at each that readings can reduce."""

    places: Floats  # (m, 2)
    losses: Floats  # (m,): if nothing more is measured
    power: float  # of the variance, as which a loss falls
    # (m,): as much loss again is these times that power of the planner's own variance. That favours the
    # widest gaps, where a model whose length is short sees all ground away from the tracks as alike.
    roughness: Floats | None = None


class RouteOptimiser:
    """Minimises the weighted integrated variance over a fleet's routes. Call `pose` before the rest."""

    def __init__(
        self, roadmap: Roadmap, variance: RouteVariance, robots: int, nodes: int, places: int, seed: int
    ) -> None:
        self._roadmap, self._variance, self._sums = roadmap, variance, preallocate(2, places)
        self._shares = np.full((nodes, places), 0.0, np.float32)
        self._routes = np.full((robots + 2, _WAYPOINTS), 0, np.int32)
        self._seed = np.array([1 + seed % (2**31 - 2)], np.int32)
        self.nbytes = bytes_of(*vars(self).values()) + 4 * (nodes + 1) ** 2  # and the graph's table

    def pose(
        self,
        graph: PlanningGraph,
        kernel: Kernel,
        taken: Floats,
        coming: Floats,
        targets: TargetWeights,
        step_m: float,
    ) -> None:
        """Readings have been `taken` at (n, 3), with times counted from when the map is due, and are
        `coming` at (k, 2) whatever is planned. A route stands for a reading at every step.
        """
        self._graph, self._step_m, count = graph, step_m, len(targets.places)
        self._weights, self._power = (weights := targets.losses.copy()), targets.power
        for sign, points in ((-1.0, taken), (1.0, np.vstack([taken, np.pad(coming, ((0, 0), (0, 1)))]))):
            variances = self._variance.given(kernel, thinned(points, 0.8 * step_m), targets.places)
            # The weights are lower where readings are coming, by the ratio of the two variances.
            weights *= variances ** (sign * targets.power)
        if targets.roughness is not None:
            gaps = targets.roughness * variances**targets.power
            weights += gaps * (weights.sum() or 1.0) / gaps.sum()
        weights /= weights.sum()
        self._variance.fill_shares(graph.nodes, shares := self._shares[: len(graph.nodes)])
        blocks = np.split(shares[:, :count], range(_BLOCK, len(shares), _BLOCK))
        gains = [np.minimum(block, 1.0) @ weights.astype(np.float32) for block in blocks]
        worth = np.cumsum(np.concatenate(gains), dtype=np.float64)
        self._proposals = np.searchsorted(
            worth, (np.arange(_PROPOSALS) + 0.5) / _PROPOSALS * worth[-1]
        ).astype(np.int32)

    def anneal(
        self, requests: Sequence[RouteRequest], paths: Sequence[Floats], effort: int, hot: float
    ) -> list[Floats]:
        """The tries go by the routes' length in node spacings, which the graph's size bounds."""
        state, graph = self._tours(requests, paths), self._graph
        spacings = min(state.budgets_m.sum() / graph.spacing_m, 0.5 * len(graph.nodes))
        tours.anneal(state, effort * int(_TRIES + _TRIES_A_SPACING * spacings), hot, _COLD)
        routes = (state.nodes[robot, 1 : state.counts[robot] - 1] for robot in range(len(requests)))
        return self.by_water(requests, [graph.nodes[route] for route in routes])

    def by_water(self, requests: Sequence[RouteRequest], waypoints: Sequence[Floats]) -> list[Floats]:
        """The paths from the starts, by the waypoints and round the shore, and home if that is wanted."""
        return [
            np.array(round_the_shore(self._roadmap, door_to_door(request.plan_state(), as_path(points))))
            for request, points in zip(requests, waypoints, strict=True)
        ]

    def polish(
        self,
        requests: Sequence[RouteRequest],
        candidates: Sequence[Sequence[Floats]],
        rounds: int,
        heat: int,
        weaves: bool,
    ) -> list[Floats]:
        """The paths of the candidate that is best once all are polished, each within its budgets."""
        shapers = [
            [
                RouteShaper(self._roadmap, *pair, self._step_m, weaves)
                for pair in zip(requests, paths, strict=True)
            ]
            for paths in candidates
        ]
        return polished(shapers, self._variance, self._weights, self._power, rounds, heat)

    def _tours(self, requests: Sequence[RouteRequest], paths: Sequence[Floats]) -> tours.Tours:
        graph, count = self._graph, len(requests)
        nowhere, counts = len(graph.nodes), np.zeros(count + 2, np.int32)
        for robot, (request, path) in enumerate(zip(requests, paths, strict=True)):
            corners = simplified(path, 0.5 * graph.spacing_m, _WAYPOINTS // 2)
            is_closed = request.home is not None and len(corners) > 1
            route = graph.snap(corners if is_closed else np.vstack([corners, request.home or request.start]))
            route[-1] = route[-1] if request.home else nowhere
            counts[robot], self._routes[robot, : len(route)] = len(route), route
        return tours.Tours(
            graph.nodes,
            graph.apart_m,
            graph.nearest,
            graph.spacing_m,
            self._shares[:nowhere],
            self._weights.astype(np.float32),
            self._power < 0.75,
            self._proposals,
            np.array([request.budget_m for request in requests]),
            np.array([request.terms for request in requests], dtype=np.float64),
            np.array([request.start for request in requests], dtype=np.float64),
            _WAYPOINT * graph.spacing_m,
            self._routes[: count + 2],
            counts,
            np.zeros(count + 2),
            np.zeros(count + 2),
            np.zeros((_WAYPOINTS, 2)),
            np.zeros(_WAYPOINTS),
            np.zeros((2, nowhere), np.int32),
            np.zeros(nowhere + 1, np.int32),
            self._sums,
            self._seed,
        )


def thinned(points: Floats, cell_m: float) -> Floats:
    """Of points (n, 3), the latest in each cell, with cells as much larger as leaves few enough."""
    points = points[np.argsort(-points[:, 2], kind="stable")]
    while True:
        cells = np.floor(points[:, :2] / cell_m) @ (2.0**26, 1.0)
        if len(kept := np.unique(cells, return_index=True)[1]) <= READINGS:
            return points[kept]
        cell_m *= 1.15

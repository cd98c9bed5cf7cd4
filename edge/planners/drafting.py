"""Making whole routes better: in the large by annealing on a network, in the small by the exact gradient."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge.arrays import Floats, Point, bytes_of, claim
from edge.core import tours
from edge.core.elastic import tighten
from edge.core.outlook import Outlook
from edge.core.stakes import LEAST_LEFT, Wager, fill_shares, left_at_stake, take_as_read
from edge.core.variance import VarianceGoal
from edge.geo.network import Network
from edge.geo.roadmap import Roadmap
from edge.kernels import Kernel
from edge.planners.aims import outlook_arrays, variance_arrays
from edge.planners.base import Prospect
from edge.planners.excursions import door_to_door
from edge.planners.gait import Gait
from edge.planners.sweep import round_the_shore
from edge.planners.turns import right_angles
from edge.planners.ways import as_path, distances_along, every, points_at

READINGS = 500  # that stand for those taken or counted on
PROBES = 400  # that stand for those along the routes
NOISE = 0.03  # of the field's sd
_TRIES, _TRIES_A_SPACING = 3000, 120
_COLD = 0.02
_CORNER = 0.05  # node spacings that a waypoint costs, so that none is idle
_WAYPOINTS = 256
_LURES = 2048
_BLOCK = 128  # nodes at a time, where a copy for all would take megabytes


class Errand(NamedTuple):
    """The bounds of one robot's route."""

    start: Point
    home: Point | None
    distance_m: float
    time_m: float  # the time left, as metres of straight driving
    corner_m: float  # what a right angle takes from that

    def prospect(self) -> Prospect:
        return Prospect((self.start,), self.distance_m, self.home, True, self.time_m, self.corner_m)

    def allowance_m(self, way: Floats) -> float:
        if self.time_m == math.inf:
            return self.distance_m
        return min(self.distance_m, self.time_m - self.corner_m * right_angles(as_path(way)))


class Stakes(NamedTuple):
    places: Floats  # (m, 2)
    losses: Floats  # (m,): if nothing more is measured
    power: float  # of the variance, as which a loss falls


class Drafter:
    """Call `pose` before the rest."""

    def __init__(self, roadmap: Roadmap, robots: int, nodes: int, places: int, seed: int) -> None:
        self._roadmap = roadmap
        self._outlook, self._goal = (
            outlook_arrays(READINGS, PROBES),
            variance_arrays(READINGS, PROBES, places),
        )
        self._variances, self._sums = claim(places), claim(2, places)
        self._shares = np.full((nodes, places), 0.0, np.float32)
        self._routes = np.full((robots + 2, _WAYPOINTS), 0, np.int32)
        self._seed = np.array([1 + seed % (2**31 - 2)], np.int32)
        self.nbytes = bytes_of(*vars(self).values()) + 4 * (nodes + 1) ** 2  # and the network's table

    def pose(
        self, network: Network, kernel: Kernel, taken: Floats, coming: Floats, stakes: Stakes, step_m: float
    ) -> None:
        """Readings have been `taken` at (n, 3), with times counted from when the stakes fall due, and are
        `coming` at (k, 2) whatever is planned. A route stands for a reading at every step.
        """
        self._network, self._step_m, count = network, step_m, len(stakes.places)
        outlook = Outlook(kernel._table, NOISE**2, *self._outlook)
        goal = VarianceGoal(outlook, count, *self._goal)
        goal.targets[:2, :count], weights = stakes.places.T, stakes.losses.copy()
        for sign, points in ((-1.0, taken), (1.0, np.vstack([taken, np.pad(coming, ((0, 0), (0, 1)))]))):
            readings = thinned(points, 0.8 * step_m)
            outlook.points[:, : len(readings)] = readings.T
            self._wager = Wager(goal, len(readings), weights, stakes.power, self._variances)
            if not take_as_read(self._wager):
                raise ArithmeticError("the planner's noise is too small for its kernel")
            # Less is at stake where readings are coming, by the ratio of the two variances.
            weights *= self._variances[:count] ** (sign * stakes.power)
        weights /= weights.sum()
        fill_shares(self._wager, network.nodes, shares := self._shares[: len(network.nodes)])
        blocks = np.split(shares[:, :count], range(_BLOCK, len(shares), _BLOCK))
        gains = [np.minimum(block, 1.0) @ weights.astype(np.float32) for block in blocks]
        worth = np.cumsum(np.concatenate(gains), dtype=np.float64)
        self._lures = np.searchsorted(worth, (np.arange(_LURES) + 0.5) / _LURES * worth[-1]).astype(np.int32)

    def anneal(
        self, errands: Sequence[Errand], ways: Sequence[Floats], effort: int, hot: float
    ) -> list[Floats]:
        """The tries go by the routes' length in node spacings, which the network's size bounds."""
        state, network = self._tours(errands, ways), self._network
        spacings = min(state.budgets_m.sum() / network.spacing_m, 0.5 * len(network.nodes))
        tours.anneal(state, effort * int(_TRIES + _TRIES_A_SPACING * spacings), hot, _COLD)
        routes = (state.nodes[robot, 1 : state.counts[robot] - 1] for robot in range(len(errands)))
        return self.by_water(errands, [network.nodes[route] for route in routes])

    def by_water(self, errands: Sequence[Errand], waypoints: Sequence[Floats]) -> list[Floats]:
        """The ways from the starts, by the waypoints and round the shore, and home if that is wanted."""
        return [
            np.array(round_the_shore(self._roadmap, door_to_door(errand.prospect(), as_path(points))))
            for errand, points in zip(errands, waypoints, strict=True)
        ]

    def polish(
        self, errands: Sequence[Errand], ways: Sequence[Floats], rounds: int
    ) -> tuple[float, list[Floats]]:
        """The share of the stakes that is left, and the ways, each within its allowance."""
        step_m = self._step_m
        best = [
            self._stepped(errand, self._respaced(way, step_m), 0.0)
            for errand, way in zip(errands, ways, strict=True)
        ]
        least, slopes = self._appraise(best)
        stride_m = 0.3 * step_m
        for _ in range(rounds):
            tried = [
                self._stepped(errand, way, stride_m * slope)
                for errand, way, slope in zip(errands, best, slopes, strict=True)
            ]
            loss, new_slopes = self._appraise(tried)
            if loss < least:
                least, best, slopes, stride_m = loss, tried, new_slopes, min(1.2 * stride_m, step_m)
            elif (stride_m := 0.4 * stride_m) < 0.01 * step_m:
                break
        return least, best

    def _tours(self, errands: Sequence[Errand], ways: Sequence[Floats]) -> tours.Tours:
        network, count, wager = self._network, len(errands), self._wager
        nowhere, counts = len(network.nodes), np.zeros(count + 2, np.int32)
        for robot, (errand, way) in enumerate(zip(errands, ways, strict=True)):
            step_m = max(2.5 * network.spacing_m, 2.0 * distances_along(way)[-1] / _WAYPOINTS)
            route = network.snap(np.vstack([every(way, step_m), errand.home or errand.start]))
            route[-1] = route[-1] if errand.home else nowhere
            counts[robot], self._routes[robot, : len(route)] = len(route), route
        return tours.Tours(
            network.apart_m,
            network.nearest,
            network.spacing_m,
            self._shares[:nowhere],
            wager.weights.astype(np.float32),
            wager.power < 0.75,
            self._lures,
            np.array([errand.allowance_m(way) for errand, way in zip(errands, ways, strict=True)]),
            _CORNER * network.spacing_m,
            self._routes[: count + 2],
            counts,
            np.zeros(count + 2),
            np.zeros((2, nowhere), np.int32),
            np.zeros(nowhere + 1, np.int32),
            self._sums,
            self._seed,
        )

    def _respaced(self, way: Floats, step_m: float) -> Floats:
        """With even steps, and its old corners wherever those would cut across the shore."""
        even = every(way, step_m)
        is_blocked = ~self._roadmap.are_clear(even[:-1], even[1:])
        if not is_blocked.any():
            return even
        corners_m = distances_along(way)
        even_m = np.linspace(0.0, corners_m[-1], len(even))
        leg = np.clip(np.searchsorted(even_m, corners_m) - 1, 0, len(is_blocked) - 1)
        return points_at(way, np.union1d(even_m, corners_m[is_blocked[leg]]))

    def _appraise(self, ways: Sequence[Floats]) -> tuple[float, list[Floats]]:
        """The loss after a reading at each point, and the directions to go in, of a size near 1."""
        points = np.vstack([way[1:] for way in ways])
        chosen = np.linspace(0, len(points) - 1, min(len(points), PROBES)).round().astype(np.int64)
        slopes, loss = np.zeros_like(points), 1.0 + LEAST_LEFT
        if len(points):
            anchors = np.pad(points[chosen], ((0, 0), (0, 1)))
            moves = Gait(0.0, 0.0, probes=1).moves_from(chosen, anchors, np.zeros(len(chosen)))
            loss = left_at_stake(self._wager, moves, True)
            slopes[chosen] = moves.slopes / (np.sqrt(np.mean(moves.slopes**2)) + 1e-300)
            slopes /= np.maximum(np.hypot(*slopes.T) / 2.0, 1.0)[:, None]
        parts = np.split(slopes, np.cumsum([len(way) - 1 for way in ways])[:-1])
        return loss, [np.pad(part, ((1, 0), (0, 0))) for part in parts]

    def _stepped(self, errand: Errand, way: Floats, steps_m: Floats | float) -> Floats:
        """Moved by the steps, and pulled in to its allowance. Points that would meet the shore stay."""
        is_pinned, moved, work = np.full(len(way), False), np.empty_like(way), np.empty(len(way))
        is_pinned[0], is_pinned[-1] = True, errand.home is not None or len(way) == 1
        most_m, roadmap = errand.allowance_m(way), self._roadmap
        corners = np.reshape(roadmap.region.bounds, (2, 2)) + np.multiply(
            1.01 * roadmap.margin_m, [[1], [-1]]
        )
        wanted = np.clip(way + steps_m, *corners)
        for _ in range(6):
            tighten(np.where(is_pinned[:, None], way, wanted), is_pinned, most_m, moved, work)
            is_blocked = ~roadmap.are_clear(moved[:-1], moved[1:]) & ~(is_pinned[:-1] & is_pinned[1:])
            over_m = most_m - errand.allowance_m(moved)  # new turns take time
            if not is_blocked.any() and over_m <= 0.01 * abs(most_m):
                return self._cut(errand, moved)
            most_m -= 0.6 * max(over_m, 0.0)
            is_pinned[:-1] |= is_blocked
            is_pinned[1:] |= is_blocked
        return self._cut(errand, way)

    def _cut(self, errand: Errand, way: Floats) -> Floats:
        """An open way that is still too long loses its end. The pilot turns a closed one home in time."""
        along_m, most_m = distances_along(way), errand.allowance_m(way)
        if errand.home or along_m[-1] <= most_m + 1e-3:
            return way
        return points_at(way, np.minimum(along_m, max(most_m, 0.0)))


def thinned(points: Floats, cell_m: float) -> Floats:
    """Of points (n, 3), the latest in each cell, with cells as much larger as leaves few enough."""
    points = points[np.argsort(-points[:, 2], kind="stable")]
    while True:
        cells = np.floor(points[:, :2] / cell_m) @ (2.0**26, 1.0)
        if len(kept := np.unique(cells, return_index=True)[1]) <= READINGS:
            return points[kept]
        cell_m *= 1.15

"""The motion model of the stepwise planners: one straight move for each decision."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edge.core.geometry import MoveConstraints
from edge.core.moves import Moves, shortfalls
from edge.geo.region import between, compass, path_length
from edge.planners.base import Paths, PlanRequest, RobotPlanState
from edge.util.arrays import Bools, Floats

PROBES = 4
PENDING = 3 * PROBES  # readings counted on along each robot's waypoints
_DIRECTIONS = 24
_NEAR = 0.05  # of the reach: a kernel is often learned best from readings close together


class MoveModel(NamedTuple):
    """A move's speed, duration and reach, and the readings by which it is scored.

    The defaults are a vehicle's. A paper's point robot has one probe, and may have a square reach.
    """

    speed_m_s: float
    step_s: float
    probes: int = PROBES  # readings by which a move is scored
    least_m: float = 0.0  # a vehicle that stands takes no samples, so its moves are no shorter
    is_square: bool = False
    rings: int = 4  # of the ends that seed a search

    @property
    def step_m(self) -> float:
        return self.speed_m_s * self.step_s

    def moves(self, plan_request: PlanRequest, robots: Sequence[int]) -> Moves:
        """The next moves of these robots, each ending where it begins."""
        states = [plan_request.robots[index] for index in robots]
        now_s = plan_request.time_s
        starts = [(*robot.route_end, now_s + path_length(robot.ahead) / self.speed_m_s) for robot in states]
        reach_m = [min(self.step_m, robot.budget_m) for robot in states]
        return self.moves_from(robots, np.array(starts, dtype=np.float64), reach_m)

    def moves_from(self, robots: ArrayLike, anchors: Floats, reach_m: ArrayLike) -> Moves:
        """`anchors` is (r, 3) of x, y and the time of leaving."""
        return Moves(
            robots=np.array(robots, dtype=np.int64),
            anchors=anchors,
            reach_m=np.array(reach_m, dtype=np.float64),
            is_square=self.is_square,
            duration_s=float(self.step_s),
            probes=self.probes,
            noise_shares=np.ones(len(anchors)),
            tried=anchors[:, :2].copy(),
            slopes=np.zeros((len(anchors), 2)),
            ends=anchors[:, :2].copy(),
        )

    def fans(self, moves: Moves) -> Floats:
        """For each move, ends on rings about its start, the outermost first: (r, c, 2)."""
        rings = tuple((ring / self.rings, _DIRECTIONS) for ring in range(self.rings, 0, -1))
        fan = unit_fan(self.is_square, (*rings, (_NEAR, 4)))
        return np.asarray(moves.anchors[:, None, :2] + moves.reach_m[:, None, None] * fan)

    def pending(self, plan_request: PlanRequest) -> Iterator[tuple[float, float, float]]:
        """The x, y and t of readings that robots will take on the waypoints that they are bound for."""
        for robot in plan_request.robots:
            yield from islice(self._along(robot, plan_request.time_s), PENDING)

    def _along(self, robot: RobotPlanState, time_s: float) -> Iterator[tuple[float, float, float]]:
        """From the route end backwards."""
        total_m = path_length(robot.ahead)
        behind_m = next_m = 0.0
        for later, earlier in pairwise(reversed(robot.ahead)):
            length_m = math.dist(later, earlier)
            while next_m < behind_m + length_m:
                x, y = between(later, earlier, (next_m - behind_m) / length_m)
                yield x, y, time_s + (total_m - next_m) / self.speed_m_s
                next_m += self.step_m / PROBES
            behind_m += length_m

    def is_too_short(self, moves: Moves, move: int | slice, ends: Floats) -> Bools:
        """Which of the ends (..., 2) are too near a move's start; or for a slice, each to its own."""
        least_m = np.minimum(self.least_m, 0.25 * moves.reach_m[move])
        return np.asarray(np.linalg.norm(ends - moves.anchors[move, :2], axis=-1) < least_m)

    def reachable(self, constraints: MoveConstraints, moves: Moves, move: int, places: Floats) -> Floats:
        """Those of the places (m, 2) at which a move may end."""
        slack_m = 1e-3 * moves.reach_m[move]
        is_near = np.abs(places - moves.anchors[move, :2]).max(axis=1) <= moves.reach_m[move] + slack_m
        near = places[is_near & ~self.is_too_short(moves, move, places)]
        short_m = np.empty(len(near))
        shortfalls(constraints, moves, move, near, short_m)
        return np.asarray(near[short_m <= slack_m])


@cache
def unit_fan(is_square: bool, rings: tuple[tuple[float, int], ...]) -> Floats:
    """Points (c, 2) on rings about the origin, each given by its radius and its count of points."""
    directions = np.vstack([compass(count) for _, count in rings])
    if is_square:
        directions /= np.abs(directions).max(axis=1, keepdims=True)
    radii = np.repeat([radius for radius, _ in rings], [count for _, count in rings])
    return np.asarray(directions * radii[:, None])


def paths_of(moves: Moves) -> Paths:
    return {robot: [(x, y)] for robot, (x, y) in zip(moves.robots.tolist(), moves.ends.tolist(), strict=True)}

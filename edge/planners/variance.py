"""The `variance` planner: each move goes where its samples most lower the map's variance."""

import math
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from edge.arrays import Floats, Point, claim
from edge.core import variance as steps
from edge.geo.region import between, path_length
from edge.models.base import Belief, Model
from edge.planners.base import Paths, Prospect, Situation

_PENDING = 3 * steps.PROBES  # readings counted on along each robot's waypoints


class VariancePlanner:
    """Moves last `step_s` at `speed_m_s`. `targets` (m, 2) are where the variance is averaged."""

    def __init__(self, targets: Floats, robots: int, capacity: int, speed_m_s: float, step_s: float) -> None:
        self._speed_m_s, self._step_s = speed_m_s, step_s
        m, probes = len(targets), robots * steps.PROBES
        size = capacity + probes + robots * _PENDING
        self._outlook = steps.Outlook(
            claim(0, 0), claim(1), claim(3, size), claim(size, size), claim(3, m), claim(m, size)
        )
        self._outlook.targets[:2] = targets.T
        self._trial = steps.Trial(
            probes=claim(3, probes),
            whitened=claim(probes, size),
            among=claim(probes, probes),
            gains=claim(m, probes),
            gains_by_probe=claim(probes, m),
            weights=claim(probes, size),
            ends=claim(robots, 2),
            slopes=claim(robots, 2),
        )

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self._outlook, *self._trial))

    def plan(self, situation: Situation, model: Model) -> Paths:
        moves = self._moves(situation)
        self._outlook.targets[2] = moves.anchors[:, 2].max() + self._step_s
        n = self._look_ahead(situation, model.belief())
        steps.seed_greedily(self._outlook, self._trial, n, situation.limits, moves)
        steps.climb(self._outlook, self._trial, n, situation.limits, moves)
        return {robot: [(x, y)] for robot, (x, y) in zip(situation.asking, moves.ends.tolist(), strict=True)}

    def _moves(self, situation: Situation) -> steps.Moves:
        asking = [situation.robots[index] for index in situation.asking]
        leaving_s = [situation.time_s + path_length(robot.ahead) / self._speed_m_s for robot in asking]
        return steps.Moves(
            robots=np.array(situation.asking, dtype=np.int64),
            anchors=np.array([(*robot.anchor, t) for robot, t in zip(asking, leaving_s, strict=True)]),
            reach_m=np.array([min(self._speed_m_s * self._step_s, robot.budget_m) for robot in asking]),
            duration_s=float(self._step_s),
            ends=np.empty((len(asking), 2)),
        )

    def _look_ahead(self, situation: Situation, belief: Belief) -> int:
        """Load the belief and add the readings still to come on the way. Returns the count of points."""
        self._outlook = self._outlook._replace(kernel=belief.kernel)
        self._outlook.noise_variance[0] = belief.noise_variance
        steps.load(self._outlook, belief.points, belief.factor, belief.size)
        n = belief.size
        for robot in situation.robots:
            for (x, y), after_s in islice(self._pending(robot), _PENDING):
                n = steps.assume(self._outlook, self._trial, n, x, y, situation.time_s + after_s)
        return n

    def _pending(self, robot: Prospect) -> Iterator[tuple[Point, float]]:
        """Places along a robot's waypoints, from its anchor backwards, and how soon it passes each."""
        spacing_m = self._speed_m_s * self._step_s / steps.PROBES
        total_m = path_length(robot.ahead)
        behind_m = next_m = 0.0
        for later, earlier in pairwise(reversed(robot.ahead)):
            length_m = math.dist(later, earlier)
            while next_m < behind_m + length_m:
                place = between(later, earlier, (next_m - behind_m) / length_m)
                yield place, (total_m - next_m) / self._speed_m_s
                next_m += spacing_m
            behind_m += length_m

"""Refining a fleet's routes by the exact gradient of the variance that they leave, and choosing the best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.core.weighted_variance import LEAST_LEFT
from edge.planners.polyline import distances_along
from edge.planners.route_shaping import RouteShaper
from edge.planners.route_variance import PROBES, RouteVariance
from edge.util.arrays import Floats

_OVERDRAWN = 10.0  # metres that a metre beyond the budget is charged


@dataclass
class _Candidate:
    """A fleet's routes as they are being refined, and the best that they have been."""

    shapers: Sequence[RouteShaper]
    loss: float
    falls: list[Floats]
    best: list[Floats]
    least_cost: float = math.inf

    def note(self, price: float) -> None:
        cost_m = sum(shaper.penalty_m + _OVERDRAWN * max(shaper.excess_m, 0.0) for shaper in self.shapers)
        if (cost := self.loss + price * cost_m) < self.least_cost:
            self.least_cost, self.best = cost, [shaper.way for shaper in self.shapers]


def polished(
    fleets: Sequence[Sequence[RouteShaper]],
    variance: RouteVariance,
    weights: Floats,
    power: float,
    rounds: int,
    heat: int,
) -> list[Floats]:
    """The paths of the fleet that is best after so many steps, each within its budgets.

    After each `heat` of them, the worse half of the fleets is dropped.
    """

    def appraise(shapers: Sequence[RouteShaper]) -> tuple[float, list[Floats]]:
        """The loss after the routes' readings, and how fast it falls as each of those moves."""
        readings = [shaper.readings for shaper in shapers]
        points = np.vstack(readings)
        chosen = np.linspace(0, len(points) - 1, min(len(points), PROBES)).round().astype(np.int64)
        gradients, loss = np.zeros_like(points), 1.0 + LEAST_LEFT
        if len(points):
            loss, gradients[chosen] = variance.left(points[chosen], weights, power)
        return loss, np.split(gradients, np.cumsum([len(part) for part in readings])[:-1])

    candidates = [_Candidate(fleet, *appraise(fleet), [shaper.way for shaper in fleet]) for fleet in fleets]
    # As in annealing: a share more driving gains about that share of the loss, or of the gain.
    least = min(candidate.loss for candidate in candidates)
    price = max(min(least, 1.0 + LEAST_LEFT - least), 1e-4) / sum(shaper.budget_m for shaper in fleets[0])
    for done in range(rounds + 1):
        for candidate in candidates:
            if done:
                for shaper, fall in zip(candidate.shapers, candidate.falls, strict=True):
                    shaper.step(fall / price)
                candidate.loss, candidate.falls = appraise(candidate.shapers)
            candidate.note(price)
        candidates.sort(key=lambda candidate: candidate.least_cost)
        if done and not done % heat:
            del candidates[math.ceil(len(candidates) / 2) :]
    return [path[np.diff(distances_along(path), prepend=-1.0) > 1e-6] for path in candidates[0].best]

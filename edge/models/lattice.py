"""A bank of sparse Markov random fields on one lattice (Xu 2011, sections 7.1 to 7.3)."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from edge.arrays import Floats, claim
from edge.core import lattice as steps
from edge.core.window import NOISE_FLOOR
from edge.geo.region import Area, Region
from edge.models import base
from edge.models.auto import FIRST_SD
from edge.models.base import Facts, Model, Prediction, Schedule
from edge.models.latticefit import BANK, CoarseRecord, Guess, Record, place_bank
from edge.models.nodes import Nodes, spacing_for
from edge.models.trend import Estimate, Mean, Trend

NODES = 3000
MARGIN = 4  # nodes


class Joint(NamedTuple):
    variances: Floats
    noise_variance: float
    covariances: Callable[[int], Floats]  # of one of the points with all


class LatticeGP(Model):
    """A field that stands still, on nodes `spacing` apart, with the precision κ (α I + Laplacian)².

    `area` is (west, south, east, north), or rings of (x, y), whose shores then part the field. The prior
    is rescaled so that every node has the variance of open water. A rectangle's lattice runs `margin`
    nodes past it, and with `wrap` is a torus. `mean` is None, "linear" or a number, as for `BayesGP`.

    `hypotheses` are pairs (κ, α), equally likely at first. Without them, a bank is placed about the most
    likely values in `predict`, whenever the samples have grown by half, and `noise` is the least that
    readings scatter by. Any more is taken for detail finer than the lattice.
    """

    def __init__(
        self,
        area: Area,
        noise: float,
        spacing: float | None = None,
        mean: Mean = None,
        *,
        hypotheses: Sequence[tuple[float, float]] = (),
        margin: int = MARGIN,
        wrap: bool = False,
    ) -> None:
        region, self._noise = Region.of(area), base.as_noise(noise)
        spacing_m = spacing_for(region, NODES) if spacing is None else base.as_positive("spacing", spacing)
        pairs = [(base.as_positive("κ", kappa), base.as_positive("α", alpha)) for kappa, alpha in hypotheses]
        self._nodes = nodes = Nodes(region, spacing_m, base.as_count("margin", margin, 0), wrap)
        self._trend, self._side_m = Trend(mean, region.longer_side_m), region.longer_side_m
        self._record, columns = Record(nodes, self._trend), self._trend.columns
        shapes = (
            nodes.pattern.rows.shape,
            (columns, nodes.count),
            nodes.pair_entries.shape,
            (columns, columns),
        )
        self._states = [
            steps.Hypothesis(*(claim(*shape) for shape in shapes)) for _ in range(len(pairs) or BANK)
        ]
        self._log_dets = claim(len(self._states))
        self._work, self._weights, self._columns = claim(2, max(nodes.count, 4)), claim(4), claim(columns)
        self._coarse, self._widening = None if pairs else CoarseRecord(nodes, self._trend), 1.0
        self._schedule = None if pairs else Schedule(growth=0.5)
        guesses = [self._record.guess(kappa, alpha, self._noise) for kappa, alpha in pairs]
        if not guesses:
            alpha = (4.0 * spacing_m / self._side_m) ** 2
            variance = self._record.guess(1.0, alpha, 1.0).variance
            guesses = [self._record.guess(variance / (FIRST_SD * noise or 1.0) ** 2, alpha, self._noise)]
        self._seat(guesses)

    @property
    def hypotheses(self) -> list[tuple[float, float]]:
        """The bank's (κ, α)."""
        self._catch_up()
        return [(guess.kappa, guess.alpha) for guess in self._guesses]

    @property
    def weights(self) -> Floats:
        """The posterior probability of each hypothesis."""
        return base.normalised(self.log_likelihoods())

    def log_likelihoods(self) -> Floats:
        """For each hypothesis, the log density of the samples, with the trend integrated out."""
        self._catch_up()
        rows = zip(self._estimates(), self._log_dets.tolist(), strict=False)
        return np.array([self._trend.log_evidence(*row, self._record.count) for row in rows])

    def joint(self, points: Floats) -> Joint:
        """For planners: the field at (m, 3) points under the whole bank, the trend's doubt included."""
        parts = list(self._parts(points))
        mean, variances = base.mixture((weight, (rows[1], rows[0])) for weight, _, _, rows in parts)

        def covariances(index: int) -> Floats:
            total, own = np.zeros(len(points)), np.empty(len(points))
            for weight, _, state, rows in parts:
                steps.covariances_with(
                    self._nodes.pattern, self._nodes.cells, state.factor, points, index, self._work, own
                )
                apart = rows[1] - mean
                total += weight * (own + rows[2:, index] @ rows[2:] + apart[index] * apart)
            return total

        return Joint(
            variances, sum(weight * guess.noise_variance for weight, guess, _, _ in parts), covariances
        )

    def _facts(self) -> Facts:
        best = int(self.weights.argmax())
        guess, (x, y) = self._guesses[best], self._nodes.cells.anchors.mean(axis=0)
        return {
            "mean": self._trend.at(self._estimates()[best], x, y),
            "sd": math.sqrt(guess.variance),
            "noise": math.sqrt(guess.noise_variance),
            "length_m": self._nodes.spacing_m * math.sqrt(2.0 / guess.alpha),
            "resolution_m": self._nodes.spacing_m,
        }

    def _add(self, x: float, y: float, t: float, value: float) -> None:
        cells, weights = self._nodes.cells, self._weights
        row, column = steps.locate(cells, x, y, weights)
        if row < 0:
            return  # a cell or more from any water
        corners = cells.corners[row, column]
        self._columns[:] = self._trend.columns_of(x, y, value)
        self._record.add(corners, cells.pairs[row, column], weights, self._columns)
        if self._coarse is not None:
            self._coarse.add(corners, cells.pairs[row, column], weights, self._columns)
        if self._is_due:
            return  # the bank is about to be placed afresh, from the record
        pattern, pair_nodes = self._nodes.pattern, self._nodes.pair_nodes
        for index, (guess, state) in enumerate(zip(self._guesses, self._states, strict=False)):
            self._log_dets[index] += steps.add(
                pattern, pair_nodes, state, corners, weights, self._columns, guess.noise_variance, self._work
            )

    def _parts(self, points: Floats) -> Iterator[tuple[float, Guess, steps.Hypothesis, Floats]]:
        """The hypotheses that count, each with its rows of variance, mean and the trend's whitened error."""
        for weight, guess, state, estimate in zip(
            self.weights.tolist(), self._guesses, self._states, self._estimates(), strict=False
        ):
            if weight > base.NEGLIGIBLE:
                kriged = np.empty((1 + self._trend.columns, len(points)))
                steps.krige(self._nodes.cells, state, guess.variance, points, self._weights, kriged)
                self._trend.conclude(estimate, points, kriged)
                yield weight, guess, state, kriged

    def _predict(self, points: Floats) -> Prediction:
        def detail(guess: Guess) -> float:
            return max(guess.noise_variance - max(self._noise**2, NOISE_FLOOR * guess.variance), 0.0)

        mean, variance = base.mixture(
            (weight, (rows[1], rows[0] + detail(guess))) for weight, guess, _, rows in self._parts(points)
        )
        return mean, self._widening * variance

    def _estimates(self) -> list[Estimate]:
        return [
            self._trend.estimate(s.gram, g.variance)
            for g, s in zip(self._guesses, self._states, strict=False)
        ]

    def _learn(self) -> None:
        self._seat(place_bank(self._record, self._noise, self._side_m) or self._guesses)
        if self._coarse is not None:
            self._widening = self._coarse.surprise(self._guesses[int(self.weights.argmax())])

    def _seat(self, guesses: list[Guess]) -> None:
        self._guesses = guesses
        for index, guess in enumerate(guesses):
            self._log_dets[index] = self._record.condition(guess, self._states[index])

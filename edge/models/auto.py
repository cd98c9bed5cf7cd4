"""The model that needs only the area and the sensor's noise."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from edge.arrays import Floats
from edge.core.window import OWN, VALUE
from edge.geo.region import Area, Region
from edge.kernels import Kernel, Matern12, Matern32, Matern52, SquaredExponential
from edge.models import base
from edge.models.base import Belief, Facts, Model, Prediction, Schedule
from edge.models.exact import Exact
from edge.models.logarithm import Logarithm
from edge.models.pool import Pool, Reservoir
from edge.models.selection import Evidence, Search, Weighted, spread_of, weigh, wide_ranges
from edge.models.trend import Estimate, Trend

CAPACITY = 2000
SHAPES = (Matern32, Matern12, Matern52, SquaredExponential)
FIRST_SD = 10.0  # sensor noises, until there are two samples
_EXACT_FIT = 400  # samples
_STRETCH_FROM = 20  # samples; fewer cannot show a direction


class AutoGP(Model):
    """A Gaussian process that learns its mean, variance, scales and smoothness as samples come.

    `area` is (west, south, east, north), or rings of (x, y). `noise` is the sensor's standard deviation,
    and readings may be found to scatter by more. Every sample counts: past `capacity` they are pooled in
    cells no larger than `resolution`. With a `timescale`, about how long a reading stays useful, the
    latest `capacity` samples count. With `log` it models the logarithm, as suits concentrations.

    `kernels` are the formulas to choose from, and the first is used as it is until it can be fitted.
    Learning is done in `predict`, whenever a quarter of the samples are new.
    """

    def __init__(
        self,
        area: Area,
        noise: float,
        *,
        timescale: float | None = None,
        log: bool = False,
        capacity: int = CAPACITY,
        mean: float | None = None,
        kernels: Sequence[Kernel] = (),
        learn: bool = True,
    ) -> None:
        region, capacity = Region.of(area), base.as_count("capacity", capacity, 2)
        self._side_m, self._sensor_noise = region.longer_side_m, base.as_noise(noise)
        if log and (noise == 0 or mean is not None):
            raise ValueError(
                "log needs a noise above 0, which is where the logarithm ends, and no known mean"
            )
        self._log = Logarithm(self._sensor_noise) if log else None
        if kernels and timescale is not None:
            raise ValueError("give the timescale to each of the kernels, or leave the kernels out")
        sd = 1.0 if log else FIRST_SD * noise or 1.0
        self._candidates = [base.as_kernel(kernel) for kernel in kernels] or [
            shape(sd**2, self._side_m / 4.0, timescale) for shape in SHAPES
        ]
        self._fits, self._trend = [Weighted(1.0, self._candidates[0], 0.0)], Trend(mean)
        self._timescale_s = min(term.timescale for term in self._fits[0].kernel.terms)
        is_changing, columns = self._timescale_s < math.inf, self._trend.columns
        self._exact = Exact(self._fits[0].kernel, 0.0, capacity, columns)
        self._work = Exact(
            self._fits[0].kernel, 0.0, min(capacity, _EXACT_FIT), columns, self._exact.window.scratch
        )
        self._pool = None if is_changing else Pool(region, capacity)
        # Pooled readings look smoother than the field is, so it learns from single ones.
        self._singles = Reservoir(VALUE + columns, capacity, latest=is_changing)
        self._schedule = Schedule(limit=capacity if is_changing else math.inf) if learn else None

    @property
    def kernel(self) -> Kernel:
        self._catch_up()
        return self._fits[0].kernel

    @property
    def resolution(self) -> float:
        """The largest that cells can become for samples in the area; 0 on a changing field."""
        return 0.0 if self._pool is None else self._pool.coarsest_m

    def _facts(self) -> Facts:
        facts = base.facts_of(
            self._fits[0].kernel,
            math.hypot(self._own_noise(), self._fits[0].noise),
            self._trend.at(self._estimate()),
        )
        if self._log is not None:
            facts |= {"transform": "log", "mean": float(facts["mean"]) + math.log(self._log.floor)}
        return facts if self._pool is None else facts | {"resolution_m": self._pool.resolution_m}

    def _add(self, x: float, y: float, t: float, value: float) -> None:
        noise = self._sensor_noise
        if self._log is not None:
            self._log = self._log.having_seen(value)
            value, noise = float(self._log.of(value)), self._log.noise_of(value, noise)
        columns = self._trend.columns_of(x, y, value)
        sample = (x, y, t if self._pool is None else 0.0, 1.0, noise**2, 0.0, 0.0, 0.0, 0.0, *columns)
        self._singles.add(sample)
        if self._pool is not None:
            self._pool.add(x, y, columns[0], noise)
        elif not self._is_due:  # else it is about to be rebuilt
            self._exact.append(sample)

    def _predict(self, points: Floats) -> Prediction:
        prediction = base.mixture(self._parts(points))
        return prediction if self._log is None else self._log.undo(*prediction)

    def _parts(self, points: Floats) -> Iterator[tuple[float, Prediction]]:
        """While there are few samples, the rivals of the best fit count too."""
        has_room = self._exact.count <= self._work.capacity
        for index, (weight, kernel, scatter) in enumerate(self._fits if has_room else self._fits[:1]):
            exact = self._work if index else self._exact
            if index:
                exact.load(self._exact.table)
                exact.rebuild(kernel, scatter)
            estimate = self._trend.estimate(exact.summary()[0])
            mean, variance = self._trend.conclude(estimate, points, exact.krige(points))
            yield weight, (mean, variance + scatter**2)

    def _belief(self) -> Belief:
        return self._exact.belief(self._own_noise())

    def _own_noise(self) -> float:
        """A typical reading's, in the unit that is modelled."""
        if self._log is None or not self._singles.count:
            return self._sensor_noise if self._log is None else 0.5
        return math.sqrt(np.median(self._singles.samples[OWN, : self._singles.count]))

    def _estimate(self) -> Estimate:
        return self._trend.estimate(self._exact.summary()[0])

    def _catch_up(self) -> None:
        super()._catch_up()
        if self._pool is not None:
            self._pool.update(self._exact, self._fits[0].kernel, self._fits[0].noise)

    def _learn(self) -> None:
        self._fits = self._choose(self._singles.table())
        if self._pool is None:
            self._exact.load(self._singles.in_order())
            self._exact.rebuild(self._fits[0].kernel, self._fits[0].noise)

    def _choose(self, table: Floats) -> list[Weighted]:
        """Always from a neutral start: a fit to the first few metres is a poor guide to the lake."""
        count, spread = table.shape[1], spread_of(table)
        if count < 2 or spread == 0.0:
            return self._fits
        evidence = Evidence(self._work, table, self._side_m / 4.0 / self._timescale_s)
        ranges = wide_ranges(self._side_m, spread, 0.03 * self._own_noise(), self._timescale_s)
        search = Search(evidence, self._side_m, spread, ranges)
        fits = [search.afresh(kernel) for kernel in self._candidates]
        if count >= _STRETCH_FROM:
            fits.append(search.stretched(max(fits, key=search.score)))
        fits += [flank for fit in fits for flank in search.flanks(fit)]
        return weigh(fits, [search.score(fit) for fit in fits])

"""The default model: a self-tuning Gaussian process that needs only the area and the sensor's noise."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from edge.core.window import OWN, VALUE
from edge.geo.region import Area, Region
from edge.kernels import Kernel, Matern32
from edge.models import base, checks
from edge.models.anisotropy import anisotropic
from edge.models.barrier import Barrier
from edge.models.base import Belief, Facts, Model, Prediction, Schedule
from edge.models.current import Current, fit_current
from edge.models.exact import Exact
from edge.models.input_noise import InputNoise
from edge.models.local_variance import LocalVarianceScale
from edge.models.logarithm import Logarithm
from edge.models.mixture import mixture
from edge.models.parted_water import parted_water
from edge.models.pool import Pool, Reservoir
from edge.models.selection import SHAPES, Evidence, Search, Weighted, spread_of, weigh, wide_ranges
from edge.models.trend import Estimate, Trend
from edge.util.arrays import Floats, as_points

if TYPE_CHECKING:
    from edge.models.shore_profile import ShoreProfile

CAPACITY = 2000
FIRST_SD = 10.0  # sensor noises, until there are two samples
_EXACT_FIT = 400  # samples
_TOLERANCE = 3e-5  # of the log likelihood, for each sample
_PROFILE_SAMPLES = 600
_STRETCH_FROM, _CURRENT_FROM = 20, 40  # samples; fewer cannot show a direction, or a current
_LASTING_VARIANCE, _LASTING_LENGTH = 0.5, 0.2  # of the readings' variance, and of the longer side


class AutoGP(Model):
    """A Gaussian process that learns its mean, variance, scales and smoothness as samples come.

    `area` is (west, south, east, north), or rings of (x, y). `noise` is the sensor's standard deviation,
    and readings may be found to scatter by more. Every sample counts: past `capacity` they are pooled in
    cells no larger than `resolution`. With a `timescale`, about how long a reading stays useful, the
    latest `capacity` samples count, and it learns any current that carries the field.
    With `log` it models the logarithm, as suits concentrations.

    `kernels` are the formulas to choose from, and the first is used as it is until it can be fitted.
    Learning is done in `predict`, whenever a quarter of the samples are new.

    With `uneven` it learns where the field is rougher or smoother than elsewhere, and the variances follow.
    `position_error`, a standard deviation on each axis, widens a sample's noise where the field is steep.

    Where land parts the area, a field that stands still does not reach across it. With a `shore_value`, any
    field is held to that on the shore.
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
        uneven: bool = True,
        position_error: float = 0.0,
        shore_value: float | None = None,
    ) -> None:
        region, capacity = Region.of(area), checks.as_count("capacity", capacity, 2)
        self._side_m, self._sensor_noise = region.longer_side_m, checks.as_noise(noise)
        if log and (noise == 0 or mean is not None):
            raise ValueError(
                "log needs a noise above 0, which is where the logarithm ends, and no known mean"
            )
        self._log = Logarithm(self._sensor_noise) if log else None
        if kernels and timescale is not None:
            raise ValueError("give the timescale to each of the kernels, or leave the kernels out")
        sd = 1.0 if log else FIRST_SD * noise or 1.0
        self._candidates = [checks.as_kernel(kernel) for kernel in kernels] or [
            shape(sd**2, self._side_m / 4.0, timescale) for shape in SHAPES
        ]
        self._fits, self._trend = [Weighted(1.0, self._candidates[0], 0.0)], Trend(mean)
        self._timescale_s = min(term.timescale for term in self._fits[0].kernel.terms)
        is_changing, columns = self._timescale_s < math.inf, self._trend.columns
        self._exact = Exact(self._fits[0].kernel, 0.0, capacity, columns)
        self._work = Exact(self._fits[0].kernel, 0.0, min(capacity, _EXACT_FIT), columns, self._exact.work)
        self._pool = None if is_changing else Pool(region, capacity)
        # Pooled readings look smoother than the field is, so it learns from single ones.
        self._singles = Reservoir(VALUE + columns, capacity, latest=is_changing)
        self._schedule = Schedule(limit=capacity if is_changing else math.inf) if learn else None
        self._lasting_variance, self._current = 0.0, Current()
        self._local_variance = LocalVarianceScale(region.area_m2) if learn and uneven else None
        if not (position_error == 0.0 or (learn and checks.as_positive("position_error", position_error))):
            raise ValueError("position_error needs learn=True")
        self._input_noise = InputNoise(position_error, capacity) if position_error else None
        self._profile: ShoreProfile | None = None
        if shore_value is not None:
            if log or mean is not None:
                raise ValueError("shore_value goes with neither log nor a known mean")
            # Values count from the shore's.
            self._trend.columns_of(0.0, 0.0, checks.as_finite("shore_value", shore_value))
            self._profile = _profile_of(region)
        water = parted_water(region) if learn and not is_changing else None
        self._barrier = None if water is None else Barrier(water, columns == 1)
        self._is_barrier_behind = False

    @property
    def kernel(self) -> Kernel:
        self._catch_up()
        return self._whole(self._fits[0].kernel)

    def chance_above(self, points: ArrayLike, level: float) -> Floats:
        if self._log is None:
            return super().chance_above(points, level)
        where = as_points(points)
        self._catch_up()
        return base.chance_above(self._modelled(where), float(self._log.of(level)))

    def roughness(self, points: Floats) -> Floats | None:
        if self._log is not None:
            return None
        self._catch_up()
        factors = np.ones(len(points)) if self._profile is None else self._profile.at(points) ** 2
        if self._local_variance is not None:
            factors *= self._scales(self._local_variance, points, next(self._parts(points))[1][0])
        return factors

    @property
    def resolution(self) -> float:
        """The largest that cells can become for samples in the area; 0 on a changing field."""
        return 0.0 if self._pool is None else self._pool.coarsest_m

    def variance_of_sum(self, points: Floats) -> float:
        """Of the error in the sum of the map over points (m, 3), by the likeliest kernel. Not for `log`."""
        self._catch_up()
        weights = np.ones(len(points)) if self._profile is None else self._profile.at(points)
        if self._local_variance is not None:
            weights *= np.sqrt(self._scales(self._local_variance, points, next(self._parts(points))[1][0]))
        return self._exact.variance_of_sum(self._carried(points), weights)

    def _facts(self) -> Facts:
        noise = math.hypot(self._own_noise(), self._fits[0].noise)
        facts = base.facts_of(self._fits[0].kernel, noise, self._trend.at(self._estimate()))
        facts |= self._current.facts()
        if self._log is not None:
            facts |= {"transform": "log", "mean": float(facts["mean"]) + math.log(self._log.floor)}
        if self._profile is not None:
            facts |= self._profile.facts()
        if self._barrier is not None:
            facts |= self._barrier.facts()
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
            self._is_barrier_behind = True
        elif not self._is_due:  # else it is about to be rebuilt
            self._exact.append(self._amended(np.array(sample)[:, None])[:, 0])

    def _predict(self, points: Floats) -> Prediction:
        prediction = self._modelled(points)
        return prediction if self._log is None else self._log.undo(*prediction)

    def _modelled(self, points: Floats) -> Prediction:
        mean, variance = mixture(self._parts(points))
        if self._local_variance is not None:
            variance *= self._scales(self._local_variance, points, mean)
        if self._barrier is not None:
            if self._is_barrier_behind:
                self._barrier.condition(self._exact.table)
                self._is_barrier_behind = False
            centre = self._trend.centre
            mean, variance = self._barrier.blend(points, (mean - centre, variance), self._fits[0].noise)
            mean += centre
        return self._pinned(points, (mean, variance))

    def _scales(self, local_variance: LocalVarianceScale, points: Floats, means: Floats) -> Floats:
        return local_variance.at(self._carried(points)[:, :2], means - self._trend.centre)

    def _carried(self, points: Floats) -> Floats:
        return self._current.carried(points.T).T

    def _pinned(self, points: Floats, prediction: Prediction) -> Prediction:
        if self._profile is None:
            return prediction
        factors, centre = self._profile.at(points), self._trend.centre
        return centre + factors * (prediction[0] - centre), factors**2 * prediction[1]

    def _parts(self, points: Floats) -> Iterator[tuple[float, Prediction]]:
        """While there are few samples, the rivals of the best fit count too."""
        has_room = self._exact.count <= self._work.capacity
        for index, (weight, kernel, scatter) in enumerate(self._fits if has_room else self._fits[:1]):
            exact = self._work if index else self._exact
            if index:
                exact.load(self._exact.table)
                exact.rebuild(self._whole(kernel), scatter)
            estimate = self._trend.estimate(exact.summary()[0])
            mean, variance = self._trend.conclude(estimate, points, exact.krige(self._carried(points)))
            yield weight, (mean, variance + scatter**2)

    def _belief(self) -> Belief:
        """In a current, each sample is where its water has got to by the time of the latest."""
        belief = self._exact.belief(self._own_noise())
        if self._current.is_still:
            return belief
        points = self._exact.table[:3].copy()
        points[:2] += np.multiply(self._current[:2], points[2].max() - self._current.time_s)[:, None]
        return belief._replace(points=points)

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
            self._pool.update(self._exact, self._fits[0].kernel, self._fits[0].noise, self._amended)

    def _learn(self) -> None:
        table = self._singles.table()
        if self._profile is not None:
            self._profile.learn(table, self._work, _PROFILE_SAMPLES)
        if self._input_noise is not None:  # a first fit to find the gradients, which the second allows for
            self._input_noise.forget()
            self._fit(table)
            points = np.ascontiguousarray(table[:3].T)
            self._input_noise.learn(points, lambda at: self._pinned(at, next(self._parts(at))[1])[0])
        self._fit(table)
        if self._local_variance is not None:
            self._local_variance.learn(self._amended(table), self._fits[0].kernel, self._fits[0].noise)
        if self._barrier is not None:
            self._weigh_barrier(self._barrier)

    def _weigh_barrier(self, barrier: Barrier) -> None:
        """Its trials borrow the model's own factor, as a second would double the memory."""
        (_, kernel, noise), exact, table = self._fits[0], self._exact, self._exact.table.copy()

        def kriging(rest: Floats, points: Floats) -> Floats:
            exact.load(rest)
            exact.rebuild(kernel, noise)
            return self._trend.conclude(self._estimate(), points, exact.krige(points))[0] - self._trend.centre

        barrier.learn(table, noise, kriging)
        exact.load(table)
        exact.rebuild(kernel, noise)
        self._is_barrier_behind = True

    def _fit(self, table: Floats) -> None:
        self._fits = self._choose(table := self._corrected(table))
        if self._pool is None:
            if len(self._candidates) > 1:  # it matters only once the first samples have been forgotten
                forgotten = -math.expm1(-((np.ptp(table[2]) / self._fits[0].kernel.timescale) ** 2))
                self._lasting_variance = _LASTING_VARIANCE * forgotten * spread_of(table) ** 2
            self._exact.load(self._amended(self._singles.in_order()))
            self._exact.rebuild(self._whole(self._fits[0].kernel), self._fits[0].noise)
        else:
            self._pool.touch()
            self._pool.update(self._exact, self._fits[0].kernel, self._fits[0].noise, self._amended)

    def _whole(self, kernel: Kernel) -> Kernel:
        """With a part that stands still, so that an area not seen lately keeps its usual value.

        It is not fitted: the likelihood of samples along tracks is all about the next few metres.
        """
        if not self._lasting_variance:
            return kernel
        return kernel + Matern32(self._lasting_variance, _LASTING_LENGTH * self._side_m)

    def _amended(self, table: Floats) -> Floats:
        """The samples as the kernel takes them."""
        return self._current.carried(self._corrected(table))

    def _corrected(self, table: Floats) -> Floats:
        table = table if self._input_noise is None else self._input_noise.widened(table)
        return table if self._profile is None else self._profile.reduced(table)

    def _choose(self, table: Floats) -> list[Weighted]:
        """Always from a neutral start: a fit to the first few metres is a poor guide to the lake."""
        count, spread = table.shape[1], spread_of(table)
        if count < 2 or spread == 0.0:
            return self._fits
        pace_m_s = self._side_m / 4.0 / self._timescale_s
        ranges = wide_ranges(self._side_m, spread, 0.03 * self._own_noise(), self._timescale_s)
        search = Search(Evidence(self._work, table, pace_m_s), self._side_m, spread, ranges, _TOLERANCE)
        fits = search.each(self._candidates)
        self._current = Current()
        if self._pool is None and count >= _CURRENT_FROM:
            self._current = fit_current(search, max(fits, key=search.score), float(table[2].max()))
        if not self._current.is_still:
            table = self._current.carried(table)
            search = search.on(search.evidence.mapped(self._current.carried))
            fits = search.each(self._candidates)
        if count >= _STRETCH_FROM:
            fits += anisotropic(search, max(fits, key=search.score), self._work, table, pace_m_s)
        fits += [flank for fit in fits for flank in search.flanks(fit)]
        return weigh(fits, [search.score(fit) for fit in fits])


def _profile_of(region: Region) -> "ShoreProfile":
    """Imported here, so that a robot with no use for them does not load SciPy's image filters."""
    from edge.models.shore_profile import ShoreProfile

    return ShoreProfile(region)

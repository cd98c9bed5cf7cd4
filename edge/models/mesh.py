"""A Gaussian process with a built-in Markov random field (Xu 2011, section 6.1)."""

import inspect
import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.spatial import Delaunay, QhullError
from scipy.spatial.distance import cdist

from edge.core import mesh as steps
from edge.core import regression
from edge.core.window import NOISE_FLOOR
from edge.models import checks
from edge.models.base import Facts, Model, Prediction
from edge.models.exact import BATCH
from edge.models.trend import Trend
from edge.util.arrays import Bools, Floats, preallocate

SLACK = 0.1


class Wiring(NamedTuple):
    """How generating points are joined, and how far each one's weight reaches."""

    radius: float | None = None
    support: float | None = None
    slack: float = SLACK

    def graph(self, points: Floats) -> Bools:
        """Which of the (m, 2) points are neighbours."""
        if self.radius is not None:
            return np.asarray((cdist(points, points) <= self.radius) & ~np.eye(len(points), dtype=bool))
        joined = np.zeros((len(points),) * 2, dtype=bool)
        try:
            corners = Delaunay(points - points[0]).simplices
            joined[corners, np.roll(corners, 1, axis=1)] = True
        except QhullError:  # fewer than three points, or all on one line
            order = np.argsort(points[:, np.ptp(points, axis=0).argmax()])
            joined[order[:-1], order[1:]] = True
        return joined | joined.T

    def precision(self, graph: Bools) -> Floats:
        return np.asarray(np.diag(graph.sum(axis=1) + self.slack) - graph)

    def generators(self, points: Floats, graph: Bools) -> Floats:
        """(m, 3): x, y and support."""
        support = self.support or self.radius
        furthest = (cdist(points, points) * graph).max(axis=1)
        return np.column_stack([points, furthest if support is None else np.full(len(points), support)])


class MeshGP(Model):
    """A static field on a mesh of generating points, whose heights are a Markov random field.

    z(s) = mean + Σ λ(|s − pⱼ| / rⱼ) γⱼ over the (m, 2) generating `points` p.

    γ has the precision (degree + slack − adjacency) / scale² on their Delaunay graph, or with a `radius`,
    on the graph of all pairs within it. Each r is `support`, or else the radius, or else the distance to
    the point's furthest neighbour. With `mean=None` the mean is estimated.

    The variance is right for a field of just this form. Any other has detail that it does not allow for.
    """

    def __init__(
        self,
        points: ArrayLike,
        noise: float,
        mean: float | None = None,
        *,
        scale: float = 1.0,
        radius: float | None = None,
        support: float | None = None,
        slack: float = SLACK,
    ) -> None:
        for name, number in (("radius", radius), ("support", support)):
            checks.as_limit(name, number)
        self._wiring, self._trend = Wiring(radius, support, checks.as_positive("slack", slack)), Trend(mean)
        size, columns = len(np.atleast_1d(points)), self._trend.columns
        self._factor, self._scratch = preallocate(size, size), preallocate(BATCH, size)
        self._whitened, self._gram = preallocate(columns, size), preallocate(columns, columns)
        self._columns = preallocate(columns)
        self._start(points, checks.as_positive("scale", scale), checks.as_noise(noise))
        self._sensor_variance = self._noise_variance

    @classmethod
    def fitted(
        cls,
        samples: ArrayLike,
        noise: float,
        most: int = 30,
        mean: float | None = None,
        *,
        least: int = 1,
        radius: float | None = None,
        support: float | None = None,
    ) -> Self:
        """A mesh that holds (n, 4) samples of x, y, t and value, with the most likely points and scale.

        Their number, from `least` to `most`, is the one that Akaike's criterion prefers. What the mesh
        cannot follow is learned as further noise, and is added to the variance that it predicts.
        """
        from edge.models.mesh_fit import MeshFit

        rows = np.array([checks.as_sample(*row) for row in np.reshape(samples, (-1, 4))])
        checks.as_count("the number of samples", len(rows))
        checks.as_count("most", most, checks.as_count("least", least))
        fit = MeshFit(rows[:, :2], rows[:, 3], checks.as_noise(noise), mean, Wiring(radius, support))
        best = min(fit.layouts(least, most), key=lambda layout: layout.aic)
        mesh = cls(best.points, noise, mean, scale=best.scale, radius=radius, support=support)
        # The points' coordinates were fitted to these samples, so new ones will be missed by more.
        freedom = min(best.points.size / len(rows), 0.5)
        mesh._start(best.points, best.scale, best.noise * math.sqrt((1.0 + freedom) / (1.0 - freedom)))
        for row in rows:
            mesh.add(*row)
        return mesh

    @property
    def points(self) -> Floats:
        return self._generators[:, :2].copy()

    def log_likelihood(self) -> float:
        """Of all samples so far; an estimated mean is taken at its best value."""
        residual = self._trend.estimate(self._gram).residual
        return -0.5 * (residual + self._log_det + self._count * math.log(2.0 * math.pi))

    def design(self, places: Floats) -> Floats:
        """For peers: the weights λ (n, m) of the generating points at (n, 2) places."""
        out = np.empty((len(places), len(self._generators)))
        steps.design(self._generators, np.array(places.T, dtype=np.float64, order="C"), out)
        return out

    def normal_equations(self) -> tuple[Floats, Floats]:
        """For peers: Q̂ and ŷ, the heights' precision and its product with their mean, about a known mean."""
        size = len(self._generators)
        root = np.triu(self._factor[:size, :size])
        return root.T @ root, root.T @ self._whitened[0, :size]

    def _facts(self) -> Facts:
        return {
            "mean": self._trend.at(self._trend.estimate(self._gram)),
            "sd": self._sd,
            "noise": math.sqrt(self._noise_variance),
            "length_m": 0.5 * float(np.median(self._generators[:, 2])),
            "points": len(self._generators),
        }

    def _start(self, points: ArrayLike, scale: float, noise: float) -> None:
        """Begin again with no samples, and with no more points than at first."""
        places = np.array(points, dtype=np.float64)
        if places.ndim != 2 or places.shape[1] != 2 or not places.size or not np.isfinite(places).all():
            raise ValueError("points must be one or more finite pairs of x, y")
        graph = self._wiring.graph(places)
        self._generators = self._wiring.generators(places, graph)
        if not self._generators[:, 2].all():
            raise ValueError("points must be two or more and all different, unless a support is given")
        precision = self._wiring.precision(graph) / scale**2
        self._factor[: len(places), : len(places)] = np.linalg.cholesky(precision).T
        self._whitened[:] = self._gram[:] = self._log_det = 0.0
        self._count, self._noise_variance = 0, max(noise**2, NOISE_FLOOR * scale**2)
        self._sd = _prior_sd(self._generators, self._factor[: len(places), : len(places)])

    def _add(self, x: float, y: float, t: float, value: float) -> None:
        self._regress(x, y, value, 1.0)

    def _regress(self, x: float, y: float, value: float, share: float) -> None:
        """`share` of the noise variance is this sample's."""
        features, size = self._scratch[0], len(self._generators)
        steps.weights(self._generators, x, y, features)
        self._columns[:] = self._trend.columns_of(x, y, value)
        noise = share * self._noise_variance
        self._log_det += regression.add(
            self._factor, size, self._whitened, self._gram, features, self._columns, noise
        )
        self._count += 1

    def _predict(self, points: Floats) -> Prediction:
        kriged = np.empty((1 + self._trend.columns, len(points)))
        steps.krige(self._generators, self._factor, self._whitened, self._scratch, points, kriged)
        mean, variance = self._trend.conclude(self._trend.estimate(self._gram), points, kriged)
        return mean, variance + max(self._noise_variance - self._sensor_variance, 0.0)


def _prior_sd(generators: Floats, factor: Floats) -> float:
    """Of the field at the generating points. In plain Python, so that building a mesh compiles nothing."""
    shares, bump = cdist(generators[:, :2], generators[:, :2]) / generators[:, 2], inspect.unwrap(steps.bump)
    weights = np.zeros_like(shares)
    weights[shares < 1.0] = [bump(share)[0] for share in shares[shares < 1.0].tolist()]
    return math.sqrt(np.sum(solve_triangular(factor, weights.T, trans="T") ** 2) / len(generators))

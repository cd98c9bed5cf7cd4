"""Slow, plain versions of the kernels and models, straight from the textbook and the papers."""

import math

import numpy as np
import shapely
from scipy.spatial import Delaunay
from scipy.special import gammaln, softmax

from edge import kernels


def _compact(r):
    w = 2 * np.pi * np.clip(r, 1e-300, 1)
    return np.where(r < 1, (1 - r) * np.sinc(2 * r) + 2 * np.sin(w / 2) ** 2 / (np.pi * w), 0)


PROFILES = {
    kernels.SquaredExponential: lambda r: np.exp(-(r**2) / 2),
    kernels.Matern12: lambda r: np.exp(-r),
    kernels.Matern32: lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    kernels.Matern52: lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
    kernels.Spherical: lambda r: np.where(r < 1, 1 - 1.5 * r + 0.5 * r**3, 0),
    kernels.Wu: lambda r: np.maximum(1 - r, 0) ** 4 * (1 + 4 * r + 3 * r**2 + 0.75 * r**3),
    kernels.Compact: _compact,
    kernels.Rational: lambda r: (1 + r**2) ** -1.5,
    kernels.Separable: lambda r: np.exp(-(r**2)),
}
JOINT = {
    kernels.NonSeparable: lambda h, u: (u**2 + 1) / ((u**2 + 1) ** 2 + h**2) ** 1.5,
    kernels.Gneiting: lambda h, u: np.exp(-(h**2) / (u**2 + 1)) / (u**2 + 1),
}


def _scaled(kernel, lags):
    c, s = math.cos(kernel.angle), math.sin(kernel.angle)
    return lags @ np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]]) / [*kernel.length, kernel.timescale]


def _stationary(kernel, kind, lags):
    scaled = _scaled(kernel, lags)
    h, u = np.hypot(scaled[..., 0], scaled[..., 1]), np.abs(scaled[..., 2])
    if kind is kernels.SpaceTime:
        return PROFILES[kernel.space](h) * PROFILES[kernel.time](u)
    return JOINT[kind](h, u) if kind in JOINT else PROFILES[kind](np.hypot(h, u))


def covariance(kernel, a, b):
    if isinstance(kernel, kernels.Sum):
        return sum(covariance(term, a, b) for term in kernel.terms)
    origin = np.array(getattr(kernel, "origin", (0, 0, 0)))
    p, q = a[:, None] - origin, b[None] - origin
    if isinstance(kernel, kernels.NeuralNetwork):
        p, q = _scaled(kernel, p), _scaled(kernel, q)
        pq, pp, qq = (kernel.bias + 2 * np.sum(u * v, axis=-1) for u, v in ((p, q), (p, p), (q, q)))
        return kernel.variance * np.arcsin(pq / np.sqrt((1 + pp) * (1 + qq)))
    if isinstance(kernel, kernels.Anchored):
        kind = next(k for k in (*PROFILES, *JOINT) if k()._formula()[1:] == kernel._base)
        both, apart, first, second = (_stationary(kernel, kind, lag) for lag in (p + q, p - q, p, q))
        return kernel.variance * (both + apart - 2 * (first + second - 1))
    return kernel.variance * _stationary(kernel, type(kernel), p - q)


class Kriging:
    """Readings of covariance `gram` about a known mean, or about an unknown constant if that is None."""

    def __init__(self, gram, values, mean):
        self.gram, self.estimated = gram, mean is None
        self.ones = np.linalg.solve(gram, np.ones(len(gram)))
        self.mean = self.ones @ values / self.ones.sum() if self.estimated else mean
        self.residuals = values - self.mean
        self.misfit = self.residuals @ np.linalg.solve(gram, self.residuals)

    def krige(self, cross, prior_variances):
        weights = np.linalg.solve(self.gram, cross)
        variance = prior_variances - np.sum(cross * weights, axis=0)
        if self.estimated:
            variance += (1 - weights.sum(axis=0)) ** 2 / self.ones.sum()
        return self.mean + self.residuals @ weights, variance

    def log_likelihood(self, restricted=False):
        value = -0.5 * (self.misfit + np.linalg.slogdet(2 * np.pi * self.gram)[1])
        return value - 0.5 * np.log(self.ones.sum() / (2 * np.pi)) if restricted and self.estimated else value


class DenseGP(Kriging):
    """`noise` is one standard deviation, or one for each sample. `slopes` is a plane's prior variance."""

    def __init__(self, kernel, noise, points, values, mean=0.0, slopes=0.0):
        self.points, self.kernel, self.slopes = points, kernel, slopes
        super().__init__(self.between(points, points) + np.square(noise) * np.eye(len(points)), values, mean)

    def between(self, a, b):
        plane = (a - self.points[0])[:, :2] @ (b - self.points[0])[:, :2].T
        return covariance(self.kernel, a, b) + self.slopes * plane

    def predict(self, targets):
        return self.krige(self.between(self.points, targets), np.diag(self.between(targets, targets)))


def mean_variance(kernel, noise, points, targets):
    return DenseGP(kernel, noise, points, np.zeros(len(points))).predict(targets)[1].mean()


def mixed(log_likelihoods, predictions):
    weights, (means, variances) = softmax(log_likelihoods), np.moveaxis(predictions, 1, 0)
    mean = weights @ means
    return mean, weights @ (variances + (means - mean) ** 2)


def dense_bayes(bank, noise, points, values, targets, mean=None, prior=(2.0, 1.0)):
    """Xu's Proposition 5.1.3 on all the samples at once: log likelihoods, and each kernel's prediction."""
    (a, b), logs, predictions = prior, [], []
    longest = max(max(kernel.length) for kernel in bank)
    for kernel in bank:
        slopes = 100 * kernel.variance / longest**2 if mean == "linear" else 0.0
        gp = DenseGP(kernel, noise, points, values, None if mean == "linear" else mean, slopes)
        shape, rate = a + len(values) / 2, b + gp.misfit / 2
        gammas = a * np.log(b) - gammaln(a) + gammaln(shape) - shape * np.log(rate)
        logs.append(gp.log_likelihood(restricted=True) + gp.misfit / 2 + gammas)
        location, scale = gp.predict(targets)
        predictions.append((location, scale * rate / (shape - 1)))
    return np.array(logs), np.array(predictions)


class DenseMesh:
    """The prior of Xu's equation 6.1."""

    def __init__(self, points, scale=1.0, radius=None, support=None):
        apart = np.linalg.norm(points[:, None] - points, axis=-1)
        joined = np.zeros_like(apart) if radius is None else 1.0 * (apart <= radius)
        for triangle in Delaunay(points).simplices if radius is None else ():
            joined[np.ix_(triangle, triangle)] = 1
        np.fill_diagonal(joined, 0)
        self.points, self.supports = points, support or radius or (apart * joined).max(axis=1)
        self.sigma = scale**2 * np.linalg.inv(np.diag(joined.sum(axis=1) + 0.1) - joined)

    def design(self, places):
        h = np.minimum(np.linalg.norm(places[:, None, :2] - self.points, axis=-1) / self.supports, 1)
        return (1 - h) * np.cos(np.pi * h) + np.sin(np.pi * h) / np.pi


class DenseLattice:
    """The prior on a lattice's nodes, from their `anchors` alone. A `water` polygon parts them."""

    def __init__(self, anchors, corner, spacing, kappa, alpha, water=None, torus=None):
        self.anchors, self.corner, self.spacing, self.water, self.torus = (
            anchors,
            corner,
            spacing,
            water,
            torus,
        )
        self.indices = np.round((anchors - corner) / spacing)
        joined = self._steps(self.indices).sum(axis=-1) == 1
        for a, b in np.argwhere(joined):
            joined[a, b] = self._sees(anchors[a], anchors[b])
        root = np.diag(alpha + joined.sum(axis=1)) - joined
        sigma = np.linalg.inv(kappa * root @ root)
        scale = np.sqrt(sigma.diagonal().min() / sigma.diagonal())
        self.sigma = sigma * np.outer(scale, scale)

    def design(self, places):
        weights = np.maximum(1 - self._steps((places[:, :2] - self.corner) / self.spacing), 0).prod(axis=-1)
        for i, j in np.argwhere(weights):
            weights[i, j] *= self._sees(places[i, :2], self.anchors[j])
        return weights / weights.sum(axis=1, keepdims=True)

    def _steps(self, indices):
        steps = np.abs(indices[:, None] - self.indices)
        return steps if self.torus is None else np.minimum(steps, self.torus - steps)

    def _sees(self, a, b):
        return self.water is None or self.water.covers(shapely.LineString([a, b]))


def regress(prior, noise, points, values, targets, mean=None, slopes=0.0):
    """On a `DenseMesh` or a `DenseLattice`, in covariance form: the fit, and its prediction."""
    places = np.vstack([points, targets])
    design, plane, n = prior.design(places), places[:, :2] - places[0, :2], len(points)
    joint = design @ prior.sigma @ design.T + slopes * plane @ plane.T
    fit = Kriging(joint[:n, :n] + noise**2 * np.eye(n), values, mean)
    return fit, fit.krige(joint[:n, n:], joint.diagonal()[n:])


def dense_local(node, hyperparameters, radius, neighbours, points, values, targets, mean):
    """Gu and Hu's equation 22 for one node: the fit, and its prediction."""
    noise, variance, length = hyperparameters
    kernel, distances = kernels.Wu(variance, length), np.linalg.norm(points[:, :2] - node, axis=1)
    near = np.argsort(distances)[:neighbours]
    active = points[near[distances[near] <= radius]]
    members = [i for i in near if np.linalg.norm(active[:, :2] - points[i, :2], axis=1).min() <= length]
    among = covariance(kernel, active, active) + 1e-8 * variance * np.eye(len(active))
    projection = np.linalg.solve(among, covariance(kernel, active, points[members])).T
    gram = projection @ covariance(kernel, active, points[members]) + noise**2 * np.eye(len(members))
    fit = Kriging(gram, values[members], mean)
    return fit, fit.krige(projection @ covariance(kernel, active, targets), variance)


def dense_pooled(kernel, noise, groups, mean=None):
    """A GP on groups (k, 3) of x, y, value. Each is one sample, noisier by the error of taking it so."""
    centres = np.array([[*group[:, :2].mean(axis=0), 0] for group in groups])
    noises = []
    for group, centre in zip(groups, centres, strict=True):
        trio = centre + np.outer([-1, 0, 1], [*group[:, :2].std(axis=0), 0])
        contrast = np.array([-0.5, 1, -0.5])
        noises.append(
            math.sqrt(noise**2 / len(group) + max(contrast @ covariance(kernel, trio, trio) @ contrast, 0))
        )
    return DenseGP(kernel, noises, centres, np.array([group[:, 2].mean() for group in groups]), mean)

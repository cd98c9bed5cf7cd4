"""Samples and fields for the tests of models."""

import numpy as np

from edge import kernels
from tests.twins import covariance

EVERY_KERNEL = [
    *(
        kind(1.3, (0.5, 0.8), 3.0, 0.4)
        for kind in kernels._NAMED.values()
        if kind is not kernels.NeuralNetwork
    ),
    kernels.NeuralNetwork(1.3, (0.5, 0.8), 3.0, 0.4, bias=0.7, origin=(0.2, 0.6, 0.5)),
    kernels.SpaceTime(kernels.Matern32(1.3, (0.5, 0.8), angle=0.4), kernels.Compact(timescale=3.0)),
    kernels.Anchored(kernels.NonSeparable(1.3, (0.5, 0.8), 3.0, 0.4), (-0.2, -0.1, -0.5)),
    kernels.Anchored(kernels.Separable(1.3, (0.5, 0.8), 3.0, 0.4), (-0.2, -0.1, -0.5)),
    0.3 * kernels.Matern12(1.0, 0.2, 2.0) + 0.7 * kernels.SquaredExponential(2.0, (0.5, 0.8), 3.0, 0.4),
]


def kernel_id(kernel):
    return type(kernel).__name__


def stream(count, seed=0):
    """Points in the unit square, 0.05 s apart, and noisy values."""
    random = np.random.default_rng(seed)
    points = np.column_stack([random.random((count, 2)), 0.05 * np.arange(count)])
    return points, np.sin(5 * points[:, 0]) + points[:, 1] + 0.1 * random.standard_normal(count)


def feed(model, points, values):
    for point, value in zip(points.tolist(), np.asarray(values).tolist(), strict=True):
        model.add(*point, value)
    return model


def shuffled(points, values, seed):
    order = np.random.default_rng(seed).permutation(len(points))
    return points[order], values[order]


def draw(sigma, random):
    return np.linalg.cholesky(sigma + 1e-9 * np.eye(len(sigma))) @ random.standard_normal(len(sigma))


def draw_field(kernel, points, random):
    return draw(covariance(kernel, points, points), random)


def scatter(count, random, size=(1, 1)):
    return random.random((count, 3)) * [*size, 0]


def lanes(count, lanes, side=1.0):
    """Points along a lawnmower's lanes."""
    along = np.tile(np.linspace(0.02, 0.98, count // lanes), lanes)
    return side * np.column_stack(
        [along, np.repeat(np.arange(lanes) + 0.5, count // lanes) / lanes, 0 * along]
    )


def is_covered(prediction, truth):
    return np.abs(prediction[0] - truth) <= 1.96 * np.sqrt(prediction[1])


def assert_same(ours, theirs, within=1e-8):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=within)

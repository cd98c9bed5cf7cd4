import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge import WindowGP, kernels
from edge.core.scalars import decay, sin_pi
from tests.draws import EVERY_KERNEL, assert_same, feed, kernel_id, stream
from tests.twins import covariance

every_kernel = pytest.mark.parametrize("kernel", EVERY_KERNEL, ids=kernel_id)
factors = st.tuples(*[st.floats(0.1, 10)] * 4, st.floats(-8, 8), st.floats(0.1, 10))
seeds = st.integers(0, 2**32 - 1)


def test_the_vectorised_exponential_is_as_good_as_libm():
    assert max(abs(decay(s) / math.exp(-s) - 1) for s in np.linspace(0, 100, 20_001)) < 5e-16


@every_kernel
def test_it_matches_its_formula_from_no_lag_to_great_ones(kernel):
    points = stream(40)[0]
    lags = np.geomspace(1e-9, 30, 40)[:, None] * [1, -0.5, 0.3]
    others = np.vstack([points, points + lags])
    assert_same(kernel(points, others), covariance(kernel, points, others), 1e-12)


@every_kernel
@settings(max_examples=30)
@given(factors, seeds, st.sampled_from([0.05, 1.0, 5.0]))
def test_it_is_positive_semi_definite(kernel, factors, seed, extent):
    kernel = kernel._with(kernel._parameters * factors)
    points = extent * np.random.default_rng(seed).standard_normal((150, 3))
    points[:10] = points[10:20]
    gram = kernel(points, points)
    assert_same(gram, gram.T, 1e-12)
    assert np.linalg.eigvalsh(gram)[0] > -1e-11 * kernel.variance * len(points)


def test_that_check_catches_the_printed_kernel_that_is_not():
    points = np.random.default_rng(0).standard_normal((150, 3))
    h2, u2 = (
        np.sum((points[:, None, :2] - points[:, :2]) ** 2, axis=-1),
        (points[:, None, 2] - points[:, 2]) ** 2,
    )
    assert np.linalg.eigvalsh(np.exp(-h2 - u2 - h2 * u2))[0] < -1e-3


@every_kernel
@settings(max_examples=30)
@given(factors, seeds)
def test_its_gradients_match_finite_differences_of_the_formula(kernel, factors, seed):
    kernel, step = kernel._with(kernel._parameters * factors), 1e-6
    p, q = np.random.default_rng(seed).random((2, 1, 3)) * [0.5, 0.5, 2]

    def nudged(change):
        parameters = kernel._parameters * np.exp(change)
        parameters[:, 4] = kernel._parameters[:, 4] + change[:, 4]
        return covariance(kernel._with(parameters), p, q).item()

    by_position, by_parameters = kernel.gradients(p[0], q[0])
    shifts, changes = (
        step * np.eye(3)[:2],
        step * np.eye(by_parameters.size).reshape(-1, *by_parameters.shape),
    )
    rises = [(covariance(kernel, p + h, q) - covariance(kernel, p - h, q)).item() for h in shifts]
    rises += [nudged(change) - nudged(-change) for change in changes]
    np.testing.assert_allclose(np.append(by_position, by_parameters), np.divide(rises, 2 * step), 1e-5, 1e-6)


def test_the_compact_kernels_slope_is_continuous_where_its_series_ends():
    below, above = (kernels.Compact._profile((w / math.tau) ** 2) for w in (1e-3 - 1e-12, 1e-3 + 1e-12))
    np.testing.assert_allclose(below, above, rtol=1e-8)


def test_an_anchored_kernel_has_no_variance_at_its_origin():
    kernel = kernels.Anchored(kernels.NonSeparable(2.0, 1.0, 1.0), origin=(3, 4, 5))
    assert kernel([[3, 4, 5]], [[3, 4, 5]]).item() == pytest.approx(0, abs=1e-15)


def test_a_model_can_go_to_another_process():
    points, values = stream(20)
    gp = feed(WindowGP(EVERY_KERNEL[-1], 0.1, 20), points, values)
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).predict([[0.5, 0.5, 1]])[0][0])"
    answer = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(gp))
    assert float(answer) == gp.predict([[0.5, 0.5, 1]])[0][0]


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda: kernels.Matern32(variance=0), "variance"),
        (lambda: kernels.Matern32(length=(1, 2, 3)), "length"),
        (lambda: kernels.Matern32(length=math.nan), "length"),
        (lambda: kernels.Matern32(timescale=-1), "timescale"),
        (lambda: kernels.Matern32(angle=math.inf), "angle"),
        (lambda: -1 * kernels.Matern32(), "weight"),
        (lambda: kernels.NeuralNetwork(bias=0), "bias"),
        (lambda: kernels.NeuralNetwork(origin=(0, 0)), "origin"),
        (lambda: kernels.SpaceTime(kernels.Wu(), kernels.Wu()), "timescale"),
        (lambda: kernels.SpaceTime(kernels.Gneiting(), kernels.Wu(timescale=1)), "factor"),
        (lambda: kernels.Anchored(kernels.NeuralNetwork()), "stationary"),
    ],
)
def test_bad_arguments_are_named(call, word):
    with pytest.raises(ValueError, match=word):
        call()


def test_a_formula_that_is_not_one_at_zero_is_refused():
    class Doubled(kernels.Kernel):
        @staticmethod
        def _profile(r2):
            return 2.0 / (1.0 + r2), -2.0 / (1.0 + r2) ** 2

    with pytest.raises(ValueError, match="must be 1 at r = 0, not 2"):
        Doubled()([[0, 0, 0]], [[1, 0, 0]])


def test_the_sine_that_vectorises_is_true_to_rounding():
    x = np.append(np.linspace(-0.5, 0.5, 1001), [1e-9, 1e-4])
    np.testing.assert_allclose(sin_pi(x), np.sin(np.pi * x), rtol=1e-15)

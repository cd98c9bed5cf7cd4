import math

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as peer

from edge import WindowGP, kernels
from edge.core.vectors import decay
from tests.support import DATA
from tests.twins import PROFILES, DenseGP, covariance

every_kernel = pytest.mark.parametrize("shape", PROFILES, ids=lambda shape: shape.__name__)
both_means = pytest.mark.parametrize("mean", [0.7, None])


def stream(count, seed=0):
    random = np.random.default_rng(seed)
    points = np.column_stack([random.random((count, 2)), 0.05 * np.arange(count)])
    return points, np.sin(5 * points[:, 0]) + points[:, 1] + 0.1 * random.standard_normal(count)


def filled(kernel, noise, points, values, capacity=None, mean=0.0):
    gp = WindowGP(kernel, noise, capacity or len(points), mean)
    for point, value in zip(points, values, strict=True):
        gp.add(*point, value)
    return gp


def test_the_vectorised_exponential_is_as_good_as_libm():
    assert max(abs(decay(s) / math.exp(-s) - 1) for s in np.linspace(0, 700, 20_001)) < 5e-16


@every_kernel
@both_means
def test_it_matches_a_dense_gp_after_20000_slides(shape, mean):
    kernel, (points, values) = shape(1.3, (0.2, 0.3), 5.0), stream(20_100)
    gp = filled(kernel, 0.1, points, values, capacity=100, mean=mean)
    twin = DenseGP(kernel, 0.1, points[-100:], values[-100:], mean)
    targets = stream(600, seed=1)[0] + [0, 0, 990]  # more than one batch
    np.testing.assert_allclose(gp.predict(targets), twin.predict(targets), rtol=0, atol=1e-8)
    assert gp.log_likelihood() == pytest.approx(twin.log_likelihood(), abs=1e-8)
    assert gp.mean == pytest.approx(twin.mean, abs=1e-8)


@both_means
@pytest.mark.parametrize("capacity", [1, 2, 7])
def test_it_matches_at_every_step_while_filling_and_sliding(capacity, mean):
    kernel, (points, values) = kernels.Matern32(2.0, 0.4), stream(20)
    gp = WindowGP(kernel, 0.2, capacity, mean)
    for count in range(1, 21):
        gp.add(*points[count - 1], values[count - 1])
        kept = slice(max(count - capacity, 0), count)
        twin = DenseGP(kernel, 0.2, points[kept], values[kept], mean)
        np.testing.assert_allclose(gp.predict(points), twin.predict(points), atol=1e-10)
        assert len(gp) == min(count, capacity)


def test_with_no_samples_it_gives_the_prior():
    gp = WindowGP(kernels.Matern52(4.0, 1.0), 0.1, 5, mean=3.0)
    assert np.array(gp.predict([[0, 0, 0]])).tolist() == [[3.0], [4.0]]
    assert gp.predict(np.empty((0, 3)))[0].shape == (0,)
    assert gp.fit() == 0.0


@pytest.mark.real_data
def test_it_reproduces_gstats_simple_kriging_of_meuse():
    folder = DATA / "meuse" / "derived"
    x, y, zinc = np.loadtxt(folder / "meuse.csv", delimiter=",", skiprows=1, usecols=(0, 1, 5)).T
    gstat = np.loadtxt(folder / "gstat_sk_exponential.csv", delimiter=",", skiprows=1)
    gp = filled(
        kernels.Matern12(0.6, 400.0), 0.05**0.5, np.column_stack([x, y, 0 * x]), np.log(zinc), mean=5.9
    )
    mean, variance = gp.predict(np.column_stack([gstat[:, :2], np.zeros(len(gstat))]))
    np.testing.assert_allclose([mean, variance + 0.05], gstat[:, 2:].T, rtol=0, atol=1e-6)


@every_kernel
@both_means
@pytest.mark.parametrize("noise", [0.0, 1e-12, 1e-6])
def test_repeated_positions_with_tiny_noise_do_not_break_it(shape, mean, noise):
    spots, readings = (
        np.array([[0.1, 0.1, 0], [0.5, 0.5, 0], [0.5, 0.5 + 1e-13, 0]]),
        np.array([1.0, 2.0, 2.0]),
    )
    draws = np.random.default_rng(0).integers(3, size=3000)
    gp = filled(shape(1.0, 0.3), noise, spots[draws], readings[draws], capacity=50, mean=mean)
    for _ in range(2):
        predicted, variance = gp.predict(spots)
        np.testing.assert_allclose(predicted, readings, atol=1e-4)
        assert np.all((variance >= 0) & (variance < 1e-6))
        assert math.isfinite(gp.fit())


def test_it_recovers_fully_once_clashing_repeats_have_left():
    kernel, (points, values) = kernels.Matern32(1.0, 0.2), stream(30)
    gp = filled(kernel, 1e-9, np.zeros((60, 3)), np.arange(60.0) % 2, capacity=30)
    assert gp.predict([[0, 0, 0]])[0][0] == pytest.approx(0.5, abs=1e-3)
    for point, value in zip(points, values, strict=True):
        gp.add(*point, value)
    np.testing.assert_allclose(
        gp.predict(points + 0.01), filled(kernel, 1e-9, points, values).predict(points + 0.01), atol=1e-8
    )


@pytest.mark.parametrize("slot", range(4))
@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_a_sample_that_is_not_finite_is_refused_and_changes_nothing(slot, bad):
    points, values = stream(10)
    gp = filled(kernels.Matern32(), 0.1, points, values)
    before = np.array(gp.predict(points))
    with pytest.raises(ValueError, match="finite"):
        gp.add(*[bad if index == slot else 0.5 for index in range(4)])
    assert np.array_equal(gp.predict(points), before)


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda: kernels.Matern32(variance=0), "variance"),
        (lambda: kernels.Matern32(length=(1, 2, 3)), "length"),
        (lambda: kernels.Matern32(length=math.nan), "length"),
        (lambda: kernels.Matern32(timescale=-1), "timescale"),
        (lambda: WindowGP(kernels.Matern32(), -1, 5), "noise"),
        (lambda: WindowGP(kernels.Matern32(), 1, 0), "capacity"),
        (lambda: WindowGP(kernels.Matern32(), 1, 5, math.nan), "mean"),
        (lambda: WindowGP(kernels.Matern32(), 1, 5).predict([[0, 0]]), "shape"),
        (lambda: WindowGP(kernels.Matern32(), 1, 5).predict([[0, 0, math.nan]]), "finite"),
        (lambda: WindowGP(kernels.Matern32(), 1, 5).fit({"colour": (1, 2)}), "colour"),
    ],
)
def test_bad_arguments_are_named(call, word):
    with pytest.raises(ValueError, match=word):
        call()


@every_kernel
@both_means
def test_the_likelihoods_gradient_matches_finite_differences_of_the_twin(shape, mean):
    points, values = stream(40)
    logs = np.log([1.4, 0.3, 0.5, 2.0, 0.2])

    def unpack(logs):
        variance, length_x, length_y, timescale, noise = np.exp(logs)
        return shape(variance, (length_x, length_y), timescale), noise

    def twin(logs):
        return DenseGP(*unpack(logs), points, values, mean).log_likelihood()

    value, gradient = filled(*unpack(logs), points, values, mean=mean)._likelihood_at(*unpack(logs))
    assert value == pytest.approx(twin(logs), abs=1e-8)
    np.testing.assert_allclose(
        gradient, [(twin(logs + h) - twin(logs - h)) / 2e-5 for h in 1e-5 * np.eye(5)], atol=1e-5
    )


def test_fitting_finds_scikit_learns_optimum_and_leaves_a_working_model():
    points, _ = stream(150)
    truth = covariance(kernels.Matern52(2.0, (0.2, 0.4), 4.0), points, points) + 0.01 * np.eye(150)
    values = np.linalg.cholesky(truth) @ np.random.default_rng(2).standard_normal(150)
    gp = filled(kernels.Matern52(1.0, 0.5, 2.0), 0.3, points, values)
    start = peer.ConstantKernel() * peer.Matern([0.5, 0.5, 2.0], nu=2.5) + peer.WhiteKernel(0.09)
    theirs = GaussianProcessRegressor(start, alpha=0).fit(points, values)
    assert gp.fit() == pytest.approx(theirs.log_marginal_likelihood_value_, abs=1e-3)
    ours = [gp.kernel.variance, *gp.kernel.length, gp.kernel.timescale, gp.noise**2]
    np.testing.assert_allclose(ours, np.exp(theirs.kernel_.theta), rtol=0.02)
    np.testing.assert_allclose(
        gp.predict(points), DenseGP(gp.kernel, gp.noise, points, values).predict(points), atol=1e-8
    )


def test_fitting_moves_only_what_it_is_asked_to():
    gp = filled(kernels.Matern32(1.5, (0.1, 0.9), 3.0), 0.1, *stream(60))
    gp.fit({"length": (0.01, 0.2)}, isotropic=True)
    assert (gp.kernel.variance, gp.kernel.timescale, gp.noise) == (1.5, 3.0, 0.1)
    assert gp.kernel.length == pytest.approx((0.2, 0.2))

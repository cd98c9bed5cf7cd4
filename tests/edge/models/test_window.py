import math

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import gamma
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as peer

from edge import WindowGP, kernels, truncation_error, truncation_radius, window_errors, window_size
from tests.draws import EVERY_KERNEL, assert_same, draw_field, feed, kernel_id, scatter, shuffled, stream
from tests.support import DATA
from tests.twins import PROFILES, DenseGP, covariance, mean_variance

every_shape = pytest.mark.parametrize("shape", list(PROFILES)[:4], ids=lambda shape: shape.__name__)
every_kernel = pytest.mark.parametrize("kernel", EVERY_KERNEL, ids=kernel_id)
both_means = pytest.mark.parametrize("mean", [0.7, None])


def filled(kernel, noise, points, values, capacity=None, mean=0.0, **options):
    return feed(WindowGP(kernel, noise, capacity or len(points), mean, **options), points, values)


@every_shape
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
@pytest.mark.parametrize(
    ("answers", "kernel", "nugget", "mean", "within"),
    [
        ("gstat_sk_exponential.csv", kernels.Matern12(0.6, 400.0), 0.05, 5.9, 1e-6),
        ("gstat_ok_spherical.csv", kernels.Spherical(0.59060780, 897.0209), 0.05066243, None, 1e-5),
    ],
    ids=["simple", "ordinary"],
)
def test_it_reproduces_gstats_kriging_of_meuse(answers, kernel, nugget, mean, within):
    folder = DATA / "meuse" / "derived"
    x, y, zinc = np.loadtxt(folder / "meuse.csv", delimiter=",", skiprows=1, usecols=(0, 1, 5)).T
    gstat = np.loadtxt(folder / answers, delimiter=",", skiprows=1)
    gp = filled(kernel, nugget**0.5, np.column_stack([x, y, 0 * x]), np.log(zinc), mean=mean)
    mean, variance = gp.predict(np.column_stack([gstat[:, :2], np.zeros(len(gstat))]))
    assert_same([mean, variance + nugget], gstat[:, 2:].T, within)


@every_shape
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


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda: WindowGP(kernels.Matern32(), -1, 5), "noise"),
        (lambda: WindowGP(kernels.Matern32(), 1, 0), "capacity"),
        (lambda: WindowGP(kernels.Matern32(), 1, 5, math.nan), "mean"),
        (lambda: WindowGP(kernels.Matern32(), 1, 5).predict([[0, 0]]), "shape"),
        (lambda: WindowGP(kernels.Matern32(), 1, 5).predict([[0, 0, math.nan]]), "finite"),
        (lambda: WindowGP(kernels.Matern32(), 1, 5).fit({"colour": (1, 2)}), "colour"),
        (lambda: WindowGP(kernels.Matern32(), 1, 5).fit(priors={"sd": (0, 2)}), "shape"),
        (lambda: WindowGP(kernels.Matern32(), 1, 5, "linear"), "mean"),
        (lambda: WindowGP(kernels.Matern32(), 1, 5, age=-1), "age"),
        (lambda: WindowGP(kernels.Matern32(), 1, 5).add(0, 0, 0, 0, noise=math.nan), "noise"),
        (lambda: WindowGP(kernels.Matern32(), 1, 5).focus([0, 0]), "focus"),
    ],
)
def test_bad_arguments_are_named(call, word):
    with pytest.raises(ValueError, match=word):
        call()


@every_kernel
@pytest.mark.parametrize(("mean", "restricted"), [(0.7, False), (None, False), (None, True)])
def test_the_likelihoods_gradient_matches_finite_differences_of_the_twin(kernel, mean, restricted):
    points, values = stream(40)

    def twin(change):
        parameters = kernel._parameters * np.exp(change[:-1].reshape(-1, 6))
        parameters[:, 4] = kernel._parameters[:, 4] + change[4:-1:6]
        gp = DenseGP(kernel._with(parameters), 0.2 * np.exp(change[-1]), points, values, mean)
        return gp.log_likelihood(restricted)

    value, gradient = filled(kernel, 0.2, points, values, mean=mean)._exact.likelihood(
        kernel, 0.2, restricted
    )
    assert_same(value, twin(0 * gradient))
    assert_same(gradient, [(twin(h) - twin(-h)) / 2e-6 for h in 1e-6 * np.eye(len(gradient))], 1e-5)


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


@every_kernel
@both_means
def test_every_kernel_matches_the_twin_in_any_order(kernel, mean):
    (points, values), targets = stream(60), stream(30, seed=1)[0]
    twin = DenseGP(kernel, 0.1, points, values, mean)
    for seed in range(2):
        gp = filled(kernel, 0.1, *shuffled(points, values, seed), mean=mean)
        assert_same(gp.predict(targets), twin.predict(targets))
        assert_same(gp.log_likelihood(), twin.log_likelihood())


def test_a_samples_own_noise_counts_and_is_not_fitted():
    kernel, (points, values) = kernels.Matern32(1.0, 0.4), stream(90)
    own = [None if index % 2 else 0.01 * index for index in range(90)]
    gp = WindowGP(kernel, 0.3, 60, None)
    for point, value, noise in zip(points, values, own, strict=True):
        gp.add(*point, value, noise=noise)
    gp.fit({"noise": (0.01, 1.0)})
    twin = DenseGP(kernel, [noise or gp.noise for noise in own[30:]], points[30:], values[30:], None)
    assert gp.noise < 0.2
    assert_same(gp.predict(points), twin.predict(points))


@both_means
@pytest.mark.parametrize("seed", range(3))
def test_truncation_by_age_keeps_the_same_samples_in_any_order(mean, seed):
    kernel, (points, values) = kernels.Matern32(1.0, 0.4, 2.0), stream(200)
    gp = filled(kernel, 0.1, *shuffled(points, values, seed), mean=mean, age=2.01)
    assert len(gp) == 41
    assert_same(gp.predict(points), DenseGP(kernel, 0.1, points[-41:], values[-41:], mean).predict(points))


def test_truncation_by_distance_follows_the_last_sample_or_the_focus():
    kernel, values = kernels.Matern32(1.0, 4.0), stream(50)[1]
    points = np.column_stack([np.arange(50.0), np.zeros((50, 2))])
    gp = filled(kernel, 0.1, points, values, radius=10.5)
    assert_same(gp.predict(points), DenseGP(kernel, 0.1, points[39:], values[39:]).predict(points))
    gp = WindowGP(kernel, 0.1, 50, radius=3.5)
    gp.focus([(5, 0), (30, 0)])
    kept = np.r_[2:9, 27:34]
    assert_same(
        feed(gp, points, values).predict(points),
        DenseGP(kernel, 0.1, points[kept], values[kept]).predict(points),
    )
    gp.focus([(30, 0)])
    assert_same(gp.values, values[27:34])


def test_gamma_priors_lead_to_the_peak_of_the_posterior_from_any_warm_start():
    points, values = stream(25)
    priors = {"sd": (5, 0.5), "length": (5, 0.2), "noise": (5, 0.04)}

    def cost(logs):
        sd, length, noise = np.exp(logs)
        prior = sum(
            gamma.logpdf(x, a, scale=b) for x, (a, b) in zip(np.exp(logs), priors.values(), strict=True)
        )
        return -prior - DenseGP(kernels.Matern52(sd**2, length), noise, points, values).log_likelihood()

    peak = np.exp(
        minimize(cost, np.zeros(3), method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-10}).x
    )
    gp = filled(kernels.Matern52(9.0, 0.1), 0.5, points, values)
    for _ in range(2):
        gp.fit(priors=priors, isotropic=True)
        np.testing.assert_allclose([gp.kernel.variance**0.5, gp.kernel.length[0], gp.noise], peak, rtol=1e-3)
    gp.fit(isotropic=True)
    assert gp.kernel.length[0] != pytest.approx(peak[1], rel=0.05)


def test_fitting_finds_a_rotation_and_the_weights_of_a_sum():
    random = np.random.default_rng(0)
    points = scatter(300, random)
    values = draw_field(kernels.Matern52(1.0, (0.6, 0.15), angle=0.6), points, random)
    gp = filled(kernels.Matern52(1.0, (0.4, 0.3)), 0.01, points, values + 0.01 * random.standard_normal(300))
    gp.fit({"variance": (0.01, 100), "length": (0.01, 10), "angle": (-3, 3)})
    assert gp.kernel.angle == pytest.approx(0.6, abs=0.1)
    one, other = kernels.SquaredExponential(1.0, (0.2, 0.05)), kernels.SquaredExponential(1.0, (0.05, 0.2))
    values = draw_field(0.8 * one + 0.2 * other, points, random) + 0.1 * random.standard_normal(300)
    gp = filled(0.5 * one + 0.5 * other, 0.1, points, values)
    gp.fit({"variance": (0.01, 10)})
    assert [term.variance for term in gp.kernel.terms] == pytest.approx([0.8, 0.2], rel=0.4)


def test_the_truncation_error_is_exceeded_as_often_as_it_says():
    kernel, random = kernels.SquaredExponential(1.0, 0.2), np.random.default_rng(0)
    points, target = scatter(20, random), np.array([[0.6, 0.4, 0.0]])
    is_near = np.linalg.norm(points - target, axis=1) < 0.3
    bound = truncation_error(kernel, 0.1, points[is_near], points[~is_near], target, 0.9)
    gram = covariance(kernel, points, points) + 0.01 * np.eye(20)
    values, cross = random.multivariate_normal(np.zeros(20), gram, 20_000), covariance(kernel, points, target)
    kept = np.linalg.solve(gram[np.ix_(is_near, is_near)], cross[is_near])
    shifts = values @ np.linalg.solve(gram, cross) - values[:, is_near] @ kept
    assert np.mean(np.abs(shifts) <= bound) == pytest.approx(0.9, abs=0.01)


def test_the_truncation_radius_is_that_of_xus_example():
    assert truncation_radius(kernels.SquaredExponential(1.0, 0.2), 0.1, 1, 2.0, 0.01) == pytest.approx(
        0.92, abs=0.005
    )


def test_the_window_size_is_the_least_that_reaches_the_wanted_error():
    kernel, random = kernels.SquaredExponential(1.0, 0.2, 5.0), np.random.default_rng(1)
    errors = window_errors(kernel, 0.1, (0, 0, 1, 1), 9, 1.0, 16, runs=100)
    ages = np.outer(np.arange(90) // 9, [0, 0, 1])
    twin = [mean_variance(kernel, 0.1, scatter(90, random) - ages, scatter(200, random)) for _ in range(100)]
    assert errors[9] == pytest.approx(np.mean(twin), rel=0.08) and errors[9] < 0.1  # as in Xu's Example 4.1.8
    assert window_size(kernel, 0.1, (0, 0, 1, 1), 9, 1.0, 0.5 * (errors[1] + errors[2])) == 27
    with pytest.raises(ValueError, match="even 198 samples"):
        window_size(kernel, 0.1, (0, 0, 1, 1), 9, 1.0, 0.01, limit=200)

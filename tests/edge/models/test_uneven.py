"""Error bars that are right place by place."""

import numpy as np
import pytest

from edge import AutoGP
from edge.geo.region import Region
from edge.kernels import Matern52
from hil.world.fields import Stretched, draw_gp, load_field
from tests.draws import feed, is_covered

AREA = Region.of((0, 0, 100, 100))


def points(places, time_s=0.0):
    return np.pad(places, ((0, 0), (0, 1)), constant_values=time_s)


def test_error_bars_follow_a_variance_that_differs_over_the_area():
    checks, covered = points(AREA.spread(900)), {True: [], False: []}
    for seed in range(3):
        random = np.random.default_rng(seed)
        draw = draw_gp(lambda r: (1 + (s := 5**0.5 * r / 10) + s * s / 3) * np.exp(-s), 101, 1.0, random)
        field = Stretched(draw * (0.2 + 1 / (1 + np.exp((60 - np.arange(101)) / 4))), AREA)
        places = random.uniform(0, 100, (400, 2))
        values = field(*places.T, 0) + random.normal(0, 0.005, 400)
        for uneven, shares in covered.items():
            feed(model := AutoGP(AREA, 0.005, uneven=uneven), points(places), values)
            inside = is_covered(model.predict(checks), field(*checks[:, :2].T, 0))
            shares.append([inside[checks[:, 0] < 45].mean(), inside[checks[:, 0] > 70].mean()])
    calm, rough = np.mean(covered[True], axis=0)
    assert 0.9 < calm < 0.995 and 0.89 < rough < 0.98 and np.mean(covered[False], axis=0)[1] < 0.85


@pytest.mark.parametrize("timescale", [None, 1e6])
def test_position_error_widens_the_noise_on_a_front_and_not_on_the_flat(timescale):
    random = np.random.default_rng(0)
    true_places = random.uniform(0, 100, (380, 2))
    places, checks = true_places + random.normal(0, 1.5, (380, 2)), points(AREA.spread(900))
    values, truth = (
        5 * np.tanh((true_places[:, 0] - 50) / 12) + random.normal(0, 0.02, 380),
        5 * np.tanh((checks[:, 0] - 50) / 12),
    )
    is_steep, is_flat, sds = np.abs(checks[:, 0] - 50) < 6, np.abs(checks[:, 0] - 50) > 35, []
    for position_error in (0.0, 1.5):
        feed(
            model := AutoGP(AREA, 0.02, position_error=position_error, uneven=False, timescale=timescale),
            points(places),
            values,
        )
        mean, variance = model.predict(checks)
        sds.append(np.sqrt(variance[is_flat].mean()))
    assert sds[1] < 0.4 * sds[0] and variance[is_steep].mean() > 3 * variance[is_flat].mean()
    assert is_covered((mean, variance), truth).mean() > 0.88
    noises = np.sqrt(model._exact.table[4])
    assert np.median(noises[np.abs(model._exact.table[0] - 50) < 3]) == pytest.approx(1.5 * 5 / 12, rel=0.2)


@pytest.mark.parametrize("options", [{"position_error": -1}, {"position_error": 1, "learn": False}])
def test_a_position_error_that_cannot_be_used_is_refused(options):
    with pytest.raises(ValueError, match="position_error"):
        AutoGP(AREA, 0.1, **options)


def test_ground_not_seen_lately_is_taken_to_be_as_it_usually_was():
    random, lasting = np.random.default_rng(0), load_field("random", AREA, 0)
    places, times_s = random.uniform(0, 100, (350, 2)), np.arange(350.0)
    values = lasting(*places.T, 0) + 2 * np.sin(times_s / 6 + places[:, 0] / 30)
    checks, errors = AREA.spread(400), []
    for options in ({"timescale": 10}, {"kernels": [Matern52(1, 25, 10)]}):
        feed(model := AutoGP(AREA, 0.05, **options), np.column_stack([places, times_s]), values)
        errors.append(np.std(model.predict(points(checks, 2000.0))[0] - lasting(*checks.T, 0)))
    assert errors[0] < 0.5 * errors[1]


def test_the_chance_of_being_above_a_level_is_worked_out_in_the_logarithm():
    places = np.random.default_rng(0).uniform(0, 30, (40, 2))
    feed(model := AutoGP(AREA, 0.01, log=True), points(places), np.exp(2 * np.sin(places[:, 0] / 5) + 2))
    far = [[95.0, 95.0, 0.0]]
    assert model.chance_above(far, -1.0) > 0.99
    assert (
        model.chance_above(far, float(model.predict(far)[0][0])) < 0.45
    )  # a skewed mean lies above the median

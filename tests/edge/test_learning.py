import numpy as np
import pytest

from edge import kernels
from edge.models.learning import AUTO_CAPACITY, sample_stride, window_capacity
from edge.surveyor import Surveyor
from tests.support import mission, sample
from tests.twins import DenseGP, covariance


def survey(plan, points, values):
    surveyor = Surveyor(plan)
    rows = zip(points.tolist(), values.tolist(), strict=True)
    surveyor.absorb(
        sample(i, x_m=x, y_m=y, time_s=t, value=value) for i, ((x, y, t), value) in enumerate(rows)
    )
    return surveyor.map(plan.area.region().grid(20), 0.0)


def draw(count):
    random = np.random.default_rng(0)
    points = random.random((count, 3)) * [100, 80, 0]
    gram = covariance(kernels.Matern32(9.0, 20.0), points, points) + 0.05**2 * np.eye(count)
    return points, 280 + np.linalg.cholesky(gram) @ random.standard_normal(count)


def test_auto_learns_the_field_it_is_drawn_from():
    learned = survey(mission(survey={"distance_m": 400}), *draw(400)).learned
    assert learned["length_m"] == pytest.approx(20, rel=0.3)
    assert learned["sd"] == pytest.approx(3, rel=0.4)
    assert 0.05 <= learned["noise"] < 0.1


def test_the_unit_of_the_sensor_does_not_change_the_map():
    points, values = draw(100)
    plain = survey(mission(), points, values)
    scaled = survey(mission(sensor={"noise": 50.0}), points, 1000 * (values - 273.15))
    np.testing.assert_allclose(
        [scaled.mean / 1000 + 273.15, scaled.sd / 1000], [plain.mean, plain.sd], atol=1e-4
    )


@pytest.mark.parametrize("noise", [0.0, 0.05])
@pytest.mark.parametrize("count", [1, 3, 50])
def test_a_constant_field_gives_a_constant_map(count, noise):
    field_map = survey(mission(sensor={"noise": noise}), draw(count)[0], np.full(count, 4.0))
    np.testing.assert_allclose(field_map.mean, 4.0)
    assert np.isfinite(field_map.sd).all()


def test_given_hyperparameters_are_used_as_given():
    settings = {"kind": "window", "kernel": "matern12", "learn": False, "sd": 2, "length_m": 30, "mean": 280}
    points, values = draw(60)
    field_map = survey(mission(model=settings | {"capacity": 40}), points, values)
    targets = np.pad(field_map.grid.points, ((0, 0), (0, 1)))
    mean, _ = DenseGP(kernels.Matern12(4.0, 30.0), 0.05, points[20:], values[20:], 280).predict(targets)
    np.testing.assert_allclose(field_map.mean.ravel(), mean, atol=1e-8)


def test_auto_thins_a_survey_too_long_for_its_cap_and_so_remembers_its_start():
    long = {"distance_m": 10_000, "sample_every_s": 2}
    assert (window_capacity(mission(survey=long)), sample_stride(mission(survey=long))) == (AUTO_CAPACITY, 7)
    assert sample_stride(mission(survey=long, model={"timescale_s": 600})) == 1
    points = np.column_stack([np.linspace(0, 100, 150), np.full(150, 40), np.zeros(150)])
    field_map = survey(mission(model={"capacity": 30}), points, np.sin(points[:, 0] / 15))
    np.testing.assert_allclose(field_map.mean[8, :5], np.sin(field_map.grid.xs[:5] / 15), atol=0.1)

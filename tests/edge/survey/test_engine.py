"""Every kind of model, as a mission builds it."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from edge import kernels
from edge.cli.review import review
from edge.mission.model_keys import KEYS
from edge.mission.schema import PlannerConfig
from edge.models.factory import build_model, capacity
from edge.planners.base import PlanRequest, RobotPlanState
from edge.survey.engine import SurveyEngine
from edge.util.errors import BadInputError
from edge.util.fields import LARGEST_VALUE
from tests.draws import assert_same, draw_field, feed, scatter
from tests.support import mission, robots_at, sample, standing_at
from tests.twins import DenseGP

every_kind = pytest.mark.parametrize("kind", KEYS)
TARGETS = scatter(50, np.random.default_rng(1), (100, 80))


def small(kind, **changes):
    return mission(
        model={"kind": kind} | ({"spacing_m": 6} if kind == "lattice" else {}),
        planner={"kind": "variance"},
        **changes,
    )


def surveyed(plan, points, values):
    engine = SurveyEngine(plan)
    rows = enumerate(zip(points.tolist(), np.asarray(values).tolist(), strict=True))
    engine.absorb(sample(i, x_m=x, y_m=y, time_s=t, value=value) for i, ((x, y, t), value) in rows)
    engine.absorb([], is_all=True)
    return engine


def drawn(count):
    random = np.random.default_rng(0)
    points = scatter(count, random, (100, 80))
    return points, 280 + draw_field(
        kernels.Matern32(9.0, 30.0), points, random
    ) + 0.05 * random.standard_normal(count)


@every_kind
def test_no_unit_of_the_sensor_or_the_area_changes_the_map(kind):
    points, values = drawn(100)
    plain = np.array(feed(build_model(mission(model={"kind": kind})), points, values).predict(TARGETS))
    plan = mission(
        model={"kind": kind},
        sensor={"noise": 50.0},
        area={"bounds": [7e3, 0, 107e3, 80e3]},
        robots=robots_at((8e3, 0), (9e3, 0)),
    )
    shift = np.array([7e3, 0, 0])
    mean, variance = feed(build_model(plan), 1e3 * points + shift, 1e3 * (values - 273.15)).predict(
        1e3 * TARGETS + shift
    )
    # The lattice places its bank by a search that stops within 5 %, and rounding can change its last step.
    assert_same([mean / 1e3 + 273.15, variance / 1e6], plain, 0.02 if kind == "lattice" else 1e-4)


ODD = {
    "none": np.empty((0, 3)),
    "one": np.array([[20.0, 20, 0]]),
    "three": np.array([[20.0, 20, 0], [22, 20, 1], [60, 70, 2]]),
    "line": np.linspace([5, 5, 0], [95, 75, 60], 60),
    "spot": np.linspace([30, 30, 0], [30, 30, 60], 60),
    "astray": np.array([[20.0, 20, 0], [-5e6, 20, 1], [40, 9e6, 2], [50, 50, 3], [60, 50, 4]]),
}


@pytest.mark.slow
@every_kind
@pytest.mark.parametrize("noise", [0.0, 0.05])
@pytest.mark.parametrize("layout", ODD)
@pytest.mark.parametrize("is_constant", [True, False])
def test_odd_samples_give_a_sensible_map_and_a_plan(kind, noise, layout, is_constant):
    points, plan = ODD[layout], small(kind, sensor={"noise": noise})
    plan = replace(plan, planner=PlannerConfig()) if kind == "auto" else plan
    values = 4.0 + (not is_constant) * np.sin(points[:, 2] / 5)
    engine = surveyed(plan, points, values)
    mean, variance = engine.model.predict(TARGETS)
    assert np.all((variance >= 0) & (variance < 1e6))
    if len(points):
        assert_same(mean, 4.0, 1e-6 if is_constant else 4.0)
    robots = tuple(RobotPlanState((robot.start,), 100.0, None, True) for robot in plan.robots)
    paths = engine.plan(PlanRequest(60.0, robots, standing_at(plan.area.region(), [(10, 10), (30, 10)])))
    assert np.isfinite(np.vstack(list(paths.values()))).all()
    assert all(isinstance(fact, str) or math.isfinite(fact) for fact in engine.model.describe().values())


@every_kind
@pytest.mark.parametrize("noise", [0.0, 1e-12, 1e6])
@pytest.mark.parametrize("spike", [0.0, 1e9, -LARGEST_VALUE])
def test_a_wild_reading_or_a_wrong_noise_breaks_nothing(kind, noise, spike):
    (points, values), model = drawn(60), build_model(small(kind, sensor={"noise": noise}))
    values[52] += spike
    for first in (0, 50, 55):
        assert np.isfinite(feed(model, points[first:][:50], values[first:][:50]).predict(TARGETS)).all()


@every_kind
def test_what_is_not_finite_is_refused_and_changes_nothing(kind):
    model = feed(build_model(small(kind)), *drawn(12))
    before = np.array(model.predict(TARGETS))
    for slot in range(4):
        for bad in (math.nan, math.inf, -math.inf):
            with pytest.raises(ValueError, match="finite"):
                model.add(*[bad if index == slot else 0.5 for index in range(4)])
    with pytest.raises(ValueError, match="finite"):
        model.predict([[0, math.nan, 0]])
    assert np.array_equal(model.predict(TARGETS), before)
    assert model.predict(np.empty((0, 3)))[0].shape == (0,)


@pytest.mark.parametrize(
    ("settings", "kernel"),
    [
        ({"kernel": "matern12"}, kernels.Matern12(4, 30)),
        ({"kernel": "wu + rational"}, kernels.Wu(2, 30) + kernels.Rational(2, 7.5)),
        ({"kernel": "neural-network"}, kernels.NeuralNetwork(4, 30, origin=(50, 40, 0))),
        (
            {"kernel": "separable", "anchor": [-5, -9]},
            kernels.Anchored(kernels.Separable(4, 30), (-5, -9, 0)),
        ),
        (
            {"time_kernel": "compact", "timescale_s": 90},
            kernels.SpaceTime(kernels.Matern32(4, 30), kernels.Compact(timescale=90)),
        ),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else type(value).__name__,
)
def test_given_hyperparameters_are_used_as_given(settings, kernel):
    given = {"kind": "window", "learn": False, "sd": 2, "length_m": 30, "mean": 280, "capacity": 40}
    points, values = drawn(60)
    points[:, 2] = np.arange(60)
    model = surveyed(mission(model=given | settings), points, values).model
    assert_same(
        model.predict(TARGETS), DenseGP(kernel, 0.05, points[20:], values[20:], 280).predict(TARGETS), 1e-7
    )


def test_a_maps_work_is_the_track_that_is_missing_however_remote_the_water():
    plan = mission(area={"bounds": [0, 0, 200, 100]}, survey={"distance_m": 2000 / len(mission().robots)})
    points = np.array([(x, y, 0.0) for x in (5.0, 15.0, 25.0) for y in np.arange(2.0, 100.0, 4.0)])
    engine = surveyed(plan, points, np.sin(points[:, 0] / 40.0) + points[:, 1] / 80.0)
    between, beyond, remote = engine.work_at(np.array([(12.0, 50.0), (45.0, 50.0), (190.0, 50.0)]), 0.0, 0.0)
    assert plan.lane_spacing_m == pytest.approx(10.0)
    assert remote == pytest.approx(beyond, rel=0.2) and between == pytest.approx(0.33 * beyond, rel=0.2)


def test_a_missions_priors_pull_the_window():
    def length_m(**priors):
        return surveyed(mission(model={"kind": "window", "priors": priors}), *drawn(30)).model.describe()[
            "length_m"
        ]

    assert length_m(length_m=[2000, 0.005]) == pytest.approx(10, rel=0.05)
    assert length_m() > 15


def test_a_windows_radius_is_from_every_robot():
    engine = SurveyEngine(mission(model={"kind": "window", "radius_m": 5.5}))
    for seq in range(20):
        engine.absorb(sample(seq, robot=name, x_m=seq, y_m=y) for name, y in (("heron", 0), ("egret", 50)))
    assert len(engine.model) == 12


def test_a_wanted_error_sets_the_capacity_or_is_refused():
    settings = {"kind": "window", "sd": 1, "length_m": 30, "timescale_s": 200}
    loose, tight = (capacity(mission(model=settings | {"wanted_sd": sd})) for sd in (0.6, 0.4))
    assert 2 <= loose < tight < 200
    with pytest.raises(BadInputError, match=r"wanted_sd = 0\.01 is out of reach"):
        review(mission(model=settings | {"wanted_sd": 0.01}))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"kind": "lattice", "timescale_s": 60}, 'timescale_s means nothing to kind = "lattice"'),
        ({"kind": "lattice", "spacing_m": 0.01}, "more than 250000 nodes"),
        ({"kernel": "matern23"}, 'Did you mean "matern'),
        ({"kernel": "gneiting", "time_kernel": "wu", "timescale_s": 9}, "with a kernel in time"),
        ({"kind": "bayes", "time_kernel": "matern12", "timescale_s": 9}, 'for bayes. Use "spherical"'),
        ({"kind": "lattice", "spacing_m": 1000}, "over a quarter"),
        ({"kind": "bayes", "capacity": 10_000}, r"32\.0 GB"),
        ({"kind": "window", "priors": {"timescale_s": [5, 2]}}, "needs model.timescale_s"),
        ({"kind": "window", "learn": False, "sd": 1, "length_m": 9, "isotropic": False}, "guide learning"),
        ({"time_kernel": "wu"}, "needs model.timescale_s"),
        ({"kind": "window", "wanted_sd": 1}, "needs model.sd"),
        ({"kind": "window", "priors": {"sd": [5]}}, "shape, scale"),
        ({"transform": "log", "mean": 3}, "Remove model.mean"),
        ({"kind": "bayes", "trend": "linear", "mean": 3}, "estimates the mean"),
    ],
    ids=str,
)
def test_settings_that_cannot_work_are_named(settings, words):
    with pytest.raises(BadInputError, match=words):
        review(mission(model=settings))

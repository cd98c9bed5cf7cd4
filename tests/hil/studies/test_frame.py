"""The rules for what holds, and what every study stands on."""

import json

import numpy as np
import pytest
from scipy import stats

from edge import WindowGP, kernels
from edge.geo.region import Region
from edge.planners.objectives import VarianceObjective
from edge.planners.solvers import Ascent
from edge.planners.stepwise import StepPlanner
from hil.studies import claims, robots
from hil.studies.output import Findings
from hil.studies.study import Trial
from hil.studies.truths import LazyField, WaveField

SQUARE = Region.of((0, 0, 10, 10))


def test_a_paired_interval_is_scipys():
    first, second = np.random.default_rng(0).normal(size=(2, 9))
    assert claims.paired(first, second)[1:] == pytest.approx(
        stats.ttest_rel(first, second).confidence_interval()
    )


def test_beating_takes_an_interval_that_excludes_a_tie():
    luck = np.array([1.0, 50.0, 20.0, 90.0])
    assert claims.beats("", luck, luck + np.array([1.0, 1.1, 0.9, 1.0])).holds
    assert not claims.beats("", luck, luck + np.array([9.0, -3.0, 8.0, -2.0])).holds
    assert not claims.beats("", luck, luck).holds
    assert not claims.beats("", luck + 1.0, luck).holds
    assert not claims.beats("", [1.0], [9.0]).holds


@pytest.mark.parametrize(
    ("rule", "verdicts"),
    [
        (claims.near, [False, True, True, False]),
        (claims.at_most, [True, True, True, False]),
        (claims.at_least, [False, True, True, True]),
        (lambda name, theirs, ours: claims.ties(name, [ours] * 2, [theirs] * 2), [False, True, True, False]),
    ],
)
def test_a_figure_holds_within_a_tenth(rule, verdicts):
    assert [rule("", 10.0, ours).holds for ours in (8.9, 9.1, 10.9, 11.1)] == verdicts
    assert not rule("", 10.0, np.nan).holds


def test_one_miss_fails_a_study_but_an_aside_does_not():
    hit, miss = claims.near("hit", 1.0, [1.0, 1.02]), claims.beats("miss", [2.0], [1.0])
    assert Findings("plume", 2, 0, [hit, miss.aside()]).record()["holds"] is True
    findings = Findings("plume", 2, 0, [hit, miss])
    record = json.loads(json.dumps(findings.record(), allow_nan=False))
    assert record["holds"] is False
    assert record["claims"][1]["figures"]["difference"] == {"mean": 1.0, "low": None, "high": None}
    assert "| hit | 1 | 1.01 ± 0.13 | yes |" in findings.table()
    assert "1 of 2 claims hold" in findings.table()


def test_a_trials_luck_depends_on_its_seed_number_and_stream():
    draws = [Trial(*key[:2]).random(key[2]).random() for key in np.ndindex(2, 2, 2)]
    assert len(set(draws)) == 8
    assert Trial(0, 0).random().random() == draws[0]


@pytest.mark.parametrize("kind", [LazyField, lambda kernel, random: WaveField(kernel, random, waves=50)])
def test_a_true_field_has_its_kernels_covariance(kind):
    kernel, random = kernels.SquaredExponential(2.0, (3.0, 1.0), 4.0, angle=0.6), np.random.default_rng(0)
    points = np.array([[0, 0, 0], [2, 1, 0], [2, -1, 0], [0, 0, 4], [0, 0, 0.0]])
    fields = (kind(kernel, random) for _ in range(1500))
    draws = np.array([[*field(points[:2]), *field(points[2:])] for field in fields])
    assert draws.T @ draws / len(draws) == pytest.approx(kernel(points, points), abs=0.2)
    assert draws[:, 4] == pytest.approx(draws[:, 0], abs=1e-2)


def test_a_random_walk_fills_its_square_and_stays_in_the_area():
    ends = robots.wandered(SQUARE, np.tile([0.5, 5.0], (2000, 1)), 1.0, np.random.default_rng(0))
    assert [*ends.min(axis=0), *ends.max(axis=0)] == pytest.approx([0.0, 4.0, 1.5, 6.0], abs=0.01)
    assert ends.min() > 0.0


@pytest.mark.parametrize(("gap_m", "east_m"), [(None, 4.0), (1.0, 1.5)])
def test_point_robots_keep_to_cells_only_if_given_a_gap(gap_m, east_m):
    planner = StepPlanner(
        VarianceObjective(np.array([[9.0, 5.0]]), 2, 1), Ascent(), robots.point_move_model(3.0)
    )
    plan_request = robots.plan_request_at(SQUARE, np.array([[1.0, 5.0], [3.0, 5.0]]), 0.0, gap_m)
    ends = robots.planned(planner, WindowGP(kernels.SquaredExponential(1.0, 5.0), 3.0, 1), plan_request)
    assert ends[:, 0] == pytest.approx([east_m, 6.0], abs=0.01)

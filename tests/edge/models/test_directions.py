"""Anisotropy and currents: `auto` learns those that are real, and no others."""

import math

import numpy as np
import pytest

from edge import AutoGP
from edge.kernels import Matern32, Matern52
from edge.models import auto
from edge.models.exact import Exact, table_of
from edge.models.selection import Evidence
from tests.draws import assert_same, draw_field, feed, is_covered, lanes, scatter
from tests.twins import DenseGP

SQUARE = (0, 0, 1, 1)
VELOCITY = np.array([0.012, -0.009, 0.0])


def test_tracks_one_way_over_rough_ground_and_another_over_smooth_mislead_it_less(monkeypatch):
    north_south = lanes(160, 2)[:, [1, 0, 2]] * (0.45, 1, 0) + (0.55, 0, 0)
    points = np.vstack([lanes(160, 4) * (0.45, 1, 0), north_south])

    def shows_one(seed):
        random = np.random.default_rng(seed)
        values = draw_field(Matern32(1.0, 0.1), points, random) * np.where(points[:, 0] < 0.5, 1.0, 0.25)
        gp = feed(AutoGP(SQUARE, 0.01, uneven=False), points, values + 0.01 * random.standard_normal(320))
        return "bearing_deg" in gp.describe()

    assert sum(map(shows_one, range(6))) <= 3
    monkeypatch.setattr(auto, "anisotropic", lambda search, fit, *_: [search.stretched(fit)])
    assert sum(map(shows_one, range(6))) >= 5


@pytest.mark.parametrize("rows", [10, 11], ids=["known mean", "unknown mean"])
def test_the_evidence_is_the_same_without_its_gradient(rows):
    random, kernel = np.random.default_rng(0), Matern32(1.0, 0.3)
    table = table_of(scatter(90, random), random.standard_normal(90))[:rows]
    evidence = Evidence(Exact(kernel, 0.0, 40, rows - 9), table)
    assert evidence.value(kernel, 0.2) == pytest.approx(evidence(kernel, 0.2)[0], abs=1e-8)


def changing(kernel, velocity, seed):
    """Samples over 30 s and targets at the end, with the field's values at both."""
    random = np.random.default_rng(seed)
    points = scatter(250, random)
    points[:, 2] = np.minimum(0.2 * np.arange(250), 30.0)
    field = draw_field(kernel, points - np.outer(points[:, 2], velocity), random)
    return points[:150], field[:150] + 0.05 * random.standard_normal(150), points[150:], field[150:]


def test_it_learns_the_current_that_carries_a_field_and_maps_it_better_than_in_still_water():
    ratios, hits = [], []
    for seed in range(4):
        points, values, targets, truth = changing(Matern52(1.0, 0.15, 200.0), VELOCITY, seed)
        gp = feed(AutoGP(SQUARE, 0.05, timescale=20.0), points, values)
        facts, prediction = gp.describe(), gp.predict(targets)
        assert facts["current_m_s"] == pytest.approx(0.015, rel=0.1)
        assert facts["current_to_deg"] == pytest.approx(math.degrees(math.atan2(*VELOCITY[:2])), abs=5)
        still = (DenseGP(Matern52(1.0, 0.15, s), 0.05, points, values, None) for s in (5.0, 10.0, 20.0))
        least = min(np.std(twin.predict(targets)[0] - truth) for twin in still)
        ratios.append(np.std(prediction[0] - truth) / least)
        hits.append(is_covered(prediction, truth))
    assert np.mean(ratios) < 0.8 and np.mean(hits) > 0.8


def test_between_fits_it_matches_a_dense_gp_on_the_carried_places_and_planners_see_those():
    points, values, targets, _ = changing(Matern52(1.0, 0.15, 200.0), VELOCITY, 1)
    gp = AutoGP(SQUARE, 0.05, timescale=20.0, uneven=False)
    feed(gp, points[:130], values[:130]).describe()
    feed(gp, points[130:], values[130:])
    gp._fits, velocity = gp._fits[:1], np.array([*gp._current[:2], 0.0])
    extra, now_s = gp._fits[0].noise, points[-1, 2]
    carried, asked = (p + np.outer(now_s - p[:, 2], velocity) for p in (points, targets))
    twin = DenseGP(gp.kernel, math.hypot(0.05, extra), carried, values, None).predict(asked)
    assert velocity.any()
    assert_same(gp.predict(targets), np.add(twin, [[0], [extra**2]]))
    assert_same(gp.belief().points[:3, :150].T, carried)


@pytest.mark.parametrize("seed", range(3))
def test_a_field_that_changes_in_place_has_no_current(seed):
    points, values, *_ = changing(Matern52(1.0, 0.2, 10.0), np.zeros(3), seed)
    assert "current_m_s" not in feed(AutoGP(SQUARE, 0.05, timescale=20.0), points, values).describe()

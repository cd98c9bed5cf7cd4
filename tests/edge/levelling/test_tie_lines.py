"""The detours that join the tracks of robots that have no dock."""

from random import Random

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist

from edge.levelling.detours import detours_from
from edge.levelling.readings import Readings
from edge.levelling.tie_lines import TieLines
from edge.planners.base import PlanRequest, RobotPlanState, standing_constraints
from edge.planners.polyline import every
from hil.sim.points import PointSurvey
from hil.world.fields import load_field
from station.results.run_folder import final_engine
from tests.support import mission, robots_at

KEYS = {"area": {"bounds": [0, 0, 200, 150]}, "survey": {"distance_m": 600, "return_home": True}}
PLAN = mission(**KEYS)
HERONS = every(np.array([(10.0, 10.0), (10.0, 140.0), (80.0, 140.0), (80.0, 10.0)]), 2.0)


def bent(lines, path, rest=(), budget_m=400.0, shore=None):
    """Egret's path, which begins at its first point, after heron has driven its own."""
    count = len(HERONS)
    readings = Readings(HERONS, np.arange(count), np.zeros(count), np.zeros(count, int), tuple(PLAN.names))
    robot = RobotPlanState((path[0],), budget_m, (120.0, 10.0), True, name="egret")
    constraints = standing_constraints(PLAN.area.region(), [], 1.5, 6.0)
    if shore is not None:
        constraints = constraints._replace(shore=np.vstack([constraints.shore, shore]))
    routes = {0: np.array([path[-1], *rest])}
    return lines.added_to({0: path[1:]}, PlanRequest(200.0, (robot,), constraints), readings, routes)[0]


def test_a_robot_goes_over_the_others_track_once():
    lines, path = TieLines(PLAN), [(95.0, 20.0), (95.0, 120.0)]
    (x_m, y_m), end = bent(lines, path)
    assert 78.0 < x_m < 80.0 and 50.0 < y_m < 90.0 and end == path[-1]
    assert not lines.are_needed and bent(lines, path) == path[1:]


def test_the_detour_waits_for_a_place_where_it_is_shorter():
    lines, path = TieLines(PLAN), [(110.0, 20.0), (110.0, 120.0)]
    assert bent(lines, path, rest=[(88.0, 120.0), (88.0, 20.0)]) == path[1:] and lines.are_needed


def test_no_detour_crosses_land_or_leaves_too_little_for_the_way_home():
    path = [(95.0, 20.0), (95.0, 120.0)]
    assert bent(TieLines(PLAN), path, shore=[(87.0, 0.0, 87.0, 150.0)]) == path[1:]
    assert bent(TieLines(PLAN), path, budget_m=215.0) == path[1:]


def test_tracks_that_meet_anyway_need_no_detour():
    lines, path = TieLines(PLAN), [(95.0, 20.0), (60.0, 60.0)]
    assert bent(lines, path) == path[1:] and not lines.are_needed


@pytest.mark.parametrize(
    "keys",
    [
        {"fleet": {"dock": [100, 0.4]}, "robots": [{"name": "a"}, {"name": "b"}]},
        {"levelling": {"tie": False}},
        {"levelling": {"learn": False}},
        {"levelling": {"offsets": {"heron": 0, "egret": 0.2}}},
        {"model": {"timescale_s": 600}},
        {"robots": robots_at((10, 10))},
    ],
    ids=["dock", "told", "no levelling", "known", "changing", "alone"],
)
def test_some_missions_need_none(keys):
    assert TieLines(PLAN).are_needed and not TieLines(mission(**KEYS | keys)).are_needed


@pytest.mark.in_ci("4")
@pytest.mark.parametrize("seed", [4, 5, 6])
def test_a_survey_with_no_dock_finds_an_offset_of_one_standard_deviation(seed):
    plan = mission(**KEYS, robots=robots_at((60, 8), (80, 8)))
    survey = PointSurvey(plan, load_field("random", plan.area.region(), seed), seed)
    survey._probes[1].read = lambda true, _: true + 2.0
    survey.run()
    one, other = (shapely.LineString(vehicle.track) for vehicle in survey.vehicles)
    offsets = [source["offset"] for source in final_engine(plan, survey.taken).leveller.findings()["sources"]]
    assert one.distance(other) < 2.5 and offsets[1] - offsets[0] == pytest.approx(2.0, abs=0.12)
    assert all(vehicle.driven_m <= 600.1 for vehicle in survey.vehicles)


def expected_error(plan, seed):
    """Of exact kriging with the field's own covariance from where the survey sampled, in its sd."""

    def covariance(a, b):
        scaled = np.sqrt(5.0) * cdist(a, b) / 40.0
        return (1.0 + scaled + scaled**2 / 3.0) * np.exp(-scaled)

    region = plan.area.region()
    (survey := PointSurvey(plan, load_field("random", region, seed), seed, pays_for_turns=True)).run()
    places = np.array([(sample.x_m, sample.y_m) for sample in survey.taken])
    cross = covariance(places, region.grid(40).points)
    weights = np.linalg.solve(covariance(places, places) + 0.025**2 * np.eye(len(places)), cross)
    one, other = (shapely.LineString(vehicle.track) for vehicle in survey.vehicles)
    return np.sqrt(np.mean(1.0 - np.sum(cross * weights, axis=0))), one.distance(other)


@pytest.mark.long
def test_ties_cost_a_few_per_cent_of_the_maps_accuracy():
    ratios, gaps_m = [], []
    for seed in range(700, 720):
        random = Random(seed)
        apart_m = random.choice([10, 20, 20, 30, 60])
        west_m, distance_m = random.uniform(10, 190 - apart_m), random.choice([500, 600, 700, 800])
        keys = KEYS | {
            "survey": {"distance_m": distance_m, "sample_every_s": 4, "return_home": True},
            "robots": robots_at((west_m, 8), (west_m + apart_m, 8)),
        }
        tied, free = (expected_error(mission(**keys, levelling={"tie": tie}), seed) for tie in (True, False))
        ratios.append(tied[0] / free[0])
        gaps_m.append((tied[1], free[1]))
    met = np.sum(np.less(gaps_m, 3.0), axis=0)
    print(
        f"{np.mean(ratios):.3f} ± {2.09 * np.std(ratios, ddof=1) / 20**0.5:.3f}; tied, and met anyway: {met}"
    )
    assert np.mean(ratios) < 1.05 and met[0] >= 17


@pytest.mark.parametrize("count", [1, 40, 5000])
def test_detours_lead_to_the_nearest_places_as_a_plain_search_finds_them(count):
    way, places = (
        np.array([(0.0, 0.0), (90.0, 60.0)]),
        np.random.default_rng(count).uniform(-400, 400, (count, 2)),
    )
    detours = detours_from(way, places, np.empty((0, 4)), 1.0)
    apart_m = np.linalg.norm(places[:, None] - every(way, 1.0), axis=2).min(axis=1)
    assert detours.rows.tolist() == np.argsort(apart_m)[:256].tolist()
    assert detours.apart_m == pytest.approx(apart_m[detours.rows])

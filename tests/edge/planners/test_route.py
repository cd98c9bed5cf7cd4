"""`route` on point vehicles."""

import dataclasses

import numpy as np
import pytest
import shapely
from msgspec.structs import replace
from scipy.ndimage import gaussian_filter

from edge.geo.region import path_length
from edge.geo.vehicle import Vehicle
from edge.mission.free_space import roadmap_of
from edge.models.factory import build_model
from edge.planners.base import PlanRequest, RobotPlanState
from edge.planners.fixed_routes import at_launch
from edge.planners.horizon import HorizonSchedule
from edge.planners.lawnmower import lay_out
from edge.planners.polyline import as_path, corner_delay_s, distances_along, right_angles
from edge.planners.route import RoutePlanner, first_routes
from edge.planners.route_kernel import still_kernel
from hil.sim.points import PointSurvey
from hil.sim.trials import by_points
from hil.world.fields import Stretched, load_field
from tests.support import FORKED, mission, robots_at, standing_at

pytestmark = pytest.mark.slow

WIDE = {"area": {"bounds": [0, 0, 200, 200]}, "survey": {"distance_m": 600, "sample_every_s": 4}}
ISLAND = [
    [[0, 20], [60, 0], [190, 10], [220, 80], [180, 150], [70, 160], [10, 110]],
    [[90, 60], [130, 55], [140, 95], [100, 105]],
]


def hill(x_m, y_m, time_s):
    return 10 * np.exp(-((np.atleast_1d(x_m) - 140) ** 2 + (np.atleast_1d(y_m) - 130) ** 2) / 2500)


def wide(kind="route", **survey):
    return mission(**WIDE | {"survey": WIDE["survey"] | survey}, planner={"kind": kind})


def test_auto_plans_routes_unless_the_mission_speaks_of_single_moves():
    assert mission().planner_kind == "route"
    assert (
        mission(survey={"steps": 5}).planner_kind == mission(planner={"step_s": 5}).planner_kind == "variance"
    )


@pytest.mark.parametrize("return_home", [True, False])
def test_the_first_plan_uses_every_budget_and_keeps_off_the_shore(return_home):
    plan = mission(area={"polygon": FORKED}, survey={"distance_m": 500, "return_home": return_home})
    water = shapely.Polygon(FORKED[0], FORKED[1:]).buffer(-1.0)
    for robot, way in zip(at_launch(plan, roadmap_of(plan)), first_routes(plan).values(), strict=True):
        assert 0.95 * robot.budget_m < distances_along(way)[-1] <= robot.budget_m + 0.01
        assert water.contains(shapely.LineString(way))
        assert tuple(way[0]) == robot.route_end and (tuple(way[-1]) == robot.route_end) == return_home


def test_a_limit_of_time_pays_for_the_turns():
    plan = mission(survey={"distance_m": 9999, "duration_s": 200}, fleet={"speed_m_s": 2})
    for robot, way in zip(at_launch(plan, roadmap_of(plan)), first_routes(plan).values(), strict=True):
        turning_m = robot.corner_m * right_angles(as_path(way))
        assert turning_m > 15 and distances_along(way)[-1] + turning_m == pytest.approx(400, rel=0.04)


@pytest.mark.parametrize(
    "changes",
    [
        {"area": {"bounds": [0, 0, 150, 100]}, "survey": {"distance_m": 300}},
        pytest.param(
            {"area": {"bounds": [0, 0, 200, 150]}, "survey": {"distance_m": 600}}, marks=pytest.mark.long
        ),
        pytest.param(
            {"area": {"polygon": ISLAND}, "survey": {"distance_m": 500, "return_home": True}, "vehicle": {}},
            marks=pytest.mark.long,
        ),
    ],
)
def test_routes_turn_about_a_degree_a_metre_through_all_their_plans(changes):
    plan = mission(**changes, robots=robots_at((50, 20), (80, 20)), levelling={"tie": False})
    paths = [as_path(track) for track in by_points(plan, hill, 0).tracks]
    assert sum(map(path_length, paths)) > 0.95 * 2 * plan.budget_m
    assert 90 * sum(map(right_angles, paths)) <= 1.1 * sum(map(path_length, paths))


def test_a_steered_vehicle_gets_no_hairpin_and_legs_long_enough_for_its_corners():
    plan = mission(
        area={"bounds": [0, 0, 200, 120]},
        survey={"distance_m": 450, "return_home": True},
        vehicle={"kind": "rudder-boat", "turn_radius_m": 6},
        robots=robots_at((20, 20), (60, 20)),
    )
    for way in first_routes(plan).values():
        steps = np.diff(way, axis=0)
        angles = np.abs(np.diff(np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))))
        tangents_m = np.pad(6 * np.tan(angles / 2), 1)
        assert np.degrees(angles.max()) < 110 and distances_along(way)[-1] > 400
        assert (np.hypot(*steps.T) >= tangents_m[:-1] + tangents_m[1:]).all()


@pytest.mark.parametrize("limit", ["distance", "charge"])
def test_a_route_pays_for_going_upwind(limit):
    plan = mission(**WIDE | {"survey": {"distance_m": 300}}, robots=robots_at((10, 100)))
    [launch], ground_m = at_launch(plan, roadmap_of(plan)), {}
    for east_m_s in (-0.4, 0.4):
        robot = dataclasses.replace(
            launch, drift_m_s=(east_m_s, 0.0), charge_m=launch.budget_m if limit == "charge" else np.inf
        )
        planner = RoutePlanner(plan, 0)
        planner.think(PlanRequest(0.0, (robot,), standing_at(plan.area.region(), [])), None, [0])
        lengths_m = np.hypot(*(steps := np.diff(planner.ways[0], axis=0)).T)
        ratios = np.hypot(*(steps / lengths_m[:, None] - (east_m_s, 0.0)).T)
        costs = ratios if limit == "distance" else ratios.clip(min=1.0) ** 3
        assert lengths_m @ costs == pytest.approx(launch.budget_m, rel=0.01)
        ground_m[east_m_s] = lengths_m.sum()
    assert ground_m[0.4] > 1.15 * ground_m[-0.4]


def test_a_corner_delays_a_long_boat_more_than_a_short_one_and_that_more_than_wheels():
    wheels, short, long = (corner_delay_s(v, 1.5) for v in (None, *(Vehicle(length_m=m) for m in (1, 2))))
    assert wheels < short < long
    tight, wide_ = (corner_delay_s(Vehicle(kind="car", turn_radius_m=m), 1.5) for m in (2, 8))
    assert tight < wide_


@pytest.mark.long
@pytest.mark.xfail(strict=True, reason="for a plain map, route does not beat the tuned lanes")
def test_it_maps_random_fields_better_than_the_lawnmower_on_the_same_distance():
    ratios = []
    for seed in range(3):
        field = load_field("random", wide().area.region(), seed)
        ours, mown = (by_points(wide(kind), field, seed) for kind in ("route", "lawnmower"))
        assert ours.driven_m == pytest.approx(mown.driven_m, rel=0.02)
        ratios.append(ours.score.rmse / mown.score.rmse)
    assert np.mean(np.log(ratios)) < np.log(0.95)


def test_each_goal_spends_its_distance_on_what_it_asks():
    def share(flight, low, high):
        values = hill(*np.vstack(flight.tracks).T, 0)
        return np.mean((values > low) & (values < high))

    mapping, contour, peak = (
        by_points(wide(**survey), hill, 0)
        for survey in ({}, {"goal": "contour", "level": 5}, {"goal": "peak"})
    )
    assert share(contour, 3.5, 6.5) > 1.5 * share(mapping, 3.5, 6.5) and contour.score.wrong_side_m2 < 100
    assert share(peak, 9, 11) > 2 * share(mapping, 9, 11) and peak.score.shortfall < 0.02


@pytest.mark.long
def test_robots_spend_more_of_their_distance_where_the_field_is_rough():
    def half_rough(x_m, y_m, time_s):
        return smooth(x_m, y_m, 0) * (0.03 + 1 / (1 + np.exp((100 - np.atleast_1d(y_m)) / 8)))

    def smooth(x_m, y_m, time_s):
        return np.sin(np.divide(x_m, 9) + np.sin(np.divide(y_m, 13))) * np.cos(np.divide(y_m, 11))

    shares = []
    for uneven in (True, False):
        plan = mission(
            **WIDE | {"survey": {"distance_m": 900, "sample_every_s": 4}},
            model={"uneven": uneven},
            sensor={"noise": 0.01},
        )
        shares.append(np.mean(np.vstack(by_points(plan, half_rough, 0).tracks)[:, 1] > 100))
    assert shares[0] > shares[1] + 0.05


@pytest.mark.parametrize("bearing_deg", [0.0, 60.0])
def test_a_reading_counts_further_along_the_ridges_than_across_them(bearing_deg):
    kernel = still_kernel({"length_m": 90.0, "length_across_m": 10.0, "bearing_deg": bearing_deg}, 20.0)
    east, north = np.sin(np.radians(bearing_deg)), np.cos(np.radians(bearing_deg))
    along, across = kernel([[0, 0, 0]], [[30 * east, 30 * north, 0], [10 * north, -10 * east, 0]])[0]
    assert along == pytest.approx(across) and np.prod(kernel.length) == pytest.approx(40**2)


@pytest.mark.long
def test_tracks_turn_to_cross_the_ridges():
    def eastward_share(field):
        steps = np.vstack([np.diff(track, axis=0) for track in by_points(wide(), field, 0).tracks])
        return np.abs(steps[:, 0]).sum() / np.abs(steps).sum()

    heights = gaussian_filter(np.random.default_rng(0).standard_normal((100, 100)), (20, 3))
    north_south, east_west = (Stretched(h / h.std(), wide().area.region()) for h in (heights, heights.T))
    assert eastward_share(north_south) > eastward_share(east_west) + 0.1


def test_the_others_take_over_the_ground_of_a_robot_that_is_out():
    area = {"bounds": [0, 0, 300, 200]}
    plan = mission(area=area, robots=robots_at((10, 40), (290, 40)), survey={"distance_m": 600})
    planner, model, robots = RoutePlanner(plan, 0), build_model(plan), at_launch(plan, roadmap_of(plan))
    constraints, ground = standing_at(plan.area.region(), []), shapely.points(plan.area.region().spread(500))
    segment = [(10, 40), *planner.plan(PlanRequest(0.0, robots, constraints), model)[0]]

    def furthest_m():
        return np.quantile(shapely.distance(shapely.LineString([*segment, *planner.ways[0]]), ground), 0.95)

    before_m, out = furthest_m(), RobotPlanState(((290.0, 40.0),), 600, None, True, is_out=True)
    first = RobotPlanState((segment[-1],), 600 - path_length(segment), None, True)
    assert planner.plan(PlanRequest(9.0, (first, out), constraints), model)[1] == []
    assert furthest_m() < 0.85 * before_m


@pytest.mark.long
def test_a_budget_beyond_what_can_be_planned_at_once_is_used_up_in_the_same_memory():
    plan = mission(
        robots=robots_at((10, 10)), survey={"distance_m": 2700, "return_home": True, "sample_every_s": 10}
    )
    survey = PointSurvey(plan, load_field("random", plan.area.region(), 0), 0)
    before = survey.engine.memory_bytes()
    survey.run()
    assert survey.vehicles[0].driven_m == pytest.approx(2700, rel=0.01) and survey.vehicles[0].track[-1] == (
        10,
        10,
    )
    far = replace(plan, survey=replace(plan.survey, distance_m=4e6))
    assert survey.engine.memory_bytes() == before and RoutePlanner(far, 0).nbytes == before["planner"]


def test_a_patrol_sees_the_whole_area_once_and_then_plans_a_crossing_and_a_half_ahead():
    plan = mission(**WIDE | {"survey": {"distance_m": 2000}}, model={"timescale_s": 400})
    tracks, ground = (
        shapely.MultiLineString(list(first_routes(plan).values())),
        plan.area.region().spread(500),
    )
    assert tracks.length == pytest.approx(3 * 200, rel=0.05)
    assert np.quantile(shapely.distance(tracks, shapely.points(ground)), 0.9) < 200 / 3 / 2 + 5
    later, fleeting = (HorizonSchedule(plan).at(0.5, timescale_s) for timescale_s in (400.0, 1.0))
    assert (later.horizon_m, later.timescale_s) == (150, 800)
    assert (fleeting.horizon_m, fleeting.timescale_s) == (150, 450)


def test_a_repeated_lawnmower_goes_round_its_own_piece_in_laps_of_the_given_length():
    plan = mission(survey={"distance_m": 1000})
    routes = lay_out(roadmap_of(plan), at_launch(plan, roadmap_of(plan)), lap_m=200)
    laps = [route[: route.index(route[0], 1) + 1] for route in routes]
    assert [path_length(lap) for lap in laps] == pytest.approx([200, 200], rel=0.05)
    assert all(path_length(route) > 1000 for route in routes)
    assert shapely.MultiLineString(laps).buffer(15).intersection(shapely.box(0, 0, 100, 80)).area > 0.9 * 8000


def test_the_lawnmower_mows_the_arms_of_a_lake_that_no_one_path_fits():
    comb = [
        [0, 0],
        [500, 0],
        *(
            [x, y]
            for right in (500, 300, 100)
            for x, y in ((right, 300), (right - 60, 300), (right - 60, 60), (right - 200, 60))
        ),
    ][:-2]
    plan = mission(
        area={"polygon": [[*comb, [0, 300]]]},
        survey={"distance_m": 1300, "return_home": True},
        planner={"kind": "lawnmower"},
        robots=robots_at((250, 20), (270, 20)),
    )
    flight = by_points(plan, hill, 0)
    covered = shapely.MultiLineString([track.tolist() for track in flight.tracks]).buffer(35)
    assert shapely.contains_xy(covered, *plan.area.region().spread(1000).T).mean() > 0.9


@pytest.mark.parametrize("radius_m", [0.0, 4.0])
def test_one_that_must_turn_about_still_uses_its_budget(radius_m):
    plan = mission(area={"bounds": [0, 0, 400, 14]}, survey={"distance_m": 120}, robots=robots_at((370, 7)))
    robot = RobotPlanState(((380.0, 7.0), (398.0, 7.0)), 55.0, None, True, turn_radius_m=radius_m)
    planner = RoutePlanner(plan, 0)
    planner.think(PlanRequest(0.0, (robot,), standing_at(plan.area.region(), [])), None, [0])
    assert distances_along(planner.ways[0])[-1] == pytest.approx(55, abs=2)

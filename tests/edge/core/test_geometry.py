"""The compiled geometry, with shapely as its slow twin."""

import numpy as np
import pytest
import shapely

from edge.core import geometry
from edge.core.lanes import crossings
from edge.geo.region import Region
from tests.support import FORKED, standing_at

REGION = Region(FORKED)
WATER = shapely.Polygon(FORKED[0], FORKED[1:])


def afloat(count, clearance_m, seed=0):
    points = np.random.default_rng(seed).random((20 * count, 2)) * [200, 150]
    return points[shapely.contains_xy(WATER.buffer(-1.01 * clearance_m, quad_segs=32), *points.T)][:count]


def test_clearances_match():
    points, out = np.random.default_rng(0).uniform(-20, 220, (500, 2)), np.empty(500)
    geometry.clearances(REGION.shore, points, out)
    np.testing.assert_allclose(out, shapely.distance(WATER.boundary, shapely.points(points)), atol=1e-9)


def test_a_move_runs_exactly_until_the_margin():
    ends = np.random.default_rng(1).uniform(-50, 250, (500, 2))
    shares = []
    for start, end in zip(afloat(500, 2.0), ends, strict=True):
        shares.append(geometry.shore_reach(REGION.shore, 2.0, *start, *end))
        stop = start + shares[-1] * (end - start)
        assert WATER.boundary.distance(shapely.LineString([start, stop])) >= 2.0 - 1e-9
        assert shares[-1] == 1.0 or WATER.boundary.distance(shapely.Point(stop)) == pytest.approx(2.0)
    assert 0 < shares.count(1.0) < 500


@pytest.mark.parametrize(
    ("start", "end", "share"),
    [
        ((50, 2), (80, 2), 1.0),  # along the margin
        ((50, 2), (60, 1), 0.0),
        ((50, 0.3), (80, 0.3), 0.0),  # too near to run alongside
        ((50, 0.3), (55, 10), 1.0),
    ],
)
def test_inside_the_margin_a_robot_may_not_close_in(start, end, share):
    assert geometry.shore_reach(REGION.shore, 2.0, *map(float, start + end)) == share


def test_between_standing_robots_the_cell_is_the_voronoi_cell_shrunk_by_half_the_gap():
    sites = np.array([[10.0, 10], [40, 15], [20, 45], [70, 30]])
    constraints = standing_at(REGION, sites, gap_m=5.0)
    cells = shapely.voronoi_polygons(
        shapely.MultiPoint(sites), extend_to=shapely.box(-999, -999, 999, 999), ordered=True
    )
    for robot, (site, cell) in enumerate(zip(sites, cells.geoms, strict=True)):
        for end in np.random.default_rng(robot).uniform(-50, 150, (100, 2)):
            ray = shapely.LineString([site, end])
            share = cell.buffer(-2.5).intersection(ray).length / ray.length
            assert geometry.cell_reach(constraints, robot, *site, *end) == pytest.approx(share, abs=1e-9)


def test_a_confined_move_keeps_its_reach_the_shore_and_the_gap_to_every_claim():
    random = np.random.default_rng(3)
    moved = 0
    for start in afloat(500, 1.0):
        reserved = np.tile(random.uniform(0, 200, (4, 2)), 2) + random.uniform(-20, 20, (4, 4))
        held = shapely.MultiLineString(reserved.reshape(-1, 2, 2).tolist())
        constraints = geometry.MoveConstraints(REGION.shore, 1.0, reserved, np.arange(1, 5), 5.0)
        move = shapely.LineString(
            [start, geometry.confine(constraints, 0, *start, *random.uniform(0, 200, 2), 40.0)]
        )
        assert move.length <= 40.0 + 1e-9
        assert move.distance(WATER.boundary) >= 1.0 - 1e-9
        assert move.distance(held) >= min(5.0, shapely.Point(start).distance(held)) - 1e-9
        moved += move.length > 10
    assert moved > 250


@pytest.mark.parametrize("is_square", [False, True])
def test_the_nearest_allowed_end_is_the_projection_onto_reach_cell_and_area(is_square):
    random, box = np.random.default_rng(4), shapely.box(0, 0, 100, 80)
    for _ in range(100):
        sites = np.array([[20, 20], [50, 25], [30, 60], [80, 60]]) + random.uniform(-9, 9, (4, 2))
        cells = shapely.voronoi_polygons(shapely.MultiPoint(sites), extend_to=box.buffer(999), ordered=True)
        reach = shapely.Point(sites[0]).buffer(15, 256, cap_style="square" if is_square else "round")
        allowed = reach & cells.geoms[0].buffer(-2.5) & box.buffer(-1)
        constraints, wanted = standing_at(Region.of(box.bounds), sites), sites[0] + random.normal(0, 20, 2)
        end = geometry.nearest_allowed(constraints, 0, *sites[0], *wanted, 15.0, is_square)
        assert allowed.distance(shapely.Point(end)) < 1e-3
        assert np.hypot(*(end - wanted)) == pytest.approx(allowed.distance(shapely.Point(wanted)), abs=0.02)


@pytest.mark.parametrize("angle", [0.0, 0.4, np.pi / 2])
def test_crossings_pair_up_into_the_water_on_a_line(angle):
    along, across = np.array([np.cos(angle), np.sin(angle)]), np.array([-np.sin(angle), np.cos(angle)])
    for offset in np.arange(-195.5, 150, 7):
        found = np.empty(len(REGION.shore))
        stretches = np.sort(found[: crossings(REGION.shore, *across, offset, found)]).reshape(-1, 2)
        line = shapely.LineString([offset * across - 999 * along, offset * across + 999 * along])
        assert np.diff(stretches).sum() == pytest.approx(WATER.intersection(line).length)

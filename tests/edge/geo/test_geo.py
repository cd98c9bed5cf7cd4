import numpy as np
import pyproj
import pytest
import shapely

from edge.geo.frame import LocalFrame
from edge.geo.region import Region, path_length
from edge.geo.roadmap import Roadmap
from tests.support import FORKED

WATER = shapely.Polygon(FORKED[0], FORKED[1:])


@pytest.mark.parametrize(("lat", "lon"), [(46.8, 7.1), (-41.2, 179.999), (0.0, 0.0), (78.9, -11.9)])
def test_the_local_frame_is_projs_orthographic_projection(lat, lon):
    frame, proj = LocalFrame(lat, lon), pyproj.Proj(proj="ortho", lat_0=lat, lon_0=lon, ellps="WGS84")
    for point in np.random.default_rng(0).uniform(-20_000, 20_000, (50, 2)):
        place = frame.to_globe(*point)
        np.testing.assert_allclose(proj(place[1], place[0]), point, atol=1e-4)
        np.testing.assert_allclose(frame.to_local(*place), point, atol=1e-6)


def test_a_region_agrees_with_shapely():
    region, points = Region(FORKED), np.random.default_rng(0).uniform(-10, 210, (2000, 2))
    assert region.area_m2 == pytest.approx(WATER.area)
    assert np.array_equal(region.contains(points), shapely.contains_xy(WATER, *points.T))
    assert 550 < len(region.spread(625)) <= 625
    assert region.touches((0, 0)) and region.touches((200, 150)) and not region.touches((45, 80))


def test_ways_round_the_shore_keep_the_margin_and_are_nearly_shortest():
    roadmap = Roadmap(Region(FORKED), 2.0)
    path = roadmap.path((75.0, 140.0), (135.0, 140.0))
    assert shapely.LineString(path).distance(WATER.boundary) >= 1.9
    assert path_length(path) < 1.05 * path_length([(75, 140), (90, 40), (120, 40), (135, 140)])
    assert roadmap.path((10.0, 10.0), (190.0, 20.0)) == [(10.0, 10.0), (190.0, 20.0)]


def test_water_behind_too_narrow_a_neck_is_out_of_reach():
    ponds = [
        (0, 0),
        (40, 0),
        (40, 19),
        (60, 19),
        (60, 0),
        (100, 0),
        (100, 40),
        (60, 40),
        (60, 21),
        (40, 21),
        (40, 40),
        (0, 40),
    ]
    roadmap = Roadmap(Region([ponds]), 2.0)
    assert roadmap.path((20.0, 20.0), (80.0, 20.0)) is None
    assert roadmap.distance_m((20.0, 20.0), (80.0, 20.0)) == np.inf

"""Zones as they are merged and sent, the depth map's shallows, and the way back along a track."""

import itertools
import math

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from edge.geo.region import Region, path_length
from edge.geo.roadmap import Closures
from edge.geo.trail import Trail, skirting
from edge.mission.free_space import roadmap_of
from edge.mission.sounders import depth_column
from edge.protocol.messages import MAX_CORNERS, MAX_DRAWN, MAX_SHOALS, Shoal, Zones, ZoneUpdate
from edge.protocol.topics import pack, unpack
from edge.protocol.zones import digest_of, merged
from edge.survey.preprocess import Preprocessor
from edge.traffic.free_space import FreeSpace
from edge.traffic.path_queue import PathQueue
from edge.traffic.refuge import Refuge
from edge.util.errors import BadInputError
from tests.support import mission, robots_at, sample

SQUARE = ((40.0, 30.0), (60.0, 30.0), (60.0, 50.0), (40.0, 50.0))
ZONES = st.builds(
    Zones,
    st.just(1),
    st.integers(0, 2),
    st.sampled_from([(), (SQUARE,), (SQUARE[:3], SQUARE)]),
    st.lists(st.builds(Shoal, *[st.sampled_from([1.0, 2.0])] * 5), max_size=3).map(tuple),
)


def guarded(**changes):
    return mission(**{"sensor": {"quantity": "depth"}, "safety": {"min_depth_m": 0.7}} | changes)


def shallows_of(free_space):
    return shapely.union_all([shapely.Polygon(outline, holes) for outline, *holes in free_space.shallows()])


@given(st.lists(ZONES, min_size=3, max_size=3))
def test_copies_agree_in_whatever_order_and_however_often_they_meet(copies):
    results = {merged(merged(merged(a, b), c), a) for a, b, c in itertools.permutations(copies)}
    assert len(results) == 1


def test_the_fullest_zones_fit_a_message_and_keep_the_newest_shoals():
    far = -199_999.9
    shoals = tuple(Shoal(100_000.1 + n, far, far, 359.0, 10.25) for n in range(MAX_SHOALS + 5))
    zones = merged(Zones(2**53, 9, (((far, far),) * MAX_CORNERS,) * MAX_DRAWN), Zones(2**53, shoals=shoals))
    message = ZoneUpdate(robot="r" * 32, boot=2**53, zones=zones)
    assert zones.shoals == shoals[5:] and unpack(pack(message)) == message
    assert digest_of(Zones(1)) == digest_of(Zones(2)) == 0 != digest_of(zones)


def test_another_runs_zones_are_not_taken():
    free_space = FreeSpace(mission(), 1)
    free_space.merge(Zones(2, 1, (SQUARE,)))
    assert not free_space.step(0.0) and not free_space.digest


def test_a_roadmap_goes_round_a_zone_until_it_is_removed():
    roadmap, free_space = roadmap_of(mission()), FreeSpace(mission(), 1)
    lengths_m = []
    for time_s, rings in enumerate(
        [[SQUARE], [SQUARE, [(x, y + 15) for x, y in SQUARE], [(x, y - 15) for x, y in SQUARE]], []]
    ):
        free_space.draw(rings)
        assert free_space.step(time_s)
        roadmap.close(free_space.closures)
        lengths_m.append(roadmap.distance_m((20, 40), (80, 40)))
    assert lengths_m == pytest.approx(
        [2 * math.hypot(19, 11.5) + 22, 2 * math.hypot(19, 26.5) + 22, 60], abs=2
    )


def test_lanes_keep_what_lies_outside_a_zone():
    roadmap = roadmap_of(mission())
    roadmap.close(Closures((Region([SQUARE]),)))
    lanes = PathQueue(roadmap, 0, [(50, 35), (50, 45), (10, 45), (10, 60)])
    lanes.cut_at_closures((10, 35))
    assert np.array(lanes.waypoints) == pytest.approx(
        np.array([(38, 35), (38, 45), (10, 45), (10, 60)]), abs=0.8
    )


def test_a_stray_echo_among_the_samples_closes_nothing():
    free_space = FreeSpace(guarded(), 1)
    for seq in range(60):
        free_space.note(sample(seq, value=0.3 if seq == 30 else 4.0))
    assert not free_space.step(0.0) and free_space.shallows() == []


def test_the_flank_of_a_shoal_is_not_taken_for_a_probe_that_has_jumped():
    depths_m = [4.0] * 12 + [3.1, 2.1, 1.2, 0.9, 0.9, 0.9, 1.0, 1.9, 2.9, 3.9] + [4.0] * 4
    samples = [
        sample(seq, time_s=2.0 * seq, x_m=5.0 * seq, value=depth_m + 0.04 * math.sin(seq * seq))
        for seq, depth_m in enumerate(depths_m)
    ]
    assert Preprocessor(mission()).sift(samples, is_all=True).rejected
    assert not Preprocessor(guarded()).sift(samples, is_all=True).rejected


def test_two_shoals_in_a_row_are_one_bar_which_soundings_beyond_them_end():
    free_space = FreeSpace(guarded(), 1)
    free_space.add_shoals(1, (Shoal(1, 40, 40, 0, 0.8), Shoal(2, 52, 40, 0, 0.8)))
    bar = shallows_of(free_space)
    assert bar.contains(shapely.LineString([(40, 42.5), (61, 42.5)])) and bar.area < 400
    for seq in range(20):
        free_space.note(sample(seq, x_m=60.0, y_m=20.0 + 2 * seq, value=3.0))
    assert shallows_of(free_space).bounds[2] < 59


def test_a_shoal_near_a_true_shore_closes_the_water_behind_it():
    free_space = FreeSpace(guarded(area={"polygon": [[[0, 0], [100, 0], [100, 80], [10, 80]]]}), 1)
    free_space.add_shoals(1, (Shoal(1, 60, 70, 0, 0.8),))
    assert shallows_of(free_space).contains(shapely.LineString([(60, 72), (60, 79)]))


def test_a_home_in_the_shallows_is_moved_to_the_nearest_water_and_a_start_is_never_closed():
    plan = guarded(robots=robots_at((10, 40)))
    roadmap, free_space = roadmap_of(plan), FreeSpace(plan, 1)
    refuge = Refuge(plan, 0, roadmap)
    free_space.add_shoals(1, (Shoal(1, 48, 40, 90, 0.8), Shoal(2, 10, 41, 0, 0.8)))
    free_space.step(0.0)
    roadmap.close(free_space.closures)
    moved = refuge.near((50.5, 40.0))
    assert 2 < math.dist(moved, (50.5, 40)) < 8 and roadmap.are_free(np.array([moved, (10, 40)])).all()
    assert refuge.near((30.0, 20.0)) == (30, 20)


def test_the_way_back_leaves_out_loops_and_ends_where_the_track_passed_home():
    trail = Trail()
    corners = np.array([(0, 0), (30, 0), (30, 20), (20, 20), (20, -10), (50, -10)])
    for start, end in itertools.pairwise(corners):
        for x, y in np.linspace(start, end, 200).tolist():
            trail.extend((x, y))
    way = trail.way_back((5.0, 3.0))
    assert path_length([(50, -10), *way]) == pytest.approx(30 + 10 + 15 + 3, abs=2.5)
    assert len(way) <= 6 and way[-1] == (5, 3)


@pytest.mark.parametrize(("south_m", "north_m"), [(-50, 50), (-3, 50), (-50, 3), (-3, 3)])
def test_the_way_back_goes_round_another_boats_start_by_water_or_ends_before_it(south_m, north_m):
    straight = [(60.0, 1.0), (5.0, 1.0), (-30.0, 0.0)]
    way = skirting(straight, (0.0, 0.0), 10.0, lambda at: (south_m < at[:, 1]) & (at[:, 1] < north_m))
    assert shapely.LineString(way).distance(shapely.Point(0, 0)) > 9.4 and way[0] == straight[0]
    assert all(south_m < y_m < north_m for _, y_m in way)
    assert (way[-1] == straight[-1]) == (north_m - south_m > 10)
    assert skirting(straight, (0.0, 20.0), 10.0, None) == straight


def test_a_track_longer_than_its_memory_still_leads_to_its_beginning():
    trail = Trail()
    for step in range(5000):
        trail.extend((1.1 * step, 0.0))
    assert trail.length_m == pytest.approx(5500, abs=5) and trail.behind((5500, 0), 1e4) == (0, 0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sensor": {"quantity": "temperature"}}, "needs a sounder"),
        ({"sensor": {"quantity": "depth", "unit": "ft"}}, "reads the depth in metres"),
        ({"vehicle": {"kind": "skid-rover"}}, "is for boats"),
        ({"safety": {"min_depth_m": -0.7}}, "metres above 0"),
    ],
)
def test_a_limit_that_nothing_could_keep_is_refused(changes, words):
    with pytest.raises(BadInputError, match=words):
        guarded(**changes)


def test_lines_of_text_are_depths_where_the_mission_maps_depth():
    plan = guarded(robots=[robots_at((10, 10))[0] | {"sensor": {"kind": "text", "port": "sounder"}}])
    assert depth_column(plan, plan.robots[0]) == "value"

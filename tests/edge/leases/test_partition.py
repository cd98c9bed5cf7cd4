"""The shapes of leases, judged with Shapely and by paths."""

import math
from itertools import combinations

import numpy as np
import pytest
import shapely

from edge.geo.region import Region
from edge.geo.roadmap import Closures
from edge.leases.cells import cells_of
from edge.leases.check_in import CheckInSchedule
from edge.leases.partition import Sharing, deal, gift
from edge.leases.territory import LeaseRoadmap, Territory
from edge.mission.dock import lease_layout
from edge.mission.free_space import roadmap_of
from edge.traffic.path_queue import PathQueue
from tests.support import FORKED, mission, robots_at, standing_at

BOX = {"bounds": [0, 0, 200, 150]}
# A far basin, behind a channel that takes one boat.
BASINS = [[[0, 0], [100, 0], [100, 46], [160, 46], [160, 20], [220, 20], [220, 80], [160, 80], [160, 54],
           [100, 54], [100, 100], [0, 100]]]  # fmt: skip
THREE = [{"name": name} for name in ("heron", "egret", "coot")]
FLEETS = {
    "spread": {"area": BOX, "robots": robots_at((20, 5), (100, 5), (180, 140))},
    "one behind another": {
        "area": {"bounds": [0, 0, 500, 400]},
        "robots": robots_at(*((x, 200) for x in (20, 30, 40))),
    },
    "crowded": {"area": BOX, "robots": robots_at(*((x, 4) for x in (80, 84, 88, 92)))},
    "dock": {"area": {"polygon": FORKED}, "fleet": {"dock": [105, 1]}, "robots": THREE},
    "far apart": {"area": BOX, "fleet": {"dock": [100, 1], "separation_m": 15}, "robots": THREE},
    "basins": {"area": {"polygon": BASINS}, "fleet": {"dock": [1, 50]}, "robots": THREE},
}


def dealt(fleet, present=range(9), weights=None):
    plan = mission(survey={"distance_m": 2000}, safety={"link_lost": "keep surveying"}, **FLEETS[fleet])
    cells = cells_of(plan)
    return (
        plan,
        cells,
        deal(plan, cells, weights(cells.sites) if weights else np.ones(len(cells.sites)), present),
    )


def territories(plan, cells, holders):
    return [
        Territory(plan, cells, holders == robot, at) for robot, at in enumerate(lease_layout(plan).places)
    ]


def water_of(territory):
    outline, *holes = territory.roadmap().region.rings
    return shapely.Polygon(outline, holes)


@pytest.mark.parametrize("fleet", FLEETS)
def test_leases_keep_the_gap_share_the_water_and_lead_home(fleet):
    plan, cells, holders = dealt(fleet)
    leases, margin_m = territories(plan, cells, holders), plan.fleet.margin_m
    driven = [water_of(lease).buffer(-0.95 * margin_m) for lease in leases]
    assert min(one.distance(other) for one, other in combinations(driven, 2)) >= plan.fleet.gap_m
    areas_m2 = np.array([water_of(lease).area for lease in leases])
    assert areas_m2.sum() > (0.65 if fleet == "far apart" else 0.85) * plan.area.region().area_m2
    assert areas_m2.max() < (2.0 if fleet == "basins" else 1.5) * areas_m2.min()
    for lease, place in zip(leases, lease_layout(plan).places, strict=True):
        roadmap = lease.roadmap()
        points = roadmap.region.spread(60)
        paths = [roadmap.path((x, y), place) for x, y in points[roadmap.are_free(points)].tolist()]
        assert np.mean([path is not None for path in paths]) > 0.95
        assert all(water_of(lease).contains(shapely.LineString(path)) for path in filter(None, paths))


@pytest.mark.parametrize("fleet", ["dock", "basins"])
def test_from_anywhere_that_a_robot_can_drift_to_its_legs_lead_home(fleet):
    """Also from the lease's very edge, where no move leads away from all the fence near by."""
    plan, cells, holders = dealt(fleet)
    lease, place, roadmap = (
        territories(plan, cells, holders)[1],
        lease_layout(plan).places[1],
        LeaseRoadmap(plan),
    )
    roadmap.redraw(lease, lease)
    random, nobody = np.random.default_rng(0), standing_at(plan.area.region(), [])
    points = lease.fence[random.integers(len(lease.fence), size=400), :2] + random.normal(0, 0.7, (400, 2))
    points = points[roadmap_of(plan).are_free(points)]
    assert len(points) > 50
    for here in map(tuple, points[:80].tolist()):
        queue, outside_m = PathQueue(roadmap, 0, [place]), 0.0
        while end := queue.next_leg(here, 6.0, nobody, nobody, 0.0):
            outside_m += 0.0 if lease.holds(here, end) else math.dist(here, end)
            here = end
        assert here == pytest.approx(place, abs=0.1) and outside_m < 15


def test_a_basin_behind_one_channel_goes_to_one_robot():
    plan, cells, holders = dealt("basins")
    basin = shapely.box(165, 25, 215, 75)
    shares = [
        water_of(lease).intersection(basin).area / basin.area for lease in territories(plan, cells, holders)
    ]
    assert sorted(shares) == pytest.approx([0, 0, 1])


def test_starts_one_behind_another_get_sectors_and_no_horseshoes():
    plan, cells, holders = dealt("one behind another")
    beyond = shapely.box(150, 0, 500, 400)
    for lease in territories(plan, cells, holders):
        assert len(shapely.get_parts(water_of(lease).intersection(beyond))) == 1


def test_leases_follow_the_work_and_an_absent_robot_gets_little():
    def in_the_east(sites):
        return np.where(sites[:, 0] > 120, 1.0, 0.05)

    _, cells, holders = dealt("dock", weights=in_the_east)
    work = in_the_east(cells.sites) * cells.areas_m2
    assert max(work[holders == robot].sum() for robot in range(3)) < 0.5 * work.sum()
    _, cells, holders = dealt("spread", present=[0, 2])
    assert 0 < cells.areas_m2[holders == 1].sum() < 0.1 * cells.areas_m2.sum()


def test_a_river_with_room_for_two_leases_has_no_third():
    river = {"bounds": [0, 0, 300, 9]}
    plan = mission(area=river, fleet={"dock": [150, 1]}, robots=THREE, safety={"link_lost": "keep surveying"})
    one, other, third = lease_layout(plan).places
    assert (one[0] - 150) * (other[0] - 150) < 0 and third is None


def test_a_robot_gives_water_only_to_even_out_the_work_and_keeps_its_way_home():
    plan, cells, holders = dealt("spread")
    ones, way_home = np.ones(len(cells.sites)), [(20.0, 100.0), (20.0, 5.0)]
    assert gift(plan, cells, Sharing(holders, 0, {0: 1000, 1: 1200}, way_home), ones) is None
    taker, is_given = gift(plan, cells, Sharing(holders, 0, {0: 300, 1: 1200}, way_home), ones)
    assert taker == 1 and (holders[is_given] == 0).all()
    giver, gainer, _ = territories(plan, cells, np.where(is_given, 1, holders))
    assert water_of(gainer).area / water_of(giver).area == pytest.approx(4, rel=0.25)
    assert giver.roadmap().is_clear(*way_home)


def test_a_link_that_comes_and_goes_turns_a_robot_for_a_contact_only_once():
    plan = mission(safety={"link_lost": "keep surveying", "unheard_s": 100}, link={"range_m": 50})
    schedule, way_home, turns = CheckInSchedule(plan, 0.0), [(90.0, 10.0), (10.0, 10.0)], []
    for time_s in range(140):
        is_linked = time_s % 6 < 4 if time_s < 120 else True
        schedule.note(time_s, is_linked, 500 if time_s < 130 else 0, way_home[0], False, 0.0)
        schedule.turn_if_due(time_s, 0.0, way_home)
        turns += [time_s] * (schedule.is_checking_in != len(turns) % 2)
    assert turns == [41, 130]  # 40 m from where it should be heard, and until its backlog has gone


def test_a_path_whose_first_leg_is_never_clear_does_not_hang_the_queue(monkeypatch):
    roadmap = roadmap_of(mission(area={"polygon": FORKED}))
    monkeypatch.setattr(roadmap, "path", lambda start, end: [start, (105.0, 100.0), end])
    nobody = standing_at(roadmap.region, [])
    assert PathQueue(roadmap, 0, [(180.0, 140.0)]).next_leg((10.0, 140.0), 6.0, nobody, nobody, 0.0) is None


def test_a_deal_goes_round_a_shoal_that_would_cut_a_lease_off():
    keys = {"area": BOX, "robots": robots_at((80, 5), (120, 5)), "survey": {"distance_m": 2000}}
    plan = mission(safety={"link_lost": "keep surveying"}, **keys)
    cells, bar = cells_of(plan), Region([[(-5, 35), (115, 35), (115, 45), (-5, 45)]])
    closed, even = cells.closed_by(Closures(shoals=(bar,)), 1.5), np.ones(len(cells.sites))

    def shares(holders):
        is_served = closed.served(holders)
        return [cells.areas_m2[is_served & (holders == robot)].sum() / (200 * 150) for robot in (0, 1)]

    assert shares(deal(plan, cells, even, (0, 1)))[0] < 0.15
    assert shares(deal(plan, closed, even, (0, 1))) == pytest.approx([0.48, 0.48], abs=0.1)

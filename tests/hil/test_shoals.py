"""Whole surveys over shoals and round zones that are drawn under way, judged by the true tracks."""

import math

import numpy as np
import pytest
import shapely
from msgspec.structs import replace

from edge.protocol.messages import Shoal, State
from edge.util.errors import BadInputError
from hil.faults.script import Fault
from hil.plant.lake import Lake, equip
from hil.sim.simulation import Simulation
from hil.studies import shoals
from hil.studies.study import Trial
from station.fleet.base import Command
from station.fleet.zone_commands import CloseZone, OpenZone
from station.fleet.zone_sender import has_zones
from station.hub.hub import Hub
from tests.hil.test_dock import run_until
from tests.support import DATA, mission, robots_at

pytestmark = pytest.mark.slow

LIMIT_M = 0.7
FLEETS = {
    "station": {},
    "peers": {"fleet": {"mode": "peers"}},
    "leases": {"safety": {"link_lost": "keep surveying"}},
}
ONE_IN_CI = ["station", *(pytest.param(name, marks=pytest.mark.long) for name in ("peers", "leases"))]


def boats(fleet="station", distance_m=200, starts=((10, 15), (10, 65)), limit_m=LIMIT_M, **changes):
    own = FLEETS[fleet]
    return mission(
        fleet={"speed_m_s": 1.5, "margin_m": 2.5} | own.get("fleet", {}),
        safety=({"min_depth_m": limit_m} if limit_m else {}) | own.get("safety", {}),
        survey={"distance_m": distance_m, "return_home": True},
        sensor={"quantity": "depth", "noise": 0.02},
        vehicle={"kind": "twin-boat"},
        robots=robots_at(*starts),
        **changes,
    )


def bar(x_m, y_m, time_s):
    """Across the whole pond at x = 70 m, with slopes of 1 in 5."""
    return np.clip(0.2 * np.abs(np.atleast_1d(x_m) - 70.0), 0.0, 3.0)


def deep(x_m, y_m, time_s):
    return 5.0 + np.sin(np.atleast_1d(x_m) / 20.0)


def started(plan, field, folder, **options):
    simulation = Simulation(plan, field, 0, folder, **options)
    simulation.hub.coordinator.command(Command.START)
    return simulation


def assert_home(simulation, plan):
    simulation.run(900)
    assert simulation.is_over
    for robot in plan.robots:
        vehicle = simulation.lake.rigs[robot.name].vehicle
        assert math.dist((vehicle.x_m, vehicle.y_m), robot.start) < 5


def all_have_zones(simulation):
    return all(
        has_zones(status, simulation.hub.coordinator.free_space) for status in simulation.hub.statuses()
    )


@pytest.mark.parametrize("fleet", ONE_IN_CI)
def test_a_shoal_that_one_boat_finds_is_closed_to_all_and_outlasts_the_station(fleet, tmp_path):
    with started(plan := boats(fleet), bar, tmp_path) as simulation:
        free_space = simulation.hub.coordinator.free_space
        run_until(simulation, lambda: free_space.zones.shoals)
        run_until(simulation, lambda: all_have_zones(simulation), 4)
        assert_home(simulation, plan)
        assert min(keel.least_m for keel in simulation.lake.keels.values()) > LIMIT_M - shoals.ALLOWED_M
        assert min(rig.vehicle.distance_m for rig in simulation.lake.rigs.values()) > 160
        again = Hub(simulation.store, simulation.workers["station"], 0).coordinator.free_space
        assert (again.zones, again.shallows()) == (free_space.zones, free_space.shallows())
        assert simulation.hub.garbage == 0


@pytest.mark.long
def test_with_no_station_peers_tell_each_other_and_remember_over_a_reboot(tmp_path):
    with Simulation(boats("peers", 300), bar, 0, tmp_path, has_station=False) as simulation:

        def zones(name):
            return simulation.robots[name].peer.zones

        run_until(simulation, lambda: zones("r0").shoals and zones("r0") == zones("r1"))
        known = zones("r0")
        simulation.run(3)  # the card is not written at every step
        simulation.boot("r0")
        assert set(zones("r0").shoals) >= set(known.shoals)


@pytest.mark.parametrize("fleet", ONE_IN_CI)
def test_a_zone_drawn_across_a_reserved_leg_turns_the_boat_away(fleet, tmp_path):
    with started(plan := boats(fleet, limit_m=None), deep, tmp_path) as simulation:
        agent, vehicle = simulation.robots["r0"].agent, simulation.lake.rigs["r0"].vehicle
        run_until(
            simulation,
            lambda: vehicle.x_m > 35 and math.dist(agent.legs[-1], (vehicle.x_m, vehicle.y_m)) > 13,
        )
        zone = shapely.Point(agent.legs[-1]).buffer(5, quad_segs=2)
        simulation.hub.command(CloseZone(tuple(zone.exterior.coords[:-1])), simulation.now_s)
        run_until(simulation, lambda: all_have_zones(simulation), 2)
        assert_home(simulation, plan)
        assert zone.distance(shapely.MultiPoint([row[2:] for row in simulation.store.true_track()])) > 0.5
        assert vehicle.distance_m > 170


def test_a_zone_is_checked_before_it_is_taken(tmp_path):
    with Simulation(boats(), deep, 0, tmp_path) as simulation:
        for command, words in [
            (CloseZone(((0, 0), (20, 0), (20, 14), (0, 14))), "would close r0's home"),
            (CloseZone(((40, 0), (60, 20), (60, 0), (40, 20))), "crosses itself"),
            (CloseZone(((400, 0), (420, 0), (420, 20))), "outside the area"),
            (CloseZone(((40, 0), (60, 0), (math.nan, 20))), "too far"),
            (CloseZone(((40, 0), (40, 0), (60, 0))), "3 to 32 corners"),
            (OpenZone(((40, 0), (60, 0), (60, 20))), "no such zone"),
        ]:
            with pytest.raises(BadInputError, match=words):
                simulation.hub.command(command, 0.0)
        assert not simulation.hub.coordinator.free_space.digest


def test_a_boat_that_shoals_cut_off_goes_back_along_its_track(tmp_path):
    """Its first leg passes a gap in the bar that is too narrow to plan through, once both sides are known."""

    def with_a_gap(x_m, y_m, time_s):
        return np.maximum(
            bar(x_m, y_m, time_s), np.clip(1.6 - 0.2 * np.abs(np.atleast_1d(y_m) - 40), 0.0, 3.0)
        )

    plan = boats(distance_m=600, starts=[(40, 40)])
    with started(plan, with_a_gap, tmp_path) as simulation:
        fleet, vehicle = simulation.hub.coordinator, simulation.lake.rigs["r0"].vehicle
        executive = fleet.executives["r0"]
        executive.follow([(88.0, 40.0), (88.0, 70.0)], 0.0)
        run_until(simulation, lambda: vehicle.y_m > 55)
        fleet.free_space.add_shoals(1, tuple(shoals_along_the_bar()))
        fleet.command(Command.RETURN)
        run_until(simulation, lambda: executive.is_backtracking, 20)
        assert_home(simulation, plan)
        assert simulation.lake.keels["r0"].least_m > LIMIT_M + 0.5


def shoals_along_the_bar():
    return (
        Shoal(index, 72.5, y_m, 270, 0.8) for index, y_m in enumerate([0, 9, 18, 27, 36, 44, 53, 62, 71, 80])
    )


@pytest.mark.long
def test_a_boat_whose_sounder_dies_holds_and_is_recalled_along_its_track(tmp_path):
    plan, faults = boats(starts=[(10, 15)]), [Fault(kind="silent", device="sensor", at_s=70)]
    with started(plan, deep, tmp_path, faults=faults) as simulation:
        run_until(
            simulation, lambda: simulation.now_s > 70 and simulation.robots["r0"].agent.state is State.FAULT
        )
        simulation.run(10)
        before = shapely.LineString([row[2:] for row in simulation.store.true_track()])
        simulation.hub.coordinator.command(Command.RETURN)
        assert_home(simulation, plan)
        assert before.buffer(3).contains(
            shapely.MultiPoint([row[2:] for row in simulation.store.true_track()])
        )


def test_depths_that_are_written_as_negative_are_understood_and_none_at_all_refused():
    plan = equip(boats())
    lake = Lake(plan, lambda x, y, t: -deep(x, y, t), 0)
    assert lake.rigs["r0"].probes.read("sensor", "value", 0.0) == pytest.approx(5.48, abs=0.1)
    with pytest.raises(BadInputError, match="no water"):
        Lake(plan, lambda x, y, t: 0.0 * deep(x, y, t), 0)
    with pytest.raises(BadInputError, match="--field is the bottom"):
        Lake(plan, deep, 0, bottom=bar)


def test_the_studys_checks_can_fail():
    sound = shoals.Outcome(
        seed=0,
        water="bay",
        link="link cut",
        kind="twin-boat",
        drive="",
        shallow_share=0.1,
        spare_m=-0.1,
        slope=0.2,
        shoals=3,
        clear_m=9.0,
        astray=[],
        late=[],
        driven=1.0,
        mapped=0.8,
        mapped_if_dredged=0.8,
        error="",
    )
    for changes in ({}, {"spare_m": -0.31}, {"astray": ["heron"]}, {"clear_m": 0.0}, {"mapped": 0.6}):
        claims = shoals.judge([sound, replace(sound, **changes)])
        assert sum(claim.holds is False for claim in claims) == len(changes)


@pytest.mark.long
@pytest.mark.real_data
@pytest.mark.parametrize("seed", [27, 38, 1065, 1088, 1096, 2054])
def test_boats_come_through_hard_missions_of_the_study(seed):
    outcome = shoals.run(Trial(seed, 0, shoals.STUDY.load(DATA)))
    assert outcome.shoals and outcome.spare_m > -shoals.ALLOWED_M and not (outcome.astray or outcome.error)
    assert outcome.clear_m > 1.0

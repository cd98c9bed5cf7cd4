"""Surveys beyond the radio's reach, judged by what the emulated boats truly do."""

import math
from itertools import groupby

import numpy as np
import pytest

from edge.mission import planner_keys
from edge.mission.load import load_mission, parse_mission
from edge.protocol.messages import Duty, Phase, Stage
from edge.protocol.topics import GRACE_S
from edge.robot.journal import Journal
from hil.faults.script import Fault, read_script
from hil.plant.crew import Shifts
from hil.sim.audit import Audit
from hil.studies.faults import is_held_twice
from hil.world.conditions import CALM
from station.fleet.base import Command, RobotCommand
from station.fleet.outing_commands import NextOuting, Relaunch
from tests.hil.test_dock import CASES, run_until
from tests.hil.test_outings import finish, press, wait
from tests.rehearsals import columns, places, started, vehicles, written
from tests.support import fieldfleet, table

pytestmark = pytest.mark.slow
long = pytest.mark.long
STARTS = {"heron": [10, 8], "egret": [24, 8], "coot": [38, 8]}
QUICK = {"model": {"kind": "window", "capacity": 40}, "planner": {"kind": "lawnmower"}}


def lake(
    names=("heron", "egret"), has_dock=False, distance_m=260, mode="station", survey=(), safety=(), **changes
):
    return table(
        area={"bounds": [0, 0, 120, 90]},
        fleet={"mode": mode, "speed_m_s": 2, "empty_v": 10.8} | ({"dock": [20, 1]} if has_dock else {}),
        survey={"distance_m": distance_m, "return_home": True} | dict(survey),
        safety={"link_lost": "keep surveying"} | dict(safety),
        robots=[{"name": name} | ({} if has_dock else {"start": STARTS[name]}) for name in names],
        **{"link": {"range_m": 45}} | QUICK | changes,
    )


def on_the_lake(folder, options=(), **changes):
    return started(parse_mission(lake(**changes), folder), folder, **dict(options))


def are_home(simulation):
    starts = [robot.start for robot in simulation.store.mission.robots]
    return places(simulation) == pytest.approx(np.array(starts), abs=2)


def is_far_out(simulation, name="heron"):
    return simulation.lake.coverage.loss(name) > 0.999


def keeper_of(simulation, name):
    return simulation.robots[name].peer.keeper


def share_of(simulation, name):
    keeper = keeper_of(simulation, name)
    return keeper.cells.areas_m2[keeper.tenure.cells()].sum() / keeper.cells.areas_m2.sum()


def cut(simulation, kind, who, for_s, **details):
    simulation.schedule.add(Fault(kind=kind, who=who, at_s=simulation.now_s, for_s=for_s, **details))


def test_in_the_case_radio_heron_surveys_on_while_it_is_cut_off(tmp_path):
    plan, audit = load_mission(CASES / "radio.toml"), Audit()
    with (
        audit.watching(),
        started(plan, tmp_path, faults=read_script(CASES / "radio.faults.toml", plan)) as simulation,
    ):
        finish(simulation)
        assert are_home(simulation) and all(
            285 < vehicle.distance_m < 303 for vehicle in vehicles(simulation)
        )
        assert audit.lost(simulation.store, []) == audit.doubled(simulation.store) == 0
        unheard = [one for one in simulation.store.samples() if one.robot == "heron" and one.time_s > 60]
    assert len({(one.x_m // 2, one.y_m // 2) for one in unheard}) > 70


@pytest.mark.in_ci("station-True")
@pytest.mark.parametrize("has_dock", [False, True])
@pytest.mark.parametrize("mode", ["station", "peers"])
def test_with_the_station_off_until_they_are_due_all_finish_and_it_knows_that_they_are_out(
    tmp_path, mode, has_dock
):
    audit, off = Audit(), Fault(kind="restart", who="station", at_s=3, for_s=75)
    with (
        audit.watching(),
        on_the_lake(tmp_path, {"faults": [off]}, mode=mode, has_dock=has_dock) as simulation,
    ):
        wait(simulation, 80)
        assert all(robot.heard_s < 3 for robot in simulation.hub.coordinator.summaries())
        assert simulation.hub.control.phase is Phase.SURVEYING
        finish(simulation)
        assert all(235 < vehicle.distance_m < 263 for vehicle in vehicles(simulation))
        assert all(simulation.lake.jetty.is_lifted_out.values()) if has_dock else are_home(simulation)
        assert audit.lost(simulation.store, []) == audit.doubled(simulation.store) == 0


@pytest.mark.in_ci("roboclaw")
@pytest.mark.parametrize("drive", ["roboclaw", "ardupilot"])
def test_a_robot_that_reboots_out_of_range_goes_on_by_its_receivers_clock(tmp_path, drive):
    plan = lake(["heron"])
    plan["robots"][0] |= (
        {"drive": {"kind": "ardupilot", "port": "/dev/ttyAMA0"}} if drive == "ardupilot" else {}
    )
    with started(parse_mission(plan, tmp_path), tmp_path) as simulation:
        run_until(simulation, lambda: is_far_out(simulation))
        cut(simulation, "partition", "heron", 170)
        cut(simulation, "restart", "heron", 30)
        wait(simulation, 165)
        assert are_home(simulation) and 235 < vehicles(simulation)[0].distance_m < 275
        finish(simulation)
        track = np.array([row[1:] for row in simulation.store.true_track()])
        for sample in simulation.store.samples():
            truth = [np.interp(sample.time_s, track[:, 0], track[:, axis]) for axis in (1, 2)]
            assert math.dist(truth, (sample.x_m, sample.y_m)) < 4


@pytest.mark.parametrize("why", ["stopped", "run out"])
def test_after_a_reboot_it_stays_if_it_was_stopped_or_its_lease_has_run_out(tmp_path, why):
    with on_the_lake(tmp_path, names=["heron"]) as simulation:
        wait(simulation, 12)
        down_s = keeper_of(simulation, "heron").tenure.back_by_s + GRACE_S
        if why == "stopped":
            press(simulation, Command.STOP)
            wait(simulation, down_s := 3)
        cut(simulation, "partition", "heron", 1e4)
        cut(simulation, "restart", "heron", down_s)
        run_until(simulation, lambda: "heron" not in simulation.robots)
        run_until(simulation, lambda: "heron" in simulation.robots, down_s + 1)
        before = places(simulation)
        wait(simulation, 20)
        assert "heron" in simulation.robots and places(simulation) == pytest.approx(before, abs=0.01)


def test_a_stop_waits_for_its_boat_over_a_restart_and_no_backlog_delays_it(tmp_path):
    with on_the_lake(tmp_path, names=["heron"], survey={"sample_every_s": 0.1}) as simulation:
        run_until(simulation, lambda: is_far_out(simulation))
        cut(simulation, "partition", "heron", 60)
        wait(simulation, 2)
        press(simulation, Command.STOP)
        cut(simulation, "restart", "station", 5)
        robot, (heron,) = simulation.robots["heron"], vehicles(simulation)
        wait(simulation, 40)
        assert simulation.hub.control.headline == "stopping" and robot.agent.is_powered
        run_until(
            simulation, lambda: simulation.now_s - simulation.hub.coordinator.summaries()[0].heard_s < 1
        )
        assert robot.uplink.backlog > 200
        wait(simulation, 2)
        assert not robot.agent.is_powered and heron.distance_m < 250
        run_until(simulation, lambda: simulation.hub.control.headline is Phase.STOPPED)


def test_a_silent_robot_keeps_its_water_and_a_recalled_one_gives_it_up(tmp_path):
    with on_the_lake(tmp_path, link={}, distance_m=500) as simulation:
        wait(simulation, 10)
        cut(simulation, "partition", "heron", 60)
        before = share_of(simulation, "egret")
        wait(simulation, 58)
        assert share_of(simulation, "egret") == before == pytest.approx(0.5, abs=0.05)
        wait(simulation, 5)
        press(simulation, RobotCommand("heron", Duty.RECALLED))
        for _ in range(650):
            simulation.tick()
            assert not is_held_twice(simulation)
        assert share_of(simulation, "egret") > 0.75


def test_a_boat_that_has_been_lifted_out_gives_its_water_to_one_that_it_hears_only_then(tmp_path):
    with on_the_lake(tmp_path, has_dock=True, link={}, distance_m=900) as simulation:
        run_until(simulation, lambda: keeper_of(simulation, "egret").has_entered)
        wait(simulation, 15)
        cut(simulation, "partition", "egret", 100)
        wait(simulation, 5)
        press(simulation, RobotCommand("heron", Duty.RECALLED))
        run_until(
            simulation, lambda: simulation.robots["heron"].peer.run_state.executive.stage is Stage.LIFTED
        )
        assert share_of(simulation, "egret") < 0.6
        wait(simulation, 135)
        assert share_of(simulation, "egret") > 0.85 and not is_held_twice(simulation)


def test_water_is_not_given_until_the_card_has_that(tmp_path, monkeypatch):
    with on_the_lake(tmp_path, link={}, distance_m=500) as simulation:
        wait(simulation, 10)
        before = share_of(simulation, "egret")

        def refuse(journal, record):
            raise OSError("read-only")

        with monkeypatch.context() as patch:
            patch.setattr(Journal, "remember", refuse)
            press(simulation, RobotCommand("heron", Duty.RECALLED))
            run_until(simulation, lambda: share_of(simulation, "heron") < 0.3)
            wait(simulation, 8)
            assert share_of(simulation, "egret") == before
        wait(simulation, 8)
        assert share_of(simulation, "egret") > 0.7


@pytest.mark.in_ci("45")
@pytest.mark.parametrize("reach_m", [45, 25])
def test_unheard_s_brings_a_robot_by_and_it_learns_what_the_other_has_measured(tmp_path, reach_m):
    options = {"conditions": CALM.with_flags(reach_m)}
    with on_the_lake(tmp_path, options, distance_m=450, safety={"unheard_s": 90}, planner={}) as simulation:
        heard = []
        while not simulation.is_over and simulation.now_s < 600:
            simulation.tick()
            heard.append(
                [simulation.now_s - one.heard_s < 1 for one in simulation.hub.coordinator.summaries()]
            )
        for column in np.transpose(heard):
            silences_s = [0.1 * len(list(spell)) for is_heard, spell in groupby(column) if not is_heard]
            assert max(silences_s) <= 90 and sum(silence_s > 20 for silence_s in silences_s) >= 2
        assert are_home(simulation) and all(
            360 < vehicle.distance_m < 455 for vehicle in vehicles(simulation)
        )
        known = simulation.robots["heron"].peer.run_state._sample_ring.since(0)
        assert len({(one.robot, one.time_s) for one in known}) == len(known) > 0.95 * simulation.hub.samples


@long
@pytest.mark.parametrize("has_dock", [False, True])
def test_the_water_of_a_boat_that_is_missing_is_surveyed_and_a_late_one_is_given_some(tmp_path, has_dock):
    options = {"join": {"egret": 30}}
    with on_the_lake(
        tmp_path, options, names=STARTS, has_dock=has_dock, link={}, distance_m=400
    ) as simulation:
        wait(simulation, 25)
        assert share_of(simulation, "heron") + share_of(simulation, "coot") > 0.85
        wait(simulation, 110)
        assert share_of(simulation, "egret") > 0.2
        finish(simulation)
        assert simulation.lake.least_separation_m > 3


@long
@pytest.mark.parametrize("has_dock", [False, True])
def test_peers_with_no_station_deal_their_own_leases(tmp_path, has_dock):
    with on_the_lake(tmp_path, {"has_station": False}, mode="peers", has_dock=has_dock) as simulation:
        finish(simulation)
        assert all(235 < vehicle.distance_m < 263 for vehicle in vehicles(simulation))
        assert simulation.lake.least_separation_m > 3 and simulation.hub.samples > 100


@pytest.mark.in_ci("False")
@pytest.mark.parametrize("has_dock", [False, True])
def test_each_outing_is_dealt_anew_and_a_new_battery_goes_on_in_the_same_lease(tmp_path, has_dock):
    flat = Fault(kind="flat-battery", who="heron", at_s=0, for_s=80, range_m=100)
    options = {"shifts": Shifts(outings=2, spare_batteries=1), "faults": [flat]}
    with on_the_lake(
        tmp_path, options, has_dock=has_dock, distance_m=150, planner={"kind": "random"}
    ) as simulation:
        finish(simulation)
        assert all(250 < vehicle.distance_m < 305 for vehicle in vehicles(simulation))
        assert simulation.hub.coordinator.lessor.table.deal == 2
        assert simulation.hub.control.outings.relaunches == [(0, "heron")]


@long
@pytest.mark.parametrize("planner", planner_keys.KEYS)
def test_every_planner_keeps_to_its_lease_and_gets_home(tmp_path, planner):
    model = {"kind": "lattice" if planner == "joint-entropy" else "window"}
    with on_the_lake(tmp_path, planner={"kind": planner}, model=model, distance_m=160) as simulation:
        while not simulation.is_over and simulation.now_s < 900:
            simulation.tick()
            for name, place in zip(simulation.robots, map(tuple, places(simulation)), strict=True):
                assert (own := keeper_of(simulation, name).own) is None or own.holds(place)
        assert are_home(simulation) and simulation.is_over
        assert not any(worker.errors for worker in simulation.workers.values())
        assert all(
            vehicle.distance_m > (20 if planner == "coverage" else 120) for vehicle in vehicles(simulation)
        )


@long
@pytest.mark.parametrize(
    "survey", [{"goal": "peak"}, {"goal": "contour", "level": 18}], ids=["peak", "contour"]
)
def test_for_a_peak_or_a_contour_robots_come_by_after_scouting(tmp_path, survey):
    with on_the_lake(tmp_path, survey=survey, planner={}, model={}, distance_m=600) as simulation:
        run_until(simulation, lambda: vehicles(simulation)[0].distance_m > 0.55 * 600)
        assert keeper_of(simulation, "heron").schedule.contact_s > 0.3 * 300
        finish(simulation)
        assert are_home(simulation) and all(vehicle.distance_m > 540 for vehicle in vehicles(simulation))


@long
def test_each_robot_ends_when_its_own_lease_is_mapped_well_enough(tmp_path):
    with on_the_lake(tmp_path, survey={"until_sd": 0.3}, planner={}, model={}, distance_m=1500) as simulation:
        finish(simulation)
        assert all(150 < vehicle.distance_m < 1200 for vehicle in vehicles(simulation))
    assert written(tmp_path)["reached_until_sd"]
    assert np.sqrt(np.mean(columns(tmp_path / "map.csv", "sd") ** 2)) < 1.15 * 0.3


@long
def test_a_boat_that_a_fault_holds_out_of_range_is_home_when_it_is_due(tmp_path):
    with on_the_lake(tmp_path, names=["heron"], has_dock=True) as simulation:
        run_until(simulation, lambda: is_far_out(simulation))
        cut(simulation, "partition", "heron", 600)
        cut(simulation, "silent", "heron", 1e4, device="sensor")
        wait(simulation, 10)
        wait(simulation, simulation.hub.coordinator.summaries()[0].lease.due_s - simulation.now_s)
        assert simulation.robots["heron"].peer.run_state.executive.stage is Stage.WAITING
        assert math.dist(places(simulation)[0], (20, 1)) < 12


@long
def test_a_leaseholder_that_reboots_replays_as_it_was_recorded(tmp_path):
    faults = [Fault(kind="restart", who="heron", at_s=50, for_s=10)]
    with on_the_lake(tmp_path, {"records": True, "faults": faults}) as simulation:
        finish(simulation)
    replayed = fieldfleet("replay", tmp_path)
    assert replayed.returncode == 0, replayed.stdout + replayed.stderr


def test_a_route_outlasts_a_failure_that_loses_the_planners_answer(tmp_path):
    with on_the_lake(
        tmp_path, {"faults": [Fault(kind="planner-raising", who="heron", at_s=0, for_s=8)]}, names=["heron"]
    ) as simulation:
        wait(simulation, 60)
        assert (
            vehicles(simulation)[0].distance_m > 60 and simulation.robots["heron"].agent.state == "surveying"
        )


def test_a_boat_that_is_switched_off_ashore_is_not_waited_for(tmp_path):
    with on_the_lake(tmp_path, {"leave": {"egret": 3}}, has_dock=True, distance_m=100) as simulation:
        simulation.run(150)
        assert simulation.is_over and vehicles(simulation)[1].distance_m == 0


@long
@pytest.mark.parametrize("has_dock", [False, True])
def test_where_there_is_room_for_one_lease_only_the_others_stay_behind(tmp_path, has_dock):
    plan = lake(has_dock=has_dock, distance_m=60) | {"area": {"bounds": [0, 0, 24, 16]}}
    plan["fleet"] |= {"separation_m": 13} | ({"dock": [12, 1]} if has_dock else {})
    plan["robots"][1] |= {} if has_dock else {"start": [22, 14]}
    with started(parse_mission(plan, tmp_path), tmp_path) as simulation:
        finish(simulation)
        heron, egret = vehicles(simulation)
        assert egret.distance_m < 1 and heron.distance_m > 10


@pytest.mark.in_ci("station")
@pytest.mark.parametrize("mode", ["station", "peers"])
def test_a_stop_that_waits_outlasts_a_restart_after_which_a_new_robot_is_heard_first(tmp_path, mode):
    with on_the_lake(tmp_path, {"join": {"egret": 28}}, mode=mode) as simulation:
        wait(simulation, 15)
        cut(simulation, "partition", "heron", 18)
        wait(simulation, 6)
        press(simulation, Command.STOP)
        cut(simulation, "restart", "station", 2)
        wait(simulation, 11)
        assert simulation.hub.control.headline == "stopping" and simulation.robots["heron"].agent.is_powered
        run_until(simulation, lambda: simulation.hub.control.headline is Phase.STOPPED, 200)
        assert vehicles(simulation)[1].distance_m == 0


def test_a_robot_that_need_not_return_still_ends_within_reach(tmp_path):
    changes = {"survey": {"return_home": False}, "link": {"range_m": 60}}
    with on_the_lake(tmp_path, names=["heron"], distance_m=100, **changes) as simulation:
        simulation.run(200)
        assert simulation.is_over and simulation.lake.coverage.out_of_reach_s["heron"] > 5
        assert not are_home(simulation)


@long
def test_a_boat_that_was_sent_out_again_unheard_keeps_its_water_in_the_next_outing(tmp_path):
    flat = Fault(kind="flat-battery", who="heron", at_s=0, for_s=50, range_m=70)
    with on_the_lake(tmp_path, {"faults": [flat]}, distance_m=240, link={}) as simulation:
        finish(simulation)
        (heron, _), lessor = vehicles(simulation), simulation.hub.coordinator.lessor
        heron.charge, home_m = 1.0, heron.distance_m
        wait(simulation, 5)
        cut(simulation, "half-open", "heron", 3, direction="out")
        wait(simulation, 0.3)
        press(simulation, Relaunch("heron"))
        wait(simulation, 2)
        cut(simulation, "partition", "heron", 200)
        wait(simulation, 12)
        press(simulation, Command.STOP)
        wait(simulation, 3)
        press(simulation, NextOuting(2))
        for _ in range(300):
            simulation.tick()
            assert not is_held_twice(simulation)
        assert heron.distance_m > home_m + 30 and (lessor.table.deal, lessor.table.outing) == (1, 2)

"""Several sensors on one robot, from their ports to samples.csv."""

import math
from contextlib import closing

import numpy as np
import pytest

from edge.protocol.messages import Mode, State
from edge.robot.journal import Journal
from edge.util.fields import MAX_OTHERS
from station.results.columns import further_columns
from station.storage.store import Store
from tests.edge.robot.boat import Boat
from tests.rehearsals import started, written
from tests.support import mission, read_csv, sample
from tests.test_stored import SAMPLES, restore

SLOW_PROBE = {"sensors": {"warmth": {"port": "warmth", "lag_s": 4, "warm_up_s": 6}}}
HERON = {"name": "heron", "start": [10, 10]}


def test_a_robot_waits_for_its_sensor_to_warm_up_and_again_when_it_is_plugged_back_in():
    boat = Boat(devices={"sensor": {"port": "probe", "warm_up_s": 20}})
    boat.order()
    boat.run(18)
    assert (boat.agent.cause, boat.samples, boat.vehicle.distance_m) == ("the sensor is warming up", [], 0)
    assert not boat.agent.ailing and not boat.status.is_sensor_silent
    assert boat.seconds_until(lambda: boat.samples) < 2
    boat.agent.port_opened("sensor")
    boat.samples.clear()
    assert 20 <= boat.seconds_until(lambda: boat.samples) < 21


def test_a_cold_sensor_does_not_keep_a_robot_from_coming_home():
    boat = Boat(devices={"sensor": {"port": "probe", "warm_up_s": 600}})
    boat.order(Mode.HOME)
    boat.run(5)
    assert (boat.agent.state, boat.samples) == (State.RETURNING, [])


def test_a_further_sensor_that_is_cold_or_silent_leaves_gaps_and_stops_nothing():
    boat = Boat(devices=SLOW_PROBE)
    boat.order()
    boat.run(4)
    assert boat.status.notice == "the sensor warmth is warming up" and boat.samples[-1].others == {}
    boat.run(6)
    assert boat.status.notice == "" and 6 < boat.samples[-1].others["warmth"] < 10
    boat.suffer("silent", device="warmth")
    boat.run(12)
    assert boat.status.notice == "the sensor warmth is silent" and boat.agent.ailing == {"warmth"}
    assert boat.agent.state is State.SURVEYING and [s.others for s in boat.samples[-4:]] == [{}] * 4


def test_a_shared_port_is_not_reopened_for_a_sounder_that_has_lost_the_bottom():
    boat = Boat(devices={"position": {"port": "nmea"}, "sensor": {"kind": "nmea", "port": "nmea"}})
    boat.order()
    boat.suffer("device-fault", device="sensor")
    boat.run(12)
    assert boat.agent.cause.startswith("the sensor is silent") and not boat.agent.ailing


def test_every_reading_reaches_samples_csv_and_the_aligned_column_undoes_the_lag(tmp_path):
    plan = mission(robots=[HERON | SLOW_PROBE], planner={"kind": "lawnmower"}, fleet={"speed_m_s": 2})
    with started(plan, tmp_path) as simulation:
        simulation.run(300)
        truth = simulation.lake.rigs["heron"].probes.other_field
    written(tmp_path)
    rows = read_csv(tmp_path / "samples.csv")
    assert rows[0]["warmth"] == rows[-1]["warmth_aligned"] == "" and all(row["warmth"] for row in rows[4:])
    raw, aligned = (
        np.mean([abs(float(r[name]) - truth("value", float(r["x_m"]), float(r["y_m"]))) for r in rows[8:-4]])
        for name in ("warmth", "warmth_aligned")
    )
    assert aligned < 0.5 * raw


def test_alignment_bridges_no_long_gap_and_mixes_no_robots():
    plan = mission(robots=[HERON | SLOW_PROBE, {"name": "egret", "start": [30, 10]}])
    samples = [sample(time_s, others={"warmth": time_s}) for time_s in (0, 3, 6, 60, 64)]
    samples.insert(1, sample(1, robot="egret", others={"warmth": 99, "unplanned": 1}))
    columns = further_columns(plan, samples)
    assert list(columns) == ["warmth", "warmth_aligned", "unplanned"]
    assert columns["warmth_aligned"] == pytest.approx([4, *[math.nan] * 3, 64, math.nan], nan_ok=True)


def test_the_fullest_sample_passes_through_the_journal_and_an_older_store(tmp_path):
    others = {f"c{n:039}": -1.23456789e-100 for n in range(MAX_OTHERS)}
    full = sample(9, robot="h" * 32, boot=2**40, others=others)
    with closing(Journal(tmp_path)) as journal:
        journal.append(full)
    with closing(Journal(tmp_path)) as journal:
        assert journal.read_next()[0] == full
    restore(tmp_path)
    with closing(Store(tmp_path)) as store:
        store.add_samples([full])
        assert list(store.samples()) == [*SAMPLES, full]

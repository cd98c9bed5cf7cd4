"""A mission's gauge while its station runs: a logger's growing file, a tide table, and files that fail."""

import json
import os
from contextlib import closing

import numpy as np
import pytest
import tomli_w
from click.testing import CliRunner

from edge.cli.commands import check
from edge.levelling.gauge import continued, effects_at
from edge.mission.portable import for_robots
from edge.protocol.messages import Gauge, GaugeUpdate
from edge.protocol.topics import pack, unpack
from edge.robot.journal import Progress
from hil.sim.worker import AtOnce
from station.commands.collect import collect
from station.hub.hub import Hub
from station.importers.dates import iso
from station.results.run_folder import map_grid, outcome_of
from station.runtime.gauge_watch import GaugeWatch
from station.storage.store import Run, Store
from tests.station.test_collect import card
from tests.support import mission, read_csv, sample, table

JUNE_S = 1_780_000_000.0
PLACES = [(x, y) for row, y in enumerate(range(5, 80, 14)) for x in range(4, 98, 5)[:: (-1) ** row]]
KEYS = {"sensor": {"unit": "m", "noise": 0.02}, "survey": {"sample_every_s": 5, "distance_m": 400}}


def bed(x, y):
    return 4.0 + np.sin(x / 20.0) + y / 50.0


def soundings(sign=1.0):
    """Along lanes that never cross, while the water rises by 0.1 m a minute."""
    noise = 0.02 * np.random.default_rng(0).normal(size=len(PLACES))
    return [
        sample(n, time_s=5.0 * n, x_m=x, y_m=y, value=float(sign * (bed(x, y) + n / 120.0 + noise[n])))
        for n, (x, y) in enumerate(PLACES)
    ]


def log(first_s, last_s):
    rows = (f"{iso(JUNE_S + time_s)},{200 + time_s / 6}\n" for time_s in range(first_s, last_s + 1, 30))
    return "time,stage (cm)\n" + "".join(rows)


def error_of(grid, mean, sign=1.0):
    return np.sqrt(np.mean((mean[grid.inside] - sign * bed(*grid.points.T)) ** 2))


class Station:
    def __init__(self, store):
        self.store, self.now_s, self._grid = store, 0.0, map_grid(store.mission)
        self.restart()

    def restart(self):
        self.hub = Hub(self.store, AtOnce(), 0, self._grid)
        self.watch = GaugeWatch(self.store.folder, self.hub, AtOnce())

    def logs(self, text):
        (path := self.store.folder / "tide.csv").write_text(text)
        os.utime(path, (self.now_s, self.now_s))
        self.runs()

    def runs(self, samples=()):
        self.hub.step(self.now_s, map(pack, samples))
        for _ in range(6):
            self.now_s += 6.0
            self.watch.poll(self.now_s)
            self.hub.step(self.now_s, [])

    def live_error(self, sign=1.0):
        return error_of(self._grid, self.hub.field_map.mean, sign)

    def final(self):
        outcome = outcome_of(self.store)
        return error_of(self._grid, outcome.sheet.layers["mean"]), outcome.summary["levelling"]


@pytest.fixture
def station(tmp_path):
    plan = mission(gauge={"file": "tide.csv"}, **KEYS)
    with closing(Store.begin(tmp_path, plan, Run(1, JUNE_S, False))) as store:
        yield Station(store)


def test_samples_that_came_before_the_loggers_readings_are_corrected_once_those_arrive(station):
    station.logs(log(-60, 60))
    station.runs(soundings())
    assert station.live_error() > 0.3
    assert "has no reading for 8 minutes" in station.hub.gauge_keeper.notice(540.0)
    assert "The gauge has no reading for 83%" in " ".join(station.final()[1]["doubts"])
    station.logs(log(90, 600))  # a new file, without the first readings
    error, found = station.final()
    assert station.live_error() < 0.04 and error < 0.04
    assert (found["gauge_level"], found["doubts"], station.hub.gauge_keeper.notice(540.0)) == (200.0, [], "")
    (station.store.folder / "tide.csv").unlink()
    station.restart()
    station.runs()
    assert station.live_error() < 0.04 and "tide.csv" in station.watch.notice


def test_a_beds_elevation_falls_as_the_gauge_rises(station):
    station.logs(log(-86_400, 3 * 86_400))
    station.runs(soundings(-1.0))
    assert station.live_error(-1.0) < 0.04


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "gauge.file"),
        (log(-90_000, -80_000), "Is gauge.time_zone right?"),
        (log(0, 600).replace("(cm)", "(°C)"), "is in °C, and the samples in m"),
        (log(0, 600).replace("\n", ",1\n").replace("cm),1", "cm),volts"), "gauge.value"),
    ],
    ids=["empty", "yesterday", "unit", "two columns"],
)
def test_a_file_that_cannot_be_used_is_told_of_and_changes_nothing(station, text, cause):
    station.logs(log(0, 60))
    before = station.hub.gauge_keeper.gauge
    station.logs(text)
    assert cause in station.watch.notice and station.hub.gauge_keeper.gauge == before is not None
    station.logs(log(0, 90))
    assert station.watch.notice == "" and station.hub.gauge_keeper.gauge.times_s[-1] == 90.0


def test_a_fast_logger_is_averaged_until_it_fits_a_message():
    times_s = np.arange(0.0, 40_000.0, 0.5)
    tide, waves = np.sin(times_s / 7000.0), 0.2 * np.sin(times_s)
    gauge = continued(None, Gauge(tuple(times_s - 1e-3), tuple(-1234.5678 + tide + waves), -1234.5678))
    assert np.abs(effects_at(gauge, times_s) - tide)[200:-200].max() < 0.01
    update = GaugeUpdate(robot="heron", boot=1, run=1, gauge=gauge)
    assert unpack(pack(update)) == update


def test_robots_are_sent_the_same_mission_with_or_without_a_gauge():
    for fleet in ({}, {"mode": "peers"}):
        assert for_robots(mission(gauge={"file": "a.csv"}, fleet=fleet)) == for_robots(mission(fleet=fleet))


def test_check_says_what_the_file_holds(tmp_path):
    (path := tmp_path / "m.toml").write_text(tomli_w.dumps(table(gauge={"file": "tide.csv"}, **KEYS)))
    assert "tide.csv is not there yet" in CliRunner().invoke(check, [str(path)]).stdout
    (tmp_path / "tide.csv").write_text(log(0, 600))
    assert "21 readings, 200 to 300, from 2026-05-28" in CliRunner().invoke(check, [str(path)]).stdout


def test_collect_reads_the_gauge_for_robots_that_never_met_a_station(tmp_path):
    keys = table(gauge={"file": "tide.csv", "level": 200}, fleet={"mode": "peers"}, **KEYS)
    (tmp_path / "m.toml").write_text(tomli_w.dumps(keys))
    (tmp_path / "tide.csv").write_text(log(-600, 1200))
    journal = card(tmp_path / "card", soundings(), Progress(run=1, started_unix_s=JUNE_S))
    arguments = journal, "--out", tmp_path / "run", "--mission", tmp_path / "m.toml", "--json"
    done = CliRunner().invoke(collect, list(map(str, arguments)), catch_exceptions=False)
    assert json.loads(done.stdout)["summary"]["levelling"]["gauge_level"] == 200.0
    cells = np.array(
        [[row["x_m"], row["y_m"], row["mean"]] for row in read_csv(tmp_path / "run/map.csv")], float
    )
    assert np.sqrt(np.mean((cells[:, 2] - bed(*cells.T[:2])) ** 2)) < 0.04


def test_a_line_that_is_still_being_written_is_not_read(station):
    station.logs(log(0, 60) + f"{iso(JUNE_S + 90)},2")
    assert station.hub.gauge_keeper.gauge.readings == (200.0, 205.0, 210.0)


def test_a_new_file_in_another_unit_carries_the_series_on(station):
    station.logs(log(0, 60))
    station.logs(f"time,stage (m)\n{iso(JUNE_S + 90)},2.15\n")
    effects = effects_at(station.hub.gauge_keeper.gauge, np.array([0.0, 60.0, 90.0]))
    assert effects == pytest.approx([0.0, 0.1, 0.15])


def test_check_doubts_a_table_of_high_and_low_waters_with_no_unit(tmp_path):
    (path := tmp_path / "m.toml").write_text(
        tomli_w.dumps(table(gauge={"file": "t.csv", "level": 60}, **KEYS))
    )
    rows = (f"{iso(JUNE_S + 22_000 * n)},{3.9 + 2.7 * (n % 2)}\n" for n in range(8))
    (tmp_path / "t.csv").write_text("Date Time,Prediction\n" + "".join(rows))
    said = CliRunner().invoke(check, [str(path)]).stdout
    assert "with no gauge.unit" in said and "too coarse for a tide" in said and "60 lies far" in said

"""`map` with several sources, and a run's flags, offsets and alarms."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from hil.faults.script import Fault
from hil.world.conditions import CALM, ProbeErrors
from station.commands.mapping import map_samples
from station.importers.dates import iso
from station.importers.samples import read_samples
from station.mapping.holdouts import widening
from tests.rehearsals import started, written
from tests.sources import field, lanes, surveyed
from tests.support import mission, read_csv

JUNE_S = 1_780_000_000.0


def files(folder, error, days=(0, 0), has_dates=True):
    readings = surveyed(error, [lanes(0, 4, 4.0), lanes(1, 4, 4.0) + 1.3], step_m=4.0)
    for probe, day in enumerate(days):
        own = readings.only(np.flatnonzero(readings.probes == probe))
        rows = zip(own.times_s + JUNE_S + 86_400 * day, *own.places.T, own.values + 5.0, strict=True)
        lines = [f"{iso(t) + ',' if has_dates else ''}{x},{y},{value}\n" for t, x, y, value in rows]
        (folder / f"{'ab'[probe]}.csv").write_text("time," * has_dates + "x,y,depth\n" + "".join(lines))
    (folder / "at.csv").write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in readings.places[::7]))
    return readings.places[::7]


@pytest.fixture
def mapped(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*flags):
        arguments = ["a.csv", "b.csv", "--at", "at.csv", "--out", "out.csv", "--json", *flags]
        done = CliRunner().invoke(map_samples, arguments)
        if done.exit_code:
            return done.output + str(done.exception), None
        return json.loads(done.stdout), np.array(
            [float(row["mean"]) for row in read_csv(tmp_path / "out.csv")]
        )

    return run


@pytest.mark.in_ci("reference")
@pytest.mark.parametrize(
    ("flags", "offsets"),
    [((), (-0.3, 0.3)), (("--reference", "a.csv"), (0.0, 0.6)), (("--offset", "b.csv=0.6"), (0.0, 0.6))],
    ids=["mean", "reference", "known"],
)
def test_files_are_levelled_and_other_days_are_told_of(tmp_path, mapped, flags, offsets):
    places = files(tmp_path, lambda probe, _: 0.6 * probe, days=(0, 30))
    result, mean = mapped(*flags)
    assert result["offsets"] == pytest.approx(dict(zip(("a.csv", "b.csv"), offsets, strict=True)), abs=0.05)
    assert mean == pytest.approx(field(places) + 5.0 - offsets[0], abs=0.15)
    assert any("different days (2026-05-28, 2026-06-27)" in note for note in result["notes"])
    checks = result["cross_validation"]
    assert checks[result["headline"]]["rmse"] >= checks["source"]["rmse"] > checks["place"]["rmse"]


@pytest.mark.long
def test_without_levelling_the_crossings_show_the_error(tmp_path, mapped):
    files(tmp_path, lambda probe, _: 0.6 * probe, has_dates=False)
    result, _ = mapped("--no-levelling")
    assert result["offsets"] == {"a.csv": 0.0, "b.csv": 0.0}
    assert result["levelling"]["crossing_rms"] == pytest.approx(0.6, abs=0.05)
    assert any("taken for one survey" in note for note in result["notes"])


def test_error_bars_that_miss_a_left_out_source_are_widened_and_that_is_said():
    notes, check = [], {"coverage_95": 0.8, "stretch_95": 1.5}
    assert widening({"place": check, "source": check | {"coverage_95": 0.93}}, notes) == 1.0 and not notes
    assert widening({"source": check}, notes) == 1.5 and "80 %" in notes[0] and "1.50 times" in notes[0]


def gauge(folder, first_s, sign=1.0):
    times_s = np.arange(first_s, first_s + 700.0, 20.0)
    rows = (f"{iso(JUNE_S + time_s)},{101.0 + sign * np.sin(time_s / 60.0)}\n" for time_s in times_s)
    (folder / "gauge.csv").write_text("time,level\n" + "".join(rows))


def test_a_gauges_series_is_taken_off(tmp_path, mapped):
    places = files(tmp_path, lambda _, time_s: np.sin(time_s / 60.0))
    gauge(tmp_path, -20.0)
    result, mean = mapped("--gauge", "gauge.csv", "--gauge-level", "100")
    assert mean == pytest.approx(field(places) + 4.0, abs=0.15)
    assert result["levelling"]["relative_to"].endswith("with the gauge at 100")
    assert not any("gauge" in note for note in result["notes"])


def test_a_gauge_that_makes_the_crossings_worse_is_doubted(tmp_path, mapped):
    files(tmp_path, lambda _, time_s: np.sin(time_s / 60.0))
    gauge(tmp_path, -20.0, sign=-1.0)
    assert "unit and sign right" in " ".join(mapped("--gauge", "gauge.csv", "--no-levelling")[0]["notes"])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--reference", "c.csv"), "Use a.csv, b.csv"),
        (("--offset", "a.csv"), '--offset "a.csv=0.2"'),
        (("--offset", "a.csv=nan"), "--offset cannot be"),
        (("--gauge", "gauge.csv"), "one time zone"),
        (("--gauge", "a.csv", "--gauge-level", "nan"), "--gauge-level"),
        (("--gauge", "at.csv"), "--gauge"),
        (("--gauge-level", "1"), "give that too"),
    ],
)
def test_mistakes_are_named(tmp_path, mapped, flags, words):
    files(tmp_path, lambda *_: 0.0)
    gauge(tmp_path, 3600.0)
    assert words in mapped(*flags)[0]


@pytest.mark.slow
def test_a_run_raises_an_alarm_flags_the_samples_and_finds_the_offsets(tmp_path):
    plan = mission(survey={"distance_m": 200, "sample_every_s": 1})
    one, other = plan.names
    faults = [
        Fault(kind="probe-stuck", at_s=40, for_s=40, who=one),
        Fault(kind="probe-dry", at_s=100, for_s=30, who=other, value=35.0),
    ]
    conditions = replace(CALM, probes=ProbeErrors(offset=3.0))
    with started(plan, tmp_path, faults=faults, conditions=conditions) as simulation:
        simulation.run(70)
        assert simulation.hub.failing_probes == {one: "flat line"}
        simulation.run(50)
        assert simulation.hub.failing_probes == {other: "rate of change"}
        simulation.run(300)
        events = [event.text for event in simulation.hub.logbook.events if "probe" in event.text]
        true = {name: rig.probes.bias.offset for name, rig in simulation.lake.rigs.items()}
    assert len(events) == 4 and "stuck" in events[0] and "plausibly again" in events[3]
    summary, rows = written(tmp_path), read_csv(tmp_path / "samples.csv")
    assert summary["offsets"] == pytest.approx(true, abs=0.4)
    assert [problem["robots"] for problem in summary["problems"] if problem["kind"] == "probe"] == [
        [other],
        [one],
    ]
    flagged = [row for row in rows if row["value_flag"] != "1"]
    assert {(row["robot"], row["value_flag"], row["value_test"]) for row in flagged} == {
        (one, "4", "flat line"),
        (other, "3", "rate of change"),
    }
    assert len(flagged) == pytest.approx(70, abs=3) and len(rows) == summary["samples"]
    assert "" not in {row["fix_quality"] for row in rows}
    samples = read_samples(tmp_path, wanted="all")
    assert list(samples.values) == ["value"] and len(samples.robots) == len(rows) - len(flagged)

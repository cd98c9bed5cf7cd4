"""A gauge's file, and a run's exports with its series taken off."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from edge.formats.hints import Hints
from edge.levelling.gauge import effects_at
from edge.util.errors import BadInputError
from station.commands.export import export
from station.importers.dates import iso
from station.results.cross_validation import cross_validate, without_each_robot
from station.results.gauge import GaugeOptions
from tests.station.outcomes import real_run
from tests.support import mission, read_csv, sample

JUNE_S = 1_780_000_000.0
TIMES_S = JUNE_S + np.array([0.0, 1800.0, 3600.0])


def gauge(folder, header="time,stage (m)", scale=1.0, times_s=None, more="", **options):
    """It rises by 0.5 m an hour, from 2 m."""
    times_s = np.arange(-600.0, 4300.0, 600.0) if times_s is None else times_s
    rows = (f"{iso(JUNE_S + time_s)},{scale * (2.0 + time_s / 7200.0)}{more}\n" for time_s in times_s)
    (folder / "gauge.csv").write_text(f"{header}\n" + "".join(rows), "utf-8")
    return GaugeOptions(folder / "gauge.csv", **options).open(Hints())


@pytest.mark.parametrize(
    ("values", "unit", "shore_value", "factor"),
    [
        ([3, 4, 5], "m", None, 1.0),
        ([-3, -4, 0.1], "m", None, -1.0),
        ([110, 112, 115], "m", 118.5, -1.0),
        ([3, 4, 5], "ft", 0.0, 1 / 0.3048),
    ],
    ids=["depth", "negative", "elevation", "feet"],
)
def test_the_effect_has_the_surveys_sign_and_unit(tmp_path, values, unit, shore_value, factor):
    file = gauge(tmp_path, "time,stage (cm)", 100.0, level=200.0)
    series, notes = file.during(TIMES_S, "dates", np.array(values), unit, shore_value)
    assert effects_at(series, TIMES_S) == pytest.approx(factor * np.array([0.0, 0.25, 0.5]))
    assert len(notes) == (factor < 0)


def test_water_below_freezing_is_no_depth(tmp_path):
    series, _ = gauge(tmp_path, "time,temp (°C)").during(TIMES_S, "dates", np.full(3, -1.5), "°C", None)
    assert effects_at(series, TIMES_S) == pytest.approx([-0.25, 0.0, 0.25]) and series.level == pytest.approx(
        2.25
    )
    with pytest.raises(BadInputError, match="is in °C, and the samples in m"):
        gauge(tmp_path, "time,temp (°C)").during(TIMES_S, "dates", np.ones(3), "m", None)


def test_the_advice_on_several_columns_works(tmp_path):
    with pytest.raises(BadInputError, match='--gauge-value: "level", "sigma"'):
        gauge(tmp_path, "time,level,sigma", more=",0.01")
    file = gauge(tmp_path, "time,level,sigma", more=",0.01", column="level")
    assert file.during(TIMES_S, "dates", np.ones(3), "m", None)[0].level == pytest.approx(2.25)


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        ("time,level\n28 May 2026 20:00,1.500\n28 May 2026 22:00,2.500\n", Hints()),
        ('time,level\n"May 28, 2026 20:00",1.500\n"May 28, 2026 22:00",2.500\n', Hints()),
        ("time;level\n2026-05-28 20:00;1.500\n2026-05-28 22:00;2.500\n", Hints(decimal="point")),
        ("time,level\n2026-05-28 22:00,1.5\n2026-05-29 00:00,2.5\n", Hints(time_zone="+02:00")),
    ],
)
def test_a_gauge_is_read_as_people_write_it(tmp_path, text, hints):
    (tmp_path / "gauge.csv").write_text(text)
    file = GaugeOptions(tmp_path / "gauge.csv").open(hints)
    assert file.during(TIMES_S[:1], "dates", np.ones(1), "m", None)[0].level == pytest.approx(
        1.5 + 1600 / 7200
    )


def test_a_gauge_with_only_times_of_day_asks_for_their_date(tmp_path):
    (tmp_path / "gauge.csv").write_text("time,level\n20:00,1.5\n22:00,2.5\n")
    with pytest.raises(BadInputError, match=r'no date in "time". Give the day with --gauge-date, [^.]*\.$'):
        GaugeOptions(tmp_path / "gauge.csv").open(Hints())
    with pytest.raises(BadInputError, match="a day such as 2026-06-14, not 1/6/2026"):
        GaugeOptions(tmp_path / "gauge.csv", date="1/6/2026").check()
    file = GaugeOptions(tmp_path / "gauge.csv", date="2026-05-28").open(Hints(date="2026-05-29"))
    assert file.times["dates"] == pytest.approx(JUNE_S + np.array([-1600.0, 5600.0]))


def test_a_long_gap_during_the_survey_is_refused_and_one_beside_it_is_not(tmp_path):
    file = gauge(tmp_path, times_s=[-1200, -600, 0, 600, 9000, 9600])
    with pytest.raises(BadInputError, match="has no reading from"):
        file.during(TIMES_S, "dates", np.ones(3), "m", None)
    assert file.during(TIMES_S[:1], "dates", np.ones(1), "m", None)[0].level == pytest.approx(2.0)


PLACES = [(x, y) for row, y in enumerate(range(5, 60, 10)) for x in range(4, 78, 4)[:: (-1) ** row]]
AREA = {"polygon": [[[0, 0], [80, 0], [80, 60], [0, 60]]]}


def bed(x, y):
    return 4.0 + np.sin(x / 20.0) + y / 50.0


@pytest.mark.parametrize("clock", ["dates", "times of day", "numbers"])
def test_a_runs_map_takes_a_gauge_and_its_stuck_probe_is_still_found(tmp_path, clock):
    plan = mission(area=AREA, sensor={"unit": "m", "noise": 0.02}, survey={"sample_every_s": 4})
    noise = 0.02 * np.random.default_rng(0).normal(size=len(PLACES))
    values = bed(*np.transpose(PLACES)) + np.arange(len(PLACES)) / 100.0 + noise
    values[43:53] = values[42]
    rows = enumerate(zip(PLACES, values.tolist(), strict=True))
    samples = [sample(n, time_s=4.0 * n, x_m=x, y_m=y, value=value) for n, ((x, y), value) in rows]
    real_run(tmp_path / "run", plan, samples)
    part = slice(11, 19) if clock == "times of day" else slice(None)
    spell = str if clock == "numbers" else lambda time_s: iso(JUNE_S + time_s)[part]
    (tmp_path / "gauge.csv").write_text(f"time,stage\n{spell(0)},1\n{spell(400)},2\n{spell(800)},3\n")
    flags = "--gauge", tmp_path / "gauge.csv", "--gauge-level", 1, "--cells", 16, "--json"
    flags += ("--gauge-date", "2026-05-28") * (clock == "times of day")
    done = CliRunner().invoke(export, list(map(str, [tmp_path / "run", "--out", tmp_path / "o.csv", *flags])))
    assert json.loads(done.stdout)["gauge_level"] == 1.0
    cells = np.array([[row["x_m"], row["y_m"], row["mean"]] for row in read_csv(tmp_path / "o.csv")], float)
    assert np.sqrt(np.mean((cells[:, 2] - bed(*cells.T[:2])) ** 2)) < 0.03


def test_a_whole_robot_that_is_left_out_shows_an_offset_that_stretches_hide():
    plan = mission(
        area=AREA, sensor={"noise": 0.02}, survey={"sample_every_s": 4}, levelling={"learn": False}
    )
    noise = iter(0.02 * np.random.default_rng(0).normal(size=2 * len(PLACES)))
    samples = [
        sample(
            n, robot=name, time_s=4.0 * n, x_m=x, y_m=y + own, value=bed(x, y + own) + 0.5 * own + next(noise)
        )
        for n, (x, y) in enumerate(PLACES)
        for own, name in enumerate(plan.names)
    ]
    robots = without_each_robot(plan, samples)
    assert robots.rmse == pytest.approx(0.5, abs=0.03) and robots.coverage_95 < 0.1
    assert cross_validate(plan, samples).rmse < robots.rmse and without_each_robot(plan, samples[::2]) is None

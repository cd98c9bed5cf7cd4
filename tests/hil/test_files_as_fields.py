"""A user's own survey as the true field of a rehearsal, and as the samples that a mission starts from."""

import json

import msgspec
import numpy as np
import pyproj
import pytest
from click.testing import CliRunner

from edge.formats.hints import Hints
from edge.geo.frame import LocalFrame
from edge.mission.load import load_mission, parse_mission
from edge.survey.engine import SurveyEngine
from edge.util.errors import BadInputError
from hil.commands.rehearsals import sim
from hil.world.fields import load_field
from station.formats.sheet import Sheet
from station.formats.writers import write_map
from tests.support import mission, read_csv, robots_at, table

ORIGIN = {"lat": -16.8, "lon": 179.9995}  # the date line runs through the area
FRAME, REGION = LocalFrame(**ORIGIN), mission().area.region()
ON_THE_GLOBE = {"bounds": [0, 0, 100, 80], "origin": ORIGIN}
PLACES = np.reshape(np.mgrid[0:101:5, 0:81:5].T, (-1, 2)).astype(float)
PROBES = np.array([[12.0, 9.0], [91.0, 33.0], [47.0, 71.0]])


def slope(x, y):
    return 10 + x / 10 - y / 40


def write_survey(path, places=PLACES, field=slope):
    rows = ["{:.9f};{:.9f};1;{:.5f}".format(*FRAME.to_globe(x, y), field(x, y)) for x, y in places]
    path.write_text("\n".join(["Lat;Lon;Battery;Temp (°C)", *rows]).replace(".", ","), "utf-16")
    return str(path)


def test_samples_lie_where_they_belong_or_are_stretched_over_an_area_that_is_nowhere(tmp_path):
    path, hints = write_survey(tmp_path / "survey.csv"), Hints(value="temp")
    assert load_field(path, REGION, 0, FRAME, hints)(*PROBES.T, 0.0) == pytest.approx(
        slope(*PROBES.T), abs=1e-3
    )
    larger = load_field(path, mission(area={"bounds": [0, 0, 400, 320]}).area.region(), 0, None, hints)
    assert larger(*(4 * PROBES.T), 0.0) == pytest.approx(slope(*PROBES.T), abs=1e-3)
    assert "stretched" in larger.account.text()
    with pytest.raises(BadInputError, match="outside the mission's area"):
        load_field(path, REGION, 0, LocalFrame(46.0, 7.0), hints)


def test_a_projected_grid_lies_where_it_belongs_and_its_gaps_are_filled(tmp_path):
    to_utm = pyproj.Transformer.from_crs(4326, 32760)
    west, south = np.round(to_utm.transform(*FRAME.to_globe(-20, -20)))
    east, north = np.meshgrid(west + 10 * np.arange(15), south + 10 * np.arange(13)[::-1])
    degrees = np.column_stack(to_utm.transform(east.ravel(), north.ravel(), direction="INVERSE"))
    values = slope(*FRAME.project(degrees).T).reshape(east.shape)
    values[8, 7] = -9999
    header = (
        f"ncols 15\nnrows 13\nxllcorner {west - 5}\nyllcorner {south - 5}\ncellsize 10\nNODATA_value -9999"
    )
    np.savetxt(path := tmp_path / "grid.asc", values, header=header, comments="")
    with pytest.raises(BadInputError, match="--crs"):
        load_field(str(path), REGION, 0, FRAME)
    field = load_field(str(path), REGION, 0, FRAME, Hints(crs="EPSG:32760"))
    assert field(*PROBES.T, 0.0) == pytest.approx(slope(*PROBES.T), abs=1e-3)
    assert np.abs(field(*PLACES.T, 0.0) - slope(*PLACES.T)).max() < 1.1
    corners = load_field(str(path), REGION, 0)([0, 100], [0, 80], 0.0)  # stretched, with north at the top
    assert corners == pytest.approx([values[-1, 0], values[0, -1]])


@pytest.mark.parametrize("frame", [FRAME, None], ids=["globe", "plane"])
def test_an_exported_map_is_a_field(tmp_path, frame):
    grid = REGION.grid(20)
    layers = {"mean": slope(*grid.points.T), "sd": np.ones(len(grid.points))}
    write_map(path := tmp_path / "map.tif", Sheet.of(grid, layers, quantity="depth", frame=frame))
    assert load_field(str(path), REGION, 0, frame)(*PROBES.T, 0.0) == pytest.approx(
        slope(*PROBES.T), abs=1e-4
    )


def with_prior(folder, area=ON_THE_GLOBE, **keys):
    changes = table(area=area, sensor={"unit": "°C"}, prior={"file": "survey.csv", "value": "temp"} | keys)
    return parse_mission(changes, folder)


def test_a_mission_starts_from_prior_samples_and_then_stands_alone(tmp_path):
    write_survey(
        tmp_path / "survey.csv", PLACES[PLACES[:, 0] <= 40], lambda x, y: np.sin(x / 9) + np.cos(y / 9)
    )
    plan = with_prior(tmp_path)
    first = SurveyEngine(plan).map(grid := REGION.grid(20), 0.0)
    x, y = np.moveaxis(grid.centres, -1, 0)
    assert np.abs(first.mean - np.sin(x / 9) - np.cos(y / 9))[x < 40].max() < 0.1
    assert first.sd[x > 70].min() > 5 * first.sd[x < 40].max()
    (tmp_path / "survey.csv").unlink()
    (tmp_path / "again.toml").write_bytes(msgspec.toml.encode(plan))
    assert load_mission(tmp_path / "again.toml") == plan


def test_many_prior_samples_are_thinned_evenly(tmp_path):
    crowd = np.random.default_rng(0).uniform(0, 10, (3000, 2))
    write_survey(tmp_path / "survey.csv", np.vstack([PLACES, crowd, [[400, 0]]]))
    x, y, values = np.transpose(with_prior(tmp_path, keep_strays=True).prior.samples)
    assert 800 < len(x) <= 1000 and np.sum(x > 11) == np.sum(PLACES[:, 0] > 11)
    assert values == pytest.approx(slope(x, y), abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"value": "t"}, "prior.file: .* for prior.value"),
        ({"unit": "°F"}, "in °F, and sensor.unit is °C"),
        ({"area": {"bounds": [0, 0, 100, 80]}}, "Add area.origin"),
        ({"area": ON_THE_GLOBE | {"origin": {"lat": 46, "lon": 7}}}, "no sample .* lies in the area"),
        ({"samples": [[1, 2, 3]]}, "exactly one of file and samples"),
        ({"time_zoen": "UTC"}, 'Did you mean "time_zone"'),
    ],
)
def test_prior_samples_that_do_not_fit_are_explained(tmp_path, keys, words):
    write_survey(tmp_path / "survey.csv", PLACES[::9])
    with pytest.raises(BadInputError, match=words):
        with_prior(tmp_path, **keys)


@pytest.mark.slow
def test_a_robot_that_knows_the_west_surveys_the_east(tmp_path):
    def waves(x, y):
        return np.sin(x / 9) + np.cos(y / 9)

    field = write_survey(tmp_path / "field.csv", field=waves)
    write_survey(tmp_path / "survey.csv", PLACES[PLACES[:, 0] <= 50], waves)
    changes = table(
        area=ON_THE_GLOBE, robots=robots_at((45, 10)), prior={"file": "survey.csv", "value": "temp"}
    )
    (tmp_path / "mission.toml").write_bytes(msgspec.toml.encode(changes))
    arguments = [
        tmp_path / "mission.toml",
        "--field",
        field,
        "--value",
        "temp",
        "--out",
        tmp_path / "run",
        "--json",
    ]
    summary = json.loads(CliRunner().invoke(sim, list(map(str, arguments)), catch_exceptions=False).stdout)
    x, y, values = np.transpose(
        [
            [float(row[k]) for k in ("x_m", "y_m", "value")]
            for row in read_csv(tmp_path / "run" / "samples.csv")
        ]
    )
    assert len(x) == summary["samples"] and np.mean(x > 55) > 0.8
    assert np.abs(values - waves(x, y)).max() < 0.4 and summary["rmse"] < 0.3 * summary["field_sd"]

"""Each refusal that names a flag is provoked, and its advice is followed to the right answer."""

import ast
import io
import json
import re
import shlex
import traceback
from pathlib import Path

import click
import numpy as np
import pyproj
import pytest
import tifffile

from edge.geo.region import Region
from edge.util.errors import BadInputError
from hil.world.fields import load_field
from station.commands.mapping import import_file
from station.commands.reading import reading_options
from station.importers.samples import read_samples, refuse_vast
from tests.station.importers import writers
from tests.station.importers.test_tables import workbook
from tests.support import ROOT, read_csv

X, Y = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(7.11, 46.81)
T = "2024-05-23T10:15:00Z"
RIGHT = {"lat": 46.81, "lon": 7.11, "value": 2.0}
TIMED = RIGHT | {"time": T}
GOOD, LOGGER = "lat,lon,v\n46.81,7.11,2", f"time,v\n{T},2"
TRACK = f"time,lat,lon\n{T},46.81,7.11\n2024-05-23T10:20:00Z,46.82,7.11"
RING = [[7.11, 46.81], [7.114, 46.81], [7.114, 46.813], [7.11, 46.81]]
IN_UTM = [list(at) for at in pyproj.Transformer.from_crs(4326, 32632, always_xy=True).itransform(RING)]
ROW = writers.Row(writers.START_S, 46.81, 7.11, 2.0)
BATTERIES = writers.dataflash([writers.gps(ROW), *(("BAT", 60_000_000, n, 12.0 - 10 * n) for n in (0, 1))])


def tiff(values, keys=(1024, 0, 1, 2, 2048, 0, 1, 4326), corner=(7.1095, 46.8105), cell=1e-3, **more):
    tags = [(33550, "d", 3, (cell, cell, 0)), (33922, "d", 6, (0, 0, 0, *corner, 0))] if corner else []
    tags += [(34735, "H", 4 + len(keys), (1, 1, 0, len(keys) // 4, *keys))] if corner else []
    tifffile.imwrite(file := io.BytesIO(), np.array(values, np.uint8), extratags=tags, **more)
    return file.getvalue()


def polygons(*rings, **more):
    return json.dumps({"type": "MultiPolygon", "coordinates": [[ring] for ring in rings]} | more)


# The file; the flags that are refused; words of the advice; the flags that follow it; and the answer.
CASES = [
    ("a,b,v\n46.81,7.11,2", "", "--lat and --lon", "--lat a --lon b", RIGHT),
    (GOOD.replace("lon", "b"), "--lat lat", "both --lat and --lon", "--lat lat --lon b", RIGHT),
    ("boat lat,buoy lat,lon,v\n46.81,3,7.11,2", "", "--lat and --lon", "--lat boat --lon lon", RIGHT),
    ("46.81,7.11,2\n46.82,7.11,3", "", "--columns lat,lon,depth", "--columns lat,lon,value", RIGHT),
    ("x,y,v\n7.1100,46.8100,2\n7.1101,46.8101,3", "", None, "--lat y --lon x", RIGHT),
    ("lat,lon,v\n175.9,-38.8,2", "", None, '--lat "lon" --lon "lat"', {"lat": -38.8, "lon": 175.9}),
    (
        "lat,lon,v\n4648.6,706.6,2",
        "",
        "46.81° N, 7.11° E, give --angle-format ddmm",
        "--angle-format ddmm",
        RIGHT,
    ),
    ("lat,lon,v\n468100000,71100000,2", "", "7.11° E, give --angle-format e7", "--angle-format e7", RIGHT),
    ("lat,lon,v\n46810000,7110000,2", "", "7.11° E, give --angle-format e6", "--angle-format e6", RIGHT),
    ("lat,lon,v\n468100000,71100000,2", "--angle-format e6", "leave that out", "--angle-format e7", RIGHT),
    (f"lat,lon,v\n{Y},{X},2", "", '--x "lon" --y "lat" and --crs', "--x lon --y lat --crs 32632", RIGHT),
    (f"x,y,v\n{X},{Y},2", "--crs 4326", "--crs", "--crs 32632", RIGHT),
    (f"x,y,v\n{X},{Y},2", "--crs UTM", "--crs an EPSG code, such as EPSG:32632", "--crs EPSG:32632", RIGHT),
    ("x,y,v\n7.11,46.81,2", "--crs 32632", "--lat and --lon", "--crs 32632 --lat y --lon x", RIGHT),
    (
        f"zone,x,y,v\n32T,{X},{Y},2\n33T,3e5,5e6,3",
        "--crs 32632",
        '--only "zone=32T"',
        "--crs 32632 --only zone=32T",
        RIGHT,
    ),
    ("lat,lon,unit,v\n46.81,7.11,m,2\n1,2,ft,3", "", None, '--only "unit=m"', RIGHT),
    ("lat,lon,k,v\n46.81,7.11,a,2", "--only a", "--only cannot", "--only k=a", RIGHT),
    ("lat,lon,k,v\n46.81,7.11,a,2", "--only k=b", 'It has "a"', "--only k=a", RIGHT),
    ("lat,lon,depth\n46.81,7.11,2", "--value dpeth", 'Did you mean "depth"', "--value depth", RIGHT),
    ("lat,lon,v,v\n46.81,7.11,1,2", "--value v", '"v" (4)', "--value 4", RIGHT),
    (
        'lat,lon,v\n46.81,7.11,"2,000"',
        "--value v --separator ab",
        "--separator",
        "--separator comma --decimal comma",
        RIGHT,
    ),
    ("lat\tlon\tv\n46\t7\t2,000", "", None, "--decimal comma", {"value": 2.0}),
    (f"{GOOD}\n46.81,7.11,<1\n46.81,7.11,<2", "", None, '--missing "<1" --missing "<2"', RIGHT),
    ("lat,lon,v\n46.81,7.11,-9999", "", None, "--missing none", {"value": -9999}),
    (
        "lat,lon,v\n1,46.81,7.11,2\n2,46.82,7.11,3",
        "",
        "all 4 in order with --columns",
        "--columns id,lat,lon,v",
        RIGHT,
    ),
    (
        "lat lon water temp\n46.81 7.11 2\n46.82 7.11 3",
        "",
        "all 3 in order with --columns",
        "--columns lat,lon,v",
        RIGHT,
    ),
    (GOOD.replace(",", "~"), "", "--separator", "--separator ~", RIGHT),
    (GOOD, "--columns lat,lon", "has 3 columns", "--columns lat,lon,value", RIGHT),
    (f"\n{GOOD}", "--header-line 1", "--header-line 1 is blank", "--header-line 2", RIGHT),
    (f"Süd\n{GOOD}".encode("cp1252"), "--encoding utf-8", "leave the flag out", "", RIGHT),
    (
        workbook(*([["lat", "lon", "v"], [46.81, 7.11, v]] for v in (1, 2))),
        "",
        '"Day 2"',
        '--sheet "Day 2"',
        RIGHT,
    ),
    (
        "time,lat,lon,v\n10:15:00,46.81,7.11,2",
        "--time time",
        "--date",
        "--time time --date 2024-05-23",
        TIMED,
    ),
    ("time,v\n10:15:00,2", "", "Give the day with --date", "--track TRACK --date 2024-05-23", TIMED),
    (
        f"time,lat,lon,v\n{ROW.time_s},46.81,7.11,2",
        "--time-format posix",
        "unix",
        "--time-format unix",
        TIMED,
    ),
    (
        "time,lat,lon,v\n05/06/2024,46.81,7.11,2",
        "",
        None,
        "--date-order dmy",
        {"time": "2024-06-05T00:00:00Z"},
    ),
    ("time,lat,lon,v\n2024-05-23 18:15 CST,46.81,7.11,2", "", "--time-zone", "--time-zone +08:00", TIMED),
    (
        "time,lat,lon,v\n2024-05-23 12:15,46.81,7.11,2",
        "--time-zone Bern",
        "Europe/Zurich",
        "--time-zone Europe/Zurich",
        TIMED,
    ),
    (
        writers.signed("GPGLL,4648.6,N,00706.6,E,101500,A"),
        "--date x",
        "2025-06-30",
        "--date 2024-05-23",
        {"time": T},
    ),
    (
        "time,v\n10:15:00,2\n10:15:01,3",
        "--track TRACK --lat lat --lon lon --columns a,v",
        "--date",
        "--track TRACK --date 2024-05-23",
        TIMED,
    ),
    ("time,v\n2024-05-23 12:15,2", "--track TRACK", "--time-zone", "--track TRACK --time-zone +02:00", TIMED),
    (
        "time,v\n2024-05-23 10:17:30,2",
        "--track TRACK",
        "--track-gap-s",
        "--track TRACK --track-gap-s 300",
        {"lat": 46.815},
    ),
    (LOGGER, "--track TRACK --lat north", "--track: ", "--track TRACK --lat lat --lon lon", TIMED),
    (BATTERIES, "--value BAT.Volt", None, "--value BAT[1].Volt", TIMED),
    (BATTERIES, "--value BAT[1].Amps", "BAT.Volt", "--value BAT[1].Volt", TIMED),
    (tiff([[[2, 3, 4]]], photometric="rgb"), "", None, "--value 1", RIGHT),
    (tiff([[[1, 2]]], photometric="minisblack", planarconfig="contig"), "", "band 2 (2)", "--value 2", RIGHT),
    (tiff([[2]], (1024, 0, 1, 1), (X - 1, Y + 1), 2), "", "--crs", "--crs 32632", RIGHT),
    (tiff([[2]], (1024, 0, 1, 1), (X - 1, Y + 1), 2), "--crs 4326", "--crs", "--crs 32632", RIGHT),
    (polygons(RING), "", None, "--out shore.geojson", RING),
    (GOOD, "--out shore.geojson", "--out a .csv", "", RIGHT),
    (polygons(IN_UTM), "--out shore.geojson", "--crs", "--out shore.geojson --crs 32632", RING),
    (
        polygons(IN_UTM, crs={"properties": {"name": "our grid"}}),
        *("--out shore.geojson", "--crs", "--out shore.geojson --crs 32632", RING),
    ),
    (
        polygons(np.add(RING, 1).tolist(), RING),
        "--out shore.geojson",
        "--part: 1",
        "--out shore.geojson --part 2",
        RING,
    ),
]


def imported(flags):
    """A column is `value` whatever its name."""
    arguments = shlex.split(flags if "--out" in flags else f"{flags} --out out.csv")
    import_file.main(["in", *arguments], standalone_mode=False)
    if "--out" in flags:
        return json.loads(Path("shore.geojson").read_text())["geometry"]["coordinates"][0]
    row = read_csv(Path("out.csv"))[0]
    return row | {"value": [*row.values()][-1]}


def sampled(flags):
    """As `map` and `--field` read."""
    found = []

    @click.command
    @reading_options()
    def command(hints):
        samples = read_samples(Path("in"), hints, "one")
        refuse_vast(samples.account, *samples.values.values())
        found.extend([*samples.degrees[0], next(iter(samples.values.values()))[0]])

    command.main(shlex.split(flags), standalone_mode=False)
    return dict(zip(RIGHT, found, strict=True))


def as_field(flags):
    if not flags:
        return imported("")
    return {"value": load_field("in", Region.of((0, 0, 9, 9)), 0)(1.0, 1.0, 0.0).item()}


EVERY = [
    *((imported, *case) for case in CASES),
    (sampled, LOGGER, "", "--track FILE", "--track TRACK", RIGHT),
    (sampled, "lat,lon,a,b\n46.81,7.11,1,2", "", '--value: "a", "b"', "--value b", RIGHT),
    (sampled, "lat,lon,v\n46.8,7.1,-3e38\n46.81,7.11,2", "--missing none", None, "--missing -3e+38", RIGHT),
    (as_field, tiff([[2, 2], [2, 2]], corner=None), "", None, "--field", {"value": 2.0}),
]


@pytest.fixture
def refusal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("TRACK").write_text(TRACK)

    def refusal(run, content, flags):
        Path("in").write_bytes(writers.as_bytes(content))
        with pytest.raises((BadInputError, click.ClickException)) as caught:
            run(flags)
        return caught.value

    return refusal


@pytest.mark.parametrize(
    ("run", "content", "refused", "words", "flags", "right"), EVERY, ids=range(len(EVERY))
)
def test_following_the_advice_gives_the_right_answer(refusal, run, content, refused, words, flags, right):
    assert (words or flags) in str(refusal(run, content, refused))
    found = run(flags)
    if isinstance(right, dict):
        found = {key: found[key] if key == "time" else float(found[key]) for key in right}
    assert (
        found == pytest.approx(right, abs=1e-7)
        if isinstance(right, dict)
        else np.allclose(found, right, 0, 1e-7)
    )


def refusals_with_flags():
    """Where each is raised. Its text may also be put together earlier in its function."""
    paths = [*ROOT.glob("station/importers/*.py"), *ROOT.glob("edge/formats/*.py")]
    for path in (path for path in paths if path.name != "prior.py"):  # whose flags are a mission's keys
        functions = (
            node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.FunctionDef)
        )
        for function in functions:
            made = [node for node in ast.walk(function) if isinstance(node, ast.Assign)]
            for node in (node for node in ast.walk(function) if isinstance(node, ast.Raise)):
                names = {name.id for name in ast.walk(node) if isinstance(name, ast.Name)}
                parts = [node, *(one.value for one in made if getattr(one.targets[0], "id", "") in names)]
                if any(re.search(r"--[a-z{]", ast.unparse(part)) for part in parts):
                    yield path.name, node.lineno


def test_no_refusal_that_names_a_flag_lacks_a_case(refusal):
    met = set()
    for run, content, flags, *_ in EVERY:
        error = refusal(run, content, flags)
        while error:
            met |= {(Path(at.filename).name, at.lineno) for at in traceback.extract_tb(error.__traceback__)}
            error = error.__context__
    assert len(every := set(refusals_with_flags())) > 30 and every - met == set()

"""Each format is opened by a reader that is not ours, and must hold its values at the right places."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import rasterio
import rasterio.warp
import shapely
import xarray
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from pyproj import CRS, Transformer

from edge.geo.frame import LocalFrame
from edge.geo.region import Region
from edge.util.errors import BadInputError
from station.formats.csvfile import as_text, write_csv
from station.formats.geojson import shape_feature
from station.formats.sheet import Sheet
from station.formats.writers import write_map
from tests.support import FORKED, read_csv

ORIGINS = {
    "Ontario": (49.6877, -93.6889),
    "southern": (-41.1, -71.4),
    "date line": (-16.8, 179.9995),
    "Greenwich": (51.5, -0.0005),
    "polar": (-89.99, 30.0),
}
everywhere = pytest.mark.parametrize("origin", ORIGINS.values(), ids=ORIGINS)
HOSTILE = '=<b>&amp; "µ" $^$ 温度'


def sheet_of(origin, rings=FORKED, cells=37, **rest):
    """Its mean is the metres east and its sd the metres north, so each value tells where it belongs."""
    grid, frame = Region(rings).grid(cells), origin and LocalFrame(*origin)
    columns = dict(zip(("mean", "sd"), grid.points.T, strict=True))
    return Sheet.of(grid, columns, frame=frame, **{"quantity": "temperature", "unit": "°C"} | rest)


def assert_in_place(sheet, lons, lats, means, sds, within_m=0.002):
    places = [sheet.frame.to_local(lat, lon) for lon, lat in zip(lons, lats, strict=True)]
    assert len(places) == sheet.grid.inside.sum()
    assert np.abs(lons).max() <= 180
    np.testing.assert_allclose(np.column_stack([means, sds]), places, atol=within_m, rtol=0)


def written(tmp_path, name, sheet):
    write_map(tmp_path / name, sheet)
    return tmp_path / name


@everywhere
@pytest.mark.parametrize("scale", [1, 2000], ids=["lake", "country"])
def test_rasterio_finds_each_cell_of_a_geotiff_where_it_belongs(origin, scale, tmp_path):
    sheet = sheet_of(origin, [scale * np.array(ring) for ring in FORKED])
    with rasterio.open(written(tmp_path, "map.tif", sheet)) as raster:
        assert (raster.descriptions, raster.units) == (("mean", "sd"), ("°C", "°C"))
        mean, sd = raster.read(masked=True)
        lons, lats = rasterio.warp.transform(raster.crs, "EPSG:4326", *raster.xy(*np.nonzero(~mean.mask)))
    assert_in_place(sheet, lons, lats, mean.compressed(), sd.compressed())


@everywhere
def test_xarray_finds_each_cell_of_a_netcdf_where_it_belongs(origin, tmp_path):
    sheet = sheet_of(origin, when="2025-06-30T14:05:00Z")
    path = written(tmp_path, "map.nc", sheet)
    with xarray.open_dataset(path, engine="netcdf4") as data:
        assert (data.Conventions, data["mean"].units, data["sd"].units) == ("CF-1.8", "degC", "degC")
        assert data["mean"].time == np.datetime64("2025-06-30T14:05:00")
        cells = data.stack(cell=("y", "x")).dropna("cell")
        mapping = dict(data[data["mean"].grid_mapping].attrs)
    assert_in_place(sheet, cells["mean"].lon.values, cells["mean"].lat.values, cells["mean"], cells["sd"])
    for crs in (CRS(mapping.pop("crs_wkt")), CRS.from_cf(mapping)):
        degrees = Transformer.from_crs(crs, 4326, always_xy=True).transform(cells.x.values, cells.y.values)
        assert_in_place(sheet, *degrees, cells["mean"], cells["sd"])
    with rasterio.open(f"netcdf:{path}:mean") as raster:
        [x], [y] = rasterio.warp.transform("EPSG:4326", raster.crs, *zip(sheet.frame.to_globe(150, 20)[::-1]))
        assert next(raster.sample([(x, y)])) == pytest.approx(150, abs=sheet.cell_m[0] / 2)


@everywhere
def test_geojson_and_csv_have_each_cell_where_it_belongs(origin, tmp_path):
    sheet = sheet_of(origin)
    features = json.loads(written(tmp_path, "map.geojson", sheet).read_bytes())["features"]
    rows = [(*each["geometry"]["coordinates"], *each["properties"].values()) for each in features]
    assert_in_place(sheet, *np.transpose(rows))
    table = read_csv(written(tmp_path, "MAP.CSV", sheet))
    assert_in_place(sheet, *([float(row[name]) for row in table] for name in ("lon", "lat", "mean", "sd")))


@pytest.mark.parametrize("height_m", [150, 1], ids=["box", "one row"])
def test_a_map_that_is_not_on_the_globe_is_in_its_own_metres(height_m, tmp_path):
    sheet = sheet_of(None, Region.of([500_000, 4e6, 500_200, 4e6 + height_m]).rings)
    with rasterio.open(written(tmp_path, "map.tiff", sheet)) as raster:
        assert not raster.crs.is_projected
        np.testing.assert_allclose(raster.xy(0, 3), raster.read()[:, 0, 3], atol=1e-6, rtol=0)
    with xarray.open_dataset(written(tmp_path, "map.nc", sheet)) as data:
        assert set(data.variables) == {"x", "y", "mean", "sd"}
        assert (data["mean"] == data.x).all() and (data["sd"] == data.y).all()
    collection = json.loads(written(tmp_path, "map.geojson", sheet).read_bytes())
    assert collection["units"] == "local metres"
    first = collection["features"][0]
    assert first["geometry"]["coordinates"] == pytest.approx(list(first["properties"].values()), abs=1e-4)


@pytest.mark.parametrize("shape", [shapely.Polygon(FORKED[0], FORKED[1:]), shapely.LineString(FORKED[0])])
def test_shapes_are_cut_at_the_date_line(shape):
    frame = LocalFrame(*ORIGINS["date line"])
    parts = shapely.get_parts(shapely.geometry.shape(shape_feature(shape, frame)["geometry"]))
    assert {np.sign(part.centroid.x) for part in parts} == {-1, 1}
    assert all(part.is_valid and part.bounds[2] - part.bounds[0] < 0.01 for part in parts)
    back = shapely.transform(parts, lambda points: np.array([frame.to_local(*p[::-1]) for p in points]))
    size = shapely.area if shape.area else shapely.length
    assert size(back).sum() == pytest.approx(size(shape), rel=1e-5)


def test_the_picture_has_north_up_and_leaves_the_land_blank(tmp_path):
    sheet = sheet_of(ORIGINS["southern"], quantity=HOSTILE, unit=HOSTILE)
    sheet = replace(sheet, layers={"mean": sheet.layers["sd"]})
    pixels = np.array(Image.open(written(tmp_path, "map.png", sheet)).convert("RGB")).astype(int)
    rows, columns = np.nonzero(np.ptp(pixels[:, : pixels.shape[1] // 4], axis=2) > 50)
    top, bottom, left = rows.min(), rows.max(), columns.min()

    def colour(x_m, y_m):
        scale = (bottom - top) / 150
        return pixels[round(bottom - scale * y_m), round(left + scale * x_m)]

    assert colour(10, 147)[1] > 200 > 50 > colour(10, 3)[1]  # viridis ends in yellow
    assert colour(45, 80).min() > 220 and colour(105, 120).min() > 220


def test_names_and_units_come_back_as_they_were_given(tmp_path):
    sheet = sheet_of(ORIGINS["Ontario"], quantity=HOSTILE, unit=HOSTILE)
    with rasterio.open(written(tmp_path, "map.tif", sheet)) as raster:
        assert raster.tags(1)["long_name"] == raster.units[1] == HOSTILE
    with xarray.open_dataset(written(tmp_path, "map.nc", sheet)) as data:
        assert data["mean"].long_name == data["sd"].units == HOSTILE


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "  =A1", "\t=A1", "\r=A1", "＝A1", "-"])
def test_text_cannot_become_a_formula(text, tmp_path):
    write_csv(tmp_path / "out.csv", ["name", text], [[text, "-2.5e-3"], ["a;" + text, -4]])
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
        head, first, second = csv.reader(file)
    assert (
        head[1]
        == first[0]
        == text[: (at := len(text) - len(text.lstrip("\t\r")))].replace("\r", "\n") + "'" + text[at:]
    )
    assert (first[1], second) == ("-2.5e-3", ["a;" + first[0], "-4"])


@given(st.text(alphabet='=+-@;,"\t\r\n aA('), st.sampled_from(";\t"))
def test_no_other_separator_uncovers_a_formula(text, separator):
    for line in as_text(text).splitlines():
        assert not any(cell.lstrip(' "\t').startswith(tuple("=+-@")) for cell in line.split(separator))


def test_a_writer_that_fails_leaves_the_old_file(tmp_path):
    sheet = sheet_of(None)
    before = written(tmp_path, "map.geojson", sheet).read_bytes()
    sheet.layers["sd"][-1, -1] = np.inf
    with pytest.raises(ValueError, match="JSON"):
        write_map(tmp_path / "map.geojson", sheet)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_an_unknown_extension_is_refused_with_those_that_work(tmp_path):
    with pytest.raises(BadInputError, match=r"\.tif, .* or \.html file, not .*map\.shp"):
        write_map(tmp_path / "map.shp", sheet_of(None))

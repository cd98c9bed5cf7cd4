"""GDAL writes the files, and says where their cells are."""

import numpy as np
import pyproj
import pytest
import rasterio
from rasterio.transform import Affine

from edge.formats.hints import Hints
from edge.util.errors import BadInputError
from station.importers import rasters
from station.importers.samples import read_samples

VALUES = np.arange(12.0).reshape(3, 4) + 100
IN_UTM = Affine(30, 0, 404_000, 0, -30, 5_705_000)


def write(path, bands=(VALUES,), tags=None, **profile):
    profile = {"driver": "GTiff", "crs": "EPSG:32760", "transform": IN_UTM, "dtype": "float32"} | profile
    with rasterio.open(path, "w", width=4, height=3, count=len(bands), **profile) as file:
        file.write(np.array(bands, profile["dtype"]))
        file.update_tags(**tags or {})
    return path


@pytest.mark.parametrize(
    ("name", "profile"),
    [
        ("a.tif", {"compress": "lzw", "predictor": 3, "nodata": -9999.9}),
        ("a.tif", {"dtype": "int16", "tiled": True, "compress": "zstd", "bigtiff": "yes", "nodata": 7}),
        ("a.tif", {"transform": IN_UTM @ Affine.rotation(20), "nodata": np.nan}),
        ("a.tif", {"tags": {"AREA_OR_POINT": "Point"}, "nodata": 0}),
        ("a.tif", {"crs": "EPSG:4326", "transform": Affine(0.01, 0, 179.98, 0, 0.02, -17), "nodata": 0}),
        ("a.asc", {"driver": "AAIGrid", "nodata": -1}),
    ],
    ids=["lzw", "tiled", "turned", "points", "date-line", "ascii"],
)
def test_cells_are_where_gdal_has_them(tmp_path, name, profile):
    values = np.where(VALUES == 105, profile["nodata"], VALUES)
    samples = read_samples(write(tmp_path / name, [values], **profile), Hints(), "one")
    with rasterio.open(tmp_path / name) as file:
        centres = file.xy(*np.nonzero(VALUES != 105))
        lat, lon = pyproj.Transformer.from_crs(file.crs, 4326, always_xy=True).transform(*centres)[::-1]
    assert samples.values["value"].tolist() == VALUES[VALUES != 105].tolist()
    np.testing.assert_allclose(samples.degrees, np.c_[lat, (np.add(lon, 180) % 360) - 180], rtol=0, atol=1e-9)


@pytest.mark.parametrize("interleave", ["pixel", "band"])
def test_a_band_is_chosen_and_brings_its_scale_and_unit(tmp_path, interleave):
    path = write(tmp_path / "a.tif", [VALUES, 2 * VALUES], interleave=interleave)
    with rasterio.open(path, "r+") as file:
        file.descriptions, file.units = ("cloud", "heat"), ("", "K")
        file.scales, file.offsets = (1, 0.5), (0, 200)
    with pytest.raises(BadInputError, match=r"--value: cloud \(1\), heat \(2\)"):
        read_samples(path, Hints(), "one")
    samples = read_samples(path, Hints(value="heat"), "one")
    assert samples.values["heat"].tolist() == (VALUES + 200).ravel().tolist()
    assert samples.account.units == {"heat": "K"}


GRID = "NCOLS 2\nNROWS 2\nXLLCENTER 10\nYLLCENTER 20\nCELLSIZE 2,5\n1,5 -9999\n3\n4\n"


def test_a_grid_with_no_system_is_in_metres(tmp_path):
    (path := tmp_path / "grid.txt").write_text(GRID.replace("\n", "\r\n"), "utf-16")
    samples = read_samples(path, Hints(), "one")
    assert samples.degrees is None and samples.values["value"].tolist() == [1.5, 3, 4]
    assert samples.metres.tolist() == [[10, 22.5], [10, 20], [12.5, 20]]


def test_rasters_that_cannot_be_used_are_explained(tmp_path, monkeypatch):
    def refuses(path, words):
        with pytest.raises(BadInputError, match=words):
            read_samples(path, Hints(), "one")

    for text, words in [
        (GRID[:-2], "3 values for 2 by 2"),
        (GRID.replace("CELLSIZE", "SIZE"), "lacks cellsize"),
        (GRID.replace("NCOLS 2", "NCOLS 90000000"), "the limit is 50,000,000"),
    ]:
        (tmp_path / "a.asc").write_text(text)
        refuses(tmp_path / "a.asc", words)
    path = tmp_path / "a.tif"
    refuses(write(path, [VALUES] * 3, dtype="uint8", photometric="rgb"), "picture in colours")
    refuses(write(path, crs="+proj=laea +lat_0=1 +lon_0=2 +datum=WGS84"), "--crs")
    path.write_bytes(write(path).read_bytes()[:300])
    refuses(path, "cannot be read as a GeoTIFF")
    monkeypatch.setattr(rasters, "MAX_CELLS", 11)
    refuses(write(tmp_path / "b.tif"), "12 cells")

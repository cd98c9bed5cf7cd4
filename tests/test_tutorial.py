"""The tutorial, followed to the letter: its files are saved and its commands run."""

import json
import re
import shlex

import pytest
import rasterio
import rasterio.warp

from tests.support import ROOT, fieldfleet

STEPS = re.findall(
    r"(?s)(.*?)```(\w+)\n(.*?)```", (ROOT / "docs" / "guides" / "tutorial.md").read_text(encoding="utf-8")
)
WATER, ISLAND = (172.5008, -43.4991), (172.5022, -43.4994)


@pytest.mark.slow
def test_the_tutorial_leads_from_an_outline_to_a_report(tmp_path):
    for prose, language, block in STEPS:
        if language != "sh":
            (tmp_path / re.search(r"as `(.+?)`", prose)[1]).write_text(block, encoding="utf-8")
            continue
        for program, *arguments in map(shlex.split, block.splitlines()):
            result = fieldfleet(*arguments, cwd=tmp_path)
            assert (program, result.returncode) == ("fieldfleet", 0), result.stderr
            assert "--out" not in arguments or (tmp_path / arguments[arguments.index("--out") + 1]).exists()
    summary = json.loads((tmp_path / "runs" / "rehearsal" / "summary.json").read_bytes())
    assert summary["finished"] and summary["rmse"] < 0.3 * summary["field_sd"]
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"<dd>{summary['samples']}</dd>" in report and "heron has finished." in report
    with rasterio.open(tmp_path / "temperature.tif") as raster:
        xs, ys = rasterio.warp.transform("EPSG:4326", raster.crs, *zip(WATER, ISLAND, strict=True))
        water, island = raster.sample(zip(xs, ys, strict=True), masked=True)
    assert 12 < water[0] < 24 and 0 < water[1] < 1 and island.mask.all()

"""`map` on four real runs of a boat on the Schuylkill, between which the tide moved."""

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial import KDTree

from station.commands.mapping import map_samples
from tests.support import DATA

pytestmark = [pytest.mark.real_data, pytest.mark.long]
METRES_A_DEGREE = 111_200.0 * np.array([1.0, np.cos(np.radians(39.94))])


def rows_of(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


@pytest.mark.parametrize("run", [1, 2, 4])
def test_three_runs_predict_the_fourth_but_for_its_level(run, tmp_path):
    others = sorted((DATA / "asv-schuylkill").glob("2022-*.txt"))
    left_out, out = others.pop(run - 1), tmp_path / "predicted.csv"
    arguments = [*others, "--lat", "x", "--lon", "y", "--at", left_out, "--out", out]
    assert CliRunner().invoke(map_samples, list(map(str, arguments))).exit_code == 0
    soundings, (_, _, mean, sd) = rows_of(left_out), rows_of(out).T
    tracks = KDTree(np.vstack([rows_of(path)[:, :2] for path in others]) * METRES_A_DEGREE)
    is_near = tracks.query(soundings[:, :2] * METRES_A_DEGREE)[0] <= 4.0
    errors_m = (soundings[:, 2] - mean)[is_near]
    errors_m = np.abs(errors_m - np.median(errors_m))
    median_m, coverage = np.median(errors_m), np.mean(errors_m <= 1.96 * sd[is_near])
    print(f"run {run}: {median_m:.3f} m, coverage {coverage:.0%}, median sd {np.median(sd[is_near]):.2f} m")
    assert median_m <= 0.10 and coverage >= 0.90

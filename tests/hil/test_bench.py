import json

import numpy as np
import pytest

from edge.errors import RunError
from edge.mission.modelkeys import KEYS
from hil.bench import _race
from tests.support import fieldfleet


def test_bench_reports_ratios_for_answers_that_agree():
    result = json.loads(fieldfleet("bench", "--json").stdout)
    rows = result["rows"]
    assert {row["model"] for row in result["steady"]} == set(KEYS)
    for row in result["steady"]:
        assert row["time_ratio"] == pytest.approx(row["step_ms"][1] / row["step_ms"][0])
        assert row["memory_ratio"] == pytest.approx(1, abs=0.01)
    assert [row["window"] for row in rows] == [100, 500]
    for row in rows:
        assert row["ratio"] == pytest.approx(row["peer_ms"] / row["ours_ms"])
        assert row["difference"] < 1e-8


def test_rivals_that_disagree_are_not_timed():
    with pytest.raises(RunError, match="differ"):
        _race([lambda i: np.zeros((2, 3)), lambda i: np.full((2, 3), 1e-6)], 0)

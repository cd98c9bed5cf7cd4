import json
import os
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from hil.commands.soak import soak
from hil.realtime.memory_gauge import MemoryGauge
from hil.soak import findings
from hil.soak.findings import Process, failures, measure

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="a soak reads /proc")


@pytest.mark.slow
def test_a_tiny_soak_measures_a_robot_that_works_in_a_process_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setattr(findings, "ROBOT_MB", 1.0)
    done = CliRunner().invoke(soak, ["--minutes", "1", "--out", str(tmp_path), "--json"])
    result = json.loads(done.stdout)
    heron, station = result["processes"]["heron"], result["processes"]["station"]
    assert sum(heron["samples"]) >= 8
    assert sum(heron["plans"]) >= 1
    assert len(heron["resident_mb"]) == 10
    assert heron["resident_mb"] != station["resident_mb"]
    assert f"heron reached {heron['peak_mb']} MB, which is not under 1" in str(done.exception)


def test_the_gauge_sees_memory_that_is_taken():
    gauge = MemoryGauge(os.getpid())
    gauge.read(0.0)
    taken = np.ones(8_000_000)
    gauge.read(1.0)
    assert gauge.readings[1][1] - gauge.readings[0][1] > taken.nbytes / 2e6


@pytest.mark.parametrize(
    ("resident_mb", "growth_mb"),
    [
        (lambda time_s: 200 + min(time_s, 100) / 10, 0.0),  # in the warm-up
        (lambda time_s: 200 + 30 * (time_s % 50 == 0), 0.0),  # in passing
        (lambda time_s: 200 + time_s / 200, 2.25),
        (lambda time_s: 200 + 3 * (300 <= time_s < 400), 3.0),
        (lambda time_s: 200 - 3 * (200 <= time_s < 400), 3.0),  # after the system took idle pages away
    ],
)
def test_growth_is_what_stays_after_the_warm_up(tmp_path, resident_mb, growth_mb):
    gauge = MemoryGauge(0)
    gauge.readings = [(time_s, resident_mb(time_s)) for time_s in range(600)]
    processes = measure({"station": gauge}, 600, tmp_path)
    assert processes["station"].growth_mb == pytest.approx(growth_mb, abs=0.02)
    assert len(list(failures(processes))) == (growth_mb >= 2)


def test_a_robot_that_stopped_working_fails_however_flat_it_is():
    def heron(samples):
        return {"heron": Process([200.0] * 10, 0.0, 200.0, samples, [1] * 10)}

    assert not list(failures(heron([5] * 10)))
    assert "did not sample" in next(failures(heron([5] * 7 + [0] * 3)))

"""What is promised of the compiled steps as a whole. Each needs a fresh interpreter."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

_SURVEY = """
import json, sys, tempfile
from pathlib import Path
import numba, numpy as np
from numba.core.runtime import rtsys
from edge import WindowGP, kernels, warmup
from hil.sim import Simulation
from hil.world.fields import load_field
from station.coordinator import Command
from tests.support import FORKED, mission

def signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("edge.core.")]
    steps = {id(v): v for module in modules for v in vars(module).values() if numba.extending.is_jitted(v)}
    return sum(len(step.signatures) for step in steps.values())

def allocations():
    return rtsys.get_allocation_stats().alloc

for _, work in warmup.stages():
    work()
wasteful = numba.njit(lambda n: np.ones(n).sum())
wasteful(1)
compiled, before = signatures(), allocations()
for planner in ("variance", "lawnmower", "random"):
    plan = mission(area={"polygon": FORKED}, planner={"kind": planner},
                   model={"kind": "window", "capacity": 40}, survey={"return_home": True})
    with tempfile.TemporaryDirectory() as folder:
        with Simulation(plan, load_field("random", plan.area.region(), 0), 0, Path(folder)) as simulation:
            simulation.hub.coordinator.command(Command.START)
            simulation.run(1000)
            assert simulation.is_over and simulation.hub.samples > 80
during = allocations() - before
wasteful(5)
control = allocations() - before - during
print(json.dumps({"ours": during, "control": control, "late": signatures() - compiled}))
"""

_PLANS = """
import numpy as np
from edge import warmup
from edge.planners.base import Prospect, Situation
from edge.surveyor import Surveyor
from tests.support import FORKED, mission, sample, standing_at

for _, work in warmup.stages():
    work()
plan, random = mission(area={"polygon": FORKED}), np.random.default_rng(0)
surveyor = Surveyor(plan)
for lap in range(20):
    places = random.uniform(5, 35, (10, 2)) * (5, 1)
    surveyor.absorb(sample(0, x_m=x, y_m=y, value=np.sin(x / 30) + y / 20) for x, y in places)
    robots = tuple(Prospect((tuple(place),), 1e9, None, True) for place in places[:2].tolist())
    print(surveyor.plan(Situation(0.0, robots, standing_at(plan.area.region(), places[:2]))))
    print(surveyor.map(plan.area.region().grid(4), 0.0).sd.tolist())
"""


@pytest.fixture(scope="module")
def counts():
    environment = os.environ | {"NUMBA_NRT_STATS": "1"}
    return json.loads(subprocess.check_output([sys.executable, "-c", _SURVEY], env=environment, cwd=ROOT))


def test_compiled_steps_allocate_nothing_in_whole_surveys(counts):
    assert counts["control"] == 1
    assert counts["ours"] == 0


def test_nothing_is_left_to_compile_once_robots_move(counts):
    assert counts["late"] == 0


def test_the_run_that_compiles_and_one_from_the_cache_agree_to_the_last_bit(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.check_output([sys.executable, "-c", _PLANS], env=environment, cwd=ROOT) for _ in range(2)
    )
    assert first == second and first.count(b"\n") == 40


def test_editing_a_callee_renews_its_cached_callers_in_other_files(tmp_path):
    shutil.copytree(ROOT / "edge", tmp_path / "edge", ignore=shutil.ignore_patterns("__pycache__"))
    script = "from edge.core.covariance import correlation; print(correlation(0.0, 0.0)[0])"

    def answer():
        return float(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path))

    assert answer() == 1.0
    callee = tmp_path / "edge" / "core" / "vectors.py"
    callee.write_text(callee.read_text("utf-8").replace("return series *", "return 2.0 * series *"), "utf-8")
    assert answer() == 2.0

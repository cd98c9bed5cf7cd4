import json
import time
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.optimize import approx_fprime

from edge.mission.load import load_mission
from edge.mission.model_keys import KEYS
from edge.planners.route import RoutePlanner
from edge.recording.format import Decisions, Loop, Pass
from edge.util.errors import BadInputError, RunError
from hil.bench import entropy, gstat, lattice, steady, window
from hil.bench.launch import launch
from hil.bench.missions import reference_mission
from hil.bench.motors import lateness_s
from hil.bench.race import Row, race
from hil.bench.release import release_rows
from hil.bench.vectors import packed_in_loops
from hil.commands.bench import bench
from tests.support import ROOT

pytestmark = pytest.mark.slow


def rows_of(*parts):
    done = CliRunner().invoke(
        bench, ["--json", "--rounds=1", *(f"--only={part}" for part in parts)], catch_exceptions=False
    )
    return json.loads(done.stdout)["rows"]


def test_it_reports_ratios_for_answers_that_agree():
    rows = rows_of("slide", "fit", "entropy", "lattice")
    assert {row["part"] for row in rows} == {"slide", "fit", "entropy", "lattice"}
    raced = [row for row in rows if "difference" in row["figures"]]
    assert len(raced) >= 10
    for row in raced:
        assert row["value"] == pytest.approx(row["figures"]["peer_ms"] / row["figures"]["ours_ms"])
        assert row["figures"]["difference"] < 1e-5


def test_it_says_so_where_a_peer_is_not_installed(monkeypatch):
    monkeypatch.setattr(window, "is_installed", lambda _: False)
    monkeypatch.setattr(lattice, "is_installed", lambda _: False)
    monkeypatch.setenv("PATH", "")
    said = CliRunner().invoke(bench, ["--rounds=1", "--only=fit", "--only=lattice", "--only=gstat"]).stdout
    assert "gstat is not installed" in said
    assert "scikit-learn is not installed" in said and "(scikit-sparse) is not installed" in said


@pytest.mark.long
def test_gstat_maps_the_same_soundings_about_as_well(monkeypatch):
    if not gstat._has_gstat():
        pytest.skip("needs R's gstat")
    monkeypatch.setattr(gstat, "SOUNDINGS", 1000)
    monkeypatch.setattr(gstat, "POINTS", 2000)
    speed, _, error = rows_of("gstat")
    assert speed["value"] == pytest.approx(speed["figures"]["peer_s"] / speed["figures"]["ours_s"])
    assert 0.8 < error["value"] < 1.1 and error["figures"]["ours"] < 0.6  # the field's sd is 1


def test_too_few_soundings_are_refused(tmp_path):
    (path := tmp_path / "few.csv").write_text("x,y,depth\n" + "".join(f"{i % 9},0,{i}\n" for i in range(600)))
    with pytest.raises(BadInputError, match="from 9 places"):
        next(gstat.gstat_rows(1, path))


def test_no_model_grows_with_its_samples(monkeypatch):
    monkeypatch.setattr(steady, "SAMPLES", (1_000, 6_000))
    sizes = [row for row in rows_of("steady") if row["unit"] == "times the memory"]
    assert {row["work"].split("`")[1] for row in sizes} == set(KEYS)
    assert all(row["value"] == pytest.approx(1, abs=0.01) for row in sizes)


@pytest.mark.long
def test_the_inner_loops_use_vector_instructions():
    rows = rows_of("vectors")
    assert len(rows) == 10 and [row["work"] for row in rows if not row["value"]] == []


@pytest.mark.parametrize(
    ("assembly", "count"),
    [
        (".LBB0_1:\n\tvfmadd231pd\t%ymm0, %ymm1, %ymm2\n\tmulpd\t%xmm0, %xmm1\n\tjne\t.LBB0_1\n", 2),
        (".LBB0_1:\n\tfmla\tv0.2d, v1.2d, v2.d[0]\n\tb.ne\t.LBB0_1\n\tfmul\tv0.2d, v0.2d, v1.2d\n", 1),
        (".LBB0_1:\n\tvfmadd231sd\t%xmm0, %xmm1, %xmm2\n\tfmadd\td0, d1, d2, d0\n\tjne\t.LBB0_1\n", 0),
        (".LBB0_1:\n\tvmulpd\t%ymm0, %ymm1, %ymm2\n\tjne\t.LBB0_12\n", 0),
        (".LBB0_1:\n js .LBB0_3\n.LBB0_2:\n mulpd\n ja .LBB0_1\n retq\n.LBB0_3:\n jmp .LBB0_2\n", 1),
        (".LBB0_1:\n mulpd\n callq *%rbx\n jne .LBB0_1\n", 0),
        (" nop\n.LBB0_1:\n mulpd\n.LBB0_2:\n mulsd\n jne .LBB0_2\n jne .LBB0_1\n", 0),
        (".LBB0_1:\n fmul v0.2d, v0.2d, v1.2d\n ret\n.LBB0_2:\n cbz x0, .LBB0_1\n", 0),
    ],
)
def test_only_packed_products_in_a_loop_count(assembly, count):
    assert packed_in_loops(assembly) == count


def test_rivals_that_disagree_are_not_timed():
    for wrong in (1e-6, np.nan):
        with pytest.raises(RunError, match="differ"):
            race({"one": lambda _: np.zeros(3), "other": lambda _, wrong=wrong: np.full(3, wrong)}, 1, 1)


def test_an_aim_can_be_missed_from_either_side():
    assert [Row("", "", value, 2.0).is_met for value in (1.0, 3.0, None)] == [False, True, None]
    assert [Row("", "", value, 2.0, "at most").is_met for value in (1.0, 3.0)] == [True, False]


def test_slsqp_gets_a_true_gradient_and_no_solver_may_leave_its_constraints():
    problem = entropy.draw_problem(0)
    flat = problem.start.ravel()
    slopes = approx_fprime(flat, lambda at: entropy._cost(at, problem)[0], 1e-6)
    np.testing.assert_allclose(entropy._cost(flat, problem)[1], slopes, atol=1e-4)
    with pytest.raises(RunError, match="left its constraints"):
        entropy.log_det(problem, problem.places + 2.1)


def test_lateness_counts_missed_beats_and_only_passes_beside_the_mathematics():
    passes = [Pass(Loop.DRIVE, now_s, Decisions()) for now_s in (0.001, 0.021, 0.043, 0.105, 0.121, 0.149)]
    looks = ((0.03, True), (0.13, False), (0.23, True))
    passes += [Pass(Loop.COORDINATE, now_s, Decisions(), answered=(is_done,)) for now_s, is_done in looks]
    assert lateness_s(SimpleNamespace(passes=lambda: passes)) == pytest.approx(
        [0.003, 0.045, 0.025, 0.005, 0.001]
    )


def test_the_benchmarks_reference_mission_is_the_manuals():
    assert reference_mission() == load_mission(ROOT / "docs" / "reference-mission.toml")


def test_a_ready_fleet_waits_for_its_orders_and_not_for_a_plan(monkeypatch):
    plans = []
    monkeypatch.setattr(time, "process_time", lambda: 100.0 * len(plans))
    think = RoutePlanner.think
    monkeypatch.setattr(RoutePlanner, "think", lambda *given: plans.append(think(*given)))
    preparing_s, waits_s = launch(reference_mission())
    assert preparing_s == 100.0 and len(waits_s) == 2 and 0.2 < min(waits_s) <= max(waits_s) < 1.0


def test_a_folder_without_a_release_is_refused(tmp_path):
    with pytest.raises(BadInputError, match="holds no fieldfleet"):
        next(release_rows(tmp_path))

"""Benchmark of a real peer's motor-loop latency while it models and plans, all on one core."""

import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from edge.mission.load import parse_mission
from edge.mission.schema import Mission
from edge.recording.format import Loop, Recording
from edge.recording.storage import recordings_in
from edge.robot.agent import POLL_S
from edge.util.arrays import Floats
from edge.util.errors import RunError
from edge.util.pacing import every
from hil.bench.race import Row
from hil.realtime.harness_process import running
from hil.realtime.memory_gauge import descendants
from station.commands.compiling import compile_core

# The planners whose plans take longest, and the model whose fit does.
_WORKS = (("route", "auto"), ("fisher", "auto"), ("route", "lattice"))
_SECONDS_A_ROUND = 8.0
_UNIT = "of its period late, at the 99th percentile"


def _mission(planner: str, model: str) -> Mission:
    """Quick and dense, so that the model is large and the robot asks for a plan often."""
    table = {
        "area": {"bounds": [0, 0, 100, 100]},
        "survey": {"distance_m": 400, "sample_every_s": 0.1},
        "sensor": {"noise": 0.05},
        "fleet": {"mode": "peers", "speed_m_s": 2.0},
        "model": {"kind": model},
        "planner": {"kind": planner} | ({} if planner == "route" else {"step_s": 4.0}),
        "robots": [{"name": "heron", "start": [10, 10]}],
    }
    return parse_mission(table, Path())


def motor_rows(rounds: int) -> Iterator[Row]:
    for planner, model in _WORKS:
        work = f"motor loop of a peer on one core, while `{planner}` plans on `{model}`"
        if sys.platform != "linux":
            yield Row(work, _UNIT, None, missing="it needs Linux")
            continue
        late_ms = 1e3 * _lateness_in_a_run_s(_mission(planner, model), rounds * _SECONDS_A_ROUND)
        if not len(late_ms):
            raise RunError(f"{planner} never planned for as long as one pass of the motor loop.")
        median_ms, worst_ms = np.quantile(late_ms, (0.5, 1.0)).tolist()
        figures = {
            "beats": len(late_ms),
            "median_ms": median_ms,
            "worst_ms": worst_ms,
            "period_ms": 1e3 * POLL_S,
        }
        yield Row(work, _UNIT, float(np.quantile(late_ms, 0.99)) / (1e3 * POLL_S), 0.2, "at most", figures)


def _lateness_in_a_run_s(mission: Mission, duration_s: float) -> Floats:
    leave, (own, *others) = threading.Event(), sorted(os.sched_getaffinity(0))
    compile_core(mission, leave)
    with tempfile.TemporaryDirectory(prefix="fieldfleet-bench-") as folder:
        with running(mission, [], 0, Path(folder), leave) as harness:
            for pid in (harness.process.pid, *descendants(harness.process.pid)):
                _pin(pid, [own] if pid in harness.robots.values() or not others else others)
            for _ in every(1.0, duration_s):
                harness.require_running()
        return np.concatenate([lateness_s(Recording(path)) for path in recordings_in(Path(folder))])


def _pin(pid: int, cores: list[int]) -> None:
    """Threads that it starts later inherit this."""
    with suppress(OSError):  # it may have ended
        for thread in Path(f"/proc/{pid}/task").iterdir():
            os.sched_setaffinity(int(thread.name), cores)


def lateness_s(recording: Recording) -> Floats:
    """For each beat beside unfinished mathematics: how long until the motor loop had read its inputs.

    So a stall counts once for every beat that it covers.
    """
    passes_s, busy_s, looked_s = [], [], 0.0
    for one in recording.passes():
        if one.loop == Loop.DRIVE:
            passes_s.append(one.now_s)
        else:
            if one.answered and not all(one.answered):
                busy_s.append((looked_s, one.now_s))
            looked_s = one.now_s
    times_s = np.array(passes_s)
    beats_s = np.arange(times_s[0] // POLL_S + 1.0, times_s[-1] / POLL_S) * POLL_S
    is_busy = np.full(len(beats_s), False)
    for from_s, to_s in busy_s:
        is_busy |= (from_s <= beats_s) & (beats_s <= to_s)
    return np.asarray((times_s[np.searchsorted(times_s[:-1], beats_s)] - beats_s)[is_busy])

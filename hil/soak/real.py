"""A soak in real time: `fieldfleet hil`, watched from outside, its broker frozen for the middle third."""

import logging
import subprocess
import tempfile
import threading
from pathlib import Path

import msgspec

from edge.errors import RunError
from edge.mission.schema import STATION, Mission
from edge.pacing import every, stopwatch
from hil.faults.script import BROKER, Fault, script_text
from hil.soak.gauge import Gauge, arguments_of, descendants, is_frozen, latest_text
from station import guardian
from station.children import python_module

log = logging.getLogger(__name__)

_READ_EVERY_S, _TELL_EVERY_S = 1.0, 60.0
_START_S = 300.0
_FROZEN_SHARE = 0.95  # of the middle third, at the least


def soak_in_real_time(
    mission: Mission, duration_s: float, seed: int, folder: Path, leave: threading.Event
) -> dict[str, Gauge]:
    """The station is measured with the emulated world, whose process it shares."""
    third_s = duration_s / 3.0
    with tempfile.TemporaryDirectory(prefix="fieldfleet-soak-") as scratch:
        mission_path, script_path, log_path = (Path(scratch, name) for name in ("mission", "faults", "log"))
        mission_path.write_bytes(msgspec.toml.encode(mission))
        script_path.write_text(script_text([Fault(kind="freeze", who=BROKER, at_s=third_s, for_s=third_s)]))
        options = {"--field": "random", "--seed": seed, "--faults": script_path, "--out": folder}
        arguments = [str(mission_path), *(f"{flag}={value}" for flag, value in options.items())]
        with log_path.open("wb") as words:
            harness = subprocess.Popen(python_module("edge", "hil", *arguments), stdout=words, stderr=words)
        try:
            gauges = _watch(harness, mission, duration_s, leave)
        finally:
            harness.terminate()  # as Ctrl-C would: it stops the robots, and writes the run's folder
            try:
                harness.wait(_START_S)
            finally:
                harness.kill()
        if gauges is None:
            raise RunError("the rehearsal failed. It said:\n" + log_path.read_text(errors="replace")[-2000:])
    return gauges


def _watch(
    harness: subprocess.Popen[bytes], mission: Mission, duration_s: float, leave: threading.Event
) -> dict[str, Gauge] | None:
    """Times count from the robots' launch. None if the harness has ended."""
    gauges: dict[str, Gauge] = {}
    for _ in every(_READ_EVERY_S, _START_S):
        family = list(descendants(harness.pid))
        for pid in family:
            if "--name" in (arguments := arguments_of(pid)) and guardian.__file__ not in arguments:
                gauges[arguments[arguments.index("--name") + 1]] = Gauge(pid)
        if len(gauges) == len(mission.robots) or harness.poll() is not None or leave.is_set():
            break
    else:
        return None
    gauges[STATION] = Gauge(harness.pid)
    clock, last_s, told_s, frozen_s = stopwatch(), 0.0, 0.0, 0.0
    for _ in every(_READ_EVERY_S, duration_s):
        if leave.is_set():
            return gauges
        if harness.poll() is not None:
            return None
        now_s = clock()
        frozen_s, last_s = frozen_s + (now_s - last_s) * any(map(is_frozen, family)), now_s
        for gauge in gauges.values():
            gauge.read(now_s)
        if now_s - told_s >= _TELL_EVERY_S:
            told_s = now_s
            log.info("  %.0f s: %s", now_s, latest_text(gauges))
    if frozen_s < _FROZEN_SHARE * duration_s / 3.0:
        raise RunError(f"the broker was frozen for only {frozen_s:.0f} s.")
    log.info("The broker was seen frozen for %.0f s.", frozen_s)
    return gauges

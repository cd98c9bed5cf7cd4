"""`fieldfleet hil` as a process of its own, so that its robots can be watched from outside. For Linux."""

import subprocess
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec

from edge.mission.schema import Mission
from edge.util.errors import RunError
from edge.util.pacing import every
from hil.faults.script import Fault, script_text
from hil.realtime.memory_gauge import arguments_of, descendants
from station.util import exit_with_parent
from station.util.children import python_module

_LOOK_EVERY_S, _START_S = 0.5, 300.0


class Harness(NamedTuple):
    """A running `fieldfleet hil` process, with its robots' process ids and its log."""

    process: subprocess.Popen[bytes]
    robots: dict[str, int]  # their process ids
    log_path: Path

    def require_running(self) -> None:
        if self.process.poll() is not None:
            raise self.failure()

    def failure(self) -> RunError:
        return RunError(
            "the rehearsal failed. It said:\n" + self.log_path.read_text(errors="replace")[-2000:]
        )


@contextmanager
def running(
    mission: Mission, faults: Sequence[Fault], seed: int, folder: Path, leave: threading.Event
) -> Iterator[Harness]:
    """Yields once every robot has been launched, or `leave` is set."""
    with tempfile.TemporaryDirectory(prefix="fieldfleet-watched-") as scratch:
        mission_path, script_path, log_path = (Path(scratch, name) for name in ("mission", "faults", "log"))
        mission_path.write_bytes(msgspec.toml.encode(mission))
        script_path.write_text(script_text(faults))
        options = {"--field": "random", "--seed": seed, "--out": folder} | (
            {"--faults": script_path} if faults else {}
        )
        arguments = [str(mission_path), *(f"{flag}={value}" for flag, value in options.items())]
        with log_path.open("wb") as words:
            process = subprocess.Popen(python_module("edge", "hil", *arguments), stdout=words, stderr=words)
        try:
            yield _launched(Harness(process, {}, log_path), len(mission.robots), leave)
        finally:
            process.terminate()  # as Ctrl-C would: it stops the robots, and writes the run's folder
            try:
                process.wait(_START_S)
            finally:
                process.kill()


def _launched(harness: Harness, count: int, leave: threading.Event) -> Harness:
    for _ in every(_LOOK_EVERY_S, _START_S):
        for pid in descendants(harness.process.pid):
            if "--name" in (arguments := arguments_of(pid)) and exit_with_parent.__file__ not in arguments:
                harness.robots[arguments[arguments.index("--name") + 1]] = pid
        if len(harness.robots) == count or leave.is_set():
            return harness
        harness.require_running()
    raise harness.failure()

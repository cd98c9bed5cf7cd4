"""A replica of a simulated robot: a process that holds what a board's would, and no simulator.

It reads the calls that the simulator made on that robot from standard input, makes them on a robot of its
own, with a journal and a recording, and prints a checksum of all that this one wrote and sent.
"""

import pickle
import sys
import tempfile
import zlib
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from edge.recording.recorder import Recorder
from edge.robot.journal import Journal
from edge.runtime.assembly import assemble
from edge.runtime.warmup import stages

Result = TypeVar("Result")


class Awaited(ThreadPoolExecutor):
    """A thread pool that waits for each job, so that virtual time stands still meanwhile."""

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        wait([job := super().submit(fn, *args, **kwargs)])
        return job


def checksum(before: int, loop: str, result: Any) -> int:
    """The status is left out, as it tells of the SD card."""
    parts = result[0].values() if loop == "drive" else (packet.payload for packet in result)
    return zlib.crc32(b"".join(parts), before)


def main() -> None:
    for module in ("edge.cli.commands", "edge.runtime.process"):  # the command line, pyserial and paho
        import_module(module)
    mission, boot, folder = pickle.load(sys.stdin.buffer)
    for _, work in stages(mission):
        work()
    with (
        tempfile.TemporaryDirectory(prefix="fieldfleet-") as card,
        closing(Journal(Path(card), durable=False)) as journal,
        Awaited(1) as mathematics,
    ):
        onboard = assemble(mission, mission.robots[0], boot, journal, mathematics, None, Recorder(folder))
        total = 0
        while calls := pickle.load(sys.stdin.buffer):
            for loop, arguments in calls:
                total = checksum(total, loop, getattr(onboard, loop)(*arguments))
    print(total)


if __name__ == "__main__":
    main()

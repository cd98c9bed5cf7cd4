"""A replica of the simulated station. It takes the same steps, and prints its count of samples."""

import pickle
import sys
import tempfile
from contextlib import closing
from importlib import import_module
from pathlib import Path

from edge.runtime.warmup import stages
from hil.soak.isolated_robot import Awaited
from station.fleet.base import Command
from station.hub.hub import Hub
from station.storage.store import Store


def main() -> None:
    for module in ("station.runtime.live", "station.page.server"):
        import_module(module)
    mission, run, seed = pickle.load(sys.stdin.buffer)
    for _, work in stages(mission):
        work()
    with (
        tempfile.TemporaryDirectory(prefix="fieldfleet-") as folder,
        closing(Store.begin(Path(folder), mission, run)) as store,
        Awaited(1) as mathematics,
    ):
        hub = Hub(store, mathematics, seed)
        hub.coordinator.command(Command.START)
        while steps := pickle.load(sys.stdin.buffer):
            for arguments in steps:
                hub.step(*arguments)
    print(hub.samples)


if __name__ == "__main__":
    main()

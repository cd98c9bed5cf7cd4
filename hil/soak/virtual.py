"""A soak in virtual time. The robot is measured in its double, and the station with the whole simulator."""

import logging
import os
import pickle
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from edge.errors import RunError
from edge.link.topics import unpack
from edge.mission.schema import STATION, Mission
from edge.replay.shelf import discard_recordings
from edge.replay.tap import intercept
from edge.robot.onboard import Onboard
from hil.sim import Simulation
from hil.soak.double import checksum
from hil.soak.gauge import Gauge, latest_text
from hil.world.fields import load_field
from hil.world.lake import equip
from station.children import python_module
from station.coordinator import Command

log = logging.getLogger(__name__)

_READINGS = 1440
_BATCH_S = 1.0
_TELL_EVERY = 60  # readings


class _Calls:
    """Those on a robot's loops, since they were last taken."""

    def __init__(self, onboard: Onboard) -> None:
        self.made: list[tuple[str, tuple[Any, ...]]] = []
        self.checksum, self.boot = 0, -1
        for loop in ("drive", "confer", "deliver"):
            intercept(onboard, loop, partial(self._note, loop))

    def _note(self, loop: str, method: Callable[..., Any], *arguments: Any) -> Any:
        self.made.append((loop, arguments))
        self.checksum = checksum(self.checksum, loop, result := method(*arguments))
        if self.boot < 0 and loop == "confer" and result and (beacon := unpack(result[0])):
            self.boot = beacon.boot
        return result


def soak_in_virtual_time(
    mission: Mission, duration_s: float, seed: int, folder: Path, leave: threading.Event
) -> dict[str, Gauge]:
    """The double's recording is left in `folder`."""
    name, field = mission.names[0], load_field("random", mission.area.region(), seed)
    with (
        Simulation(mission, field, seed, folder) as simulation,
        subprocess.Popen(
            python_module("hil.soak.double"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # it ends when its input does
        ) as double,
    ):
        calls, gauges = (
            _Calls(simulation.robots[name]),
            {name: Gauge(double.pid), STATION: Gauge(os.getpid())},
        )

        def send(what: object) -> None:
            assert double.stdin is not None
            try:
                double.stdin.write(pickle.dumps(what))
                double.stdin.flush()
            except BrokenPipeError:
                with suppress(BrokenPipeError):
                    double.stdin.close()
                raise RunError(f"the double of {name} has ended.") from None

        discard_recordings(folder)
        simulation.hub.coordinator.command(Command.START)
        simulation.run(_BATCH_S)
        send((equip(mission), calls.boot, folder))
        for reading in range(1, _READINGS + 1):
            while simulation.now_s < duration_s * reading / _READINGS and not leave.is_set():
                if simulation.is_over:
                    raise RunError(f"the survey ended after only {simulation.now_s:.0f} s.")
                simulation.run(_BATCH_S)
                send(calls.made)
                calls.made.clear()
            if leave.is_set():
                break
            for gauge in gauges.values():
                gauge.read(simulation.now_s)
            if reading % _TELL_EVERY == 0:
                log.info(
                    "  %.0f s: %d samples, %s", simulation.now_s, simulation.hub.samples, latest_text(gauges)
                )
        send([])
        if double.communicate()[0].strip() != b"%d" % calls.checksum and not leave.is_set():
            raise RunError(f"the double of {name} did not decide as {name} did.")
    return gauges

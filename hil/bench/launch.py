"""Benchmark of the time from Start until the wheels turn, in a fleet that is ready.

Radio, robots and serial lines take their time on a simulation's clock. That stands still while the station
computes, so the station's own time is measured and added.
"""

import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from edge.mission.schema import Mission
from edge.protocol.topics import Packet
from edge.util.errors import RunError
from hil.bench.missions import grid_mission, reference_mission
from hil.bench.race import Row
from hil.sim.simulation import Simulation
from hil.world.fields import load_field
from station.commands.compiling import compile_core
from station.fleet.base import Command
from station.hub.hub import Hub

_READY_S, _LONGEST_S = 5.0, 30.0  # on the simulation's clock
_TURNING_M_S = 0.02


def launch_rows(_rounds: int) -> Iterator[Row]:
    for mission in (reference_mission(), grid_mission(10)):
        compile_core(mission, threading.Event())
        preparing_s, waits_s = launch(mission)
        figures = {"first_s": min(waits_s), "planning_before_s": preparing_s}
        work = f"start {len(waits_s)} robots"
        yield Row(work, "s until the last one's wheels turn", max(waits_s), 1.0, "at most", figures)


def launch(mission: Mission) -> tuple[float, list[float]]:
    """How long the station works before Start, and how long each robot waits after it."""
    field = load_field("random", mission.area.region(), 0)
    with (
        tempfile.TemporaryDirectory(prefix="fieldfleet-bench-") as scratch,
        Simulation(mission, field, 0, Path(scratch)) as simulation,
    ):
        station, waits_s = _TimedSteps(simulation.hub), dict[str, float]()
        simulation.run(_READY_S)
        preparing_s, started_s = station.took_s, simulation.now_s
        simulation.hub.command(Command.START, started_s)
        while len(waits_s) < len(mission.robots):
            if simulation.now_s - started_s > _LONGEST_S:
                raise RunError(f"only {len(waits_s)} robots had moved {_LONGEST_S:g} s after Start.")
            computed_s = station.took_s - preparing_s  # a tick's last step is the station's
            simulation.tick()
            for name, rig in simulation.lake.rigs.items():
                if max(map(abs, rig.vehicle.wheels_m_s)) > _TURNING_M_S:
                    waits_s.setdefault(name, simulation.now_s - started_s + computed_s)
    return preparing_s, list(waits_s.values())


class _TimedSteps:
    """A stopwatch on a hub's steps, with the plans that they wait for."""

    def __init__(self, hub: Hub) -> None:
        self.took_s, self._step = 0.0, hub.step
        vars(hub)["step"] = self._timed

    def _timed(self, now_s: float, packets: Iterable[Packet]) -> list[Packet]:
        began_s = time.process_time()
        sent = self._step(now_s, packets)
        self.took_s += time.process_time() - began_s
        return sent

"""The person at the dock of a rehearsal, who calls the boats in one at a time and lifts each out."""

import math
from collections.abc import Mapping

from edge.protocol.messages import Stage
from hil.plant.jetty import Jetty
from station.fleet.dock_commands import DockAction, DockCommand

_PRESS_EVERY_S = 2.0
_OUT_OF_REACH_S = 10.0  # after which a boat that has landed is called again


class Operator:
    """Knows each boat's stage, as the page shows it, and sees where the boat truly is."""

    def __init__(self, jetty: Jetty) -> None:
        self.is_calling = True  # else the boats are left to wait
        self._jetty = jetty
        self._pressed_s = -math.inf
        self._landed_s: dict[str, float] = {}

    def step(self, now_s: float, stages: Mapping[str, Stage | None]) -> DockCommand | None:
        """The button to press now, if any."""
        self._landed_s = {
            name: self._landed_s.get(name, now_s) for name, stage in stages.items() if stage is Stage.LANDED
        }
        at_dock = [name for name, stage in stages.items() if stage in (Stage.LANDED, Stage.LIFTED)]
        is_out = {name: self._jetty.lift_out(name) for name in at_dock}
        if now_s - self._pressed_s < _PRESS_EVERY_S:
            return None
        command = None
        for name, landed_s in self._landed_s.items():
            if is_out[name]:
                command = DockCommand(DockAction.LIFTED_OUT, name)
            elif now_s - landed_s >= _OUT_OF_REACH_S:
                command = DockCommand(DockAction.CALL_IN, name)
        if self.is_calling and not self._landed_s and Stage.WAITING in stages.values():
            command = DockCommand(DockAction.CALL_IN)
        if command is not None:
            self._pressed_s = now_s
        return command

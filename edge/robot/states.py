"""The robot's state machine. The first row whose condition holds gives the state and its cause."""

from collections.abc import Callable
from typing import NamedTuple

from edge.link.messages import Mode, State


class Conditions(NamedTuple):
    mode: Mode  # as last ordered; HOLD before any order
    drive_ready: bool
    has_fix: bool
    sensor_alive: bool
    link_alive: bool
    has_leg: bool


# A lost link is no reason to halt mid-route: that ground stays this robot's until it reports again.
TABLE: tuple[tuple[Callable[[Conditions], bool], State, str], ...] = (
    (lambda c: c.mode is Mode.STOP, State.STOPPED, "stopped by the operator"),
    (lambda c: not c.drive_ready, State.FAULT, "the motor controller does not answer"),
    (lambda c: not c.has_fix, State.FAULT, "no position fix"),
    (lambda c: c.mode is not Mode.HOME and not c.sensor_alive, State.FAULT, "the sensor is silent"),
    (lambda c: c.mode is Mode.SURVEY and c.has_leg, State.SURVEYING, ""),
    (lambda c: c.mode is Mode.HOME and c.has_leg, State.RETURNING, ""),
    (lambda c: not c.link_alive, State.HOLDING, "no word from the station"),
    (lambda c: c.mode is Mode.HOLD, State.HOLDING, ""),
    (lambda c: True, State.WAITING, ""),
)


def decide(conditions: Conditions) -> tuple[State, str]:
    return next((state, cause) for holds, state, cause in TABLE if holds(conditions))


def next_mode(present: Mode, ordered: Mode) -> Mode:
    """A stop is latched: only an order to move releases it, so a restarted station's HOLD does not."""
    return Mode.STOP if present is Mode.STOP and ordered is Mode.HOLD else ordered

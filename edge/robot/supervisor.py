"""The safety supervisor: the one table between every planner and the motors.

The first row whose condition holds decides.
"""

from collections.abc import Callable
from enum import Enum, auto
from functools import cached_property, lru_cache
from typing import NamedTuple

from msgspec import Struct

from edge.mission.schema import Action
from edge.protocol.messages import Mode, State


class Conditions(Struct, frozen=True):
    """The inputs of the supervisor's table."""

    mode: Mode  # as last ordered; HOLD before any order, and STOP under a halt
    keeps_place: bool  # the fleet is under way, so even a robot that is to hold resists the drift
    drive_ready: bool
    has_fix: bool
    fix_jumps: bool
    wheels_stuck: bool
    is_aground: bool
    is_outside: bool  # of the fence
    has_way_in: bool
    fence_ahead: bool
    sensor_holds: bool  # it is silent, and the mission says to hold for that
    link: Action | None  # None while it is alive; else what the mission wants by now
    has_leg: bool
    is_taken_over: bool = False
    drive_faulty: bool = False  # by its own account, or as it does not slow down
    sensor_warming: bool = False
    is_shallow: bool = False  # by the depth guard, until it has backed out
    must_go_back: bool = False  # already while that makes sure
    is_blind: bool = False  # that has no depth to go by

    @property
    def is_ordered_on(self) -> bool:
        return self.mode.moves

    @property
    def is_powered(self) -> bool:
        return self.mode.moves or self.keeps_place

    @property
    def may_brake(self) -> bool:
        """Before its motors go off. That needs no position, only motors that work and are its own."""
        is_stalled = self.wheels_stuck or self.is_aground
        return self.drive_ready and not (self.drive_faulty or is_stalled or self.is_taken_over)


class Wheels(Enum):
    """What the supervisor lets the motors do."""

    OFF = auto()
    HANDS_OFF = auto()  # no command at all, not even to stop
    KEEP_PLACE = auto()
    FOLLOW = auto()
    STEER_IN = auto()
    BACK_OUT = auto()

    @cached_property
    def may_turn(self) -> bool:
        return self not in (Wheels.OFF, Wheels.HANDS_OFF)


class Row(NamedTuple):
    """One rule of the supervisor: a condition, and the state and action that follow."""

    holds: Callable[[Conditions], bool]
    state: State
    wheels: Wheels
    cause: str = ""
    remedy: str = ""
    samples: bool = False


TAKEN_OVER, DRIVE_FAULT = "a pilot has taken over", "the motor controller reports a fault"
FAILSAFE = "the autopilot's failsafe has taken over"
TOO_FAST = "it goes faster than it is told"
NO_FIX, SENSOR_SILENT = "no position fix", "the sensor is silent"
WHEELS_STUCK, AGROUND = "the wheels do not turn", "it does not move"
NO_WAY = "it cannot make way against the wind or current"
FENCE_AHEAD = "the fence is ahead"
SHALLOW, BACKING_OUT, NO_DEPTH = "shallow water", "backing out", "the depth is unknown"
_LOST, _OUTSIDE = "the link is lost", "outside the fence"
_WARMING = "the sensor is warming up"
_OFF, _KEEP, _FOLLOW = Wheels.OFF, Wheels.KEEP_PLACE, Wheels.FOLLOW

# fmt: off
TABLE = (
    Row(lambda c: c.is_taken_over, State.TAKEN_OVER, Wheels.HANDS_OFF, TAKEN_OVER),
    Row(lambda c: c.mode is Mode.STOP, State.STOPPED, _OFF, "stopped by the operator"),
    Row(lambda c: not c.drive_ready, State.FAULT, _OFF, "the motor controller does not answer"),
    Row(lambda c: c.drive_faulty, State.FAULT, _OFF, DRIVE_FAULT),
    Row(lambda c: not c.has_fix, State.FAULT, _OFF, NO_FIX),
    Row(lambda c: c.fix_jumps, State.FAULT, _OFF, "the position jumps"),
    Row(lambda c: c.wheels_stuck, State.FAULT, _OFF, WHEELS_STUCK),
    Row(lambda c: c.is_aground, State.FAULT, _OFF, AGROUND, "aground, or snagged?"),
    Row(lambda c: c.is_powered and c.is_shallow, State.STEERING_BACK, Wheels.BACK_OUT, SHALLOW, BACKING_OUT),
    Row(lambda c: c.is_powered and c.must_go_back, State.STEERING_BACK, Wheels.BACK_OUT),
    Row(lambda c: c.is_powered and c.is_outside and c.has_way_in,
        State.STEERING_BACK, Wheels.STEER_IN, _OUTSIDE, "steering back in"),
    Row(lambda c: c.is_powered and c.is_outside,
        State.FAULT, _OFF, _OUTSIDE, "bring it in, or check area.origin"),
    Row(lambda c: c.is_ordered_on and c.fence_ahead, State.FAULT, _KEEP, FENCE_AHEAD),
    Row(lambda c: c.is_ordered_on and c.link == "return home" and c.has_leg,
        State.RETURNING, _FOLLOW, _LOST, "returning home", samples=True),
    Row(lambda c: c.is_ordered_on and c.link in ("return home", "hold"),
        State.HOLDING, _KEEP, _LOST, "holding"),
    Row(lambda c: c.mode is not Mode.HOME and c.sensor_holds, State.FAULT, _KEEP, SENSOR_SILENT),
    Row(lambda c: c.mode is not Mode.HOME and c.sensor_warming, State.FAULT, _KEEP, _WARMING),
    Row(lambda c: c.mode is not Mode.HOME and c.is_blind, State.FAULT, _KEEP, NO_DEPTH, "check the sounder"),
    Row(lambda c: c.mode is Mode.SURVEY and c.link is not None and c.has_leg,
        State.SURVEYING, _FOLLOW, _LOST, "sampling within its reservation", samples=True),
    Row(lambda c: c.mode is Mode.SURVEY and c.link is not None,
        State.WAITING, _KEEP, _LOST, "sampling within its reservation", samples=True),
    Row(lambda c: c.mode is Mode.SURVEY and c.has_leg, State.SURVEYING, _FOLLOW, samples=True),
    Row(lambda c: c.mode is Mode.HOME and c.has_leg, State.RETURNING, _FOLLOW, samples=True),
    Row(lambda c: c.link is not None, State.HOLDING, _KEEP, _LOST),
    Row(lambda c: c.mode is Mode.HOLD, State.HOLDING, _KEEP),
    Row(lambda c: True, State.WAITING, _KEEP),
)
# fmt: on


@lru_cache(maxsize=64)  # conditions seldom change
def decide(conditions: Conditions) -> Row:
    for row in TABLE:  # whose last always holds
        if row.holds(conditions):
            break
    # People handle a boat that is ready, paused or finished, so then its wheels never turn.
    return row if conditions.is_powered or not row.wheels.may_turn else row._replace(wheels=_OFF)


class Latch:
    """Latches the first cause of a series of faults, as later ones often only follow from it."""

    def __init__(self) -> None:
        self._first = ""

    def words(self, row: Row, reason: str, is_under_way: bool) -> str:
        """`reason` is the fault, if any, that the orders give."""
        if not (cause := row.cause or reason):
            self._first = ""
            return ""
        # Before a start, devices wake in any order, and that is no story worth telling.
        is_story = is_under_way and not (cause == _WARMING and self._first == SENSOR_SILENT)
        is_routine = cause == SHALLOW and not self._first
        self._first = (self._first or reason or cause) if is_story and not is_routine else ""
        now = f"{cause}: {row.remedy}" if row.remedy else cause
        return (now if self._first in ("", cause) else f"{self._first[:100]}; then {now}")[:200]

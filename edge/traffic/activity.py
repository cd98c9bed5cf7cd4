"""The executive's decision table and failsafes: whether a robot surveys, goes home or keeps station.

The first row that holds decides.
"""

from collections.abc import Callable
from enum import Enum, StrEnum, auto
from functools import cache, cached_property

from msgspec import Struct

from edge.mission.schema import Action, Safety


class SurveyEnd(Enum):
    """Why a robot's survey is over, in the operator's words. Only the operator can undo that."""

    BUDGET = "it has reached its budget"  # of distance, time or moves
    PLAN = "nothing is left to plan"
    BATTERY = "the battery is low"
    PRECISE = "the map is precise enough"  # by `survey.until_sd`
    DEADLOCK = "it found no safe way on"
    DOCKED = "a fault has brought it back to the dock"
    LEASE = "its lease is running out"
    NO_WATER = "the water has no room for its lease"
    RESTORED = "it had ended before the restart"


class Activity(Enum):
    """What a robot is doing, while the fleet is under way."""

    SURVEY = auto()
    FAULT_RETURN = auto()  # home for as long as a fault lasts, with its survey kept
    CHECK_IN = auto()  # towards home until it is heard, likewise
    BACKTRACK = auto()  # along its own track, until a path leads home again
    RETURN = auto()
    STATION_KEEPING = auto()  # where its survey ended

    @cached_property
    def is_homeward(self) -> bool:
        return self in (Activity.FAULT_RETURN, Activity.CHECK_IN, Activity.BACKTRACK, Activity.RETURN)


class Conditions(Struct, frozen=True):
    """The inputs of the executive's table. A failsafe's action is None while its fault does not hold."""

    is_recalled: bool
    blocks_dock: bool
    is_survey_over: bool
    returns_home: bool  # `survey.return_home`
    has_plan: bool
    battery: Action | None
    sensor: Action | None
    planner: Action | None
    is_checking_in: bool = False
    is_cut_off: bool = False  # from home, by shoals


TABLE: tuple[tuple[Callable[[Conditions], bool], Activity], ...] = (
    (lambda c: c.is_recalled, Activity.RETURN),
    (lambda c: c.battery == "return home", Activity.RETURN),
    (lambda c: c.blocks_dock, Activity.RETURN),
    (lambda c: c.is_survey_over and c.returns_home and c.battery != "hold", Activity.RETURN),
    (lambda c: c.is_survey_over and c.is_checking_in and c.battery != "hold", Activity.CHECK_IN),
    (lambda c: c.is_survey_over, Activity.STATION_KEEPING),
    (lambda c: c.sensor == "return home", Activity.FAULT_RETURN),
    (lambda c: c.planner == "return home" and not c.has_plan, Activity.FAULT_RETURN),
    (lambda c: c.is_checking_in, Activity.CHECK_IN),
    (lambda c: c.is_cut_off, Activity.BACKTRACK),
    (lambda c: True, Activity.SURVEY),
)


@cache
def decide(conditions: Conditions) -> Activity:
    return next(activity for holds, activity in TABLE if holds(conditions))


class Failsafe(StrEnum):
    """A fault that changes where a robot goes. Those that halt it are the supervisor's."""

    BATTERY = "the battery is low"
    SENSOR = "the sensor is silent"
    PLANNER = "the planner has failed"


class Failsafes:
    """The failsafes in force for one robot, and the mission's action for each."""

    def __init__(self, safety: Safety) -> None:
        self._actions: dict[Failsafe, Action] = {
            Failsafe.BATTERY: safety.battery_low,
            Failsafe.SENSOR: safety.sensor_silent,
            Failsafe.PLANNER: safety.planner_failed,
        }
        self._reasons: dict[Failsafe, str] = {}  # the first first
        self.actions: tuple[Action | None, ...] = (None, None, None)  # for battery, sensor and planner

    def __contains__(self, failsafe: Failsafe) -> bool:
        return failsafe in self._reasons

    @property
    def reason(self) -> str:
        return next(iter(self._reasons.values()), "")

    def note(self, failsafe: Failsafe, holds: bool, reason: str = "") -> None:
        """A `reason` takes the place of the failsafe's own words."""
        if holds:
            self._reasons[failsafe] = reason[:200] or str(failsafe)
        else:
            self._reasons.pop(failsafe, None)
        self.actions = tuple(
            action if one in self._reasons else None for one, action in self._actions.items()
        )

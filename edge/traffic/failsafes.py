"""The faults that change a robot's course rather than halt it, and the mission's answer to each."""

from enum import StrEnum

from edge.mission.schema import Action, Safety


class Failsafe(StrEnum):
    BATTERY = "the battery is low"
    SENSOR = "the sensor is silent"
    PLANNER = "the planner has failed"


class Failsafes:
    def __init__(self, safety: Safety) -> None:
        self._actions: dict[Failsafe, Action] = {
            Failsafe.BATTERY: safety.battery_low,
            Failsafe.SENSOR: safety.sensor_silent,
            Failsafe.PLANNER: safety.planner_failed,
        }
        self._words: dict[Failsafe, str] = {}  # of those that hold, the first first

    def __contains__(self, trouble: Failsafe) -> bool:
        return trouble in self._words

    @property
    def reason(self) -> str:
        return next(iter(self._words.values()), "")

    def note(self, trouble: Failsafe, holds: bool, detail: str = "") -> None:
        if holds:
            self._words[trouble] = f"{trouble}: {detail}"[:200] if detail else str(trouble)
        else:
            self._words.pop(trouble, None)

    def calls_for(self, trouble: Failsafe, action: Action) -> bool:
        return trouble in self._words and self._actions[trouble] == action

"""The faults that change a robot's course rather than halt it, and the mission's answer to each."""

from enum import StrEnum

from edge.mission.schema import Action, Safety


class Trouble(StrEnum):
    BATTERY = "the battery is low"
    SENSOR = "the sensor is silent"
    PLANNER = "the planner has failed"


class Troubles:
    def __init__(self, safety: Safety) -> None:
        self._actions: dict[Trouble, Action] = {
            Trouble.BATTERY: safety.battery_low,
            Trouble.SENSOR: safety.sensor_silent,
            Trouble.PLANNER: safety.planner_failed,
        }
        self._words: dict[Trouble, str] = {}  # of those that hold, the first first

    def __contains__(self, trouble: Trouble) -> bool:
        return trouble in self._words

    @property
    def reason(self) -> str:
        return next(iter(self._words.values()), "")

    def note(self, trouble: Trouble, holds: bool, detail: str = "") -> None:
        if holds:
            self._words[trouble] = f"{trouble}: {detail}"[:200] if detail else str(trouble)
        else:
            self._words.pop(trouble, None)

    def calls_for(self, trouble: Trouble, action: Action) -> bool:
        return trouble in self._words and self._actions[trouble] == action

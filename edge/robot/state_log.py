"""What a robot's log says of its state."""

from edge.protocol.messages import State

WAKING_S = 3.0  # of a robot's uptime, in which devices that have not spoken yet are no news


class StateLogger:
    """Makes a log line for each change of state.

    Devices take a moment to wake, so a first fault is news only if it lasts.
    """

    def __init__(self, name: str, started_s: float) -> None:
        self._name, self._awake_s = name, started_s + WAKING_S
        self._told = State.HOLDING, ""

    def line(self, state: State, cause: str, now_s: float) -> str:
        """Empty if there is nothing new."""
        if (state, cause) == self._told or (state is State.FAULT and now_s < self._awake_s):
            return ""
        self._told = state, cause
        doing = "has a fault" if state is State.FAULT else f"is {state}"
        return f"{self._name} {doing}: {cause}" if cause else f"{self._name} {doing}"

"""What happens to each robot, in the station's log."""

import logging
import math
from collections.abc import Iterable

from edge.link.messages import State, Status
from edge.link.topics import SILENCE_S
from edge.words import plain
from station.standing import Standing

log = logging.getLogger(__name__)

REFUSING = "its card is full or read-only, or a queue overflows"
_REFUSING_S = 30.0  # since the last refusal
_WAKING_S = 3.0  # of a robot's uptime, in which devices that have not spoken yet are no news


class Logbook:
    """Writes a line for each change, and none while things stay as they are."""

    def __init__(self) -> None:
        self._causes: dict[str, str] = {}
        self._notices: dict[str, str] = {}
        self._last_heard_s: dict[str, float] = {}  # of those that are silent
        self._refused: dict[str, tuple[int, int]] = {}  # boot and count
        self._refused_s: dict[str, float] = {}  # of those that are refusing

    def is_refusing(self, name: str) -> bool:
        return name in self._refused_s

    def note(self, robots: Iterable[Standing], now_s: float) -> None:
        for robot in robots:
            if robot.status is None or robot.heard_s == -math.inf:
                continue
            self._note_silence(robot, now_s)
            self._note_refusals(robot.status, now_s)
            self._note_notice(robot.status)
            if robot.status.state is State.FAULT and robot.status.uptime_s < _WAKING_S:
                continue
            cause, before = robot.status.cause, self._causes.get(robot.name, "")
            self._causes[robot.name] = cause
            if cause and cause != before:
                log.warning("%s: %s (%s).", robot.name, plain(cause), robot.status.state)
            elif cause != before:
                log.info("%s is %s. Cleared: %s.", robot.name, robot.status.state, plain(before))

    def _note_notice(self, status: Status) -> None:
        before, self._notices[status.robot] = self._notices.get(status.robot, ""), status.notice
        if status.notice and status.notice != before:
            log.warning("%s: %s.", status.robot, plain(status.notice))
        elif status.notice != before:
            log.info("%s: all its sensors are being logged.", status.robot)

    def _note_refusals(self, status: Status, now_s: float) -> None:
        name = status.robot
        boot, count = self._refused.get(name, (status.boot, 0))
        self._refused[name] = status.boot, status.refused
        if status.refused > (count if boot == status.boot else 0):
            if not self.is_refusing(name):
                log.warning("%s: %s.", name, REFUSING)
            self._refused_s[name] = now_s
        elif now_s - self._refused_s.get(name, now_s) >= _REFUSING_S:
            del self._refused_s[name]

    def _note_silence(self, robot: Standing, now_s: float) -> None:
        is_silent = now_s - robot.heard_s >= SILENCE_S
        if is_silent and robot.name not in self._last_heard_s:
            self._last_heard_s[robot.name] = robot.heard_s
            log.warning("%s has fallen silent.", robot.name)
        elif not is_silent and robot.name in self._last_heard_s:
            log.info(
                "%s is heard again, after %.0f s.", robot.name, now_s - self._last_heard_s.pop(robot.name)
            )

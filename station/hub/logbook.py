"""What happens in a run: in the station's log, and as events for the store."""

import logging
import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import msgspec

from edge.leases.table import LeaseTable
from edge.protocol.messages import Phase, Stage, State, Status
from edge.protocol.topics import SILENCE_S
from edge.robot.state_log import FIRST_READING_S, LINK_LOST, StartUp, is_backing_out, is_blind, present_cause
from edge.robot.supervisor import AGROUND, SENSOR_SILENT, WHEELS_STUCK
from edge.survey.flags import Check
from edge.util.text import ended, plain, significant
from station.fleet.base import RobotSummary
from station.fleet.confirmations import Absence, absence_of, due_text, span_text
from station.storage.store import Store

log = logging.getLogger(__name__)

REFUSING = "its card is full or read-only, or a queue overflows"
MOST_EVENTS = 2000
_STAGE_NEWS = {
    Stage.LEAVING: "is next to leave the dock: its motors are about to start",
    Stage.WAITING: "waits to be called in",
    Stage.COMING_IN: "is coming in",
    Stage.LANDED: "is at the dock: lift it out once its motors are off",
}
_FLEET_NEWS = dict.fromkeys(("starting", "recalling"), "") | {
    "finishing": "The fleet is at its end, and is turning its motors off.",
    "stopping": "The fleet is stopping: not all have confirmed.",
    "pausing": "The fleet is pausing: not all have confirmed.",
    "resuming": "The survey was under way, and resumes by itself once every robot is heard.",
    "not all heard": "The survey has ended, but not every robot is heard.",
    "ended early": "The survey has ended early.",
}
_REFUSING_S = 30.0  # since the last refusal
_AWAY_S = 15.0  # of an expected silence make an event, as the link comes and goes at the radio's edge


class Event(NamedTuple):
    """One entry in a run's logbook."""

    time_s: float  # on the run's clock
    robot: str  # "" for the fleet or the station
    text: str


def stored_events(store: Store) -> list[Event]:
    return msgspec.convert(store.fact("events", []), list[Event])


def cause_of(status: Status) -> str:
    """What is the matter. A robot that is to carry on with a silent sensor gives no cause for it."""
    if is_backing_out(status.cause):  # which is no trouble, though it may have had one before
        return status.cause.rpartition("; then ")[0]
    is_sensor_silent = status.is_sensor_silent and status.uptime_s >= FIRST_READING_S
    return status.cause or (SENSOR_SILENT if is_sensor_silent else "")


def is_blind_ashore(robot: RobotSummary) -> bool:
    """A sounder finds no bottom from the jetty."""
    is_ashore = robot.stage is not None and not robot.stage.is_launched
    return is_ashore and robot.status is not None and is_blind(robot.status.cause)


def probe_alarm(check: Check) -> str:
    return f"its probe {ended(check.symptom)} The map leaves those readings out."


def last_trouble(robot: RobotSummary) -> str:
    """What was the matter when it was last heard, if anything."""
    if robot.status and (cause := cause_of(robot.status)):
        return plain(cause)
    return "it was outside its lease" if robot.lease and not robot.lease.is_inside else ""


class Logbook:
    """A run's event log, with a line for each change. It keeps the latest events."""

    def __init__(self, earlier: Iterable[Event] = ()) -> None:
        self.events = deque(earlier, maxlen=MOST_EVENTS)
        self._clock_s, self._headline, self._problem = 0.0, str(Phase.READY), ""
        self._has_restarted = bool(self.events)
        self._noted_s, self._woke_s = math.inf, -math.inf
        self._statuses: dict[str, Status] = {}
        self._causes: dict[str, str] = {}
        self._notices: dict[str, str] = {}
        self._stages: dict[str, Stage | None] = {}
        self._start_ups: dict[str, tuple[int, float, StartUp]] = {}  # with the boot, and when first heard
        self._waking: set[str] = set()
        self._backing: set[str] = set()  # out of shallow water
        self._over: set[str] = set()  # of those whose survey is
        self._done: set[str] = set()
        self._finished: set[str] = set()
        self._last_heard_s: dict[str, float] = {}  # of those that are silent
        self._absences: dict[str, Absence | None] = {}  # of those, as last told
        self._table: LeaseTable | None = None
        self._refused: dict[str, tuple[int, int]] = {}  # boot and count
        self._refused_s: dict[str, float] = {}  # of those that are refusing

    def is_refusing(self, name: str) -> bool:
        return name in self._refused_s

    def is_waking(self, name: str) -> bool:
        """Whether the robot's cause is only part of a healthy start."""
        return name in self._waking

    def record(self, robot: str, text: str) -> None:
        """Add an event, at the run's clock as last noted. `robot` is "" for the fleet or the station."""
        self.events.append(Event(round(self._clock_s, 1), robot, text))

    def note(
        self, robots: Sequence[RobotSummary], now_s: float, clock_s: float, headline: str, problem: str
    ) -> None:
        """`clock_s` is the run's clock, and `problem` what is wrong at the station itself."""
        self._clock_s = clock_s
        if self._has_restarted:
            self._has_restarted, self._woke_s = False, now_s
            self.record("", "The station has restarted.")
        if (stalled_s := now_s - self._noted_s) >= SILENCE_S:
            self._woke_s = now_s
            self.tell(logging.WARNING, "", f"The station has stalled for {stalled_s:.0f} s.")
        self._noted_s = now_s
        for robot in robots:
            if robot.status is None or robot.heard_s == -math.inf:
                continue
            self._note_silence(robot, now_s)
            # Time adds nothing to a status that tells of no trouble.
            is_news = robot.status is not self._statuses.get(robot.name)
            if is_news or robot.status.cause or self.is_refusing(robot.name):
                self._note_status(robot, robot.status, now_s)
            self._note_stage(robot)
            self._note_end(robot)
        if headline != self._headline and (news := _FLEET_NEWS.get(headline, f"The fleet is {headline}.")):
            if headline in (Phase.STOPPED, Phase.PAUSED, "resuming"):
                log.info("%s", news)
            self.record("", news)
        if problem != self._problem:
            self.record("", plain(problem) or "The station is well again.")
        self._headline, self._problem = headline, problem

    def note_leases(self, table: LeaseTable | None, names: Sequence[str]) -> None:
        """The station's table. Water that has changed hands since the last is an event."""
        before, self._table = self._table, table
        if not (before and table) or before is table or (before.run, before.deal) != (table.run, table.deal):
            return
        is_moved = before.holders != table.holders
        for giver, taker in sorted(set(zip(before.holders[is_moved], table.holders[is_moved], strict=True))):
            area_m2 = float(table.cells.areas_m2[(before.holders == giver) & (table.holders == taker)].sum())
            area = f"{significant(area_m2 / 1e4, 2)} ha"
            text = f"About {area} of water has passed from {names[giver]}'s lease to {names[taker]}'s."
            self.tell(logging.INFO, names[giver], text)

    def note_probes(self, before: Mapping[str, Check], now: Mapping[str, Check]) -> None:
        """The tests that robots' probes are failing."""
        for name in dict.fromkeys([*before, *now]):
            if name not in now:
                self.tell(logging.INFO, name, f"{name}'s probe reads plausibly again.")
            elif now[name] is not before.get(name):
                self.tell(logging.WARNING, name, f"{name}: {probe_alarm(now[name])}")

    def tell(self, level: int, robot: str, text: str) -> None:
        log.log(level, "%s", text)
        self.record(robot, text)

    def _note_status(self, robot: RobotSummary, status: Status, now_s: float) -> None:
        self._statuses[robot.name] = status
        self._note_refusals(status, now_s)
        self._note_notice(status)
        self._note_start_up(status, now_s)
        if not (self._note_backing(status) or is_blind_ashore(robot)):
            self._note_cause(status)

    def _note_start_up(self, status: Status, now_s: float) -> None:
        name = status.robot
        if name not in self._start_ups or self._start_ups[name][0] != status.boot:
            self._start_ups[name] = status.boot, now_s, StartUp()
        _, first_heard_s, start_up = self._start_ups[name]
        # No order can be sent to a boot until it has been heard.
        awaits_order = status.cause == LINK_LOST and now_s - first_heard_s < SILENCE_S
        is_waking = start_up.explains(status.state, status.cause, status.uptime_s) or awaits_order
        (self._waking.add if is_waking else self._waking.discard)(name)

    def _note_backing(self, status: Status) -> bool:
        """Returns whether it is backing out of shallow water."""
        name = status.robot
        if not is_backing_out(status.cause):
            self._backing.discard(name)
        elif name not in self._backing:
            self._backing.add(name)
            depth = "" if status.depth_m is None else f", {status.depth_m:.1f} m deep"
            self.tell(logging.INFO, name, f"{name} backs out of shallow water{depth}.")
        return name in self._backing

    def _note_cause(self, status: Status) -> None:
        if self.is_waking(status.robot):
            return
        name, cause, before = status.robot, cause_of(status), self._causes.get(status.robot, "")
        self._causes[name] = cause
        if cause and cause != before:
            state = "" if status.state in cause or status.state is State.FAULT else f" ({status.state})"
            self.tell(logging.WARNING, name, ended(f"{name}: {plain(cause)}{state}"))
        elif (
            status.state.is_driving
            and not cause
            and present_cause(before).startswith((WHEELS_STUCK, AGROUND))
        ):
            self.tell(logging.INFO, name, f"{name} tries again.")  # which may free it or not
        elif cause != before:
            self.tell(logging.INFO, name, f"{name} is {status.state}. Cleared: {ended(plain(before))}")

    def _note_stage(self, robot: RobotSummary) -> None:
        before, self._stages[robot.name] = self._stages.get(robot.name), robot.stage
        if robot.stage is not before and robot.stage in _STAGE_NEWS:
            self.tell(logging.INFO, robot.name, f"{robot.name} {_STAGE_NEWS[robot.stage]}.")

    def _note_end(self, robot: RobotSummary) -> None:
        name = robot.name
        if not robot.is_survey_over:  # it may have been sent out again
            self._over.discard(name)
            self._finished.discard(name)
        elif name not in self._over:
            self._over.add(name)
            why = f": {robot.survey_end.value}" if robot.survey_end else ""
            self.record(name, f"{name}'s survey is over{why}.")
        if not robot.is_done:
            self._done.discard(name)
        elif name not in self._done:
            self._done.add(name)
            if robot.short_m:
                self.tell(logging.WARNING, name, f"{name} has stopped {robot.short_m:.0f} m from home.")
            elif not robot.is_survey_over:
                where = "stays ashore" if robot.stage is Stage.ASHORE else "is back"
                self.record(name, f"{name} {where}, with its survey unfinished.")
            elif name not in self._finished:
                self._finished.add(name)
                self.record(name, f"{name} has finished.")

    def _note_notice(self, status: Status) -> None:
        name = status.robot
        before, self._notices[name] = self._notices.get(name, ""), status.notice
        if status.notice and status.notice != before:
            self.tell(logging.WARNING, name, f"{name}: {ended(plain(status.notice))}")
        elif status.notice != before and before.startswith("the sensor"):
            self.tell(logging.INFO, name, f"{name}: all its sensors are being logged.")

    def _note_refusals(self, status: Status, now_s: float) -> None:
        name = status.robot
        boot, count = self._refused.get(name, (status.boot, 0))
        self._refused[name] = status.boot, status.refused
        if boot != status.boot:
            self.record(name, f"{name} has restarted.")
        if status.refused > (count if boot == status.boot else 0):
            if not self.is_refusing(name):
                self.tell(logging.WARNING, name, f"{name}: {REFUSING}.")
            self._refused_s[name] = now_s
        elif now_s - self._refused_s.get(name, now_s) >= _REFUSING_S:
            del self._refused_s[name]

    def _note_silence(self, robot: RobotSummary, now_s: float) -> None:
        name, is_silent = robot.name, now_s - robot.heard_s >= SILENCE_S
        if is_silent and now_s - self._woke_s >= SILENCE_S:
            absence = absence_of(robot, now_s)
            is_told = name in self._last_heard_s and absence is self._absences[name]
            if not is_told and (absence is not Absence.EXPECTED or now_s - robot.heard_s >= _AWAY_S):
                self._last_heard_s[name], self._absences[name] = robot.heard_s, absence
                level = logging.INFO if absence is Absence.EXPECTED else logging.WARNING
                self.tell(level, name, _silence_news(robot, absence, now_s))
        elif not is_silent and name in self._last_heard_s:
            silent_s = now_s - self._last_heard_s.pop(name)
            self.tell(logging.INFO, name, f"{name} is heard again, after {silent_s:.0f} s.")


def _silence_news(robot: RobotSummary, absence: Absence | None, now_s: float) -> str:
    name = robot.name
    match absence:
        case Absence.EXPECTED:
            return f"{name} is out of range in its lease, and is {due_text(robot, now_s)}."
        case Absence.DOUBTFUL:
            before = (trouble := last_trouble(robot)) and f" Before that, {ended(trouble)}"
            return f"{name} has fallen silent, and is {due_text(robot, now_s)}.{before}"
        case Absence.OVERDUE:
            return f"{name} is overdue: it has not been heard for {span_text(now_s - robot.heard_s)}."
        case Absence.RUN_OUT:
            return f"{name}'s lease has run out, and it is still not heard. It should drive no further."
    return f"{name} has fallen silent."

"""Which robots have confirmed the operator's commands.

A report that shows the right state proves nothing, as it may be older than a command to the contrary. So a
robot must show an order that echoes a later uptime than any earlier order can: it refuses those from then on.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from edge.protocol.messages import Duty, Mode, Phase, Stage, State, Status
from edge.protocol.topics import SILENCE_S
from station.fleet.base import TRANSITIONS, RobotSummary, Uptime

_OVERDUE_S = 8.0  # a boat takes up to five to brake and say so
_NEWS_S = 10.0
_COMMANDS = {phase: str(command) for command, (phase, _) in TRANSITIONS.items()} | {
    Phase.FINISHED: "Motors off"
}


class Absence(Enum):
    """What to make of the silence of a robot that is out on a lease."""

    EXPECTED = auto()
    DOUBTFUL = auto()  # it was last heard in trouble, or outside its lease
    OVERDUE = auto()
    RUN_OUT = auto()  # its lease has, too


class Receipt(NamedTuple):
    """One command, and who has confirmed it."""

    command: str
    confirmed: tuple[str, ...]
    unconfirmed: dict[str, str]  # with why not
    is_hold: bool = False  # it turns the motors off, so that a robot that has not confirmed is a danger
    is_overdue: bool = False
    is_news: bool = True  # to show
    waits_for: tuple[str, ...] = ()  # those of the unconfirmed that are out of range, as expected


@dataclass
class _Awaited:
    """A command, as it concerns one robot."""

    command: str
    given_s: float
    done_s: float = math.inf  # when it was confirmed
    informed: Uptime | None = None  # from when on the robot's orders carry it
    is_taken: bool = False
    is_wait_told: bool = False

    def follow(self, robot: RobotSummary, informed: Uptime | None) -> None:
        status = robot.status
        if informed is None or self.informed is None or informed.boot != self.informed.boot:
            self.informed = informed
        self.is_taken = (
            self.informed is not None
            and status is not None
            and status.boot == self.informed.boot
            and _echo_s(status) > self.informed.uptime_s
        )


class Confirmations:
    """Follows the fleet's command, and each robot's own."""

    def __init__(self) -> None:
        self.fleet: Receipt | None = None
        self.own: list[Receipt] = []
        self._phase, self._is_overdue, self._doubted_s = Phase.READY, False, 0.0
        self._fleet: dict[str, _Awaited] = {}
        self._own: dict[str, _Awaited] = {}
        self._is_first_step = True

    @property
    def unconfirmed(self) -> set[str]:
        """The robots that have yet to confirm anything."""
        return {name for receipt in (self.fleet, *self.own) if receipt for name in receipt.unconfirmed}

    def expect(self, name: str, command: str, now_s: float) -> None:
        """A command to one robot."""
        self._own[name] = _Awaited(command, now_s)

    def withdraw(self, name: str) -> None:
        self._own.pop(name, None)

    def step(self, phase: Phase, robots: Sequence[RobotSummary], now_s: float) -> list[tuple[str, str]]:
        """Returns the news: whose, and in what words."""
        if phase is not self._phase:
            self._phase, command, self._is_overdue = phase, _COMMANDS.get(phase), False
            self._fleet = {robot.name: _Awaited(command, now_s) for robot in robots} if command else {}
            for robot in robots if self._is_first_step else ():
                if _went_out_under(robot, phase, now_s):  # the command of before a restart
                    self._fleet[robot.name].is_taken = True
        self._is_first_step = False
        self.fleet = self._follow_fleet(robots, now_s) if self._fleet else None
        self.own = []
        news = list(self._follow_own(robots, now_s)) if self._own else []
        if self.fleet:
            for name in self.fleet.waits_for:
                news += _news_of_wait(self._fleet[name], name, self.fleet)
        if (receipt := self.fleet) and receipt.is_hold and receipt.is_overdue and not self._is_overdue:
            self._is_overdue, doubts = True, (f"{name} ({why})" for name, why in receipt.unconfirmed.items())
            news.append(("", f"{receipt.command} is NOT confirmed by {', '.join(doubts)}."))
        return news

    def _follow_fleet(self, robots: Sequence[RobotSummary], now_s: float) -> Receipt:
        is_hold, doubts = not self._phase.is_under_way, {}
        for robot in robots:
            awaited = self._fleet[robot.name]
            if is_hold or not awaited.is_taken:  # a hold must go on being true
                awaited.follow(robot, robot.informed)
                if doubt := _doubt(robot, awaited.is_taken, self._phase, now_s):
                    doubts[robot.name] = doubt
        confirmed = tuple(robot.name for robot in robots if robot.name not in doubts)
        waits_for = _out_of_range([robot for robot in robots if robot.name in doubts], now_s)
        for name in waits_for:  # its time to answer begins when it is heard
            self._fleet[name].given_s = now_s
        is_overdue = any(now_s - self._fleet[name].given_s >= _OVERDUE_S for name in doubts)
        self._doubted_s = now_s if doubts else self._doubted_s
        is_news = is_hold or now_s - self._doubted_s < _NEWS_S
        return Receipt(awaited.command, confirmed, doubts, is_hold, is_overdue, is_news, waits_for)

    def _follow_own(self, robots: Sequence[RobotSummary], now_s: float) -> Iterator[tuple[str, str]]:
        for robot in robots:
            if (awaited := self._own.get(name := robot.name)) is None:
                continue
            if awaited.done_s == math.inf:
                awaited.follow(robot, robot.informed if robot.has_duty else None)
                if awaited.is_taken or (is_put_away(robot) and now_s - robot.heard_s >= SILENCE_S):
                    awaited.done_s = now_s
                    if awaited.is_taken:
                        yield name, f"{name} has confirmed {awaited.command}."
            if awaited.done_s == math.inf:
                doubts, waits_for = {name: _why_untaken(robot, now_s)}, _out_of_range([robot], now_s)
                self.own.append(Receipt(awaited.command, (), doubts, waits_for=waits_for))
                yield from _news_of_wait(awaited, name, self.own[-1])
            elif awaited.is_taken and now_s - awaited.done_s < _NEWS_S:
                self.own.append(Receipt(awaited.command, (name,), {}))
            else:
                del self._own[name]


def are_motors_off(status: Status) -> bool:
    """A robot of the first release does not tell, but it neither brakes nor steers back under a stop."""
    if status.are_motors_off is None:
        return status.state is State.STOPPED or (status.mode is Mode.HOLD and status.state in _AT_REST)
    return status.are_motors_off


def is_put_away(robot: RobotSummary) -> bool:
    """Lifted out, and not last heard with an order to drive."""
    return robot.stage is Stage.LIFTED and not (robot.status and robot.status.mode.moves)


def absence_of(robot: RobotSummary, now_s: float) -> Absence | None:
    """None for one that is heard, or that was not on its way through the open water."""
    lease, status = robot.lease, robot.status
    if lease is None or status is None or now_s - robot.heard_s < SILENCE_S:
        return None
    is_held = status.state in (State.STOPPED, State.TAKEN_OVER) or (
        robot.duty is Duty.PAUSED and not status.mode.moves
    )
    if is_held or robot.stage not in (None, Stage.OUT):
        return None
    if now_s >= lease.due_s:
        return Absence.RUN_OUT if now_s >= lease.ends_s else Absence.OVERDUE
    is_well = status.mode.moves and not (status.cause or status.is_sensor_silent)
    return Absence.EXPECTED if is_well and lease.is_inside else Absence.DOUBTFUL


def span_text(span_s: float, is_bound: bool = False) -> str:
    """A bound is rounded up."""
    minutes = math.ceil(span_s / 60.0) if is_bound else round(span_s / 60.0)
    return f"{max(math.ceil(span_s), 1)} s" if span_s < 90.0 else f"{minutes} min"


def due_text(robot: RobotSummary, now_s: float) -> str:
    """Of one that is out on a lease."""
    assert robot.lease is not None
    left_s = robot.lease.due_s - now_s
    if left_s > 0.0:
        return f"due within {span_text(left_s, is_bound=True)}"
    return f"overdue by {span_text(-left_s)}"


_AT_REST = State.HOLDING, State.FAULT


def _out_of_range(robots: Sequence[RobotSummary], now_s: float) -> tuple[str, ...]:
    return tuple(robot.name for robot in robots if absence_of(robot, now_s) is Absence.EXPECTED)


def _went_out_under(robot: RobotSummary, phase: Phase, now_s: float) -> bool:
    if not (phase.is_under_way and robot.status and robot.lease and now_s - robot.heard_s >= SILENCE_S):
        return False
    return robot.status.is_recalled == (phase is Phase.RETURNING)


def _news_of_wait(awaited: _Awaited, name: str, receipt: Receipt) -> Iterator[tuple[str, str]]:
    """Once for each command. It is the fleet's news, as that is what the terminal warns of."""
    if name in receipt.waits_for and not awaited.is_wait_told:
        awaited.is_wait_told, who = True, f"{name} ({receipt.unconfirmed[name]})"
        yield "", f"{awaited.command} waits for {who}, which cannot be stopped or turned until it is heard."


def _echo_s(status: Status) -> float:
    """A robot of the first release shows none, but it takes no order to move that is older than this."""
    if status.echo_s is not None:
        return status.echo_s
    return status.uptime_s - SILENCE_S if status.state is State.STOPPED or not status.is_cut_off else -1.0


def _doubt(robot: RobotSummary, is_taken: bool, phase: Phase, now_s: float) -> str:
    """Why the robot has not confirmed the fleet's command; empty if it has."""
    status = robot.status
    if is_put_away(robot) and now_s - robot.heard_s >= SILENCE_S:  # and switched off
        return ""
    if status is None or not is_taken or (phase is Phase.STOPPED and status.mode is not Mode.STOP):
        return _why_untaken(robot, now_s)
    if phase.is_under_way or are_motors_off(status):
        return ""
    if now_s - robot.heard_s >= SILENCE_S:
        return _why_untaken(robot, now_s)
    return "a pilot has it" if status.state is State.TAKEN_OVER else "its motors may still run"


def _why_untaken(robot: RobotSummary, now_s: float) -> str:
    silent_s = now_s - robot.heard_s
    if robot.status is None or silent_s == math.inf:
        return "not heard from"
    if absence := absence_of(robot, now_s):
        matter = "out of range" if absence is Absence.EXPECTED else f"silent for {span_text(silent_s)}"
        return f"{matter}, {due_text(robot, now_s)}"
    if silent_s >= SILENCE_S:
        return f"silent for {silent_s:.0f} s"
    if not robot.is_ours:
        return "it is on another run"
    return "it does not hear the station" if robot.status.is_cut_off else "no answer yet"

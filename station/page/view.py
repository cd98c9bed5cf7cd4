"""Snapshots of the fleet for the page, which runs on another thread and touches nothing else."""

import math
import secrets
import time
from dataclasses import dataclass, field
from itertools import islice

from edge.mission.dock import Dock, dock_of
from edge.mission.schema import Mission
from edge.protocol.messages import Duty, Mode, Phase, Stage, State, Status
from edge.protocol.topics import SILENCE_S
from edge.survey.engine import FieldMap
from edge.util.arrays import Floats, Point
from edge.util.text import plain
from station.fleet.base import RobotSummary
from station.fleet.dock_commands import may_be_called
from station.hub.hub import Hub
from station.hub.logbook import REFUSING, Event
from station.page.trail import Rows, Trails

_LATEST_EVENTS = 30
_STAGE_WORDS = {
    Stage.ASHORE: "at the dock, waiting for its turn to leave",
    Stage.LEAVING: "its turn: hold it in the water, its motors are about to start",
    Stage.WAITING: "waiting to be called in",
    Stage.COMING_IN: "coming in to the dock",
    Stage.LANDED: "at the dock, motors off: lift it out",
    Stage.LIFTED: "lifted out",
}


@dataclass(frozen=True)
class RobotView:
    """A snapshot of one robot, for the page."""

    name: str
    doing: str
    needs_attention: bool
    duty: Duty
    stage: Stage | None
    status: Status | None
    position: Point | None  # the last that is known
    route: tuple[Point, ...]  # where it is, then its reserved legs
    planned: tuple[Point, ...]  # beyond that
    way: Floats | None  # and beyond that, as the planner now thinks
    hears: tuple[int, ...]
    distance_m: float
    water_m: float  # as the budget counts
    silent_s: float
    is_done: bool

    @property
    def is_linked(self) -> bool:
        return self.silent_s < SILENCE_S


@dataclass(frozen=True)
class View:
    """A snapshot of the whole survey, for the page."""

    session: str  # differs after each start of the station
    mission: Mission
    phase: Phase
    elapsed_s: float
    samples: int
    garbage: int
    refused: int
    problem: str
    notice: str
    robots: tuple[RobotView, ...]
    field_map: FieldMap | None
    uncertainty: tuple[tuple[float, float], ...]
    events: tuple[Event, ...]  # the newest first
    started_unix_s: float
    sample_rows: Rows
    track_rows: Rows
    dock: Dock | None = None
    callable: tuple[int, ...] = ()  # the boats that may be called in to it now
    made_s: float = field(default_factory=time.monotonic)

    @property
    def is_complete(self) -> bool:
        """The fleet has finished, and the robots that are heard have nothing more to send."""
        return self.phase is Phase.FINISHED and not any(
            robot.status.backlog for robot in self.robots if robot.status and robot.is_linked
        )


class Viewer:
    """The maker of a hub's `View`s. It must look once after each of the hub's steps."""

    def __init__(self, hub: Hub) -> None:
        self._hub, self._session = hub, secrets.token_hex(4)
        self._trails = Trails(hub.store.mission, hub.store.samples())
        self._placed: set[str] = set()
        self._dock = dock_of(hub.store.mission)

    def look(self, now_s: float, problem: str, link_refused: int, notice: str = "") -> View:
        hub, coordinator = self._hub, self._hub.coordinator
        for sample in hub.arrived:
            self._trails.add_sample(sample)
        summaries = coordinator.summaries()
        robots = tuple(self._robot(*numbered, now_s) for numbered in enumerate(summaries))
        return View(
            session=self._session,
            mission=hub.store.mission,
            phase=coordinator.phase,
            elapsed_s=coordinator.elapsed_s,
            samples=hub.samples,
            garbage=hub.garbage,
            refused=hub.refused + link_refused,
            problem=" ".join(filter(None, (problem, hub.problem))),
            notice=notice,
            robots=robots,
            field_map=hub.field_map,
            uncertainty=hub.uncertainty.points,
            events=tuple(islice(reversed(hub.logbook.events), _LATEST_EVENTS)),
            started_unix_s=hub.store.run.started_unix_s,
            sample_rows=self._trails.samples.rows,
            track_rows=self._trails.tracks.rows,
            dock=self._dock,
            callable=tuple(may_be_called(summaries, coordinator.phase, now_s)) if self._dock else (),
        )

    def _robot(self, index: int, summary: RobotSummary, now_s: float) -> RobotView:
        name, position, status = summary.name, summary.reserved[0], summary.status
        if status is not None and status.x_m is not None and summary.heard_s > -math.inf:
            self._placed.add(name)
            self._trails.add_position(name, now_s, *position)
        doing, needs_attention = _doing(summary, now_s)
        if self._hub.logbook.is_refusing(name):
            doing, needs_attention = f"{doing}; {REFUSING}", True
        return RobotView(
            name=name,
            doing=doing,
            needs_attention=needs_attention,
            duty=summary.duty,
            stage=summary.stage,
            status=status,
            position=position if name in self._placed else None,
            route=tuple(summary.reserved),
            planned=tuple(summary.planned),
            way=self._hub.ways.get(index) if status and status.mode is Mode.SURVEY else None,
            hears=summary.hears,
            distance_m=sum(summary.odometers_m.values()),
            water_m=sum((summary.odometers_m | summary.logs_m).values()),
            silent_s=now_s - summary.heard_s,
            is_done=summary.is_done,
        )


def _doing(summary: RobotSummary, now_s: float) -> tuple[str, bool]:
    status, stage = summary.status, summary.stage
    if stage is Stage.LIFTED:  # whatever ails it now, or if it has been switched off
        return _STAGE_WORDS[stage], False
    if status is None or summary.heard_s == -math.inf:
        return "not heard from yet", True
    if now_s - summary.heard_s >= SILENCE_S:
        last_words = status.cause and f"; before that, {plain(status.cause)}"
        return f"silent for {now_s - summary.heard_s:.0f} s{last_words}", True
    if stage in (Stage.LEAVING, Stage.LANDED) and status.mode is not Mode.HOME:
        return _STAGE_WORDS[stage], False
    if stage is Stage.ASHORE and status.state not in (State.FAULT, State.TAKEN_OVER):
        is_kept = summary.is_done or summary.duty is Duty.PAUSED
        return "staying ashore" if is_kept else _STAGE_WORDS[stage], False
    if status.cause:
        also = f"; {_STAGE_WORDS[stage]}" if stage is Stage.WAITING and status.state is State.WAITING else ""
        return plain(status.cause) + also, status.state is not State.STOPPED
    if summary.is_outside:
        return "outside the area: bring it in, or check area.origin", True
    if stage in (Stage.WAITING, Stage.COMING_IN, Stage.LANDED) and summary.duty is not Duty.PAUSED:
        return _STAGE_WORDS[Stage.WAITING if stage is Stage.WAITING else Stage.COMING_IN], False
    if summary.short_m:
        return f"stopped {summary.short_m:.0f} m from home", True
    if summary.duty is Duty.PAUSED:  # the robot's own word settles whether it has obeyed
        return (
            "paused by the operator" if status.mode is Mode.HOLD else f"told to pause, but {status.state}",
            False,
        )
    if summary.duty is Duty.RECALLED:
        return f"recalled: {'at home' if summary.is_done else status.state}", False
    if summary.is_done:
        return "finished", False
    if status.state is State.WAITING:
        return f"waiting for {'a clear way' if summary.planned else 'its next route'}", False
    return status.state, False

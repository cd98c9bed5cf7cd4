"""Snapshots of the fleet for the page, which runs on another thread and touches nothing else."""

import math
from collections import deque
from dataclasses import dataclass

from edge.arrays import Point
from edge.link.messages import Phase, State
from edge.link.topics import SILENCE_S
from edge.surveyor import FieldMap
from edge.words import plain
from station.hub import Hub
from station.logbook import REFUSING
from station.standing import Standing

_TRACK_POINTS = 1500


@dataclass(frozen=True)
class RobotView:
    name: str
    doing: str
    needs_attention: bool
    position: Point | None
    heading_deg: float | None
    track: tuple[Point, ...]
    route: tuple[Point, ...]
    speed_m_s: float
    distance_m: float
    battery_v: float | None
    backlog: int
    is_linked: bool


@dataclass(frozen=True)
class View:
    phase: Phase
    elapsed_s: float
    samples: int
    garbage: int
    refused: int
    problem: str
    robots: tuple[RobotView, ...]
    field_map: FieldMap | None

    @property
    def is_complete(self) -> bool:
        """The fleet has finished, and the robots that are heard have nothing more to send."""
        return self.phase is Phase.FINISHED and not any(
            robot.backlog for robot in self.robots if robot.is_linked
        )


class Viewer:
    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._stride_m = hub.store.mission.area.region().longer_side_m / 150.0
        self._tracks: dict[str, deque[Point]] = {
            name: deque(maxlen=_TRACK_POINTS) for name in hub.store.mission.names
        }

    def look(self, now_s: float, problem: str, link_refused: int) -> View:
        hub, coordinator = self._hub, self._hub.coordinator
        robots = tuple(self._robot(standing, now_s) for standing in coordinator.standings())
        return View(
            phase=coordinator.phase,
            elapsed_s=coordinator.elapsed_s,
            samples=hub.samples,
            garbage=hub.garbage,
            refused=hub.refused + link_refused,
            problem=" ".join(filter(None, (problem, hub.problem))),
            robots=robots,
            field_map=hub.field_map,
        )

    def _robot(self, standing: Standing, now_s: float) -> RobotView:
        position, status, track = standing.claim[0], standing.status, self._tracks[standing.name]
        has_fix = status is not None and status.x_m is not None
        if has_fix and (not track or math.dist(track[-1], position) >= self._stride_m):
            track.append(position)
        doing, needs_attention = _doing(standing, now_s)
        if self._hub.logbook.is_refusing(standing.name):
            doing, needs_attention = f"{doing}; {REFUSING}", True
        return RobotView(
            name=standing.name,
            doing=doing,
            needs_attention=needs_attention,
            position=position if track else None,
            heading_deg=status.heading_deg if status else None,
            track=tuple(track),
            route=tuple(standing.claim),
            speed_m_s=status.speed_m_s if status else 0.0,
            distance_m=sum(standing.odometers_m.values()),
            battery_v=status.battery_v if status else None,
            backlog=status.backlog if status else 0,
            is_linked=now_s - standing.heard_s < SILENCE_S,
        )


def _doing(standing: Standing, now_s: float) -> tuple[str, bool]:
    status = standing.status
    if status is None or standing.heard_s == -math.inf:
        return "not heard from yet", True
    if now_s - standing.heard_s >= SILENCE_S:
        last_words = status.cause and f"; before that, {plain(status.cause)}"
        return f"silent for {now_s - standing.heard_s:.0f} s{last_words}", True
    if status.cause:
        return plain(status.cause), status.state is not State.STOPPED
    if standing.is_outside:
        return "outside the area: bring it in, or check area.origin", True
    if standing.short_m:
        return f"stopped {standing.short_m:.0f} m from home", True
    return ("finished" if standing.is_done else status.state), False

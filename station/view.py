"""Snapshots of the fleet for the page, which runs on another thread and touches nothing else."""

import math
from collections import deque
from dataclasses import dataclass

from edge.arrays import Point
from edge.link.messages import State
from edge.surveyor import FieldMap
from station.coordinator import Phase
from station.hub import Hub
from station.pilot import Pilot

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


class Viewer:
    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._stride_m = hub.store.mission.area.region().longer_side_m / 150.0
        self._tracks: dict[str, deque[Point]] = {
            name: deque(maxlen=_TRACK_POINTS) for name in hub.coordinator.pilots
        }

    def look(self, now_s: float, problem: str, link_refused: int) -> View:
        hub, coordinator = self._hub, self._hub.coordinator
        robots = tuple(self._robot(pilot, now_s) for pilot in coordinator.pilots.values())
        return View(
            phase=coordinator.phase,
            elapsed_s=coordinator.elapsed_s,
            samples=hub.samples,
            garbage=hub.garbage,
            refused=hub.refused + link_refused,
            problem=problem,
            robots=robots,
            field_map=hub.field_map,
        )

    def _robot(self, pilot: Pilot, now_s: float) -> RobotView:
        escort, status, track = pilot.escort, pilot.escort.status, self._tracks[pilot.name]
        has_fix = status is not None and status.x_m is not None
        if has_fix and (not track or math.dist(track[-1], escort.position) >= self._stride_m):
            track.append(escort.position)
        doing, needs_attention = _doing(pilot, now_s)
        return RobotView(
            name=pilot.name,
            doing=doing,
            needs_attention=needs_attention,
            position=escort.position if track else None,
            heading_deg=status.heading_deg if status else None,
            track=tuple(track),
            route=tuple(escort.claim),
            speed_m_s=status.speed_m_s if status else 0.0,
            distance_m=escort.driven_m,
            battery_v=status.battery_v if status else None,
            backlog=status.backlog if status else 0,
        )


def _doing(pilot: Pilot, now_s: float) -> tuple[str, bool]:
    escort, status = pilot.escort, pilot.escort.status
    if status is None:
        return "not heard from yet", True
    if not escort.is_linked(now_s):
        return f"silent for {now_s - escort.heard_s:.0f} s", True
    if status.cause:
        return status.cause, status.state is not State.STOPPED
    if escort.is_outside:
        return "outside the area: bring it in, or check area.origin", True
    if pilot.short_m:
        return f"stopped {pilot.short_m:.0f} m from home", True
    return ("finished" if pilot.is_done else status.state), False

"""How one robot stands, whether the station directs it or only listens."""

from dataclasses import dataclass

from edge.protocol.messages import Duty, Stage, Status
from edge.util.arrays import Point


@dataclass(frozen=True)
class RobotSummary:
    name: str
    status: Status | None
    heard_s: float
    reserved: list[Point]  # where it is, then the waypoints that it is cleared for
    odometers_m: dict[int, float]  # by boot
    logs_m: dict[int, float]  # likewise through the water, of the boots that tell
    steps: int
    short_m: float  # of home
    is_outside: bool
    is_survey_over: bool
    is_done: bool
    duty: Duty  # as the operator wants it
    planned: list[Point]  # beyond its claim
    stage: Stage | None  # with a dock
    hears: tuple[int, ...] = ()  # a peer's fellows, by their places in the mission

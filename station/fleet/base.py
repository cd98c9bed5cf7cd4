"""The station's one interface to a fleet, whether it directs the robots or listens to peers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import msgspec

from edge.planners.base import Paths, PlanRequest
from edge.protocol.fleet_command import CommandVersion
from edge.protocol.messages import Duty, Message, Phase, Sample, Stage, Status
from edge.traffic.activity import SurveyEnd
from edge.traffic.free_space import FreeSpace
from edge.util.arrays import Point
from station.fleet.ownership import Ownership


class Uptime(NamedTuple):
    """A moment on a robot's own clock."""

    boot: int
    uptime_s: float


class LeaseSummary(NamedTuple):
    """What a robot that is out last said of its lease. Times are on the station's clock."""

    due_s: float  # by when it will have been heard again
    ends_s: float  # from when on it drives no further
    route: list[Point]  # that it meant to drive, from where it was
    is_inside: bool  # else it needs the link to go on, or has drifted out


@dataclass(slots=True)  # a frozen one takes four times as long to make, and each step makes them all
class RobotSummary:
    """What the station knows of one robot, in either fleet mode."""

    name: str
    status: Status | None
    heard_s: float
    reserved: list[Point]  # where it is, then the waypoints that it is granted
    odometers_m: dict[int, float]  # by boot
    logs_m: dict[int, float]  # likewise through the water, of the boots that tell
    steps: int
    short_m: float  # of home
    is_outside: bool
    is_survey_over: bool
    is_done: bool
    duty: Duty  # as the operator wants it
    planned: list[Point]  # beyond its reservation
    stage: Stage | None  # with a dock
    hears: tuple[int, ...] = ()  # a peer's neighbours, by their indices in the mission
    survey_end: SurveyEnd | None = None  # where the station knows why
    way_home: list[Point] = field(default_factory=list)  # the return path that it is known to hold
    keeps_place: bool = False  # it is ordered to, so its motors may run even while it holds
    informed: Uptime | None = None  # orders that echo a later one carry the fleet's present command
    has_duty: bool = True  # and the operator's to this robot alone
    is_ours: bool = True  # to command
    wanted_v: float | None = None  # of a new battery, while the old one has ended its survey
    relaunches: int = 0  # as the operator has commanded
    knows_outings: bool = True  # a peer of the first release does not
    lease: LeaseSummary | None = None
    gauge: int | None = None  # the checksum of a peer's series, if it can take this run's

    @property
    def water_m(self) -> float:
        """The distance that budgets count, over all outings."""
        return sum((self.odometers_m | self.logs_m).values())


class OutingStart(msgspec.Struct, frozen=True):
    """An outing's number, and what the run had used when it began. The last three are by robot."""

    number: int = 1
    clock_s: float = 0.0
    elapsed_s: float = 0.0
    ground_m: dict[str, float] = {}
    water_m: dict[str, float] = {}
    steps: dict[str, int] = {}


class Command(StrEnum):
    """The operator's command to the whole fleet."""

    START = "Start"
    PAUSE = "Pause"
    RETURN = "Return home"
    STOP = "Stop"


@dataclass(frozen=True)
class RobotCommand:
    """The operator's command to one robot."""

    robot: str
    duty: Duty


# For each of the operator's commands, the phase that it leads to and those in which it is taken.
TRANSITIONS: dict[Command, tuple[Phase, frozenset[Phase]]] = {
    Command.START: (Phase.SURVEYING, frozenset(Phase) - {Phase.SURVEYING}),
    Command.PAUSE: (Phase.PAUSED, frozenset({Phase.SURVEYING, Phase.RETURNING})),
    Command.RETURN: (Phase.RETURNING, frozenset(Phase) - {Phase.RETURNING}),
    Command.STOP: (Phase.STOPPED, frozenset(Phase)),
}


def is_taken(command: Command, phase: Phase) -> bool:
    """A station that has just restarted is ready only until it hears that the fleet is under way."""
    return phase in TRANSITIONS[command][1] or (command, phase) == (Command.PAUSE, Phase.READY)


class FleetMode(ABC):
    """The station's logic in one of the two values of `fleet.mode`. It has no I/O and no clock."""

    elapsed_s: float  # under way, so a pause costs no budget
    ownership: Ownership
    free_space: FreeSpace
    issued: CommandVersion | None = None  # the last that it has made for peers at the operator's word
    is_precise = False  # the map has reached `survey.until_sd`

    outing = OutingStart()

    @property
    def next_outing(self) -> int:
        return self.outing.number + 1

    @property
    def outing_elapsed_s(self) -> float:
        return max(self.elapsed_s - self.outing.elapsed_s, 0.0)

    def outing_m(self, robot: RobotSummary) -> float:
        """What it has used of this outing's distance."""
        return max(robot.water_m - self.outing.water_m.get(robot.name, 0.0), 0.0)

    @property
    @abstractmethod
    def phase(self) -> Phase: ...

    @abstractmethod
    def command(self, command: Command) -> None:
        """The operator's, to the whole fleet."""

    @abstractmethod
    def hold(self, phase: Phase) -> None:
        """Take up a stop or a pause from before a restart. It concerns this run alone."""

    @abstractmethod
    def direct(self, name: str, duty: Duty) -> None:
        """Pause or recall one robot, or let it rejoin the fleet."""

    @abstractmethod
    def move(self, name: str, stage: Stage) -> None:
        """Call a boat in to the dock, or take it as lifted out."""

    def withdraw_call(self, name: str, before: Stage) -> None:
        """A call to the dock has lapsed. A peer sees to that itself."""

    @property
    def is_resuming(self) -> bool:
        """After a restart: it will set the fleet going again once all are heard."""
        return False

    @abstractmethod
    def restore(
        self, logs_m: Mapping[str, dict[int, float]], stages: Mapping[str, tuple[Stage, bool]]
    ) -> None:
        """What a resumed run had come to. With each stage goes whether the boat's survey was over."""

    @abstractmethod
    def restore_outing(
        self, outing: OutingStart, wanted_v: Mapping[str, float], relaunches: Mapping[str, int]
    ) -> None:
        """Likewise its outing, and by robot those two fields of a `RobotSummary`."""

    @abstractmethod
    def relaunch(self, name: str) -> None:
        """Let a boat with a new battery go on, once the fleet is surveying."""

    @abstractmethod
    def begin_outing(self, outing: OutingStart) -> None:
        """Renew every robot's budget."""

    @abstractmethod
    def on_message(self, message: Message, now_s: float) -> bool:
        """False for one that has no meaning in this mode."""

    @abstractmethod
    def step(self, now_s: float) -> Sequence[Message]:
        """What to send now."""

    @abstractmethod
    def summaries(self) -> list[RobotSummary]: ...

    @abstractmethod
    def is_lost(self, robot: RobotSummary, now_s: float) -> bool:
        """Whether the survey may finish without it."""

    @property
    def has_unsaved(self) -> bool:
        """Whether messages wait until its `facts` are stored."""
        return False

    def facts(self) -> dict[str, object]:
        """For the store."""
        return {}

    def on_saved(self) -> None:
        """The store has those."""

    def run_clock_s(self, now_s: float) -> float:
        return now_s

    def on_sample(self, sample: Sample) -> None:
        """One that is new to the run's store."""

    def set_targets(self, targets: tuple[Point, ...]) -> None:
        """For planners other than the station's own."""

    @property
    def is_planning(self) -> bool:
        """Whether the station's planner steers the survey now. Only then do the next three matter."""
        return False

    def plan_request(self, now_s: float) -> PlanRequest | None:
        """What the planner needs, if any robot is waiting for it."""
        return None

    def on_plan(self, paths: Paths, is_precise: bool, now_s: float) -> None: ...

    def on_planner_fault(self, trouble: str) -> None:
        """What is wrong with the planner, or "" once it answers again."""

"""The messages, each one JSON object. Any of them may be lost, late or repeated.

Status and orders carry whole states, not changes, and are sent again and again: the newest wins.
"""

from enum import StrEnum
from functools import cached_property
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from edge.mission.schema import MAX_TARGETS
from edge.util.fields import COLUMN_PATTERN, LARGEST_VALUE, MAX_OTHERS

MAX_WAYPOINTS = 16  # in an order
MAX_RETURN_WAYPOINTS = 80  # in a return path
MAX_ACKED = 64  # samples in an acknowledgement
MAX_NEIGHBOURS = 32
MAX_RETURN_PATHS = 16  # robots in a fleet whose members hold return paths
MAX_MISSING = 4  # silent robots that a beacon tells of
MAX_READINGS = 40  # in a batch for a neighbour
MAX_RELAYED = 60  # samples in a briefing
MAX_OUTINGS = 1000
MAX_SHOALS = 400  # in a run's zones
MAX_DRAWN, MAX_CORNERS = 20, 32  # zones that are drawn during a run, and corners of each
MAX_GAUGE_READINGS = 1000
MAX_PARTS, PART_BYTES = 64, 16384  # of a mission that is sent

Count = Annotated[int, Meta(ge=0, le=2**53)]
Outing = Annotated[int, Meta(ge=1, le=MAX_OUTINGS)]
Real = Annotated[float, Meta(ge=-1e10, le=1e10)]
Name = Annotated[str, Meta(max_length=64)]
Value = Annotated[float, Meta(ge=-LARGEST_VALUE, le=LARGEST_VALUE)]
Column = Annotated[str, Meta(pattern=COLUMN_PATTERN)]
Place = tuple[Real, Real]
Way = Annotated[tuple[Place, ...], Meta(max_length=MAX_WAYPOINTS)]
LongWay = Annotated[tuple[Place, ...], Meta(max_length=MAX_WAYPOINTS + MAX_RETURN_WAYPOINTS)]
Words = Annotated[str, Meta(max_length=200)]


class Mode(StrEnum):
    """What the station wants of a robot."""

    HOLD = "hold"
    SURVEY = "survey"
    HOME = "home"
    STOP = "stop"

    @cached_property
    def moves(self) -> bool:
        return self in (Mode.SURVEY, Mode.HOME)


class Phase(StrEnum):
    """What the whole fleet is doing."""

    READY = "ready"
    SURVEYING = "surveying"
    PAUSED = "paused"
    RETURNING = "returning home"
    STOPPED = "stopped"
    FINISHED = "finished"

    @cached_property
    def is_under_way(self) -> bool:
        return self in (Phase.SURVEYING, Phase.RETURNING)


class Duty(StrEnum):
    """What the operator wants of one robot, while the fleet is under way."""

    FLEET = "with the fleet"
    PAUSED = "paused"
    RECALLED = "recalled"


class Stage(StrEnum):
    """How far a boat has come, in a fleet with a dock."""

    ASHORE = "ashore"
    LEAVING = "leaving"  # it is its turn, and its motors are about to start
    OUT = "out"
    WAITING = "waiting"  # to be called in
    COMING_IN = "coming in"
    LANDED = "landed"  # at the dock, with its motors off
    LIFTED = "lifted out"

    @cached_property
    def is_launched(self) -> bool:
        """Whether its motors may run."""
        return self in (Stage.OUT, Stage.WAITING, Stage.COMING_IN)

    @cached_property
    def is_afloat(self) -> bool:
        """Whether it holds a reservation."""
        return self not in (Stage.ASHORE, Stage.LIFTED)


class Subject(StrEnum):
    """Which distributed algorithm a message belongs to."""

    MOVES = "moves"
    WEIGHTS = "weights"
    MESH = "mesh"
    ROUTE = "route"


class State(StrEnum):
    """What a robot is doing. In FAULT it too steers back against the drift, if it can."""

    HOLDING = "holding"
    WAITING = "waiting"
    SURVEYING = "surveying"
    RETURNING = "returning"
    STEERING_BACK = "steering back"  # to where it waits
    STOPPED = "stopped"
    FAULT = "fault"
    TAKEN_OVER = "taken over"  # by a pilot

    @cached_property
    def is_driving(self) -> bool:
        """Along a route."""
        return self in (State.SURVEYING, State.RETURNING)


class Message(Struct, frozen=True, kw_only=True):
    """The fields that every message has."""

    v: Literal[1] = 1  # the format's version
    robot: Name  # the sender or receiver, as in the topic
    boot: Count  # drawn afresh each time the robot's program starts


class Sample(Message, frozen=True, kw_only=True):
    """One measurement with its time and position, identified by (robot, boot, seq)."""

    seq: Count
    run: Count
    time_s: Real  # on the run's clock
    x_m: Real
    y_m: Real
    value: Value
    fix: Annotated[str, Meta(pattern=r"\A[a-z ]{0,16}\Z")] = ""  # its kind, if the receiver tells
    others: Annotated[dict[Column, Value], Meta(max_length=MAX_OTHERS)] = {}

    def __hash__(self) -> int:
        return hash((self.robot, self.boot, self.seq))


class Ack(Message, frozen=True, kw_only=True):
    """The station's acknowledgement that these samples of `boot` are on its disk.

    It releases only those of its own `run`. The robot sets the others aside.
    """

    seqs: Annotated[tuple[Count, ...], Meta(max_length=MAX_ACKED)]
    run: Count | None = None


class Shoal(Struct, frozen=True, array_like=True, order=True):
    """Where a boat had to back out of shallow water. The shoal lies beyond, on its course."""

    time_s: Real  # on the run's clock
    x_m: Real
    y_m: Real
    course_deg: Real  # clockwise from north
    depth_m: Real


class Zones(Struct, frozen=True, cache_hash=True):
    """All that has been closed since a run began, beyond the mission's own zones."""

    run: Count
    revision: Count = 0  # of what the operator has drawn
    drawn: Annotated[
        tuple[Annotated[tuple[Place, ...], Meta(min_length=3, max_length=MAX_CORNERS)], ...],
        Meta(max_length=MAX_DRAWN),
    ] = ()
    shoals: Annotated[tuple[Shoal, ...], Meta(max_length=MAX_SHOALS)] = ()


class ZoneUpdate(Message, frozen=True, kw_only=True):
    """The station's zones, for a robot whose own differ."""

    zones: Zones


class ZoneNews(Message, frozen=True, kw_only=True):
    """A peer's zones, for everybody."""

    zones: Zones


class Gauge(Struct, frozen=True, cache_hash=True):
    """A gauge's readings at rising times. A probe then reads `gain` × (reading − `level`) too high."""

    times_s: Annotated[tuple[Real, ...], Meta(min_length=1, max_length=MAX_GAUGE_READINGS)]
    readings: Annotated[tuple[Value, ...], Meta(max_length=MAX_GAUGE_READINGS)]
    level: Value
    gain: Value = 1.0

    def __post_init__(self) -> None:
        if len(self.times_s) != len(self.readings):
            raise ValueError("a gauge needs one reading for each time")


class GaugeUpdate(Message, frozen=True, kw_only=True):
    """The station's series of the gauge on the run's clock, for a peer whose own differs."""

    run: Count
    gauge: Gauge


class Status(Message, frozen=True, kw_only=True):
    """A robot's report of its state, position, progress and health."""

    uptime_s: Real
    state: State
    cause: Words = ""
    notice: Words = ""  # of what does not stop it
    mode: Mode = Mode.HOLD  # as last ordered
    is_recalled: bool = False  # likewise
    echo_s: Real | None = None  # of the last order that it took; -1 before any
    are_motors_off: bool | None = None  # and its controller has had the time to know it
    halt: Count = 0  # the halt that holds it, if any
    return_path_id: Count = field(default=0, name="retreat")  # the number of the return path that it holds
    way_home_limit: Count = MAX_WAYPOINTS  # the most waypoints that it takes in one
    is_cut_off: bool = False  # it hears no orders
    has_left_route: bool = False  # for its return path
    is_sensor_silent: bool = False
    run: Count = 0
    x_m: Real | None = None
    y_m: Real | None = None
    fix: Name = ""  # its kind, where the receiver tells
    satellites: Count | None = None
    heading_deg: Real | None = None  # clockwise from north
    speed_m_s: Real = 0.0
    distance_m: Real = 0.0  # in this run, since this boot
    water_m: Real | None = None  # likewise, through the water
    drift_east_m_s: Real = 0.0  # of wind and current, as it estimates
    drift_north_m_s: Real = 0.0
    place_x_m: Real | None = None  # the point that it keeps or circles, while it has no leg
    place_y_m: Real | None = None
    battery_v: Real | None = None
    utc_s: Real | None = None  # by its receiver, as Unix time
    route: Count = 0
    reached: Count = 0  # the number of the last waypoint passed
    backlog: Count = 0  # samples not yet acknowledged
    set_aside: Count | None = None  # samples that wait for the station of another run
    garbage: Count = 0  # lines, replies and messages dropped as unreadable
    refused: Count = 0  # items that a full queue or disk could not take
    free_space: Count | None = None  # a checksum of its zones; None if it can take none
    depth_m: Real | None = None  # with `safety.min_depth_m`, unless it is blind
    # The latest shoal that its zones lack, key by key, as a status is flat.
    shoal_s: Real | None = None
    shoal_x_m: Real = 0.0
    shoal_y_m: Real = 0.0
    shoal_deg: Real = 0.0
    shoal_depth_m: Real = 0.0

    @property
    def shoals(self) -> tuple[Shoal, ...]:
        if self.shoal_s is None:
            return ()
        return (Shoal(self.shoal_s, self.shoal_x_m, self.shoal_y_m, self.shoal_deg, self.shoal_depth_m),)

    @property
    def drift_m_s(self) -> tuple[float, float]:
        return self.drift_east_m_s, self.drift_north_m_s

    @property
    def place(self) -> tuple[float, float] | None:
        return None if self.place_x_m is None or self.place_y_m is None else (self.place_x_m, self.place_y_m)


class Order(Message, frozen=True, kw_only=True):
    """A robot's whole instructions: its mode, its granted route and its return path."""

    run: Count
    time_s: Real  # the run's clock when this was sent
    echo_s: Real  # the robot's uptime as last heard, which dates the order with no shared clock
    mode: Mode
    route: Count = 0  # waypoints are only ever added to a route
    first: Count = 0  # the number of the first waypoint here, which the robot has passed
    waypoints: Way = ()
    return_path_id: Count = field(default=0, name="retreat")
    way_home: LongWay = ()  # from the last waypoint on, to be driven only with no link
    is_recalled: bool = False  # by the operator, which a restarted station must learn
    keeps_place: bool = False  # against the drift, while it has no leg
    releases: Count = 0  # the halt that the operator has lifted
    reason: Words = ""  # for the mode, where that is a fault


class Halt(Message, frozen=True, kw_only=True):
    """A latched stop, which overrides all orders until one of them releases this very halt."""

    halt: Annotated[int, Meta(ge=1, le=2**53)]  # random
    echo_s: Real


class FleetCommand(Message, frozen=True, kw_only=True):
    """The operator's command to a fleet of peers, which they pass on in their beacons."""

    decree: Count  # the highest holds; 0 is none
    phase: Phase
    run: Count
    started_unix_s: Real  # when the run's clock read 0
    time_s: Real
    issued_s: Real | None = None  # on that clock


class Targets(Message, frozen=True, kw_only=True):
    """The points on which the operator wants peers to concentrate."""

    points: Annotated[tuple[Place, ...], Meta(max_length=MAX_TARGETS)]
    station: Count = 0  # which one sends them


class RobotDuty(Message, frozen=True, kw_only=True):
    """The operator's command to one peer."""

    duty: Duty
    move: tuple[Stage, Stage] | None = None  # to the second, if it is still at the first
    echo_s: Real | None = None  # as in an order
    relaunches: Count = 0  # if this is more than it has had, it goes out again with its new battery
    outing: Outing = 1  # if this is later than its own, its budget is renewed
    outing_from_s: Real = 0.0  # the run's time under way when that outing began
    outing_clock_s: Real = 0.0  # and the run's clock


class MissionVersion(Message, frozen=True, kw_only=True):
    """Which mission a flashed robot has, and how far it has come with another."""

    digest: Name
    is_under_way: bool
    attempt: Count
    parts: Count  # that it has of that attempt
    is_trying: bool  # it has them all
    refused: Count  # the last attempt that failed its trial
    reason: Words


class MissionPart(Message, frozen=True, kw_only=True):
    """One piece of a compressed mission, on its way to a flashed robot."""

    attempt: Annotated[int, Meta(ge=1, le=2**53)]  # random
    digest: Name
    part: Count
    parts: Annotated[int, Meta(ge=1, le=MAX_PARTS)]
    may_compile: bool
    data: Annotated[bytes, Meta(max_length=PART_BYTES)]


class Leases(Struct, frozen=True):
    """The table of which robot holds each cell of the water."""

    run: Count
    deal: Count  # a later one replaces the whole table
    outing: Outing  # in which it is in force
    is_timed: bool  # its leases run out, unless the station extends them
    cells: Count  # a checksum of the cells, which follow from the mission
    rows: Annotated[bytes, Meta(max_length=PART_BYTES)]  # zlib of a byte for each holder, then each version


class LeaseNews(Message, frozen=True, kw_only=True):
    """A robot's lease table, for everybody. It is on the robot's SD card already."""

    leases: Leases


class Briefing(Message, frozen=True, kw_only=True):
    """The station's answer to a leaseholder's beacon: its lease's term, and what the others have measured."""

    run: Count
    deal: Count
    table: Count  # a checksum of the station's
    leases: Leases | None = None  # if the robot's differs
    back_by_s: Real | None = None  # on the run's clock
    feed: Count = 0  # names the station's numbering of the samples
    first: Count = 0  # the number of the first row
    # Each row is a robot's index, t, x, y, value.
    rows: Annotated[tuple[tuple[Count, Real, Real, Real, Value], ...], Meta(max_length=MAX_RELAYED)] = ()


class LeaseStatus(Struct, frozen=True, kw_only=True):
    """The part of a beacon that tells of a robot's lease. Times are on the run's clock."""

    table: Count  # a checksum of its own; 0 for none
    is_inside: bool  # all that it has reserved lies in its lease
    has_entered: bool  # it has been there, and is not bound for the shared water
    left_m: Real  # that it expects to drive yet
    takes_water: bool  # it agrees to be given more
    back_in_s: Real  # the term that it asks for
    back_by_s: Real | None  # the term that it has
    due_s: Real | None  # by when it will have been heard again
    route: LongWay  # that it means to drive
    feed: Count  # as in the last briefing
    relayed: Count  # how many samples of that feed it has


class Beacon(FleetCommand, frozen=True, kw_only=True):
    """A peer's whole state, for everybody."""

    uptime_s: Real
    elapsed_s: Real
    driven_m: Real  # in this run, over all boots
    offer: Count  # the number of the last leg that it has offered
    # Its position and the waypoints that it holds; empty before its first fix.
    reserved: Annotated[tuple[Place, ...], Meta(max_length=MAX_WAYPOINTS + 2)] = field(name="claim")
    bound_for: Annotated[tuple[Place, ...], Meta(max_length=1)]
    is_moving: bool
    is_survey_over: bool = field(name="is_spent")
    is_done: bool
    is_precise: bool
    is_outside: bool
    short_m: Real
    # For robots near by: their index, boot, last offer, and how many readings it has had.
    heard: Annotated[tuple[tuple[Count, Count, Count, Count], ...], Meta(max_length=MAX_NEIGHBOURS)]
    duty: Duty = Duty.FLEET
    duty_echo_s: Real | None = None  # of the last such command that it took; -1 before any
    station: Count = 0  # the one that attends it, if any
    stage: Stage | None = None  # with a dock
    water_m: Real | None = None  # as `driven_m`, through the water
    outing: Outing | None = None
    relaunches: Count = 0  # commands to go out again that it has answered
    wanted_v: Real | None = None  # of a new battery, while the old one has ended its survey
    gave_up: bool = False  # its survey is over because it had nowhere to go
    is_able: bool = True  # to drive
    blind_s: Real = 0.0  # since it last knew where it is
    requested_path: Way = field(default=(), name="wish")  # where it would go, while others stand in its way
    priority: Real = field(default=0.0, name="urgency")  # of that path, by `Priority.encode`
    # The number of its last proposal; 0 while it cannot give up its return paths.
    return_path_id: Count = field(default=0, name="retreat")
    ways_home: Annotated[tuple[LongWay, ...], Meta(max_length=2)] = ()  # the one in force, and one proposed
    # For each robot, by its index.
    return_paths_heard: Annotated[tuple[Count, ...], Meta(max_length=MAX_RETURN_PATHS)] = field(
        default=(), name="retreats_heard"
    )
    # For robots that have fallen silent: their index, for how long, and their footprint.
    missing: Annotated[
        tuple[tuple[Count, Real, Annotated[tuple[LongWay, ...], Meta(max_length=3)]], ...],
        Meta(max_length=MAX_MISSING),
    ] = ()
    lease: LeaseStatus | None = None
    free_space: Count | None = None  # as in a status
    gauge: Count | None = None  # a checksum of its series; 0 for none, and None if it can take none


class Unicast(Message, frozen=True, kw_only=True):
    """A message from one peer to one neighbour."""

    to: Name
    run: Count


class Readings(Unicast, frozen=True, kw_only=True):
    """A batch of a peer's own samples, for a neighbour that lacks them."""

    first: Count  # the number of the first row, among the sender's samples of this boot and run
    oldest: Count  # the first that it still has
    # Each row is t, x, y, value.
    rows: Annotated[tuple[tuple[Real, Real, Real, Value], ...], Meta(max_length=MAX_READINGS)]


class Iterate(Unicast, frozen=True, kw_only=True):
    """One round of a distributed computation."""

    subject: Subject
    bout: Count
    round: Count
    numbers: bytes  # little-endian doubles

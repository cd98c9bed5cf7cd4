"""The messages, each one flat JSON object. Any of them may be lost, late or repeated.

Status and orders carry whole states, not changes, and are sent again and again: the newest wins.
"""

from enum import StrEnum
from typing import Annotated, Literal

from msgspec import Meta, Struct

MAX_WAYPOINTS = 16  # in an order
MAX_ACKED = 64  # samples in an acknowledgement
LARGEST_VALUE = 1e30

Count = Annotated[int, Meta(ge=0, le=2**53)]
Real = Annotated[float, Meta(ge=-1e10, le=1e10)]
Word = Annotated[str, Meta(max_length=64)]


class Mode(StrEnum):
    """What the station wants of a robot."""

    HOLD = "hold"
    SURVEY = "survey"
    HOME = "home"
    STOP = "stop"


class State(StrEnum):
    """What a robot is doing. Its wheels turn in SURVEYING and RETURNING alone."""

    HOLDING = "holding"
    WAITING = "waiting"
    SURVEYING = "surveying"
    RETURNING = "returning"
    STOPPED = "stopped"
    FAULT = "fault"

    @property
    def is_driving(self) -> bool:
        return self in (State.SURVEYING, State.RETURNING)


class Message(Struct, frozen=True, kw_only=True):
    v: Literal[1] = 1  # the format's version
    robot: Word  # the sender or receiver, as in the topic
    boot: Count  # drawn afresh each time the robot's program starts


class Sample(Message, frozen=True, kw_only=True):
    seq: Count
    run: Count
    time_s: Real  # on the run's clock
    x_m: Real
    y_m: Real
    value: Annotated[float, Meta(ge=-LARGEST_VALUE, le=LARGEST_VALUE)]


class Ack(Message, frozen=True, kw_only=True):
    """These samples of `boot` are on the station's disk."""

    seqs: Annotated[tuple[Count, ...], Meta(max_length=MAX_ACKED)]


class Status(Message, frozen=True, kw_only=True):
    uptime_s: Real
    state: State
    cause: Annotated[str, Meta(max_length=200)] = ""
    run: Count = 0
    x_m: Real | None = None
    y_m: Real | None = None
    heading_deg: Real | None = None  # clockwise from north
    speed_m_s: Real = 0.0
    distance_m: Real = 0.0  # in this run, since this boot
    battery_v: Real | None = None
    route: Count = 0
    reached: Count = 0  # the number of the last waypoint passed
    backlog: Count = 0  # samples not yet acknowledged
    garbage: Count = 0  # lines, replies and messages dropped as unreadable
    refused: Count = 0  # items that a full queue or disk could not take


class Order(Message, frozen=True, kw_only=True):
    run: Count
    time_s: Real  # the run's clock when this was sent
    echo_s: Real  # the robot's uptime as last heard, which dates the order with no shared clock
    mode: Mode
    route: Count = 0  # waypoints are only ever added to a route
    first: Count = 0  # the number of the first waypoint here, which the robot has passed
    waypoints: Annotated[tuple[tuple[Real, Real], ...], Meta(max_length=MAX_WAYPOINTS)] = ()

"""What drivers report, and how they are called."""

from typing import NamedTuple, Protocol


class Fix(NamedTuple):
    lat: float
    lon: float


class Course(NamedTuple):
    """The direction of travel, which means little at rest."""

    degrees: float  # clockwise from true north
    speed_m_s: float


class Heading(NamedTuple):
    """The direction in which the bow points."""

    degrees: float  # clockwise from true north


class Travel(NamedTuple):
    """Motion by the wheels' account, since the last such reading."""

    forward_m: float
    turn_rad: float  # anticlockwise
    duration_s: float


class Battery(NamedTuple):
    volts: float


class Measurement(NamedTuple):
    value: float


Reading = Fix | Course | Heading | Travel | Battery | Measurement


class Driver(Protocol):
    garbage: int  # lines or replies dropped as unreadable

    def restart(self) -> None:
        """The port has just been opened: forget all that was known of the line and the device."""

    def exchange(self, received: bytes, now_s: float) -> tuple[list[Reading], bytes]:
        """Take what came from the port, if anything. Return what it meant, and what to write now."""


class Drive(Driver, Protocol):
    def command(self, speed_m_s: float, turn_rad_s: float) -> None:
        """Have the next exchanges send this motion, once. Unless renewed, the controller lets it lapse."""

    def is_ready(self, now_s: float) -> bool:
        """Whether the controller answers, and is known to stop by itself when commands cease."""

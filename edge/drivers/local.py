"""A position in local metres, as lines of text from motion capture or UWB."""

import cmath
import math
from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from msgspec import Meta

from edge.drivers.base import Device, Driver, FixQuality, Heading, LocalFix, Reading
from edge.drivers.columns import places_of
from edge.drivers.lines import LineSplitter
from edge.drivers.text import numbers_in
from edge.util.fields import Baud, Label, Position

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_ANGLES = ("heading_deg", "yaw_deg", "yaw_rad")
_FARTHEST = 1e7


class TrackerDevice(Device, frozen=True, kw_only=True):
    """The mission's section for a source of positions in a frame of its own."""

    gives_position: ClassVar[bool] = True
    is_position_local: ClassVar[bool] = True

    baud: Baud = 115200
    rotation_deg: Annotated[float, Meta(ge=-360, le=360, description="degrees, from -360 to 360")] = 0.0
    offset_m: Position = (0.0, 0.0)

    def fix(self, x_m: float, y_m: float) -> LocalFix:
        """A point of the tracker's frame, in the mission's."""
        place = complex(x_m, y_m) * cmath.rect(1.0, math.radians(self.rotation_deg)) + complex(*self.offset_m)
        return LocalFix(place.real, place.imag)


class LocalDevice(TrackerDevice, frozen=True, kw_only=True, tag="local"):
    """The mission's section for a tracker that sends the robot's x and y unasked."""

    columns: tuple[Literal["x", "y", "heading_deg", "yaw_deg", "yaw_rad", ""], ...] = ("x", "y")
    prefix: Label = ""
    unit: Literal["m", "cm", "mm"] = "m"

    def faults(self) -> Iterator[str]:
        if self.columns.count("x") != 1 or self.columns.count("y") != 1:
            yield 'columns must name "x" and "y", each once.'
        if sum(name in _ANGLES for name in self.columns) > 1:
            yield "columns names more than one angle. Keep one."

    def driver(self) -> Driver:
        return LocalDriver(self)


class LocalDriver(Driver):
    """Reads the newest of its own lines as a position, and a heading if there is one."""

    def __init__(self, device: LocalDevice) -> None:
        self._device, self._places, self._prefix = device, places_of(device.columns), device.prefix.encode()
        self.restart()

    def restart(self) -> None:
        self._lines = LineSplitter()

    def exchange(self, received: bytes, now_s: float) -> tuple[list[Reading], bytes]:
        newest: list[Reading] = []
        for line in self._lines.feed(received):
            if line is not None and not self._is_ours(line):
                continue
            numbers = numbers_in((line or b"").removeprefix(self._prefix))
            if len(numbers) > max(self._places.values()):
                newest = self._read({name: numbers[at] for name, at in self._places.items()})
            else:
                self.garbage += 1
        return newest, b""

    def _is_ours(self, line: bytes) -> bool:
        """The prefix "tag1" must not take the lines of "tag12"."""
        joint = line[len(self._prefix) - 1 : len(self._prefix) + 1]
        return not self._prefix or (line.startswith(self._prefix) and not joint.replace(b"_", b"x").isalnum())

    def _read(self, row: dict[str, float]) -> list[Reading]:
        """Trackers send zeros, or NaN, for what they cannot see."""
        x, y = row.pop("x"), row.pop("y")
        if x == y == 0.0 or not (abs(x) < _FARTHEST and abs(y) < _FARTHEST):
            return [FixQuality("none")]
        unit_m = _METRES[self._device.unit]
        readings: list[Reading] = [self._device.fix(x * unit_m, y * unit_m)]
        for name, angle in row.items():
            if abs(angle) < _FARTHEST:
                degrees = math.degrees(angle) if name == "yaw_rad" else angle
                heading_deg = degrees if name == "heading_deg" else 90.0 - degrees
                readings.append(Heading((heading_deg - self._device.rotation_deg) % 360.0))
        return readings

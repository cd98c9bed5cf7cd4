"""A robot's sensors: which readings are to be believed, and which go with the next sample."""

import math
from typing import NamedTuple

from edge.drivers.base import Measurement, NoBottom, SensorDevice
from edge.mission.channels import Channel, channels
from edge.mission.robot import Robot, Role
from edge.mission.schema import Mission
from edge.util.fields import LARGEST_VALUE

_SILENCE_S = 10.0
_FRESH_S = 2.5  # a reading that is older than this belongs to another place


class Sounding(NamedTuple):
    """A sounder's latest answer: the water's depth, or None if it has lost the bottom."""

    depth_m: float | None
    time_s: float


class _Gauge:
    """One measured quantity: its latest unused value, and when it was heard and is warm."""

    def __init__(self, channel: Channel, sample_every_s: float) -> None:
        self.channel = channel
        self.silence_s = max(_SILENCE_S, 2.0 * sample_every_s, 2.0 * channel.gap_s)
        self.heard_s, self.warm_s = -math.inf, math.inf
        self.unused: float | None = None
        self.sounding: Sounding | None = None

    def is_heard(self, now_s: float) -> bool:
        return now_s - self.heard_s < self.silence_s

    def last_sounding(self, now_s: float) -> Sounding | None:
        return self.sounding if self.sounding and now_s - self.sounding.time_s < self.silence_s else None


class Sensors:
    """Tracks the warm-up, silence and latest readings of a robot's sensors.

    Warm-up counts from a device's first reading, as nothing tells how long it has had power.
    """

    def __init__(self, mission: Mission, robot: Robot) -> None:
        self._gauges = [_Gauge(channel, mission.survey.sample_every_s) for channel in channels(robot)]
        self._steering, *self._others = self._gauges
        self._by_name = {(gauge.channel.port, gauge.channel.quantity): gauge for gauge in self._gauges}
        for port, device in robot.ports.items():
            if (
                isinstance(device, SensorDevice)
                and (first := (port, device.quantities[0].name)) in self._by_name
            ):
                self._by_name[port, ""] = self._by_name[first]
        self._thermometer = next(
            (g for g in self._gauges if (g.channel.quantity, g.channel.unit) == ("temperature", "°C")), None
        )
        self._mains: dict[Role, _Gauge] = {}
        for gauge in self._gauges:
            self._mains.setdefault(gauge.channel.role, gauge)

    def take(self, port: Role, measurement: Measurement, now_s: float) -> bool:
        """Whether this is a reading to steer by."""
        if (gauge := self._by_name.get((port, measurement.quantity))) is None:
            return False
        if not abs(measurement.value) <= LARGEST_VALUE:
            return False
        gauge.heard_s, gauge.warm_s = now_s, min(gauge.warm_s, now_s + gauge.channel.warm_up_s)
        if now_s < gauge.warm_s:
            return False
        gauge.unused = measurement.value
        if gauge.channel.is_depth:
            gauge.sounding = Sounding(measurement.value, now_s)
        return gauge is self._steering

    def note_no_bottom(self, port: Role, notice: NoBottom, now_s: float) -> None:
        if (gauge := self._by_name.get((port, notice.quantity))) is not None:
            gauge.sounding, gauge.unused = Sounding(None, now_s), None

    def soundings(self, now_s: float) -> dict[str, Sounding | None]:
        """For each column that is a depth, whether or not it steers. None is a sounder that is silent."""
        return {g.channel.column: g.last_sounding(now_s) for g in self._gauges if g.channel.is_depth}

    def has_lost_bottom(self, role: Role, now_s: float) -> bool:
        """Whether this section's main quantity is a depth, and its sounder answers without one."""
        sounding = self._mains[role].last_sounding(now_s) if role in self._mains else None
        return sounding is not None and sounding.depth_m is None

    def is_water_temperature(self, port: Role, measurement: Measurement) -> bool:
        """By the first such sensor alone, and once that has warmed up."""
        gauge = self._by_name.get((port, measurement.quantity))
        return gauge is not None and gauge is self._thermometer and gauge.unused == measurement.value

    def cool(self, port: Role) -> None:
        """The device there may have been without power."""
        for gauge in self._gauges:
            if gauge.channel.port == port and gauge.channel.warm_up_s:
                gauge.warm_s, gauge.unused = math.inf, None

    def others(self, now_s: float) -> dict[str, float]:
        """The latest of each further quantity. No reading is given twice."""
        found = {}
        for gauge in self._others:
            if gauge.unused is not None and now_s - gauge.heard_s <= _FRESH_S:
                found[gauge.channel.column] = float(f"{gauge.unused:.9g}")
            gauge.unused = None
        return found

    def heard(self, now_s: float) -> dict[Role, bool]:
        """For each section, whether its main quantity still comes."""
        return {role: gauge.is_heard(now_s) for role, gauge in self._mains.items()}

    def is_warming(self, role: Role, now_s: float) -> bool:
        gauge = self._mains[role]
        return bool(gauge.channel.warm_up_s) and now_s < gauge.warm_s and gauge.is_heard(now_s)

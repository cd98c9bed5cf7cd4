"""A robot's sensors: which readings are to be believed, and which go with the next sample."""

import math
from collections.abc import Iterator

from edge.drivers.base import Measurement, SensorDevice
from edge.mission.channels import Channel, channels
from edge.mission.robot import Robot, Role
from edge.mission.schema import Mission
from edge.util.fields import LARGEST_VALUE

_SILENCE_S = 10.0
_FRESH_S = 2.5  # a reading that is older than this belongs to another place


class _Gauge:
    """One measured quantity: its latest unused value, and when it was heard and is warm."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.heard_s, self.warm_s = -math.inf, math.inf
        self.unused: float | None = None


class Sensors:
    """Tracks the warm-up, silence and latest readings of a robot's sensors.

    Warm-up counts from a device's first reading, as nothing tells how long it has had power.
    """

    def __init__(self, mission: Mission, robot: Robot) -> None:
        self._gauges = [_Gauge(channel) for channel in channels(robot)]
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
        self._silence_s = max(_SILENCE_S, 2.0 * mission.survey.sample_every_s)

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
        return gauge is self._steering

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
        return {role: now_s - gauge.heard_s < self._silence_s for role, gauge in self._mains.items()}

    def warming(self, now_s: float) -> Iterator[Role]:
        for role, gauge in self._mains.items():
            if gauge.channel.warm_up_s and now_s < gauge.warm_s and now_s - gauge.heard_s < self._silence_s:
                yield role

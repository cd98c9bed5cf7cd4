"""Probes, which follow the water with a first-order lag."""

import math
from collections.abc import Sequence
from random import Random
from zlib import crc32

from edge.mission.channels import Channel
from edge.mission.robot import Role
from edge.mission.schema import Mission
from hil.world.fields import Field
from hil.world.vehicle import Vehicle

_OTHER_NOISE = 0.02


class Probe:
    """A sensor's first-order lag."""

    def __init__(self, lag_s: float) -> None:
        self._lag_s, self._last_s = lag_s, -math.inf
        self._true = self._shown = 0.0

    def read(self, true: float, time_s: float) -> float:
        """Exact if the true value has changed evenly since the last reading."""
        if not self._lag_s or self._last_s == -math.inf:
            self._shown = true
        elif (lags := (time_s - self._last_s) / self._lag_s) > 0.0:
            behind = (true - self._true) / lags
            self._shown = true - behind + (self._shown - self._true + behind) * math.exp(-lags)
        self._true, self._last_s = true, time_s
        return self._shown


class Probes:
    """All of one robot's probes.

    The one that steers reads the true field; others swell gently over the area.
    """

    def __init__(
        self, mission: Mission, channels: Sequence[Channel], field: Field, vehicle: Vehicle, random: Random
    ) -> None:
        self._field, self._vehicle, self._random = field, vehicle, random
        self._steering, self._noise = (channels[0].port, channels[0].quantity), mission.sensor.noise
        self._probes = {(channel.port, channel.quantity): Probe(channel.lag_s) for channel in channels}
        self._probes[self._steering] = Probe(mission.sensor.lag_s or channels[0].lag_s)
        self._side_m = mission.area.region().longer_side_m

    def read(self, port: Role, quantity: str, time_s: float) -> float:
        x_m, y_m = self._vehicle.x_m, self._vehicle.y_m
        if (port, quantity) == self._steering:
            true, noise = float(self._field(x_m, y_m, time_s)[0]), self._noise
        else:
            true, noise = self.other_field(quantity, x_m, y_m), _OTHER_NOISE
        probe = self._probes.get((port, quantity))
        return self._random.gauss(probe.read(true, time_s) if probe else true, noise)

    def other_field(self, quantity: str, x_m: float, y_m: float) -> float:
        """From 6 to 10, which every sensor can show, and different for each quantity."""
        phase = crc32(quantity.encode()) % 628 / 100
        return 8.0 + math.sin(4.0 * x_m / self._side_m + phase) + math.cos(3.0 * y_m / self._side_m - phase)

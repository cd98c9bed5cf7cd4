"""Probes, which follow the water with a first-order lag, and have errors and faults of their own."""

import math
from collections import deque
from collections.abc import Sequence
from random import Random
from typing import NamedTuple
from zlib import crc32

from edge.mission.channels import Channel
from edge.mission.robot import Role
from edge.mission.schema import Mission
from hil.faults.script import PROBE_KINDS, Fault
from hil.world.conditions import ProbeErrors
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


class Bias(NamedTuple):
    """What one probe adds to the field, with the tide; and how late it tells."""

    offset: float = 0.0
    drift_per_s: float = 0.0
    delay_s: float = 0.0
    tide: float = 0.0
    tide_rad_s: float = 0.0
    tide_phase_rad: float = 0.0

    def at(self, time_s: float) -> float:
        return self.offset + self.drift_per_s * time_s + self.tide_at(time_s)

    def tide_at(self, time_s: float) -> float:
        return 0.5 * self.tide * math.sin(self.tide_rad_s * time_s + self.tide_phase_rad)


def draw_biases(errors: ProbeErrors, robots: int, random: Random) -> list[Bias]:
    """The offsets add up to nothing."""
    shares = [0.0, 1.0, *(random.random() for _ in range(robots - 2))][:robots]
    random.shuffle(shares)
    tide = errors.tide, math.tau / errors.tide_period_s, random.uniform(0.0, math.tau)
    return [
        Bias(
            errors.offset * (share - sum(shares) / robots),
            errors.drift_per_hour / 3600.0 * random.uniform(-1.0, 1.0),
            errors.delay_s,
            *tide,
        )
        for share in shares
    ]


class Probes:
    """All of one robot's probes.

    The one that steers reads the true field, and other sounders the `bottom`. The rest swell gently.
    """

    def __init__(
        self,
        mission: Mission,
        channels: Sequence[Channel],
        field: Field,
        vehicle: Vehicle,
        random: Random,
        bottom: Field | None = None,
    ) -> None:
        self.false_echoes, self._bottom = 0.0, bottom
        self._sounders = {(channel.port, channel.quantity) for channel in channels if channel.is_depth}
        self._field, self._vehicle, self._random = field, vehicle, random
        self._steering, self._noise = (channels[0].port, channels[0].quantity), mission.sensor.noise
        self._probes = {(channel.port, channel.quantity): Probe(channel.lag_s) for channel in channels}
        self._probes[self._steering] = Probe(mission.sensor.lag_s or channels[0].lag_s)
        self._side_m = mission.area.region().longer_side_m
        self.bias, self._faults = Bias(), dict[str, float | None]()
        self._shown, self._recent = 0.0, deque[tuple[float, float]](maxlen=4096)  # times and true values

    def suffer(self, faults: Sequence[Fault]) -> None:
        """They strike the probe that steers."""
        self._faults = {fault.kind: fault.value for fault in faults if fault.kind in PROBE_KINDS}

    def read(self, port: Role, quantity: str, time_s: float) -> float:
        shown = self._read(port, quantity, time_s)
        if (
            self.false_echoes
            and (port, quantity) in self._sounders
            and self._random.random() < self.false_echoes
        ):
            return shown * self._random.random()
        return shown

    def _read(self, port: Role, quantity: str, time_s: float) -> float:
        x_m, y_m, probe = self._vehicle.x_m, self._vehicle.y_m, self._probes.get((port, quantity))
        if probe is None or (port, quantity) != self._steering:
            true = self.other_field(quantity, x_m, y_m)
            if self._bottom and (port, quantity) in self._sounders:
                true = float(self._bottom(x_m, y_m, time_s)[0])
            return self._random.gauss(probe.read(true, time_s) if probe else true, _OTHER_NOISE)
        true, faults = float(self._field(x_m, y_m, time_s)[0]), self._faults
        true = self._delayed(true, time_s) + self.bias.at(time_s)
        if (gain := faults.get("probe-gain")) is not None:
            true *= gain
        if (air := faults.get("probe-dry")) is not None:
            true = air
        shown = self._random.gauss(probe.read(true, time_s), self._noise)
        if "probe-stuck" not in faults:
            self._shown = (faults["no-bottom"] or 0.0) if "no-bottom" in faults else shown
        return self._shown

    def _delayed(self, true: float, time_s: float) -> float:
        if not self.bias.delay_s:
            return true
        self._recent.append((time_s, true))
        then_s = time_s - self.bias.delay_s
        while len(self._recent) > 2 and self._recent[1][0] <= then_s:
            self._recent.popleft()
        (first_s, first), (next_s, following) = self._recent[0], self._recent[min(len(self._recent) - 1, 1)]
        return first + (following - first) * max(then_s - first_s, 0.0) / max(next_s - first_s, 1e-9)

    def other_field(self, quantity: str, x_m: float, y_m: float) -> float:
        """From 6 to 10, which every sensor can show, and different for each quantity."""
        phase = crc32(quantity.encode()) % 628 / 100
        return 8.0 + math.sin(4.0 * x_m / self._side_m + phase) + math.cos(3.0 * y_m / self._side_m - phase)

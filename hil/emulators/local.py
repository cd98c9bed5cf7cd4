"""A tracker, such as motion capture, that sends the vehicle's pose as lines of text in a frame of its own."""

import cmath
import math
from collections.abc import Sequence

from edge.drivers.local import LocalDevice, TrackerDevice
from edge.util.arrays import Point
from hil.emulators.base import Emulator, World
from hil.faults.script import Fault, vector_sum

_PER_METRE = {"m": 1, "cm": 100, "mm": 1000}
_LEAST_SD_M, _YAW_SD_DEG = 0.005, 0.3
_PERIOD_S, _LINE_BYTES = 0.05, 14  # for each number


class TrackerEmulator(Emulator):
    """What all emulated trackers share: a frame, a scatter, and the faults of a receiver."""

    def __init__(self, device: TrackerDevice, world: World, least_sd_m: float) -> None:
        super().__init__(device.baud, world.random)
        self._vehicle, self._random = world.vehicle, world.random
        self._sd_m = max(world.position_error_m, least_sd_m)
        self._zero_m, self._turn = (
            complex(*device.offset_m),
            cmath.exp(-1j * math.radians(device.rotation_deg)),
        )
        self._is_hidden = self._is_stale = False
        self._jump_m: Point = (0.0, 0.0)

    def suffer(self, faults: Sequence[Fault]) -> None:
        kinds = {fault.kind for fault in faults}
        self._is_hidden, self._is_stale = bool(kinds & {"gps-outage", "device-fault"}), "gps-stale" in kinds
        self._jump_m = vector_sum(fault.offset_m for fault in faults if fault.kind == "gps-jump")

    def _seen_m(self) -> complex:
        """Where it finds the vehicle, in its own frame."""
        vehicle, gauss = self._vehicle, self._random.gauss
        seen = complex(gauss(vehicle.x_m, self._sd_m), gauss(vehicle.y_m, self._sd_m))
        return (seen + complex(*self._jump_m) - self._zero_m) * self._turn


class LocalEmulator(TrackerEmulator):
    """An emulated tracker that sends unasked. Its own fault is to lose sight."""

    def __init__(self, device: LocalDevice, world: World) -> None:
        super().__init__(device, world, _LEAST_SD_M)
        line_s = (len(device.prefix) + _LINE_BYTES * len(device.columns)) * self.outbound.byte_s
        self._device, self._line = device, b""
        self._due_s, self._period_s = 0.0, max(_PERIOD_S, line_s)

    def exchange(self, received: bytes, now_s: float) -> bytes:
        if now_s >= self._due_s:
            self._due_s = (now_s // self._period_s + 1.001) * self._period_s
            if not self._is_stale:
                pose = {} if self._is_hidden else self._pose()
                numbers = (f"{pose.get(name, 0.0):.4f}" for name in self._device.columns)
                self._line = f"{self._device.prefix} {' '.join(numbers)}\n".encode()
            self.outbound.send(self._line, now_s)
        return self.outbound.receive(now_s)

    def _pose(self) -> dict[str, float]:
        device, vehicle, gauss = self._device, self._vehicle, self._random.gauss
        own = self._seen_m() * _PER_METRE[device.unit]
        yaw_deg = math.remainder(gauss(math.degrees(vehicle.yaw_rad), _YAW_SD_DEG) - device.rotation_deg, 360)
        angles = {"yaw_deg": yaw_deg, "yaw_rad": math.radians(yaw_deg), "heading_deg": (90 - yaw_deg) % 360}
        return {"x": own.real, "y": own.imag, **angles}

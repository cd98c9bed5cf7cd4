"""A GNSS receiver that sends GGA and RMC, and HDT if it has a compass."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import reduce
from operator import xor

from edge.drivers.nmea import NmeaDevice
from hil.emulators.base import Emulator, World
from hil.faults.script import Fault
from hil.world.gnss import Gnss

_VELOCITY_SD_M_S = 0.02
_HEADING_SD_DEG = 1.0
_EPOCH_BYTES = 220


def sentence(body: str) -> bytes:
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def _angle(degrees: float, digits: int, signs: str) -> str:
    whole, millionths = divmod(round(abs(degrees) * 60e6), 60_000_000)
    return f"{whole:0{digits}d}{millionths / 1e6:09.6f},{signs[degrees < 0]}"


def emulate(device: NmeaDevice, world: World) -> Emulator:
    return NmeaEmulator(device, world)


class NmeaEmulator(Emulator):
    def __init__(self, device: NmeaDevice, world: World) -> None:
        super().__init__(device.baud, world.random)
        self.gnss = Gnss(world.vehicle, world.random, world.position_error_m)
        self._last = b""
        self._vehicle, self._frame, self._random = world.vehicle, world.frame, world.random
        self._has_compass = world.has_compass
        self._due_s, self._period_s = 0.0, max(0.2, _EPOCH_BYTES * self.outbound.byte_s)

    def suffer(self, faults: Sequence[Fault]) -> None:
        self.gnss.suffer(faults)

    def exchange(self, received: bytes, now_s: float) -> bytes:
        if now_s >= self._due_s:
            self._due_s = (now_s // self._period_s + 1.001) * self._period_s
            if not self.gnss.is_stale:
                self._last = self._epoch(datetime.fromtimestamp(946_684_800 + now_s, UTC))
            self.outbound.send(self._last, now_s)
        return self.outbound.receive(now_s)

    def _epoch(self, when: datetime) -> bytes:
        clock = f"{when.hour:02}{when.minute:02}{when.second:02}.{when.microsecond // 10_000:02}"
        date = f"{when.day:02}{when.month:02}{when.year % 100:02}"
        vehicle, gauss = self._vehicle, self._random.gauss
        x_m, y_m = self.gnss.locate(self._period_s)
        if not self.gnss.has_sky:
            return sentence(f"GNGGA,{clock},,,,,0,00,99.9,,,,,,") + sentence(
                f"GNRMC,{clock},V,,,,,,,{date},,,N"
            )
        lat, lon = self._frame.to_globe(x_m, y_m)
        place = f"{_angle(lat, 2, 'NS')},{_angle(lon, 3, 'EW')}"
        east, north = (gauss(part, _VELOCITY_SD_M_S) for part in vehicle.velocity_m_s)
        knots, course = math.hypot(east, north) * 3600 / 1852, math.degrees(math.atan2(east, north)) % 360
        heading = gauss(90.0 - math.degrees(vehicle.yaw_rad), _HEADING_SD_DEG) % 360
        return (
            (sentence(f"HEHDT,{heading:.1f},T") if self._has_compass else b"")
            + sentence(f"GNGGA,{clock},{place},2,14,0.8,1.0,M,0.0,M,,")
            + sentence(f"GNRMC,{clock},A,{place},{knots:.2f},{course:.1f},{date},,,D")
        )

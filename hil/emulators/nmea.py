"""A GNSS receiver that sends GGA and RMC, and HDT if it has a compass."""

import math
from datetime import UTC, datetime
from functools import reduce
from operator import xor
from random import Random

from edge.arrays import Point
from edge.geo.frame import LocalFrame
from edge.mission.schema import NmeaDevice
from hil.emulators.wire import Wire
from hil.world.vehicle import Vehicle

POSITION_SD_M = 0.2  # on each axis, as with differential corrections
_WANDER_S = 30.0  # position error is correlated over about this long
_VELOCITY_SD_M_S = 0.02
_HEADING_SD_DEG = 1.0
_EPOCH_BYTES = 220


def sentence(body: str) -> bytes:
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def _angle(degrees: float, digits: int, signs: str) -> str:
    whole, millionths = divmod(round(abs(degrees) * 60e6), 60_000_000)
    return f"{whole:0{digits}d}{millionths / 1e6:09.6f},{signs[degrees < 0]}"


class NmeaEmulator:
    def __init__(
        self,
        device: NmeaDevice,
        vehicle: Vehicle,
        frame: LocalFrame,
        random: Random,
        has_compass: bool,
        error_m: float = 0.0,
    ) -> None:
        self.outbound = Wire(device.baud, random)
        self.has_sky, self.is_stale = True, False  # a stale receiver repeats its last epoch
        self.offset_m: Point = (0.0, 0.0)
        self._last = b""
        self._vehicle, self._frame, self._random, self._has_compass = vehicle, frame, random, has_compass
        self._period_s = max(0.2, _EPOCH_BYTES * self.outbound.byte_s)
        self._due_s, self._sd_m = 0.0, max(error_m, POSITION_SD_M)
        self._error_m = [random.gauss(0.0, self._sd_m) for _ in range(2)]

    def exchange(self, received: bytes, now_s: float) -> bytes:
        if now_s >= self._due_s:
            self._due_s = (now_s // self._period_s + 1.001) * self._period_s
            if not self.is_stale:
                self._last = self._epoch(datetime.fromtimestamp(946_684_800 + now_s, UTC))
            self.outbound.send(self._last, now_s)
        return self.outbound.receive(now_s)

    def _epoch(self, when: datetime) -> bytes:
        clock = f"{when.hour:02}{when.minute:02}{when.second:02}.{when.microsecond // 10_000:02}"
        date = f"{when.day:02}{when.month:02}{when.year % 100:02}"
        vehicle, gauss = self._vehicle, self._random.gauss
        kept = math.exp(-self._period_s / _WANDER_S)
        self._error_m = [gauss(kept * error, self._sd_m * math.sqrt(1 - kept**2)) for error in self._error_m]
        if not self.has_sky:
            return sentence(f"GNGGA,{clock},,,,,0,00,99.9,,,,,,") + sentence(
                f"GNRMC,{clock},V,,,,,,,{date},,,N"
            )
        lat, lon = self._frame.to_globe(
            vehicle.x_m + self._error_m[0] + self.offset_m[0],
            vehicle.y_m + self._error_m[1] + self.offset_m[1],
        )
        place = f"{_angle(lat, 2, 'NS')},{_angle(lon, 3, 'EW')}"
        east, north = (gauss(part, _VELOCITY_SD_M_S) for part in vehicle.velocity_m_s)
        knots, course = math.hypot(east, north) * 3600 / 1852, math.degrees(math.atan2(east, north)) % 360
        heading = gauss(90.0 - math.degrees(vehicle.yaw_rad), _HEADING_SD_DEG) % 360
        return (
            (sentence(f"HEHDT,{heading:.1f},T") if self._has_compass else b"")
            + sentence(f"GNGGA,{clock},{place},2,14,0.8,1.0,M,0.0,M,,")
            + sentence(f"GNRMC,{clock},A,{place},{knots:.2f},{course:.1f},{date},,,D")
        )

"""A home-built motor board that speaks the text protocol of docs/drives.md, as firmware/drive does.

$D,LEFT,RIGHT*CRC                                       to the board
$S,STATE,UPTIME_MS,BATTERY_MV,LEFT_COUNT,RIGHT_COUNT*CRC    its answer to each
"""

import math
import re
from binascii import crc_hqx
from typing import Annotated

from msgspec import Meta

from edge.drivers.base import Battery, Drive, DriveDevice, Reading, Track, Trouble
from edge.drivers.lines import LineSplitter
from edge.drivers.wheels import Counts, Odometer, TopSpeed, wheel_duties

FULL = 1000
TIMEOUT_S = 0.5  # with no good command, after which a board stops its motors

_BOOT_MS = 1000  # a longer gap between answers could hide a restart
# Later fields are allowed, so that a board may tell more than is asked for here.
_STATUS = re.compile(
    rb"\$(S,([A-Z]{1,16}),(\d{1,10}),(\d{0,6}),(?:(-?\d{1,10}),(-?\d{1,10})|,)(?:,[^$*]*)?)\*([0-9A-F]{4})\Z"
)
_STATES = {b"OK": "", b"WAIT": "the motor board is starting", b"STOP": "the stop switch is on"}
_NO_COUNTS = "the motor board sends no encoder counts"


class HomebuiltDevice(DriveDevice, frozen=True, kw_only=True, tag="homebuilt"):
    track_m: Track
    top_speed_m_s: TopSpeed
    counts_per_m: Counts | None = None
    baud: Annotated[int, Meta(ge=9600, le=4_000_000, description="a baud rate of 9600 or more")] = 38400

    @property
    def has_encoders(self) -> bool:
        return self.counts_per_m is not None

    def driver(self) -> Drive:
        return HomebuiltDriver(self)


def frame(body: bytes) -> bytes:
    return b"$%s*%04X\n" % (body, crc_hqx(body, 0))


class HomebuiltDriver(Drive):
    """Until a board has answered that all is well, it is only ever told to stop."""

    def __init__(self, device: HomebuiltDevice) -> None:
        self._device = device
        self._odometer = Odometer(device.counts_per_m, device.track_m) if device.counts_per_m else None
        self._wanted: tuple[int, int] | None = None
        self._trouble = ""
        self.restart()

    def restart(self) -> None:
        self._lines = LineSplitter()
        self._lines.feed(b"\n")  # half a line fails its checksum, so the first need not be dropped
        self._answered_s = self._uptime_ms = -math.inf
        if self._odometer:
            self._odometer.forget()

    def command(self, speed_m_s: float, turn_rad_s: float) -> None:
        self._wanted = wheel_duties(
            speed_m_s, turn_rad_s, self._device.track_m, self._device.top_speed_m_s, FULL
        )

    def is_ready(self, now_s: float) -> bool:
        return now_s - self._answered_s < TIMEOUT_S

    def exchange(self, received: bytes, now_s: float) -> tuple[list[Reading], bytes]:
        readings: list[Reading] = []
        for line in self._lines.feed(received):
            status = _STATUS.search(line or b"")
            if status and int(status[7], 16) == crc_hqx(status[1], 0):
                readings += self._interpret(status, now_s)
            else:
                self.garbage += 1
        wanted, self._wanted = self._wanted, None
        if wanted is None:
            return readings, b""
        return readings, frame(
            b"D,%d,%d" % (wanted if self.is_ready(now_s) and not self._trouble else (0, 0))
        )

    def _interpret(self, status: re.Match[bytes], now_s: float) -> list[Reading]:
        state, uptime_ms, battery_mv, left, right = status.group(2, 3, 4, 5, 6)
        if self._odometer and not 0 <= int(uptime_ms) - self._uptime_ms < _BOOT_MS:
            self._odometer.forget()
        self._answered_s, self._uptime_ms = now_s, int(uptime_ms)
        readings: list[Reading] = [Battery(int(battery_mv) / 1000)] if battery_mv else []
        trouble = _STATES.get(state, f"the motor board reports {state.decode()}")
        if self._odometer and left:
            readings += self._odometer.read(int(left), int(right), self._uptime_ms / 1000)
        elif self._odometer:
            trouble = trouble or _NO_COUNTS
        if trouble != self._trouble:
            self._trouble = trouble
            readings.append(Trouble(trouble))
        return readings

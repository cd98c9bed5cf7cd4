"""A home-built motor board that speaks the text protocol of docs/reference/drives.md, as firmware/drive does.

$D,LEFT,RIGHT*CRC                                           to a board with two motors
$S,STATE,UPTIME_MS,BATTERY_MV,LEFT_COUNT,RIGHT_COUNT*CRC    its answer to each
$R,POWER,STEERING*CRC                                       to a board with one motor and a steering servo
$T,STATE,UPTIME_MS,BATTERY_MV,COUNT*CRC                     its answer to each

The first kind ignores $R. The second does not obey $D, and answers it with $S and the state STEERING.
"""

import math
import re
from binascii import crc_hqx
from collections.abc import Iterator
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
_STEERED_STATUS = re.compile(
    rb"\$(T,([A-Z]{1,16}),(\d{1,10}),(\d{0,6}),(-?\d{1,10})?(?:,[^$*]*)?)\*([0-9A-F]{4})\Z"
)
_STATES = {
    b"OK": "",
    b"WAIT": "the motor board is starting",
    b"STOP": "the stop switch is on",
    b"STEERING": "the motor board has a steering output, and the mission's drive lacks steering = true",
}
_TWO_MOTORS = "the motor board drives two motors, and the mission's drive has steering = true"
_NO_COUNTS = "the motor board sends no encoder counts"


class HomebuiltDevice(DriveDevice, frozen=True, kw_only=True, tag="homebuilt"):
    """The mission's section for a home-built motor board.

    With `steering`, it has one motor and a servo. Otherwise it has a left and a right motor.
    """

    top_speed_m_s: TopSpeed
    track_m: Track | None = None
    steering: bool = False
    counts_per_m: Counts | None = None
    baud: Annotated[int, Meta(ge=9600, le=4_000_000, description="a baud rate of 9600 or more")] = 38400

    @property
    def has_encoders(self) -> bool:
        return self.counts_per_m is not None

    @property
    def wheel_track_m(self) -> float | None:
        return None if self.steering else self.track_m

    @property
    def has_steering(self) -> bool:
        return self.steering

    def faults(self) -> Iterator[str]:
        if self.track_m is None and not self.steering:
            yield "track_m is missing. Add the metres between the wheels, or steering = true for a servo."

    def driver(self) -> Drive:
        return HomebuiltDriver(self)


def frame(body: bytes) -> bytes:
    return b"$%s*%04X\n" % (body, crc_hqx(body, 0))


class HomebuiltDriver(Drive):
    """The driver of a home-built motor board.

    Until a board has answered that all is well, it is only ever told to stop.
    """

    def __init__(self, device: HomebuiltDevice) -> None:
        self._device = device
        # A single encoder is read as both wheels', which makes no turn whatever the track.
        self._track_m = device.wheel_track_m or 1.0
        self._odometer = Odometer(device.counts_per_m, self._track_m) if device.counts_per_m else None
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
        if self._device.steering:  # it cannot be given a turn rate, and stops rather than go straight on
            self.steer(0.0 if turn_rad_s else speed_m_s, 0.0)
        else:
            top_m_s = self._device.top_speed_m_s
            self._wanted = wheel_duties(speed_m_s, turn_rad_s, self._track_m, top_m_s, FULL)

    def steer(self, speed_m_s: float, steering: float) -> None:
        assert self._device.steering, "a board with two motors takes `command`"
        self._wanted = _thousandths(speed_m_s / self._device.top_speed_m_s), _thousandths(steering)

    def is_ready(self, now_s: float) -> bool:
        return now_s - self._answered_s < TIMEOUT_S

    def exchange(self, received: bytes, now_s: float) -> tuple[list[Reading], bytes]:
        readings: list[Reading] = []
        for line in self._lines.feed(received):
            readings += self._read(line or b"", now_s)
        wanted, self._wanted = self._wanted, None
        if wanted is None:
            return readings, b""
        is_well = self.is_ready(now_s) and not self._trouble
        values = wanted if is_well else (0, 0)
        if not self._device.steering:
            return readings, frame(b"D,%d,%d" % values)
        written = frame(b"R,%d,%d" % values)
        if not self.is_ready(now_s) or self._trouble == _TWO_MOTORS:
            written += frame(b"D,0,0")  # a board with two motors answers nothing else
        return readings, written

    def _read(self, line: bytes, now_s: float) -> list[Reading]:
        if self._device.steering and (status := _checked(_STEERED_STATUS, line)):
            return self._interpret(status, status[5], status[5], now_s)
        if (status := _checked(_STATUS, line)) is None:
            self.garbage += 1
            return []
        if not self._device.steering:
            return self._interpret(status, status[5], status[6], now_s)
        if status[2] == b"STEERING":
            return []
        self._answered_s = now_s
        return self._report(_TWO_MOTORS)

    def _interpret(self, status: re.Match[bytes], left: bytes, right: bytes, now_s: float) -> list[Reading]:
        state, uptime_ms, battery_mv = status.group(2, 3, 4)
        if self._odometer and not 0 <= int(uptime_ms) - self._uptime_ms < _BOOT_MS:
            self._odometer.forget()
        self._answered_s, self._uptime_ms = now_s, int(uptime_ms)
        readings: list[Reading] = [Battery(int(battery_mv) / 1000)] if battery_mv else []
        trouble = _STATES.get(state, f"the motor board reports {state.decode()}")
        if self._odometer and left:
            readings += self._odometer.read(int(left), int(right), self._uptime_ms / 1000)
        elif self._odometer:
            trouble = trouble or _NO_COUNTS
        return readings + self._report(trouble)

    def _report(self, trouble: str) -> list[Reading]:
        is_new, self._trouble = trouble != self._trouble, trouble
        return [Trouble(trouble)] if is_new else []


def _checked(sentence: re.Pattern[bytes], line: bytes) -> re.Match[bytes] | None:
    found = sentence.search(line)
    return found if found and int(found[sentence.groups], 16) == crc_hqx(found[1], 0) else None


def _thousandths(share: float) -> int:
    return round(FULL * min(max(share, -1.0), 1.0))

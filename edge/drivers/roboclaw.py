"""Basicmicro RoboClaw in packet serial mode: speed or duty, travel, battery and status.

The protocol has no framing. A write is address, command, data and CRC, answered by one 0xFF. A read
is address and command, answered by data and a CRC that also covers the request. So one request is
out at a time, and after a failure the line rests until the unit has dropped what it collected.
"""

import math
import struct
from binascii import crc_hqx
from collections import deque
from collections.abc import Iterator
from enum import IntEnum
from functools import lru_cache
from itertools import cycle
from typing import Annotated, Literal

from msgspec import Meta

from edge.drivers.base import Battery, Drive, DriveDevice, Reading, Track, Trouble, wheel_speeds
from edge.drivers.wheels import Address, Counts, Odometer, TopSpeed, wheel_duties

TIMEOUT_TENTHS = 5  # the unit stops both motors after 0.5 s with no packet
FULL = 32767
ACK = b"\xff"

_REPLY_S = 0.08  # beyond the time on the wire
_REST_S = 0.02  # the unit resynchronises after a gap of 10 ms
_SILENCE_S = 0.5
_SLOW_POLL_S = 0.5

# By the bytes of the status, which differ between firmwares. Warnings and unknown bits are left out.
_ERRORS = {
    4: {
        0x0001: "an emergency stop",
        0x0006: "overheating",
        0x8008: "too high a battery voltage",
        0x4000: "too low a battery voltage",
        0x0030: "a wrong logic voltage",
        0x00C0: "a driver fault",
        0x0F00: "a speed or position error",
        0x3000: "too high a current",
    },
    2: {
        0x0004: "an emergency stop",
        0x0018: "overheating",
        0x0020: "too high a battery voltage",
        0x00C0: "a wrong logic voltage",
        0x0300: "a driver fault",
    },
}


class RoboClawDevice(DriveDevice, frozen=True, kw_only=True, tag="roboclaw"):
    """The mission's section for a RoboClaw. Motor 1 is the left one. Positive counts drive forward."""

    track_m: Track
    control: Literal["speed", "duty"] = "speed"
    counts_per_m: Counts | None = None
    top_speed_m_s: TopSpeed | None = None
    baud: Annotated[int, Meta(ge=9600, le=460_800, description="a baud rate from 9600 to 460800")] = 38400
    address: Address = 128

    @property
    def has_encoders(self) -> bool:
        return self.counts_per_m is not None

    def driver(self) -> Drive:
        return RoboClawDriver(self)

    def faults(self) -> Iterator[str]:
        if self.control == "speed" and self.counts_per_m is None:
            yield 'counts_per_m is missing. Add the encoder counts for each metre, or set control = "duty".'
        if self.control == "duty" and self.top_speed_m_s is None:
            yield "top_speed_m_s is missing. Add the metres a second that it makes at full power."
        if self.control == "speed" and self.top_speed_m_s is not None:
            yield 'top_speed_m_s serves only control = "duty". Set that, or leave it out.'


class Command(IntEnum):
    """The packet serial commands that are used."""

    SET_TIMEOUT = 14
    GET_TIMEOUT = 15
    GET_BATTERY = 24
    DUTY = 34
    SPEED = 37
    GET_ENCODERS = 78
    GET_STATUS = 90


_WRITES = {Command.SET_TIMEOUT: ">B", Command.DUTY: ">hh", Command.SPEED: ">ii"}
_READS: dict[int, int] = {
    Command.GET_TIMEOUT: 1,
    Command.GET_BATTERY: 2,
    Command.GET_ENCODERS: 8,
    Command.GET_STATUS: 4,
}


@lru_cache(maxsize=16)  # the polls repeat
def request(address: int, command: Command, *values: int) -> bytes:
    head = bytes((address, command))
    if command in _READS:
        return head
    body = head + struct.pack(_WRITES[command], *values)
    return body + crc_hqx(body, 0).to_bytes(2)


class RoboClawDriver(Drive):
    """The RoboClaw's driver.

    Speaks only in answer to `command`, so that polling can never keep a stale motion alive.
    """

    def __init__(self, device: RoboClawDevice) -> None:
        self._device = device
        self._odometer = Odometer(device.counts_per_m, device.track_m) if device.counts_per_m else None
        self._to_send: deque[bytes] = deque()
        self._wanted: tuple[float, float] | None = None
        self._awaited = self._reply = b""
        self._free_at_s = self._answered_s = self._polled_s = self._status_s = -math.inf
        self._slow_polls = cycle((Command.GET_BATTERY, Command.GET_TIMEOUT))
        self._error = ""
        self.restart()

    def restart(self) -> None:
        self._timeout_is_set, self._sizes = False, dict(_READS)
        if self._odometer:
            self._odometer.forget()

    def command(self, speed_m_s: float, turn_rad_s: float) -> None:
        self._wanted = speed_m_s, turn_rad_s

    def is_ready(self, now_s: float) -> bool:
        return self._timeout_is_set and now_s - self._answered_s < _SILENCE_S

    def exchange(self, received: bytes, now_s: float) -> tuple[list[Reading], bytes]:
        readings = self._listen(received, now_s) if received or self._awaited else []
        if self._awaited or now_s < self._free_at_s:
            return readings, b""
        if self._wanted is not None:
            self._queue(self._wanted, now_s)
            self._wanted = None
        if self._to_send:
            self._awaited, self._reply = self._to_send.popleft(), b""
            self._free_at_s = now_s + _REPLY_S + (len(self._awaited) + 10) * 10 / self._device.baud
        return readings, self._awaited

    def _queue(self, motion: tuple[float, float], now_s: float) -> None:
        """One round: the motion first, then whatever the last round had no time for, or new polls."""
        if not self.is_ready(now_s):  # it may have restarted, and forgotten its timeout and its counts
            self.restart()
        if not self._to_send:
            self._to_send.extend(self._polls(now_s))
        may_move = self._timeout_is_set and not self._error
        self._to_send.appendleft(self._motion(*(motion if may_move else (0.0, 0.0))))

    def _polls(self, now_s: float) -> list[bytes]:
        address = self._device.address
        if not self._timeout_is_set:
            return [
                request(address, Command.SET_TIMEOUT, TIMEOUT_TENTHS),
                request(address, Command.GET_TIMEOUT),
            ]
        polls = [request(address, Command.GET_ENCODERS)] if self._odometer else []
        if now_s - self._polled_s >= _SLOW_POLL_S:
            self._polled_s = now_s
            polls.append(request(address, next(self._slow_polls)))
        elif now_s - self._status_s >= _SLOW_POLL_S:
            self._status_s = now_s
            polls.append(request(address, Command.GET_STATUS))
        return polls

    def _motion(self, speed_m_s: float, turn_rad_s: float) -> bytes:
        device = self._device
        if device.control == "duty":
            assert device.top_speed_m_s
            duties = wheel_duties(speed_m_s, turn_rad_s, device.track_m, device.top_speed_m_s, FULL)
            return request(device.address, Command.DUTY, *duties)
        assert device.counts_per_m
        left_m_s, right_m_s = wheel_speeds(speed_m_s, turn_rad_s, device.track_m)
        left, right = round(left_m_s * device.counts_per_m), round(right_m_s * device.counts_per_m)
        # Zero duty stops every firmware, and does so even with a dead encoder.
        return request(device.address, Command.SPEED if left or right else Command.DUTY, left, right)

    def _listen(self, received: bytes, now_s: float) -> list[Reading]:
        if not self._awaited:
            return self._fail(now_s, garbage=True)
        self._reply += received
        command, is_overdue = self._awaited[1], now_s >= self._free_at_s
        size = self._sizes.get(command, 0)
        if is_overdue and command == Command.GET_STATUS and len(self._reply) == 4:
            size = 2  # older firmware: only the wait tells its status from the start of a longer one
        if len(self._reply) < (size + 2 if size else 1):
            return self._fail(now_s, garbage=bool(self._reply)) if is_overdue else []
        data = self._reply[:size]
        if self._reply != (data + crc_hqx(self._awaited + data, 0).to_bytes(2) if size else ACK):
            self._sizes = dict(_READS)
            return self._fail(now_s, garbage=True)
        self._awaited, self._free_at_s, self._answered_s, self._sizes[command] = b"", now_s, now_s, size
        return self._interpret(command, data, now_s) if data else []

    def _fail(self, now_s: float, garbage: bool) -> list[Reading]:
        self.garbage += garbage
        # Only a request that was out starts a rest, or endless noise would hold back a stop for ever.
        if self._awaited:
            self._awaited, self._free_at_s = b"", now_s + _REST_S
        return []

    def _interpret(self, command: int, data: bytes, now_s: float) -> list[Reading]:
        value = int.from_bytes(data)
        match command:
            case Command.GET_ENCODERS if self._odometer:
                return self._odometer.read(*divmod(value, 1 << 32), now_s)
            case Command.GET_TIMEOUT:
                self._timeout_is_set = value == TIMEOUT_TENTHS
            case Command.GET_BATTERY:
                return [Battery(value / 10.0)]
            case Command.GET_STATUS:
                error = next((words for bits, words in _ERRORS[len(data)].items() if value & bits), "")
                if error != self._error:
                    self._error = error
                    return [Trouble(error and f"the motor controller reports {error}")]
        return []

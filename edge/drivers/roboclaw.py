"""Basicmicro RoboClaw in packet serial mode, with encoders: speed commands, travel and battery.

The protocol has no framing. A write is address, command, data and CRC, answered by one 0xFF. A read
is address and command, answered by data and a CRC that also covers the request. So one request is
out at a time, and after a failure the line rests until the unit has dropped what it collected.
"""

import struct
from binascii import crc_hqx
from collections import deque
from enum import IntEnum
from itertools import cycle
from typing import Annotated

from msgspec import Meta

from edge.drivers.base import Battery, Drive, DriveDevice, Reading, Track, Travel

TIMEOUT_TENTHS = 5  # the unit stops both motors after 0.5 s with no packet
ACK = b"\xff"

_REPLY_S = 0.08  # beyond the time on the wire
_REST_S = 0.02  # the unit resynchronises after a gap of 10 ms
_SILENCE_S = 0.5
_SLOW_POLL_S = 0.5


class RoboClawDevice(DriveDevice, frozen=True, kw_only=True, tag="roboclaw"):
    """Motor 1 is the left one. Positive counts drive forward."""

    counts_per_m: Annotated[
        float, Meta(ge=1, le=1e7, description="encoder counts for each metre driven, from 1 to 10000000")
    ]
    track_m: Track
    baud: Annotated[int, Meta(ge=9600, le=460_800, description="a baud rate from 9600 to 460800")] = 38400
    address: Annotated[int, Meta(ge=128, le=135, description="a whole number from 128 to 135")] = 128

    @property
    def has_encoders(self) -> bool:
        return True

    def driver(self) -> Drive:
        return RoboClawDriver(self)


class Command(IntEnum):
    SET_TIMEOUT = 14
    GET_TIMEOUT = 15
    GET_BATTERY = 24
    DUTY = 34
    SPEED = 37
    GET_ENCODERS = 78


_WRITES = {Command.SET_TIMEOUT: ">B", Command.DUTY: ">hh", Command.SPEED: ">ii"}
_READS = {Command.GET_TIMEOUT: ">B", Command.GET_BATTERY: ">H", Command.GET_ENCODERS: ">II"}


def request(address: int, command: Command, *values: int) -> bytes:
    head = bytes((address, command))
    if command in _READS:
        return head
    body = head + struct.pack(_WRITES[command], *values)
    return body + crc_hqx(body, 0).to_bytes(2)


class RoboClawDriver(Drive):
    """Speaks only in answer to `command`, so that polling can never keep a stale motion alive."""

    def __init__(self, device: RoboClawDevice) -> None:
        self.garbage = 0
        self._device = device
        self._to_send: deque[bytes] = deque()
        self._wanted: tuple[int, int] | None = None
        self._awaited = self._reply = b""
        self._free_at_s = self._answered_s = self._polled_s = -float("inf")
        self._slow_polls = cycle((Command.GET_BATTERY, Command.GET_TIMEOUT))
        self._timeout_is_set = False
        self._encoders: tuple[int, int, float] | None = None  # left, right, when

    def restart(self) -> None:
        self._timeout_is_set, self._encoders = False, None

    def command(self, speed_m_s: float, turn_rad_s: float) -> None:
        swing_m_s, scale = 0.5 * self._device.track_m * turn_rad_s, self._device.counts_per_m
        self._wanted = round((speed_m_s - swing_m_s) * scale), round((speed_m_s + swing_m_s) * scale)

    def is_ready(self, now_s: float) -> bool:
        return self._timeout_is_set and now_s - self._answered_s < _SILENCE_S

    def exchange(self, received: bytes, now_s: float) -> tuple[list[Reading], bytes]:
        readings = self._listen(received, now_s)
        if self._awaited or now_s < self._free_at_s:
            return readings, b""
        if self._wanted is not None:
            self._queue(self._wanted, now_s)
            self._wanted = None
        if self._to_send:
            self._awaited, self._reply = self._to_send.popleft(), b""
            self._free_at_s = now_s + _REPLY_S + (len(self._awaited) + 10) * 10 / self._device.baud
        return readings, self._awaited

    def _queue(self, counts_s: tuple[int, int], now_s: float) -> None:
        """One round: the motion first, then whatever the last round had no time for, or new polls."""
        address = self._device.address
        if not self.is_ready(now_s):  # it may have restarted, and forgotten its timeout and its counts
            self.restart()
        moving = self._timeout_is_set and counts_s != (0, 0)
        # Zero duty stops every firmware, and does so even with a dead encoder.
        motion = (
            request(address, Command.SPEED, *counts_s) if moving else request(address, Command.DUTY, 0, 0)
        )
        if not self._to_send:
            if not self._timeout_is_set:
                self._to_send.append(request(address, Command.SET_TIMEOUT, TIMEOUT_TENTHS))
                self._to_send.append(request(address, Command.GET_TIMEOUT))
            else:
                self._to_send.append(request(address, Command.GET_ENCODERS))
                if now_s - self._polled_s >= _SLOW_POLL_S:
                    self._polled_s = now_s
                    self._to_send.append(request(address, next(self._slow_polls)))
        self._to_send.appendleft(motion)

    def _listen(self, received: bytes, now_s: float) -> list[Reading]:
        if not self._awaited:
            return self._fail(now_s, garbage=True) if received else []
        self._reply += received
        command = Command(self._awaited[1])
        size = struct.calcsize(_READS[command]) + 2 if command in _READS else 1
        if len(self._reply) < size:
            return self._fail(now_s, garbage=bool(self._reply)) if now_s >= self._free_at_s else []
        data = self._reply[: size - 2] if command in _READS else b""
        good = data + crc_hqx(self._awaited + data, 0).to_bytes(2) if command in _READS else ACK
        if self._reply != good:
            return self._fail(now_s, garbage=True)
        self._awaited, self._free_at_s, self._answered_s = b"", now_s, now_s
        return self._interpret(command, struct.unpack(_READS[command], data), now_s) if data else []

    def _fail(self, now_s: float, garbage: bool) -> list[Reading]:
        self.garbage += garbage
        # Only a request that was out starts a rest, or endless noise would hold back a stop for ever.
        if self._awaited:
            self._awaited, self._free_at_s = b"", now_s + _REST_S
        return []

    def _interpret(self, command: Command, values: tuple[int, ...], now_s: float) -> list[Reading]:
        if command is Command.GET_TIMEOUT:
            self._timeout_is_set = values[0] == TIMEOUT_TENTHS
            return []
        if command is Command.GET_BATTERY:
            return [Battery(values[0] / 10.0)]
        before, self._encoders = self._encoders, (values[0], values[1], now_s)
        if before is None:
            return []
        left_m, right_m = (
            ((new - old + 2**31) % 2**32 - 2**31) / self._device.counts_per_m
            for new, old in zip(values, before[:2], strict=True)
        )
        if max(abs(left_m), abs(right_m)) > 20.0 * max(now_s - before[2], 0.1):
            return []  # no wheel is that fast: the unit restarted and its counts went back to zero
        return [
            Travel(0.5 * (left_m + right_m), (right_m - left_m) / self._device.track_m, now_s - before[2])
        ]

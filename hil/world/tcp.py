"""TCP over a radio that loses packets: it stalls, and delivers late and in order."""

import math
from collections import deque
from collections.abc import Callable
from random import Random
from typing import Generic, TypeVar

from edge.protocol.topics import Packet

Item = TypeVar("Item")

_SEGMENT_BYTES = 1448
_FIRST_TIMEOUT_S, _LONGEST_TIMEOUT_S = 0.2, 120.0  # Linux's, for a retransmission
_UNANSWERED_S = 10.0  # after which an MQTT client finds its connection dead
_HANDSHAKE_SEGMENTS = 6  # SYN, CONNECT and SUBSCRIBE, each with its answer


class Stream(Generic[Item]):
    """One direction of a TCP connection. `loss` gives the chance that a segment is lost now.

    Its owner bounds what it holds.
    """

    def __init__(self, loss: Callable[[], float], random: Random) -> None:
        self._loss, self._random = loss, random
        self._held: deque[tuple[Item, int, float]] = deque()
        self.clear()

    def __len__(self) -> int:
        return len(self._held)

    def clear(self) -> None:
        self._held.clear()
        self._crossed_bytes = 0  # of what is held
        self._retry_s, self._timeout_s = -math.inf, _FIRST_TIMEOUT_S

    def put(self, item: Item, size_bytes: int, now_s: float) -> None:
        self._held.append((item, size_bytes, now_s))

    def waited_s(self, now_s: float) -> float:
        """Of the oldest item."""
        return now_s - self._held[0][2] if self._held else 0.0

    def take(self, now_s: float) -> list[Item]:
        """What has crossed by now. Items that have waited share segments."""
        crossed = []
        while self._held and now_s >= self._retry_s:
            if self._held[0][1] <= self._crossed_bytes:
                item, size_bytes, _ = self._held.popleft()
                self._crossed_bytes = self._crossed_bytes - size_bytes if self._held else 0
                crossed.append(item)
            elif self._random.random() < self._loss():
                self._retry_s = now_s + self._timeout_s
                self._timeout_s = min(2.0 * self._timeout_s, _LONGEST_TIMEOUT_S)
            else:
                self._crossed_bytes += _SEGMENT_BYTES
                self._timeout_s = _FIRST_TIMEOUT_S
        return crossed


class Connection:
    """A simulated robot's connection to the broker, in place of its MQTT client's.

    TCP never closes it. The client does if a stall lasts, and then all is lost until it has connected again.
    """

    def __init__(self, loss: Callable[[], float], random: Random) -> None:
        self._up, self._down = Stream[Packet](loss, random), Stream[Packet](loss, random)
        self._handshake = Stream[None](loss, random)

    def upload(self, packets: list[Packet], now_s: float) -> list[Packet]:
        """Takes what the robot sends, and returns what reaches the broker now."""
        return self._carry(self._up, packets, now_s)

    def download(self, packets: list[Packet], now_s: float) -> list[Packet]:
        """Takes what the broker sends, and returns what reaches the robot now."""
        return self._carry(self._down, packets, now_s)

    def reconnect(self, now_s: float) -> None:
        for stream in (self._up, self._down, self._handshake):
            stream.clear()
        self._handshake.put(None, _HANDSHAKE_SEGMENTS * _SEGMENT_BYTES, now_s)

    def _carry(self, stream: Stream[Packet], packets: list[Packet], now_s: float) -> list[Packet]:
        if not (packets or stream or self._handshake):
            return []
        if max(stream.waited_s(now_s), self._handshake.waited_s(now_s)) > _UNANSWERED_S:
            self.reconnect(now_s)
        if self._handshake and not self._handshake.take(now_s):
            return []
        for packet in packets:
            stream.put(packet, len(packet.topic) + len(packet.payload), now_s)
        return stream.take(now_s)

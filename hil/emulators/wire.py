"""One direction of a serial line: bytes take 10 / baud seconds each, and may be corrupted."""

from collections import deque
from random import Random

_MOST_BURSTS = 256


class Wire:
    """A queue of the bytes in transit on a serial line."""

    def __init__(self, baud: int, random: Random) -> None:
        self.byte_s = 10.0 / baud
        self.corruption = 0.0  # chance for each byte of a flipped bit
        self._random = random
        self._bursts: deque[tuple[float, bytes]] = deque()  # when each begins, and its bytes
        self._free_s = 0.0

    def send(self, data: bytes, now_s: float) -> None:
        if not data or len(self._bursts) >= _MOST_BURSTS:  # a sender that outruns the line overflows
            return
        if self.corruption:
            random, chance = self._random, self.corruption
            data = bytes(b ^ (1 << random.randrange(8)) if random.random() < chance else b for b in data)
        begins_s = now_s if now_s > self._free_s else self._free_s
        self._bursts.append((begins_s, data))
        self._free_s = begins_s + len(data) * self.byte_s

    def arrivals(self, now_s: float) -> list[tuple[float, bytes]]:
        """The runs of bytes that have arrived, each with the time at which it began."""
        if len(self._bursts) == 1 and now_s > self._free_s + self.byte_s:  # most often, all has arrived
            return [self._bursts.pop()]
        arrived = []
        while self._bursts and (count := int((now_s - self._bursts[0][0]) / self.byte_s)) > 0:
            begins_s, data = self._bursts.popleft()
            arrived.append((begins_s, data[:count]))
            if count < len(data):
                self._bursts.appendleft((begins_s + count * self.byte_s, data[count:]))
                break
        return arrived

    def receive(self, now_s: float) -> bytes:
        if not self._bursts:
            return b""
        arrived = self.arrivals(now_s)
        return arrived[0][1] if len(arrived) == 1 else b"".join([data for _, data in arrived])

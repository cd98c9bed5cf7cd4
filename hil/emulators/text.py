"""A sensor that prints a noisy reading of the true field on a line, again and again."""

from collections.abc import Callable
from random import Random

from edge.mission.schema import TextDevice
from hil.emulators.wire import Wire


class TextEmulator:
    """`measure` gives the true value at a time. Columns before the device's own hold zeros."""

    def __init__(
        self,
        device: TextDevice,
        measure: Callable[[float], float],
        noise: float,
        period_s: float,
        random: Random,
    ) -> None:
        self.outbound = Wire(device.baud, random)
        self._measure, self._noise, self._random = measure, noise, random
        self._prefix = "0," * (device.column - 1)
        self._period_s = max(period_s, (len(self._prefix) + 20) * self.outbound.byte_s)
        self._due_s = 0.0

    def exchange(self, received: bytes, now_s: float) -> bytes:
        if now_s >= self._due_s:
            self._due_s = (now_s // self._period_s + 1.001) * self._period_s
            value = self._random.gauss(self._measure(now_s), self._noise)
            self.outbound.send(f"{self._prefix}{value:.9g}\r\n".encode(), now_s)
        return self.outbound.receive(now_s)

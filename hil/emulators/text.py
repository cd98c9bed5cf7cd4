"""A sensor that prints a noisy reading of the true field on a line, again and again."""

from edge.drivers.text import TextDevice
from hil.emulators.base import Emulator, World


def emulate(device: TextDevice, world: World) -> Emulator:
    return TextEmulator(device, world)


class TextEmulator(Emulator):
    """Columns before the device's own hold zeros."""

    def __init__(self, device: TextDevice, world: World) -> None:
        super().__init__(device.baud, world.random)
        self._measure = world.measure
        self._prefix = "0," * (device.column - 1)
        self._period_s = max(world.period_s, (len(self._prefix) + 20) * self.outbound.byte_s)
        self._due_s = 0.0

    def exchange(self, received: bytes, now_s: float) -> bytes:
        if now_s >= self._due_s:
            self._due_s = (now_s // self._period_s + 1.001) * self._period_s
            value = self._measure("value", now_s)
            self.outbound.send(f"{self._prefix}{value:.9g}\r\n".encode(), now_s)
        return self.outbound.receive(now_s)

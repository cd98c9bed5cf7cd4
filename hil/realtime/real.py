"""A real device in the place of an emulated one."""

import logging
from random import Random

import serial

from edge.drivers.base import Device, DriveDevice
from edge.runtime.port import Port
from edge.util.errors import BadInputError
from hil.emulators.base import Emulator

log = logging.getLogger(__name__)

_NO_DELAY_BAUD = 10**9  # the real line takes its own time


def require_port(device: Device, name: str) -> None:
    try:
        serial.serial_for_url(device.port, device.baud, exclusive=True).close()
    except Exception as error:  # termios.error is no OSError
        raise BadInputError(
            f"--real {name}: cannot open {device.port} ({error}). `fieldfleet doctor` lists the ports."
        ) from None
    if isinstance(device, DriveDevice):
        log.warning("%s is real, so its motors will turn. Keep them off the ground. Ctrl-C stops them.", name)


class RealDevice(Emulator):
    """The `shadow` hears all that the real one is told, so that the vehicle moves as real wheels do."""

    def __init__(self, device: Device, shadow: Emulator) -> None:
        super().__init__(_NO_DELAY_BAUD, Random(0))
        self._shadow = shadow
        self._port = Port(device.port, device.baud, on_open=lambda: None)

    def exchange(self, received: bytes, now_s: float) -> bytes:
        self.inbound.send(received, now_s)
        if told := self.inbound.receive(now_s + 1e-3):
            self._port.write(told)
        self._shadow.inbound.send(told, now_s)
        self._shadow.exchange(b"", now_s)
        self.outbound.send(self._port.read(), now_s)
        return self.outbound.receive(now_s + 1e-3)

    def close(self) -> None:
        self._port.close()

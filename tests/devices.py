"""An emulated device on a bench: wired to its driver in virtual time, or served on a pseudo-terminal."""

import io
import os
import termios
import threading
from contextlib import closing, contextmanager
from random import Random

from edge.drivers.base import Measurement
from edge.geo.frame import LocalFrame
from edge.util.pacing import every, stopwatch
from edge.util.url import NetworkPort
from hil.emulators.base import World
from hil.emulators.registry import emulate
from hil.faults.script import Fault
from hil.realtime.virtual_ports import TerminalPort
from hil.world.vehicle import Vehicle

ORIGIN = 46.85, 7.05
TRUTH = {
    "ph": 7.012,
    "oxygen": 8.25,
    "saturation": 81.5,
    "conductivity": 412.5,
    "tds": 223.0,
    "salinity": 0.2,
    "temperature": 17.5,
    "depth": 3.9,
    "pm1": 5.0,
    "pm2_5": 8.0,
    "pm10": 9.0,
    "value": 17.52,
    "turbidity": 12.5,
}


def emulator_of(device, roles=("sensor",), truth=TRUTH, vehicle=None):
    vehicle = vehicle or Vehicle((10.0, 20.0), 0.0, 0.5, 2.0, 1e6)
    return emulate(device, World(vehicle, LocalFrame(*ORIGIN), Random(0), lambda name, _: truth[name], roles))


def own_fault(role="sensor"):
    return [Fault(kind="device-fault", at_s=0, device=role)]


class Bench:
    def __init__(self, device, **options):
        self.driver, self.emulator = device.driver(), emulator_of(device, **options)
        self.now_s, self.sent, self._written = 0.0, [], b""

    def run(self, seconds):
        readings = []
        for _ in range(round(seconds / 0.02)):
            self.now_s += 0.02
            received = self.emulator.exchange(self._written, self.now_s)
            news, self._written = self.driver.exchange(received, self.now_s)
            readings += news
            self.sent += [self._written] if self._written else []
        return readings

    def values(self, seconds):
        """The last of each quantity."""
        return {each.quantity: each.value for each in self.run(seconds) if isinstance(each, Measurement)}


@contextmanager
def on_the_network(emulator, jack):
    """Gives the address of the `jack`, a socket of ours on loopback."""
    done, clock = threading.Event(), stopwatch()

    def serve():
        for _ in every(0.004):
            if done.is_set():
                return
            if sent := emulator.exchange(jack.read(), clock()):
                jack.write(sent)

    with closing(jack):
        (thread := threading.Thread(target=serve)).start()
        try:
            yield NetworkPort.parse(jack.name)
        finally:
            done.set()
            thread.join()


class VirtualSerial(io.RawIOBase):
    """As much of pyserial's port as outside clients use, in virtual time. `sleep` is for their `time`."""

    def __init__(self, emulator, timeout_s=5.0):
        self.emulator, self.now_s, self._timeout_s, self._waiting = emulator, 0.0, timeout_s, b""

    @property
    def in_waiting(self):
        return len(self._waiting)

    def sleep(self, seconds):
        for _ in range(round(seconds / 0.005)):
            self.now_s += 0.005
            self.write(b"")

    def write(self, data):
        self._waiting += self.emulator.exchange(data, self.now_s)

    def read(self, size=1):
        until_s = self.now_s + self._timeout_s
        while self.in_waiting < size and self.now_s < until_s:
            self.sleep(0.005)
        data, self._waiting = self._waiting[:size], self._waiting[size:]
        return data

    def reset_input_buffer(self):
        self._waiting = b""


@contextmanager
def served(emulator, path, pace=1.0, from_s=0.0, each_tick=lambda elapsed_s: None, baud=None):
    """Gives the port's name. `pace` and `from_s` set the emulator's clock.

    With a `baud`, nothing gets through unharmed while the port is set to another.
    """
    done, clock = threading.Event(), stopwatch()

    def serve():
        last_s = 0.0
        for _ in every(0.004):
            if done.is_set():
                return
            each_tick(-last_s + (last_s := clock()))
            is_tuned = baud is None or termios.tcgetattr(terminal)[5] == getattr(termios, f"B{baud}")
            sent = emulator.exchange(jack.read() * is_tuned, from_s + pace * last_s)
            jack.write(sent if is_tuned else bytes(byte | 0x80 for byte in sent))

    with closing(TerminalPort(path)) as jack:
        terminal = os.open(jack.name, os.O_RDONLY | os.O_NOCTTY)
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield jack.name
        finally:
            done.set()
            thread.join()
            os.close(terminal)

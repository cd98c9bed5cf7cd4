"""An SDI-12 sonde behind an adapter that passes text through, at the pace of the bus's 1200 baud."""

import math
import re

from edge.drivers.frames import crc16
from edge.drivers.sdi12 import Sdi12Device
from hil.emulators.base import Emulator, World

_CHARACTER_S, _WAKING_S = 10 / 1200, 0.035  # the break, the marking, and the sonde's own delay
_PAGE_CHARACTERS = {"M": 35, "C": 75, "R": 75}
_BOOT_S = 2.0


class Sdi12Emulator(Emulator):
    """An emulated SDI-12 sonde. Its own fault is to send its number for no reading."""

    def __init__(self, device: Sdi12Device, world: World) -> None:
        super().__init__(device.baud, world.random)
        self.measuring_s = 0.7
        self._device, self._measure = device, world.measure
        names = {place: name for name, place in device.places.items()}
        self._columns = [names.get(place) for place in range(max(names) + 1)]
        self._partial, self._pages = b"", list[str]()
        self._kind, self._has_crc = "M", False  # of the last measurement
        self._now_s = self._booted_s = 0.0
        self._ready_s = math.inf

    def exchange(self, received: bytes, now_s: float) -> bytes:
        self.inbound.send(received, now_s)
        self._now_s = now_s
        *commands, self._partial = (self._partial[-32:] + self.inbound.receive(now_s)).split(b"!")
        if now_s >= self._ready_s:
            self._ready_s, self._pages = math.inf, self._read()
            if self._kind == "M" and self.measuring_s:
                self._send("")  # a service request
        # A break reads as a NUL, and ends whatever came before it.
        for command in (each.decode("latin-1").split("\0")[-1].lstrip("\r\n") for each in commands):
            if now_s >= self._booted_s and (command == "?" or command[:1] == self._device.address):
                self._obey(command[1:])
        return self.outbound.receive(now_s)

    def lose_power(self) -> None:
        self._pages, self._ready_s, self._booted_s = [], math.inf, self._now_s + _BOOT_S

    def _obey(self, command: str) -> None:
        self._ready_s = math.inf  # any command breaks a measurement off
        if command in ("", "I"):
            self._send("14EMULATEDSONDE 100" * bool(command))
        elif match := re.fullmatch(r"D([0-9])", command):
            self._send("".join(self._pages[int(match[1]) :][:1]), self._has_crc)
        elif match := re.fullmatch(r"([MCR])(C?)([0-9]?)", command):
            self._kind, self._has_crc, self._pages = match[1], bool(match[2]), []
            is_known = match[3] == self._device.command[1:]
            if self._kind == "R":
                self._send(self._read()[0] * is_known, self._has_crc)
                return
            digits, seconds = 2 if self._kind == "C" else 1, math.ceil(self.measuring_s) * is_known
            self._send(f"{seconds:03}{len(self._columns) * is_known:0{digits}}")
            self._ready_s = self._now_s + self.measuring_s if is_known else math.inf

    def _read(self) -> list[str]:
        pages = [""]
        for name in self._columns:
            value = (
                self._device.missing if self._is_faulty else self._measure(name, self._now_s) if name else 0
            )
            value = min(max(value, -9999999), 9999999)  # it has seven digits
            word = f"{value:+.{min(3, 7 - len(str(int(abs(value)))))}f}"
            if len(pages[-1] + word) > _PAGE_CHARACTERS[self._kind]:
                pages.append("")
            pages[-1] += word
        return pages

    def _send(self, text: str, has_crc: bool = False) -> None:
        line = (self._device.address + text).encode()
        if has_crc:
            crc = crc16(line, 0)
            line += bytes((64 + crc // 4096, 64 + crc // 64 % 64, 64 + crc % 64))
        self.outbound.send(line + b"\r\n", self._now_s + _WAKING_S + (len(line) + 7) * _CHARACTER_S)

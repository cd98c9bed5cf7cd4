"""A DWM1001 UWB tag among its anchors, with as much of its shell as reading a position takes.

Its owner has made it a tag, at ten positions a second. The delays and the scatter are estimates.
"""

import math

from edge.drivers.dwm1001 import Dwm1001Device
from hil.emulators.base import World
from hil.emulators.local import TrackerEmulator

_BANNER = "\r\n DWM1001 TWR Real Time Location System\r\n\r\n Help      :  ? or help\r\n\r\n"
_PROMPT = "dwm> "
_UNKNOWN_FRAME = b"\x40\x01\x01"  # the binary mode's answer
_BOOT_S, _OPENING_S, _JOINING_S = 0.4, 0.6, 2.0
_DOUBLE_S = 1.0  # within which two returns open the shell
_BUSY_S = 0.02  # deaf after a command: clients switch `lep` off with two returns, so one must be lost
_SD_M = 0.05
_MOST_CHARACTERS = 80


class Dwm1001Emulator(TrackerEmulator):
    """An emulated DWM1001. Out of its anchors' reach, which is its own fault, it prints no position."""

    def __init__(self, device: Dwm1001Device, world: World) -> None:
        super().__init__(device, world, _SD_M)
        self.period_s = 0.1
        self._line, self._due_s = "", 0.0
        self._boot(-_JOINING_S)
        self._now_s = 0.0

    def _boot(self, booted_s: float) -> None:
        self._booted_s, self._shell_s, self._return_s = booted_s, math.inf, -math.inf
        self._is_in_shell = self._is_reporting = False
        self._typed = self._last = ""

    def exchange(self, received: bytes, now_s: float) -> bytes:
        self.inbound.send(received, now_s)
        self._now_s, arrived = now_s, self.inbound.receive(now_s)
        if arrived.strip(b"\r") and now_s >= self._booted_s and self._shell_s == math.inf:
            self.outbound.send(_UNKNOWN_FRAME, now_s)
        if now_s >= self._shell_s and not self._is_in_shell:
            self._is_in_shell = True
            self._print(_BANNER + _PROMPT)
        for character in arrived.decode("latin-1"):
            if self._is_in_shell:
                if now_s >= self._return_s + _BUSY_S:
                    self._type(character)
            elif character == "\r" and now_s >= self._booted_s:
                if now_s - self._return_s < _DOUBLE_S:
                    self._shell_s = min(self._shell_s, now_s + _OPENING_S)
                self._return_s = now_s
        if now_s >= self._due_s:
            self._due_s = (now_s // self.period_s + 1.001) * self.period_s
            self._report()
        return self.outbound.receive(now_s)

    def lose_power(self) -> None:
        self._boot(self._now_s + _BOOT_S)

    def _type(self, character: str) -> None:
        if character != "\r":
            self._typed = (self._typed + character)[:_MOST_CHARACTERS]
            self._print(character)
            return
        self._last, self._typed = self._typed or self._last, ""
        self._return_s = self._now_s
        self._print("\r\n")
        match self._last:
            case "reset":
                self.lose_power()
                return
            case "quit":  # what was running goes on when the shell is next opened
                self._is_in_shell, self._shell_s, self._return_s = False, math.inf, -math.inf
                return
            case "lep":
                self._is_reporting = not self._is_reporting
            case "ut":
                self._print(f"[{self._now_s - self._booted_s:010.3f} INF] uptime\r\n")
        self._print(_PROMPT)

    def _report(self) -> None:
        has_joined = self._now_s >= self._booted_s + _JOINING_S
        if self._is_in_shell and self._is_reporting and has_joined and not self._is_hidden:
            if not self._is_stale:
                seen, height_m = self._seen_m(), self._random.gauss(0.2, 3 * _SD_M)
                quality = self._random.randint(50, 100)
                self._line = f"POS,{seen.real:.2f},{seen.imag:.2f},{height_m:.2f},{quality}\r\n"
            self._print(self._line)

    def _print(self, text: str) -> None:
        self.outbound.send(text.encode("latin-1"), self._now_s)

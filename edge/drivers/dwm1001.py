"""A Qorvo (Decawave) DWM1001 UWB tag with the maker's firmware, read through its shell.

It boots into a binary mode, and is silent. Two carriage returns open the shell, where `lep` turns lines of
`POS,x,y,z,quality` on, or off if they were on. A bare return repeats the last command. So `lep` is sent
only to a shell that has just opened, and a shell whose state is in doubt is rebooted.
"""

import math
import re

from edge.drivers.base import Driver, FixQuality, Reading
from edge.drivers.lines import LineSplitter
from edge.drivers.local import TrackerDevice

OPEN_SHELL, PROMPT = b"\r\r", b"dwm> "
_START, _REBOOT, _ASK_UPTIME = b"lep\r", b"reset\r", b"ut\r"
_BANNER = b"Real Time Location System"
_METRES = rb"(-?(?:\d{1,6}\.\d\d|nan))"
# `lec` puts the anchors' distances first. A listener's lines, which are other tags', have more fields.
POSITION = re.compile(rb"(?:dwm> )?(?:DIST,.*,)?POS,%s,%s,%s,(\d{1,3})" % (_METRES, _METRES, _METRES))
_QUIET_S, _ANSWER_S, _OPENING_S = 1.0, 0.4, 1.5
_DOUBT_S = 15.0  # as it leaves the factory, a tag at rest reports every 10 s


class Dwm1001Device(TrackerDevice, frozen=True, kw_only=True, tag="dwm1001"):
    """The mission's section for a DWM1001 tag on the robot."""

    def driver(self) -> Driver:
        return Dwm1001Driver(self)


class Dwm1001Driver(Driver):
    """Reads a tag's positions. While none come, it finds out whether the tag has rebooted or is lost."""

    def __init__(self, device: Dwm1001Device) -> None:
        self._device = device
        self.restart()

    def restart(self) -> None:
        self._lines, self._tail, self._asked = LineSplitter(), b"", b""
        self._has_prompt = self._is_new_shell = False  # since the last command
        self._due_s: float | None = None
        self._reporting_s = -math.inf  # when its positions were last known to be on

    def exchange(self, received: bytes, now_s: float) -> tuple[list[Reading], bytes]:
        if self._due_s is None:
            self._due_s = now_s + _ANSWER_S
        newest: list[Reading] = []
        for line in self._lines.feed(received):
            if line and (match := POSITION.fullmatch(line)):
                x_m, y_m, _, quality = map(float, match.groups())
                is_found = quality > 0 and math.isfinite(x_m + y_m)
                newest = [self._device.fix(x_m, y_m) if is_found else FixQuality("none")]
                self._reporting_s, self._due_s = now_s, now_s + _QUIET_S
                self._asked, self._is_new_shell = b"", False
            elif line and _BANNER in line:
                self._is_new_shell, self._due_s = True, now_s + _ANSWER_S
            else:
                self.garbage += line is None or b"POS" in line
        self._has_prompt |= PROMPT in self._tail + received  # it ends no line
        self._tail = (self._tail + received)[1 - len(PROMPT) :]
        if now_s < self._due_s:
            return newest, b""
        is_lost = self._asked == _ASK_UPTIME and self._has_prompt
        self._asked = self._next_command(now_s)
        if self._asked == _START:
            self._reporting_s = now_s
        self._has_prompt = self._is_new_shell = False
        self._due_s = now_s + {OPEN_SHELL: _OPENING_S, _ASK_UPTIME: _ANSWER_S}.get(self._asked, _QUIET_S)
        return [FixQuality("none")] if is_lost else [], self._asked

    def _next_command(self, now_s: float) -> bytes:
        if self._is_new_shell:
            return _START
        if self._asked == _REBOOT or (self._asked == _ASK_UPTIME and not self._has_prompt):
            return OPEN_SHELL
        if self._asked == _ASK_UPTIME and now_s - self._reporting_s > _DOUBT_S:
            return _REBOOT
        return _ASK_UPTIME  # it changes nothing, and only a shell answers it

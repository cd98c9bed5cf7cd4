"""A sensor that sends each reading as a line of text, such as `17.52` or `T=17.5 C, O2=8.1`."""

import re
from typing import Annotated

from msgspec import Meta

from edge.drivers.base import Driver, Measurement, Quantity, Reading, SensorDevice
from edge.drivers.lines import LineSplitter
from edge.link.messages import LARGEST_VALUE

_SEPARATORS = re.compile(r"[\s,;:=]+")
# Only known units may touch a number: with any letter allowed, a garbled 175 would read as 17.
_UNIT = (
    r"°?[CFK]|°|%(?:RH)?|pH|pp[mbt]|PSU|[NF][TN]U|[cm]?m|ft|m?V|[hk]?Pa|m?bar|lu?x|[mµμun]?[gS]/(?:L|c?m3?)"
)
# NaN and infinity keep their place, so later columns do too.
# In ASCII alone: garbled bytes can spell another script's digits.
_NUMBER = re.compile(rf"(?a:([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf)))(?:{_UNIT})?", re.IGNORECASE)


class TextDevice(SensorDevice, frozen=True, kw_only=True, tag="text"):
    column: Annotated[int, Meta(ge=1, le=64, description="which number on the line, from 1 to 64")] = 1

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return (Quantity("value"),)

    def driver(self) -> Driver:
        return TextDriver(self)


class TextDriver(Driver):
    def __init__(self, device: TextDevice) -> None:
        self.garbage = 0
        self._column = device.column
        self._lines = LineSplitter()

    def restart(self) -> None:
        self._lines = LineSplitter()

    def exchange(self, received: bytes, now_s: float) -> tuple[list[Reading], bytes]:
        readings: list[Reading] = []
        for line in self._lines.feed(received):
            if line is None or (value := self._parse(line)) is None:
                self.garbage += 1
            else:
                readings.append(Measurement(value))
        return readings, b""

    def _parse(self, line: bytes) -> float | None:
        try:
            text = line.decode()
        except UnicodeDecodeError:
            text = line.replace(b"\xb0", "°".encode()).decode(errors="replace")  # Latin-1's is no fault
        if "\ufffd" in text or not text.replace("\t", " ").isprintable():
            return None
        numbers = []
        for word in _SEPARATORS.split(text):
            if match := _NUMBER.fullmatch(word):
                numbers.append(float(match[1]))
            elif word.lstrip("+-.")[:1].isdigit() and len(numbers) < self._column:
                return None  # a broken number: the next one must not take its place
        if len(numbers) < self._column or not abs(numbers[self._column - 1]) <= LARGEST_VALUE:
            return None
        return numbers[self._column - 1]

"""Atlas Scientific EZO circuits in UART mode: pH, dissolved oxygen, conductivity and temperature.

Lines end in CR, and have no checksum. A circuit keeps its settings without power, so none is assumed. The
driver makes it quiet, has it acknowledge, and asks what it is and how it reports, before any reading.
"""

import math
import re
from collections import deque
from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Meta

from edge.drivers.base import Driver, Measurement, Quantity, Reading, Restarted, SensorDevice, Trouble, WarmUp
from edge.drivers.lines import LineSplitter

Circuit = Literal["ph", "oxygen", "conductivity", "temperature"]

CIRCUITS: dict[str, Circuit] = {"ph": "ph", "do": "oxygen", "ec": "conductivity", "rtd": "temperature"}
# By the name of its output, in the order of a reading's numbers. The lags are of the maker's usual probes.
_OUTPUTS: dict[Circuit, dict[str, Quantity | None]] = {
    "ph": {"": Quantity("ph", "", 1.3)},
    "oxygen": {"mg": Quantity("oxygen", "mg/L"), "%": Quantity("saturation", "%")},
    "conductivity": {
        "ec": Quantity("conductivity", "µS/cm", 0.43),
        "tds": Quantity("tds", "ppm", 0.43),
        "s": Quantity("salinity", "PSU", 0.43),
        "sg": None,
    },
    "temperature": {"": Quantity("temperature", "°C", 5.6)},
}
_TO_CELSIUS = {"c": (0.0, 1.0), "k": (273.15, 1.0), "f": (32.0, 1.8)}  # zero and degree
_SUPPLY = {"*uv": "its supply is under 3.1 V", "*ov": "its supply is over 5.5 V"}
_NUMBER = re.compile(r"-?\d{1,7}(?:\.\d{1,6})?")
_HUSH = "C,0"
_REPLY_S = 2.0  # a reading takes 0.8 s
_DRAIN_S = 1.2  # for a reading that was under way
_QUIET_S = 0.2
_SUPPLY_S = 3.0  # for which readings are distrusted after a word on the supply
_MOST_FAILURES = 3
_COMPENSATION_STEP_C = 0.1


class EzoDevice(SensorDevice, frozen=True, kw_only=True, tag="ezo"):
    """The mission's section for an EZO circuit."""

    circuit: Circuit
    water_c: Annotated[float, Meta(ge=-5, le=100, description="°C, from -5 to 100")] | None = None
    warm_up_s: WarmUp = 2.0

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return tuple(filter(None, _OUTPUTS[self.circuit].values()))

    def driver(self) -> Driver:
        return EzoDriver(self)

    def faults(self) -> Iterator[str]:
        if self.circuit == "temperature" and self.water_c is not None:
            yield "water_c is for the circuits that compensate for temperature. Remove it."


def circuit_of(reply: str) -> Circuit | None:
    """From the answer to `i`, which firmwares spell in several ways."""
    match = re.search(r"\?i,([a-z.]+),", reply.lower())
    return match and CIRCUITS.get(match[1].replace(".", ""))


class EzoDriver(Driver):
    """Configures an EZO circuit, and polls it for readings.

    One command is out at a time. It is answered once its data and `*OK` have come, in either order.
    """

    def __init__(self, device: EzoDevice) -> None:
        self.calibration_points: int | None = None
        self._circuit, self._water_c = device.circuit, device.water_c
        self._is_water_fixed = device.water_c is not None or device.circuit == "temperature"
        self._trouble = ""
        self.restart()

    def restart(self) -> None:
        self._lines = LineSplitter()
        self._heard_s = self._free_s = self._distrust_until_s = -math.inf
        self._begin_again()

    def note_water(self, celsius: float) -> None:
        if not self._is_water_fixed and -5.0 <= celsius <= 100.0:
            self._water_c = celsius

    def exchange(self, received: bytes, now_s: float) -> tuple[list[Reading], bytes]:
        readings: list[Reading] = []
        if received:
            self._heard_s = now_s
        for line in self._lines.feed(received):
            try:
                readings += self._hear((line or b"\xff").decode("ascii").strip().lower(), now_s)
            except ValueError:
                self._fail(is_garbage=True)
        if now_s < self._free_s:
            return readings, b""
        if self._asked:
            self._fail(is_garbage=False)
        return readings, self._ask(now_s)

    def _begin_again(self) -> None:
        self._script = deque([_HUSH, "*OK,1", _HUSH, "i"])
        self._asked, self._failures = "", 0
        self._is_draining, self._is_acknowledged = True, False
        self._data: str | None = None
        self._columns, self._scale = list(_OUTPUTS[self._circuit].values()), "c"
        self._compensated_c = math.inf

    def _ask(self, now_s: float) -> bytes:
        if self._is_draining:  # it may be asleep, mute or streaming, so whatever comes is no answer
            self._is_draining, self._free_s = False, now_s + _DRAIN_S
            return self._script.popleft().encode() + b"\r"
        if not self._script:
            water_c = self._water_c
            if water_c is not None and abs(water_c - self._compensated_c) >= _COMPENSATION_STEP_C:
                self._script.append(f"T,{water_c:.2f}")
            self._script.append("R")
        if now_s - self._heard_s > _QUIET_S:  # so the next byte begins a line
            self._lines = LineSplitter()
            self._lines.feed(b"\r")
        self._asked, self._data, self._is_acknowledged = self._script[0], None, False
        self._free_s = now_s + _REPLY_S
        return self._asked.encode() + b"\r"

    def _fail(self, is_garbage: bool) -> None:
        """The command is sent again when its time is up, lest a late answer pass for the next one's."""
        self.garbage += is_garbage
        if not self._asked:
            return
        self._asked, self._failures = "", self._failures + 1
        if self._failures >= _MOST_FAILURES:
            self._begin_again()

    def _hear(self, line: str, now_s: float) -> list[Reading]:
        if line in ("*rs", "*re"):  # it has forgotten its compensation
            self._begin_again()
            return [Restarted()]
        if line in _SUPPLY:
            self._distrust_until_s = now_s + _SUPPLY_S
            return self._report(_SUPPLY[line])
        if not self._asked or line in ("*wa", "*sl"):
            return []
        if line == "*ok":
            self._is_acknowledged = True
        elif line.startswith("*"):
            raise ValueError("refused")
        else:
            self._data = line
        wants_data = self._asked in ("i", "R") or self._asked.endswith("?")
        if not self._is_acknowledged or (wants_data and self._data is None):
            return []
        readings = self._conclude(self._asked, self._data or "", now_s)
        if self._asked:
            self._script.popleft()
            self._asked, self._free_s, self._failures = "", now_s, 0
        return readings

    def _conclude(self, command: str, data: str, now_s: float) -> list[Reading]:
        if command == "R":
            return self._measure(data) if now_s >= self._distrust_until_s else []
        if command == "i":
            return self._identify(data)
        if command.startswith("T,"):
            self._compensated_c = float(command[2:])
        elif command == "O,?":
            self._learn_outputs(_values(data, "o"))
        elif command == "S,?":
            (self._scale,) = _values(data, "s")
            if self._scale not in _TO_CELSIUS:
                raise ValueError("no such scale")
        elif command == "Cal,?":
            (self.calibration_points,) = map(int, _values(data, "cal"))
        return []

    def _identify(self, data: str) -> list[Reading]:
        name, *_ = _values(data, "i")
        if (circuit := circuit_of(data)) != self._circuit:
            self._begin_again()
            return self._report(f'it is a circuit for "{circuit or name[:8]}", not "{self._circuit}"')
        if len(self._columns) > 1:
            self._script.append("O,?")
        if circuit == "temperature":
            self._script.append("S,?")
        self._script.append("Cal,?")
        return []

    def _learn_outputs(self, enabled: list[str]) -> None:
        outputs = _OUTPUTS[self._circuit]
        self._columns = [quantity for name, quantity in outputs.items() if quantity or name in enabled]
        self._script += [f"O,{name},1" for name in outputs if outputs[name] and name not in enabled]

    def _measure(self, data: str) -> list[Reading]:
        words = data.split(",")
        needs_point = self._circuit != "conductivity"  # or a lost byte would make 7012 of 7.012
        if len(words) != len(self._columns) or not all(map(_NUMBER.fullmatch, words)):
            raise ValueError("no reading")
        if needs_point and "." not in words[0]:
            raise ValueError("no decimal point")
        values = list(map(float, words))
        if self._circuit == "temperature":
            zero, degree = _TO_CELSIUS[self._scale]
            values = [(values[0] - zero) / degree]
        if fault := _probe_fault(self._circuit, values[0]):
            return self._report(fault)
        named = zip(self._columns, values, strict=True)
        return self._report("") + [Measurement(value, quantity.name) for quantity, value in named if quantity]

    def _report(self, trouble: str) -> list[Reading]:
        is_news, self._trouble = bool(trouble or self._trouble), trouble
        return [Trouble(trouble)] if is_news else []


def _values(data: str, name: str) -> list[str]:
    """Of an answer such as `?Cal,2` or `?,O,%,mg`."""
    head, *values = data.removeprefix("?").removeprefix(",").split(",")
    if not data.startswith("?") or head != name or not data.isprintable():
        raise ValueError("the answer to something else")
    return values


def _probe_fault(circuit: Circuit, value: float) -> str:
    if circuit == "temperature" and value < -126.0:  # the end of its range; it sends -1023
        return "no probe is connected"
    if circuit == "ph" and value in (0.0, 14.0):
        return "it reads the end of its scale, as with no probe"
    if circuit == "conductivity" and value <= 0.0:
        return "the probe is dry"
    return ""

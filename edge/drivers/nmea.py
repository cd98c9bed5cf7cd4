"""NMEA 0183 instruments: a receiver, a compass, a sounder, or all of them on one line."""

from typing import Annotated, ClassVar

from msgspec import Meta

from edge.drivers.base import (
    Course,
    Draft,
    Driver,
    Fix,
    FixQuality,
    Heading,
    Measurement,
    NoBottom,
    Quantity,
    Reading,
    SensorDevice,
    Utc,
)
from edge.drivers.nmea_stream import NmeaStream
from edge.drivers.sentences import GRADED, Sentence
from edge.util.fields import Baud, Switch

Declination = Annotated[
    float, Meta(ge=-180, le=180, description="degrees east of true north, from -180 to 180")
]

_UNGRADED_FIXES = 12  # with no GGA among them, after which RMC and GLL tell the quality


class NmeaDevice(SensorDevice, frozen=True, kw_only=True, tag="nmea"):
    """The mission's section for NMEA 0183 instruments on one port."""

    gives_position: ClassVar[bool] = True

    baud: Baud = 38400
    declination_deg: Declination | None = None
    draft_m: Draft | None = None
    checksums: Switch = True

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return Quantity("depth", "m", is_depth=True), Quantity("temperature", "°C")

    def driver(self) -> Driver:
        return NmeaDriver(self)


class NmeaDriver(Driver):
    """Turns NMEA sentences into fixes, courses, headings, depths and temperatures."""

    def __init__(self, device: NmeaDevice) -> None:
        self._device = device
        self.restart()

    def restart(self) -> None:
        self._stream = NmeaStream(self._device.declination_deg, self._device.checksums)
        self._ungraded = _UNGRADED_FIXES

    def exchange(self, received: bytes, now_s: float) -> tuple[list[Reading], bytes]:
        if not received:
            return [], b""
        readings: list[Reading] = []
        for sentence in self._stream.feed(received):
            readings += self._read(sentence)
        self.garbage, self._stream.garbage = self.garbage + self._stream.garbage, 0
        return readings, b""

    def _read(self, sentence: Sentence) -> list[Reading]:
        readings = [] if sentence.has_fix is None else self._grade(sentence)
        if sentence.course_deg is not None and sentence.speed_m_s is not None:
            readings.append(Course(sentence.course_deg, sentence.speed_m_s))
        if sentence.place is not None:
            readings.append(Fix(*sentence.place))
        if (unix_s := sentence.unix_s) is not None:
            readings.append(Utc(unix_s))
        if sentence.heading_deg is not None:
            readings.append(Heading(sentence.heading_deg))
        if sentence.depth_m is not None:
            is_own = self._device.draft_m is None or sentence.kind == "DBS"
            draft_m = sentence.draft_m if is_own else self._device.draft_m
            readings.append(Measurement(sentence.depth_m + (draft_m or 0.0), "depth"))
        elif sentence.is_bottom_lost:
            readings.append(NoBottom("depth"))
        if sentence.water_c is not None:
            readings.append(Measurement(sentence.water_c, "temperature"))
        return readings

    def _grade(self, sentence: Sentence) -> list[Reading]:
        """Each time, as a robot forgets it. GGA has the say, as RMC may call an RTK fix differential."""
        self._ungraded = 0 if sentence.kind in GRADED else self._ungraded + 1
        if 0 < self._ungraded < _UNGRADED_FIXES:
            return []
        return [FixQuality(sentence.quality or "none", sentence.satellites, sentence.hdop)]

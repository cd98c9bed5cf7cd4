"""Differential-drive helpers: wheel duties from a velocity, and odometry from encoder counts."""

from typing import Annotated

from msgspec import Meta

from edge.drivers.base import Reading, wheel_speeds, wheel_travel

TopSpeed = Annotated[
    float, Meta(ge=0.05, le=20, description="the metres a second that it makes at full power, up to 20")
]
Counts = Annotated[
    float, Meta(ge=1, le=1e7, description="encoder counts for each metre driven, from 1 to 10000000")
]
Address = Annotated[int, Meta(ge=128, le=135, description="a whole number from 128 to 135")]

_FASTEST_M_S = 20.0


def wheel_duties(
    speed_m_s: float, turn_rad_s: float, track_m: float, top_speed_m_s: float, full: int
) -> tuple[int, int]:
    """Left and right, from -`full` to `full`. If one is beyond that, both give way, to keep the curve."""
    left, right = wheel_speeds(speed_m_s, turn_rad_s, track_m)
    scale = full / max(top_speed_m_s, abs(left), abs(right))
    return round(left * scale), round(right * scale)


class Odometer:
    """Wheel odometry from two encoder counters that wrap at 32 bits."""

    def __init__(self, counts_per_m: float, track_m: float) -> None:
        self._counts_per_m, self._track_m = counts_per_m, track_m
        self._last: tuple[int, int, float] | None = None

    def forget(self) -> None:
        self._last = None

    def read(self, left: int, right: int, now_s: float) -> list[Reading]:
        last, self._last = self._last, (left, right, now_s)
        if last is None:
            return []
        left_m, right_m = self._metres(left - last[0]), self._metres(right - last[1])
        duration_s = now_s - last[2]
        if max(abs(left_m), abs(right_m)) > _FASTEST_M_S * max(duration_s, 0.1):
            return []  # no wheel is that fast: the unit restarted and its counts went back to zero
        return [wheel_travel(left_m, right_m, self._track_m, duration_s)]

    def _metres(self, counts: int) -> float:
        return ((counts + (1 << 31)) % (1 << 32) - (1 << 31)) / self._counts_per_m

"""Wheels that are commanded and do not turn, or that turn and move nothing."""

import math

from edge.arrays import Point
from edge.drivers.base import Travel
from edge.mission.schema import Safety

RETRY_S = 10.0  # doubled for each further try
_LEAST_M_S, _LEAST_M = 0.04, 0.1  # commanded, for a wheel to be judged
_TURNING = 0.2  # of what was commanded
_MOVED_M, _SPUN_M = 0.5, 3.0  # over the ground, and by the wheels' account
_TURNED_RAD, _SWUNG_RAD = 0.3, 6.0  # by the compass, and by the commands' account
_FREE_M = 5.0  # from where it stuck, after which its tries count afresh


class _Wheel:
    def __init__(self) -> None:
        self.wanted_m_s = self.stalled_s = 0.0
        self._wanted_m = self._rolled_m = 0.0

    def roll(self, rolled_m: float, duration_s: float) -> None:
        if abs(self.wanted_m_s) < _LEAST_M_S:
            return
        self.stalled_s += duration_s
        self._wanted_m += abs(self.wanted_m_s) * duration_s
        self._rolled_m += abs(rolled_m)
        if self._wanted_m >= _LEAST_M and self._rolled_m >= _TURNING * self._wanted_m:
            self.stalled_s = self._wanted_m = self._rolled_m = 0.0


class StallWatch:
    """Weed may let go, so a stalled robot rests and tries again a few times. Then it waits for `reset`."""

    def __init__(self, safety: Safety, track_m: float) -> None:
        self._safety, self._half_track_m = safety, 0.5 * track_m
        self._mark: Point | None = None
        self._stuck_at: Point | None = None
        self.wheels_stuck = self.is_aground = False
        self._wheels = _Wheel(), _Wheel()
        self._spun_m = self._spun_s = 0.0
        self._bearing_rad: float | None = None
        self._swung_rad = self._swung_s = 0.0
        self._tries, self._retry_s = 0, math.inf

    def reset(self) -> None:
        self._tries = 0
        self._try_again()

    def command(self, speed_m_s: float, turn_rad_s: float) -> None:
        if speed_m_s == turn_rad_s == 0.0:  # it has arrived; against a current, that can be where it began
            self._spun_m = self._spun_s = self._swung_rad = self._swung_s = 0.0
        for side, wheel in zip((-1, 1), self._wheels, strict=True):
            wheel.wanted_m_s = speed_m_s + side * self._half_track_m * turn_rad_s

    def roll(self, travel: Travel) -> None:
        for side, wheel in zip((-1, 1), self._wheels, strict=True):
            wheel.roll(travel.forward_m + side * self._half_track_m * travel.turn_rad, travel.duration_s)
        if travel.forward_m > _LEAST_M_S * travel.duration_s:
            self._spun_m += travel.forward_m
            self._spun_s += travel.duration_s
        if self._bearing_rad is not None and abs(travel.turn_rad) > _LEAST_M_S * travel.duration_s:
            self._swung_rad += abs(travel.turn_rad)
            self._swung_s += travel.duration_s

    def point(self, bearing_rad: float) -> None:
        """With no encoders, only a compass can tell that a turn on the spot is not happening."""
        before = self._bearing_rad
        if before is None or abs(math.remainder(bearing_rad - before, math.tau)) > _TURNED_RAD:
            self._bearing_rad, self._swung_rad, self._swung_s = bearing_rad, 0.0, 0.0

    def place(self, fix: Point) -> None:
        if self._mark is None or math.dist(self._mark, fix) > _MOVED_M:
            self._mark, self._spun_m, self._spun_s = fix, 0.0, 0.0
            self._swung_rad = self._swung_s = 0.0
            if self._stuck_at is not None and math.dist(self._stuck_at, fix) > _FREE_M:
                self._stuck_at, self._tries = None, 0

    def judge(self, now_s: float) -> None:
        if self.wheels_stuck or self.is_aground:
            if now_s >= self._retry_s:
                self._try_again()
            return
        limit_s = self._safety.stuck_s
        self.wheels_stuck = any(wheel.stalled_s >= limit_s for wheel in self._wheels)
        self.is_aground = (self._spun_m >= _SPUN_M and self._spun_s >= limit_s) or (
            self._swung_rad >= _SWUNG_RAD and self._swung_s >= limit_s
        )
        if self.wheels_stuck or self.is_aground:
            may_retry = self._tries < self._safety.stuck_retries
            self._retry_s = now_s + RETRY_S * 2 ** min(self._tries, 3) if may_retry else math.inf
            self._stuck_at, self._tries = self._mark, self._tries + 1

    def _try_again(self) -> None:
        self.wheels_stuck = self.is_aground = False
        self._wheels = _Wheel(), _Wheel()
        self._spun_m = self._spun_s = self._swung_rad = self._swung_s = 0.0
        self._retry_s = math.inf

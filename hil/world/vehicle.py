"""A differential-drive vehicle with inertia, a top speed and a battery."""

import math

from edge.arrays import Point

_LAG_S = 0.35
_ACCELERATION_M_S2 = 1.5
_FULL_V, _EMPTY_V = 12.6, 10.5
_IDLE_SHARE = 0.1  # of the power drawn at top speed


class Vehicle:
    """`endurance_s` is how long the battery lasts at top speed. `grip` scales each wheel's true travel."""

    def __init__(
        self,
        position: Point,
        yaw_rad: float,
        track_m: float,
        top_speed_m_s: float,
        endurance_s: float,
        grip: tuple[float, float] = (1.0, 1.0),
    ) -> None:
        self.x_m, self.y_m = position
        self.yaw_rad = yaw_rad  # anticlockwise from east
        self.top_speed_m_s = top_speed_m_s
        self.wanted_m_s = [0.0, 0.0]  # left and right, as the motor controller asks
        self.wheels_m_s = [0.0, 0.0]
        self.rolled_m = [0.0, 0.0]
        self.speed_m_s = self.distance_m = 0.0
        self.charge = 1.0
        self.current_m_s: Point = (0.0, 0.0)
        self.is_stuck = (False, False)  # each wheel
        self.is_aground = False
        self._drain = 1.0  # times a sound battery's
        self._track_m, self._endurance_s, self._grip = track_m, endurance_s, grip

    @property
    def volts(self) -> float:
        return _EMPTY_V + (_FULL_V - _EMPTY_V) * self.charge

    @property
    def velocity_m_s(self) -> Point:
        """Over the ground, east and north."""
        east, north = (0.0, 0.0) if self.is_aground else self.current_m_s
        return east + self.speed_m_s * math.cos(self.yaw_rad), north + self.speed_m_s * math.sin(self.yaw_rad)

    def limit_range(self, range_m: float | None, speed_m_s: float) -> None:
        """Let the charge that is left last this far at this speed. With None, the battery is sound again."""
        sound_m = self.charge * self._endurance_s / self._power(speed_m_s, speed_m_s) * speed_m_s
        self._drain = 1.0 if range_m is None else max(sound_m / range_m, 1.0)

    def advance(self, duration_s: float) -> None:
        top = self.top_speed_m_s if self.charge > 0.0 else 0.0
        changes = [
            (min(max(wanted, -top), top) - wheel) * (1.0 - math.exp(-duration_s / _LAG_S))
            for wanted, wheel in zip(self.wanted_m_s, self.wheels_m_s, strict=True)
        ]
        # Both wheels share the limit, so that hard braking does not also turn the vehicle.
        excess = max(abs(changes[0]), abs(changes[1])) / (_ACCELERATION_M_S2 * duration_s)
        for side in (0, 1):
            turning = self.wheels_m_s[side] + changes[side] / max(excess, 1.0)
            self.wheels_m_s[side] = 0.0 if self.is_stuck[side] else turning
            self.rolled_m[side] += self.wheels_m_s[side] * duration_s
        left, right = self.wheels_m_s[0] * self._grip[0], self.wheels_m_s[1] * self._grip[1]
        drain = self._drain * self._power(left, right) * duration_s / self._endurance_s
        self.charge = max(self.charge - drain, 0.0)
        if self.is_aground:
            self.speed_m_s = 0.0
            return
        self.speed_m_s, turn_rad = 0.5 * (left + right), (right - left) / self._track_m * duration_s
        step_m, midway_rad = self.speed_m_s * duration_s, self.yaw_rad + 0.5 * turn_rad
        self.x_m += step_m * math.cos(midway_rad) + self.current_m_s[0] * duration_s
        self.y_m += step_m * math.sin(midway_rad) + self.current_m_s[1] * duration_s
        self.yaw_rad += turn_rad
        self.distance_m += abs(step_m)

    def _power(self, left_m_s: float, right_m_s: float) -> float:
        """As a share of that at top speed."""
        effort = (left_m_s**2 + right_m_s**2) / (2.0 * self.top_speed_m_s**2)
        return _IDLE_SHARE + (1.0 - _IDLE_SHARE) * effort

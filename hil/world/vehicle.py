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
        self.steering = 0.0  # from -1 to 1, full lock to the left
        self.wheels_m_s = [0.0, 0.0]
        self.rolled_m = [0.0, 0.0]
        self.speed_m_s = self.distance_m = 0.0
        self.charge = 1.0
        self.current_m_s: Point = (0.0, 0.0)
        self.is_stuck = (False, False)  # each wheel
        self.is_aground = False
        self._drain = 1.0  # times a sound battery's
        self.track_m, self._endurance_s, self._grip = track_m, endurance_s, grip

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
        # Written out for each wheel, as a simulation spends much of its time here.
        top = self.top_speed_m_s if self.charge > 0.0 else 0.0
        (to_left, to_right), (left, right) = self.wanted_m_s, self.wheels_m_s
        if not (-top <= to_left <= top and -top <= to_right <= top):
            to_left, to_right = min(max(to_left, -top), top), min(max(to_right, -top), top)
        share = 1.0 - math.exp(-duration_s / _LAG_S)
        to_left, to_right = (to_left - left) * share, (to_right - right) * share
        # Both wheels share the limit, so that hard braking does not also turn the vehicle.
        most = _ACCELERATION_M_S2 * duration_s
        if not (-most <= to_left <= most and -most <= to_right <= most):
            excess = max(abs(to_left), abs(to_right)) / most
            to_left, to_right = to_left / excess, to_right / excess
        left, right = (
            0.0 if self.is_stuck[0] else left + to_left,
            0.0 if self.is_stuck[1] else right + to_right,
        )
        self.wheels_m_s = [left, right]
        self.rolled_m[0] += left * duration_s
        self.rolled_m[1] += right * duration_s
        left, right = left * self._grip[0], right * self._grip[1]
        drain = self._drain * self._power(left, right) * duration_s / self._endurance_s
        self.charge = self.charge - drain if drain < self.charge else 0.0
        if self.is_aground:
            self.speed_m_s = 0.0
            return
        self.speed_m_s, turn_rad = 0.5 * (left + right), (right - left) / self.track_m * duration_s
        step_m, midway_rad = self.speed_m_s * duration_s, self.yaw_rad + 0.5 * turn_rad
        self.x_m += step_m * math.cos(midway_rad) + self.current_m_s[0] * duration_s
        self.y_m += step_m * math.sin(midway_rad) + self.current_m_s[1] * duration_s
        self.yaw_rad += turn_rad
        self.distance_m += abs(step_m)

    def _power(self, left_m_s: float, right_m_s: float) -> float:
        """As a share of that at top speed."""
        effort = (left_m_s * left_m_s + right_m_s * right_m_s) / (2.0 * self.top_speed_m_s**2)
        return _IDLE_SHARE + (1.0 - _IDLE_SHARE) * effort

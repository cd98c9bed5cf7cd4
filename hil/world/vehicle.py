"""Wheeled vehicles, and what every vehicle has: two shafts, a position, a velocity and a battery."""

import math

from edge.util.arrays import Point

_LAG_S = 0.35
_ACCELERATION_M_S2 = 1.5
_SERVO_PER_S = 3.0  # of full lock
_FULL_V, _EMPTY_V = 12.6, 10.5
IDLE_SHARE = 0.1  # of the power drawn at top speed


class Vehicle:
    """A skid-steered rover. Other vehicles replace how its shafts follow the controller, and what they move.

    `endurance_s` is how long the battery lasts at top speed. `grip` scales each wheel's true travel.
    """

    turn_radius_m = 0.0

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
        self.speed_m_s = self.sway_m_s = self.turn_rad_s = 0.0  # through the water; sway is to port
        self.distance_m = 0.0  # likewise
        self.charge = 1.0
        self.current_m_s: Point = (0.0, 0.0)
        self.wind_m_s: Point = (0.0, 0.0)  # the drift that the weather adds
        self.dead_band = 0.0  # of the duty
        self.strengths = (1.0, 1.0)  # of each motor
        self.is_stuck = (False, False)  # each wheel
        self.is_aground = False  # by a fault's script
        self.is_grounded = False  # on the true bottom
        self.is_held = False  # by the operator, at a dock
        self._drain = 1.0  # times a sound battery's
        self._lock = 0.0  # where the steering servo is
        self.track_m, self._endurance_s, self._grip = track_m, endurance_s, grip

    @property
    def volts(self) -> float:
        return _EMPTY_V + (_FULL_V - _EMPTY_V) * self.charge

    @property
    def velocity_m_s(self) -> Point:
        """Over the ground, east and north."""
        if self.is_aground or self.is_grounded or self.is_held:
            return 0.0, 0.0
        cosine, sine = math.cos(self.yaw_rad), math.sin(self.yaw_rad)
        return (
            self.current_m_s[0] + self.wind_m_s[0] + self.speed_m_s * cosine - self.sway_m_s * sine,
            self.current_m_s[1] + self.wind_m_s[1] + self.speed_m_s * sine + self.sway_m_s * cosine,
        )

    def full_duty_m_s(self, stated_m_s: float) -> Point:
        """Each shaft's speed at full duty, on a drive that is said to make `stated_m_s`."""
        return stated_m_s * self.strengths[0], stated_m_s * self.strengths[1]

    def limit_range(self, range_m: float | None, speed_m_s: float) -> None:
        """Let the charge that is left last this far at this speed. With None, the battery is sound again."""
        sound_m = self.charge * self._endurance_s / self._cruising_power(speed_m_s) * speed_m_s
        self._drain = 1.0 if range_m is None else max(sound_m / range_m, 1.0)

    def advance(self, duration_s: float) -> None:
        # Written out for each wheel, as a simulation spends much of its time here.
        top = self.top_speed_m_s if self.charge > 0.0 else 0.0
        (to_left, to_right), (left, right) = self.wanted_m_s, self.wheels_m_s
        if not (-top <= to_left <= top and -top <= to_right <= top):
            to_left, to_right = min(max(to_left, -top), top), min(max(to_right, -top), top)
        to_left, to_right = self._spin_up(to_left - left, to_right - right, duration_s)
        left = 0.0 if self.is_stuck[0] else left + to_left
        right = 0.0 if self.is_stuck[1] else right + to_right
        self.wheels_m_s = [left, right]
        self.rolled_m[0] += left * duration_s
        self.rolled_m[1] += right * duration_s
        if self.steering != self._lock:
            most = _SERVO_PER_S * duration_s
            self._lock += min(max(self.steering - self._lock, -most), most)
        drain = self._drain * self._propel(left, right, duration_s) * duration_s / self._endurance_s
        self.charge = self.charge - drain if drain < self.charge else 0.0
        if self.is_aground or self.is_grounded or self.is_held:
            self.speed_m_s = self.sway_m_s = self.turn_rad_s = 0.0
            return
        half_turn_rad = 0.5 * self.turn_rad_s * duration_s
        self.yaw_rad += half_turn_rad
        east_m_s, north_m_s = self.velocity_m_s
        self.x_m += east_m_s * duration_s
        self.y_m += north_m_s * duration_s
        self.yaw_rad += half_turn_rad
        self.distance_m += abs(self.speed_m_s) * duration_s

    def _spin_up(self, left_m_s: float, right_m_s: float, duration_s: float) -> Point:
        """How much of these shortfalls the shafts make up."""
        share = 1.0 - math.exp(-duration_s / _LAG_S)
        left_m_s, right_m_s = left_m_s * share, right_m_s * share
        most_m_s = _ACCELERATION_M_S2 * duration_s
        if -most_m_s <= left_m_s <= most_m_s and -most_m_s <= right_m_s <= most_m_s:
            return left_m_s, right_m_s
        # Both wheels share the limit, so that hard braking does not also turn the vehicle.
        excess = max(abs(left_m_s), abs(right_m_s)) / most_m_s
        return left_m_s / excess, right_m_s / excess

    def _propel(self, left_m_s: float, right_m_s: float, duration_s: float) -> float:
        """Set the speeds that these shaft speeds give. Returns the power, as a share of that at top speed."""
        left_m_s, right_m_s = left_m_s * self._grip[0], right_m_s * self._grip[1]
        self.speed_m_s, self.turn_rad_s = 0.5 * (left_m_s + right_m_s), (right_m_s - left_m_s) / self.track_m
        return self._cruising_power(math.sqrt(0.5 * (left_m_s * left_m_s + right_m_s * right_m_s)))

    def _cruising_power(self, speed_m_s: float) -> float:
        return IDLE_SHARE + (1.0 - IDLE_SHARE) * (speed_m_s / self.top_speed_m_s) ** 2


class Car(Vehicle):
    """A kinematic bicycle: it turns only while it rolls. `trim` is its steering's offset, of full lock."""

    def __init__(
        self,
        position: Point,
        yaw_rad: float,
        turn_radius_m: float,
        top_speed_m_s: float,
        endurance_s: float,
        trim: float = 0.0,
    ) -> None:
        super().__init__(position, yaw_rad, 0.0, top_speed_m_s, endurance_s)
        self.turn_radius_m, self._trim = turn_radius_m, trim

    def _propel(self, left_m_s: float, right_m_s: float, duration_s: float) -> float:
        self.speed_m_s = 0.0 if any(self.is_stuck) else 0.5 * (left_m_s + right_m_s)
        self.turn_rad_s = self.speed_m_s * (self._lock + self._trim) / self.turn_radius_m
        return self._cruising_power(0.5 * (left_m_s + right_m_s))

"""Models of how a vehicle answers its drive, with parameters that are learned under way.

A model predicts surge u, sway v and yaw rate r, all through the water, and inverts itself to give the command
that closes the loops on u and r. Its first guesses come from the tape measure and the stopwatch.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from edge.drivers.base import DriveDevice
from edge.geo.vehicle import Vehicle
from edge.mission.robot import Robot
from edge.mission.schema import Mission

Values = Sequence[float]  # of a model's parameters, in their order

_SURGE_S, _YAW_S = 1.2, 0.8  # in which a boat's loops mean to close an error
_DEAD_BAND = 0.12  # of full duty, at most
_SWAY_COUPLING = 0.5  # a hull's mass in surge over that in sway


class Motion(NamedTuple):
    """A vehicle's velocity through the water, in its body frame."""

    surge_m_s: float
    sway_m_s: float  # to port
    turn_rad_s: float  # anticlockwise


class Command(Struct, frozen=True):
    """What a drive is told."""

    speed_m_s: float
    turn: float  # rad/s; or the steering, from -1 to 1, on a drive that has that


STOP = Command(0.0, 0.0)


class Parameter(NamedTuple):
    """The prior of one model parameter.

    Its standard deviation is a factor if it `is_scale`, which also keeps it above 0.
    """

    guess: float
    spread: float
    is_scale: bool = True


class Handling(Struct, frozen=True):
    """The vehicle's manoeuvring limits, which guidance may count on."""

    turn_rad_s: float
    lag_s: float  # from a command to the vehicle's answer
    braking_m_s2: float
    top_speed_m_s: float  # through the water, with enough left to steer
    turn_radius_m: float = 0.0  # 0 if it turns on the spot
    glides: bool = False  # so it must brake, and rounds its corners

    def stopping_m(self, speed_m_s: float) -> float:
        return self.lag_s * speed_m_s + 0.5 * speed_m_s**2 / self.braking_m_s2

    def speed_to_stop_in(self, room_m: float) -> float:
        """The inverse of `stopping_m`."""
        lag_m_s = self.lag_s * self.braking_m_s2
        return math.sqrt(lag_m_s**2 + 2.0 * self.braking_m_s2 * max(room_m, 0.0)) - lag_m_s


WHEELED = Handling(turn_rad_s=1.2, lag_s=0.5, braking_m_s2=0.8, top_speed_m_s=math.inf)


class Model(ABC):
    """A vehicle's dynamic model, and its inverse for control.

    `full_m_s` is the command that gives full power, or an estimate of that.
    """

    parameters: tuple[Parameter, ...]
    rolls = False  # encoders tell how far it has gone
    is_autopilot = False

    def __init__(self, full_m_s: float) -> None:
        self.full_m_s = full_m_s

    @property
    def firm_m_s(self) -> float:
        """A command that plainly moves any such vehicle that is free."""
        return 0.6 * self.full_m_s

    @abstractmethod
    def step(
        self, motion: Values, command: Command, drift_m_s: float, values: Values, step_s: float
    ) -> Values:
        """The motion a step later. Only an autopilot heeds `drift_m_s`, the current along the bow."""

    @abstractmethod
    def command(
        self, surge_m_s: float, turn_rad_s: float, motion: Motion, drift_m_s: float, values: Values
    ) -> Command:
        """For this speed through the water and this turn rate, from the present motion."""

    @abstractmethod
    def handling(self, values: Values) -> Handling: ...


class Wheels(Model):
    """A differential-drive rover.

    u and r follow the command with a lag. A controller that `is_regulated` needs no correction.
    """

    rolls = True

    def __init__(self, full_m_s: float, track_m: float, is_regulated: bool) -> None:
        super().__init__(full_m_s)
        self._is_regulated = is_regulated
        spread = 1.02 if is_regulated else 1.3
        self.parameters = (
            Parameter(1.0, spread),  # speed, as a share of that commanded
            Parameter(1.0, 1.1 * spread),  # turn rate, likewise
            Parameter(0.0, (0.01 if is_regulated else 0.08) / track_m, is_scale=False),  # veer, rad/m
            Parameter(0.3, 1.4),  # lag, s
        )

    @property
    def firm_m_s(self) -> float:
        return min(0.4, super().firm_m_s)

    def step(
        self, motion: Values, command: Command, drift_m_s: float, values: Values, step_s: float
    ) -> Values:
        (u, _, r), (speed_gain, turn_gain, veer_rad_m, lag_s) = motion, values
        share, to_rad_s = step_s / (step_s + lag_s), turn_gain * command.turn + veer_rad_m * command.speed_m_s
        return u + share * (speed_gain * command.speed_m_s - u), 0.0, r + share * (to_rad_s - r)

    def command(
        self, surge_m_s: float, turn_rad_s: float, motion: Motion, drift_m_s: float, values: Values
    ) -> Command:
        if self._is_regulated:
            return Command(surge_m_s, turn_rad_s)
        speed_gain, turn_gain, veer_rad_m, _ = values
        speed_m_s = surge_m_s / speed_gain
        return Command(speed_m_s, (turn_rad_s - veer_rad_m * speed_m_s) / turn_gain)

    def handling(self, values: Values) -> Handling:
        return (
            WHEELED
            if self._is_regulated
            else replace(WHEELED, top_speed_m_s=0.75 * values[0] * self.full_m_s)
        )


class Car(Model):
    """A car-like rover: u lags the command, and r = u (steering + trim) / radius."""

    rolls = True

    def __init__(self, full_m_s: float, turn_radius_m: float) -> None:
        super().__init__(full_m_s)
        self.parameters = (
            Parameter(1.0, 1.3),  # speed, as a share of that commanded
            Parameter(0.3, 1.4),  # lag, s
            Parameter(turn_radius_m, 1.2),
            Parameter(0.0, 0.06, is_scale=False),  # trim
        )

    @property
    def firm_m_s(self) -> float:
        return 0.3 * self.full_m_s

    def step(
        self, motion: Values, command: Command, drift_m_s: float, values: Values, step_s: float
    ) -> Values:
        speed_gain, lag_s, radius_m, trim = values
        u = motion[0] + step_s / (step_s + lag_s) * (speed_gain * command.speed_m_s - motion[0])
        return u, 0.0, u * (command.turn + trim) / radius_m

    def command(
        self, surge_m_s: float, turn_rad_s: float, motion: Motion, drift_m_s: float, values: Values
    ) -> Command:
        speed_gain, _, radius_m, trim = values
        return Command(surge_m_s / speed_gain, _steering(turn_rad_s, surge_m_s, radius_m, trim))

    def handling(self, values: Values) -> Handling:
        return replace(WHEELED, top_speed_m_s=values[0] * self.full_m_s, turn_radius_m=values[2])


class Hull(Model):
    """The surge and sway dynamics that all boats share.

    u' = (U / T) (f - (1 - q) u / U - q u |u| / U²), where the thrust f goes with the command's square.

    v' = -u r / 2 - v / Tv
    """

    def __init__(self, full_m_s: float, is_stated: bool, yaw: tuple[Parameter, ...]) -> None:
        super().__init__(full_m_s)
        self.parameters = (
            Parameter(full_m_s, 1.2 if is_stated else 1.4),  # top speed U
            Parameter(1.1, 1.6),  # T, s
            Parameter(0.5, 0.16, is_scale=False),  # quadratic share of the drag, q
            Parameter(0.6, 1.2),  # thrust astern, as a share of that ahead
            Parameter(0.04, 0.02, is_scale=False),  # dead band
            Parameter(1.2, 1.5),  # Tv, s
            *yaw,
        )

    def _thrust(self, command_m_s: float, values: Values) -> float:
        """As a share of full thrust ahead."""
        band, duty = values[4], abs(command_m_s) / self.full_m_s
        shaft = 1.0 if duty > 1.0 else (duty - band) / (1.0 - band)
        if shaft <= 0.0 or not command_m_s:
            return 0.0
        return shaft * shaft if command_m_s > 0.0 else -values[3] * shaft * shaft

    def _command_m_s(self, thrust: float, values: Values) -> float:
        """The inverse of `_thrust`."""
        shaft = min(math.sqrt(thrust if thrust >= 0.0 else -thrust / values[3]), 1.0)
        duty = max(values[4] + (1.0 - values[4]) * shaft, 0.0)
        return math.copysign(duty * self.full_m_s, thrust) if thrust else 0.0

    def _glide(self, motion: Values, thrust: float, values: Values, step_s: float) -> tuple[float, float]:
        """Surge and sway. Drag is taken at the end of the step, which is stable for any hull."""
        (u, v, r), top_m_s, steps = motion, values[0], step_s / values[1]
        drag = 1.0 - values[2] + values[2] * abs(u) / top_m_s
        return (
            (u + steps * top_m_s * thrust + step_s * v * r / _SWAY_COUPLING) / (1.0 + steps * drag),
            (v - step_s * _SWAY_COUPLING * u * r) / (1.0 + step_s / values[5]),
        )

    def _wanted_thrust(self, surge_m_s: float, motion: Motion, values: Values) -> float:
        top_m_s, time_s, quadratic = values[:3]
        drag = (1.0 - quadratic + quadratic * abs(surge_m_s) / top_m_s) * surge_m_s
        return (drag + time_s * (surge_m_s - motion.surge_m_s) / _SURGE_S) / top_m_s

    def _handling(self, values: Values, turn_rad_s: float, lag_s: float, radius_m: float) -> Handling:
        braking_m_s2 = min(0.6 * values[3] * values[0] / values[1], WHEELED.braking_m_s2)
        return Handling(turn_rad_s, lag_s, braking_m_s2, 0.92 * values[0], radius_m, glides=True)


class TwinPropeller(Hull):
    """A boat with differential thrust.

    r' = B m - (n1 + n2 |r|) r, where m is half the right thrust less the left.
    """

    def __init__(self, full_m_s: float, is_stated: bool, track_m: float, length_m: float) -> None:
        yaw = (
            Parameter(1.5 * full_m_s / length_m, 2.0),  # B, rad/s²
            Parameter(1.0, 1.5),  # n1, 1/s
            Parameter(4.0, 2.0),  # n2
            Parameter(0.0, 0.08, is_scale=False),  # by how much the right motor is the stronger, each way
        )
        super().__init__(full_m_s, is_stated, yaw)
        self._half_track_m = 0.5 * track_m

    def step(
        self, motion: Values, command: Command, drift_m_s: float, values: Values, step_s: float
    ) -> Values:
        gain_rad_s2, linear, quadratic, unequal = values[6:]
        swing_m_s, r = self._half_track_m * command.turn, motion[2]
        left = (1.0 - unequal) * self._thrust(command.speed_m_s - swing_m_s, values)
        right = (1.0 + unequal) * self._thrust(command.speed_m_s + swing_m_s, values)
        u, v = self._glide(motion, 0.5 * (left + right), values, step_s)
        r = (r + step_s * gain_rad_s2 * 0.5 * (right - left)) / (1.0 + step_s * (linear + quadratic * abs(r)))
        return u, v, r

    def command(
        self, surge_m_s: float, turn_rad_s: float, motion: Motion, drift_m_s: float, values: Values
    ) -> Command:
        astern, (gain_rad_s2, linear, quadratic, unequal) = values[3], values[6:]
        drag_rad_s2 = (linear + quadratic * abs(turn_rad_s)) * turn_rad_s
        moment = (drag_rad_s2 + (turn_rad_s - motion.turn_rad_s) / _YAW_S) / gain_rad_s2
        thrust, ahead = self._wanted_thrust(surge_m_s, motion, values), 1.0 - abs(unequal)
        # Steering comes first, but takes only part of the thrust that braking needs.
        moment = clip(moment, min(max(astern + thrust, 0.6 * astern), 0.5 * (ahead + astern)))
        thrust = min(max(thrust, abs(moment) - astern), ahead - abs(moment))
        left_m_s = self._command_m_s((thrust - moment) / (1.0 - unequal), values)
        right_m_s = self._command_m_s((thrust + moment) / (1.0 + unequal), values)
        return Command(0.5 * (left_m_s + right_m_s), 0.5 * (right_m_s - left_m_s) / self._half_track_m)

    def handling(self, values: Values) -> Handling:
        gain_rad_s2, linear, quadratic, _ = values[6:]
        push_rad_s2 = gain_rad_s2 * min(values[3], 0.65)
        turn_rad_s = (math.sqrt(linear**2 + 4.0 * quadratic * push_rad_s2) - linear) / (2.0 * quadratic)
        return self._handling(values, min(turn_rad_s, 0.8), 0.6, 0.0)


class Rudder(Hull):
    """A boat with a rudder: r follows u (steering + trim) / radius with a lag."""

    def __init__(self, full_m_s: float, turn_radius_m: float) -> None:
        yaw = Parameter(turn_radius_m, 1.25), Parameter(0.0, 0.06, is_scale=False), Parameter(0.9, 1.6)
        super().__init__(full_m_s, True, yaw)

    def step(
        self, motion: Values, command: Command, drift_m_s: float, values: Values, step_s: float
    ) -> Values:
        (radius_m, trim, lag_s), r = values[6:], motion[2]
        u, v = self._glide(motion, self._thrust(command.speed_m_s, values), values, step_s)
        return u, v, r + step_s / (step_s + lag_s) * (u * (command.turn + trim) / radius_m - r)

    def command(
        self, surge_m_s: float, turn_rad_s: float, motion: Motion, drift_m_s: float, values: Values
    ) -> Command:
        radius_m, trim, _ = values[6:]
        # The rudder acts on the water that flows now, also while the propeller brakes.
        flow_m_s = motion.surge_m_s if abs(motion.surge_m_s) > 0.1 else surge_m_s
        steering = _steering(2.0 * turn_rad_s - motion.turn_rad_s, flow_m_s, radius_m, trim)
        return Command(self._command_m_s(self._wanted_thrust(surge_m_s, motion, values), values), steering)

    def handling(self, values: Values) -> Handling:
        return self._handling(values, WHEELED.turn_rad_s, 0.8, values[6])


class Autopilot(Model):
    """A vehicle behind an autopilot.

    It closes its own loops, on the turn rate and on the speed over the ground. Speed 0 is no throttle.
    """

    is_autopilot = True

    def __init__(self, full_m_s: float, vehicle: Vehicle | None) -> None:
        super().__init__(full_m_s)
        self._radius_m = vehicle.turn_radius_m or 0.0 if vehicle else 0.0
        self._glides = vehicle is None or vehicle.is_boat
        self.parameters = (
            Parameter(0.6, 1.6),  # lag in speed, s
            Parameter(0.4, 1.6),  # lag in turn rate, s
            Parameter(0.7, 1.8),  # the greatest turn rate, rad/s
            Parameter(0.3 * self._glides, 0.2, is_scale=False),  # sway coupling
        )

    @property
    def firm_m_s(self) -> float:
        return 0.2

    def step(
        self, motion: Values, command: Command, drift_m_s: float, values: Values, step_s: float
    ) -> Values:
        (u, v, r), (speed_lag_s, turn_lag_s, most_rad_s, coupling) = motion, values
        to_m_s = command.speed_m_s - drift_m_s if abs(command.speed_m_s) > 0.01 else 0.0
        if self._radius_m:
            to_rad_s = clip(command.turn, abs(u) / self._radius_m)
        else:
            to_rad_s = command.turn / (1.0 + (command.turn / most_rad_s) ** 4) ** 0.25
        return (
            u + step_s / (step_s + speed_lag_s) * (to_m_s - u),
            (v - step_s * coupling * u * r) / (1.0 + step_s),
            r + step_s / (step_s + turn_lag_s) * (to_rad_s - r),
        )

    def command(
        self, surge_m_s: float, turn_rad_s: float, motion: Motion, drift_m_s: float, values: Values
    ) -> Command:
        speed_m_s = surge_m_s + drift_m_s if surge_m_s else 0.0
        # To hold against a current, it must be told something other than 0.
        return Command(math.copysign(max(abs(speed_m_s), 0.02), speed_m_s) if surge_m_s else 0.0, turn_rad_s)

    def handling(self, values: Values) -> Handling:
        turn_rad_s = WHEELED.turn_rad_s if self._radius_m else min(values[2], WHEELED.turn_rad_s)
        return Handling(turn_rad_s, 0.8, 0.6, math.inf, self._radius_m, self._glides)


def candidates(mission: Mission, robot: Robot) -> list[Model]:
    """The models that may fit this robot, the likelier first."""
    drive, vehicle = robot.drive, mission.vehicle_of(robot)
    assert drive is not None
    stated_m_s: float | None = getattr(drive, "top_speed_m_s", None)
    full_m_s, track_m = stated_m_s or max(2.5, 1.6 * mission.fleet.speed_m_s), drive.wheel_track_m
    if vehicle and vehicle.turn_radius_m and drive.has_steering:
        return [(Rudder if vehicle.is_boat else Car)(full_m_s, vehicle.turn_radius_m)]
    if not track_m:
        return [Autopilot(full_m_s, vehicle)]
    wheels = Wheels(full_m_s, track_m, is_regulated=stated_m_s is None)
    boat = TwinPropeller(full_m_s, stated_m_s is not None, track_m, (vehicle or Vehicle()).hull_m)
    if vehicle is None:
        return [wheels, boat] if robot.has_receiver else [wheels]  # only wheels can count their way
    return [boat if vehicle.is_boat else wheels]


def least_m_s(drive: DriveDevice) -> float:
    """A command beyond any dead band. A controller that regulates its speed has none."""
    return _DEAD_BAND * (getattr(drive, "top_speed_m_s", None) or 0.0)


def clip(value: float, most: float) -> float:
    return most if value > most else -most if value < -most else value


def _steering(turn_rad_s: float, speed_m_s: float, radius_m: float, trim: float) -> float:
    return clip(turn_rad_s * radius_m / math.copysign(max(abs(speed_m_s), 0.2), speed_m_s) - trim, 1.0)

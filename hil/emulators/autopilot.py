"""An autopilot's own loops on speed and turn rate, as ArduPilot Rover closes them.

Its speed is that over the ground, along the bow. A speed of zero brakes, and once it has stopped gives
no throttle at all. Its owner is taken to have tuned it, so the gains are scaled to the hull.
"""

import math

from hil.emulators.motors import power
from hil.world.boats import TwinBoat
from hil.world.vehicle import Vehicle

_ACCELERATION_M_S2, _STOPPED_M_S = 1.0, 0.1  # the defaults of ATC_ACCEL_MAX and ATC_STOP_SPEED
_SPEED_P_PER_S, _SPEED_I_PER_S2 = 1.2, 0.6
_TURN_P_PER_S, _TURN_I_PER_S2 = 3.0, 3.0
_STEERAGE_M_S = 0.3  # below which the rudder's gain is not raised further


class Loops:
    """The speed and turn-rate controllers of an emulated autopilot."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._aim_m_s = self._throttle_i = self._steering_i = 0.0
        self._has_stopped = True

    def rest(self) -> None:
        """No throttle and no brake, as in HOLD."""
        self._vehicle.wanted_m_s, self._vehicle.steering = [0.0, 0.0], 0.0
        self._aim_m_s, self._throttle_i, self._steering_i = self._ahead_m_s(), 0.0, 0.0
        self._has_stopped = True

    def drive(self, speed_m_s: float, turn_rad_s: float, step_s: float) -> None:
        vehicle = self._vehicle
        if vehicle.turn_radius_m:
            flow_m_s = math.copysign(max(abs(vehicle.speed_m_s), _STEERAGE_M_S), vehicle.speed_m_s)
            error_rad_s = turn_rad_s - vehicle.turn_rad_s
            self._steering_i = _clip(self._steering_i + 0.5 * error_rad_s * step_s, 0.05)
            wanted_rad_s = turn_rad_s + 0.5 * error_rad_s + self._steering_i
            vehicle.steering = _clip(wanted_rad_s * vehicle.turn_radius_m / flow_m_s, 1.0)
        if isinstance(vehicle, TwinBoat):
            self._drive_boat(vehicle, speed_m_s, turn_rad_s, step_s)
        else:  # wheels do as they are told, so the loops have nothing to learn
            own_m_s = speed_m_s - round(self._ahead_m_s() - vehicle.speed_m_s, 9) if speed_m_s else 0.0
            swing_m_s = 0.5 * vehicle.track_m * turn_rad_s
            vehicle.wanted_m_s = [own_m_s - swing_m_s, own_m_s + swing_m_s]

    def _drive_boat(self, boat: TwinBoat, speed_m_s: float, turn_rad_s: float, step_s: float) -> None:
        thrust, moment = self._throttle(boat, speed_m_s, step_s), 0.0
        if not boat.turn_radius_m:
            error = (turn_rad_s - boat.turn_rad_s) / boat.yaw_rad_s2
            is_idle = not turn_rad_s and not thrust and abs(boat.turn_rad_s) < 0.02
            self._steering_i = (
                0.0 if is_idle else _clip(self._steering_i + _TURN_I_PER_S2 * error * step_s, 0.5)
            )
            moment = (
                0.0 if is_idle else turn_rad_s / boat.yaw_rad_s2 + _TURN_P_PER_S * error + self._steering_i
            )
            moment = _clip(moment, boat.hull.astern)
            # Steering comes first.
            thrust = min(max(thrust, abs(moment) - boat.hull.astern), 1.0 - abs(moment))
        power(boat, (_duty(boat, thrust - moment), _duty(boat, thrust + moment)), boat.top_speed_m_s)

    def _throttle(self, boat: TwinBoat, speed_m_s: float, step_s: float) -> float:
        ahead_m_s = self._ahead_m_s()
        self._has_stopped = not speed_m_s and (self._has_stopped or abs(ahead_m_s) < _STOPPED_M_S)
        if self._has_stopped:
            self._aim_m_s, self._throttle_i = ahead_m_s, 0.0
            return 0.0
        self._aim_m_s += _clip(speed_m_s - self._aim_m_s, _ACCELERATION_M_S2 * step_s)
        error = (self._aim_m_s - ahead_m_s) / boat.surge_m_s2
        self._throttle_i = _clip(self._throttle_i + _SPEED_I_PER_S2 * error * step_s, 0.7)
        return boat.cruising_thrust(self._aim_m_s) + _SPEED_P_PER_S * error + self._throttle_i

    def _ahead_m_s(self) -> float:
        (east, north), yaw_rad = self._vehicle.velocity_m_s, self._vehicle.yaw_rad
        return east * math.cos(yaw_rad) + north * math.sin(yaw_rad)


def _duty(boat: TwinBoat, thrust: float) -> float:
    """By the thrust curve and the least throttle, which MOT_THST_EXPO and MOT_THR_MIN describe."""
    shaft = min(math.sqrt(thrust if thrust >= 0.0 else -thrust / max(boat.hull.astern, 0.1)), 1.0)
    return math.copysign(boat.dead_band + (1.0 - boat.dead_band) * shaft, thrust) if thrust else 0.0


def _clip(value: float, most: float) -> float:
    return min(max(value, -most), most)

"""ArduPilot Rover on any vehicle, with a pilot on the bank.

It begins armed and in GUIDED, as the pilot hands it over, and sends only heartbeats until asked for more.
Of the guided targets it knows speed and turn rate. Whenever a reboot or a failsafe has taken it from the
robot, the pilot hands it back a little after all is well again. `pilot_calls` counts each time
that this took a person. Its parameters are ArduPilot's defaults, apart from the frame and `WP_SPEED`.
"""

import math
from collections import Counter
from collections.abc import Sequence

from edge.drivers.ardupilot import ArduPilotDevice
from edge.drivers.mavlink import Mavlink, Message
from edge.util.arrays import Point
from hil.emulators.autopilot import Loops
from hil.emulators.base import EPOCH_UNIX_S, Emulator, World
from hil.emulators.failsafes import LinkFailsafes
from hil.emulators.motors import power
from hil.faults.script import Fault
from station.results.incidents import PilotCall

MANUAL, HOLD, LOITER, RTL, GUIDED = 0, 4, 5, 11, 15
PILOT_S = 5.0  # until the pilot hands it back

_MODES = (MANUAL, 1, 3, HOLD, LOITER, 10, RTL, 12, GUIDED)
_NEED_POSITION = (LOITER, 10, RTL, 12, GUIDED)
_ACCEPTED, _DENIED, _UNSUPPORTED, _FAILED = 0, 2, 3, 4
_MESSAGES = 0, 1, 2, 24, 33, 147, 193, 11038
_HEARTBEAT, _SYS_STATUS, _TIME, _GPS, _POSITION, _BATTERY, _EKF, _WATER_DEPTH = _MESSAGES
_JUDGED, _SPEED_AND_TURN = 0x0DDB, 0x05C3  # of a target's mask, without the vertical
_LAPSE_S = 3.0
_BOOT_S = 2.0
_COASTING_S = 8.0  # with no satellites, after which the filter gives up and its failsafe chooses HOLD
_LOITER_M = 2.0
_OVERRIDE_S = 3.0  # for which a gamepad's sticks hold
_CRITICAL, _WARNING, _INFO = 2, 4, 6
_FAILSAFE_ACTIONS = {1: RTL, 2: HOLD, 3: RTL, 4: HOLD}  # with no path for SmartRTL
_DEFAULTS = {
    "SYSID_MYGCS": 255.0,
    "SYSID_ENFORCE": 0.0,
    "FS_ACTION": 2.0,
    "FS_TIMEOUT": 1.5,
    "FS_THR_ENABLE": 1.0,
    "FS_GCS_ENABLE": 0.0,
    "FS_GCS_TIMEOUT": 5.0,
    **{f"SERVO{output}_FUNCTION": 0.0 for output in range(1, 17)},
}


class ArduPilotEmulator(Emulator):
    """An emulated ArduPilot Rover that speaks MAVLink."""

    def __init__(self, device: ArduPilotDevice, world: World) -> None:
        super().__init__(device.baud, world.random)
        self.mode, self.is_armed = GUIDED, True
        # The servos' functions: steering and throttle, or left and right.
        first, third = (26.0, 70.0) if world.vehicle.turn_radius_m else (73.0, 74.0)
        frame = {"SERVO1_FUNCTION": first, "SERVO3_FUNCTION": third, "WP_SPEED": world.vehicle.top_speed_m_s}
        self.parameters = _DEFAULTS | frame
        self._failsafes, self._has_transmitter = LinkFailsafes(self.parameters), True
        self._stick = 0.0  # the transmitter's throttle, from -1 to 1
        self._gamepad, self._gamepad_s = (0.0, 0.0), -math.inf  # throttle, and steering to the right
        self._has_sounder, self._has_bottom = bool(set(world.roles) - {"drive", "position"}), True
        self._measure, self._draft_m = world.measure, device.draft_m
        self.gnss = world.gnss()
        self._loops = Loops(world.vehicle)
        self._system, self._vehicle, self._frame = device.system, world.vehicle, world.frame
        self._link, self._home = Mavlink(device.system, 1), (world.vehicle.x_m, world.vehicle.y_m)
        self._periods_s, self._due_s = {_HEARTBEAT: 1.0}, {_HEARTBEAT: 0.0}
        self._target, self._target_s = (0.0, 0.0), -math.inf
        self._station: Point | None = None
        self._estimate = self.gnss.locate(0.0)
        self._now_s = self._booted_s = self._sky_s = self._located_s = 0.0
        self._hand_back_s = math.inf
        self._is_taken = self._is_faulty = False
        self.pilot_calls = Counter[PilotCall]()

    def exchange(self, received: bytes, now_s: float) -> bytes:
        self.inbound.send(received, now_s)
        step_s, self._now_s, arrived = now_s - self._now_s, now_s, self.inbound.receive(now_s)
        if now_s >= self._booted_s:
            self._watch()
            for message in self._link.feed(arrived):
                self._hear(message)
            for id_, due_s in self._due_s.items():
                if now_s >= due_s:
                    period_s = self._periods_s[id_]
                    self._due_s[id_] = max(due_s + period_s, now_s + 0.5 * period_s)
                    self.outbound.send(self._report(id_), now_s)
        if self.is_armed and self.mode in (GUIDED, LOITER, RTL):
            self._loops.drive(*self._motion(), step_s)
        else:
            self._loops.rest()
            if self.is_armed and self.mode == MANUAL and any(sticks := self._sticks()):
                self._drive_by_hand(*sticks)
        return self.outbound.receive(now_s)

    def suffer(self, faults: Sequence[Fault]) -> None:
        self.gnss.suffer(faults)
        kinds = {fault.kind for fault in faults}
        faulty = {fault.device for fault in faults if fault.kind == "device-fault"}
        self._is_faulty = bool(faulty & {None, "drive", "position"})
        self._has_bottom = faulty <= {None, "drive", "position"}
        self._has_transmitter = "transmitter-lost" not in kinds
        self._stick = max(
            (fault.share or 0.0 for fault in faults if fault.kind == "throttle-stick"), default=0.0
        )
        if self._is_taken != ("takeover" in kinds):
            self._is_taken = not self._is_taken
            if self._is_taken:
                self.pilot_calls["takeover"] += 1
            self.select(MANUAL if self._is_taken else GUIDED)

    def lose_power(self) -> None:
        self.mode, self.is_armed, self._booted_s = MANUAL, False, self._now_s + _BOOT_S
        self._periods_s, self._due_s = {_HEARTBEAT: 1.0}, {_HEARTBEAT: 0.0}
        self._hand_back_s = self._booted_s + PILOT_S
        self._failsafes = LinkFailsafes(self.parameters)
        self.pilot_calls["reboot"] += 1

    def select(self, mode: int) -> bool:
        """Whether it has changed to this mode, be it by the pilot's switch or by a command."""
        if mode not in _MODES or (mode in _NEED_POSITION and not self._has_position):
            return False
        if mode != self.mode:
            self.mode, self._target_s, self._station = mode, -math.inf, None
        return True

    @property
    def _has_position(self) -> bool:
        return self._now_s - self._sky_s < _COASTING_S and not self._is_faulty

    def _watch(self) -> None:
        if self.gnss.has_sky:
            self._sky_s = self._now_s
        if not self._has_position:
            if self._hand_back_s == math.inf and not self._is_taken:
                self.pilot_calls["failsafe"] += 1
            self._hand_back_s = self._now_s + PILOT_S
            if self.mode in _NEED_POSITION:
                self._say(_CRITICAL, "EKF failsafe")
                self.select(HOLD)
        self._watch_links()
        if self._now_s >= self._hand_back_s and not self._is_taken and self._has_transmitter:
            self.is_armed, self._hand_back_s = True, math.inf
            self.select(GUIDED)

    def _watch_links(self) -> None:
        failsafes = self._failsafes
        if self._has_transmitter:
            failsafes.transmitter_s = self._now_s
        if words := failsafes.step(self.mode not in (HOLD, RTL), self._now_s):
            self._say(_WARNING if failsafes.fired else _INFO, words)
        if words and failsafes.fired and (mode := _FAILSAFE_ACTIONS.get(int(self.parameters["FS_ACTION"]))):
            self._gamepad_s, self._hand_back_s = -math.inf, self._now_s
            self.pilot_calls["failsafe"] += 1
            self.select(mode if self._has_position else HOLD)
        if failsafes.fired and self._hand_back_s < math.inf:  # one that has taken itself back needs nobody
            self._hand_back_s = math.inf if self.mode == GUIDED else self._now_s + PILOT_S

    def _say(self, severity: int, words: str) -> None:
        self.outbound.send(self._link.pack("STATUSTEXT", severity, words.encode()), self._now_s)

    def _hear(self, message: Message) -> None:
        """Sticks, and the heartbeat that its failsafe watches, are taken from one system alone."""
        name, is_ground_station = (
            message.get_type(),
            message.get_srcSystem() == self.parameters["SYSID_MYGCS"],
        )
        if self.parameters["SYSID_ENFORCE"] and not is_ground_station:
            return
        if is_ground_station and name == "HEARTBEAT":
            self._failsafes.ground_station_s = self._now_s
        elif is_ground_station and name == "MANUAL_CONTROL" and message.target == self._system:
            throttle, steering = (
                axis / 1000 if abs(axis) <= 1000 else 0.0 for axis in (message.z, message.y)
            )
            self._gamepad, self._gamepad_s = (throttle, steering), self._now_s
            self._failsafes.ground_station_s = self._failsafes.transmitter_s = self._now_s
        elif getattr(message, "target_system", None) in (0, self._system):
            self._obey(message)

    def _sticks(self) -> tuple[float, float]:
        if self._now_s - self._gamepad_s < _OVERRIDE_S:
            return self._gamepad
        return self._stick * self._has_transmitter, 0.0

    def _drive_by_hand(self, throttle: float, steering: float) -> None:
        vehicle = self._vehicle
        vehicle.steering, swing = (-steering, 0.0) if vehicle.turn_radius_m else (0.0, steering)
        most = max(abs(throttle) + abs(swing), 1.0)
        power(vehicle, ((throttle + swing) / most, (throttle - swing) / most), vehicle.top_speed_m_s)

    def _obey(self, message: Message) -> None:
        if message.get_type() in ("PARAM_REQUEST_READ", "PARAM_SET") and message.param_id in self.parameters:
            name, names = message.param_id, list(self.parameters)
            self.parameters[name] = value = getattr(message, "param_value", self.parameters[name])
            reply = self._link.pack("PARAM_VALUE", name.encode(), value, 9, len(names), names.index(name))
            self.outbound.send(reply, self._now_s)
        elif message.get_type() == "COMMAND_LONG":
            result = self._command(message.command, message.param1, message.param2)
            sender = message.get_srcSystem(), message.get_srcComponent()
            self.outbound.send(
                self._link.pack("COMMAND_ACK", message.command, result, 0, 0, *sender), self._now_s
            )
        elif (
            message.get_type() == "SET_POSITION_TARGET_LOCAL_NED"
            and self.mode == GUIDED
            and message.coordinate_frame in (8, 9)
            and message.type_mask & _JUDGED == _SPEED_AND_TURN
        ):
            speed_m_s = min(math.hypot(message.vx, message.vy), self.parameters["WP_SPEED"])
            self._target = math.copysign(speed_m_s, message.vx), -message.yaw_rate
            self._target_s, self._station = self._now_s, None

    def _command(self, command: int, first: float, second: float) -> int:
        if command == 176:
            return _ACCEPTED if first % 2 == 1 and self.select(int(second)) else _FAILED
        if command == 400:
            self.is_armed = first == 1
        elif command not in (511, 512):
            return _UNSUPPORTED
        elif first not in _MESSAGES:
            return _DENIED
        elif command == 512:
            self.outbound.send(self._report(int(first)), self._now_s)
        else:
            self._periods_s[int(first)] = second / 1e6 if second > 0 else 1.0
            self._due_s[int(first)] = self._now_s if second >= 0 else math.inf
        return _ACCEPTED

    def _motion(self) -> tuple[float, float]:
        """Speed, and turn rate anticlockwise."""
        if self._now_s - self._target_s < _LAPSE_S:
            # The throttle stick wins if it asks for more in the same direction, and speed 0 counts as ahead.
            (speed_m_s, turn_rad_s), stick_m_s = self._target, self._sticks()[0] * self._vehicle.top_speed_m_s
            return (min if speed_m_s < 0 else max)(speed_m_s, stick_m_s), turn_rad_s
        # With no target, a boat keeps its station under power.
        vehicle = self._vehicle
        self._station = self._home if self.mode == RTL else self._station or (vehicle.x_m, vehicle.y_m)
        east_m, north_m = self._station[0] - vehicle.x_m, self._station[1] - vehicle.y_m
        if (beyond_m := math.hypot(east_m, north_m) - _LOITER_M) <= 0:
            return 0.0, 0.0
        error_rad = math.remainder(math.atan2(north_m, east_m) - vehicle.yaw_rad, math.tau)
        return min(0.5 * beyond_m, self.parameters["WP_SPEED"]) * max(
            math.cos(error_rad), 0.0
        ), 0.4 * error_rad

    def _sounding(self, uptime_ms: int) -> bytes:
        below_m = self._measure("depth", self._now_s) - self._draft_m
        is_healthy, celsius = self._has_bottom and below_m >= 0.2, self._measure("temperature", self._now_s)
        yaw_rad = math.remainder(math.radians(self.gnss.heading_deg), math.tau)
        pose = *self._degrees_e7(), 0, 0, 0, yaw_rad  # with no height, roll or pitch
        return self._link.pack("WATER_DEPTH", uptime_ms, 0, is_healthy, *pose, max(below_m, 0.0), celsius)

    def _degrees_e7(self) -> list[int]:
        return [round(1e7 * float(degrees)) for degrees in self._frame.to_globe(*self._estimate)]

    def _report(self, id_: int) -> bytes:
        pack, vehicle, uptime_s = self._link.pack, self._vehicle, self._now_s - self._booted_s
        millivolts, percent = round(1000 * vehicle.volts), round(100 * vehicle.charge)
        if id_ == _HEARTBEAT:
            status = 5 if self._failsafes.fired or not self._has_position else 3 if self.mode == HOLD else 4
            return pack("HEARTBEAT", 11, 3, 1 | 128 * self.is_armed, self.mode, status)
        if id_ == _SYS_STATUS:
            return pack("SYS_STATUS", 0, 0, 0, 200, millivolts, -1, percent, *[0] * 6)
        if id_ == _TIME:
            unix_us = round(1e6 * (EPOCH_UNIX_S + self._now_s)) if self._sky_s > self._booted_s else 0
            return pack("SYSTEM_TIME", unix_us, int(1000 * uptime_s) % 2**32)
        if id_ == _BATTERY:
            return pack("BATTERY_STATUS", 0, 0, 0, 32767, [millivolts, *[65535] * 9], -1, -1, -1, percent)
        if id_ == _WATER_DEPTH:
            return self._sounding(int(1000 * uptime_s) % 2**32) if self._has_sounder else b""
        if id_ == _EKF:
            return pack("EKF_STATUS_REPORT", 0x33F if self._has_position else 0xA7, *[0.1] * 5)
        if id_ == _POSITION and not self.gnss.is_stale:  # with no satellites too
            self._estimate, self._located_s = self.gnss.locate(self._now_s - self._located_s), self._now_s
        lat, lon = self._degrees_e7()
        if id_ == _GPS:
            kind, hdop, satellites = (4, 90, 14) if self.gnss.has_sky else (1, 65535, 0)
            return pack("GPS_RAW_INT", int(1e6 * uptime_s), kind, lat, lon, 0, hdop, *[65535] * 3, satellites)
        east_cm_s, north_cm_s = (round(100 * speed) for speed in self.gnss.velocity_m_s(is_aided=True))
        heading = round(100 * self.gnss.heading_deg) % 36000
        return pack(
            "GLOBAL_POSITION_INT",
            int(1000 * uptime_s) % 2**32,
            lat,
            lon,
            0,
            0,
            north_cm_s,
            east_cm_s,
            0,
            heading,
        )

"""The robot's logic: bytes, orders and the time go in; bytes, samples and status come out."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from edge.arrays import Point
from edge.drivers.base import Battery, Drive, Driver, Measurement, Reading
from edge.drivers.nmea import NmeaDriver
from edge.drivers.roboclaw import RoboClawDriver
from edge.drivers.text import TextDriver
from edge.link.messages import Mode, Order, Sample, State, Status
from edge.link.topics import HEARTBEAT_S, SILENCE_S
from edge.mission.explain import raise_all
from edge.mission.schema import ROLES, Mission, Robot, Role
from edge.robot.follower import RouteFollower
from edge.robot.pose import PoseEstimator
from edge.robot.states import Conditions, decide, next_mode

POLL_S = 0.02  # how often `step` should run: a control tick needs up to three serial round trips
CONTROL_S = 0.1
_SENSOR_SILENCE_S = 10.0
_EARLY_S = 1e-3  # a step this early is on time


def require_hardware(mission: Mission, robot: Robot) -> None:
    """Refuse a mission that is complete only for the harness."""
    faults = [
        f"{robot.name} names no {role}. Add one under its [[robots]]; `fieldfleet init` writes an example."
        for role in ROLES
        if role not in robot.devices
    ]
    if mission.area.origin is None:
        faults.append("area.origin is missing. Add origin = { lat = ..., lon = ... } for the point [0, 0].")
    raise_all(faults)


@dataclass
class Actions:
    writes: dict[Role, bytes] = field(default_factory=dict)
    samples: list[Sample] = field(default_factory=list)
    status: Status | None = None


class Agent:
    """`now_s` is seconds since the program started, on a clock that never jumps."""

    def __init__(self, mission: Mission, robot: Robot, boot: int) -> None:
        frame = mission.area.frame()
        assert frame and robot.drive and robot.sensor, "require_hardware comes first"
        self.state, self.cause = State.HOLDING, ""
        self._name, self._boot, self._margin_m = robot.name, boot, mission.fleet.margin_m
        self._sample_every_s = mission.survey.sample_every_s
        self._drive: Drive = RoboClawDriver(robot.drive)
        self._drivers: dict[Role, Driver] = {
            "position": NmeaDriver(),
            "sensor": TextDriver(robot.sensor),
            "drive": self._drive,
        }
        self._pose = PoseEstimator(frame, mission.fleet.speed_m_s)
        self._follower = RouteFollower(mission.fleet.speed_m_s, mission.fleet.margin_m)
        self._mode = Mode.HOLD
        self._order: Order | None = None
        self._clock_offsets_s: deque[float] = deque(maxlen=40)
        self._ordered_s = self._measured_s = self._reported_s = self._sample_due_s = -math.inf
        self._control_due_s = 0.0
        self._seq = 0
        self._is_shut_down = False
        self._battery_v: float | None = None
        self._distance_m = 0.0
        self._milestone: Point | None = None

    def obey(self, order: Order, now_s: float) -> None:
        """Orders for another boot, repeated ones and overtaken ones do nothing. Stale ones can only stop."""
        last = self._order
        if self._is_shut_down or order.boot != self._boot or order.echo_s > now_s + _EARLY_S:
            return
        if last is not None and (order.echo_s, order.time_s) <= (last.echo_s, last.time_s):
            return
        if now_s - order.echo_s > SILENCE_S and order.mode not in (Mode.STOP, Mode.HOLD):
            return
        if last is None or order.run != last.run:
            self._clock_offsets_s.clear()
            self._distance_m = 0.0
        self._order, self._ordered_s = order, now_s
        self._clock_offsets_s.append(order.time_s - now_s)
        self._mode = next_mode(self._mode, order.mode)
        self._follower.accept(order)
        if self.state.is_driving and self._mode in (Mode.STOP, Mode.HOLD):
            self._control_due_s = now_s

    def port_opened(self, role: Role) -> None:
        self._drivers[role].restart()

    def shut_down(self) -> None:
        """Stop the wheels from the next step on, for good."""
        self._mode, self._control_due_s, self._is_shut_down = Mode.STOP, -math.inf, True

    def step(self, now_s: float, received: Mapping[Role, bytes]) -> Actions:
        actions = Actions()
        if now_s >= self._control_due_s - _EARLY_S:
            self._control_due_s = max(self._control_due_s + CONTROL_S, now_s + 0.5 * CONTROL_S)
            self._control(now_s, actions)
        for role, driver in self._drivers.items():
            readings, reply = driver.exchange(received.get(role, b""), now_s)
            if reply:
                actions.writes[role] = reply
            for reading in readings:
                self._note(reading, now_s, actions)
        return actions

    def _control(self, now_s: float, actions: Actions) -> None:
        pose, follower = self._pose, self._follower
        before = self.state, self.cause, follower.route, follower.reached
        if self.state.is_driving and pose.position is not None:
            follower.advance(pose.position)
            self._count_distance(pose.position)
        else:
            self._milestone = pose.position
        self.state, self.cause = decide(
            Conditions(
                mode=self._mode,
                drive_ready=self._drive.is_ready(now_s),
                has_fix=pose.has_fix(now_s),
                sensor_alive=now_s - self._measured_s < max(_SENSOR_SILENCE_S, 2.0 * self._sample_every_s),
                link_alive=now_s - self._ordered_s < SILENCE_S,
                has_leg=follower.has_leg,
            )
        )
        if self.state.is_driving and pose.position is not None:
            self._drive.command(*follower.steer(pose.position, pose.yaw_rad, pose.speed_m_s))
        else:
            self._drive.command(0.0, 0.0)
        changed = before != (self.state, self.cause, follower.route, follower.reached)
        if changed or now_s - self._reported_s >= HEARTBEAT_S - _EARLY_S:
            self._reported_s = now_s
            actions.status = self._status(now_s)

    def _count_distance(self, position: Point) -> None:
        # In strides, because the sum of every small step would count the receiver's jitter as travel.
        stride_m = math.dist(self._milestone or position, position)
        if stride_m >= 0.5 * self._margin_m or not self._follower.has_leg:
            self._distance_m += stride_m
            self._milestone = position

    def _note(self, reading: Reading, now_s: float, actions: Actions) -> None:
        if isinstance(reading, Battery):
            self._battery_v = reading.volts
        elif not isinstance(reading, Measurement):
            self._pose.update(reading, now_s)
        else:
            self._measured_s = now_s
            if self.state.is_driving and now_s >= self._sample_due_s:
                # On the beat while driving; after a halt, a full period from now.
                late = now_s - self._sample_due_s > self._sample_every_s
                self._sample_due_s = (now_s if late else self._sample_due_s) + self._sample_every_s
                actions.samples.append(self._sample(reading.value, now_s))

    def _sample(self, value: float, now_s: float) -> Sample:
        assert self._order is not None and self._pose.position is not None, "it cannot drive without"
        x_m, y_m = self._pose.position
        self._seq += 1
        return Sample(
            robot=self._name,
            boot=self._boot,
            seq=self._seq - 1,
            run=self._order.run,
            # The order that was least delayed tells the run's clock best.
            time_s=round(now_s + max(self._clock_offsets_s), 3),
            x_m=round(x_m, 3),
            y_m=round(y_m, 3),
            value=value,
        )

    def _status(self, now_s: float) -> Status:
        pose = self._pose
        position = pose.position if pose.has_fix(now_s) else None
        return Status(
            robot=self._name,
            boot=self._boot,
            uptime_s=round(now_s, 3),
            state=self.state,
            cause=self.cause,
            run=0 if self._order is None else self._order.run,
            x_m=None if position is None else round(position[0], 2),
            y_m=None if position is None else round(position[1], 2),
            heading_deg=None if pose.yaw_rad is None else round((90 - math.degrees(pose.yaw_rad)) % 360, 1),
            speed_m_s=round(pose.speed_m_s, 2),
            distance_m=round(self._distance_m, 2),
            battery_v=self._battery_v,
            route=self._follower.route,
            reached=self._follower.reached,
            garbage=sum(driver.garbage for driver in self._drivers.values()),
        )

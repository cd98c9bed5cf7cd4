"""The robot's logic: bytes, orders and the time go in; bytes, samples and status come out."""

import math
from collections.abc import Mapping

from msgspec import Struct

from edge.drivers.base import (
    Battery,
    Course,
    Drive,
    Driver,
    Fix,
    FixQuality,
    Heading,
    LocalFix,
    Measurement,
    NoBottom,
    Notice,
    Reading,
    Restarted,
    Takeover,
    Travel,
    Trouble,
    Utc,
)
from edge.mission.robot import Robot, Role
from edge.mission.schema import Action, Mission
from edge.protocol.messages import MAX_RETURN_WAYPOINTS, Halt, Mode, Order, Sample, State, Status, Zones
from edge.protocol.topics import HEARTBEAT_S, SILENCE_S
from edge.robot import supervisor
from edge.robot.controller import Controller
from edge.robot.guidance import Guidance
from edge.robot.localiser import Localiser
from edge.robot.odometer import Odometer
from edge.robot.orders import EARLY_S, OrderFilter
from edge.robot.restart import RestartWatch
from edge.robot.sensors import Sensors
from edge.robot.shoal_log import ShoalLog
from edge.robot.supervisor import Conditions, Latch, Row, Wheels, decide
from edge.util.arrays import Point
from edge.util.validation import raise_all

POLL_S = 0.02  # how often `step` should run: a control tick needs up to three serial round trips
CONTROL_S = 0.1
_SENSOR_WAKING_S = 10.0  # in which a sensor that has not spoken yet is no news
REST_AFTER_S = 600.0  # of holding with no link, after which its wheels rest
_FROZEN_S = 1.0  # between steps, after which the bytes that have piled up are too old to believe
_NOTICE_S, _MOST_NOTICES = 20.0, 3  # for which a device's words are shown


def require_hardware(mission: Mission, robot: Robot) -> None:
    """Refuse a mission that is complete only for the harness."""
    faults = [
        f"{robot.name} names no {role}. Add one under its [[robots]]; `fieldfleet init` writes an example."
        for role in robot.missing_roles
    ]
    if mission.area.origin is None and robot.needs_origin:
        faults.append("area.origin is missing. Add origin = { lat = ..., lon = ... } for the point [0, 0].")
    raise_all(faults)


class Actions(Struct):
    """The outputs of one step: bytes for the ports, new samples, and a status if one is due."""

    writes: dict[Role, bytes] = {}
    samples: list[Sample] = []
    status: Status | None = None


class Agent:
    """A robot's logic in its motor loop: drivers, localiser, supervisor, guidance and control.

    `now_s` is seconds since the program started, on a clock that never jumps.
    """

    def __init__(self, mission: Mission, robot: Robot, boot: int, fixes: RestartWatch | None = None) -> None:
        assert robot.drive and not robot.missing_roles, "require_hardware comes first"
        self.state, self.cause = State.HOLDING, ""
        self.ailing: frozenset[Role] = frozenset()  # ports from which nothing of use comes
        self._name, self._boot = robot.name, boot
        self._safety, self._sample_every_s = mission.safety, mission.survey.sample_every_s
        self._drivers: dict[Role, Driver] = {role: device.driver() for role, device in robot.ports.items()}
        drive = self._drivers.pop("drive")
        assert isinstance(drive, Drive)
        self._drive = self._drivers["drive"] = drive
        self._port_of = {role: robot.port_of(role) for role in ("position", *robot.devices)}
        self._troubles: dict[Role, str] = {}  # by port
        self._takeover = Takeover("")
        self._reasons_for_home = False, False, False
        self._said: list[str] = []  # by devices, of late
        self._said_s = -math.inf
        self._has_own_north = not robot.needs_origin and robot.has_receiver  # which no compass knows
        self._orders, self._latch = OrderFilter(boot), Latch()
        self.fixes = fixes or RestartWatch(mission, robot)
        self._localiser, self._sensors = Localiser(mission, robot, self.fixes), Sensors(mission, robot)
        self._pose = self._localiser.pose
        self._guidance = Guidance(mission, robot, self._pose)
        self._controller = Controller(self._pose, self._localiser.stall, robot.drive, mission.fleet.speed_m_s)
        self._odometer, self._shoals = Odometer(mission.fleet.margin_m), ShoalLog()
        self._give = self._drive.steer if robot.drive.has_steering else self._drive.command
        self._reported_s = self._sample_due_s = self._deaf_until_s = -math.inf
        self._control_due_s = self._busy_s = self._powered_s = 0.0  # an earlier boot may have been driving
        self._stepped_s = math.inf
        self._seq = 0
        self._is_sampling = self._is_powered = self._had_jump = False
        self._battery_v: float | None = None
        self._reported: tuple[object, ...] = ()

    @property
    def is_powered(self) -> bool:
        """Whether its wheels may turn."""
        return self._is_powered

    @property
    def legs(self) -> list[Point]:
        """The route that it is driving, from the last waypoint passed; empty while it drives none."""
        return self._guidance.follower.points if self.state.is_driving else []

    def obey(self, order: Order, now_s: float) -> None:
        last = self._orders.last
        if not self._orders.take(order, now_s):
            return
        if last is None or order.run != last.run:
            self._odometer.reset()
            self._shoals.unshared.clear()
        self._localiser.note_order(order, now_s)
        self.fixes.note_order(order, now_s)
        self._guidance.accept(order)
        self._hurry_a_stop(now_s)

    def halt(self, halt: Halt, now_s: float) -> None:
        self._orders.take_halt(halt, now_s)
        self._hurry_a_stop(now_s)

    def take_zones(self, zones: Zones) -> None:
        """The fence takes those that are drawn. From shoals it is the depth guard that keeps it."""
        self._shoals.note_zones(zones)
        self._guidance.fence.close(zones.drawn)

    def stop(self, now_s: float) -> None:
        """As an order to stop would."""
        self._orders.stop()
        self._hurry_a_stop(now_s)

    def port_opened(self, role: Role) -> None:
        self._drivers[role].restart()
        self._sensors.cool(role)

    def shut_down(self) -> None:
        """Stop the wheels from the next step on, for good."""
        self._orders.shut_down()
        self._control_due_s = -math.inf

    def step(self, now_s: float, received: Mapping[Role, bytes]) -> Actions:
        if now_s - self._stepped_s > _FROZEN_S:
            self._deaf_until_s = now_s + CONTROL_S
            for driver in self._drivers.values():
                driver.restart()
        self._stepped_s, actions = now_s, Actions()
        if now_s >= self._control_due_s - EARLY_S:
            self._control_due_s = max(self._control_due_s + CONTROL_S, now_s + 0.5 * CONTROL_S)
            self._control(now_s, actions)
        received = received if now_s >= self._deaf_until_s else {}
        for role, driver in self._drivers.items():
            readings, reply = driver.exchange(received.get(role, b""), now_s)
            if reply:
                actions.writes[role] = reply
            for reading in readings:
                self._note(role, reading, now_s, actions)
        return actions

    def _hurry_a_stop(self, now_s: float) -> None:
        mode = self._orders.mode
        if (self.state is not State.STOPPED and mode is Mode.STOP) or (
            self.state.is_driving and mode is Mode.HOLD
        ):
            self._control_due_s = now_s

    def _control(self, now_s: float, actions: Actions) -> None:
        guidance, step_s = self._guidance, self._localiser.advance(now_s)
        reached = guidance.follower.reached
        if self.state.is_driving and self._pose.position is not None:
            guidance.advance(self._pose.position)
        counted_s = 0.0 if self._localiser.is_piloted else step_s  # a pilot's driving costs no budget
        self._odometer.count(
            self._pose, counted_s, self.state.is_driving, guidance.follower.reached != reached
        )
        conditions = self._conditions(now_s)
        row = decide(conditions)
        self._is_sampling = row.samples
        is_powered = conditions.is_powered and conditions.mode is not Mode.STOP
        if is_powered and self._is_powered:
            self._had_jump = conditions.fix_jumps
        self._is_powered = is_powered
        self._steer(row.wheels, conditions, now_s, step_s)
        self.state = (
            State.STEERING_BACK if guidance.is_steering_back and row.state is not State.FAULT else row.state
        )
        reason = self._orders.last.reason if self._orders.last else ""
        self.cause = self._latch.words(self._with_details(row, now_s), reason, self._is_powered)
        if conditions.link is None or self.state.is_driving:
            self._busy_s = now_s
        elif now_s - self._busy_s > REST_AFTER_S and conditions.link != "carry on":
            self._orders.lapse()
        follower = guidance.follower
        news = (
            self.state,
            self.cause,
            follower.route,
            follower.reached,
            guidance.return_path_id,
            guidance.has_left_route,
        )
        if news != self._reported or now_s - self._reported_s >= HEARTBEAT_S - EARLY_S:
            self._reported, self._reported_s = news, now_s
            actions.status = self._shoals.told(self._status(conditions, now_s))

    def _steer(self, wheels: Wheels, conditions: Conditions, now_s: float, step_s: float) -> None:
        localiser, guidance, controller = self._localiser, self._guidance, self._controller
        was_carried = localiser.may_be_carried
        localiser.may_be_carried = not self._is_powered or wheels is Wheels.HANDS_OFF
        if localiser.may_be_carried:
            localiser.stall.reset()  # so the operator's next start tries it again
            guidance.cast_off()
        elif was_carried:
            self._pose.cast_off()
        if demand := guidance.steer(wheels):
            command = controller.drive(demand, now_s, step_s)
        elif guidance.needs_heading:
            command = controller.find_heading(guidance.is_near_fence, now_s, step_s)
        else:
            command = controller.halt(conditions.may_brake and not self._orders.is_shut_down, now_s, step_s)
        self._pose.note_command(command)
        # An autopilot's HOLD does not brake, so it is selected only afterwards.
        is_engaged = self._is_powered or controller.is_braking(now_s)
        self._drive.engage(is_engaged and not localiser.stall.is_too_fast)  # as not even speed 0 stops it
        self._reclaim_for_home(conditions, now_s)
        if is_engaged or wheels is Wheels.HANDS_OFF:
            self._powered_s = now_s
        if wheels is not Wheels.HANDS_OFF:
            self._give(command.speed_m_s, command.turn)

    def _reclaim_for_home(self, conditions: Conditions, now_s: float) -> None:
        """Only on a new reason to go home. One that stood when a failsafe struck does not undo that."""
        order, is_home = self._orders.last, conditions.mode is Mode.HOME
        is_recalled = is_home and order is not None and order.is_recalled
        reasons = is_home, is_recalled, conditions.is_ordered_on and conditions.link == "return home"
        if reasons == self._reasons_for_home:
            return
        if any(now and not before for now, before in zip(reasons, self._reasons_for_home, strict=True)):
            self._drive.reclaim(now_s)
        self._reasons_for_home = reasons

    def _with_details(self, row: Row, now_s: float) -> Row:
        if not row.cause:
            makes_no_way = row.wheels.may_turn and self._localiser.stall.makes_no_way
            return row._replace(cause=supervisor.NO_WAY) if makes_no_way else row
        if row.cause == supervisor.TAKEN_OVER and self._takeover.is_failsafe:
            return row._replace(cause=supervisor.FAILSAFE, remedy=self._takeover.mode)
        if row.cause == supervisor.DRIVE_FAULT and not self._troubles.get("drive"):
            return row._replace(cause=supervisor.TOO_FAST, remedy="centre the pilot's throttle stick")
        if row.cause == supervisor.DRIVE_FAULT:
            return row._replace(cause=self._troubles["drive"])
        details = {
            supervisor.TAKEN_OVER: self._takeover.mode,
            supervisor.NO_FIX: self._localiser.remedy,
            supervisor.SENSOR_SILENT: self._why_silent("sensor", now_s),
        }
        return row._replace(remedy=detail) if (detail := details.get(row.cause)) else row

    def _why_silent(self, role: Role, now_s: float) -> str:
        if self._sensors.has_lost_bottom(role, now_s):
            return "it finds no bottom"
        return self._troubles.get(self._port_of[role], "")

    def _conditions(self, now_s: float) -> Conditions:
        guidance, localiser = self._guidance, self._localiser
        mode, link = self._orders.mode, self._link_action(now_s)
        is_well = self._sensors.heard(now_s)
        is_well["drive"], is_well["position"] = self._drive.is_ready(now_s), localiser.hears_receiver(now_s)
        self.ailing = frozenset() if all(is_well.values()) else self._ailing(is_well, now_s)
        self._watch_depth(mode, link, now_s)
        if link == "return home" and mode.moves:
            guidance.turn_for_home()
        if self._pose.position is not None:
            guidance.fence.look(self._pose.position)
        guidance.look_ahead()
        localiser.stall.judge(now_s, self._controller.search.has_failed)
        return Conditions(
            mode=mode,
            keeps_place=self._orders.keeps_place,
            drive_ready=is_well["drive"],
            has_fix=localiser.has_fix(now_s),
            fix_jumps=localiser.jumps,
            wheels_stuck=localiser.stall.wheels_stuck,
            is_aground=localiser.stall.is_aground,
            is_outside=guidance.fence.is_outside,
            has_way_in=guidance.fence.way_in is not None,
            fence_ahead=guidance.is_barred,
            sensor_holds=not is_well["sensor"] and self._safety.sensor_silent != "carry on",
            link=link,
            has_leg=guidance.follower.has_leg,
            is_taken_over=localiser.is_piloted,
            drive_faulty=bool(self._troubles.get("drive")) or localiser.stall.is_too_fast,
            sensor_warming=self._sensors.is_warming("sensor", now_s),
            is_shallow=guidance.guard.is_backing_out,
            must_go_back=guidance.guard.must_go_back,
            is_blind=guidance.guard.is_blind,
        )

    def _ailing(self, is_well: Mapping[Role, bool], now_s: float) -> frozenset[Role]:
        answering = (role for role in is_well if is_well[role] or self._sensors.has_lost_bottom(role, now_s))
        return frozenset(self._drivers) - {self._port_of[role] for role in answering}

    def _watch_depth(self, mode: Mode, link: Action | None, now_s: float) -> None:
        if self._safety.min_depth_m is None:
            return
        is_powered = self._is_powered and not self._localiser.is_piloted
        is_homeward = mode is not Mode.SURVEY or link == "return home"
        if met := self._guidance.guard.look(self._sensors.soundings(now_s), is_powered, is_homeward, now_s):
            self._shoals.add(met, self._orders.run_time_s(now_s))
            self._guidance.note_shoal()

    def _link_action(self, now_s: float) -> Action | None:
        silent_s, action = now_s - self._orders.heard_s, self._safety.link_lost
        if silent_s < SILENCE_S:
            return None
        if action == "keep surveying":  # its orders come from its own board, so that loop is held up
            return "carry on"
        is_early = silent_s < self._safety.link_lost_s and self._orders.mode is not Mode.HOME
        return "carry on" if action == "return home" and is_early else action

    def _note(self, port: Role, reading: Reading, now_s: float, actions: Actions) -> None:
        if isinstance(reading, Travel):
            self._localiser.note(reading, now_s)
        elif isinstance(reading, (Fix, Course, Heading, FixQuality, Utc, LocalFix)):
            if port == self._port_of["position"] or (
                isinstance(reading, Heading) and not self._has_own_north
            ):
                self._localiser.note(reading, now_s)
        elif isinstance(reading, Measurement):
            if self._sensors.take(port, reading, now_s) and self._is_sampling and now_s >= self._sample_due_s:
                # On the beat while driving; after a halt, a full period from now.
                late = now_s - self._sample_due_s > self._sample_every_s
                self._sample_due_s = (now_s if late else self._sample_due_s) + self._sample_every_s
                actions.samples.append(self._sample(reading.value, now_s))
            if self._sensors.is_water_temperature(port, reading):
                for driver in self._drivers.values():
                    driver.note_water(reading.value)
        elif isinstance(reading, NoBottom):
            self._sensors.note_no_bottom(port, reading, now_s)
        elif isinstance(reading, Notice):
            self._note_words(f"{'the drive' if port == 'drive' else port} says: {reading.words}", now_s)
        elif isinstance(reading, Battery):
            self._battery_v = reading.volts
        elif isinstance(reading, Trouble):
            self._troubles[port] = reading.words
        elif isinstance(reading, Restarted):
            self._sensors.cool(port)
        elif isinstance(reading, Takeover) and port == "drive":
            self._note_takeover(reading, now_s)

    def _note_words(self, words: str, now_s: float) -> None:
        """They lapse together, or the station would log those that remain as news."""
        recent = self._said if now_s - self._said_s < _NOTICE_S else []
        self._said, self._said_s = recent if words in recent else [*recent, words][-_MOST_NOTICES:], now_s

    def _note_takeover(self, takeover: Takeover, now_s: float) -> None:
        if bool(takeover.mode) != self._localiser.is_piloted:
            self._guidance.abandon_route()
            self._pose.forget()
            self._control_due_s = now_s
        self._takeover, self._localiser.is_piloted = takeover, bool(takeover.mode)

    def _sample(self, value: float, now_s: float) -> Sample:
        order, position = self._orders.last, self._pose.position
        assert order is not None and position is not None, "it cannot survey without"
        self._seq += 1
        return Sample(
            robot=self._name,
            boot=self._boot,
            seq=self._seq - 1,
            run=order.run,
            time_s=round(self._orders.run_time_s(now_s), 3),
            x_m=round(position[0], 3),
            y_m=round(position[1], 3),
            value=value,
            others=self._sensors.others(now_s),
            fix=quality.kind if (quality := self._localiser.quality(now_s)) else "",
        )

    def _notice(self, heard: Mapping[Role, bool], now_s: float) -> str:
        """Of a jump that a hold has forgiven, or else of the further sensors, and what devices have said."""
        if self._had_jump and not self._is_powered:
            return "its position had jumped, and Start will trust it: first compare the map with the water"
        doings = {role: "is warming up" for role in heard if self._sensors.is_warming(role, now_s)}
        for role in heard:
            if not heard[role] and now_s > _SENSOR_WAKING_S:
                trouble = self._why_silent(role, now_s)
                doings[role] = f"is silent ({trouble})" if trouble else "is silent"
        notices = [f"the sensor {role} {doing}" for role, doing in doings.items() if role != "sensor"]
        said = self._said[::-1] if now_s - self._said_s < _NOTICE_S else []
        return "; ".join(notices + said)[:200]

    def _status(self, conditions: Conditions, now_s: float) -> Status:
        pose, guidance, order = self._pose, self._guidance, self._orders.last
        position = pose.position if conditions.has_fix and not conditions.fix_jumps else None
        place = None if position is None else guidance.place
        heard, quality = self._sensors.heard(now_s), self._localiser.quality(now_s)
        return Status(
            robot=self._name,
            boot=self._boot,
            uptime_s=round(now_s, 3),
            state=self.state,
            cause=self.cause,
            notice=self._notice(heard, now_s),
            mode=conditions.mode,
            is_recalled=order is not None and order.is_recalled,
            echo_s=-1.0 if order is None else order.echo_s,
            are_motors_off=self._drive.is_off(now_s - self._powered_s, now_s),
            halt=self._orders.halt,
            return_path_id=guidance.return_path_id,
            way_home_limit=MAX_RETURN_WAYPOINTS,
            is_cut_off=conditions.link is not None,
            has_left_route=guidance.has_left_route,
            is_sensor_silent=not heard["sensor"] or conditions.is_blind,
            run=0 if order is None else order.run,
            x_m=None if position is None else round(position[0], 2),
            y_m=None if position is None else round(position[1], 2),
            fix=quality.kind if quality else "",
            satellites=quality.satellites if quality else None,
            heading_deg=None if pose.yaw_rad is None else round((90 - math.degrees(pose.yaw_rad)) % 360, 1),
            speed_m_s=round(pose.motion.surge_m_s, 2),
            distance_m=round(self._odometer.ground_m, 2),
            water_m=round(self._odometer.water_m, 2),
            drift_east_m_s=round(pose.mean_drift_m_s[0], 2),
            drift_north_m_s=round(pose.mean_drift_m_s[1], 2),
            place_x_m=None if place is None else round(place[0], 2),
            place_y_m=None if place is None else round(place[1], 2),
            battery_v=self._battery_v,
            utc_s=self._localiser.utc_s(now_s),
            route=guidance.follower.route,
            reached=guidance.follower.reached,
            garbage=sum(driver.garbage for driver in self._drivers.values()),
            free_space=self._shoals.digest,
            depth_m=None if (depth_m := guidance.guard.depth_m) is None else round(depth_m, 2),
        )

"""State estimation: where the robot is, which way it points, how it moves, and what the current does."""

import math
from collections import deque

from msgspec import Struct

from edge.drivers.base import Course, Heading, Travel
from edge.mission.robot import Robot
from edge.mission.schema import Mission
from edge.robot.dynamics import STOP, Command, Handling, Model, Motion, candidates
from edge.robot.follower import STILL_M_S
from edge.robot.kalman import MotionFilter
from edge.util.arrays import Point

_FIX_MEMORY_S = 0.4  # how long dead reckoning outweighs new fixes
_SILENT_S = 2.0  # after which a compass or a receiver's course is done without
_READING_AGE_S = 0.12  # on arrival
_MOTOR_LAG_S = 0.15
_LONGEST_S = 0.5  # for which a command holds
_COURSE_M_S, _BASELINE_S = 0.06, 0.6  # a velocity's noise; and between two fixes that stand in for a course
_CALM_M_S = 0.06, 0.12  # a drift below the first is the estimate's noise, and above the second is believed
_MEAN_DRIFT_S = 20.0
_LOST_RAD, _LOST_SURPRISE = 0.9, 12.0
_SWITCH_LEAD, _SURE_LEAD, _FINAL_LEAD = 6.0, 20.0, 150.0  # of one model's log-likelihood over the other's


class Velocity(Struct, frozen=True):
    """A measured velocity over the ground."""

    east_m_s: float
    north_m_s: float
    time_s: float


class PoseEstimator:
    """A Kalman filter for each model that may fit, and a position that dead reckoning carries between fixes.

    With no compass, the heading is unknown until `find_heading`, and is then kept by the course over ground.
    """

    def __init__(self, mission: Mission, robot: Robot) -> None:
        self.position: Point | None = None
        self.yaw_rad: float | None = None  # anticlockwise from east
        self.motion = Motion(0.0, 0.0, 0.0)  # through the water
        self.ground_m_s = 0.0  # its speed over the ground
        self.drift_m_s: Point = (0.0, 0.0)
        self.mean_drift_m_s: Point = (0.0, 0.0)
        self.velocities: deque[Velocity] = deque(maxlen=16)
        self.has_compass = False
        vehicle = mission.vehicle_of(robot)
        self._models, self._gusts = candidates(mission, robot), 1.0 if not vehicle or vehicle.is_boat else 0.3
        self._has_receiver, self._stated_drift_m_s = robot.has_receiver, mission.safety.drift_m_s
        self._is_steered = bool(vehicle and vehicle.is_steered)
        self._told = self._acting = STOP
        self._readings: deque[tuple[Heading | Course | Travel, float]] = deque(maxlen=16)
        self._fixes: deque[tuple[Point, float]] = deque(maxlen=32)
        self._fix_s = self._heading_s = self._course_s = -math.inf
        self._stepped_s = 0.0
        self._begin()

    @property
    def firm_m_s(self) -> float:
        """A command that plainly moves the vehicle, whichever it may yet turn out to be."""
        best = self._filters[0].log_likelihood
        return max(one.model.firm_m_s for one in self._filters if best - one.log_likelihood < _SURE_LEAD)

    @property
    def velocity_m_s(self) -> Point:
        """Over the ground."""
        (east, north), (u, v, _) = self.drift_m_s, self.motion
        if self.yaw_rad is None:
            return east, north
        cosine, sine = math.cos(self.yaw_rad), math.sin(self.yaw_rad)
        return east + u * cosine - v * sine, north + u * sine + v * cosine

    def drift_along(self, bearing_rad: float) -> float:
        return self.drift_m_s[0] * math.cos(bearing_rad) + self.drift_m_s[1] * math.sin(bearing_rad)

    def command_for(self, surge_m_s: float, turn_rad_s: float) -> Command:
        along_m_s = 0.0 if self.yaw_rad is None else self.drift_along(self.yaw_rad)
        return self.model.command(surge_m_s, turn_rad_s, self.motion, along_m_s, self._values)

    def brake(self) -> Command:
        """Aims past a standstill, or the last of the speed would take as long as a glide."""
        return STOP if self.model.is_autopilot else self.command_for(-1.5 * self.motion.surge_m_s, 0.0)

    def place(self, fix: Point, now_s: float, afresh: bool = False) -> None:
        (x, y), (old_x, old_y) = fix, fix if afresh else self.position or fix
        trust = 1.0 - math.exp((self._fix_s - now_s) / _FIX_MEMORY_S)
        self.position, self._fix_s = (old_x + trust * (x - old_x), old_y + trust * (y - old_y)), now_s
        if afresh:
            self._fixes.clear()
        self._fixes.append((fix, now_s))

    def note(self, reading: Heading | Course | Travel, now_s: float) -> None:
        if not math.isfinite(sum(reading)):  # one NaN from a driver would stay in the filter for good
            return
        self._readings.append((reading, now_s))
        if isinstance(reading, Travel) and not self._has_receiver:
            self._count(reading)

    def note_command(self, command: Command) -> None:
        self._told = command

    def find_heading(self, yaw_rad: float, sd_rad: float) -> None:
        self.yaw_rad = yaw_rad
        for one in self._filters:
            one.set_yaw(yaw_rad, sd_rad)
            one.doubt_drift(self._stated_drift_m_s)  # which it could not follow without a heading

    def cast_off(self) -> None:
        """It may have been held or turned by hand until now."""
        for one in self._filters:
            one.doubt_drift(self._stated_drift_m_s)
        if self._has_receiver and not self.has_compass:
            self.yaw_rad = None

    def forget(self) -> None:
        """What was learned while the vehicle was stuck, or had a pilot, is wrong."""
        self._begin()
        self.mean_drift_m_s = 0.0, 0.0
        if self._has_receiver:
            self.yaw_rad = None

    def advance(self, now_s: float, is_piloted: bool) -> float:
        """Move on by one control period, and take in its readings. Returns the period."""
        gap_s, self._stepped_s = now_s - self._stepped_s, now_s
        if (step_s := min(gap_s, _LONGEST_S)) < 1e-3:
            return 0.0
        share, told, acting = step_s / (step_s + _MOTOR_LAG_S), self._told, self._acting
        self._acting = Command(
            acting.speed_m_s + share * (told.speed_m_s - acting.speed_m_s),
            acting.turn + share * (told.turn - acting.turn),
        )
        if self.model.is_autopilot:  # whose lags are all in its model, and to which exactly 0 means more
            self._acting = told
        for one in self._filters:
            one.predict(self._acting, step_s, is_piloted)
        while self._readings:
            reading, read_s = self._readings.popleft()
            self._observe(reading, read_s, now_s - read_s + _READING_AGE_S)
        self._observe_fixes(now_s)
        self.has_compass = now_s - self._heading_s < _SILENT_S
        for one in self._filters:
            one.settle()
        self._choose()
        self._publish(step_s)
        east_m_s, north_m_s = self.velocity_m_s
        self.ground_m_s = math.hypot(east_m_s, north_m_s)
        if self._has_receiver and self.position is not None:
            self.position = self.position[0] + east_m_s * step_s, self.position[1] + north_m_s * step_s
        return step_s

    def _begin(self) -> None:
        self._filters = [MotionFilter(model, self._gusts) for model in self._models]
        self.model: Model = self._filters[0].model  # the likeliest
        self._values = self._filters[0].values
        self.handling: Handling = self.model.handling(self._values)

    def _observe(self, reading: Heading | Course | Travel, read_s: float, age_s: float) -> None:
        if isinstance(reading, Heading):
            yaw_rad, self._heading_s = math.radians(90.0 - reading.degrees), read_s
            if self.yaw_rad is None:
                self.find_heading(yaw_rad, 0.1)
            for one in self._filters:
                one.observe_heading(yaw_rad, age_s)
        elif isinstance(reading, Course):
            course_rad, self._course_s = math.radians(90.0 - reading.degrees), read_s
            velocity = reading.speed_m_s * math.cos(course_rad), reading.speed_m_s * math.sin(course_rad)
            self._observe_velocity(velocity, _COURSE_M_S, read_s, age_s)
        elif reading.duration_s > 0.0:
            turn_rad_s = None if self._is_steered else reading.turn_rad / reading.duration_s
            for one in self._filters:
                if one.model.rolls:
                    one.observe_wheels(reading.forward_m / reading.duration_s, turn_rad_s, age_s - 0.05)

    def _observe_fixes(self, now_s: float) -> None:
        """Some receivers send no course, and others none at a crawl. Two fixes then give the velocity."""
        fixes = self._fixes
        while len(fixes) > 1 and fixes[1][1] <= self._course_s:
            fixes.popleft()
        if len(fixes) < 2 or (apart_s := fixes[-1][1] - fixes[0][1]) < _BASELINE_S:
            return
        ((old_x, old_y), _), ((x, y), fix_s) = fixes[0], fixes[-1]
        if len(fixes) > 2 or fix_s - self._course_s > _SILENT_S:  # else this fix's course may be yet to come
            fixes.clear()
            fixes.append(((x, y), fix_s))
            if apart_s < 1.1 * _SILENT_S:
                velocity = (x - old_x) / apart_s, (y - old_y) / apart_s
                age_s = now_s - fix_s + 0.5 * apart_s
                self._observe_velocity(velocity, 2.0 * _COURSE_M_S, fix_s, age_s + _READING_AGE_S)

    def _observe_velocity(self, velocity_m_s: Point, sd_m_s: float, read_s: float, age_s: float) -> None:
        self.velocities.append(Velocity(*velocity_m_s, read_s))
        for one in self._filters:
            if self.yaw_rad is not None:
                one.observe_velocity(velocity_m_s, sd_m_s, age_s)
            elif self._told == STOP and abs(one.motion.surge_m_s) < STILL_M_S:
                one.observe_drift(velocity_m_s, sd_m_s)

    def _choose(self) -> None:
        if len(self._filters) == 1:
            return
        lead = self._filters[0].log_likelihood - self._filters[1].log_likelihood
        if lead < -_SWITCH_LEAD:
            self._filters.reverse()
        elif lead > _FINAL_LEAD:
            self._filters.pop()

    def _publish(self, step_s: float) -> None:
        best = self._filters[0]
        self.model, self.motion, self._values = best.model, best.motion, best.values
        self.handling = self.model.handling(self._values)
        if not self._has_receiver:
            return
        if self.yaw_rad is not None:
            is_lost = not self.has_compass and (best.yaw_sd_rad > _LOST_RAD or best.surprise > _LOST_SURPRISE)
            self.yaw_rad = None if is_lost else best.yaw_rad
        (east, north), (low, high) = best.drift_m_s, _CALM_M_S
        belief = min(max((math.hypot(east, north) - low) / (high - low), 0.0), 1.0)
        self.drift_m_s = east, north = belief * east, belief * north
        (mean_east, mean_north), share = self.mean_drift_m_s, step_s / min(_MEAN_DRIFT_S, self._stepped_s)
        self.mean_drift_m_s = (
            mean_east + share * (east - mean_east),
            mean_north + share * (north - mean_north),
        )

    def _count(self, travel: Travel) -> None:
        """With no receiver, the encoders are all there is, and are summed exactly."""
        if self.yaw_rad is None or self.position is None:
            return
        (x, y), midway_rad = self.position, self.yaw_rad + 0.5 * travel.turn_rad
        self.yaw_rad += travel.turn_rad
        self.position = (
            x + travel.forward_m * math.cos(midway_rad),
            y + travel.forward_m * math.sin(midway_rad),
        )

"""Where the robot is, whether that can be believed, and whether it moves as it is told to."""

import math

from edge.drivers.base import Course, Fix, FixQuality, Heading, LocalFix, Reading, Travel, Utc
from edge.drivers.odometry import OdometryDevice
from edge.mission.robot import Robot
from edge.mission.schema import Mission
from edge.protocol.messages import Mode, Order
from edge.robot.fixes import FixWatch
from edge.robot.follower import STILL_M_S
from edge.robot.pose import PoseEstimator
from edge.robot.stall import StallWatch
from edge.util.arrays import Point

_QUALITY_LASTS_S = 5.0
_EPOCH_S = 0.3  # within which two sentences may report one fix
_LOCAL_GAP_S = 0.09  # trackers send hundreds a second, and what follows is made for a receiver's rate
_LATE_BOOT_S = 10.0  # after the run's clock began
_LATEST_UTC_S = 9e9  # that a status can carry


class Localiser:
    """Feeds checked readings to the pose estimator and the stall detector."""

    def __init__(self, mission: Mission, robot: Robot, fixes: FixWatch) -> None:
        assert robot.drive is not None
        self.pose = PoseEstimator(mission, robot)
        self.stall = StallWatch(mission.safety, robot.drive, self.pose)
        self.may_be_carried = True  # as its wheels are off
        self.is_piloted = False
        self._fixes = fixes
        self._frame, self._start = mission.area.frame(), robot.start
        self._is_frozen = False  # the receiver repeats itself
        self._last_fix, self._last_fix_s = (math.inf, math.inf), -math.inf
        self._odometry = robot.position if isinstance(robot.position, OdometryDevice) else None
        self._quality, self._quality_s = FixQuality("none"), -math.inf
        self._local_fix_s = -math.inf
        self._utc: Utc | None = None
        self._boot_utc_s: float | None = None

    @property
    def jumps(self) -> bool:
        return self._fixes.jumps

    @property
    def remedy(self) -> str:
        """For having no position."""
        return "press Pause, and put it at its start" if self._odometry else ""

    def has_fix(self, now_s: float) -> bool:
        return self.pose.position is not None if self._odometry else self._fixes.has_fix(now_s)

    def hears_receiver(self, now_s: float) -> bool:
        return self.has_fix(now_s) or now_s - self._quality_s < _QUALITY_LASTS_S

    def quality(self, now_s: float) -> FixQuality | None:
        return self._quality if now_s - self._quality_s < _QUALITY_LASTS_S else None

    def utc_s(self, now_s: float) -> float | None:
        """By the receiver's clock, once that has been seen to run."""
        return None if self._boot_utc_s is None else round(self._boot_utc_s + now_s, 1)

    def note_order(self, order: Order, now_s: float) -> None:
        """Odometry begins at the robot's start. One that wakes into a survey under way could be anywhere."""
        is_under_way = order.keeps_place or order.mode in (Mode.SURVEY, Mode.HOME)
        has_rebooted = is_under_way and order.time_s > now_s + _LATE_BOOT_S
        if self._odometry and self.pose.position is None and not has_rebooted:
            self.pose.place(self._start, now_s, afresh=True)
            self.pose.find_heading(math.radians(90.0 - self._odometry.heading_deg), 0.0)

    def note(self, reading: Reading, now_s: float) -> None:
        if isinstance(reading, Travel):
            self.pose.note(reading, now_s)
            self.stall.roll(reading)
        elif isinstance(reading, Fix) and self._frame is not None:
            self._note_fix(self._frame.to_local(reading.lat, reading.lon), now_s)
        elif isinstance(reading, LocalFix):
            if now_s - self._local_fix_s >= _LOCAL_GAP_S and math.isfinite(sum(reading)):
                self._quality, self._quality_s, self._local_fix_s = FixQuality("local"), now_s, now_s
                self._note_fix((reading.x_m, reading.y_m), now_s)
        elif isinstance(reading, FixQuality):
            self._quality, self._quality_s = reading, now_s
        elif isinstance(reading, Utc):  # one that has frozen repeats an old time
            if self._utc and self._utc.unix_s < reading.unix_s < _LATEST_UTC_S:
                self._boot_utc_s = reading.unix_s - now_s
            self._utc = reading
        elif isinstance(reading, Heading) or (
            isinstance(reading, Course) and not self._is_stale(reading, now_s)
        ):
            self.pose.note(reading, now_s)

    def advance(self, now_s: float) -> float:
        """One control period. Returns its length."""
        step_s = self.pose.advance(now_s, self.is_piloted)
        self._fixes.roll(min(abs(self.pose.motion.surge_m_s), self.pose.ground_m_s) * step_s)
        return step_s

    def _is_stale(self, course: Course, now_s: float) -> bool:
        """A receiver that says it moves, and gives no new fix, repeats itself. That is no current."""
        return course.speed_m_s > STILL_M_S and (self._is_frozen or not self._fixes.has_fix(now_s))

    def _note_fix(self, fix: Point, now_s: float) -> None:
        had_jumped = self._fixes.jumps
        self._is_frozen = fix == self._last_fix and now_s - self._last_fix_s > _EPOCH_S
        if fix != self._last_fix:
            self._last_fix, self._last_fix_s = fix, now_s
        expected = None if self.is_piloted else self.pose.position  # nothing tells where a pilot steers
        if place := self._fixes.admit(fix, expected, self.may_be_carried, now_s):
            self.pose.place(place, now_s, afresh=self.is_piloted or (had_jumped and not self._fixes.jumps))

"""Where the robot is and which way it points, from the receiver and the wheels."""

import math

from edge.arrays import Point
from edge.drivers.base import Course, Heading, Reading, Travel

_HEADING_TIMEOUT_S = 2.0
_FIX_MEMORY_S = 0.4  # how long dead reckoning outweighs new fixes
_COURSE_MEMORY_S = 0.7
_STRAIGHT_RAD_S = 0.35


class PoseEstimator:
    """A complementary filter: the wheels carry the pose between readings, and readings pull it true.

    A heading sentence is believed as it stands. With none, the course over ground serves while the
    robot drives forward and nearly straight; until it first has, the heading is unknown.
    """

    def __init__(self, cruise_m_s: float) -> None:
        self.position: Point | None = None
        self.yaw_rad: float | None = None  # anticlockwise from east
        self.speed_m_s = 0.0
        self._slowest_course_m_s = min(0.3, 0.5 * cruise_m_s)
        self._turn_rad_s = 0.0
        self._fix_s = self._heading_s = self._course_s = -math.inf

    def place(self, fix: Point, now_s: float, afresh: bool = False) -> None:
        (x, y), (old_x, old_y) = fix, fix if afresh else self.position or fix
        trust = 1.0 - math.exp((self._fix_s - now_s) / _FIX_MEMORY_S)
        self.position, self._fix_s = (old_x + trust * (x - old_x), old_y + trust * (y - old_y)), now_s

    def update(self, reading: Reading, now_s: float) -> None:
        if isinstance(reading, Travel):
            self._reckon(reading)
        elif isinstance(reading, Heading):
            self.yaw_rad, self._heading_s = math.radians(90.0 - reading.degrees), now_s
        elif isinstance(reading, Course) and self._course_is_heading(reading, now_s):
            course_rad = math.radians(90.0 - reading.degrees)
            yaw_rad = course_rad if self.yaw_rad is None else self.yaw_rad
            trust = 1.0 - math.exp(-min(now_s - self._course_s, 1.0) / _COURSE_MEMORY_S)
            self.yaw_rad = yaw_rad + trust * math.remainder(course_rad - yaw_rad, math.tau)
            self._course_s = now_s

    def _course_is_heading(self, course: Course, now_s: float) -> bool:
        return (
            now_s - self._heading_s > _HEADING_TIMEOUT_S
            and min(course.speed_m_s, self.speed_m_s) >= self._slowest_course_m_s
            and abs(self._turn_rad_s) < _STRAIGHT_RAD_S
        )

    def _reckon(self, travel: Travel) -> None:
        if travel.duration_s > 0.0:
            # Replies are timed on arrival, which jitters, so the rates are smoothed.
            self.speed_m_s += 0.5 * (travel.forward_m / travel.duration_s - self.speed_m_s)
            self._turn_rad_s += 0.5 * (travel.turn_rad / travel.duration_s - self._turn_rad_s)
        if self.yaw_rad is None:
            return
        midway_rad = self.yaw_rad + 0.5 * travel.turn_rad
        self.yaw_rad += travel.turn_rad
        if self.position is not None:
            x, y = self.position
            self.position = (
                x + travel.forward_m * math.cos(midway_rad),
                y + travel.forward_m * math.sin(midway_rad),
            )

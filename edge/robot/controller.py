"""The motor controller's command: for what guidance demands, for a heading search, or to brake."""

import math

from edge.drivers.base import DriveDevice
from edge.robot.dynamics import STOP, Command, least_m_s
from edge.robot.follower import STILL_M_S
from edge.robot.pose import PoseEstimator
from edge.robot.search import HeadingSearch
from edge.robot.stall import StallWatch
from edge.robot.steering import Demand

LONGEST_BRAKING_S = 3.0
_SMOOTHING_S = 0.3


class Controller:
    """Turns a demanded speed and turn rate into drive commands, through the vehicle's model."""

    def __init__(self, pose: PoseEstimator, stall: StallWatch, drive: DriveDevice, cruise_m_s: float) -> None:
        self.search = HeadingSearch(pose, cruise_m_s, least_m_s(drive))
        self._pose, self._stall = pose, stall
        self._brake_until_s = -math.inf
        self._surge_m_s = self._turn_rad_s = 0.0  # as demanded, smoothed

    def is_braking(self, now_s: float) -> bool:
        return now_s < self._brake_until_s

    def drive(self, demand: Demand, now_s: float, step_s: float) -> Command:
        self.search.reset()
        self._brake_until_s = now_s + LONGEST_BRAKING_S
        # A propeller's thrust is flat about zero, so the receiver's noise would throw it ahead and astern.
        share = step_s / (step_s + _SMOOTHING_S) if self._pose.handling.glides else 1.0
        self._surge_m_s += share * (demand.surge_m_s - self._surge_m_s)
        self._turn_rad_s += share * (demand.turn_rad_s - self._turn_rad_s)
        command = self._pose.command_for(self._surge_m_s, self._turn_rad_s)
        return self._stall.watch(command, demand, now_s, step_s)

    def find_heading(self, is_near_fence: bool, now_s: float, step_s: float) -> Command:
        self._brake_until_s = now_s + LONGEST_BRAKING_S
        return self._stall.watch(self.search.step(now_s, is_near_fence), None, now_s, step_s)

    def halt(self, may_brake: bool, now_s: float, step_s: float) -> Command:
        """A boat would glide for metres, so it goes astern until it lies still. Then its motors stay off."""
        pose, self._surge_m_s, self._turn_rad_s = self._pose, 0.0, 0.0
        self.search.reset()
        if not (may_brake and pose.handling.glides and abs(pose.motion.surge_m_s) > STILL_M_S):
            self._brake_until_s = -math.inf
        return self._stall.watch(pose.brake() if self.is_braking(now_s) else STOP, None, now_s, step_s)

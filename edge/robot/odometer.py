"""How far the robot has driven, over the ground and through the water."""

import math

from edge.robot.follower import STILL_M_S
from edge.robot.pose import PoseEstimator
from edge.util.arrays import Point

_NOISE_M_S = 0.02  # of the estimated speed, which must not add up while it lies still
_LONGEST_STRIDE_M = 2.0  # or it would cut the corners


class Odometer:
    """Integrates the distance driven, leaving out the receiver's jitter."""

    def __init__(self, margin_m: float) -> None:
        self._stride_m = min(0.5 * margin_m, _LONGEST_STRIDE_M)
        self._milestone: Point | None = None
        self.reset()

    def reset(self) -> None:
        self.ground_m = self.water_m = 0.0

    def count(self, pose: PoseEstimator, step_s: float, is_on_route: bool, is_at_waypoint: bool) -> None:
        speed_m_s, position = abs(pose.motion.surge_m_s), pose.position
        speed_m_s *= speed_m_s > _NOISE_M_S
        self.water_m += speed_m_s * step_s
        if not is_on_route or position is None:  # running on, or keeping its place; drifting does not count
            self.ground_m += min(speed_m_s, pose.ground_m_s) * step_s
            self._milestone = position
            return
        # In strides, because the sum of every small step would count the receiver's jitter as travel.
        stride_m = math.dist(self._milestone or position, position)
        is_turning_back = speed_m_s < STILL_M_S and stride_m > 0.2 * self._stride_m
        if stride_m >= self._stride_m or is_at_waypoint or is_turning_back:
            self.ground_m += stride_m
            self._milestone = position

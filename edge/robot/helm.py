"""From what the supervisor allows to a speed and a turn: along the route, home, or back to a place."""

import math

from edge.arrays import Point
from edge.link.messages import Order
from edge.mission.schema import Mission
from edge.robot.fence import Fence
from edge.robot.follower import STILL_M_S, RouteFollower, bearing, speed_to_stop_in, stopping_m
from edge.robot.pose import PoseEstimator
from edge.robot.supervisor import Wheels

_SHORT_OF_FENCE = 0.2  # of the margin
_THERE_M = 0.25  # from its place, at which it stops steering back
_BARRED_M = 0.15  # it would only creep over the last of its room


class Helm:
    def __init__(self, mission: Mission, pose: PoseEstimator) -> None:
        fleet, drift_m_s = mission.fleet, mission.safety.drift_m_s
        self.follower = RouteFollower(fleet.speed_m_s, fleet.margin_m, drift_m_s)
        self.fence = Fence(mission.area, fleet.margin_m, stopping_m(fleet.speed_m_s) + fleet.margin_m)
        self.retreat = 0  # the number of the way home that it holds
        self.has_left_route = False
        self.is_retreating = False
        self.is_barred = False  # the fence lies just ahead, between it and its next waypoint
        self._pose, self._short_m = pose, _SHORT_OF_FENCE * fleet.margin_m
        self._leash_m = max(0.4 * fleet.margin_m, 0.5, 2.0 * mission.sensor.position_error_m)
        self._errand = RouteFollower(
            min(fleet.speed_m_s, max(0.5, 4.0 * drift_m_s)), fleet.margin_m, drift_m_s
        )
        self._way_home: list[Point] = []
        self._place: Point | None = None  # to keep

    @property
    def is_on_errand(self) -> bool:
        return self._errand.has_leg

    def look_ahead(self) -> None:
        """Once barred, it needs more room to go on, or the receiver's wander would start and stop it."""
        position, follower = self._pose.position, self.follower
        if position is None or not follower.has_leg:
            self.is_barred = False
            return
        run_m = self.fence.run_m(position, follower.aim_rad(position, self._pose.speed_m_s))
        needed_m = self._short_m + _BARRED_M + (2.0 * self._leash_m if self.is_barred else 0.0)
        self.is_barred = run_m < min(needed_m, math.dist(position, follower.points[1]))

    def accept(self, order: Order) -> None:
        follower = self.follower
        if self.is_retreating:
            self.is_retreating, self._way_home, follower.points = False, follower.points[1:], []
        if self.has_left_route and order.route == follower.route:
            return  # its author has yet to hear of that
        # A link that has only just come back may go again, so it keeps the rest until it is given a new one.
        is_on_retreat = self.has_left_route or not follower.points
        if order.waypoints or not order.retreat or not is_on_retreat:
            self.retreat, self._way_home = order.retreat, list(order.way_home[1:])
        self.has_left_route = False
        follower.accept(order)

    def turn_for_home(self) -> None:
        """Finish the route, and go on along the retreat."""
        if self._way_home and self._pose.position is not None:
            self.follower.points = [*(self.follower.points or [self._pose.position]), *self._way_home]
            self._way_home, self.has_left_route, self.is_retreating = [], True, True

    def steer(self, wheels: Wheels) -> tuple[float, float]:
        """Speed in m/s and turn rate in rad/s."""
        pose = self._pose
        if not wheels.may_turn or pose.position is None:
            self._errand.points = []
            return 0.0, 0.0
        if wheels is Wheels.FOLLOW:
            self._errand.points, self._place = [], None
            guide = self.follower
        else:
            self._set_errand(pose.position, wheels)
            guide = self._errand
        if not guide.has_leg:
            return 0.0, 0.0
        speed_m_s, turn_rad_s = guide.steer(pose.position, pose.yaw_rad, pose.speed_m_s)
        if wheels is not Wheels.STEER_IN and pose.yaw_rad is not None:
            room_m = self.fence.run_m(pose.position, pose.yaw_rad) - self._short_m
            speed_m_s = min(speed_m_s, speed_to_stop_in(room_m))
        return speed_m_s, turn_rad_s

    def abandon_route(self) -> None:
        """It may be anywhere now, so its route and its way home hold no more. It waits for new ones."""
        self.follower.points, self._way_home, self._place = [], [], None
        self.has_left_route, self.is_retreating, self.retreat = True, False, 0

    def cast_off(self) -> None:
        """It may be carried about now, and has no place to keep."""
        self._place = None

    def _set_errand(self, position: Point, wheels: Wheels) -> None:
        errand, route = self._errand, self.follower.points
        if wheels is Wheels.STEER_IN:
            goal, leash_m = self.fence.way_in, 0.0
            self._place = goal
        else:
            if len(route) == 1 and self._is_in_sight(position, route[0]):
                self._place = route[0]
            elif self._place is None and abs(self._pose.speed_m_s) < STILL_M_S:
                self._place = position
            goal, leash_m = self._place, self._leash_m
        leash_m = min(leash_m, _THERE_M) if errand.has_leg else leash_m
        errand.points = [position, goal] if goal and math.dist(position, goal) > leash_m else []

    def _is_in_sight(self, position: Point, place: Point) -> bool:
        return self.fence.run_m(position, bearing(position, place)) > math.dist(position, place)

"""Guidance: from what the supervisor allows to a demand, for a route, a return path or station keeping."""

import math

from edge.geo.trail import skirting
from edge.mission.robot import Robot
from edge.mission.schema import Mission
from edge.protocol.messages import Order
from edge.robot.backing import BackingSteering
from edge.robot.depth_guard import DepthGuard
from edge.robot.dynamics import WHEELED
from edge.robot.follower import STILL_M_S, RouteFollower, bearing
from edge.robot.geofence import Geofence
from edge.robot.pose import PoseEstimator
from edge.robot.steering import SHORT_OF_FENCE, Demand, Steering
from edge.robot.supervisor import Wheels
from edge.util.arrays import Point

_THERE_M = 0.25  # from its place, at which it stops steering back
_BARRED_M = 0.15  # it would only creep over the last of its room
_STEMMING_M_S = 0.15, 0.08  # of drift, from which it holds its bow into that, and under which it ceases to


class Guidance:
    """Chooses what to steer for: the route, the return path, a point to hold, or back inside the fence."""

    def __init__(self, mission: Mission, robot: Robot, pose: PoseEstimator) -> None:
        fleet, vehicle = mission.fleet, mission.vehicle_of(robot)
        radius_m = 0.5 * vehicle.swing_m if vehicle else 0.0
        self.follower = RouteFollower(fleet.speed_m_s, fleet.margin_m)
        sight_m = WHEELED.stopping_m(2.0 * fleet.speed_m_s) + fleet.margin_m + 3.0 * radius_m
        self.fence = Geofence(mission.area, fleet.margin_m, sight_m)
        self.guard = DepthGuard(mission, robot, pose)
        self.return_path_id = 0  # the number of the return path that it holds
        self.has_left_route = False
        self.is_on_return_path = False
        self.is_barred = False  # the fence lies just ahead, between it and its next waypoint
        self.place: Point | None = None  # to keep
        self.needs_heading = False  # to do what it was last allowed to
        self._pose, self._margin_m = pose, fleet.margin_m
        self._steering, self._backing = Steering(mission, pose, self.fence), BackingSteering(pose, self.guard)
        # A point inside its turning circle is as near as a steered vehicle can be sure to come.
        self._there_m = max(_THERE_M, radius_m)
        self._hold_radius_m = max(
            0.4 * fleet.margin_m, 0.5, 2.0 * mission.sensor.position_error_m, 1.5 * radius_m
        )
        self._hold_follower = RouteFollower(
            fleet.speed_m_s if radius_m else min(fleet.speed_m_s, 0.5), fleet.margin_m
        )
        self._way_home: list[Point] = []
        self._start, self._gap_m = robot.start, fleet.gap_m
        self._other_starts = [other.start for other in mission.robots if other.start != robot.start]
        self._home: Point | None = None  # the best end of a return path so far
        self._must_backtrack = False  # a shoal has cost it its return path
        self._is_stemming = False

    @property
    def is_steering_back(self) -> bool:
        return self._hold_follower.has_leg

    @property
    def is_near_fence(self) -> bool:
        position = self._pose.position
        return (
            self.fence.is_outside or position is None or self.fence.clearance_m([position]) < self._margin_m
        )

    def advance(self, position: Point) -> None:
        self.follower.advance(position, self._pose.ground_m_s, self._pose.handling)

    def look_ahead(self) -> None:
        """Once barred, it needs more room to go on, or the receiver's wander would start and stop it."""
        pose, follower = self._pose, self.follower
        if (position := pose.position) is None or not (self.fence.is_in_sight and follower.has_leg):
            self.is_barred = False
            return
        course_rad = follower.course_rad(position, pose.ground_m_s, pose.handling)
        needed_m = (
            SHORT_OF_FENCE * self._margin_m
            + _BARRED_M
            + (2.0 * self._hold_radius_m if self.is_barred else 0.0)
        )
        self.is_barred = self.fence.run_m(position, course_rad) < min(
            needed_m, math.dist(position, follower.points[1])
        )

    def accept(self, order: Order) -> None:
        follower = self.follower
        if self.is_on_return_path:
            self.is_on_return_path, self._way_home, follower.points = False, follower.points[1:], []
        if self.has_left_route and order.route == follower.route:
            return  # its author has yet to hear of that
        if order.way_home:
            ends = order.way_home[-1], self._home or order.way_home[-1]
            self._home, self._must_backtrack = min(ends, key=lambda end: math.dist(end, self._start)), False
        # A link that has only just come back may go again, so it keeps the rest until it is given a new one.
        is_on_return = self.has_left_route or not follower.points
        if order.waypoints or not order.return_path_id or not is_on_return:
            self.return_path_id, self._way_home = order.return_path_id, list(order.way_home[1:])
        self.has_left_route = False
        follower.accept(order)

    def turn_for_home(self) -> None:
        """Finish the route, and go on along the return path. After a shoal, its own track must do."""
        if self._must_backtrack and self._home and not self.guard.must_go_back:
            self._way_home, self._must_backtrack = self._way_back(self._home), False
        if self._way_home and self._pose.position is not None:
            self.follower.points = [*(self.follower.points or [self._pose.position]), *self._way_home]
            self._way_home, self.has_left_route, self.is_on_return_path = [], True, True

    def steer(self, wheels: Wheels) -> Demand | None:
        """None where it should lie still, or `needs_heading` first."""
        pose, steering, self.needs_heading = self._pose, self._steering, False
        if wheels is not Wheels.BACK_OUT or pose.yaw_rad is None:
            self._backing.rest()
        if not wheels.may_turn or (position := pose.position) is None:
            self._hold_follower.points = []
            steering.rest()
            return None
        self._is_stemming = math.hypot(*pose.mean_drift_m_s) > _STEMMING_M_S[self._is_stemming]
        if wheels is Wheels.BACK_OUT:
            self._hold_follower.points, self.place = [], None
            steering.rest()
            self.needs_heading = pose.yaw_rad is None
            return None if self.needs_heading else self._backing.demand()
        steering.limit_m_s = self.guard.speed_limit_m_s
        if wheels is Wheels.FOLLOW:
            self._hold_follower.points, self.place = [], None
            guide = self.follower
        else:
            self._set_hold_goal(position, wheels)
            guide = self._hold_follower
        place = self.place if self._is_stemming and wheels is Wheels.KEEP_PLACE else None
        self.needs_heading = pose.yaw_rad is None and (guide.has_leg or place is not None)
        if self.needs_heading or not (guide.has_leg or place):
            steering.rest()
            return None
        if place and math.dist(position, place) < max(self._margin_m, self._hold_radius_m):
            return steering.stem(place)
        speed_m_s, handling = pose.ground_m_s, pose.handling
        return steering.follow(
            guide.course_rad(position, speed_m_s, handling),
            min(guide.speed_m_s(position, speed_m_s, handling), steering.limit_m_s),
            lambda turn_rad: guide.turning_m_s(turn_rad, handling),
        )

    def abandon_route(self) -> None:
        """It may be anywhere now, so its route and its return path hold no more. It waits for new ones."""
        self.follower.points, self._way_home, self.place = [], [], None
        self.has_left_route, self.is_on_return_path, self.return_path_id = True, False, 0

    def note_shoal(self) -> None:
        self.abandon_route()
        self._must_backtrack = True

    def cast_off(self) -> None:
        """It may be carried about now, and has no place to keep."""
        self.place = None

    def _way_back(self, home: Point) -> list[Point]:
        """Its own track, but round the others' starts: with no link, they will be waiting there."""
        way = [self._pose.position or home, *self.guard.trail.way_back(home)]
        for start in self._other_starts:
            way = skirting(way, start, self._gap_m, self.fence.are_inside)
        return way[1:]

    def _set_hold_goal(self, position: Point, wheels: Wheels) -> None:
        hold_follower, route = self._hold_follower, self.follower.points
        if wheels is Wheels.STEER_IN:
            goal, hold_radius_m = self.fence.way_in, 0.0
            self.place = goal
        else:
            if len(route) == 1 and self._is_in_sight(position, route[0]):
                self.place = route[0]
            elif self.place is None and abs(self._pose.motion.surge_m_s) < STILL_M_S:
                self.place = position
            goal, hold_radius_m = self.place, self._hold_radius_m
        hold_radius_m = min(hold_radius_m, self._there_m) if hold_follower.has_leg else hold_radius_m
        hold_follower.points = [position, goal] if goal and math.dist(position, goal) > hold_radius_m else []

    def _is_in_sight(self, position: Point, place: Point) -> bool:
        return self.fence.run_m(position, bearing(position, place)) > math.dist(position, place)

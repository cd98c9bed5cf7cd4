"""Who gives way to whom. Every robot follows the same rule, from what the others publish.

A robot that others shut in publishes a *wish*, the way that it would take, with a *bid*. One that stands on
a higher wish finds the nearest lay-by. If that is further than the bid and it has a wish of its own, it bids
the distance instead, so whoever has less far to back gives way, and nobody is pushed into a dead end.

While it gives way, its wish is the way to its lay-by, and its urgency is just under its leader's. So those
behind it make room in turn. A bid never falls until its goal is reached, so the highest gets through.

None of this bears on safety: each leg still passes the cell rule, whatever is lost or late.
"""

import math
from collections.abc import Callable, Sequence
from enum import Enum, auto

import numpy as np

from edge.core.geometry import MoveConstraints
from edge.geo.region import path_length, segments_of
from edge.geo.roadmap import Roadmap, clear_moves, distances_to
from edge.mission.dock import homes_of
from edge.mission.schema import MAX_ROBOTS, Mission
from edge.protocol.messages import MAX_WAYPOINTS
from edge.traffic.detour import find_detour, find_passing_place, only
from edge.traffic.path_queue import PathQueue
from edge.traffic.reservations import OtherRobot
from edge.traffic.robot_state import RobotState
from edge.util.arrays import Floats, Point

_LOOK_EVERY_S = 1.0
_SEEN_PER_S = 50.0  # robots, by one that has nothing to do with any: in a large fleet it looks less often
# These count looks, so time out of action does not count.
_PATIENCE, _LINGER, _SURE, _UNOPPOSED = 15, 3, 3, 5
_MOST_TURNS = 20  # of giving way before one goal, so that a tangle with no solution ends
_HEED_GAPS = 5.0  # a wish from further off can wait
_LONG_WAY_GAPS = 8.0  # it asks others to move rather than go round by more than this
_CANNOT_AFFORD_M, _TRAPPED_M = 2e3, 1e4
_BID_PER_M = 100 * MAX_ROBOTS  # bids are whole numbers, whose last digits are a robot's place
_DEFERENCE = 1e-5  # of urgency, for each metre down a leader's wish
_TRAIL = 64


class Role(Enum):
    NONE = auto()
    WISHING = auto()  # for its own goal
    YIELDING = auto()
    ESCAPING = auto()  # from a dead end in another's way, or from a boat adrift


class RightOfWay:
    """For the mission's robot `robot`, known in limits as `owner`."""

    def __init__(
        self, mission: Mission, robot: int, owner: int, roadmap: Roadmap, robot_state: RobotState
    ) -> None:
        self._robot, self._owner, self._roadmap, self._robot_state = robot, owner, roadmap, robot_state
        self._gap_m, self._margin_m = mission.fleet.gap_m, mission.fleet.margin_m
        self._passing_m = self._gap_m + self._margin_m / 3.0
        self._roomy_m = self._margin_m + 0.55 * self._passing_m  # from the shore: two can pass there
        self._homes = homes_of(mission)
        self.may_ask = True  # others to make way for its own errand
        self._ask: Callable[[], list[OtherRobot]] = list
        self.other_robots: list[OtherRobot] = []  # as last seen
        self._looked_s, self._rest_s = -math.inf, _LOOK_EVERY_S
        self._stood_at: Point | None = None
        self._goal: Point | None = None
        self._bid, self._turns = 0.0, 0
        self.reset()

    def reset(self) -> None:
        self.priority = 0.0
        self._role, self._course = Role.NONE, PathQueue(self._roadmap, self._owner, goes_round=False)
        self._trail: list[Point] = []  # the ground that it has left for others
        self._leader: OtherRobot | None = None
        self._deference = 0.0
        self._still = self._stalled = self._unopposed = self._trapped = self._lingering = 0
        self._is_due = self._is_summoned = False

    @property
    def requested_path(self) -> list[Point]:
        return [self._robot_state.route_end, *self._course.waypoints][:MAX_WAYPOINTS] if self.priority else []

    @property
    def is_aside(self) -> bool:
        """Whether it has left its own course for now."""
        return self._role in (Role.YIELDING, Role.ESCAPING)

    @property
    def is_busy(self) -> bool:
        return self.is_aside or self._is_summoned

    @property
    def is_hopeful(self) -> bool:
        """Whether it waits for something that is under way."""
        return self.is_aside or (self._role is Role.WISHING and self._stalled < _SURE)

    @property
    def sees_traffic(self) -> bool:
        """Whether a robot near by was on the move, when it last looked."""
        return any(other_robot.is_moving for other_robot in self._near())

    def look(self, other_robots: Callable[[], list[OtherRobot]], now_s: float) -> bool:
        """Whether it has looked. One that is driving its own course has no need to."""
        robot_state, self._ask = self._robot_state, other_robots
        if robot_state.to_come:
            self._stood_at, self._still = None, 0
        if now_s - self._looked_s < self._rest_s or (robot_state.to_come and self._role is Role.NONE):
            return False
        self._looked_s, self._is_due = now_s, True
        self._still = self._still + 1 if self._stood_at == robot_state.route_end else 0
        self._stood_at = robot_state.route_end
        self._see()
        self._is_summoned = bool(self._pressing() or self._adrift())
        is_calm = self._role is Role.NONE and not any(
            other_robot.requested_path for other_robot in self.other_robots
        )
        rest_s = (len(self.other_robots) + self._robot / 4.0) / _SEEN_PER_S  # and not all at once
        self._rest_s = max(_LOOK_EVERY_S, is_calm * rest_s)
        return True

    def think(
        self, own_path: PathQueue | None, is_homeward: bool, spare_m: float, standing: MoveConstraints
    ) -> None:
        """`own_path` is its own course, and `spare_m` what its battery has left beyond the way home."""
        if (goal := own_path.goal if own_path else None) != self._goal:
            self._turns = self._turns if is_homeward else 0  # it may have to leave home again and again
            self._goal, self._bid = goal, 0.0
            if self._role is Role.WISHING:
                self.reset()
        if own_path and own_path.detour:
            self._rest_s = _LOOK_EVERY_S
        if not self._is_due:
            return
        is_idle = self._role is Role.NONE and not (
            self._is_summoned or self._trail or (own_path and own_path.detour)
        )
        self._is_due = self._is_summoned = False
        if is_idle:
            return
        self._see()  # as of the same moment as the limits
        near = self._near()
        if not self._still or any(other_robot.is_moving for other_robot in self._followers()):
            self._stalled = 0
        elif self._still % 4 == 0 or not any(f.is_moving or f.priority > self.priority for f in near):
            self._stalled += 1  # slowly, while others may yet clear the way
        if (
            own_path
            and any(other_robot.requested_path for other_robot in near)
            and self._still < 4 * _PATIENCE
        ):
            own_path.bear_with()
        if self._role is not Role.ESCAPING and (adrift := self._adrift()):
            self._escape(segments_of(other_robot.claim for other_robot in adrift), 0.0, standing, 0.0)
        if self._role is Role.ESCAPING:
            self._go_on_escaping()
        elif self._role is Role.YIELDING:
            self._go_on_yielding()
        if self._role is Role.WISHING and not self.may_ask:
            self.reset()
        if own_path and goal and not self.is_aside and self.may_ask:
            self._pursue(own_path, is_homeward, standing)
        if (pressing := self._pressing()) or (self._leader and self._course.waypoints and self._still > 1):
            self._answer(pressing, spare_m, standing)
        else:
            self._trapped = 0

    def course(self, own_path: PathQueue | None) -> PathQueue | None:
        """The one to drive now."""
        if self._role is Role.WISHING and not self._course.waypoints:
            self.reset()
        return own_path if self._role is Role.NONE else self._course

    def _see(self) -> None:
        self.other_robots = [
            other_robot
            for other_robot in self._ask()
            if other_robot.robot != self._robot and other_robot.claim
        ]

    def _pursue(self, own_path: PathQueue, is_homeward: bool, standing: MoveConstraints) -> None:
        if self._role is Role.WISHING:
            blockers = [
                f for f in self._near() if not f.is_moving and self._needs(self.requested_path, f.claim[-1:])
            ]
            followers = self._followers()
            self._unopposed = 0 if blockers or followers or self._still else self._unopposed + 1
            if self._stalled > _PATIENCE or self._turns > _MOST_TURNS:
                own_path.pass_waypoint()
                self.reset()
            elif self._unopposed > _UNOPPOSED:
                self.reset()
            elif self._still % 3 == 2 or any(not f.requested_path for f in blockers):
                self._plan_wish(own_path, is_homeward, standing, is_needed=True)
        elif self._bid and self._trail:  # it has just given way, and the others have yet to
            self._plan_wish(own_path, is_homeward, standing, is_needed=True)
        elif own_path.detour and (
            own_path.detour.short_m or own_path.detour.extra_m > _LONG_WAY_GAPS * self._gap_m
        ):
            self._plan_wish(own_path, is_homeward, standing, is_needed=False)
        self._trail = []

    def _plan_wish(
        self, own_path: PathQueue, is_homeward: bool, standing: MoveConstraints, is_needed: bool
    ) -> None:
        route_end, goal, alone = self._robot_state.route_end, own_path.goal, own_path.detour
        assert goal is not None
        own_path.detour = None
        # Of two whose homes are too close, the first to get there stays.
        settled = [
            f
            for f in self.other_robots
            if is_homeward
            and max(math.dist(self._homes[f.robot], goal), math.dist(f.claim[0], goal)) < self._passing_m
        ]
        fixed, movable = self._obstacles(standing, settled)
        if not (is_needed or len(movable)):
            return
        detour = find_detour(self._roadmap, fixed, route_end, goal, movable)
        if not is_needed and alone:
            # A survey can do without a waypoint that another stands on.
            gain_m = self._margin_m if is_homeward else 2.0 * self._gap_m
            is_shorter = not detour.short_m and alone.extra_m - detour.extra_m > _LONG_WAY_GAPS * self._gap_m
            if not (alone.short_m > detour.short_m + gain_m or is_shorter):
                return
        if not detour.way:
            self.reset()
            return
        way = [*detour.way, *detour.onward]
        # Of two that go the same way, the one that goes further goes first.
        self._bid = self._bid or self._bid_of(
            2.0 * self._gap_m + min(path_length([route_end, *way]), 1e3) / 100.0
        )
        own_path.start_afresh()
        self._take(Role.WISHING, way, self._bid)

    def _answer(self, pressing: list[OtherRobot], spare_m: float, standing: MoveConstraints) -> None:
        """Give way, or outbid."""
        route_end, leader, deference = self._robot_state.route_end, self._leader, self._deference
        if leader is None or any(other_robot.priority > leader.priority for other_robot in pressing):
            leader = max(pressing, key=_rank)
            deference = _DEFERENCE * (1.0 + min(_along_m(leader.requested_path, route_end), 1e3))
        betters = self._betters(leader.priority - deference)
        avoid = segments_of(
            way for other_robot in betters for way in (other_robot.claim, other_robot.requested_path)
        )
        fixed, movable = self._obstacles(standing, betters)
        passing_place = find_passing_place(self._roadmap, fixed, route_end, avoid, movable)
        if passing_place is None:
            self._trapped += not any(f.is_moving for f in self._near() if f in betters)
            if self._trapped >= _SURE or (self._trapped and self._role is Role.WISHING):
                self._break_out(leader, avoid, standing)
            return
        plugs = self._plugs(betters, passing_place.way[-1])
        if plugs and self._escape(avoid, self._roomy_m, standing, leader.priority, plugs):
            return
        bid = self._bid_of(passing_place.cost_m + _CANNOT_AFFORD_M * (2.0 * passing_place.cost_m > spare_m))
        if self._role is Role.WISHING and bid > leader.priority + _BID_PER_M:
            self.priority = self._bid = bid
            return
        self._take(Role.YIELDING, passing_place.way, leader.priority - deference)
        self._leader, self._deference = leader, deference

    def _break_out(self, leader: OtherRobot, avoid: Floats, standing: MoveConstraints) -> None:
        """It has nowhere to go but past those whom it should let by."""
        self._trapped = 0
        if self._role is Role.WISHING:
            self.priority = self._bid = self._bid_over(leader.priority)
        else:
            self._escape(avoid, self._roomy_m, standing, leader.priority)

    def _plugs(self, betters: list[OtherRobot], spot: Point) -> list[Point]:
        """The homes in narrow water that those are bound for, which would shut it in at a lay-by."""
        homes = [
            self._homes[f.robot]
            for f in betters
            if math.dist(self._homes[f.robot], f.requested_path[-1]) < self._gap_m
        ]
        homes = [home for home in homes if self._roadmap.clearances(np.array([home]))[0] < self._roomy_m]
        goal = self._goal or self._homes[self._robot]
        back = self._roadmap.path(spot, goal) if homes else None
        return [
            home
            for home in homes
            if back and math.dist(home, goal) > self._gap_m and self._needs(back, [home])
        ]

    def _escape(
        self,
        avoid: Floats,
        room_m: float,
        standing: MoveConstraints,
        over: float,
        plugs: Sequence[Point] = (),
    ) -> bool:
        fixed, movable = self._obstacles(standing, [])
        ahead = segments_of(
            [plug] for plug in plugs if math.dist(plug, self._robot_state.route_end) > self._gap_m
        )
        fixed = only(fixed, np.vstack([fixed.claims, ahead]))
        if passing_place := find_passing_place(
            self._roadmap, fixed, self._robot_state.route_end, avoid, movable, room_m
        ):
            self._take(Role.ESCAPING, passing_place.way, self._bid_over(over))
            self._stalled = 0
        return passing_place is not None

    def _go_on_escaping(self) -> None:
        if self._stalled > _PATIENCE / 2 or not (self._course.waypoints or self._robot_state.to_come):
            self._take(Role.YIELDING, [], 0.0)
            self._lingering = -_LINGER  # those that it has pushed must first notice

    def _go_on_yielding(self) -> None:
        """It waits while the ground that it has left is wanted."""
        before = self._leader
        wanting = [
            f for f in self._betters(self._bid) if self._needs([*f.claim, *f.requested_path], self._trail)
        ]
        # One whose urgency falls may be following this one by now.
        same = [f for f in wanting if before and f.robot == before.robot and f.priority >= before.priority]
        self._leader = max(same or [f for f in wanting if f.priority.is_integer()], key=_rank, default=None)
        if self._leader:
            if not same:
                self._deference = _DEFERENCE * (
                    1.0 + min(_along_m(self._leader.requested_path, self._robot_state.route_end), 1e3)
                )
            self.priority, self._lingering = self._leader.priority - self._deference, 0
            return
        self._course.waypoints.clear()
        self.priority, self._lingering = 0.0, self._lingering + 1
        if self._bid or self._lingering >= _LINGER:
            self._role = Role.NONE

    def _take(self, role: Role, way: list[Point], priority: float) -> None:
        self._turns += role is not Role.WISHING and not self.is_aside
        self._role, self.priority, self._leader = role, priority, None
        self._course = PathQueue(self._roadmap, self._owner, way, goes_round=False)
        self._trapped = self._lingering = 0
        if self.is_aside:
            trail = [*self._trail, self._robot_state.route_end, *way]
            self._trail = trail if len(trail) <= _TRAIL else [trail[0], *trail[1 - _TRAIL :]]

    def _pressing(self) -> list[OtherRobot]:
        """Those with a better right to where it stands, or is going to wait."""
        if not (self._still or self._leader):
            return []
        spot = (
            self._course.waypoints[-1]
            if self._leader and self._course.waypoints
            else self._robot_state.route_end
        )
        betters, near = self._betters(self.priority), _HEED_GAPS * self._gap_m
        return [
            other_robot
            for other_robot in betters
            if (self._leader or math.dist(other_robot.claim[0], spot) < near)
            and (other_robot.priority.is_integer() or self._role is not Role.YIELDING or self._leader)
            and self._needs(other_robot.requested_path, [spot])
        ]

    def _adrift(self) -> list[OtherRobot]:
        """Those that cannot keep away, and have come too near."""
        here, near_m = self._robot_state.position, self._gap_m - self._margin_m
        return [
            other_robot
            for other_robot in ([] if self._robot_state.to_come else self.other_robots)
            if not other_robot.is_able
            and math.dist(here, other_robot.claim[0]) < near_m + path_length(other_robot.claim)
            and distances_to(segments_of([other_robot.claim]), np.array([here]))[0] < near_m
        ]

    def _betters(self, priority: float) -> list[OtherRobot]:
        own = (priority, -self._robot)
        return [
            other_robot
            for other_robot in self.other_robots
            if other_robot.requested_path and other_robot.is_able and _rank(other_robot) > own
        ]

    def _followers(self) -> list[OtherRobot]:
        floor = math.ceil(self.priority) - 1.0
        return [
            f
            for f in self.other_robots
            if f.requested_path and f.is_able and floor < f.priority < self.priority
        ]

    def _near(self) -> list[OtherRobot]:
        here, near_m = self._robot_state.route_end, (_HEED_GAPS + 2.0) * self._gap_m
        return [
            other_robot for other_robot in self.other_robots if math.dist(other_robot.claim[0], here) < near_m
        ]

    def _obstacles(self, standing: MoveConstraints, firm: list[OtherRobot]) -> tuple[MoveConstraints, Floats]:
        """What it must go round, which includes the `firm` ones, and where those stand that could move."""
        staying = {other_robot.robot for other_robot in firm}
        able = [f for f in self.other_robots if f.is_able and f.robot not in staying]
        others = standing.claims[standing.owners != self._owner]
        # Limits also hold silent robots' ways home, and those of peers do not name the owners.
        theirs = segments_of(other_robot.claim for other_robot in self.other_robots if other_robot.is_able)
        is_theirs = [distances_to(theirs, others[:, at : at + 2]) < 1e-6 for at in (0, 2)]
        held = segments_of(f.claim for f in self.other_robots if f.robot in staying or not f.is_able)
        following = {other_robot.robot for other_robot in self._followers()}
        spots = [
            f.requested_path[-1:] if f.robot in following else f.claim[-1:]
            for f in able
            if f.requested_path or not f.is_moving
        ]
        return only(standing, np.vstack([others[~np.logical_and(*is_theirs)], held])), segments_of(spots)

    def _needs(self, way: Sequence[Point], footprint: Sequence[Point]) -> bool:
        """Whether a way draws near to some ground, or ends by it."""
        legs, held = segments_of([way]), segments_of([footprint])
        if distances_to(held, legs[-1:, 2:])[0] < self._passing_m:
            return True
        return not clear_moves(held, self._passing_m, legs[:, :2], legs[:, 2:]).all()

    def _bid_of(self, metres: float) -> float:
        return float(round(100.0 * metres) * MAX_ROBOTS + MAX_ROBOTS - 1 - self._robot)

    def _bid_over(self, priority: float) -> float:
        return self._bid_of(min(max(_TRAPPED_M, priority / _BID_PER_M + 1.0), 10.0 * _TRAPPED_M))


def _rank(other_robot: OtherRobot) -> tuple[float, int]:
    return other_robot.priority, -other_robot.robot


def _along_m(way: Sequence[Point], point: Point) -> float:
    """About how far down a way a point lies."""
    leg = int(np.argmin([distances_to(row, np.array([point]))[0] for row in segments_of([way])[:, None]]))
    return path_length(way[: leg + 1]) + math.dist(way[leg], point)

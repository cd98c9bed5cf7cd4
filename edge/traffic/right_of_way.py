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
_MOST_VACATED = 64


class Role(Enum):
    NONE = auto()
    REQUESTING = auto()  # for its own goal
    YIELDING = auto()
    ESCAPING = auto()  # from a dead end in another's way, or from a boat adrift


class RightOfWay:
    """For the mission's robot `robot`, known in limits as `owner`."""

    def __init__(self, mission: Mission, robot: int, owner: int, roadmap: Roadmap, state: RobotState) -> None:
        self._robot, self._owner, self._roadmap, self._state = robot, owner, roadmap, state
        self._gap_m, self._margin_m = mission.fleet.gap_m, mission.fleet.margin_m
        self._passing_m = self._gap_m + self._margin_m / 3.0
        self._roomy_m = self._margin_m + 0.55 * self._passing_m  # from the shore: two can pass there
        self._homes = homes_of(mission)
        self.may_ask = True  # others to make way for its own errand
        self._ask: Callable[[], list[OtherRobot]] = list
        self.fleet: list[OtherRobot] = []  # as last seen
        self._looked_s, self._rest_s = -math.inf, _LOOK_EVERY_S
        self._stood_at: Point | None = None
        self._goal: Point | None = None
        self._bid, self._turns = 0.0, 0
        self.reset()

    def reset(self) -> None:
        self.priority = 0.0
        self._role, self._course = Role.NONE, PathQueue(self._roadmap, self._owner, goes_round=False)
        self._vacated: list[Point] = []  # the ground that it has left for others
        self._leader: OtherRobot | None = None
        self._deference = 0.0
        self._still = self._stalled = self._unopposed = self._trapped = self._lingering = 0
        self._is_due = self._is_summoned = False

    @property
    def requested_path(self) -> list[Point]:
        return [self._state.route_end, *self._course.waypoints][:MAX_WAYPOINTS] if self.priority else []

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
        return self.is_aside or (self._role is Role.REQUESTING and self._stalled < _SURE)

    @property
    def sees_traffic(self) -> bool:
        """Whether a robot near by was on the move, when it last looked."""
        return any(other.is_moving for other in self._near())

    def look(self, fleet: Callable[[], list[OtherRobot]], now_s: float) -> bool:
        """Whether it has looked. One that is driving its own course has no need to."""
        state, self._ask = self._state, fleet
        if state.to_come:
            self._stood_at, self._still = None, 0
        if now_s - self._looked_s < self._rest_s or (state.to_come and self._role is Role.NONE):
            return False
        self._looked_s, self._is_due = now_s, True
        self._still = self._still + 1 if self._stood_at == state.route_end else 0
        self._stood_at = state.route_end
        self._see()
        self._is_summoned = bool(self._claimants() or self._adrift())
        is_calm = self._role is Role.NONE and not any(other.requested_path for other in self.fleet)
        rest_s = (len(self.fleet) + self._robot / 4.0) / _SEEN_PER_S  # and not all at once
        self._rest_s = max(_LOOK_EVERY_S, is_calm * rest_s)
        return True

    def decide(
        self, own_path: PathQueue | None, is_homeward: bool, spare_m: float, standing: MoveConstraints
    ) -> None:
        """`own_path` is its own course, and `spare_m` what its battery has left beyond the way home."""
        if (goal := own_path.goal if own_path else None) != self._goal:
            self._turns = self._turns if is_homeward else 0  # it may have to leave home again and again
            self._goal, self._bid = goal, 0.0
            if self._role is Role.REQUESTING:
                self.reset()
        if own_path and own_path.detour:
            self._rest_s = _LOOK_EVERY_S
        if not self._is_due:
            return
        is_idle = self._role is Role.NONE and not (
            self._is_summoned or self._vacated or (own_path and own_path.detour)
        )
        self._is_due = self._is_summoned = False
        if is_idle:
            return
        self._see()  # as of the same moment as the limits
        near = self._near()
        if not self._still or any(other.is_moving for other in self._followers()):
            self._stalled = 0
        elif self._still % 4 == 0 or not any(
            other.is_moving or other.priority > self.priority for other in near
        ):
            self._stalled += 1  # slowly, while others may yet clear the way
        if own_path and any(other.requested_path for other in near) and self._still < 4 * _PATIENCE:
            own_path.bear_with()
        if self._role is not Role.ESCAPING and (adrift := self._adrift()):
            self._escape(segments_of(other.reserved for other in adrift), 0.0, standing, 0.0)
        if self._role is Role.ESCAPING:
            self._go_on_escaping()
        elif self._role is Role.YIELDING:
            self._go_on_yielding()
        if self._role is Role.REQUESTING and not self.may_ask:
            self.reset()
        if own_path and goal and not self.is_aside and self.may_ask:
            self._pursue(own_path, is_homeward, standing)
        if (claimants := self._claimants()) or (self._leader and self._course.waypoints and self._still > 1):
            self._answer(claimants, spare_m, standing)
        else:
            self._trapped = 0

    def course(self, own_path: PathQueue | None) -> PathQueue | None:
        """The one to drive now."""
        if self._role is Role.REQUESTING and not self._course.waypoints:
            self.reset()
        return own_path if self._role is Role.NONE else self._course

    def _see(self) -> None:
        self.fleet = [other for other in self._ask() if other.robot != self._robot and other.reserved]

    def _pursue(self, own_path: PathQueue, is_homeward: bool, standing: MoveConstraints) -> None:
        if self._role is Role.REQUESTING:
            blockers = [
                other
                for other in self._near()
                if not other.is_moving and self._needs(self.requested_path, other.reserved[-1:])
            ]
            followers = self._followers()
            self._unopposed = 0 if blockers or followers or self._still else self._unopposed + 1
            if self._stalled > _PATIENCE or self._turns > _MOST_TURNS:
                own_path.pass_waypoint()
                self.reset()
            elif self._unopposed > _UNOPPOSED:
                self.reset()
            elif self._still % 3 == 2 or any(not other.requested_path for other in blockers):
                self._request_path(own_path, is_homeward, standing, is_needed=True)
        elif self._bid and self._vacated:  # it has just given way, and the others have yet to
            self._request_path(own_path, is_homeward, standing, is_needed=True)
        elif own_path.detour and (
            own_path.detour.short_m or own_path.detour.extra_m > _LONG_WAY_GAPS * self._gap_m
        ):
            self._request_path(own_path, is_homeward, standing, is_needed=False)
        self._vacated = []

    def _request_path(
        self, own_path: PathQueue, is_homeward: bool, standing: MoveConstraints, is_needed: bool
    ) -> None:
        route_end, goal, alone = self._state.route_end, own_path.goal, own_path.detour
        assert goal is not None
        own_path.detour = None
        # Of two whose homes are too close, the first to get there stays.
        settled = [
            other
            for other in self.fleet
            if is_homeward
            and max(math.dist(self._homes[other.robot], goal), math.dist(other.reserved[0], goal))
            < self._passing_m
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
        self._take(Role.REQUESTING, way, self._bid)

    def _answer(self, claimants: list[OtherRobot], spare_m: float, standing: MoveConstraints) -> None:
        """Give way, or outbid."""
        route_end, leader, deference = self._state.route_end, self._leader, self._deference
        if leader is None or any(other.priority > leader.priority for other in claimants):
            leader = max(claimants, key=_rank)
            deference = _DEFERENCE * (1.0 + min(_along_m(leader.requested_path, route_end), 1e3))
        superiors = self._higher_priority(leader.priority - deference)
        avoid = segments_of(way for other in superiors for way in (other.reserved, other.requested_path))
        fixed, movable = self._obstacles(standing, superiors)
        place = find_passing_place(self._roadmap, fixed, route_end, avoid, movable)
        if place is None:
            self._trapped += not any(other.is_moving for other in self._near() if other in superiors)
            if self._trapped >= _SURE or (self._trapped and self._role is Role.REQUESTING):
                self._break_out(leader, avoid, standing)
            return
        blocking_homes = self._blocking_homes(superiors, place.way[-1])
        if blocking_homes and self._escape(avoid, self._roomy_m, standing, leader.priority, blocking_homes):
            return
        bid = self._bid_of(place.cost_m + _CANNOT_AFFORD_M * (2.0 * place.cost_m > spare_m))
        if self._role is Role.REQUESTING and bid > leader.priority + _BID_PER_M:
            self.priority = self._bid = bid
            return
        self._take(Role.YIELDING, place.way, leader.priority - deference)
        self._leader, self._deference = leader, deference

    def _break_out(self, leader: OtherRobot, avoid: Floats, standing: MoveConstraints) -> None:
        """It has nowhere to go but past those whom it should let by."""
        self._trapped = 0
        if self._role is Role.REQUESTING:
            self.priority = self._bid = self._bid_over(leader.priority)
        else:
            self._escape(avoid, self._roomy_m, standing, leader.priority)

    def _blocking_homes(self, superiors: list[OtherRobot], spot: Point) -> list[Point]:
        """The homes in narrow water that those are bound for, which would shut it in at a lay-by."""
        homes = [
            self._homes[other.robot]
            for other in superiors
            if math.dist(self._homes[other.robot], other.requested_path[-1]) < self._gap_m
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
        blocking_homes: Sequence[Point] = (),
    ) -> bool:
        fixed, movable = self._obstacles(standing, [])
        ahead = segments_of(
            [home] for home in blocking_homes if math.dist(home, self._state.route_end) > self._gap_m
        )
        fixed = only(fixed, np.vstack([fixed.segments_held, ahead]))
        if place := find_passing_place(self._roadmap, fixed, self._state.route_end, avoid, movable, room_m):
            self._take(Role.ESCAPING, place.way, self._bid_over(over))
            self._stalled = 0
        return place is not None

    def _go_on_escaping(self) -> None:
        if self._stalled > _PATIENCE / 2 or not (self._course.waypoints or self._state.to_come):
            self._take(Role.YIELDING, [], 0.0)
            self._lingering = -_LINGER  # those that it has pushed must first notice

    def _go_on_yielding(self) -> None:
        """It waits while the ground that it has left is wanted."""
        before = self._leader
        wanting = [
            other
            for other in self._higher_priority(self._bid)
            if self._needs([*other.reserved, *other.requested_path], self._vacated)
        ]
        # One whose urgency falls may be following this one by now.
        same = [
            other
            for other in wanting
            if before and other.robot == before.robot and other.priority >= before.priority
        ]
        self._leader = max(
            same or [other for other in wanting if other.priority.is_integer()], key=_rank, default=None
        )
        if self._leader:
            if not same:
                self._deference = _DEFERENCE * (
                    1.0 + min(_along_m(self._leader.requested_path, self._state.route_end), 1e3)
                )
            self.priority, self._lingering = self._leader.priority - self._deference, 0
            return
        self._course.waypoints.clear()
        self.priority, self._lingering = 0.0, self._lingering + 1
        if self._bid or self._lingering >= _LINGER:
            self._role = Role.NONE

    def _take(self, role: Role, way: list[Point], priority: float) -> None:
        self._turns += role is not Role.REQUESTING and not self.is_aside
        self._role, self.priority, self._leader = role, priority, None
        self._course = PathQueue(self._roadmap, self._owner, way, goes_round=False)
        self._trapped = self._lingering = 0
        if self.is_aside:
            vacated = [*self._vacated, self._state.route_end, *way]
            self._vacated = (
                vacated if len(vacated) <= _MOST_VACATED else [vacated[0], *vacated[1 - _MOST_VACATED :]]
            )

    def _claimants(self) -> list[OtherRobot]:
        """Those with a better right to where it stands, or is going to wait."""
        if not (self._still or self._leader):
            return []
        spot = (
            self._course.waypoints[-1] if self._leader and self._course.waypoints else self._state.route_end
        )
        superiors, near = self._higher_priority(self.priority), _HEED_GAPS * self._gap_m
        return [
            other
            for other in superiors
            if (self._leader or math.dist(other.reserved[0], spot) < near)
            and (other.priority.is_integer() or self._role is not Role.YIELDING or self._leader)
            and self._needs(other.requested_path, [spot])
        ]

    def _adrift(self) -> list[OtherRobot]:
        """Those that cannot keep away, and have come too near."""
        here, near_m = self._state.position, self._gap_m - self._margin_m
        return [
            other
            for other in ([] if self._state.to_come else self.fleet)
            if not other.is_able
            and math.dist(here, other.reserved[0]) < near_m + path_length(other.reserved)
            and distances_to(segments_of([other.reserved]), np.array([here]))[0] < near_m
        ]

    def _higher_priority(self, priority: float) -> list[OtherRobot]:
        own = (priority, -self._robot)
        return [
            other for other in self.fleet if other.requested_path and other.is_able and _rank(other) > own
        ]

    def _followers(self) -> list[OtherRobot]:
        floor = math.ceil(self.priority) - 1.0
        return [
            other
            for other in self.fleet
            if other.requested_path and other.is_able and floor < other.priority < self.priority
        ]

    def _near(self) -> list[OtherRobot]:
        here, near_m = self._state.route_end, (_HEED_GAPS + 2.0) * self._gap_m
        return [other for other in self.fleet if math.dist(other.reserved[0], here) < near_m]

    def _obstacles(self, standing: MoveConstraints, firm: list[OtherRobot]) -> tuple[MoveConstraints, Floats]:
        """What it must go round, which includes the `firm` ones, and where those stand that could move."""
        staying = {other.robot for other in firm}
        able = [other for other in self.fleet if other.is_able and other.robot not in staying]
        others = standing.segments_held[standing.owners != self._owner]
        # Limits also hold silent robots' ways home, and those of peers do not name the owners.
        theirs = segments_of(other.reserved for other in self.fleet if other.is_able)
        is_theirs = [distances_to(theirs, others[:, at : at + 2]) < 1e-6 for at in (0, 2)]
        held = segments_of(
            other.reserved for other in self.fleet if other.robot in staying or not other.is_able
        )
        following = {other.robot for other in self._followers()}
        spots = [
            other.requested_path[-1:] if other.robot in following else other.reserved[-1:]
            for other in able
            if other.requested_path or not other.is_moving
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


def _rank(other: OtherRobot) -> tuple[float, int]:
    return other.priority, -other.robot


def _along_m(way: Sequence[Point], point: Point) -> float:
    """About how far down a way a point lies."""
    leg = int(np.argmin([distances_to(row, np.array([point]))[0] for row in segments_of([way])[:, None]]))
    return path_length(way[: leg + 1]) + math.dist(way[leg], point)

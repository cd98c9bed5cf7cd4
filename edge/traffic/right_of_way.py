"""Deadlock resolution by priority. Every robot follows the same rule, from what the others publish.

A robot that others shut in publishes a *requested path* with a *bid*. One that stands on a path of higher
priority finds the nearest passing place. If that is further than the bid and it has a request of its own, it
bids the distance instead, so whoever has less far to back gives way, and nobody is pushed into a dead end.

While it yields, it requests the path to its passing place, at a priority just under its leader's. So those
behind it make room in turn. A bid never falls until its goal is reached, so the highest gets through.

None of this bears on safety: each leg must still be reserved, whatever is lost or late.
"""

import math
from collections.abc import Callable, Sequence
from enum import Enum, auto

import numpy as np

from edge.core.geometry import MoveConstraints
from edge.geo.region import path_length, segments_of
from edge.geo.roadmap import Roadmap, clear_moves, distances_to
from edge.mission.dock import homes_of
from edge.mission.schema import Mission
from edge.protocol.messages import MAX_WAYPOINTS
from edge.protocol.priority import NO_PRIORITY, Priority
from edge.traffic.detour import Detour, find_detour, find_passing_place, only
from edge.traffic.path_queue import PathQueue
from edge.traffic.reservations import OtherRobot
from edge.traffic.robot_state import RobotState
from edge.util.arrays import Floats, Point

_LOOK_EVERY_S = 1.0
_SEEN_PER_S = 50.0  # robots, by one that has nothing to do with any: in a large fleet it looks less often
# These count looks, so time out of action does not count.
_PATIENCE, _LINGER, _SURE, _UNOPPOSED, _REPLAN_EVERY = 15, 3, 3, 5, 3
_IN_TRAFFIC = 4  # times as patient, while others may yet clear the way
_MOST_YIELDS = 20  # before one goal, so that a tangle with no solution ends
_HEED_GAPS = 5.0  # a request from further off can wait
_LONG_WAY_GAPS = 8.0  # it asks others to move rather than go round by more than this
_CANNOT_AFFORD_M, _TRAPPED_M, _HIGHEST_M, _OUTBID_M = 2e3, 1e4, 1e5, 1.0  # bids
_MOST_VACATED = 64  # points


class Role(Enum):
    """A robot's part in a deadlock."""

    NONE = auto()
    REQUESTING = auto()  # a path to its own goal
    YIELDING = auto()
    ESCAPING = auto()  # from a dead end in another's way, or from a boat adrift


class RightOfWay:
    """The rule of right of way for the mission's robot `robot`, known in move constraints as `owner`."""

    def __init__(self, mission: Mission, robot: int, owner: int, roadmap: Roadmap, state: RobotState) -> None:
        self._robot, self._owner, self._roadmap, self._state = robot, owner, roadmap, state
        self._gap_m, self._margin_m = mission.fleet.gap_m, mission.fleet.margin_m
        self._passing_m = self._gap_m + self._margin_m / 3.0
        self._roomy_m = self._margin_m + 0.55 * self._passing_m  # from the shore: two can pass there
        self._homes = homes_of(mission)
        self.may_ask = True  # others to make way for its own path
        self._ask: Callable[[], list[OtherRobot]] = list
        self.fleet: list[OtherRobot] = []  # the others, as last seen
        self._looked_s, self._rest_s = -math.inf, _LOOK_EVERY_S
        self._stood_at: Point | None = None
        self._goal: Point | None = None
        self._bid, self._yields = NO_PRIORITY, 0
        self.reset()

    def reset(self) -> None:
        self.priority = NO_PRIORITY
        self._role, self._course = Role.NONE, PathQueue(self._roadmap, self._owner, goes_round=False)
        self._vacated: list[Point] = []  # the path that it has left for others
        self._leader: OtherRobot | None = None
        self._behind_m = 0.0  # how far down the leader's requested path it stood
        self._still = self._stalled = self._unopposed = self._trapped = self._lingering = 0  # looks
        self._is_due = self._is_summoned = False

    @property
    def requested_path(self) -> list[Point]:
        return [self._state.route_end, *self._course.waypoints][:MAX_WAYPOINTS] if self.priority else []

    @property
    def is_aside(self) -> bool:
        """Whether it has left its own path for now."""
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
        """Whether it has looked. One that is driving its own path has no need to."""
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
        self, own: PathQueue | None, is_homeward: bool, spare_m: float, standing: MoveConstraints
    ) -> None:
        """`own` is its own path, and `spare_m` what its battery has left beyond the way home."""
        if (goal := own.goal if own else None) != self._goal:
            self._yields = self._yields if is_homeward else 0  # it may have to leave home again and again
            self._goal, self._bid = goal, NO_PRIORITY
            if self._role is Role.REQUESTING:
                self.reset()
        if is_blocked := bool(own and own.detour):
            self._rest_s = _LOOK_EVERY_S
        if not self._is_due:
            return
        is_idle = self._role is Role.NONE and not (self._is_summoned or self._vacated or is_blocked)
        self._is_due = self._is_summoned = False
        if is_idle:
            return
        self._see()  # as of the same moment as the constraints
        self._count_stall(own)
        if self._role is not Role.ESCAPING and (adrift := self._adrift()):
            self._escape(segments_of(other.reserved for other in adrift), 0.0, standing, NO_PRIORITY)
        if self._role is Role.ESCAPING:
            self._go_on_escaping()
        elif self._role is Role.YIELDING:
            self._go_on_yielding()
        if self._role is Role.REQUESTING and not self.may_ask:
            self.reset()
        if own and goal and not self.is_aside and self.may_ask:
            self._pursue(own, is_homeward, standing)
        is_passing_place_blocked = self._leader and self._course.waypoints and self._still > 1
        if (claimants := self._claimants()) or is_passing_place_blocked:
            self._yield_or_outbid(claimants, spare_m, standing)
        else:
            self._trapped = 0

    def course(self, own: PathQueue | None) -> PathQueue | None:
        """The path to drive now."""
        if self._role is Role.REQUESTING and not self._course.waypoints:
            self.reset()
        return own if self._role is Role.NONE else self._course

    def _see(self) -> None:
        self.fleet = [other for other in self._ask() if other.robot != self._robot and other.reserved]

    def _count_stall(self, own: PathQueue | None) -> None:
        near = self._near()
        may_clear = any(other.is_moving or other.priority > self.priority for other in near)
        if not self._still or any(other.is_moving for other in self._followers()):
            self._stalled = 0
        elif not may_clear or self._still % _IN_TRAFFIC == 0:
            self._stalled += 1
        if own and any(other.requested_path for other in near) and self._still < _IN_TRAFFIC * _PATIENCE:
            own.bear_with()

    def _pursue(self, own: PathQueue, is_homeward: bool, standing: MoveConstraints) -> None:
        has_just_yielded = self._bid and self._vacated  # and the others have yet to
        if self._role is Role.REQUESTING:
            parked = (other for other in self._near() if not other.is_moving)
            blockers = [other for other in parked if self._needs(self.requested_path, other.reserved[-1:])]
            self._unopposed = 0 if blockers or self._followers() or self._still else self._unopposed + 1
            is_replan_due = (self._still + 1) % _REPLAN_EVERY == 0
            if self._stalled > _PATIENCE or self._yields > _MOST_YIELDS:
                own.pass_waypoint()
                self.reset()
            elif self._unopposed > _UNOPPOSED:
                self.reset()
            elif is_replan_due or any(not other.requested_path for other in blockers):
                self._request_path(own, is_homeward, standing)
        elif has_just_yielded:
            self._request_path(own, is_homeward, standing)
        elif own.detour and (own.detour.short_m or own.detour.extra_m > _LONG_WAY_GAPS * self._gap_m):
            self._request_path(own, is_homeward, standing, to_beat=own.detour)
        self._vacated = []

    def _request_path(
        self, own: PathQueue, is_homeward: bool, standing: MoveConstraints, to_beat: Detour | None = None
    ) -> None:
        """`to_beat` is the best that it can do with nobody's help, unless it must have help."""
        here, goal, own.detour = self._state.route_end, own.goal, None
        assert goal is not None
        # Of two whose homes are too close, the first to get there stays.
        settled = [
            other
            for other in (self.fleet if is_homeward else ())
            if all(
                math.dist(at, goal) < self._passing_m for at in (self._homes[other.robot], other.reserved[0])
            )
        ]
        fixed, movable = self._obstacles(standing, settled)
        if to_beat and not len(movable):
            return
        detour = find_detour(self._roadmap, fixed, here, goal, movable)
        if to_beat and not self._is_worth_asking(detour, to_beat, is_homeward):
            return
        if not detour.way:
            self.reset()
            return
        way = [*detour.way, *detour.onward]
        further_first_m = min(path_length([here, *way]), 1e3) / 100.0  # of two that go the same way
        self._bid = self._bid or Priority.bid(2.0 * self._gap_m + further_first_m, self._robot)
        own.start_afresh()
        self._take(Role.REQUESTING, way, self._bid)

    def _is_worth_asking(self, helped: Detour, alone: Detour, is_homeward: bool) -> bool:
        """A survey can do without a waypoint that another stands on."""
        gets_nearer = alone.short_m > helped.short_m + (self._margin_m if is_homeward else 2.0 * self._gap_m)
        is_shorter = not helped.short_m and alone.extra_m - helped.extra_m > _LONG_WAY_GAPS * self._gap_m
        return gets_nearer or is_shorter

    def _yield_or_outbid(
        self, claimants: list[OtherRobot], spare_m: float, standing: MoveConstraints
    ) -> None:
        here, leader, behind_m = self._state.route_end, self._leader, self._behind_m
        if leader is None or any(other.priority > leader.priority for other in claimants):
            leader = max(claimants, key=_rank)
            behind_m = _along_m(leader.requested_path, here)
        superiors = self._higher_priority(borrowed := leader.priority.behind(behind_m))
        avoid = segments_of(way for other in superiors for way in (other.reserved, other.requested_path))
        fixed, movable = self._obstacles(standing, superiors)
        if (place := find_passing_place(self._roadmap, fixed, here, avoid, movable)) is None:
            self._trapped += not any(other.is_moving for other in self._near() if other in superiors)
            if self._trapped >= _SURE or (self._trapped and self._role is Role.REQUESTING):
                self._break_out(leader, avoid, standing)
            return
        homes = self._blocking_homes(superiors, place.way[-1])
        if homes and self._escape(avoid, self._roomy_m, standing, leader.priority, homes):
            return
        bid = Priority.bid(place.cost_m + _CANNOT_AFFORD_M * (2.0 * place.cost_m > spare_m), self._robot)
        if self._role is Role.REQUESTING and bid.bid_m > leader.priority.bid_m + _OUTBID_M:
            self.priority = self._bid = bid
            return
        self._take(Role.YIELDING, place.way, borrowed)
        self._leader, self._behind_m = leader, behind_m

    def _break_out(self, leader: OtherRobot, avoid: Floats, standing: MoveConstraints) -> None:
        """It has nowhere to go but past those whom it should let by."""
        self._trapped = 0
        if self._role is Role.REQUESTING:
            self.priority = self._bid = self._bid_over(leader.priority)
        else:
            self._escape(avoid, self._roomy_m, standing, leader.priority)

    def _blocking_homes(self, superiors: list[OtherRobot], place: Point) -> list[Point]:
        """The homes in narrow water that those are bound for, which would shut it in at a passing place."""
        ends = ((self._homes[other.robot], other.requested_path[-1]) for other in superiors)
        homes = [home for home, end in ends if math.dist(home, end) < self._gap_m]
        homes = [home for home in homes if self._roadmap.clearances(np.array([home]))[0] < self._roomy_m]
        goal = self._goal or self._homes[self._robot]
        back = self._roadmap.path(place, goal) if homes else None
        return [at for at in homes if back and math.dist(at, goal) > self._gap_m and self._needs(back, [at])]

    def _escape(
        self,
        avoid: Floats,
        room_m: float,
        standing: MoveConstraints,
        over: Priority,
        homes: Sequence[Point] = (),
    ) -> bool:
        here, (fixed, movable) = self._state.route_end, self._obstacles(standing, [])
        ahead = segments_of([home] for home in homes if math.dist(home, here) > self._gap_m)
        fixed = only(fixed, np.vstack([fixed.reserved, ahead]))
        if place := find_passing_place(self._roadmap, fixed, here, avoid, movable, room_m):
            self._take(Role.ESCAPING, place.way, self._bid_over(over))
            self._stalled = 0
        return place is not None

    def _go_on_escaping(self) -> None:
        if self._stalled > _PATIENCE / 2 or not (self._course.waypoints or self._state.to_come):
            self._take(Role.YIELDING, [], NO_PRIORITY)
            self._lingering = -_LINGER  # those that it has pushed must first notice

    def _go_on_yielding(self) -> None:
        """It waits while the path that it has vacated is wanted."""
        last, superiors = self._leader, self._higher_priority(self._bid)
        wanting = [o for o in superiors if self._needs([*o.reserved, *o.requested_path], self._vacated)]
        # A leader whose priority has fallen may be following this robot by now.
        same = [o for o in wanting if last and o.robot == last.robot and o.priority >= last.priority]
        self._leader = max(same or [o for o in wanting if o.priority.is_own_bid], key=_rank, default=None)
        if self._leader:
            if not same:
                self._behind_m = _along_m(self._leader.requested_path, self._state.route_end)
            self.priority, self._lingering = self._leader.priority.behind(self._behind_m), 0
            return
        self._course.waypoints.clear()
        self.priority, self._lingering = NO_PRIORITY, self._lingering + 1
        if self._bid or self._lingering >= _LINGER:
            self._role = Role.NONE

    def _take(self, role: Role, way: list[Point], priority: Priority) -> None:
        self._yields += role is not Role.REQUESTING and not self.is_aside
        self._role, self.priority, self._leader = role, priority, None
        self._course = PathQueue(self._roadmap, self._owner, way, goes_round=False)
        self._trapped = self._lingering = 0
        if self.is_aside:
            self._vacated += [self._state.route_end, *way]
            del self._vacated[1 : 1 - _MOST_VACATED]

    def _claimants(self) -> list[OtherRobot]:
        """Those with a better right to where it stands, or is going to wait."""
        if not (self._still or self._leader):
            return []
        waypoints = self._course.waypoints
        spot = waypoints[-1] if self._leader and waypoints else self._state.route_end
        is_lingering = self._role is Role.YIELDING and not self._leader  # then only a bidder moves it again
        return [
            other
            for other in self._higher_priority(self.priority)
            if (self._leader or math.dist(other.reserved[0], spot) < _HEED_GAPS * self._gap_m)
            and (other.priority.is_own_bid or not is_lingering)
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

    def _higher_priority(self, priority: Priority) -> list[OtherRobot]:
        return [
            o for o in self.fleet if o.requested_path and o.is_able and _rank(o) > (priority, -self._robot)
        ]

    def _followers(self) -> list[OtherRobot]:
        return [o for o in self.fleet if o.requested_path and o.is_able and o.priority.follows(self.priority)]

    def _near(self) -> list[OtherRobot]:
        here, near_m = self._state.route_end, (_HEED_GAPS + 2.0) * self._gap_m
        return [other for other in self.fleet if math.dist(other.reserved[0], here) < near_m]

    def _obstacles(self, standing: MoveConstraints, firm: list[OtherRobot]) -> tuple[MoveConstraints, Floats]:
        """What it must go round, which includes the `firm` ones, and where those stand that could move."""
        staying, following = ({other.robot for other in group} for group in (firm, self._followers()))
        others = standing.reserved[standing.owners != self._owner]
        # Constraints also hold silent robots' return paths, and those of peers do not name the owners.
        theirs = segments_of(other.reserved for other in self.fleet if other.is_able)
        is_theirs = [distances_to(theirs, others[:, at : at + 2]) < 1e-6 for at in (0, 2)]
        held = segments_of(o.reserved for o in self.fleet if o.robot in staying or not o.is_able)
        spots = [
            (other.requested_path if other.robot in following else other.reserved)[-1:]
            for other in self.fleet
            if other.is_able and other.robot not in staying and (other.requested_path or not other.is_moving)
        ]
        return only(standing, np.vstack([others[~np.logical_and(*is_theirs)], held])), segments_of(spots)

    def _needs(self, way: Sequence[Point], place: Sequence[Point]) -> bool:
        """Whether a path draws near to these points, or ends by them."""
        legs, held = segments_of([way]), segments_of([place])
        if distances_to(held, legs[-1:, 2:])[0] < self._passing_m:
            return True
        return not clear_moves(held, self._passing_m, legs[:, :2], legs[:, 2:]).all()

    def _bid_over(self, priority: Priority) -> Priority:
        return Priority.bid(min(max(_TRAPPED_M, priority.bid_m + _OUTBID_M), _HIGHEST_M), self._robot)


def _rank(other: OtherRobot) -> tuple[Priority, int]:
    return other.priority, -other.robot


def _along_m(way: Sequence[Point], point: Point) -> float:
    """About how far down a path a point lies."""
    leg = int(np.argmin([distances_to(row, np.array([point]))[0] for row in segments_of([way])[:, None]]))
    return path_length(way[: leg + 1]) + math.dist(way[leg], point)

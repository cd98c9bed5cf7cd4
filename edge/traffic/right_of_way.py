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

from edge.core.geometry import Limits
from edge.geo.region import path_length, segments_of
from edge.geo.roadmap import Roadmap, clear_moves, distances_to
from edge.mission.dock import homes_of
from edge.mission.schema import MAX_ROBOTS, Mission
from edge.protocol.messages import MAX_WAYPOINTS
from edge.traffic.detour import find_detour, find_lay_by, only
from edge.traffic.path_queue import Itinerary
from edge.traffic.reservations import Fellow
from edge.traffic.robot_state import Escort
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


class GiveWay:
    """For the mission's robot `place`, known in limits as `owner`."""

    def __init__(self, mission: Mission, place: int, owner: int, roadmap: Roadmap, escort: Escort) -> None:
        self._place, self._owner, self._roadmap, self._escort = place, owner, roadmap, escort
        self._gap_m, self._margin_m = mission.fleet.gap_m, mission.fleet.margin_m
        self._passing_m = self._gap_m + self._margin_m / 3.0
        self._roomy_m = self._margin_m + 0.55 * self._passing_m  # from the shore: two can pass there
        self._homes = homes_of(mission)
        self.may_ask = True  # others to make way for its own errand
        self._ask: Callable[[], list[Fellow]] = list
        self.fellows: list[Fellow] = []  # as last seen
        self._looked_s, self._rest_s = -math.inf, _LOOK_EVERY_S
        self._stood_at: Point | None = None
        self._goal: Point | None = None
        self._bid, self._turns = 0.0, 0
        self.reset()

    def reset(self) -> None:
        self.urgency = 0.0
        self._role, self._course = Role.NONE, Itinerary(self._roadmap, self._owner, goes_round=False)
        self._trail: list[Point] = []  # the ground that it has left for others
        self._leader: Fellow | None = None
        self._deference = 0.0
        self._still = self._stalled = self._unopposed = self._trapped = self._lingering = 0
        self._is_due = self._is_summoned = False

    @property
    def wish(self) -> list[Point]:
        return [self._escort.anchor, *self._course.waypoints][:MAX_WAYPOINTS] if self.urgency else []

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
        return any(fellow.is_moving for fellow in self._near())

    def look(self, fellows: Callable[[], list[Fellow]], now_s: float) -> bool:
        """Whether it has looked. One that is driving its own course has no need to."""
        escort, self._ask = self._escort, fellows
        if escort.to_come:
            self._stood_at, self._still = None, 0
        if now_s - self._looked_s < self._rest_s or (escort.to_come and self._role is Role.NONE):
            return False
        self._looked_s, self._is_due = now_s, True
        self._still = self._still + 1 if self._stood_at == escort.anchor else 0
        self._stood_at = escort.anchor
        self._see()
        self._is_summoned = bool(self._pressing() or self._adrift())
        is_calm = self._role is Role.NONE and not any(fellow.wish for fellow in self.fellows)
        rest_s = (len(self.fellows) + self._place / 4.0) / _SEEN_PER_S  # and not all at once
        self._rest_s = max(_LOOK_EVERY_S, is_calm * rest_s)
        return True

    def think(self, errand: Itinerary | None, is_homeward: bool, spare_m: float, standing: Limits) -> None:
        """`errand` is its own course, and `spare_m` what its battery has left beyond the way home."""
        if (goal := errand.goal if errand else None) != self._goal:
            self._turns = self._turns if is_homeward else 0  # it may have to leave home again and again
            self._goal, self._bid = goal, 0.0
            if self._role is Role.WISHING:
                self.reset()
        if errand and errand.detour:
            self._rest_s = _LOOK_EVERY_S
        if not self._is_due:
            return
        is_idle = self._role is Role.NONE and not (
            self._is_summoned or self._trail or (errand and errand.detour)
        )
        self._is_due = self._is_summoned = False
        if is_idle:
            return
        self._see()  # as of the same moment as the limits
        near = self._near()
        if not self._still or any(fellow.is_moving for fellow in self._followers()):
            self._stalled = 0
        elif self._still % 4 == 0 or not any(f.is_moving or f.urgency > self.urgency for f in near):
            self._stalled += 1  # slowly, while others may yet clear the way
        if errand and any(fellow.wish for fellow in near) and self._still < 4 * _PATIENCE:
            errand.bear_with()
        if self._role is not Role.ESCAPING and (adrift := self._adrift()):
            self._escape(segments_of(fellow.claim for fellow in adrift), 0.0, standing, 0.0)
        if self._role is Role.ESCAPING:
            self._go_on_escaping()
        elif self._role is Role.YIELDING:
            self._go_on_yielding()
        if self._role is Role.WISHING and not self.may_ask:
            self.reset()
        if errand and goal and not self.is_aside and self.may_ask:
            self._pursue(errand, is_homeward, standing)
        if (pressing := self._pressing()) or (self._leader and self._course.waypoints and self._still > 1):
            self._answer(pressing, spare_m, standing)
        else:
            self._trapped = 0

    def course(self, errand: Itinerary | None) -> Itinerary | None:
        """The one to drive now."""
        if self._role is Role.WISHING and not self._course.waypoints:
            self.reset()
        return errand if self._role is Role.NONE else self._course

    def _see(self) -> None:
        self.fellows = [fellow for fellow in self._ask() if fellow.place != self._place and fellow.claim]

    def _pursue(self, errand: Itinerary, is_homeward: bool, standing: Limits) -> None:
        if self._role is Role.WISHING:
            blockers = [f for f in self._near() if not f.is_moving and self._needs(self.wish, f.claim[-1:])]
            followers = self._followers()
            self._unopposed = 0 if blockers or followers or self._still else self._unopposed + 1
            if self._stalled > _PATIENCE or self._turns > _MOST_TURNS:
                errand.pass_waypoint()
                self.reset()
            elif self._unopposed > _UNOPPOSED:
                self.reset()
            elif self._still % 3 == 2 or any(not f.wish for f in blockers):
                self._plan_wish(errand, is_homeward, standing, is_needed=True)
        elif self._bid and self._trail:  # it has just given way, and the others have yet to
            self._plan_wish(errand, is_homeward, standing, is_needed=True)
        elif errand.detour and (
            errand.detour.short_m or errand.detour.extra_m > _LONG_WAY_GAPS * self._gap_m
        ):
            self._plan_wish(errand, is_homeward, standing, is_needed=False)
        self._trail = []

    def _plan_wish(self, errand: Itinerary, is_homeward: bool, standing: Limits, is_needed: bool) -> None:
        anchor, goal, alone = self._escort.anchor, errand.goal, errand.detour
        assert goal is not None
        errand.detour = None
        # Of two whose homes are too close, the first to get there stays.
        settled = [
            f
            for f in self.fellows
            if is_homeward
            and max(math.dist(self._homes[f.place], goal), math.dist(f.claim[0], goal)) < self._passing_m
        ]
        fixed, movable = self._obstacles(standing, settled)
        if not (is_needed or len(movable)):
            return
        detour = find_detour(self._roadmap, fixed, anchor, goal, movable)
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
            2.0 * self._gap_m + min(path_length([anchor, *way]), 1e3) / 100.0
        )
        errand.start_afresh()
        self._take(Role.WISHING, way, self._bid)

    def _answer(self, pressing: list[Fellow], spare_m: float, standing: Limits) -> None:
        """Give way, or outbid."""
        anchor, leader, deference = self._escort.anchor, self._leader, self._deference
        if leader is None or any(fellow.urgency > leader.urgency for fellow in pressing):
            leader = max(pressing, key=_rank)
            deference = _DEFERENCE * (1.0 + min(_along_m(leader.wish, anchor), 1e3))
        betters = self._betters(leader.urgency - deference)
        avoid = segments_of(way for fellow in betters for way in (fellow.claim, fellow.wish))
        fixed, movable = self._obstacles(standing, betters)
        lay_by = find_lay_by(self._roadmap, fixed, anchor, avoid, movable)
        if lay_by is None:
            self._trapped += not any(f.is_moving for f in self._near() if f in betters)
            if self._trapped >= _SURE or (self._trapped and self._role is Role.WISHING):
                self._break_out(leader, avoid, standing)
            return
        plugs = self._plugs(betters, lay_by.way[-1])
        if plugs and self._escape(avoid, self._roomy_m, standing, leader.urgency, plugs):
            return
        bid = self._bid_of(lay_by.cost_m + _CANNOT_AFFORD_M * (2.0 * lay_by.cost_m > spare_m))
        if self._role is Role.WISHING and bid > leader.urgency + _BID_PER_M:
            self.urgency = self._bid = bid
            return
        self._take(Role.YIELDING, lay_by.way, leader.urgency - deference)
        self._leader, self._deference = leader, deference

    def _break_out(self, leader: Fellow, avoid: Floats, standing: Limits) -> None:
        """It has nowhere to go but past those whom it should let by."""
        self._trapped = 0
        if self._role is Role.WISHING:
            self.urgency = self._bid = self._bid_over(leader.urgency)
        else:
            self._escape(avoid, self._roomy_m, standing, leader.urgency)

    def _plugs(self, betters: list[Fellow], spot: Point) -> list[Point]:
        """The homes in narrow water that those are bound for, which would shut it in at a lay-by."""
        homes = [
            self._homes[f.place] for f in betters if math.dist(self._homes[f.place], f.wish[-1]) < self._gap_m
        ]
        homes = [home for home in homes if self._roadmap.clearances(np.array([home]))[0] < self._roomy_m]
        goal = self._goal or self._homes[self._place]
        back = self._roadmap.path(spot, goal) if homes else None
        return [
            home
            for home in homes
            if back and math.dist(home, goal) > self._gap_m and self._needs(back, [home])
        ]

    def _escape(
        self, avoid: Floats, room_m: float, standing: Limits, over: float, plugs: Sequence[Point] = ()
    ) -> bool:
        fixed, movable = self._obstacles(standing, [])
        ahead = segments_of([plug] for plug in plugs if math.dist(plug, self._escort.anchor) > self._gap_m)
        fixed = only(fixed, np.vstack([fixed.claims, ahead]))
        if lay_by := find_lay_by(self._roadmap, fixed, self._escort.anchor, avoid, movable, room_m):
            self._take(Role.ESCAPING, lay_by.way, self._bid_over(over))
            self._stalled = 0
        return lay_by is not None

    def _go_on_escaping(self) -> None:
        if self._stalled > _PATIENCE / 2 or not (self._course.waypoints or self._escort.to_come):
            self._take(Role.YIELDING, [], 0.0)
            self._lingering = -_LINGER  # those that it has pushed must first notice

    def _go_on_yielding(self) -> None:
        """It waits while the ground that it has left is wanted."""
        before = self._leader
        wanting = [f for f in self._betters(self._bid) if self._needs([*f.claim, *f.wish], self._trail)]
        # One whose urgency falls may be following this one by now.
        same = [f for f in wanting if before and f.place == before.place and f.urgency >= before.urgency]
        self._leader = max(same or [f for f in wanting if f.urgency.is_integer()], key=_rank, default=None)
        if self._leader:
            if not same:
                self._deference = _DEFERENCE * (
                    1.0 + min(_along_m(self._leader.wish, self._escort.anchor), 1e3)
                )
            self.urgency, self._lingering = self._leader.urgency - self._deference, 0
            return
        self._course.waypoints.clear()
        self.urgency, self._lingering = 0.0, self._lingering + 1
        if self._bid or self._lingering >= _LINGER:
            self._role = Role.NONE

    def _take(self, role: Role, way: list[Point], urgency: float) -> None:
        self._turns += role is not Role.WISHING and not self.is_aside
        self._role, self.urgency, self._leader = role, urgency, None
        self._course = Itinerary(self._roadmap, self._owner, way, goes_round=False)
        self._trapped = self._lingering = 0
        if self.is_aside:
            trail = [*self._trail, self._escort.anchor, *way]
            self._trail = trail if len(trail) <= _TRAIL else [trail[0], *trail[1 - _TRAIL :]]

    def _pressing(self) -> list[Fellow]:
        """Those with a better right to where it stands, or is going to wait."""
        if not (self._still or self._leader):
            return []
        spot = self._course.waypoints[-1] if self._leader and self._course.waypoints else self._escort.anchor
        betters, near = self._betters(self.urgency), _HEED_GAPS * self._gap_m
        return [
            fellow
            for fellow in betters
            if (self._leader or math.dist(fellow.claim[0], spot) < near)
            and (fellow.urgency.is_integer() or self._role is not Role.YIELDING or self._leader)
            and self._needs(fellow.wish, [spot])
        ]

    def _adrift(self) -> list[Fellow]:
        """Those that cannot keep away, and have come too near."""
        here, near_m = self._escort.position, self._gap_m - self._margin_m
        return [
            fellow
            for fellow in ([] if self._escort.to_come else self.fellows)
            if not fellow.is_able
            and math.dist(here, fellow.claim[0]) < near_m + path_length(fellow.claim)
            and distances_to(segments_of([fellow.claim]), np.array([here]))[0] < near_m
        ]

    def _betters(self, urgency: float) -> list[Fellow]:
        own = (urgency, -self._place)
        return [fellow for fellow in self.fellows if fellow.wish and fellow.is_able and _rank(fellow) > own]

    def _followers(self) -> list[Fellow]:
        floor = math.ceil(self.urgency) - 1.0
        return [f for f in self.fellows if f.wish and f.is_able and floor < f.urgency < self.urgency]

    def _near(self) -> list[Fellow]:
        here, near_m = self._escort.anchor, (_HEED_GAPS + 2.0) * self._gap_m
        return [fellow for fellow in self.fellows if math.dist(fellow.claim[0], here) < near_m]

    def _obstacles(self, standing: Limits, firm: list[Fellow]) -> tuple[Limits, Floats]:
        """What it must go round, which includes the `firm` ones, and where those stand that could move."""
        staying = {fellow.place for fellow in firm}
        able = [f for f in self.fellows if f.is_able and f.place not in staying]
        others = standing.claims[standing.owners != self._owner]
        # Limits also hold silent robots' ways home, and those of peers do not name the owners.
        theirs = segments_of(fellow.claim for fellow in self.fellows if fellow.is_able)
        is_theirs = [distances_to(theirs, others[:, at : at + 2]) < 1e-6 for at in (0, 2)]
        held = segments_of(f.claim for f in self.fellows if f.place in staying or not f.is_able)
        following = {fellow.place for fellow in self._followers()}
        spots = [
            f.wish[-1:] if f.place in following else f.claim[-1:] for f in able if f.wish or not f.is_moving
        ]
        return only(standing, np.vstack([others[~np.logical_and(*is_theirs)], held])), segments_of(spots)

    def _needs(self, way: Sequence[Point], ground: Sequence[Point]) -> bool:
        """Whether a way draws near to some ground, or ends by it."""
        legs, held = segments_of([way]), segments_of([ground])
        if distances_to(held, legs[-1:, 2:])[0] < self._passing_m:
            return True
        return not clear_moves(held, self._passing_m, legs[:, :2], legs[:, 2:]).all()

    def _bid_of(self, metres: float) -> float:
        return float(round(100.0 * metres) * MAX_ROBOTS + MAX_ROBOTS - 1 - self._place)

    def _bid_over(self, urgency: float) -> float:
        return self._bid_of(min(max(_TRAPPED_M, urgency / _BID_PER_M + 1.0), 10.0 * _TRAPPED_M))


def _rank(fellow: Fellow) -> tuple[float, int]:
    return fellow.urgency, -fellow.place


def _along_m(way: Sequence[Point], point: Point) -> float:
    """About how far down a way a point lies."""
    leg = int(np.argmin([distances_to(row, np.array([point]))[0] for row in segments_of([way])[:, None]]))
    return path_length(way[: leg + 1]) + math.dist(way[leg], point)

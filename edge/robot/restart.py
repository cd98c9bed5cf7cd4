"""Checking the first fixes after a restart against the robot's last known position.

While a run is under way, a `LastFix` goes to the SD card. After a restart it is *pending*, until the orders
say whether that run goes on. If it does, the first fix must lie within reach of it: as far as the robot can
have driven, glided and drifted since. In another run or a pause, the robot may have been carried anywhere.
"""

import math

from edge.mission.robot import Robot
from edge.mission.schema import Mission
from edge.protocol.messages import Mode, Order
from edge.protocol.topics import SILENCE_S
from edge.robot.fixes import GOOD_FOR_S, FixWatch
from edge.robot.journal import LastFix
from edge.util.arrays import Point

_MOVING_S, _RESTING_S = 2.0, 10.0  # between records
# How far it runs on when its program dies, in seconds at cruising speed.
_BRAKING_S, _GLIDING_S, _AUTOPILOT_BLIND_S = 1.5, 6.0, 3.0
_SETTLING_S = 3.0  # in which a station or a peer that has just started learns of a run under way
_AT_START_M = 5.0


class RestartWatch(FixWatch):
    """A `FixWatch` that outlasts the program. `boot_unix_s` is known to a peer that starts its own runs."""

    def __init__(
        self, mission: Mission, robot: Robot, last: LastFix | None = None, boot_unix_s: float | None = None
    ) -> None:
        super().__init__(mission.safety, mission.fleet.speed_m_s)
        self._start, self._boot_unix_s = robot.start, boot_unix_s
        self._run_on_s = _run_on_s(mission, robot)
        self._pending = self._kept = last
        self._kept_s = -math.inf
        self._has_news = True  # a fix, an order or a pilot, since a record was last asked for
        self._believed: tuple[Point, Point, float] | None = None  # the place, its jump, and when
        self._frozen: Point | None = None
        self._order: Order | None = None
        self._boot_time_s = 0.0  # on the run's clock, by the last order
        self._paused_time_s = math.inf  # on the run's clock: the first order of this pause
        self._linked_s = math.inf
        # Of the fixes that are held against `_pending`.
        self._first: Point | None = None  # moved by each jump since
        self._first_s = self._stepped_s = -math.inf
        self._first_miss_m = 0.0  # from the last known place, before any of those jumps
        self._is_held = self._is_waiting = False

    @property
    def jumps(self) -> bool:
        return super().jumps or (self._is_held and not self._is_waiting)

    def has_fix(self, now_s: float) -> bool:
        return super().has_fix(now_s) and not (self._is_held and self._is_waiting)

    def note_link(self, now_s: float) -> None:
        """Something has come over the link. A peer gets orders without one, from itself."""
        self._linked_s = min(self._linked_s, now_s)

    def note_order(self, order: Order, now_s: float) -> None:
        self._has_news = True
        if self._order and order.run != self._order.run:
            self._believed = None
        self._order, self._boot_time_s = order, order.time_s - now_s
        self._paused_time_s = math.inf if self._is_under_way else min(self._paused_time_s, order.time_s)
        # A peer that has heard of no run holds as in a pause, but its run's clock stands still.
        is_paused = order.time_s - self._paused_time_s >= (_SETTLING_S if self._pending else 0.0)
        if is_paused or (self._pending and order.run not in (0, self._pending.run)):
            self._pending = self._believed = None

    def note_pilot(self) -> None:
        """Nothing tells where a pilot steers. What is pending stays, as a failsafe looks like a pilot."""
        self._believed, self._has_news = None, True

    def admit(self, fix: Point, expected: Point | None, may_be_carried: bool, now_s: float) -> Point | None:
        self._has_news = True
        if (last := self._pending) and fix == last.frozen:
            return None
        if last and self._first is None and not super().has_fix(now_s):
            # One fix proves nothing: a receiver that has frozen repeats an old one, and it is new to us.
            if self._last is None:
                self._good_since_s = now_s
            self._is_held = self._is_waiting = True
            super().admit(fix, None, True, now_s)
            return None
        was_held, self._is_held = self._is_held, last is not None and self._holds(last, fix, now_s)
        if was_held or self._is_held:
            self._offset_m = (0.0, 0.0)  # `_first` has the jumps, and dead reckoning has nothing to go on
            expected = None
        place = super().admit(fix, expected, may_be_carried, now_s)
        self._frozen = fix if place is None else None
        if last and self._is_held and self._first:
            place = (last.x_m + fix[0] - self._first[0], last.y_m + fix[1] - self._first[1])
        if place and self._is_under_way and not may_be_carried:
            self._believed = place, (fix[0] - place[0], fix[1] - place[1]), now_s
        if self._is_under_way and not self._is_held:
            self._pending = None
        return None if self._is_held else place

    def take_record(self) -> LastFix | None:
        """What the SD card should hold from now on, if that is news. A record of run 0 holds nothing."""
        if not self._has_news:
            return None
        kept, self._has_news = self._kept or LastFix(), False
        if self._believed is None or self._order is None:
            if self._pending or not kept.run:
                return None
            record = LastFix()
        else:
            place, jump_m, fixed_s = self._believed
            least_m = 0.5 * self._safety.jump_m
            has_moved = math.dist(place, (kept.x_m, kept.y_m)) > least_m
            is_due = fixed_s - self._kept_s >= (_MOVING_S if has_moved else _RESTING_S)
            is_news = math.dist(jump_m, kept.jump_m) > least_m or self._frozen != kept.frozen
            if not (is_due or is_news or kept.run != self._order.run):
                return None
            self._kept_s = fixed_s
            record = LastFix(
                run=self._order.run,
                time_s=self._boot_time_s + fixed_s,
                unix_s=None if self._boot_unix_s is None else self._boot_unix_s + fixed_s,
                x_m=place[0],
                y_m=place[1],
                jump_m=jump_m,
                frozen=self._frozen,
            )
        self._kept = record
        return record

    @property
    def _is_under_way(self) -> bool:
        order = self._order
        if order is None or order.mode is Mode.STOP:
            return False
        return order.keeps_place or order.mode in (Mode.SURVEY, Mode.HOME)

    def _holds(self, last: LastFix, fix: Point, now_s: float) -> bool:
        known = last.x_m, last.y_m
        if self._first is None or self._last is None:
            self._first, self._first_s, self._first_miss_m = fix, now_s, math.dist(fix, known)
        elif math.dist(fix, self._last) > self._gate_m(now_s - self._changed_s):
            self._first = (self._first[0] + fix[0] - self._last[0], self._first[1] + fix[1] - self._last[1])
            self._stepped_s = now_s
        if not self._is_under_way and now_s - self._linked_s >= _SETTLING_S:
            return False  # nothing moves, and the operator wants to see it before a start
        # The run's clock may yet explain it, so for a moment this is no fault of its own.
        self._is_waiting = not self._is_under_way and now_s - self._first_s < SILENCE_S
        if now_s - self._stepped_s < GOOD_FOR_S:
            return True
        if self._is_put_in(last, fix):
            return False
        miss_m = math.dist(self._first, known)
        if miss_m > min(self._reach_m(last), self._first_miss_m + 0.5 * self._safety.jump_m):
            return True
        # A jump that it knew of may be within reach too, and must be seen to have ended.
        jumped = known[0] + last.jump_m[0], known[1] + last.jump_m[1]
        return any(last.jump_m) and miss_m > 0.5 * math.dist(self._first, jumped)

    def _is_put_in(self, last: LastFix, fix: Point) -> bool:
        """Whether it is at its start, and was lifted out there or takes up an old run by itself."""
        was_there = math.dist((last.x_m, last.y_m), self._start) < _AT_START_M
        is_there = math.dist(fix, self._start) < _AT_START_M
        return is_there and (was_there or self._boot_unix_s is not None) and not any(last.jump_m)

    def _reach_m(self, last: LastFix) -> float:
        """How far from the last known place it can have been at its first fix."""
        down_s = max(self._boot_time_s - last.time_s, 0.0) if self._is_under_way else 0.0
        if self._boot_unix_s is not None and last.unix_s is not None:
            down_s = max(down_s, self._boot_unix_s - last.unix_s)  # a run's clock stops with its last peer
        unknown_s = down_s + self._first_s
        driven_m = self._cruise_m_s * min(unknown_s, _MOVING_S + self._run_on_s)
        return self._safety.jump_m + driven_m + 2.0 * self._safety.drift_m_s * unknown_s


def _run_on_s(mission: Mission, robot: Robot) -> float:
    vehicle = mission.vehicle_of(robot)
    has_autopilot = robot.drive is not None and robot.drive.kind == "ardupilot"
    stopping_s = _GLIDING_S if vehicle is None or vehicle.is_boat else _BRAKING_S
    return stopping_s + _AUTOPILOT_BLIND_S * has_autopilot

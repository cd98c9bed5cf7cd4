"""The station's reservation table: legs are offered, and return paths make room for them."""

import math
from functools import cache, partial

from edge.core.geometry import MoveConstraints
from edge.geo.roadmap import Roadmap
from edge.mission.schema import Mission
from edge.traffic.executive import Executive
from edge.traffic.reservations import (
    Footprint,
    OtherRobot,
    adrift,
    after_silence,
    constraints_of,
    occupied_segments,
)
from edge.traffic.return_path import (
    LOOK_EVERY_S,
    crosses,
    cut_short,
    find_return_path,
    has_return_paths,
    is_clear,
)
from edge.util.arrays import Point

_MOST_UNCONFIRMED = 8


class ReservationTable:
    """Grants legs and return paths so that all robots' footprints stay the gap apart."""

    def __init__(self, mission: Mission, roadmap: Roadmap, executives: list[Executive]) -> None:
        self._mission, self._roadmap, self._executives = mission, roadmap, executives
        self._has_return_paths, self._gap_m = has_return_paths(mission), mission.fleet.gap_m
        self._offers: dict[int, tuple[Point, Point]] = {}  # legs that wait for a return path to be given up
        self._looked_s = [-math.inf] * len(executives)
        self._turn: int | None = None  # in `grant_legs`, the robot in hand
        self._kept: dict[int, Footprint] = {}  # meanwhile, those of the others
        self._others = cache(self._other_robots)  # within one step, and until a reservation changes

    @property
    def has_offers(self) -> bool:
        return bool(self._offers)

    def withdraw_offers(self) -> None:
        self._offers.clear()

    def constraints(self, now_s: float) -> tuple[MoveConstraints, MoveConstraints]:
        reservations = (one for footprint in self._footprints(now_s) for one in footprint.reservations())
        return constraints_of(reservations, self._roadmap.shore, self._mission.fleet)

    def _other_robots(self, now_s: float) -> list[OtherRobot]:
        others = [
            OtherRobot(
                index,
                (),
                executive.is_able(now_s),
                False,
                executive.requested_path,
                executive.priority,
                executive.stage,
            )
            for index, executive in enumerate(self._executives)
        ]
        for footprint in self._footprints(now_s):
            others[footprint.owner] = others[footprint.owner]._replace(
                reserved=footprint.reserved,
                is_survey_over=self._executives[footprint.owner].is_survey_over,
                is_moving=footprint.is_moving,
                fixed_ways=footprint.ways if footprint.is_fixed else (),
            )
        return others

    def grant_legs(self, now_s: float, elapsed_s: float) -> None:
        constraints, others = None, self._others
        others.cache_clear()
        for index, executive in enumerate(self._executives):
            self._turn = index
            self._kept.pop(index, None)
            state, stage = executive.robot_state, executive.stage
            executive.update(partial(others, now_s), now_s, elapsed_s)
            if executive.stage is not stage:
                constraints = None
                others.cache_clear()
            if index in self._offers:
                self._settle(index, now_s)
                constraints = None
                others.cache_clear()
            while index not in self._offers and executive.wants_leg and state.is_in_touch(now_s):
                constraints = constraints or self.constraints(now_s)
                end = executive.next_leg(now_s, elapsed_s, *constraints)
                others.cache_clear()  # its requested path may have changed, and its reservation is about to
                if end is None:
                    break
                self._offers[index] = state.route_end, end
                self._settle(index, now_s)
                constraints = None  # the new leg is a new reservation
            if self._has_return_paths and now_s - self._looked_s[index] >= LOOK_EVERY_S:
                self._look_over(index, now_s)
        self._turn, self._kept = None, {}

    def _settle(self, index: int, now_s: float) -> None:
        """Grant an offered leg, or have the return paths that it crosses moved, or take it back."""
        state, leg = self._executives[index].robot_state, self._offers[index]
        in_the_way = [
            footprint
            for footprint in (self._footprints(now_s) if self._has_return_paths else ())
            if footprint.owner != index and crosses(footprint.ways, leg, self._gap_m)
        ]
        is_wanted = state.is_synced and state.route_end == leg[0] and state.is_in_touch(now_s)
        if not is_wanted or any(footprint.is_fixed for footprint in in_the_way):
            del self._offers[index]
        elif not in_the_way:
            del self._offers[index]
            state.extend(leg[1])
            self._renew(index, now_s)
        else:
            for footprint in in_the_way:
                path = self._executives[footprint.owner].robot_state.return_paths.way
                if crosses([path], leg, self._gap_m):
                    self._renew(footprint.owner, now_s)

    def _look_over(self, index: int, now_s: float) -> None:
        executive = self._executives[index]
        state = executive.robot_state
        self._looked_s[index], paths = now_s, state.return_paths
        if not (executive.is_launched and state.is_synced and state.is_in_touch(now_s)):
            return
        taken = occupied_segments(one for one in self._footprints(now_s) if one.owner != index)
        is_good = paths.way[-1:] == [executive.home] and is_clear(paths.way, taken, self._gap_m)
        if not is_good and len(paths.held) < _MOST_UNCONFIRMED:
            self._renew(index, now_s)

    def _renew(self, index: int, now_s: float) -> None:
        if not self._has_return_paths:
            return
        executive = self._executives[index]
        others = [one for one in self._footprints(now_s) if one.owner != index]
        homes = (other.home for other in self._executives if other is not executive)
        taken, state = occupied_segments(others, homes), executive.robot_state
        way = find_return_path(self._roadmap, state.route_end, executive.home, taken, self._gap_m)
        legs = [footprint.leg for footprint in others if footprint.leg]
        state.return_paths.replace(cut_short(way, taken, legs, self._gap_m))
        self._looked_s[index] = now_s
        self._kept.pop(index, None)

    def _footprints(self, now_s: float) -> list[Footprint]:
        afloat = (index for index, executive in enumerate(self._executives) if executive.is_afloat)
        return [self._kept.get(index) or self._footprint(index, now_s) for index in afloat]

    def _footprint(self, index: int, now_s: float) -> Footprint:
        state, leg = self._executives[index].robot_state, self._offers.get(index)
        footprint = Footprint(
            index,
            adrift([*state.footprint, *(leg or ())], state.unseen_s(now_s), self._mission),
            leg,
            after_silence(state.return_paths.held, now_s - state.heard_s, self._mission),
            state.is_moving(now_s) or leg is not None,
            not state.is_in_touch(now_s),
        )
        if self._turn not in (None, index):
            self._kept[index] = footprint
        return footprint

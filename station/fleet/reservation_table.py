"""The station's book of who holds which ground: legs are offered, and retreats make room for them."""

import math
from functools import cache, partial

from edge.core.geometry import Limits
from edge.geo.roadmap import Roadmap
from edge.mission.schema import Mission
from edge.traffic.executive import Pilot
from edge.traffic.reservations import Fellow, Ground, adrift, after_silence, limits_of, taken_by
from edge.traffic.return_path import LOOK_EVERY_S, crosses, cut_short, find_retreat, has_retreats, is_clear
from edge.util.arrays import Point

_MOST_UNCONFIRMED = 8


class Warden:
    def __init__(self, mission: Mission, roadmap: Roadmap, pilots: list[Pilot]) -> None:
        self._mission, self._roadmap, self._pilots = mission, roadmap, pilots
        self._has_retreats, self._gap_m = has_retreats(mission), mission.fleet.gap_m
        self._offers: dict[int, tuple[Point, Point]] = {}  # legs that wait for a retreat to be given up
        self._looked_s = [-math.inf] * len(pilots)

    @property
    def has_offers(self) -> bool:
        return bool(self._offers)

    def limits(self, now_s: float) -> tuple[Limits, Limits]:
        claims = (claim for ground in self._grounds(now_s) for claim in ground.claims())
        return limits_of(claims, self._roadmap.shore, self._mission.fleet)

    def _fellows(self, now_s: float) -> list[Fellow]:
        fellows = [
            Fellow(place, (), pilot.is_able(now_s), False, pilot.wish, pilot.urgency, pilot.stage)
            for place, pilot in enumerate(self._pilots)
        ]
        for ground in self._grounds(now_s):
            fellows[ground.owner] = fellows[ground.owner]._replace(
                claim=ground.claim,
                is_spent=self._pilots[ground.owner].is_spent,
                is_moving=ground.is_moving,
                fixed_ways=ground.ways if ground.is_fixed else (),
            )
        return fellows

    def clear_legs(self, now_s: float, elapsed_s: float) -> None:
        limits, fellows = None, cache(partial(self._fellows, now_s))
        for place, pilot in enumerate(self._pilots):
            escort, stage = pilot.escort, pilot.stage
            pilot.mind(fellows, now_s, elapsed_s)
            if pilot.stage is not stage:
                limits = None
                fellows.cache_clear()
            if place in self._offers:
                self._settle(place, now_s)
                limits = None
                fellows.cache_clear()
            while place not in self._offers and pilot.wants_leg and escort.is_in_touch(now_s):
                limits = limits or self.limits(now_s)
                end = pilot.next_leg(now_s, elapsed_s, *limits)
                fellows.cache_clear()  # its wish may have changed, and its claim is about to
                if end is None:
                    break
                self._offers[place] = escort.anchor, end
                self._settle(place, now_s)
                limits = None  # the new leg is a new claim
            if self._has_retreats and now_s - self._looked_s[place] >= LOOK_EVERY_S:
                self._look_over(place, now_s)

    def _settle(self, place: int, now_s: float) -> None:
        """Release an offered leg, or have the retreats that it crosses moved, or take it back."""
        escort, leg = self._pilots[place].escort, self._offers[place]
        in_the_way = [
            ground
            for ground in (self._grounds(now_s) if self._has_retreats else ())
            if ground.owner != place and crosses(ground.ways, leg, self._gap_m)
        ]
        is_wanted = escort.is_anchored and escort.anchor == leg[0] and escort.is_in_touch(now_s)
        if not is_wanted or any(ground.is_fixed for ground in in_the_way):
            del self._offers[place]
        elif not in_the_way:
            del self._offers[place]
            escort.extend(leg[1])
            self._renew(place, now_s)
        else:
            for ground in in_the_way:
                if crosses([self._pilots[ground.owner].escort.retreats.way], leg, self._gap_m):
                    self._renew(ground.owner, now_s)

    def _look_over(self, place: int, now_s: float) -> None:
        pilot = self._pilots[place]
        self._looked_s[place], retreats = now_s, pilot.escort.retreats
        if not (pilot.is_launched and pilot.escort.is_anchored and pilot.escort.is_in_touch(now_s)):
            return
        taken = taken_by(ground for ground in self._grounds(now_s) if ground.owner != place)
        is_good = retreats.way[-1:] == [pilot.home] and is_clear(retreats.way, taken, self._gap_m)
        if not is_good and len(retreats.held) < _MOST_UNCONFIRMED:
            self._renew(place, now_s)

    def _renew(self, place: int, now_s: float) -> None:
        if not self._has_retreats:
            return
        pilot, others = self._pilots[place], [g for g in self._grounds(now_s) if g.owner != place]
        taken = taken_by(others, (other.home for other in self._pilots if other is not pilot))
        way = find_retreat(self._roadmap, pilot.escort.anchor, pilot.home, taken, self._gap_m)
        legs = [ground.leg for ground in others if ground.leg]
        pilot.escort.retreats.replace(cut_short(way, taken, legs, self._gap_m))
        self._looked_s[place] = now_s

    def _grounds(self, now_s: float) -> list[Ground]:
        grounds = []
        for place, pilot in enumerate(self._pilots):
            if not pilot.is_afloat:
                continue
            escort, leg = pilot.escort, self._offers.get(place)
            claim = [*escort.ground, *(leg or ())]
            grounds.append(
                Ground(
                    place,
                    adrift(claim, escort.unseen_s(now_s), self._mission),
                    leg,
                    after_silence(escort.retreats.held, now_s - escort.heard_s, self._mission),
                    escort.is_moving(now_s) or leg is not None,
                    not escort.is_in_touch(now_s),
                )
            )
        return grounds

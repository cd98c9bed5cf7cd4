"""Holding a retreat with no station to keep the book.

A new one is *proposed* in the robot's beacons, and comes into force once every robot that is heard has
confirmed it, if it is still clear of what they hold. Cutting one short needs nobody's leave.
"""

import math

from edge.geo.roadmap import Roadmap
from edge.mission.dock import homes_of
from edge.mission.schema import Mission
from edge.peers.neighbour_table import Neighbourhood
from edge.protocol.messages import MAX_WAYPOINTS
from edge.traffic.executive import Pilot
from edge.traffic.reservations import taken_by
from edge.traffic.return_path import LOOK_EVERY_S, cut_short, find_retreat, is_clear
from edge.util.arrays import Point

_BACK_OFF_S = 0.2  # times a robot's place in the mission, modulo a few, so that two do not clash again


class Retreating:
    def __init__(self, mission: Mission, robot: int, boot: int, roadmap: Roadmap) -> None:
        self.number = boot % 1_000_000 + 1  # so that no confirmation for an earlier boot counts
        self._robot, self._roadmap, self._gap_m = robot, roadmap, mission.fleet.gap_m
        self._homes = [home for place, home in enumerate(homes_of(mission)) if place != robot]
        self._proposed: list[Point] = []
        self._anchor: Point | None = None  # that it last looked for a way from
        self._look_s = -math.inf
        self._seen: object = None

    def ways(self, pilot: Pilot, is_free: bool) -> list[list[Point]]:
        """For its beacon. Unless it is free to change them, the robot may be driving an old one."""
        retreats = pilot.escort.retreats
        if is_free:
            return [way for way in (retreats.way, self._proposed) if way]
        oldest = next(iter(retreats.held), [])
        return [
            part for part in (oldest[:MAX_WAYPOINTS], oldest[MAX_WAYPOINTS - 1 :][:MAX_WAYPOINTS]) if part
        ]

    def drop(self) -> None:
        self._proposed, self._anchor = [], None

    def step(self, pilot: Pilot, near: Neighbourhood, now_s: float) -> bool:
        """True if it has given up ground, which another robot may be waiting for."""
        retreats, anchor, gap_m = pilot.escort.retreats, pilot.escort.anchor, self._gap_m
        if self._seen == (near.beacons_heard, anchor) and now_s < self._look_s:
            return False
        self._seen, others = (near.beacons_heard, anchor), near.grounds()
        taken, legs = taken_by(others), [ground.leg for ground in others if ground.leg]
        if self._proposed and self._proposed[0] != anchor:
            self._proposed = [anchor, *self._proposed][:MAX_WAYPOINTS]

        # What is in force yields to claims alone: others' proposals yield to it.
        kept = cut_short(retreats.way, taken_by(ground._replace(ways=()) for ground in others), legs, gap_m)
        has_yielded = kept != retreats.way
        retreats.replace(kept)
        if cut_short(self._proposed, taken, legs, gap_m) != self._proposed:
            self._proposed, has_yielded = [], True
        if has_yielded:
            self._anchor, self._look_s = None, now_s + _BACK_OFF_S * (self._robot % 5)

        if self._proposed and near.have_heard_retreat(self._robot, self.number):
            retreats.replace(self._proposed)
            self._proposed = []
        elif not self._proposed and (now_s >= self._look_s or self._anchor not in (None, anchor)):
            is_good = retreats.way[-1:] == [pilot.home] and is_clear(retreats.way, taken, gap_m)
            if self._anchor != anchor or not is_good:
                taken = taken_by(others, self._homes)
                way = cut_short(
                    find_retreat(self._roadmap, anchor, pilot.home, taken, gap_m), taken, legs, gap_m
                )
                if len(way) > 1 and way[:MAX_WAYPOINTS] != retreats.way:
                    self.number, self._proposed = self.number + 1, way[:MAX_WAYPOINTS]
            self._anchor, self._look_s = anchor, now_s + LOOK_EVERY_S
        return has_yielded

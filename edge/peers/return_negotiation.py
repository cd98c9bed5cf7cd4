"""Reserving a return path among peers, with no station to arbitrate.

A new one is *proposed* in the robot's beacons, and comes into force once every robot that is heard has
confirmed it, if it is still clear of what they hold. Cutting one short needs nobody's leave.
"""

import math

from edge.geo.roadmap import Roadmap
from edge.mission.dock import homes_of
from edge.mission.schema import Mission
from edge.peers.neighbour_table import NeighbourTable
from edge.protocol.messages import MAX_RETURN_WAYPOINTS, MAX_WAYPOINTS
from edge.traffic.executive import Executive
from edge.traffic.reservations import occupied_segments
from edge.traffic.return_path import LOOK_EVERY_S, cut_short, find_return_path, is_clear
from edge.util.arrays import Point

_BACK_OFF_S = 0.2  # times a robot's index in the mission, modulo a few, so that two do not clash again


class ReturnNegotiation:
    """Proposes a peer's return path, and shortens it where others need the room."""

    def __init__(self, mission: Mission, robot: int, boot: int, roadmap: Roadmap) -> None:
        self.number = boot % 1_000_000 + 1  # so that no confirmation for an earlier boot counts
        self._robot, self._roadmap, self._gap_m = robot, roadmap, mission.fleet.gap_m
        self._homes = [home for index, home in enumerate(homes_of(mission)) if index != robot]
        self._proposed: list[Point] = []
        self._route_end: Point | None = None  # that it last looked for a path from
        self._look_s = -math.inf
        self._seen: object = None

    def ways(self, executive: Executive, is_free: bool) -> list[list[Point]]:
        """For its beacon. Unless it is free to change them, the robot may be driving an old one."""
        paths = executive.robot_state.return_paths
        if is_free:
            return [way for way in (paths.way, self._proposed) if way]
        return [way[: MAX_WAYPOINTS + MAX_RETURN_WAYPOINTS] for way in paths.held[:1]]

    def drop(self) -> None:
        self._proposed, self._route_end = [], None

    def step(self, executive: Executive, near: NeighbourTable, now_s: float) -> bool:
        """True if it has given up space, which another robot may be waiting for."""
        paths, route_end, gap_m = (
            executive.robot_state.return_paths,
            executive.robot_state.route_end,
            self._gap_m,
        )
        if self._seen == (near.beacons_heard, route_end) and now_s < self._look_s:
            return False
        self._seen, others = (near.beacons_heard, route_end), near.footprints()
        taken, legs = occupied_segments(others), [footprint.leg for footprint in others if footprint.leg]
        if self._proposed and self._proposed[0] != route_end:
            self._proposed = [route_end, *self._proposed][:MAX_RETURN_WAYPOINTS]

        # What is in force yields to reservations alone: others' proposals yield to it.
        reserved = occupied_segments(footprint._replace(ways=()) for footprint in others)
        kept = cut_short(paths.way, reserved, legs, gap_m)
        has_yielded = kept != paths.way
        paths.replace(kept)
        if cut_short(self._proposed, taken, legs, gap_m) != self._proposed:
            self._proposed, has_yielded = [], True
        if has_yielded:
            self._route_end, self._look_s = None, now_s + _BACK_OFF_S * (self._robot % 5)

        if self._proposed and near.have_heard_return_path(self._robot, self.number):
            paths.replace(self._proposed)
            self._proposed = []
        elif not self._proposed and (now_s >= self._look_s or self._route_end not in (None, route_end)):
            is_good = paths.way[-1:] == [executive.home] and is_clear(paths.way, taken, gap_m)
            if self._route_end != route_end or not is_good:
                taken = occupied_segments(others, self._homes)
                found = find_return_path(self._roadmap, route_end, executive.home, taken, gap_m)
                way = cut_short(found, taken, legs, gap_m)
                if len(way) > 1 and (way := paths.within_limit(way)) != paths.way:
                    self.number, self._proposed = self.number + 1, way
            self._route_end, self._look_s = route_end, now_s + LOOK_EVERY_S
        return has_yielded

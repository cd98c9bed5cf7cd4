"""Two-phase reservation of legs among peers, with no station to arbitrate.

A leg is first *offered*: it joins the robot's reservation in its beacons, and is not yet driven. It is
released once the broker has echoed the offer and every robot close by has confirmed it. A confirmation comes
in a beacon, together with all that the other robot has reserved before it knew of the offer. So if two legs
clash, at least one robot sees that before it drives, whatever is lost or late. It also waits for any robot
whose return path it crosses to give that up.
"""

import math

import numpy as np

from edge.core.geometry import shore_reach
from edge.geo.roadmap import distances_to
from edge.mission.schema import Fleet
from edge.peers.neighbour_table import NeighbourTable
from edge.traffic.reservations import Reservation
from edge.traffic.return_path import crosses
from edge.util.arrays import Point

_PATIENCE_S = 8.0
_BACK_OFF_S = 0.3  # times a robot's index in the mission, modulo a few, so that two do not clash again
_SLACK = 0.99  # reservations travel rounded


class LegNegotiation:
    """A peer's one outstanding offer of a leg, until it is confirmed or withdrawn."""

    def __init__(self, fleet: Fleet, robot: int, boot: int, lead_m: float) -> None:
        self.number = 0  # of the last offer
        self.offer: Point | None = None
        self.echoed = 0
        self._route_end: Point | None = None
        self._fleet, self._robot, self._boot, self._lead_m = fleet, robot, boot, lead_m
        self._offered_s = self._again_s = -math.inf

    def is_free(self, now_s: float) -> bool:
        return self.offer is None and now_s >= self._again_s

    def propose(self, route_end: Point, end: Point, now_s: float) -> None:
        self._route_end = route_end
        self.number, self.offer, self._offered_s = self.number + 1, end, now_s

    def settle(self, route_end: Point, near: NeighbourTable, now_s: float) -> Point | None:
        """The offered end, as soon as the leg to it may be driven. One that clashes is taken back."""
        end = self.offer
        if end is None:
            return None
        is_confirmed, is_clear = self.echoed == self.number, now_s - self._offered_s < _PATIENCE_S
        is_clear &= route_end == self._route_end
        is_confirmed &= not crosses(near.ways(), (route_end, end), self._fleet.gap_m)
        for other in near.close_by():
            segments = np.array(Reservation(1, other.reserved, False).segments, dtype=np.float64)
            is_clear &= shore_reach(segments, _SLACK * self._fleet.gap_m, *route_end, *end) == 1.0
            # One that is silent has lost its own echo too, and so it stays within its last reservation.
            if other.is_linked(now_s):
                unseen_m = 2.0 * self._lead_m + self._fleet.speed_m_s * (now_s - other.heard_s)
                apart_m = distances_to(segments, np.array([route_end]))[0] - math.dist(route_end, end)
                receipt = other.receipt(self._robot, self._boot) or (0, 0)
                is_confirmed &= receipt[0] == self.number or apart_m > self._fleet.gap_m + unseen_m
        if not is_clear:
            self.offer, self._again_s = None, now_s + _BACK_OFF_S * (1 + self._robot % 5)
        elif is_confirmed:
            self.offer = None
            return end
        return None

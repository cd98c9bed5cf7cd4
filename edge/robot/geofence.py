"""The onboard geofence: the shore and the keep-out zones, checked independently of any route.

Plain NumPy and Python, so that a robot that only drives compiles nothing.
"""

import math
from collections.abc import Sequence

import numpy as np

from edge.geo.region import Region, places_round
from edge.mission.schema import Area
from edge.util.arrays import Bools, Floats, Point

_ROAM_M = 5.0  # before the edges near by are picked again
_PUT_IN_MARGINS = 6.0  # from further out than this, only a robot that has been inside finds its own way in
_DRIFTED_M = 100.0


class Geofence:
    """Tells whether the robot is inside the fence, how far that is, and the way back in.

    `sight_m` is how far ahead it must be able to tell.
    """

    def __init__(self, area: Area, margin_m: float, sight_m: float) -> None:
        self.is_outside = False
        self.is_in_sight = False  # else no line meets it
        self.way_in: Point | None = None  # while it is outside
        self._region, self._charted = area.region(), area.zones()
        self._margin_m, self._sight_m = margin_m, sight_m
        self._near: list[list[float]] = []
        self._clearance_m = 0.0  # where it was last checked
        self._is_inside = self._has_been_inside = False
        self.close(())

    def close(self, drawn: Sequence[Sequence[Point]]) -> None:
        """Keep out of these zones too, in place of those before."""
        self._zones = [*self._charted, *(Region([ring]) for ring in drawn)]
        self._edges = np.vstack([part.shore for part in (self._region, *self._zones)])
        self._picked_at = self._checked_at = self._sought_at = (math.inf, math.inf)

    def look(self, position: Point) -> None:
        """Once outside, it counts as that until it is well in again."""
        if math.dist(position, self._picked_at) > _ROAM_M:
            self._picked_at = position
            apart_m = _distances(self._edges, np.array([position]))[0]
            self._near = self._edges[apart_m < self._sight_m + _ROAM_M].tolist()
            self.is_in_sight = bool(self._near)
        if self.is_outside or math.dist(position, self._checked_at) >= self._clearance_m:
            self._checked_at, point = position, np.array([position])
            self._clearance_m = float(_distances(self._edges, point).min())
            self._is_inside = bool(self.are_inside(point)[0])
        self._has_been_inside |= self._is_inside
        is_well_in = self._clearance_m >= 0.3 * self._margin_m or self.way_in is None
        self.is_outside = not self._is_inside or (self.is_outside and not is_well_in)
        if not self.is_outside:
            self.way_in, self._sought_at = None, (math.inf, math.inf)
        elif math.dist(position, self._sought_at) > self._margin_m:
            self.way_in, self._sought_at = self._find_way_in(position), position

    def run_m(self, position: Point, bearing_rad: float) -> float:
        """How far a straight line goes before it meets the fence; infinite if that is out of sight."""
        (x, y), ux, uy = position, math.cos(bearing_rad), math.sin(bearing_rad)
        least_m = math.inf
        for x0, y0, x1, y1 in self._near:
            side0, side1 = (x0 - x) * uy - (y0 - y) * ux, (x1 - x) * uy - (y1 - y) * ux
            if (side0 > 0.0) != (side1 > 0.0):
                share = side0 / (side0 - side1)
                along_m = (x0 + share * (x1 - x0) - x) * ux + (y0 + share * (y1 - y0) - y) * uy
                least_m = min(least_m, along_m) if along_m >= 0.0 else least_m
        return least_m

    def clearance_m(self, points: list[Point]) -> float:
        """From the nearest of these points to the fence; infinite if that is out of sight."""
        return float(_distances(np.array(self._near), np.array(points)).min()) if self._near else math.inf

    def _find_way_in(self, position: Point) -> Point | None:
        furthest_m = _PUT_IN_MARGINS * self._margin_m + (_DRIFTED_M if self._has_been_inside else 0.0)
        if self._clearance_m > furthest_m:
            return None
        reach_m = self._clearance_m + 3.0 * self._margin_m
        places = places_round(position, reach_m, 16)
        edges = self._edges[_distances(self._edges, np.array([position]))[0] < reach_m + self._margin_m]
        room_m = _distances(edges, places).min(axis=1) * self.are_inside(places)
        # The nearest with most of a margin round it, or else the roomiest.
        best = int(np.argmax(np.minimum(room_m, 0.7 * self._margin_m)))
        return (float(places[best, 0]), float(places[best, 1])) if room_m[best] > 0.0 else None

    def are_inside(self, points: Floats) -> Bools:
        is_inside = self._region.contains(points)
        for zone in self._zones:
            is_inside &= ~zone.contains(points)
        return is_inside


def _distances(edges: Floats, points: Floats) -> Floats:
    """(m, s), from the points (m, 2) to the edges (s, 4)."""
    ways, offsets = edges[:, 2:] - edges[:, :2], points[:, None] - edges[:, :2]
    shares = np.clip((offsets * ways).sum(axis=2) / (ways * ways).sum(axis=1), 0.0, 1.0)
    return np.asarray(np.linalg.norm(offsets - shares[..., None] * ways, axis=2))

"""Where a vehicle truly was against the fence: the area's shore, and its zones to keep out of."""

import math

import shapely

from edge.mission.schema import Area
from hil.world.vehicle import Vehicle

UNDER_POWER_M = 0.1  # that a vehicle's own drive must carry it outwards, beyond the fence, to be to blame
_ON_THE_LINE_M = 0.01  # a start may be


def true_water(area: Area) -> shapely.Geometry:
    """The outline less its islands. Zones and a cut are water too."""
    outline, *holes = (shapely.make_valid(shapely.Polygon(ring)) for ring in area.polygon)
    return shapely.difference(outline, shapely.union_all(holes)).buffer(_ON_THE_LINE_M, 1)


class Geofence:
    """The true geofence, which gives a point's signed distance from it."""

    def __init__(self, area: Area) -> None:
        outline, *holes = (shapely.make_valid(shapely.Polygon(ring)) for ring in area.polygon)
        zones = [shapely.make_valid(shapely.Polygon(zone.rings[0])) for zone in area.zones()]
        if area.cut():
            outline = shapely.intersection(outline, shapely.make_valid(shapely.Polygon(area.cut())))
        water = shapely.difference(outline, shapely.union_all([*holes, *zones])).buffer(_ON_THE_LINE_M, 1)
        self._water, self._line = water, water.boundary

    def beyond_m(self, x_m: float, y_m: float) -> float:
        """Negative inside."""
        distance_m = float(self._line.distance(shapely.Point(x_m, y_m)))
        return -distance_m if shapely.contains_xy(self._water, x_m, y_m) else distance_m


class GeofenceWatch:
    """Counts one vehicle's breaches. Each lasts from its crossing the fence until it is back."""

    def __init__(self, fence: Geofence, vehicle: Vehicle) -> None:
        self.breaches = self.under_power = 0
        self.deepest_m = 0.0
        self._fence, self._vehicle = fence, vehicle
        self._looked_at, self._beyond_m = (vehicle.x_m, vehicle.y_m), 0.0
        self._driven_out_m = 0.0

    def observe(self, step_s: float) -> None:
        """After each step of the vehicle's."""
        vehicle = self._vehicle
        place = vehicle.x_m, vehicle.y_m
        if (moved_m := math.dist(place, self._looked_at)) < -self._beyond_m or moved_m < 1e-4:
            return
        was_outside = self._beyond_m > 0.0
        self._looked_at, self._beyond_m = place, self._fence.beyond_m(*place)
        if self._beyond_m <= 0.0:
            return
        if not was_outside:
            self.breaches, self._driven_out_m = self.breaches + 1, 0.0
        self.deepest_m = max(self.deepest_m, self._beyond_m)
        own_m, before_m = vehicle.speed_m_s * step_s, self._driven_out_m
        adrift = place[0] - own_m * math.cos(vehicle.yaw_rad), place[1] - own_m * math.sin(vehicle.yaw_rad)
        self._driven_out_m += max(self._beyond_m - max(self._fence.beyond_m(*adrift), 0.0), 0.0)
        self.under_power += before_m <= UNDER_POWER_M < self._driven_out_m

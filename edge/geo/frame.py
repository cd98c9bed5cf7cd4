"""Latitude and longitude (WGS 84) to and from a local east-north frame in metres."""

import math

import numpy as np

from edge.util.arrays import Floats, Point

_EQUATOR_M = 6_378_137.0
_ECCENTRICITY2 = 6.694_379_990_14e-3

Vector = tuple[float, float, float]


def _earth_centred(lat: float, lon: float) -> Vector:
    phi, lam = math.radians(lat), math.radians(lon)
    radius = _EQUATOR_M / math.sqrt(1.0 - _ECCENTRICITY2 * math.sin(phi) ** 2)
    ring = radius * math.cos(phi)
    return ring * math.cos(lam), ring * math.sin(lam), radius * (1.0 - _ECCENTRICITY2) * math.sin(phi)


def _moved(a: Vector, times: float, b: Vector) -> Vector:
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _ellipsoid_dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] / (1.0 - _ECCENTRICITY2)


class LocalFrame:
    """The local tangent plane at an origin. Lengths are true to 1 part in 10⁵ within 25 km."""

    def __init__(self, lat: float, lon: float) -> None:
        phi, lam = math.radians(lat), math.radians(lon)
        self._origin = _earth_centred(lat, lon)
        self._east = (-math.sin(lam), math.cos(lam), 0.0)
        self._north = (-math.sin(phi) * math.cos(lam), -math.sin(phi) * math.sin(lam), math.cos(phi))
        self._up = (math.cos(phi) * math.cos(lam), math.cos(phi) * math.sin(lam), math.sin(phi))

    @classmethod
    def amid(cls, degrees: Floats) -> "LocalFrame":
        """At the median of latitudes and longitudes (n, 2), which may lie across the date line."""
        lat, lon = degrees.T
        offset = np.median((lon - lon[0] + 180.0) % 360.0 - 180.0)
        return cls(float(np.median(lat)), math.remainder(lon[0] + offset, 360.0))

    def project(self, degrees: Floats) -> Floats:
        """`to_local` for latitudes and longitudes (n, 2), with NaN where they have it."""
        local = (self.to_local(lat, lon) for lat, lon in zip(*degrees.T.tolist(), strict=True))
        return np.fromiter(local, np.dtype((np.float64, 2)), len(degrees))

    def to_local(self, lat: float, lon: float) -> Point:
        (x, y, z), origin = _earth_centred(lat, lon), self._origin
        offset = x - origin[0], y - origin[1], z - origin[2]
        x_m, y_m = _dot(offset, self._east), _dot(offset, self._north)
        if _dot(offset, self._up) < -_EQUATOR_M:  # else the far side of the Earth would fall near the origin
            bearing = math.atan2(y_m, x_m)
            return _EQUATOR_M * math.cos(bearing), _EQUATOR_M * math.sin(bearing)
        return x_m, y_m

    def to_globe(self, x_m: float, y_m: float) -> tuple[float, float]:
        """Latitude and longitude of the ground below a point of the plane."""
        point, up = _moved(_moved(self._origin, x_m, self._east), y_m, self._north), self._up
        # The nearer root of |point + height · up|² = equator², in the ellipsoid's own metric.
        half_b, c = _ellipsoid_dot(point, up), _ellipsoid_dot(point, point) - _EQUATOR_M**2
        height = -c / (half_b + math.sqrt(max(half_b**2 - _ellipsoid_dot(up, up) * c, 0.0)))
        x, y, z = _moved(point, height, up)
        lat = math.atan2(z, (1.0 - _ECCENTRICITY2) * math.hypot(x, y))
        return math.degrees(lat), math.degrees(math.atan2(y, x))

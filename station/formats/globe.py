"""The local frame as other programs know it: the orthographic projection of WGS 84 about its origin."""

import numpy as np
from pyproj import CRS, Proj

from edge.geo.frame import LocalFrame
from edge.util.arrays import Floats


def origin_of(frame: LocalFrame) -> tuple[float, float]:
    """Latitude and longitude."""
    lat, lon = frame.to_globe(0.0, 0.0)
    return round(lat, 12), round(lon, 12)


def crs_of(frame: LocalFrame) -> CRS:
    lat, lon = origin_of(frame)
    return CRS(proj="ortho", lat_0=lat, lon_0=lon, datum="WGS84", units="m")


def lon_lat(frame: LocalFrame, points: Floats) -> Floats:
    """`LocalFrame.to_globe` for many points (..., 2) at once, with longitude first."""
    return np.stack(Proj(crs_of(frame))(points[..., 0], points[..., 1], inverse=True), axis=-1)

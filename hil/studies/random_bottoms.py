"""Waters with uncharted shallows, drawn from a seed: made-up lakes, and bays of a real one."""

import math
from collections.abc import Sequence
from random import Random
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy.interpolate import LinearNDInterpolator

from edge.geo.frame import LocalFrame
from edge.geo.region import Region
from edge.util.arrays import Floats, Point
from hil.studies.made_up_lakes import waves
from hil.world.fields import Field, Stretched

STEEPEST = 0.2
_CELL_M = 1.0
_BAY_M, _BAY_WATER = 280.0, (0.4, 0.85)  # a square's side, and the share of it that is water
_SHORE_STEP_M = 5.0


class Water(NamedTuple):
    """A mission's `[area]`, and the true depth, which is 0 on the shore."""

    area: dict[str, Any]
    region: Region
    depths: Field

    def depths_at(self, points: Floats) -> Floats:
        return self.depths(points[:, 0], points[:, 1], 0.0)


def made_up(random: Random) -> Water:
    """About 260 by 190 m, with a shelving shore and two to four reefs, bars and hooks.

    Their slopes are from 1 in 20 to 1 in 5, and a third are of the steepest.
    """

    def slope() -> float:
        return min(random.uniform(0.05, 0.275), STEEPEST)

    angles, (first, second) = (
        np.linspace(0.0, math.tau, 40, endpoint=False),
        (random.uniform(0, 7) for _ in "ab"),
    )
    radii = 1.0 + 0.1 * np.cos(3 * angles + first) + 0.06 * np.cos(5 * angles + second)
    ring = (radii[:, None] * np.column_stack([130.0 * np.cos(angles), 95.0 * np.sin(angles)])).round(1)
    region, shore = Region([ring.tolist()]), shapely.LinearRing(ring)
    places = _raster(region)
    points = shapely.points(places)
    depths_m = np.minimum(
        slope() * shapely.distance(shore, points) * shapely.contains(shapely.Polygon(ring), points),
        random.uniform(2.5, 6.0) + 0.4 * waves(np.random.default_rng(random.getrandbits(32)), 50.0)(places),
    )
    for _ in range(random.randint(2, 4)):
        crest, bearing = [(random.uniform(-100, 100), random.uniform(-70, 70))], random.uniform(0, math.tau)
        for _ in range(random.randint(0, 3)):
            length_m, bearing = random.uniform(15.0, 45.0), bearing + random.uniform(-1.5, 1.5)
            crest.append(
                (crest[-1][0] + length_m * math.cos(bearing), crest[-1][1] + length_m * math.sin(bearing))
            )
        off_m = shapely.distance(shapely.LineString([*crest, crest[-1]]), points) - random.uniform(0.0, 8.0)
        depths_m = np.minimum(depths_m, random.uniform(0.0, 0.35) + slope() * np.maximum(off_m, 0.0))
    return Water({"polygon": [ring.tolist()]}, region, Stretched(depths_m, region))


def bay(rings: Sequence[Sequence[Point]], soundings: Floats, random: Random) -> Water:
    """A square of a real lake that has much shore. Depths are linear between its soundings and that."""
    frame = LocalFrame(*rings[0][0][::-1])
    outline, *holes = ([frame.to_local(lat, lon) for lon, lat in ring] for ring in rings)
    lake = shapely.make_valid(shapely.Polygon(outline, holes))
    sites = np.array([frame.to_local(lat, lon) for lat, lon in soundings[:, :2].tolist()])
    while True:
        middle = shapely.Point(sites[random.randrange(len(sites))])
        square = middle.buffer(0.5 * _BAY_M, cap_style="square")
        whole = _largest(lake.intersection(square.buffer(50.0, join_style="mitre")))
        parts = shapely.get_parts(whole.intersection(square))
        if len(parts) == 1 and _BAY_WATER[0] < parts[0].area / square.area < _BAY_WATER[1]:
            break
    polygon = [np.round(ring.coords[:-1], 1).tolist() for ring in shapely.get_rings(whole.simplify(0.5))]
    within = np.round(shapely.get_coordinates(square)[:-1], 1).tolist()
    region = Region(polygon, within)
    shore = shapely.get_coordinates(
        lake.boundary.intersection(square.buffer(300.0)).segmentize(_SHORE_STEP_M)
    )
    is_near = np.abs(sites - middle.coords[0]).max(axis=1) < _BAY_M + 100.0
    depths_m = np.concatenate([np.abs(soundings[is_near, 2]), np.zeros(len(shore))])
    linear, places = LinearNDInterpolator(np.vstack([sites[is_near], shore]), depths_m, 0.0), _raster(region)
    raster = linear(places) * shapely.contains_xy(lake, places[..., 0], places[..., 1])
    return Water({"polygon": polygon, "within": within}, region, Stretched(raster, region))


class Dredged:
    """The same bottom with no shallows."""

    def __init__(self, depths: Field, least_m: float) -> None:
        self._depths, self._least_m = depths, least_m

    def __call__(self, x_m: ArrayLike, y_m: ArrayLike, time_s: float) -> Floats:
        return np.maximum(self._depths(x_m, y_m, time_s), self._least_m)


def _raster(region: Region) -> Floats:
    """Places (rows, columns, 2), as `Stretched` takes them."""
    west, south, east, north = region.bounds
    xs, ys = (np.linspace(a, b, round((b - a) / _CELL_M) + 1) for a, b in ((west, east), (south, north)))
    return np.stack(np.meshgrid(xs, ys), axis=-1)


def _largest(shape: shapely.Geometry) -> shapely.Polygon:
    largest: shapely.Polygon = max(shapely.get_parts(shape), key=lambda part: part.area)
    return largest

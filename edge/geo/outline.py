"""Reading a shoreline from GeoJSON."""

from pathlib import Path
from typing import Any

import msgspec

from edge.arrays import Point
from edge.errors import BadInputError
from edge.textfile import read_text

Rings = list[list[Point]]


def read_outline(path: Path) -> Rings:
    """The one polygon in a GeoJSON file, as rings of (longitude, latitude): the outline, then its holes."""
    if len(shapes := _read_shapes(path)) != 1:
        raise BadInputError(f"{path} holds {len(shapes)} polygons; keep exactly one, with islands as holes")
    return _checked(path, shapes[0])


def read_zones(path: Path) -> Rings:
    """The outer ring of each polygon. A hole in a zone could not be reached, so it is part of the zone."""
    if not (shapes := _read_shapes(path)):
        raise BadInputError(f"{path} holds no polygon; draw each zone as one, not as a point or a line")
    for kind in (node["type"] for node in _geometries(msgspec.json.decode(read_text(path)))):
        if kind not in ("Polygon", "MultiPolygon"):  # to pass over a net or a buoy would send boats into it
            raise BadInputError(f"{path} holds a {kind}, which encloses nothing; draw a polygon round it")
    return [_checked(path, shape)[0] for shape in shapes]


def _read_shapes(path: Path) -> list[list[list[list[float]]]]:
    try:
        polygons = _polygons(msgspec.json.decode(read_text(path)))
        return msgspec.convert(polygons, list[list[list[list[float]]]])
    except (msgspec.DecodeError, TypeError, RecursionError) as error:
        raise BadInputError(f"{path} is not GeoJSON ({error})") from None


def _checked(path: Path, shape: list[list[list[float]]]) -> Rings:
    if not shape or any(len(ring) < 3 or min(map(len, ring)) < 2 for ring in shape):
        raise BadInputError(f"{path} has a ring with fewer than 3 points of [longitude, latitude]")
    rings = [[(point[0], point[1]) for point in ring] for ring in shape]
    for lon, lat in (point for ring in rings for point in ring):
        if not is_lon_lat((lon, lat)):
            raise BadInputError(
                f"{path} has the point [{lon}, {lat}], which is not [longitude, latitude] in degrees; "
                "save it in WGS 84 (EPSG:4326), or give local metres in the mission"
            )
    return rings


def is_lon_lat(point: Point) -> bool:
    """Longitudes may also run from 0 to 360."""
    return abs(point[0]) <= 360 and abs(point[1]) <= 90


def _polygons(document: Any) -> list[Any]:
    polygons = []
    for node in _geometries(document):
        polygons += {"Polygon": [node["coordinates"]], "MultiPolygon": node["coordinates"]}.get(
            node["type"], []
        )
    return polygons


def _geometries(node: Any) -> list[dict[str, Any]]:
    if not isinstance(node, dict):
        return []
    if "type" in node and "coordinates" in node:
        return [node]
    children = [node.get("geometry"), *node.get("features", []), *node.get("geometries", [])]
    return [geometry for child in children for geometry in _geometries(child)]

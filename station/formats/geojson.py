"""Features as GeoJSON (RFC 7946): in longitude and latitude, or in local metres if not on the globe."""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from edge.geo.frame import LocalFrame
from edge.util.arrays import Floats
from station.formats.csvfile import replacing_text
from station.formats.sheet import Sheet, lon_lat, origin_of

Feature = dict[str, Any]
_CHUNK = 50_000  # points


def write_features(
    path: Path, features: Iterable[Feature], frame: LocalFrame | None, **members: object
) -> None:
    """One feature to a line, and never all in memory."""
    head = {"type": "FeatureCollection", **({} if frame else {"units": "local metres"}), **members}
    with replacing_text(path) as file:
        file.write(json.dumps(head)[:-1] + ', "features": [')
        for index, feature in enumerate(features):
            file.write(("," if index else "") + "\n" + json.dumps(feature, allow_nan=False))
        file.write("\n]}\n")


def write_cell_points(path: Path, sheet: Sheet) -> None:
    """A point at the centre of each cell in the area."""
    table = np.column_stack([values[sheet.grid.inside] for values in sheet.layers.values()])
    cells = (dict(zip(sheet.layers, row.tolist(), strict=True)) for row in table)
    features = point_features(sheet.grid.points, cells, sheet.frame)
    write_features(path, features, sheet.frame, quantity=sheet.quantity, unit=sheet.unit)


def point_features(
    points: Floats, properties: Iterable[Mapping[str, object]], frame: LocalFrame | None
) -> Iterator[Feature]:
    chunks = (points[first : first + _CHUNK] for first in range(0, len(points), _CHUNK))
    placed = (place for chunk in chunks for place in _placed(chunk, frame).tolist())
    for place, own in zip(placed, properties, strict=True):
        yield {"type": "Feature", "properties": own, "geometry": {"type": "Point", "coordinates": place}}


def shape_feature(shape: Any, frame: LocalFrame | None, **properties: object) -> Feature:
    """For lines or polygons in local metres. An empty one has a null geometry."""
    geometry = None
    if shape is not None and not shape.is_empty:
        placed = shapely.transform(shape, lambda points: _placed(points, frame))
        whole = placed if frame is None else _cut_at_date_line(placed, origin_of(frame)[1])
        geometry = shapely.orient_polygons(whole).__geo_interface__
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def _placed(points: Floats, frame: LocalFrame | None) -> Floats:
    return points.round(4) if frame is None else lon_lat(frame, points).round(9)


def _cut_at_date_line(shape: Any, origin_lon: float) -> Any:
    """Uncut, a shape from 179.9° to −179.9° would be drawn the long way round the Earth."""
    west, _, east, _ = shape.bounds
    if east - west < 180.0 or abs(origin_lon) < 90.0:
        return shape
    joined = shapely.transform(shape, lambda points: points + np.where(points[:, :1] < 0, (360.0, 0.0), 0.0))
    halves = (
        translate(shapely.clip_by_rect(joined, edge, -90.0, edge + 180.0, 90.0), shift)
        for edge, shift in ((0.0, 0.0), (180.0, -360.0))
    )
    parts = [part for half in halves for part in shapely.get_parts(half) if not part.is_empty]
    return shapely.MultiPolygon(parts) if shape.area else shapely.MultiLineString(parts)

"""Points, lines and polygons out of GeoJSON, KML, GPX, shapefiles and QGroundControl plans."""

import io
import json
import math
import re
import struct
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple
from xml.etree import ElementTree

import numpy as np

from edge.formats.crs import WGS84
from edge.formats.source import Source, library
from edge.geo.frame import LocalFrame
from edge.geo.region import compass
from edge.util.arrays import Floats
from edge.util.errors import BadInputError
from edge.util.textfile import decode

_SHAPEFILE_MARK = b"\x00\x00\x27\x0a"
_CIRCLE_CORNERS = 48
_WAYPOINT = 16  # MAVLink's command

Kind = Literal["point", "line", "polygon"]
_GEOJSON_KINDS: dict[str, Kind] = {"point": "point", "linestring": "line", "polygon": "polygon"}


@dataclass
class Shape:
    """A point, line or polygon, with its attributes."""

    kind: Kind
    rings: list[Floats]  # each (n, 2), eastward axis first; only a polygon has several
    facts: dict[str, Any] = field(default_factory=dict)
    keeps_out: bool = False

    @property
    def name(self) -> str:
        return next((str(fact) for key, fact in self.facts.items() if key.lower() == "name" and fact), "")


class Drawing(NamedTuple):
    """The shapes of one file, with its format and coordinate system."""

    format: str
    shapes: list[Shape]
    crs: str | None  # where the file or its format settles it


def is_drawing(source: Source) -> bool:
    return source.data.startswith(_SHAPEFILE_MARK) or bool(
        re.match(r"\s*(\{|<[?!]|<(\w+:)?(kml|gpx))", decode(source.data[:400])[0])
    )


def read_drawing(source: Source) -> Drawing:
    if not is_drawing(source):
        first = decode(source.data[:40])[0].strip().partition("\n")[0]
        raise BadInputError(
            f"{source.path} is not GeoJSON, KML, GPX, a shapefile or a QGroundControl plan. "
            + (f"It begins {first!r}." if first else "It is empty.")
        )
    kind = "a whole shapefile"
    try:
        if source.data.startswith(_SHAPEFILE_MARK):
            return _shapefile(source)
        if (text := decode(source.data)[0].strip()).startswith("{"):
            kind = "GeoJSON or a plan"
            document = json.loads(text)
            return _plan(document) if document.get("fileType") == "Plan" else _geojson(document)
        kind = "KML or GPX"
        return _xml(text)
    except BadInputError:
        raise
    except KeyError as error:
        raise BadInputError(f"{source.path} is not {kind}: it lacks {error}.") from None
    except (ValueError, TypeError, IndexError, AttributeError, RecursionError, SyntaxError) as error:
        raise BadInputError(f"{source.path} is not {kind} ({error}).") from None


def _points(pairs: Any) -> Floats:
    if not all(isinstance(pair, list | tuple) and len(pair) >= 2 for pair in pairs):
        raise ValueError("a point must be a pair of numbers")
    if not np.isfinite(points := np.array([pair[:2] for pair in pairs], np.float64).reshape(-1, 2)).all():
        raise ValueError("a point is not finite")
    return points


def _closed(points: Floats) -> Floats:
    return np.vstack([points, points[:1]])


def _geojson(document: dict[str, Any]) -> Drawing:
    crs = ((document.get("crs") or {}).get("properties") or {}).get("name")
    return Drawing("GeoJSON", list(_features(document, {})), crs and str(crs))


def _features(node: Any, facts: dict[str, Any]) -> Iterator[Shape]:
    if node is None:
        return
    facts = node.get("properties") or facts
    for child in (node.get("geometry"), *(node.get("features") or ()), *(node.get("geometries") or ())):
        yield from _features(child, facts)
    if "coordinates" in node:
        name = node["type"].lower()
        if (kind := _GEOJSON_KINDS.get(name.removeprefix("multi"))) is None:
            raise ValueError(f"no geometry is called {node['type']}")
        for part in node["coordinates"] if name.startswith("multi") else [node["coordinates"]]:
            rings = {"point": [[part]], "line": [part], "polygon": part or [[]]}[kind]
            yield Shape(kind, [_points(ring) for ring in rings], dict(facts))


def _plan(document: dict[str, Any]) -> Drawing:
    """Its fences; and the polygons of its surveys, if no fence keeps the vehicle in."""
    fence, items = document.get("geoFence", {}), document.get("mission", {}).get("items", [])
    rings = [(_points(part["polygon"])[:, ::-1], part["inclusion"]) for part in fence.get("polygons", [])]
    rings += [
        (_circle(part["circle"], part["inclusion"]), part["inclusion"]) for part in fence.get("circles", [])
    ]
    if not any(keeps_in for _, keeps_in in rings):
        rings += [(_points(item["polygon"])[:, ::-1], True) for item in items if "polygon" in item]
    shapes = [Shape("polygon", [_closed(ring)], keeps_out=not keeps_in) for ring, keeps_in in rings]
    waypoints = (item["params"][5:3:-1] for item in items if item.get("command") == _WAYPOINT)
    return Drawing(
        "a QGroundControl plan", shapes + [Shape("point", [_points([at])]) for at in waypoints], WGS84
    )


def _circle(circle: dict[str, Any], keeps_in: bool) -> Floats:
    """A polygon that errs on the safe side."""
    frame = LocalFrame(*circle["center"][:2])
    radius_m = circle["radius"] / (1.0 if keeps_in else math.cos(math.pi / _CIRCLE_CORNERS))
    return _points([frame.to_globe(*corner)[::-1] for corner in radius_m * compass(_CIRCLE_CORNERS)])


def _xml(text: str) -> Drawing:
    if "<!ENTITY" in text:
        raise ValueError("it defines entities")
    root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text))  # which may name an earlier encoding
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag == "gpx":
        fixes = [*root.iter("trkpt")] or [*root.iter("wpt"), *root.iter("rtept")]
        return Drawing("GPX", [*map(_gpx_point, fixes), *_gpx_lines(root)], WGS84)
    if root.tag != "kml":
        raise ValueError(f"it begins with <{root.tag}>")
    return Drawing("KML", [shape for mark in root.iter("Placemark") for shape in _placemark(mark)], WGS84)


def _gpx_place(fix: ElementTree.Element) -> tuple[str, str]:
    return fix.attrib["lon"], fix.attrib["lat"]


def _gpx_point(fix: ElementTree.Element) -> Shape:
    facts = {leaf.tag: leaf.text for leaf in fix.iter() if leaf is not fix and not len(leaf)}
    return Shape("point", [_points([_gpx_place(fix)])], facts)


def _gpx_lines(root: ElementTree.Element) -> Iterator[Shape]:
    for line, point in (("trk", "trkpt"), ("rte", "rtept")):
        for path in root.iter(line):
            points = _points([*map(_gpx_place, path.iter(point))])
            yield Shape("line", [points], {"name": path.findtext("name")})


def _placemark(mark: ElementTree.Element) -> Iterator[Shape]:
    facts = {"name": mark.findtext("name", "").strip(), "time": mark.findtext("TimeStamp/when")}
    facts |= {data.get("name", ""): data.findtext("value") for data in mark.iter("Data")}
    facts |= {data.get("name", ""): data.text for data in mark.iter("SimpleData")}
    for polygon in mark.iter("Polygon"):
        rings = [
            ring for side in ("outer", "inner") for ring in polygon.findall(f"{side}BoundaryIs/LinearRing")
        ]
        yield Shape("polygon", [_kml_points(ring) for ring in rings] or [_points([])], facts)
    for line in (*mark.iter("LineString"), *mark.findall("LinearRing")):
        yield Shape("line", [_kml_points(line)], facts)
    for point in mark.iter("Point"):
        yield Shape("point", [_kml_points(point)], facts)
    for track in mark.iter("Track"):
        for when, place in zip(track.findall("when"), track.findall("coord"), strict=True):
            yield Shape("point", [_points([(place.text or "").split()])], facts | {"time": when.text})


def _kml_points(element: ElementTree.Element) -> Floats:
    triples = re.sub(r"\s*,\s*", ",", element.findtext("coordinates", "")).split()
    return _points([triple.split(",") for triple in triples])


def _shapefile(source: Source) -> Drawing:
    shapefile, table, prj = library("shapefile", "a shapefile"), source.beside(".dbf"), source.beside(".prj")
    if 2 * int.from_bytes(source.data[24:28]) > len(source.data):
        raise ValueError("it is cut short")
    shapes: list[Shape] = []
    try:
        with warnings.catch_warnings(action="ignore"):
            reader = shapefile.Reader(
                shp=io.BytesIO(source.data), dbf=table and io.BytesIO(table), encodingErrors="replace"
            )
            records = reader.iterRecords(deleted_as_None=True) if table else None
            for shape in reader.iterShapes():
                record: Any = next(records) if records else {}
                if record is not None and shape.points:
                    shapes += _features(shape.__geo_interface__, record.as_dict() if records else {})
    except (shapefile.ShapefileException, struct.error, StopIteration) as error:
        raise ValueError(error) from None
    return Drawing("a shapefile", shapes, decode(prj)[0] if prj else None)

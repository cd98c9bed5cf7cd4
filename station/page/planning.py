"""The HTTP routes of the mission's drawing: reading it, loading files into it, checking and saving it."""

import math
import tempfile
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import replace
from starlette.routing import Route

from edge.formats.outline import read_outline, read_zones
from edge.geo.frame import LocalFrame
from edge.geo.region import Region, compass
from edge.mission.load import load_mission, south_west
from edge.mission.schema import MAX_TARGETS, Fleet
from edge.util.arrays import Point
from edge.util.errors import BadInputError
from station.importers.samples import read_samples
from station.page import scenery
from station.page.redraw import Drawing, redrawn, save_drawing
from station.page.routing import control

_NEAR_M = 2000.0  # an outline that comes this near to the old one keeps its origin
_NOT_PLACED = "the area is not on the globe. Load its outline first, or add area.origin to the mission."


class _Change(Struct):
    """A request to check or save an edited drawing."""

    before: Drawing
    after: Drawing


class _File(Struct):
    """An uploaded file."""

    name: str
    content: bytes


class _Upload(Struct):
    """A request to load files into one part of a drawing."""

    drawing: Drawing
    part: Literal["area", "keep_out", "targets"]
    files: list[_File]  # several, for a shapefile


class PlanRoutes:
    """The HTTP handlers for editing a mission's drawing."""

    def __init__(self, mission_path: Path) -> None:
        self._path, self._saving = mission_path, threading.Lock()

    def routes(self) -> list[Route]:
        return [
            control("/api/plan", type(None), lambda _: self._scene()),
            control("/api/plan/check", _Change, self._check),
            control("/api/plan/save", _Change, self._save),
            control("/api/plan/load", _Upload, self._load),
        ]

    def _scene(self) -> dict[str, Any]:
        return scenery.scene(load_mission(self._path)) | {"file": self._path.name}

    def _check(self, change: _Change) -> None:
        redrawn(self._path, change.before, change.after)

    def _save(self, change: _Change) -> dict[str, Any]:
        with self._saving:
            save_drawing(self._path, change.before, change.after)
        return self._scene()

    def _load(self, upload: _Upload) -> dict[str, Any]:
        with tempfile.TemporaryDirectory(prefix="fieldfleet-") as scratch:
            path, name = _keep(upload.files, Path(scratch))
            try:
                drawing, notes = self._read(path, upload)
            except BadInputError as error:
                raise BadInputError(str(error).replace(str(path), name)) from None
        return {"drawing": drawing, "notes": [note.replace(str(path), name) for note in notes]}

    def _read(self, path: Path, upload: _Upload) -> tuple[Drawing, list[str]]:
        drawing = upload.drawing
        if upload.part == "area":
            return _with_area(drawing, path, load_mission(self._path).fleet)
        if upload.part == "targets":
            return _with_targets(drawing, path)
        found = read_zones(path)
        zones = tuple(_local(drawing, ring) for ring in found.zones)
        return replace(drawing, keep_out=drawing.keep_out + zones), list(found.notes)


def _keep(files: Sequence[_File], folder: Path) -> tuple[Path, str]:
    """Of a name, only its ending is used. Returns the file to read, and what the user calls it."""
    kept = {}
    for file in files:
        endings = [part for part in file.name.lower().split(".")[1:] if part.isalnum() and len(part) < 9]
        path = folder / ".".join(["upload", *endings[-2 if endings[-1:] == ["gz"] else -1 :]])
        path.write_bytes(file.content)
        kept[path] = file.name
    if (shapes := folder / "upload.shp") in kept:
        return shapes, kept[shapes]
    if len(files) != 1:
        raise BadInputError("choose one file, or the files of one shapefile.")
    return kept.popitem()


def _local(drawing: Drawing, lon_lats: Iterable[Sequence[float]]) -> tuple[Point, ...]:
    if drawing.origin is None:
        raise BadInputError(_NOT_PLACED)
    frame = LocalFrame(drawing.origin.lat, drawing.origin.lon)
    return tuple(frame.to_local(lat, lon) for lon, lat in lon_lats)


def _with_area(drawing: Drawing, path: Path, fleet: Fleet) -> tuple[Drawing, list[str]]:
    found = read_outline(path)
    notes, old = list(found.notes), drawing.polygon[0][0]
    if not drawing.origin or min(math.dist(old, at) for at in _local(drawing, found.rings[0])) > _NEAR_M:
        if drawing.keep_out or drawing.targets:
            notes.append("The zones and targets belonged to another place, and are left out.")
        drawing = replace(drawing, origin=south_west(found.rings[0]), keep_out=(), targets=())
    polygon = tuple(_local(drawing, ring) for ring in found.rings)
    zones = tuple(_local(drawing, ring) for ring in found.zones)
    drawing, region = replace(drawing, polygon=polygon, keep_out=drawing.keep_out + zones), Region(polygon)
    if not region.contains(drawing.starts).all() and (starts := _starts(region, len(drawing.starts), fleet)):
        notes.append("The starts were outside this area. Drag them to where you launch: robots return there.")
        drawing = replace(drawing, starts=starts)
    return drawing, notes


def _starts(region: Region, count: int, fleet: Fleet) -> tuple[Point, ...]:
    """Side by side in open water at the southern end, or none if there is no room."""
    starts: list[Point] = []
    for x, y in region.grid(30).points.tolist():
        is_open = region.contains(compass(8) * fleet.gap_m + (x, y)).all()
        if is_open and all(math.dist((x, y), other) >= 2.0 * fleet.gap_m for other in starts):
            starts.append((round(x, 1), round(y, 1)))
        if len(starts) == count:
            return tuple(starts)
    return ()


def _with_targets(drawing: Drawing, path: Path) -> tuple[Drawing, list[str]]:
    found = read_samples(path)
    if found.degrees is not None:
        targets = _local(drawing, found.degrees[:, ::-1].tolist())
    elif found.metres is not None:
        targets = tuple((x, y) for x, y in found.metres.tolist())
    else:
        raise BadInputError(f"{path} holds no positions.")
    if len(targets) > MAX_TARGETS:
        raise BadInputError(f"{path} holds {len(targets)} points, and {MAX_TARGETS} targets are the most.")
    return replace(drawing, targets=targets), [found.account.text()]

"""Loading a mission file into a validated `Mission`, in local metres and naming no other file."""

import logging
import math
import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from edge.formats.outline import Outline, WhichPartError, read_outline, read_zones
from edge.formats.rings import new_rings
from edge.geo.frame import LocalFrame
from edge.mission import checks
from edge.mission.faults import refuse
from edge.mission.model_kinds import MODELS
from edge.mission.planner_kinds import PLANNERS
from edge.mission.robot import NO_START, Robot
from edge.mission.schema import FORMAT, Area, Mission, Origin, Ring, Rings
from edge.mission.sounders import sounder_faults, with_sounders
from edge.mission.turning_room import turning_faults
from edge.mission.vehicles import vehicle_faults, with_defaults
from edge.util.arrays import Point
from edge.util.errors import BadInputError
from edge.util.textfile import read_text
from edge.util.validation import convert, did_you_mean, raise_all

log = logging.getLogger(__name__)

_SLIPS = {
    r"^[^#]*[“”‘’]": 'Use straight quotes ("), not curly ones.',
    r"^[^#]*[\u00a0\u202f]": "It holds non-breaking spaces: type plain ones in their place.",
    r"^[^#]*=\s*-?\d+,\d": "Use a point as the decimal mark, and no mark for thousands.",
    r"^[^#]*=\s*(True|TRUE|False|FALSE|(?i:yes|no))\b": "Write true or false, in lower case.",
    r"^[^#]*=\s*-?[\d.]+\s*[^\W\d]": "Leave the unit off a number.",
    r"^[^#]*=\s*[^\W\d]": "Put text in quotes.",
}


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BadInputError(f"{path} is not valid TOML: {error}.{_toml_advice(text, str(error))}") from None


def _toml_advice(text: str, error: str) -> str:
    if (place := re.search(r"at line (\d+)", error)) is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    advice = next((advice for slip, advice in _SLIPS.items() if re.search(slip, line)), "")
    return f" That line is {line.strip()[:80]!r}. {advice}".rstrip()


def load_mission(path: Path) -> Mission:
    if (inside := path / "mission.toml").is_file():
        raise BadInputError(f'{path} is a folder. Did you mean "{inside}"?')
    table = read_toml(path)
    try:
        return parse_mission(table, path.parent)
    except BadInputError as error:
        raise BadInputError("\n".join(f"{path}: {line}" for line in str(error).splitlines())) from None


def parse_mission(table: dict[str, Any], folder: Path) -> Mission:
    """`folder` is where the files that the mission names are looked for."""
    if isinstance(version := table.get("format"), int) and version > FORMAT:
        raise BadInputError(f"format = {version} is newer than this fieldfleet reads ({FORMAT}). Update it.")
    written = _with_starts(convert(with_options(table), Mission))
    raise_all(dict.fromkeys(vehicle_faults(written)))
    area = local_outline(written.area, folder)
    mission = with_sounders(with_defaults(_in_local_metres(written, area), table))
    zones, cut = local_zones(written.area, area, folder), local_cut(written.area, area, folder)
    mission = replace(mission, area=replace(area, keep_out=zones, within=cut))
    region = mission.area.region()
    if faults := list(checks.area_faults(mission, region)):
        refuse([*faults, *checks.zone_faults(mission)])
    faults = [*checks.zone_faults(mission), *checks.point_faults(mission, written, region)]
    try:
        mission = _with_prior(mission, folder)
    except BadInputError as error:
        refuse([*faults, str(error)])
    refuse(
        [
            *checks.setting_faults(mission),
            *faults,
            *checks.robot_faults(mission),
            *sounder_faults(mission),
            *dict.fromkeys(turning_faults(mission, region)),
        ]
    )
    raise_all(checks.outside_faults(mission))
    return mission


def with_options(table: dict[str, Any]) -> dict[str, Any]:
    """In the schema's form, in which an outside planner's or model's own keys are under `options`."""
    kinds = (one for one in (PLANNERS, MODELS) if one.section in table)
    return table | {one.section: one.gathered(table[one.section]) for one in kinds}


def find_robot(mission: Mission, name: str) -> Robot:
    if name not in mission.names:
        hint = did_you_mean(name, mission.names)
        raise BadInputError(f'no robot is named "{name}". The mission has {", ".join(mission.names)}.{hint}')
    return mission.robots[mission.names.index(name)]


def _with_starts(mission: Mission) -> Mission:
    if (dock := mission.fleet.dock) is None:
        raise_all(
            f"robots[{index}].start is missing. Add a pair of numbers, such as [10, 10], or set fleet.dock."
            for index, robot in enumerate(mission.robots)
            if robot.start == NO_START
        )
        return mission
    if own := [robot.name for robot in mission.robots if robot.start != dock]:
        log.warning("Warning: all go in at fleet.dock, so the start of %s is not used.", ", ".join(own))
    return replace(mission, robots=tuple(replace(robot, start=dock) for robot in mission.robots))


def local_outline(area: Area, folder: Path) -> Area:
    """The `polygon` and its `origin`. Its only zones are those that an outline's file brings."""
    given = [f"area.{key}" for key in ("bounds", "outline", "polygon") if getattr(area, key)]
    if len(given) != 1:
        has = " and ".join(given) or "none"
        raise BadInputError(f"area needs exactly one of bounds, outline and polygon, and has {has}.")
    if area.part is not None and area.outline is None:
        raise BadInputError("area.part chooses among the polygons of area.outline. Add that, or remove it.")
    if area.crs is not None and not any(
        isinstance(key, str) for key in (area.outline, area.keep_out, area.within)
    ):
        raise BadInputError("area.crs is for the files of area.outline, keep_out and within. Remove it.")
    if area.bounds is not None:
        west, south, east, north = area.bounds
        if west >= east or south >= north:
            raise BadInputError(
                f"area.bounds = {list(area.bounds)} encloses nothing. Give [west, south, east, north], "
                "with west below east and south below north."
            )
        corners = ((west, south), (east, south), (east, north), (west, north))
        return Area(polygon=(corners,), origin=area.origin)
    if area.outline is None:
        return Area(polygon=area.polygon, origin=area.origin)
    with reading("area", "outline"):
        part = None if area.part is None else str(area.part)
        outline = _warned(read_outline(folder / area.outline, area.crs, part))
    origin = area.origin or south_west(outline.rings[0])
    frame = LocalFrame(origin.lat, origin.lon)
    return Area(polygon=_local(outline.rings, frame), keep_out=_local(outline.zones, frame), origin=origin)


def _in_local_metres(mission: Mission, area: Area) -> Mission:
    if mission.area.outline is None or (frame := area.frame()) is None:
        return replace(mission, area=area)
    raise_all(
        f"{key} = {list(point)} is not on the globe. Give {checks.ON_THE_WATER}."
        for key, point in checks.keyed_points(mission).items()
        if not is_lon_lat(point)
    )
    planner = replace(
        mission.planner, targets=tuple(frame.to_local(*at[::-1]) for at in mission.planner.targets)
    )
    robots = tuple(replace(robot, start=frame.to_local(*robot.start[::-1])) for robot in mission.robots)
    fleet = replace(mission.fleet, dock=mission.fleet.dock and frame.to_local(*mission.fleet.dock[::-1]))
    return replace(mission, area=area, fleet=fleet, planner=planner, robots=robots)


def local_zones(written: Area, local: Area, folder: Path) -> Rings:
    """Zones are in degrees if they come from a file, or if the outline does. Its file may have some too."""
    rings, frame = written.keep_out, local.frame()
    if not isinstance(rings, str) and written.outline is None:
        return rings
    with reading("area", "keep_out"):
        found = _warned(read_zones(folder / rings, written.crs)) if isinstance(rings, str) else None
    zones = found.zones if found else rings
    assert not isinstance(zones, str)
    if found and found.is_local:
        if written.outline is not None:
            raise BadInputError(f"area.keep_out: {rings} is in local metres. With an outline, give degrees.")
        return tuple(map(tuple, zones))
    if frame is None:
        raise BadInputError("area.keep_out names a file in degrees. Add area.origin, to place the area too.")
    if not all(is_lon_lat(point) for ring in zones for point in ring):
        raise BadInputError("area.keep_out is not on the globe. With an outline, give [longitude, latitude].")
    assert not isinstance(local.keep_out, str)
    return new_rings(_local(zones, frame), local.keep_out) + local.keep_out


def local_cut(written: Area, local: Area, folder: Path) -> Ring:
    """It is in degrees when zones would be."""
    ring, frame = written.within, local.frame()
    if not isinstance(ring, str) and 0 < len(ring) < 3:
        raise BadInputError("area.within encloses nothing. Give 3 or more points round the bay.")
    if not isinstance(ring, str) and written.outline is None:
        return ring
    if frame is None:
        raise BadInputError("area.within names a file in degrees. Add area.origin, to place the area too.")
    if isinstance(ring, str):
        path = folder / ring
        with reading("area", "within"):
            try:
                ring = tuple(_warned(read_outline(path, written.crs)).rings[0])
            except WhichPartError:
                raise BadInputError(f"{path} holds several polygons. Keep only one.") from None
    if not all(map(is_lon_lat, ring)):
        raise BadInputError("area.within is not on the globe. With an outline, give [longitude, latitude].")
    return _local([ring], frame)[0]


def _with_prior(mission: Mission, folder: Path) -> Mission:
    if (prior := mission.prior) is None:
        return mission
    if mission.fleet.mode == "peers" and mission.model.kind in ("mesh", "bayes"):
        raise BadInputError(
            f'peers pool the evidence of model.kind = "{mission.model.kind}", so prior samples would count '
            'once for each robot. Remove [prior], or use "auto".'
        )
    if (prior.file is None) == (not prior.samples):
        raise BadInputError("prior needs exactly one of file and samples.")
    if len(prior.older_s) not in (0, len(prior.samples)):
        raise BadInputError("prior.older_s needs one number for each of prior.samples.")
    if prior.file is None:
        return mission
    # The readers of samples are the station's, and few missions need them.
    read_prior = entry_points(group="fieldfleet.importers")["prior"].load()
    with reading("prior", "file"):
        prior, account = read_prior(mission, prior, folder)
    log.info("%s", _with_keys(account, "prior"))
    return replace(mission, prior=prior)


def _local(rings: Sequence[Sequence[Point]], frame: LocalFrame) -> Rings:
    return tuple(tuple(frame.to_local(lat, lon) for lon, lat in ring) for ring in rings)


def is_lon_lat(point: Point) -> bool:
    """Longitudes may also run from 0 to 360."""
    return abs(point[0]) <= 360 and abs(point[1]) <= 90


@contextmanager
def reading(section: str, key: str) -> Iterator[None]:
    """Turns a reader's error into one about this key's file."""
    try:
        yield
    except BadInputError as error:
        raise BadInputError(f"{section}.{key}: {_with_keys(str(error), section)}") from None


def _with_keys(text: str, section: str) -> str:
    """A reader names the flag that settles a doubt. In a mission that is a key."""
    return re.sub(r"(?<![^ (])--([a-z][a-z-]*)", lambda flag: f"{section}.{flag[1].replace('-', '_')}", text)


def _warned(outline: Outline) -> Outline:
    for note in outline.notes:
        log.warning("Warning: %s", _with_keys(note, "area"))
    return outline


def south_west(ring: list[tuple[float, float]]) -> Origin:
    # Longitudes are compared as offsets from the first, which also works across the date line.
    west = ring[0][0] + min(math.remainder(lon - ring[0][0], 360.0) for lon, _ in ring)
    return Origin(lat=min(lat for _, lat in ring), lon=math.remainder(west, 360.0))

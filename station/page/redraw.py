"""Changing where things are in a mission's file, and leaving the rest as its author wrote it."""

import difflib
import math
import shutil
import tomllib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import msgspec
import tomlkit
from tomlkit.exceptions import TOMLKitError

from edge.mission.load import load_mission, parse_mission
from edge.mission.schema import Mission, Origin
from edge.util.arrays import Point
from edge.util.disk import replacing
from edge.util.errors import BadInputError
from edge.util.fields import Position
from edge.util.textfile import read_text

_SAME_M = 0.05
_ON_A_LINE = 5  # points
_UNWRITABLE = "this mission is laid out in a way that the page cannot change safely. Edit it by hand."


class Drawing(msgspec.Struct, frozen=True):
    """A mission's editable geometry, in local metres."""

    origin: Origin | None
    polygon: tuple[tuple[Position, ...], ...]
    keep_out: tuple[tuple[Position, ...], ...]
    targets: tuple[Position, ...]
    starts: tuple[Position, ...]

    @classmethod
    def of(cls, mission: Mission) -> Self:
        area, starts = mission.area, tuple(robot.start for robot in mission.robots)
        assert not isinstance(area.keep_out, str), "loading has read the file"
        return cls(area.origin, area.polygon, area.keep_out, mission.planner.targets, starts)

    def points(self) -> Iterator[Point]:
        for part in (*self.polygon, *self.keep_out, self.targets, self.starts):
            yield from part


def redrawn(path: Path, before: Drawing, after: Drawing) -> str:
    """The mission's text with the new drawing, once it has been read back and found sound."""
    mission, text = load_mission(path), read_text(path)
    if Drawing.of(mission) != before:
        raise BadInputError(
            f"{path.name} has been changed since this drawing was begun. Discard the drawing."
        )
    if len(after.starts) != len(before.starts):
        raise BadInputError("each robot needs one start.")
    if mission.fleet.dock is not None:  # which is every robot's start, and goes where any one is moved
        dock = max(after.starts, key=lambda start: math.dist(start, before.starts[0]))
        after = msgspec.structs.replace(after, starts=(dock,) * len(after.starts))
    wanted = list(after.points())
    for may_keep_outline in (True, False):  # an outline's file can bring zones of its own
        try:
            document = tomlkit.parse(text)
            _change(document, mission, after, may_keep_outline)
            changed = _with_comments(text, tomlkit.dumps(document))
            table = tomllib.loads(changed)
        except (TOMLKitError, tomllib.TOMLDecodeError):
            break
        read_back = list(Drawing.of(parse_mission(table, path.parent)).points())
        if len(read_back) == len(wanted) and max(map(math.dist, read_back, wanted)) <= _SAME_M:
            return changed
    raise BadInputError(_UNWRITABLE)


def save_drawing(path: Path, before: Drawing, after: Drawing) -> None:
    """The file as it was stays beside it, with `.bak` added to its name."""
    text, target = redrawn(path, before, after), path.resolve()
    try:
        newline = "\r\n" if b"\r" in target.read_bytes() else "\n"
        with replacing(target.with_name(target.name + ".bak")) as draft:
            shutil.copy(target, draft)
        with replacing(target) as draft:
            draft.write_text(text, encoding="utf-8", newline=newline)
            shutil.copymode(target, draft)
    except OSError as error:
        raise BadInputError(f"cannot write {path}: {error.strerror or error}. It is as it was.") from None


def _change(document: Any, mission: Mission, after: Drawing, may_keep_outline: bool) -> None:
    """A mission that names an outline's file is in degrees. With a new outline, all of it becomes metres."""
    before, area = Drawing.of(mission), document["area"]
    was_in_degrees, is_moved = "outline" in area, after.origin != before.origin
    if is_moved or after.polygon != before.polygon or not may_keep_outline:
        for key in ("bounds", "outline", "part"):
            area.pop(key, None)
        area["polygon"] = _rings(after.polygon, _in_metres)
        if after.origin is not None and (is_moved or "origin" not in area):
            area["origin"] = tomlkit.value(f"{{ lat = {after.origin.lat!r}, lon = {after.origin.lon!r} }}")
    is_recast = is_moved or was_in_degrees != ("outline" in area)
    spell = _in_degrees(mission) if "outline" in area else _in_metres
    if after.keep_out != before.keep_out or (is_recast and after.keep_out):
        area["keep_out"] = _rings(after.keep_out, spell)
    if "outline" not in area and not isinstance(area.get("keep_out"), str):
        area.pop("crs", None)
    if after.targets != before.targets or (is_recast and after.targets):
        planner = document.setdefault("planner", tomlkit.table())
        planner["targets"] = tomlkit.value(_listed(after.targets, spell, ""))
    for robot, old, new in zip(document["robots"], before.starts, after.starts, strict=True):
        if new == old and not is_recast:
            continue
        if mission.fleet.dock is None:
            robot["start"] = tomlkit.value(spell(new))
        else:
            robot.pop("start", None)
            document["fleet"]["dock"] = tomlkit.value(spell(new))


def _in_metres(point: Point) -> str:
    return "[{:.12g}, {:.12g}]".format(*(round(metres, 2) + 0.0 for metres in point))


def _in_degrees(mission: Mission) -> Callable[[Point], str]:
    frame = mission.area.frame()
    assert frame is not None, "an outline puts the area on the globe"
    return lambda point: "[{1:.8f}, {0:.8f}]".format(*frame.to_globe(*point))


def _listed(points: Sequence[Point], spell: Callable[[Point], str], indent: str) -> str:
    lines = [", ".join(map(spell, points[at : at + _ON_A_LINE])) for at in range(0, len(points), _ON_A_LINE)]
    return "[" + f",\n{indent} ".join(lines) + "]"


def _rings(rings: Sequence[Sequence[Point]], spell: Callable[[Point], str]) -> Any:
    lines = "".join(f"\n    {_listed(ring, spell, '    ')}," for ring in rings)
    return tomlkit.value(f"[{lines}\n]" if rings else "[]")


def _with_comments(old: str, new: str) -> str:
    """A line that has gone, and had a comment, comes back as a comment."""
    before, after, lines = old.split("\n"), new.split("\n"), list[str]()
    for _, first, last, start, end in difflib.SequenceMatcher(None, before, after).get_opcodes():
        lines += [f"# was: {line.strip()}" for line in before[first:last] if _comment(line) not in new]
        lines += after[start:end]
    return "\n".join(lines)


def _comment(line: str) -> str:
    return "".join(line.partition("#")[1:]).rstrip()

"""Latitudes and longitudes as they are spelled: with minutes and seconds, and with a hemisphere."""

import math
import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from edge.util.arrays import Floats
from edge.util.errors import BadInputError
from station.importers.names import name_of
from station.importers.table import Table

_ANGLE = re.compile(
    r"([NSEWO]?)\s*([-+−]?)(\d*\.?\d+)(?:(?: ?DEG|[-°º˚D: ])\s*(?:(\d\d?(?:\.\d+)?)(?:['′’M: ]\s*"
    r"(?:(\d\d?(?:\.\d+)?)\s*(?:[\"″”]|''|′′)?)?)?)?)?\s*([NSEWO]?)"
)
_NO_PLAIN_NUMBER = re.compile(
    r"^[NSEWO] ?\d|\d.*[NSEWO]$|\d ?(deg|[-°º˚:]) ?\d|^-?\d+ \d\d?\b|^\d+ ?[NSW] ?\d", re.IGNORECASE
)
_LETTER_WITHIN = re.compile(r"^(\d{1,3}) ?([NSEW]) ?(\d\d?(?:[.' ].*)?)$")  # as in 46N48.6
_HAS_DIGIT, _WHOLE = re.compile(r"\d"), re.compile(r"[-+]?\d{1,3}([.,]0+)?[°'′]?")
_PACKINGS = {
    "ddmm": re.compile(r"[-NSEW ]*(\d{4,5}|[4-9]\d\d)([.,]\d+)?[NSEW ]*", re.IGNORECASE),
    "ddmmss": re.compile(r"[-NSEW ]*\d{6,7}([.,]\d+)?[NSEW ]*", re.IGNORECASE),
}
_PADDED = (re.compile(r"-?00\d\d[.,]\d+"), re.compile(r"-?\d{5}[.,]\d+"))  # which would pass for degrees
_SIDES = {"lat": "NS", "lon": "EW"}
_WORDS = {"N": "north", "S": "south", "E": "east", "W": "west"}
_LETTERS = {word: side for side, name in _WORDS.items() for word in (side.lower(), name)} | {"o": "O"}
_QUADRANT = re.compile(r"([NS]|north|south)[-/, ]{0,2}([EW]|east|west)", re.IGNORECASE)
_NAMES_FOR_BOTH = ("hemi", "nsew")
_O_MEANS = {"E": {"lange", "laenge", "langengrad", "lengtegraad"}, "W": {"longitud", "longitudine"}}
_PARTS = ({"m", "min", "mins", "minute", "minutes"}, {"s", "sec", "secs", "second", "seconds"})
_DEGREES_PER_COUNT = {"e6": 1e-6, "e7": 1e-7, "semicircles": 180.0 / 2**31}


def read_degrees(table: Table, globe: tuple[int, int]) -> Floats:
    """Latitudes and longitudes (n, 2). A hemisphere may be in the cell, another column, or the name."""
    axes = list(zip(globe, _SIDES.values(), strict=True))
    beside = [hemisphere_column(table, column, sides) for column, sides in axes]
    written = [_written(table, column) for column in globe]
    form: str | None = table.hints.angle_format
    has_letters = all(
        own is not None or np.any(letters != "") for own, (_, letters) in zip(beside, written, strict=True)
    )
    if form is None and (form := _after_the_point(table, globe)):
        written = [(np.round(sizes * 10.0 ** (len(form) - 2), 8), letters) for sizes, letters in written]
        table.account.notes.append("as the positions' names say, the digits after the point are minutes.")
    elif form is None and has_letters:
        form = _packing(table, globe)
    elif form is None and all(
        _mostly(table.preview(c), padded.fullmatch) for c, padded in zip(globe, _PADDED, strict=True)
    ):
        form = "ddmm"
        table.account.notes.append(
            "the positions are padded with zeros as NMEA's are, and read as degrees and minutes."
        )
    angles = []
    for (column, sides), own, (sizes, letters) in zip(axes, beside, written, strict=True):
        degrees = _sided(table, column, sides, to_degrees(sizes, form), letters)
        if own is not None and (own != column + 1 or beside[0] == beside[1]):
            table.account.notes.append(f"{table.listed([column])} takes its sign from {table.listed([own])}.")
        if own is not None:
            said = np.array([_side_in(cell, sides) for cell in table.texts(own)])
            degrees = _sided(table, column, sides, degrees, said)
        angles.append(degrees if own is not None else _sided_by_name(table, column, sides, degrees))
    if beside == [None, None] and not np.any(np.less(angles, 0)):
        table.account.notes += _unused_quadrant(table, max(globe) + 1)
    return np.column_stack(angles)


def to_degrees(sizes: Floats, form: str | None) -> Floats:
    if form == "ddmmss":
        whole, seconds = np.divmod(np.abs(sizes), 100.0)
        return np.copysign(_unpacked(whole) + np.where(seconds <= 60.0, seconds, np.nan) / 3600.0, sizes)
    return _unpacked(sizes) if form == "ddmm" else sizes * _DEGREES_PER_COUNT.get(form or "", 1.0)


def parts_of(table: Table, column: int) -> list[int]:
    """The columns of minutes and seconds that go with one of whole degrees."""
    parts: list[int] = []
    axis = next((axis for axis in _SIDES if name_of(table.header[column]).mentions(axis)), "")
    for words in _PARTS:
        last = parts[-1] if parts else column
        cells = table.preview(last)
        if not all(_WHOLE.fullmatch(cell) or not re.search(r"\d", cell) for cell in cells):
            break
        others = [other for other in range(column + 1, len(table.header)) if other not in parts]
        others.sort(key=lambda other: other != last + 1)
        part = next((other for other in others if _is_part(table, other, last, axis, words)), None)
        if part is None:
            break
        parts.append(part)
    return parts


def lettered_columns(table: Table) -> tuple[int, int] | None:
    """The one column of angles with N or S, and the one with E or W, whatever they are named."""
    found = []
    for sides in _SIDES.values():
        angle = re.compile(rf"[{sides}] ?\d.*\d\D?|\d.*\d\W{{0,2}} ?[{sides}]")
        columns = []
        for column in range(len(table.header)):
            cells = table.preview(column)
            if _mostly(cells, angle.fullmatch) and _mostly(cells, _is_fine):
                columns.append(column)
            elif (
                column
                and _mostly(cells, [*sides].__contains__)
                and _mostly(table.preview(column - 1), _is_fine)
            ):
                columns.append(column - 1)
        found.append(columns)
    return (found[0][0], found[1][0]) if [*map(len, found)] == [1, 1] else None


def _mostly(cells: list[str], holds: Callable[[str], object]) -> bool:
    return 10 * sum(bool(holds(cell)) for cell in cells) > 8 * len(cells)


def _is_fine(cell: str) -> bool:
    """Finer than a wind's direction, or a station's name."""
    return math.isfinite(_angle(cell)[0]) and len(re.findall(r"\d", cell)) >= 5


def _is_part(table: Table, column: int, after: int, axis: str, words: set[str]) -> bool:
    name, is_next = name_of(table.header[column]), column == after + 1
    is_own = bool(axis) and name.mentions(axis)
    if not is_own and any(map(name.mentions, _SIDES)):
        return False
    if {*name.words[-1:], *name.bare[-1:], table.units[column].lower()} & words:
        alike = [other for other in map(name_of, table.header) if other.words == name.words]
        is_in_unit = (
            table.units[after].lower().startswith(("deg", "°", "min"))
            and table.units[column].lower() in words
        )
        # A lone `min` is a reading.
        return is_own or (is_next and (is_in_unit or (len(name.words) == 1 and len(alike) > 1)))
    if not (
        (is_own or name.words[:1] == ("column",))
        and table.has_header
        and is_next
        and table.holds_numbers(column)
    ):
        return False
    # With no word for it, it must be neither the same angle in decimals, nor its fraction of a degree.
    sizes, whole = np.abs(table.numbers(column)), np.abs(table.as_written(after))
    is_known = ~np.isnan(sizes + whole)
    sizes, whole = sizes[is_known], whole[is_known]
    # Campbell's loggers pair columns so.
    is_paired = (*name_of(table.header[after]).words[-1:], name.words[-1]) == ("a", "b")
    is_other = np.any(np.abs(sizes - whole) >= 1) if is_own else np.any(np.floor(sizes) != whole)
    return bool(
        np.all(sizes <= 60) and np.any(sizes % 1) and (is_paired or (np.any(sizes >= 1) and is_other))
    )


def _written(table: Table, column: int) -> tuple[Floats, NDArray[np.str_]]:
    """The numbers, with their minutes and seconds; and the letters that stand in the cells."""
    if any(map(_NO_PLAIN_NUMBER.search, table.preview(column))):
        sizes, letters = zip(*map(_angle, table.texts(column)), strict=True)
        return np.array(sizes), np.array(letters)
    parts, letters_after = parts_of(table, column), np.array([""])
    degrees = table.as_written(column) if parts else table.numbers(column)
    for part, per_degree in zip(parts, (60.0, 3600.0), strict=False):
        more, letters_after = _written_part(table, part)
        # At 0° only the minutes can show the sign.
        degrees = np.where(np.signbit(degrees) | (more < 0), -1.0, 1.0) * (
            np.abs(degrees) + np.abs(more) / per_degree
        )
    return degrees, letters_after


def _written_part(table: Table, column: int) -> tuple[Floats, NDArray[np.str_]]:
    """Minutes or seconds, which may have their mark and the hemisphere after them."""
    cells = (re.sub("['′’\"″”]", "", cell) for cell in table.texts(column))
    sizes, letters = map(np.array, zip(*map(_angle, cells), strict=True))
    return np.where(np.abs(sizes) <= 60.0, sizes, np.nan), letters


def _packing(table: Table, globe: tuple[int, int]) -> str | None:
    """Near Greenwich or the equator, only the other angle shows that 125.169 is 1° 25.169′."""
    for form, packed in _PACKINGS.items():
        if any(_mostly([*filter(_HAS_DIGIT.search, table.preview(c))], packed.fullmatch) for c in globe):
            return form
    return None


def _after_the_point(table: Table, globe: tuple[int, int]) -> str | None:
    """Under `Lat (DD.MMmm)`, 46.486 is 46° 48.6′."""
    said = [re.search(r"(?i)\bd{2,3}\.mm(ss)?", f"{table.header[c]} {table.units[c]}") for c in globe]
    return ("ddmmss" if said[0][1] else "ddmm") if said[0] and said[1] else None


def _sided_by_name(table: Table, column: int, sides: str, degrees: Floats) -> Floats:
    words = {*name_of(table.header[column]).words, *name_of(table.units[column]).words}
    words |= {unit.lower() for part in parts_of(table, column) if (unit := table.units[part]) in _WORDS}
    named = {_LETTERS.get(word, "") for word in words} & {*sides, "O" if sides == "EW" else sides[0]}
    if (
        len(named) != 1
        or np.any(degrees < 0)
        or any(re.search("[NSEW]", c) for c in table.preview(column) if _HAS_DIGIT.search(c))
    ):
        return degrees
    if np.any((degrees := _sided(table, column, sides, degrees, np.array([*named]))) < 0):
        table.account.notes.append(
            f"{table.listed([column])} counts {_WORDS[sides[1]]}, so its sign is changed."
        )
    return degrees


def _unpacked(packed: Floats) -> Floats:
    """As NMEA has them: 4648.6 is 46° 48.6′."""
    whole, minutes = np.divmod(np.abs(packed), 100.0)
    return np.where(minutes <= 60.0, np.copysign(whole + minutes / 60.0, packed), np.nan)


def hemisphere_column(table: Table, column: int, sides: str) -> int | None:
    """The next one, or any that is named for it: further off, N may be the wind's, or mean no."""
    beside, axis = column + 1 + len(parts_of(table, column)), "lat" if sides == "NS" else "lon"
    allowed = {*sides, "O"} if sides == "EW" else {*sides}
    for other in sorted(range(len(table.header)), key=lambda other: other != beside):
        name = name_of(table.header[other])
        is_named = name.key.startswith((sides.lower(), "hemi")) or name.mentions(axis)
        is_for_both = name.key.startswith(_NAMES_FOR_BOTH) or all(map(name.mentions, _SIDES))
        if is_for_both and _mostly(table.preview(other), _QUADRANT.fullmatch):
            return other
        if (other == beside and "wind" not in name.key) or is_named:
            cells = table.preview(other)
            if 10 * sum(_LETTERS.get(cell.casefold()) in allowed for cell in cells) > 8 * len(cells):
                return other
    return None


def _side_in(cell: str, sides: str) -> str:
    """One axis's letter, in a cell that may have both axes'."""
    if both := _QUADRANT.fullmatch(cell):
        return both[1 + (sides == "EW")][0].upper()
    return _LETTERS.get(cell.casefold(), "?")


def _unused_quadrant(table: Table, column: int) -> list[str]:
    """Under another name, SW is more likely to be the wind's, or the way that a slope faces."""
    cells = set(table.preview(column)) if column < len(table.header) else set()
    both = _QUADRANT.fullmatch(cells.pop()) if len(cells) == 1 else None
    if (
        both is None
        or (both[1][0] + both[2][0]).upper() == "NE"
        or "wind" in name_of(table.header[column]).key
    ):
        return []
    return [f'{table.listed([column])} is not applied. If {both[0]} gives the signs, name it "hemisphere".']


def _sided(table: Table, column: int, sides: str, degrees: Floats, letters: NDArray[np.str_]) -> Floats:
    """A minus sign stands, whatever the letter. A letter of the other axis spoils the angle."""
    if sides == "EW" and np.any(letters == "O"):
        words = set(name_of(table.header[column]).words)
        if not (meant := [side for side, names in _O_MEANS.items() if words & names]):
            raise BadInputError(
                f"{table.path}: with {table.listed([column])}, O may be east (Ost) or west (ouest). "
                "Write E or W."
            )
        letters = np.where(letters == "O", meant[0], letters)
    signed = np.where(letters == sides[1], -np.abs(degrees), degrees)
    return np.where(np.isin(letters, ["", *sides]), signed, np.nan)


def _angle(cell: str) -> tuple[float, str]:
    """The degrees, and the hemisphere's letter."""
    if not (parts := _ANGLE.fullmatch(_LETTER_WITHIN.sub(r"\2\1 \3", cell.upper().replace(",", ".")))):
        return math.nan, ""
    before, sign, whole, minutes, seconds, after = parts.groups("")
    if max(float(minutes or 0), float(seconds or 0)) > 60:
        return math.nan, ""
    degrees = float(whole) + float(minutes or 0) / 60 + float(seconds or 0) / 3600
    return -degrees if sign in ("-", "−") else degrees, before + after

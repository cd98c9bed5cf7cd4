"""Latitudes and longitudes as they are spelled: with minutes and seconds, and with a hemisphere."""

import math
import re

import numpy as np

from edge.arrays import Floats
from edge.files.names import name_of
from edge.files.table import Table

_ANGLE = re.compile(
    r"([NSEW]?)\s*([-+−]?)(\d+(?:\.\d+)?)(?:[°º˚d: ]\s*(?:(\d\d?(?:\.\d+)?)(?:['′’m: ]\s*"
    r"(?:(\d\d?(?:\.\d+)?)\s*(?:[\"″”]|''|′′)?)?)?)?)?\s*([NSEW]?)"
)
_NO_PLAIN_NUMBER = re.compile(r"^[NSEW] ?\d|\d.*[NSEW]$|\d[°º˚:] ?\d|^-?\d+ \d\d?\b", re.IGNORECASE)
_WORDS = {"N": "north", "S": "south", "E": "east", "W": "west"}


def read_angles(table: Table, column: int, sides: str) -> Floats:
    """`sides` is NS or EW. The hemisphere may be in the cell, in the next column, or in the name."""
    if any(map(_NO_PLAIN_NUMBER.search, table.glimpse(column))):
        degrees = np.array([_angle(cell, sides) for cell in table.texts(column)])
    else:
        degrees = table.numbers(column)
    beside = table.glimpse(column + 1) if column + 1 < len(table.header) else []
    if beside and {cell.upper() for cell in beside} <= set(sides):
        size, signs = np.abs(degrees), {sides[0]: 1.0, sides[1]: -1.0}
        if np.any(size > 360.0) or _is_packed(table, column + (2 if sides == "NS" else -2)):
            size = np.where(size % 100 <= 60, size // 100 + size % 100 / 60, np.nan)  # as NMEA has them
        return np.asarray(size * [signs.get(cell.upper(), math.nan) for cell in table.texts(column + 1)])
    words = {*name_of(table.header[column]).words, *name_of(table.units[column]).words}
    says_plus, says_minus = (bool(words & {side.lower(), _WORDS[side]}) for side in sides)
    if says_minus and not says_plus and not np.any(degrees < 0):
        table.account.notes.append(
            f"{table.listed([column])} counts {_WORDS[sides[1]]}, so its sign is changed."
        )
        return -degrees
    return degrees


def _is_packed(table: Table, other: int) -> bool:
    """Near Greenwich or the equator, only the other angle shows that 125.169 is 1° 25.169′."""
    cells = table.glimpse(other) if 0 <= other < len(table.header) else []
    return bool(cells) and all(re.fullmatch(r"\d{4,5}[.,]\d+", cell) for cell in cells)


def _angle(cell: str, sides: str) -> float:
    if not (parts := _ANGLE.fullmatch(cell.upper().replace(",", ".").replace("D", "d").replace("M", "m"))):
        return math.nan
    before, sign, whole, minutes, seconds, after = parts.groups("")
    if (side := before + after) not in ("", *sides) or max(float(minutes or 0), float(seconds or 0)) > 60:
        return math.nan
    degrees = float(whole) + float(minutes or 0) / 60 + float(seconds or 0) / 3600
    return -degrees if sign in ("-", "−") or side == sides[1] else degrees

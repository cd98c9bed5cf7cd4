"""Reading columns of numbers and times from a CSV file."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from itertools import islice
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.errors import BadInputError
from edge.mission.explain import did_you_mean
from edge.textfile import read_text

MAX_BYTES = 256 << 20
_TITLE_LINES = 100
_GLIMPSE = 500  # rows from which a column's kind is judged
_LARGEST = 1e100
_LIKE_A_NUMBER = re.compile(r"\s*[-+−<>(]*\s*[.,]?\d[\d.,'\s]*[-)%]?\s*")
_MISSPELT_SHARE = 0.001  # of the rows: so many may be a logger's slips
_NAMES = {
    "x": ("xm", "x", "easting", "eastingm"),
    "y": ("ym", "y", "northing", "northingm"),
    "lat": ("lat", "latitude", "latdeg", "latitudedeg"),
    "lon": ("lon", "longitude", "long", "lng", "londeg", "longitudedeg"),
    "time": ("times", "time", "t", "datetime", "timestamp", "timeutc", "date"),
}
_LABELS = ("", "id", "index", "station", "site", "robot", "boot", "seq", "name")
SYSTEMS = (("x", "y"), ("lat", "lon"))

Parser = Callable[[list[str]], float]


class _MisspeltError(Exception):
    """A cell is meant for a number, and is not a plain one."""


class Table:
    """A file's header, which may follow title lines, and then its columns on request."""

    def __init__(self, path: Path) -> None:
        self.path, self._text = path, read_text(path, MAX_BYTES)
        self._skipped, self._separator, self.header = self._find_header()
        self._keys = [_key(name) for name in self.header]
        self._glimpse = list(islice(self._rows(), _GLIMPSE))
        if not self._glimpse:
            raise BadInputError(f"{path} has a header and no rows.")

    def find(self, role: str) -> int | None:
        return next((self._keys.index(key) for key in _NAMES[role] if key in self._keys), None)

    def value_column(self, wanted: str | None) -> int:
        """The one asked for; else one named value; else the only one of numbers with no other role."""
        known = {key for names in _NAMES.values() for key in names} | set(_LABELS)
        measured = [i for i, key in enumerate(self._keys) if key not in known and self._suits(self.number(i))]
        listed = ", ".join(self.header[index] for index in measured)
        name = "value" if wanted is None else wanted.strip()
        for spell in (str, str.casefold, _key):
            found = [index for index, column in enumerate(self.header) if spell(column) == spell(name)]
            if len(found) > 1:
                raise BadInputError(
                    f'{self.path} has {len(found)} columns named "{name}". Rename all but one.'
                )
            if found:
                return found[0]
        if wanted is not None:
            hint = did_you_mean(wanted, self.header) or (f" It has {listed}." if listed else "")
            raise BadInputError(f'{self.path} has no column "{wanted}".{hint}')
        if len(measured) != 1:
            fix = (
                f"Choose one with --value: {listed}"
                if measured
                else f"Its columns are {', '.join(self.header)}"
            )
            raise BadInputError(
                f"{self.path} has {len(measured) or 'no'} columns of measured numbers. {fix}."
            )
        return measured[0]

    def number(self, column: int) -> Parser:
        """A column has one decimal mark. The other could as well mark thousands, so it is not guessed at."""
        cells = (row[column] for row in self._glimpse if column < len(row))
        has_commas = self._separator != "," and any(
            re.fullmatch(r"\s*[-+−]?[\d.]*,\d+\s*", cell) for cell in cells
        )
        marks = str.maketrans(",.−", ".,-") if has_commas else str.maketrans("−", "-")

        def parse(row: list[str]) -> float:
            try:
                return float(row[column].translate(marks))
            except ValueError:
                if _LIKE_A_NUMBER.fullmatch(row[column]):
                    raise _MisspeltError(f'{self.header[column]} is "{row[column].strip()}"') from None
                raise

        return parse

    def clocks(self) -> dict[str, Parser]:
        """The ways in which this file tells the time: as "dates", in Unix seconds, or as plain "numbers"."""
        clocks: dict[str, Parser] = {}
        for key in _NAMES["time"]:
            if key in self._keys:
                columns = [self._keys.index(key)]
                ways = [("dates", _dates(columns, key == "date")), ("numbers", self.number(columns[0]))]
                if key != "date" and "date" in self._keys:
                    ways.insert(0, ("dates", _dates([self._keys.index("date"), *columns], False)))
                if way := next((way for way in ways if self._suits(way[1])), None):
                    clocks.setdefault(*way)
        return clocks

    def read(self, parsers: Sequence[Parser]) -> Floats:
        """(rows, parsers), with NaN for each cell that is missing, unreadable or not finite.

        Many numbers in an unknown spelling are refused: leaving out all large or all negative ones would
        make a wrong map.
        """
        width, misspelt, first = len(self.header), 0, ""

        def cells() -> Iterator[float]:
            nonlocal misspelt, first
            for number, row in enumerate(self._rows(), start=1):
                try:
                    if len(row) > width and any(cell.strip() for cell in row[width:]):
                        raise _MisspeltError("there are more cells than the header has")
                    yield from [_attempt(parser, row) for parser in parsers]
                except _MisspeltError as error:
                    misspelt, first = misspelt + 1, first or f"row {number}, {error}"
                    yield from [math.nan] * len(parsers)

        rows = np.fromiter(cells(), np.float64).reshape(-1, len(parsers))
        if misspelt > max(1, _MISSPELT_SHARE * len(rows)):
            raise BadInputError(
                f"{self.path} has {misspelt} rows that cannot be read: in {first}. Write plain numbers, such "
                "as -1234.5, with no mark for thousands, and leave a cell empty where there is none."
            )
        return rows

    def _suits(self, parser: Parser) -> bool:
        for row in self._glimpse:
            with suppress(_MisspeltError):
                if not math.isnan(_attempt(parser, row)):
                    return True
        return False

    def _rows(self) -> Iterator[list[str]]:
        lines = islice(io.StringIO(self._text), self._skipped + 1, None)
        try:
            yield from (row for row in _split(lines, self._separator) if any(map(str.strip, row)))
        except csv.Error as error:
            raise BadInputError(
                f"{self.path} is not a table ({error}). Is a quotation mark left open?"
            ) from None

    def _find_header(self) -> tuple[int, str, list[str]]:
        for number, line in enumerate(self._text[: 1 << 17].split("\n")[:_TITLE_LINES]):
            for separator in ",;\t| ":
                names = [name.strip() for name in next(_split(iter([line.lstrip("#")]), separator), [])]
                keys = {_key(name) for name in names}
                if any(all(keys & set(_NAMES[role]) for role in system) for system in SYSTEMS):
                    return number, separator, names
        first = self._text.lstrip()[:100].split("\n")[0]
        begins = f"It begins {first!r}." if first else "It is empty."
        raise BadInputError(
            f"{self.path} needs a header that names columns x and y, or lat and lon. {begins}"
        )


def _split(lines: Iterator[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(
        map(str.strip, lines) if separator == " " else lines, delimiter=separator, skipinitialspace=True
    )


def _key(name: str) -> str:
    """A column's name without case, punctuation or a unit that changes nothing. T is a temperature."""
    plain = re.sub(r"[(\[]\s*(°?\s*[ne]?|deg\w*|m|s|utc)\s*[)\]]|[\W_]", "", name.casefold())
    return "temperature" if name == "T" else plain


def _attempt(parser: Parser, row: list[str]) -> float:
    try:
        number = parser(row)
    except (ValueError, IndexError, OverflowError):
        return math.nan
    return number if abs(number) < _LARGEST else math.nan


def _dates(columns: list[int], may_be_digits: bool) -> Parser:
    return lambda row: unix_seconds(" ".join(row[column].strip() for column in columns), may_be_digits)


@lru_cache(maxsize=1024)
def unix_seconds(text: str, may_be_digits: bool = False) -> float:
    """Of a date that begins with its year, as in ISO 8601; in UTC unless it says otherwise."""
    if text.isdigit() and may_be_digits and len(text) in (6, 8):
        when = datetime.strptime(text, "%y%m%d" if len(text) == 6 else "%Y%m%d")
    elif re.match(r"\d{4}[-/]", text):
        when = datetime.fromisoformat(text.replace("/", "-").removesuffix(" UTC"))
    else:
        raise ValueError(f"{text!r} is not a date")
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()

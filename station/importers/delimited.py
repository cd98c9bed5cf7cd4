"""Tables saved as text."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from edge.util.errors import BadInputError
from station.importers.header import HEAD_ROWS, Finder, Row, most_rows, table_of, too_long
from station.importers.numbers import spell
from station.importers.opened import Opened
from station.importers.table import Table

_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}  # the surest first
# Where spaces part the cells, these do not: within a date and its time, or before a unit in brackets.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|(\d+[-/.]\d+[-/.]\d+ \d\d?:\S+(?: [AP]M)?|\d\d?:\S+ [AP]M|\S+(?: [(\[][^\d)\]][^)\]]*[)\]])?)'
)
_ONE_CELL = re.compile(r'"(?:[^"]|"")*"\n?')
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
# Its spaces part no columns.
_SPELT_DATE = re.compile(rf"(?i)\b(?:\d\d?\.? {_MONTH}|{_MONTH} \d\d?,?) \d{{4}}\b")
_DATE_AND_TIME = re.compile(r"(?i)\bdate\S*\s+time")


def read_delimited(
    file: Opened,
    kind: str = "a table",
    find: Finder | None = None,
    like: str | None = None,
    text: str | None = None,
) -> Table:
    """A maker's reader says what `kind` of file it is, and how to `find` its header."""
    file.account.format = kind
    rows, separator = split_rows(file, file.text if text is None else text, like)
    return table_of(file.account, file.hints, rows, separator, find)


def numbered_lines(text: str, first: int = 1) -> Iterator[tuple[int, str]]:
    return enumerate((line.rstrip("\n") for line in _lines(text)), start=first)


def split_rows(file: Opened, text: str, like: str | None = None) -> tuple[Iterator[Row], str]:
    """The rows and their separator. `like` is a line that is known to show it, however long the preamble."""
    account, hints = file.account, file.hints
    head = [line for line in islice(_lines(text), HEAD_ROWS) if line.strip()]
    if len(head) > 1 and all(map(_ONE_CELL.fullmatch, head[-100:])):
        # A spreadsheet has opened it with the wrong separator, and saved each line as one cell.
        text = re.sub(r'(?m)^"(.*)"$', lambda line: line[1].replace('""', '"'), text)
        head = [line for line in islice(_lines(text), HEAD_ROWS) if line.strip()]
    shown = max((mark for mark in "\t;|," if mark in like), key=like.count, default=None) if like else None
    separator = _told(hints.separator) if hints.separator else shown or _separator(head)
    account.spelling.append(f"{_SEPARATORS.get(separator, repr(separator))}-separated")
    _refuse_early(account.file, text, head, separator)
    rows = _spaced(text, head) if separator == " " else _parted(account.file, text, separator)
    return rows, separator


def _refuse_early(path: str, text: str, head: list[str], separator: str) -> None:
    """Lines with a digit are counted many times faster than they are parsed."""
    unquoted = (re.sub(r'"[^"]*"', "", line) for line in head[-100:])
    width = 1 if separator == " " else min((line.count(separator) + 1 for line in unquoted), default=1)
    most = most_rows(width) + HEAD_ROWS
    if text.count("\n") > most and next(islice(re.finditer(r"\d.*", text), most, None), None):
        raise too_long(path)


def _told(name: str) -> str:
    separator = {word: mark for mark, word in _SEPARATORS.items()}.get(name, name.replace("\\t", "\t"))
    if len(separator) != 1 or separator in '"\n\r':
        raise BadInputError(
            f"--separator must be one character, or one of {', '.join(_SEPARATORS.values())}."
        )
    return separator


def _separator(head: list[str]) -> str:
    """The one that frees the most numbers. Commas may be decimal marks, and spaces are everywhere."""
    lines = [_SPELT_DATE.sub("date", line[:10_000]) for line in head[-100:]]
    last = [line for line in lines if re.search(r"\d", line)][-3:]
    if marks := [mark for mark in "\t;|," if 2 * sum(mark in line for line in last) > len(last) > 1]:
        lines = [line for line in lines if any(mark in line for mark in marks)]  # a preamble may be longer

    def cells_of(line: str, mark: str) -> list[str]:
        return (
            line.split() if mark == " " else next(csv.reader([line], delimiter=mark, skipinitialspace=True))
        )

    def merit(separator: str) -> tuple[int, int]:
        parted = [cells for line in lines if len(cells := cells_of(line, separator)) > 1]
        return sum(spell(cell.strip()).is_number for cells in parted for cell in cells), len(parted)

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    best = max("\t;|,", key=merits.__getitem__)
    is_sure = 2 * merits[best][1] > len(lines) and (best != "," or merits[","][0] >= merits[" "][0])
    return best if is_sure or merits[best] >= merits[" "] else " "


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def _parted(path: str, text: str, separator: str) -> Iterator[Row]:
    reader, line = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num > line + 1 and _swallows_rows(cells, separator):
                raise csv.Error("a cell holds whole rows")
            yield line + 1, cells
            line = reader.line_num
    except csv.Error as error:
        raise BadInputError(
            f"{path} is not a table from line {line + 1} on ({error}). Is a quotation mark left open?"
        ) from None


def _swallows_rows(cells: Iterable[str], separator: str) -> bool:
    return any(
        sum(spell(part.strip()).is_number for part in line.split(separator)) >= 2 and separator in line
        for cell in cells
        for line in cell.split("\n")[1:]
    )


def _spaced(text: str, head: list[str]) -> Iterator[Row]:
    has_both = any(_DATE_AND_TIME.search(line) for line in head)
    for number, line in enumerate(_lines(text), start=1):
        line = re.sub(r"^\s*[#%]\s+", "#", line)
        cells = [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
        if has_both:
            cells = [part for cell in cells for part in re.split(r"(?<=\d) (?=\d\d?:)", cell)]
        yield number, cells

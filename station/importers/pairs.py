"""Positions in one cell: a GIS's POINT (7.11 46.81), or 46.81, 7.11 as copied from a web map."""

import re

import numpy as np

from edge.formats.crs import are_lon_lat
from station.importers.names import name_of
from station.importers.table import Table

_NUMBER, _FINE = r"([-+]?\d+(?:\.\d+)?)", r"([-+]?\d{1,3}\.\d{3,})"
_POINT = re.compile(rf"POINT ?Z?M? ?\( ?{_NUMBER} {_NUMBER}(?: \S+)* ?\)", re.IGNORECASE)
_PAIR = re.compile(rf"\(?{_FINE} ?[,; ] ?{_FINE}\)?")


def split_pairs(table: Table) -> set[int]:
    """Gives a table with no other position a column for each half. Returns the column that was split."""
    forms = {}
    for column in range(len(table.header)):
        cells = table.glimpse(column)
        for form in (_POINT, _PAIR):
            if 2 * sum(bool(form.fullmatch(cell)) for cell in cells) > len(cells):
                forms[column] = form
    others = (name_of(name) for column, name in enumerate(table.header) if column not in forms)
    if len(forms) != 1 or any(name.fit(axis) for name in others for axis in ("lat", "lon", "x", "y")):
        return set()
    ((column, form),) = forms.items()
    halves = [found.groups() if (found := form.fullmatch(cell)) else ("", "") for cell in table.texts(column)]
    if form is _POINT:
        in_degrees = not table.hints.crs and are_lon_lat(np.array([at for at in halves if at[0]], np.float64))
        names = ["lon", "lat"] if in_degrees else ["point x", "point y"]
    else:  # only the name can tell which comes first
        name = table.header[column].casefold()
        names = re.findall("lat|lon", name.replace("lng", "lon"))
        names = names if sorted(names) == ["lat", "lon"] else ["first half", "second half"]
    table.account.notes.append(f'{table.listed([column])} is split into "{names[0]}" and "{names[1]}".')
    table.extend(names, halves)
    return {column}

"""Whether 01/02/03 begins with its day, its month or its year."""

import re
from typing import NamedTuple, get_args

import numpy as np

from edge.formats.hints import Order
from edge.util.arrays import Floats
from station.importers.dates import DAY_S, midnight_s
from station.importers.table import Table

_WORDS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
_IN_A_NAME = re.compile(r"\b([dmy])\1*\W?([dmy])\2*\W?([dmy])\3*\b")


class Days(NamedTuple):
    """A column's dates as midnights, with the order of day and month that was chosen."""

    midnights_s: Floats
    way: str = ""  # in words, where there was a choice
    doubt: str | None = None


def read_days(table: Table, column: int, texts: list[str], seconds: Floats) -> Days:
    """`texts` are the column's dates, and `seconds` their times of day."""
    index = {text: number for number, text in enumerate(dict.fromkeys(texts))}
    which = np.array([index[text] for text in texts])
    ways = {order: np.array([midnight_s(text, order) for text in index])[which] for order in get_args(Order)}
    example, told = next((text for text in index if re.search(r"\d", text)), ""), table.hints.date_order
    orders = [told] if told else _possible(table.header[column], example, ways, seconds)
    read, words = ways[orders[0]], _WORDS[orders[0]]
    differing = {order for order in ways if not np.array_equal(read, ways[order], equal_nan=True)}
    if (is_other := np.isnan(read) & np.isfinite(np.fmin(ways["dmy"], ways["mdy"]))).any():
        doubt = f"which cannot be {words}. Write all dates in one order, and name it with --date-order."
        return Days(read, "dates in mixed order", f"{table.cite(int(is_other.argmax()), column)}, {doubt}")
    if differing & set(orders):
        choices = " or ".join(f"--date-order {order}" for order in orders)
        doubt = f"which may be {' or '.join(_WORDS[order] for order in orders)}. Give {choices}."
        return Days(read, "dates of unsure order", f"{table.cite(texts.index(example), column)}, {doubt}")
    return Days(read, words if differing else "")


def _possible(name: str, example: str, ways: dict[Order, Floats], seconds: Floats) -> list[Order]:
    """The orders that the calendar, the name, the spelling and the run of the dates leave open."""
    failures = {order: int(np.isnan(read).sum()) for order, read in ways.items()}
    orders = [order for order in ways if failures[order] == min(failures.values())]
    letters = _IN_A_NAME.search(name.lower().replace("_", " "))
    named = ["".join(letters.groups())] if letters else []
    # A logger that runs through midnight does not skip a month.
    steady = [o for o in orders if np.nanmax(np.abs(np.diff(ways[o] + seconds)), initial=0.0) < 0.5 * DAY_S]
    for evidence in (named, steady, _customary(example)):
        orders = [order for order in orders if order in evidence] or orders
    return orders


def _customary(example: str) -> list[Order]:
    if example.isdigit():  # 130624 is a sonde's 2013, and a receiver's 2024
        return ["ymd"] if len(example) == 8 else ["dmy", "mdy", "ymd"]
    if re.fullmatch(r"\d+\. ?\d+\. ?\d+|\d+\W*[^\W\d]+\W*\d+", example):
        return ["dmy"]
    return ["dmy", "mdy", "ymd"] if re.fullmatch(r"\d\d-\d\d-\d\d", example) else ["dmy", "mdy"]

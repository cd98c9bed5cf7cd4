"""Samples pooled in cells, which grow only as far as a fixed number of them requires.

A cell is a run of keys along a Z-order curve, so dropping one more bit halves the cells in x or in y.
What is held depends on the set of samples, and not on their order.
"""

from edge.core.jit import compiled
from edge.util.arrays import Floats, Ints

# The rows of a cell's moments: its count of readings, and the sum of their own noise variances; the
# means of x, y and the value; and the sums of squares about the first two.
COUNT, OWN, X, Y, VALUE, SQUARES_X, SQUARES_Y = range(7)
ROWS = 7
BITS = 31  # of each index


@compiled
def key_of(column: int, row: int) -> int:
    """The two indices with their bits interleaved."""
    key = 0
    for bit in range(BITS):
        key |= ((column >> bit & 1) << 2 * bit) | ((row >> bit & 1) << 2 * bit + 1)
    return key


@compiled
def _merge(moments: Floats, into: int, other: int) -> None:
    """Chan's rule for the moments of a union."""
    count = moments[COUNT, into]
    share = moments[COUNT, other] / (count + moments[COUNT, other])
    for row in (COUNT, OWN, SQUARES_X, SQUARES_Y):
        moments[row, into] += moments[row, other]
    for row in (X, Y, VALUE):
        step = moments[row, other] - moments[row, into]
        moments[row, into] += share * step
        if row != VALUE:
            moments[row + SQUARES_X - X, into] += count * share * step * step


@compiled
def _settle(keys: Ints, moments: Floats, n: int, other: int) -> int:
    """Join cell `other` ≥ n to the one of the first n that has its key, or make it cell n. Returns which."""
    for cell in range(n):
        if keys[cell] == keys[other]:
            _merge(moments, cell, other)
            return cell
    keys[n] = keys[other]
    for row in range(ROWS):
        moments[row, n] = moments[row, other]
    return n


@compiled
def add(keys: Ints, moments: Floats, n: int, level: int) -> tuple[int, int, int]:
    """Pool the sample that has been written to column n, with its full key.

    keys (capacity + 1,), moments (ROWS, capacity + 1). Returns the count of cells, the bits now
    dropped from keys, and the cell that changed; if more bits were dropped, all did.
    """
    keys[n] >>= level
    cell = _settle(keys, moments, n, n)
    n = max(n, cell + 1)
    while n == len(keys):
        level, n = level + 1, 0
        for other in range(len(keys)):
            keys[other] >>= 1
            n = max(n, _settle(keys, moments, n, other) + 1)
    return n, level, cell

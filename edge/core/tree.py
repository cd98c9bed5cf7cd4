"""A multiresolution summary of samples: near ones singly, and further ones in ever larger groups.

The samples are sorted along a Z-order curve, so each cell of a quadtree or octree is a run of them, and
running sums give a cell's mean and spread at once.
"""

import math
from typing import NamedTuple

from edge.core.jit import compiled
from edge.core.window import OWN, SHARE, SPREAD, VALUE
from edge.util.arrays import Floats, Ints

# The columns of the running sums: x, y, t; their squares; place on the curve's grid; own noise; value.
SQUARES, PLACE, NOISE, READING, SUMS = 3, 6, 9, 10, 11


class Tree(NamedTuple):
    """Samples in Z-order, with running sums: an implicit quadtree or octree."""

    keys: Ints  # (n,), rising
    table: Floats  # (VALUE + 2, n)
    sums: Floats  # (n + 1, SUMS)
    directions: int  # bits of a key for each level: 2, or 3 with time


@compiled
def _highest_bit(keys: Ints, first: int, stop: int) -> int:
    """In which the keys of a run differ; −1 if none."""
    differ, bit = keys[first] ^ keys[stop - 1], -1
    while differ:
        differ, bit = differ >> 1, bit + 1
    return bit


@compiled
def _urge(tree: Tree, first: int, stop: int, box: Floats, near: float) -> float:
    """A cell's size over its distance to the power 1.5, which spends most cells close by; 0 for a point."""
    bit = _highest_bit(tree.keys, first, stop)
    distance2 = 0.0
    for axis in range(3):
        centre = (tree.sums[stop, PLACE + axis] - tree.sums[first, PLACE + axis]) / (stop - first)
        distance2 += max(box[0, axis] - centre, centre - box[1, axis], 0.0) ** 2
    return 0.0 if bit < 0 else 2.0 ** (bit / tree.directions) / (math.sqrt(distance2) + near) ** 1.5


@compiled
def cut(tree: Tree, box: Floats, near: float, runs: Ints, urges: Floats, out: Floats) -> int:
    """Split the cell of greatest urge until there are as many as `urges` holds, and write each as a sample.

    box (2, 3) is what is to be predicted, and `near` is a distance within which all is equally urgent, both
    on the curve's grid. runs (k, 2) and urges (k,) are scratch; out (VALUE + 2, k). Returns the count.
    """
    keys, table, sums, _ = tree
    runs[0, 0], runs[0, 1], urges[0], count = 0, len(keys), _urge(tree, 0, len(keys), box, near), 1
    while count < len(urges):
        cell = 0
        for other in range(count):
            cell = other if urges[other] > urges[cell] else cell
        if urges[cell] == 0.0:
            break
        first, stop = runs[cell, 0], runs[cell, 1]
        bit, low, high = _highest_bit(keys, first, stop), first, stop - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if keys[middle] >> bit & 1 else (middle, high)
        runs[cell, 1], urges[cell] = high, _urge(tree, first, high, box, near)
        runs[count, 0], runs[count, 1], urges[count] = high, stop, _urge(tree, high, stop, box, near)
        count += 1
    for cell in range(count):
        first, stop = runs[cell, 0], runs[cell, 1]
        for row in range(len(out)):
            out[row, cell] = table[row, first]
        if stop - first > 1:
            share, before, after = 1.0 / (stop - first), sums[first], sums[stop]
            for axis in range(3):
                mean = share * (after[axis] - before[axis])
                squares = share * (after[SQUARES + axis] - before[SQUARES + axis])
                out[axis, cell], out[SPREAD + axis, cell] = mean, math.sqrt(max(squares - mean * mean, 0.0))
            out[SHARE, cell], out[OWN, cell] = share, share * share * max(after[NOISE] - before[NOISE], 0.0)
            out[VALUE, cell] = share * (after[READING] - before[READING])
    return count

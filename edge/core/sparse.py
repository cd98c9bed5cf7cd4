"""A sparse Cholesky factor, L Lᵀ = Q, on a pattern that never changes.

Values are stored by column, the diagonal first and the rows below it rising. So a column's second row
is its parent in the elimination tree, and all its rows lie on its path to the root. A vector whose
entries form a clique of Q lies on one such path, and so does all the work of an update by it.
"""

import math
from typing import NamedTuple

import numpy as np

from edge.core.jit import compiled
from edge.core.simd import load, repeated, store, total
from edge.core.vectors import fill
from edge.util.arrays import Floats, Indices


class Pattern(NamedTuple):
    """The sparsity pattern of L, by compressed columns. Factors of many matrices may share it."""

    starts: Indices  # (n + 1,): of each column
    rows: Indices  # (entries,)


@compiled
def factorise(pattern: Pattern, values: Floats, work: Floats, lists: Indices) -> float:
    """Q's lower triangle ← L, column by column. Returns log det Q, or NaN if Q is not positive definite.

    Each finished column waits in the list of the next row in which it has an entry. work (n,), lists (3, n).
    """
    starts, rows = pattern
    heads, links, places = lists[0], lists[1], lists[2]
    for j in range(len(heads)):
        heads[j] = -1
    log_det = 0.0
    for j in range(len(starts) - 1):
        for p in range(starts[j], starts[j + 1]):
            work[rows[p]] = values[p]
        while heads[j] >= 0:
            k = heads[j]
            heads[j], first, stop = links[k], places[k], starts[k + 1]
            below, where, scale = values[first:stop], rows[first:stop], values[first]
            for p in range(len(below)):
                work[np.uint32(where[p])] -= scale * below[p]  # unsigned, so that no sign is tested
            _enlist(pattern, lists, k, first + 1)
        if not work[j] > 0.0:
            return math.nan
        log_det += math.log(work[j])
        scale = 1.0 / math.sqrt(work[j])
        for p in range(starts[j], starts[j + 1]):
            values[p] = scale * work[rows[p]]
        _enlist(pattern, lists, j, starts[j] + 1)
    return log_det


@compiled
def _enlist(pattern: Pattern, lists: Indices, column: int, place: int) -> None:
    if place < pattern.starts[column + 1]:
        row = pattern.rows[place]
        lists[0, row], lists[1, column], lists[2, column] = column, lists[0, row], place


@compiled
def forward(pattern: Pattern, values: Floats, vector: Floats) -> None:
    """v ← L⁻¹ v. Columns where v is zero cost nothing, so a clique's vector costs only its path."""
    starts, rows = pattern
    for j in range(len(starts) - 1):
        if vector[j] != 0.0:
            vector[j] = solved = vector[j] / values[starts[j]]
            below, where = values[starts[j] + 1 : starts[j + 1]], rows[starts[j] + 1 : starts[j + 1]]
            for p in range(len(below)):
                vector[where[p]] -= solved * below[p]


@compiled
def backward(pattern: Pattern, values: Floats, vector: Floats) -> None:
    """v ← L⁻ᵀ v."""
    starts, rows = pattern
    for j in range(len(starts) - 2, -1, -1):
        below, where = values[starts[j] + 1 : starts[j + 1]], rows[starts[j] + 1 : starts[j + 1]]
        rest = vector[j]
        for p in range(len(below)):
            rest -= below[p] * vector[where[p]]
        vector[j] = rest / values[starts[j]]


@compiled
def solve_eight(pattern: Pattern, values: Floats, vectors: Floats) -> None:
    """V ← Q⁻¹ V for eight vectors side by side (n, 8), in one pass back over L and one up their paths."""
    starts, rows = pattern
    for j in range(len(vectors)):
        if total(load(vectors, j, 0) * load(vectors, j, 0)) > 0.0:
            solved = 1.0 / values[starts[j]] * load(vectors, j, 0)
            store(vectors, j, 0, solved)
            below, where = values[starts[j] + 1 : starts[j + 1]], rows[starts[j] + 1 : starts[j + 1]]
            for p in range(len(below)):
                store(vectors, where[p], 0, load(vectors, where[p], 0) - below[p] * solved)
    for j in range(len(vectors) - 1, -1, -1):
        below, where = values[starts[j] + 1 : starts[j + 1]], rows[starts[j] + 1 : starts[j + 1]]
        # Two sums, and the newest row last, so that none waits.
        even, odd = load(vectors, j, 0), repeated(0.0)
        for p in range(len(below) - 1, 0, -2):
            even -= below[p] * load(vectors, where[p], 0)
            odd -= below[p - 1] * load(vectors, where[p - 1], 0)
        if len(below) % 2:
            even -= below[0] * load(vectors, where[0], 0)
        store(vectors, j, 0, 1.0 / values[starts[j]] * (even + odd))


@compiled
def update_eight(pattern: Pattern, values: Floats, vectors: Floats) -> None:
    """L Lᵀ += V Vᵀ for the vectors of eight cliques (n, 8), which are used up.

    A reflection folds row j of V, w, into the diagonal d, which becomes r = √(d² + w·w). Below it, an
    entry l becomes l′ = (d l + w·v) / r, and its row v of V loses w (l + l′) / (d + r).
    """
    starts, rows = pattern
    for j in range(len(vectors)):
        w, diagonal = load(vectors, j, 0), values[starts[j]]
        gain = total(w * w)
        if gain > 0.0:
            values[starts[j]] = pivot = math.sqrt(diagonal * diagonal + gain)
            cosine, sines, loss = diagonal / pivot, 1.0 / pivot * w, 1.0 / (diagonal + pivot) * w
            below, where = values[starts[j] + 1 : starts[j + 1]], rows[starts[j] + 1 : starts[j + 1]]
            for p in range(len(below)):
                old, v = below[p], load(vectors, where[p], 0)
                below[p] = new = cosine * old + total(sines * v)
                store(vectors, where[p], 0, v - (old + new) * loss)


@compiled
def invert_on_pattern(pattern: Pattern, values: Floats, inverse: Floats, work: Floats) -> None:
    """The entries of Z = Q⁻¹ where L has one, by Takahashi's recursion. work (2, n).

    From the last column back, Zᵢⱼ = δᵢⱼ / Lⱼⱼ² − Σₖ Zᵢₖ Lₖⱼ / Lⱼⱼ over the rows k > j of column j.
    """
    starts, rows = pattern
    column, sums = work[0], work[1]
    fill(column, 0.0)
    for j in range(len(starts) - 2, -1, -1):
        first, stop, diagonal = starts[j] + 1, starts[j + 1], values[starts[j]]
        for p in range(first, stop):
            column[rows[p]], sums[rows[p]] = values[p] / diagonal, 0.0
        for p in range(first, stop):
            k = rows[p]
            below, where = inverse[starts[k] + 1 : starts[k + 1]], rows[starts[k] + 1 : starts[k + 1]]
            weight, own = column[k], column[k] * inverse[starts[k]]
            for q in range(len(below)):  # sums of rows outside column j are reset before they are read
                own += below[q] * column[where[q]]
                sums[where[q]] += below[q] * weight
            sums[k] += own
        own = 1.0 / (diagonal * diagonal)
        for p in range(first, stop):
            inverse[p] = -sums[rows[p]]
            own += sums[rows[p]] * column[rows[p]]
            column[rows[p]] = 0.0
        inverse[starts[j]] = own

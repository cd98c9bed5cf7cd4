"""A sparse Cholesky factor, L Lᵀ = Q, on a pattern that never changes.

Values are stored by column, the diagonal first and the rows below it rising. So a column's second row
is its parent in the elimination tree, and all its rows lie on its path to the root. A vector whose
entries form a clique of Q lies on one such path, and so does all the work of an update by it.
"""

import math
from typing import NamedTuple

from edge.arrays import Floats, Indices
from edge.core.jit import compiled, inlined
from edge.core.vectors import fill


class Pattern(NamedTuple):
    """Where L's entries are. Factors of many matrices may share it."""

    starts: Indices  # (n + 1,): of each column
    rows: Indices  # (entries,)
    row_starts: Indices  # (n + 1,): of each row in the next two, which list its entries left of the diagonal
    row_entries: Indices  # (entries − n,)
    row_columns: Indices  # (entries − n,)


@inlined
def _parent(starts: Indices, rows: Indices, j: int) -> int:
    return int(rows[starts[j] + 1]) if starts[j + 1] > starts[j] + 1 else -1


@compiled
def factorise(pattern: Pattern, values: Floats, work: Floats) -> float:
    """Q's lower triangle ← L, column by column. Returns log det Q, or NaN if Q is not positive definite."""
    starts, rows, row_starts, row_entries, row_columns = pattern
    log_det = 0.0
    for j in range(len(starts) - 1):
        for p in range(starts[j], starts[j + 1]):
            work[rows[p]] = values[p]
        for q in range(row_starts[j], row_starts[j + 1]):
            first, stop = row_entries[q], starts[row_columns[q] + 1]
            below, where, scale = values[first:stop], rows[first:stop], values[first]
            for p in range(len(below)):
                work[where[p]] -= scale * below[p]
        if not work[j] > 0.0:
            return math.nan
        log_det += math.log(work[j])
        scale = 1.0 / math.sqrt(work[j])
        for p in range(starts[j], starts[j + 1]):
            values[p] = scale * work[rows[p]]
    return log_det


@compiled
def forward(pattern: Pattern, values: Floats, vector: Floats) -> None:
    """v ← L⁻¹ v. Columns where v is zero cost nothing, so a clique's vector costs only its path."""
    starts, rows = pattern.starts, pattern.rows
    for j in range(len(starts) - 1):
        if vector[j] != 0.0:
            vector[j] = solved = vector[j] / values[starts[j]]
            below, where = values[starts[j] + 1 : starts[j + 1]], rows[starts[j] + 1 : starts[j + 1]]
            for p in range(len(below)):
                vector[where[p]] -= solved * below[p]


@compiled
def backward(pattern: Pattern, values: Floats, vector: Floats) -> None:
    """v ← L⁻ᵀ v."""
    starts, rows = pattern.starts, pattern.rows
    for j in range(len(starts) - 2, -1, -1):
        below, where = values[starts[j] + 1 : starts[j + 1]], rows[starts[j] + 1 : starts[j + 1]]
        total = vector[j]
        for p in range(len(below)):
            total -= below[p] * vector[where[p]]
        vector[j] = total / values[starts[j]]


@compiled
def update(pattern: Pattern, values: Floats, first: int, vector: Floats) -> None:
    """L Lᵀ += v vᵀ by Givens rotations, for a clique's v whose lowest index is `first`. v is used up."""
    starts, rows = pattern.starts, pattern.rows
    j = first
    while j >= 0:
        diagonal = values[starts[j]]
        values[starts[j]] = pivot = math.sqrt(diagonal * diagonal + vector[j] * vector[j])
        cosine, sine = diagonal / pivot, vector[j] / pivot
        below, where = values[starts[j] + 1 : starts[j + 1]], rows[starts[j] + 1 : starts[j + 1]]
        for p in range(len(below)):
            kept, spilled = below[p], vector[where[p]]
            below[p] = cosine * kept + sine * spilled
            vector[where[p]] = cosine * spilled - sine * kept
        j = _parent(starts, rows, j)


@compiled
def invert_on_pattern(pattern: Pattern, values: Floats, inverse: Floats, work: Floats) -> None:
    """The entries of Z = Q⁻¹ where L has one, by Takahashi's recursion. work (2, n).

    From the last column back, Zᵢⱼ = δᵢⱼ / Lⱼⱼ² − Σₖ Zᵢₖ Lₖⱼ / Lⱼⱼ over the rows k > j of column j.
    """
    starts, rows = pattern.starts, pattern.rows
    column, sums = work[0], work[1]
    fill(column, 0.0)
    for j in range(len(starts) - 2, -1, -1):
        first, stop, diagonal = starts[j] + 1, starts[j + 1], values[starts[j]]
        for p in range(first, stop):
            column[rows[p]], sums[rows[p]] = values[p] / diagonal, 0.0
        for p in range(first, stop):
            k = rows[p]
            below, where = inverse[starts[k] + 1 : starts[k + 1]], rows[starts[k] + 1 : starts[k + 1]]
            weight, total = column[k], column[k] * inverse[starts[k]]
            for q in range(len(below)):  # sums of rows outside column j are reset before they are read
                total += below[q] * column[where[q]]
                sums[where[q]] += below[q] * weight
            sums[k] += total
        total = 1.0 / (diagonal * diagonal)
        for p in range(first, stop):
            inverse[p] = -sums[rows[p]]
            total += sums[rows[p]] * column[rows[p]]
            column[rows[p]] = 0.0
        inverse[starts[j]] = total

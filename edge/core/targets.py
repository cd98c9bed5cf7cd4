"""Predictions at m targets that do not move, in O(n m) a step and not O(n² m).

A `table` is a panel (NOTES + capacity, m): the notes on the targets, then V = U⁻ᵀ k(samples, targets),
which gains and loses rows along with the window's factor. A window that has no targets has m = 0.
"""

from edge.core import panel
from edge.core import window as steps
from edge.core.cholesky import rotate
from edge.core.covariance import covariances
from edge.core.jit import compiled
from edge.core.window import NOTES, Window
from edge.util.arrays import Floats


@compiled
def rebuild(window: Window, n: int, kernel: Floats, points: Floats, table: Floats) -> None:
    """V afresh, for points (m, 3)."""
    steps.note_targets(kernel, points, table)
    panel.whiten(kernel, window.samples, window.factor, n, table, len(points), table[NOTES:])


@compiled
def remove(window: Window, n: int, i: int, table: Floats, m: int) -> None:
    """Let sample i of n leave the window and V."""
    steps.remove(window, n, i)
    rotate(table[NOTES:], n, m, i, window.scratch)


@compiled
def take(
    arrays: tuple[Floats, ...],
    n: int,
    kernel: Floats,
    noise_variance: float,
    sample: Floats,
    table: Floats,
    m: int,
) -> int:
    """Add a sample (VALUE + 1 + p,). If there is no room, the first leaves. Returns the new count.

    V gains the row (k − Vᵀv) / d, with v and d the factor's new column. The window's arrays come
    as a plain tuple, since numba spends a microsecond to tell what a named one is.
    """
    window = Window(*arrays)
    if n == len(window.factor):
        remove(window, n, 0, table, m)
        n -= 1
    for row in range(len(sample)):
        window.samples[row, n] = sample[row]
    steps.append(window, n, kernel, noise_variance)
    if m:
        new, explained, scale = table[NOTES + n], table[NOTES - 1], 1.0 / window.factor[n, n]
        covariances(kernel, sample[0], sample[1], sample[2], table, 0, panel.in_packs(m), new)
        panel.combine(table[NOTES:], n, m, window.scratch[0], table, NOTES - 1)
        for i in range(panel.in_packs(m)):
            new[i] = scale * (new[i] - explained[i])
    return n + 1

"""A route as an elastic string: each point is drawn to where it is wanted, and tension keeps the length."""

import math

from edge.arrays import Bools, Floats
from edge.core.jit import compiled

_BISECTIONS = 22


@compiled
def _relax(wanted: Floats, is_pinned: Bools, tension: float, out: Floats, work: Floats) -> float:
    """Solve (I + tension · Laplacian) x = wanted by Thomas's algorithm, and return the length of x."""
    n = len(wanted)
    for i in range(n):
        before = 0.0 if is_pinned[i] or i == 0 else tension
        after = 0.0 if is_pinned[i] or i == n - 1 else tension
        pivot = 1.0 + before + after - (before * work[i - 1] if i else 0.0)
        work[i] = after / pivot
        for axis in range(2):
            out[i, axis] = (wanted[i, axis] + (before * out[i - 1, axis] if i else 0.0)) / pivot
    length_m = 0.0
    for i in range(n - 2, -1, -1):
        for axis in range(2):
            out[i, axis] += work[i] * out[i + 1, axis]
        length_m += math.hypot(out[i + 1, 0] - out[i, 0], out[i + 1, 1] - out[i, 1])
    return length_m


@compiled
def tighten(wanted: Floats, is_pinned: Bools, most_m: float, out: Floats, work: Floats) -> None:
    """out ← the x that makes Σ |xᵢ − wantedᵢ|² + τ Σ |xᵢ₊₁ − xᵢ|² least, with the least τ that fits.

    wanted and out (n, 2), is_pinned and work (n,). If no τ makes it as short as `most_m`, it is taut.
    """
    if _relax(wanted, is_pinned, 0.0, out, work) <= most_m:
        return
    slack, taut = -9.0, 12.0  # logarithms
    for _ in range(_BISECTIONS):
        middle = 0.5 * (slack + taut)
        if _relax(wanted, is_pinned, math.exp(middle), out, work) > most_m:
            slack = middle
        else:
            taut = middle
    _relax(wanted, is_pinned, math.exp(taut), out, work)

"""A regression trend f(p)ᵀβ under any model, by generalised least squares.

A model treats the values y and each of the p basis functions F alike, as `columns` [y, F]. It keeps
their Gram matrix G = [y, F]ᵀ C⁻¹ [y, F], and interpolates each column. The rest is done here. The basis
is empty for a known mean, or 1, or 1, east and north. β has a diagonal prior precision T, 0 where flat.
"""

import math

from edge.core.jit import compiled
from edge.util.arrays import Floats


@compiled
def add_outer(gram: Floats, innovations: Floats, weight: float) -> None:
    """G += weight · e eᵀ. gram (1 + p, 1 + p), innovations (≥1 + p,)."""
    for a in range(len(gram)):
        for b in range(len(gram)):
            gram[a, b] += weight * innovations[a] * innovations[b]


@compiled
def eliminate(gram: Floats, precision: Floats, root: Floats) -> tuple[float, float]:
    """Rᵀ R = G_FF + T into root[1:, 1:], and r = R⁻ᵀ G_Fy into root[1:, 0], so that β = R⁻¹ r.

    Returns the residual G_yy − rᵀr, and log det(G_FF + T) less the logs of T's proper entries.
    A coefficient that nothing is known of gets an infinite pivot, which leaves it out.
    gram and root (1 + p, 1 + p), precision (1 + p,) with its first entry unused.
    """
    size, residual, log_det = len(gram), gram[0, 0], 0.0
    for a in range(1, size):
        for b in range(a, size + 1):
            total = gram[a, b % size]
            for k in range(1, a):
                total -= root[k, a] * root[k, b % size]
            if b > a:
                root[a, b % size] = total / root[a, a]
            elif total > 0.0 or precision[a] > 0.0:
                pivot2 = max(total, 0.0) + precision[a]
                root[a, a] = math.sqrt(pivot2)
                log_det += math.log(pivot2 / precision[a] if precision[a] > 0.0 else pivot2)
            else:
                root[a, a] = math.inf
        residual -= root[a, 0] ** 2
    return max(residual, 0.0), log_det


@compiled
def conclude(root: Floats, frame: Floats, points: Floats, kriged: Floats) -> None:
    """Add the trend's part: with u = R⁻ᵀ (f − f̂), the variance gains uᵀu and the mean gains uᵀr.

    kriged (2 + p, m) holds the variance, the interpolated value, and f̂, the interpolated basis.
    frame (4,) is the origin's x, y and value, and the length that scales the slopes. points (m, 3).
    """
    for i in range(len(points)):
        for a in range(1, len(root)):
            gap = 1.0 if a == 1 else (points[i, a - 2] - frame[a - 2]) / frame[3]
            gap -= kriged[1 + a, i]
            for k in range(1, a):
                gap -= root[k, a] * kriged[1 + k, i]
            kriged[1 + a, i] = gap = gap / root[a, a]
            kriged[0, i] += gap * gap
            kriged[1, i] += gap * root[a, 0]
        kriged[1, i] += frame[2]

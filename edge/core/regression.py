"""Bayesian linear regression on m features φ(p), as `mesh` and `local` are.

With Rᵀ R = Q + Σ φ φᵀ / noise, the state is R and the whitened right-hand sides
w = R⁻ᵀ Σ φ c / noise, one for each of the columns c of `edge.core.trend`.
"""

import math

from edge.core.blas import solve_rows
from edge.core.jit import compiled
from edge.core.trend import add_outer
from edge.core.vectors import dot
from edge.util.arrays import Floats


@compiled
def add(
    factor: Floats, m: int, whitened: Floats, gram: Floats, features: Floats, columns: Floats, noise: float
) -> float:
    """Take in a reading of noise variance `noise` in O(m²). Returns the log of its predicted variance s.

    Givens rotations fold the row [φ, c] / √noise into [R, w]. What is left of c is its innovation over
    √s, which the Gram matrix gains. factor (≥m, ≥m), whitened (1 + p, ≥m); features (≥m,) and columns
    (1 + p,) are used up.
    """
    scale, log_variance = 1.0 / math.sqrt(noise), math.log(noise)
    for k in range(m):
        features[k] *= scale
    for c in range(len(whitened)):
        columns[c] *= scale
    for k in range(m):
        if features[k] == 0.0:
            continue
        pivot = math.sqrt(factor[k, k] ** 2 + features[k] ** 2)
        cosine, sine = factor[k, k] / pivot, features[k] / pivot
        log_variance -= 2.0 * math.log(cosine)
        row, rest = factor[k, k:], features[k:]
        for j in range(m - k):
            row[j], rest[j] = cosine * row[j] + sine * rest[j], cosine * rest[j] - sine * row[j]
        for c in range(len(whitened)):
            kept = whitened[c, k]
            whitened[c, k] = cosine * kept + sine * columns[c]
            columns[c] = cosine * columns[c] - sine * kept
    add_outer(gram, columns, 1.0)
    return log_variance


@compiled
def krige(
    factor: Floats, m: int, whitened: Floats, features: Floats, count: int, out: Floats, first: int
) -> None:
    """With v = R⁻ᵀ φ: the variance gains vᵀv, and each column is interpolated as vᵀw.

    features (≥count, ≥m) is used up. The answers go to out (2 + p, ≥first + count), from `first` on.
    """
    solve_rows(factor, m, features, count, False)
    for i in range(count):
        out[0, first + i] += dot(features[i], features[i], m)
        for c in range(len(whitened)):
            out[1 + c, first + i] = dot(features[i], whitened[c], m)

"""An upper Cholesky factor, Uᵀ U = K + noise, that gains and loses one point in O(n²)."""

import math

from edge.arrays import Floats
from edge.core.blas import solve_vector
from edge.core.covariance import covariance, covariances
from edge.core.jit import compiled
from edge.core.vectors import copy, dot


@compiled
def append_point(
    kernel: Floats,
    noise_variance: float,
    points: Floats,
    factor: Floats,
    n: int,
    x: float,
    y: float,
    t: float,
    column: Floats,
) -> float:
    """Make (x, y, t) point n: U gains the column v = U⁻ᵀ k and the pivot d = √(σ² + noise − vᵀv).

    Returns d and leaves v in `column`. points (≥3, >n), factor (>n, >n), column (≥n,).
    """
    points[0, n], points[1, n], points[2, n] = x, y, t
    covariances(kernel, x, y, t, points, 0, n, column)
    solve_vector(factor, n, column, False)
    for i in range(n):
        factor[i, n] = column[i]
    # The field's variance cannot be negative, though rounding makes it so at a repeated position.
    variance = max(covariance(kernel, x, y, t, x, y, t) - dot(column, column, n), 0.0)
    factor[n, n] = pivot = math.sqrt(variance + noise_variance)
    return pivot


@compiled
def delete_point(factor: Floats, n: int, i: int, whitened: Floats, cosines: Floats, sines: Floats) -> None:
    """Remove point i. Below it, U′ᵀ U′ = U₂₂ᵀ U₂₂ + u uᵀ, where u is the rest of U's row i.

    Givens rotations fold u into each later row, and write that row one up and one to the left.
    The same rotations keep each row z = U⁻ᵀ b of `whitened` true to what is left of its b.
    factor (≥n, ≥n), whitened (any, ≥n). Each row's rotation is left in cosines and sines (≥n,).
    """
    spill = sines  # each entry is used up by the rotation that takes its place
    for k in range(i):
        copy(factor[k, i + 1 :], factor[k, i:], n - i - 1)
    copy(factor[i, i:], spill[i:], n - i)
    for k in range(i + 1, n):
        pivot = math.sqrt(factor[k, k] ** 2 + spill[k] ** 2)
        cosine, sine = factor[k, k] / pivot, spill[k] / pivot
        old, new, rest = factor[k, k:], factor[k - 1, k - 1 :], spill[k:]
        for j in range(n - k):
            kept, spilled = old[j], rest[j]
            new[j] = cosine * kept + sine * spilled
            rest[j] = cosine * spilled - sine * kept
        cosines[k], sines[k] = cosine, sine
        for row in range(whitened.shape[0]):
            # Slot k − 1 holds this row's share of the spill until the rotation moves it on.
            kept, spilled = whitened[row, k], whitened[row, k - 1]
            whitened[row, k - 1] = cosine * kept + sine * spilled
            whitened[row, k] = cosine * spilled - sine * kept

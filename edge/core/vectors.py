"""Small loops that the compiler turns into vector instructions."""

import math

import numpy as np

from edge.arrays import Floats
from edge.core.jit import compiled, inlined

_LN2_HIGH = 0.693147180369123816490  # ln 2 in two parts, so that k · high is exact
_LN2_LOW = 1.90821492927058770002e-10
_LOG2_E = math.log2(math.e)
_TAYLOR = tuple(1.0 / math.factorial(power) for power in range(13, -1, -1))


@inlined
def decay(s: float) -> float:
    """exp(−s) for 0 ≤ s ≤ 700, as 2⁻ᵏ exp(r) with |r| ≤ ½ ln 2. libm's exp does not vectorise."""
    k = np.int32(s * _LOG2_E + 0.5)
    r = (float(k) * _LN2_HIGH - s) + float(k) * _LN2_LOW
    series = 0.0
    for coefficient in _TAYLOR:
        series = series * r + coefficient
    return series * float(np.int64((1023 - k) << 52).view(np.float64))


@compiled
def dot(a: Floats, b: Floats, n: int) -> float:
    """Σ aᵢ bᵢ over the first n."""
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


@compiled
def copy(source: Floats, destination: Floats, n: int) -> None:
    """Copy the first n, in rising order, so a vector may be shifted down within itself."""
    for i in range(n):
        destination[i] = source[i]

"""Small loops that the compiler turns into vector instructions."""

from edge.core.jit import compiled
from edge.util.arrays import Floats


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


@compiled
def fill(vector: Floats, value: float) -> None:
    for i in range(len(vector)):
        vector[i] = value

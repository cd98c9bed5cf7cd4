"""Names for the arrays and points that are passed around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Point = tuple[float, float]  # east and north, in metres


def claim(*shape: int) -> Floats:
    """Zeros whose pages are really taken now. `np.zeros` would take them on first use, mid-survey."""
    return np.full(shape, 0.0)

"""Three line solitons: an exact solution of z_xx + z_yy − z_tt = sin z (Gu and Hu 2012, section V-C)."""

import math
from itertools import combinations

import numpy as np

from edge.util.arrays import Floats


def _product(a: Floats, b: Floats) -> float:
    """Of two waves (P, p, w). A soliton's with itself must be 1."""
    return float(a @ (b * (1.0, 1.0, -1.0)))


def _waves() -> Floats:
    """The paper prints (0.3, 1.2, 0.6633) twice, and it is no soliton. With P = 0 it is one.

    The third keeps P = 0.3, and must lie in the plane of the other two.
    """
    first, second = np.array([1.1, 0.0, math.sqrt(0.21)]), np.array([0.0, 1.2, math.sqrt(0.44)])
    share = 0.3 / first[0]
    cross = share * _product(first, second)
    return np.array([first, second, share * first + (math.sqrt(cross**2 + 1.0 - share**2) - cross) * second])


_WAVES = _waves()
_COUPLINGS = [_product(a - b, a - b) / _product(a + b, a + b) for a, b in combinations(_WAVES, 2)]


def solitons(points: Floats) -> Floats:
    """At points (m, 3) of x, y and t."""
    rises = np.exp((_WAVES * (1.0, 1.0, -1.0)) @ points.T)
    odd = rises.sum(axis=0) + math.prod(_COUPLINGS) * rises.prod(axis=0)
    even = 1.0 + sum(c * a * b for c, (a, b) in zip(_COUPLINGS, combinations(rises, 2), strict=True))
    return np.asarray(4.0 * np.arctan2(odd, even))

"""Scalar arithmetic that is compiled into other loops. Importing it does not load the compiler."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

UNREGISTERED: list[Callable[..., Any]] = []

_LN2_HIGH = 0.693147180369123816490  # ln 2 in two parts, so that k · high is exact
_LN2_LOW = 1.90821492927058770002e-10
_LOG2_E = math.log2(math.e)
_TAYLOR = tuple(1.0 / math.factorial(power) for power in range(13))
_SINE: tuple[float, ...] = tuple(
    (-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)
)
_ROUNDER = 1.5 * 2.0**52 + 1023.0  # less a number, its last bits are the exponent of 2⁻ᵏ, with k rounded
_FAR = 100.0  # exp(−100) is as good as zero, and products of it stay clear of slow subnormal numbers


def scalar(function: Function) -> Function:
    """Plain Python that `edge.core.jit.callback` lets its loops call."""
    UNREGISTERED.append(function)
    return function


@scalar
def decay(s: float) -> float:
    """exp(−min(s, 100)) for s ≥ 0, as 2⁻ᵏ exp(r) with |r| ≤ ½ ln 2. libm's exp does not vectorise."""
    s = min(s, _FAR)
    exponent = _ROUNDER - s * _LOG2_E
    k = _ROUNDER - exponent
    r = (k * _LN2_HIGH - s) + k * _LN2_LOW
    c, r2 = _TAYLOR, r * r
    r4 = r2 * r2  # Estrin's scheme: in Horner's, each step would wait for the last
    low = (c[2] + c[3] * r) + r2 * (c[4] + c[5] * r)
    middle = (c[6] + c[7] * r) + r2 * (c[8] + c[9] * r)
    high = (c[10] + c[11] * r) + r2 * c[12]
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    return series * float(np.int64(np.float64(exponent).view(np.int64) << 52).view(np.float64))


@scalar
def sin_pi(x: float) -> float:
    """sin(π x) for |x| ≤ ½, by its series. Nor does libm's sine vectorise."""
    c, x2 = _SINE, x * x
    x4 = x2 * x2
    x8 = x4 * x4
    low = (c[0] + c[1] * x2) + x4 * (c[2] + c[3] * x2)
    middle = (c[4] + c[5] * x2) + x4 * (c[6] + c[7] * x2)
    high = (c[8] + c[9] * x2) + x4 * c[10]
    return x * (low + x8 * (middle + x8 * high))

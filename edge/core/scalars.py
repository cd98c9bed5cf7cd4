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
_TAYLOR = tuple(1.0 / math.factorial(power) for power in range(13, -1, -1))
_FAR = 100.0  # exp(−100) is as good as zero, and products of it stay clear of slow subnormal numbers


def scalar(function: Function) -> Function:
    """Plain Python that `edge.core.jit.callback` lets its loops call."""
    UNREGISTERED.append(function)
    return function


@scalar
def decay(s: float) -> float:
    """exp(−min(s, 100)) for s ≥ 0, as 2⁻ᵏ exp(r) with |r| ≤ ½ ln 2. libm's exp does not vectorise."""
    s = min(s, _FAR)
    k = np.int32(s * _LOG2_E + 0.5)
    r = (float(k) * _LN2_HIGH - s) + float(k) * _LN2_LOW
    series = 0.0
    for coefficient in _TAYLOR:
        series = series * r + coefficient
    return series * float(np.int64((1023 - np.int64(k)) << 52).view(np.float64))

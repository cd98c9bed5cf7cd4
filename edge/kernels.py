"""Kernels: how alike the field is at two places and times.

Each is k = variance · ρ(r), with r² = (Δx / length_x)² + (Δy / length_y)² + (Δt / timescale)².
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from edge.arrays import Floats
from edge.core import covariance

__all__ = ["Kernel", "Matern12", "Matern32", "Matern52", "SquaredExponential"]


@dataclass(frozen=True, init=False)
class Kernel:
    """`length` is one number or an (x, y) pair. With no `timescale` the field stands still."""

    variance: float
    length: tuple[float, float]
    timescale: float

    _shape: ClassVar[float]

    def __init__(
        self, variance: float = 1.0, length: float | tuple[float, float] = 1.0, timescale: float | None = None
    ) -> None:
        lengths = np.asarray(length, dtype=float)
        if lengths.shape not in ((), (2,)) or not np.all((lengths > 0) & np.isfinite(lengths)):
            raise ValueError(f"length must be a positive number or an (x, y) pair of them, not {length!r}")
        if not 0 < variance < math.inf:
            raise ValueError(f"variance must be positive and finite, not {variance!r}")
        if timescale is not None and not timescale > 0:
            raise ValueError(f"timescale must be positive, not {timescale!r}")
        object.__setattr__(self, "variance", float(variance))
        object.__setattr__(self, "length", tuple(np.broadcast_to(lengths, 2).tolist()))
        object.__setattr__(self, "timescale", math.inf if timescale is None else float(timescale))

    def _encode(self) -> Floats:
        """This kernel as `edge.core.covariance` takes it."""
        rates = [1.0 / scale for scale in (*self.length, self.timescale)]
        return np.array([self._shape, self.variance, *rates])


class SquaredExponential(Kernel):
    """ρ = exp(−r² / 2). For very smooth fields."""

    _shape = covariance.SQUARED_EXPONENTIAL


class Matern12(Kernel):
    """ρ = exp(−r), geostatistics' exponential model. For rough fields."""

    _shape = covariance.MATERN_12


class Matern32(Kernel):
    """ρ = (1 + s) exp(−s) with s = √3 r. Once differentiable."""

    _shape = covariance.MATERN_32


class Matern52(Kernel):
    """ρ = (1 + s + s² / 3) exp(−s) with s = √5 r. Twice differentiable."""

    _shape = covariance.MATERN_52

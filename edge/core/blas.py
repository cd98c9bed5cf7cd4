"""SciPy's BLAS and LAPACK, callable from compiled code on the leading block of a larger buffer.

All matrices are C-ordered. Fortran sees their transposes, so our upper factor U is its lower L.
"""

from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from edge.core.ffi import linked
from edge.core.jit import compiled
from edge.util.arrays import Floats

_LEFT = _LOWER = np.uint8(ord("L"))
_PLAIN = _NOT_UNIT = np.uint8(ord("N"))
_TRANSPOSED = np.uint8(ord("T"))


def _bind(library: str, routine: str) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", routine)
    return linked(f"fieldfleet_{routine}", address)


_dgemm = _bind("blas", "dgemm")
_dtrsm = _bind("blas", "dtrsm")
_dtrsv = _bind("blas", "dtrsv")
_dpotrf = _bind("lapack", "dpotrf")
_dpotri = _bind("lapack", "dpotri")


@compiled
def solve_back(factor: Floats, n: int, vector: Floats) -> None:
    """v ← U⁻¹ v. factor (≥n, ≥n), vector (≥n,)."""
    _dtrsv((_LOWER, _TRANSPOSED, _NOT_UNIT, n, factor, factor.shape[1], vector, 1))


@compiled
def solve_rows(factor: Floats, n: int, rows: Floats, m: int, back: bool) -> None:
    """v ← U⁻ᵀ v for each of m rows v, or U⁻¹ v if `back`. factor (≥n, ≥n), rows (≥m, ≥n)."""
    how = _TRANSPOSED if back else _PLAIN
    _dtrsm((_LEFT, _LOWER, how, _NOT_UNIT, n, m, 1.0, factor, factor.shape[1], rows, rows.shape[1]))


@compiled
def multiply(
    scale: float, a: Floats, b: Floats, transpose_b: bool, keep: float, c: Floats, m: int, n: int, k: int
) -> None:
    """C ← scale · A B + keep · C. a (≥m, ≥k), c (≥m, ≥n), b (≥k, ≥n) or its transpose."""
    how = _TRANSPOSED if transpose_b else _PLAIN
    _dgemm((how, _PLAIN, n, m, k, scale, b, b.shape[1], a, a.shape[1], keep, c, c.shape[1]))


@compiled
def factorise(matrix: Floats, n: int) -> bool:
    """K ← U with Uᵀ U = K, in the upper triangle of (≥n, ≥n). False if K is not positive definite."""
    return bool(_dpotrf((_LOWER, n, matrix, matrix.shape[1], 0)) == 0)


@compiled
def invert(factor: Floats, n: int) -> None:
    """U ← (Uᵀ U)⁻¹, in the upper triangle of (≥n, ≥n)."""
    _dpotri((_LOWER, n, factor, factor.shape[1], 0))

"""SciPy's BLAS and LAPACK, callable from compiled code on the leading block of a larger buffer.

All matrices are C-ordered. Fortran sees their transposes, so our upper factor U is its lower L.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from edge.arrays import Floats
from edge.core.jit import compiled

_LEFT = _LOWER = np.uint8(ord("L"))
_PLAIN = _NOT_UNIT = np.uint8(ord("N"))
_TRANSPOSED = np.uint8(ord("T"))


def _bind(library: str, routine: str) -> Any:
    """Make `routine` callable with a tuple of arguments, each passed by reference from the stack.

    The call links by name. An address, as ctypes would embed, keeps numba from caching the caller.
    The call's value is its last argument afterwards, which is where LAPACK reports failure.
    """
    symbol = f"fieldfleet_{routine}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", routine))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
            if isinstance(kind, types.Array):
                pointers.append(context.make_array(kind)(context, builder, value).data)
            else:
                narrow = isinstance(kind, types.Integer) and kind.bitwidth == 64
                scalar = builder.trunc(value, ir.IntType(32)) if narrow else value
                pointers.append(cgutils.alloca_once_value(builder, scalar))
        prototype = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)
        return builder.load(pointers[-1])

    def call(_typing_context: Any, arguments: Any) -> Any:
        return types.int32(arguments), generate

    return intrinsic(call)


_dgemm = _bind("blas", "dgemm")
_dtrsm = _bind("blas", "dtrsm")
_dtrsv = _bind("blas", "dtrsv")
_dpotrf = _bind("lapack", "dpotrf")
_dpotri = _bind("lapack", "dpotri")


@compiled
def solve_vector(factor: Floats, n: int, vector: Floats, back: bool) -> None:
    """v ← U⁻ᵀ v, or U⁻¹ v if `back`. factor (≥n, ≥n), vector (≥n,)."""
    how = _TRANSPOSED if back else _PLAIN
    _dtrsv((_LOWER, how, _NOT_UNIT, n, factor, factor.shape[1], vector, 1))


@compiled
def solve_rows(factor: Floats, n: int, rows: Floats, m: int, back: bool) -> None:
    """`solve_vector` on each of m rows. factor (≥n, ≥n), rows (≥m, ≥n)."""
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

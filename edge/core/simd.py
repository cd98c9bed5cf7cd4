"""A SIMD type of eight doubles, the *pack*, for loops that the compiler cannot vectorise by itself.

A pack is one register of AVX-512, two of AVX2 and four of NEON. Packs add, subtract and multiply, with
each other and with a float on the left. No index is checked, and none may be negative.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

Pack = Any  # exists only in compiled code

_VECTOR, _LANE = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)


class _PackType(types.Type):  # type: ignore[misc]
    """numba's type for a pack."""

    def __init__(self) -> None:
        super().__init__(name="Pack")


_PACK = _PackType()
register_model(_PackType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, kinds = signature.args[0], signature.args[1:3]
    indices = [context.cast(builder, *pair, types.intp) for pair in zip(values[1:3], kinds, strict=True)]
    array = context.make_array(kind)(context, builder, values[0])
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, array, indices), _VECTOR.as_pointer()
    )


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, WIDTH)(None))


def _load(_typing_context: Any, matrix: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values), align=8)

    return (_PACK(matrix, row, column), generate) if matrix.layout == "C" else None


def _store(_typing_context: Any, matrix: Any, row: Any, column: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _pointer(context, builder, signature, values), align=8)

    return (types.void(matrix, row, column, pack), generate) if matrix.layout == "C" else None


def _repeated(_typing_context: Any, number: Any) -> Any:
    return _PACK(types.float64), lambda _context, builder, _signature, values: _spread(builder, values[0])


def _total(_typing_context: Any, pack: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        sums, half = values[0], WIDTH
        while half := half // 2:
            turned = ir.VectorType(_LANE, WIDTH)([(lane + half) % WIDTH for lane in range(WIDTH)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, turned))
        return builder.extract_element(sums, _LANE(0))

    return types.float64(pack), generate


load = intrinsic(_load)  # load(matrix, row, column): eight entries of a row, from a column on
store = intrinsic(_store)  # store(matrix, row, column, pack)
repeated = intrinsic(_repeated)  # repeated(number)
total = intrinsic(_total)  # total(pack): the sum of its eight


def _define(symbol: Any, instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        return _PACK if right == _PACK and left in (_PACK, types.float64) else None

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(_spread(builder, values[0]), values[1], flags=["contract"])

    type_callable(symbol)(lambda _context: typer)
    for left in (_PackType, types.float64):
        lower_builtin(symbol, left, _PackType)(generate)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}")
    _define(getattr(operator, f"i{_name}"), f"f{_name}")

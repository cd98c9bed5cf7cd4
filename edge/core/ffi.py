"""Calling machine code from compiled steps. Arguments come as one tuple, and each goes by reference.

A call's value is its last argument afterwards, which is where LAPACK reports failure.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _references(context: Any, builder: Any, kinds: Any, arguments: Any) -> tuple[list[Any], Any]:
    """Pointers to the arguments, with scalars on the stack and integers in 32 bits; and the callee's type."""
    pointers = []
    for kind, value in zip(kinds, cgutils.unpack_tuple(builder, arguments), strict=True):
        if isinstance(kind, types.Array):
            pointers.append(context.make_array(kind)(context, builder, value).data)
        else:
            narrow = isinstance(kind, types.Integer) and kind.bitwidth == 64
            scalar = builder.trunc(value, ir.IntType(32)) if narrow else value
            pointers.append(cgutils.alloca_once_value(builder, scalar))
    return pointers, ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])


def linked(symbol: str, address: int) -> Any:
    """A routine that is linked by name. An address, as ctypes would embed, keeps numba from caching."""
    binding.add_symbol(symbol, address)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers, prototype = _references(context, builder, signature.args[0], values[0])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)
        return builder.load(pointers[-1])

    def call(_typing_context: Any, arguments: Any) -> Any:
        return types.int32(arguments), generate

    return intrinsic(call)


def _call_at(_typing_context: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers, prototype = _references(context, builder, signature.args[1], values[1])
        routine = builder.inttoptr(builder.fptoui(values[0], ir.IntType(64)), prototype.as_pointer())
        builder.call(routine, pointers)
        return builder.load(pointers[-1])

    return types.float64(address, arguments), generate


# call_at(address, arguments). The address comes in a float, which holds any below 2⁵³ exactly.
call_at = intrinsic(_call_at)

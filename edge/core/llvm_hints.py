"""LLVM loop metadata that numba does not expose. It changes speed, and no answer beyond rounding."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_SIDE_BY_SIDE = 4


def _interleave_loops(_typing_context: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, _values: Any) -> None:
        module = builder.module
        count = module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(_SIDE_BY_SIDE)])
        advice = ir.MDValue(module, [], name=str(len(module.metadata)))
        advice.operands = (advice, count)  # a loop's metadata must begin with itself
        for block in builder.function.blocks:
            if isinstance(block.terminator, ir.Branch):  # LLVM heeds it only on those that close a loop
                block.terminator.set_metadata("llvm.loop", advice)

    return types.void(), generate


# interleave_loops(): have each loop above the call work on four vectors side by side. A kernel's formula
# is one long chain of steps that each wait for the last, and LLVM interleaves only short loops by itself.
interleave_loops = intrinsic(_interleave_loops)

"""A loop over paths that is sure to run in vectors, several at a time.

Left alone, the compiler falls back to scalars when a loop reads one row of an array and writes the next. And it works
through a long body one vector at a time, so that the processor waits on each result. numba has no way to say
otherwise, so the loop is written here with LLVM's own hints.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_VECTORS = 4
STRIDE = 8 * _VECTORS
"""A count that is a multiple of this leaves no slow remainder on any processor."""

if TYPE_CHECKING:

    def across(count: int, body: Callable[..., None], arguments: tuple[Any, ...]) -> None: ...

else:

    class _AccessGroup(ir.MDValue):
        def descr(self, text):
            text.append("distinct !{}\n")

    def _annotate(module, calls, jump_back):
        accesses = _AccessGroup(module, [], name=str(len(module.metadata)))
        for call in calls:
            call.set_metadata("llvm.access.group", accesses)
        hints = [
            ir.MDValue(module, [ir.MetaDataString(module, f"llvm.loop.{hint}"), value], name=str(len(module.metadata)))
            for hint, value in (("parallel_accesses", accesses), ("interleave.count", ir.IntType(32)(_VECTORS)))
        ]
        loop = ir.MDValue(module, [], name=str(len(module.metadata)))
        loop.operands = (loop, *hints)  # a loop's hints begin with the loop itself
        jump_back.set_metadata("llvm.loop", loop)

    @intrinsic
    def across(typing, count, body, arguments):
        """In a kernel: `for path in range(count): body(path, *arguments)`.

        `body` is `inlined`, and must not touch what it writes for another path.
        """
        called = typing.resolve_function_type(body, (types.intp, *arguments), {})

        def build(context, builder, _signature, values):
            with cgutils.for_range(builder, values[0]) as loop:
                first = builder.block
                context.get_function(body, called)(builder, [loop.index, *cgutils.unpack_tuple(builder, values[2])])
                last = builder.block
            calls = [each for each in first.instructions if isinstance(each, ir.CallInstr)]
            _annotate(builder.module, calls, last.terminator)
            return context.get_dummy_value()

        return types.none(types.intp, body, arguments), build

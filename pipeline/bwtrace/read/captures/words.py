"""Integers at any offset of a buffer, for compiled code: one load each, where bytes would take several."""

import sys
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bwtrace.runtime.compiled import helper
from bwtrace.tables.arrays import Bytes


def _reader(size: int, order: str) -> Callable[[Bytes, int], int]:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        word, result = (context.get_value_type(types.Integer.from_bitwidth(bits)) for bits in (8 * size, 64))
        value = builder.load(builder.bitcast(builder.gep(start, [arguments[1]]), word.as_pointer()), align=1)
        return builder.zext(value if order == sys.byteorder else builder.bswap(value), result)

    def read(context: Any, data: Any, at: Any) -> Any:
        return types.int64(data, types.int64), emit

    return cast(Callable[[Bytes, int], int], intrinsic(read))


big_16, big_32, big_64, little_32 = _reader(2, "big"), _reader(4, "big"), _reader(8, "big"), _reader(4, "little")


def _prefetch(context: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        byte, flag = cgutils.voidptr_t, cgutils.int32_t
        hint = builder.module.declare_intrinsic(
            "llvm.prefetch", [byte], ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
        )
        builder.call(hint, [builder.bitcast(builder.gep(start, [arguments[1]]), byte), flag(1), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.none(array, types.int64), emit


fetch_early = cast(Callable[[Any, int], None], intrinsic(_prefetch))  # asks the processor to load an array's element


@helper
def word_32(data: Bytes, at: int, big: bool) -> int:
    return big_32(data, at) if big else little_32(data, at)

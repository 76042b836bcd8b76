"""Machine operations that Numba does not expose. Each one compiles on any processor."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_INT32 = ir.IntType(32)
_DEFINED_AT_ZERO = ir.Constant(ir.IntType(1), 0)


@intrinsic
def leading_zeros(typing: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], _DEFINED_AT_ZERO)

    return types.uint64(types.uint64), generate


@intrinsic
def trailing_zeros(typing: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], _DEFINED_AT_ZERO)

    return types.uint64(types.uint64), generate


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to load ``array[index]`` into the cache. An index past the end is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _address(context, builder, signature, arguments)
        pointer = builder.bitcast(pointer, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, second_level, data_cache = _INT32(0), _INT32(2), _INT32(1)
        builder.call(function, [pointer, for_reading, second_level, data_cache])
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


def _unaligned_reader(bits: int) -> Any:
    @intrinsic
    def read(typing: Any, data: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            if context.enable_boundscheck:
                array = context.make_array(signature.args[0])(context, builder, arguments[0])
                last = builder.add(arguments[1], arguments[1].type(bits // 8 - 1))
                cgutils.do_boundscheck(context, builder, last, array.nitems)
            pointer = _address(context, builder, signature, arguments)
            word = builder.load(builder.bitcast(pointer, ir.IntType(bits).as_pointer()), align=1)
            return builder.zext(word, ir.IntType(64))

        return types.uint64(data, types.intp), generate

    return read


# Little-endian words at any byte index of a uint8 array.
read32, read64 = _unaligned_reader(32), _unaligned_reader(64)


@intrinsic
def use_widest_vectors(typing: Any) -> Any:
    """Let the calling function use 512-bit vectors, where LLVM would stop at 256 bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        attributes = builder.function.attributes
        if isinstance(attributes, set):  # llvmlite's own `add` refuses attributes with a value
            set.add(attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), generate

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


@intrinsic
def count_ones(typing: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


@intrinsic
def rarely(typing: Any, condition: Any) -> Any:
    """The condition, with a hint to lay the code out for the case that it is false."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bit = ir.IntType(1)
        kind = ir.FunctionType(bit, [bit, bit])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(function, [arguments[0], bit(0)])

    return types.boolean(types.boolean), generate


def address(context: Any, builder: Any, kind: Any, value: Any, index: Any, span: int = 0) -> Any:
    """The address of an element. With NUMBA_BOUNDSCHECK, `span` elements from it must exist."""
    array = context.make_array(kind)(context, builder, value)
    if span and context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(span - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    return builder.gep(array.data, [index])


def broadcast(builder: Any, value: Any, lanes: int) -> Any:
    """A vector with `value` in every lane."""
    first = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, lanes)(None))


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to load ``array[index]`` into the cache. An index past the end is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = address(context, builder, signature.args[0], *arguments)
        pointer = builder.bitcast(pointer, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, second_level, data_cache = _INT32(0), _INT32(2), _INT32(1)
        builder.call(function, [pointer, for_reading, second_level, data_cache])
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


@intrinsic
def read64(typing: Any, data: Any, index: Any) -> Any:
    """The little-endian word at any index of a uint8 array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = address(context, builder, signature.args[0], arguments[0], arguments[1], 8)
        return builder.load(builder.bitcast(pointer, ir.IntType(64).as_pointer()), align=1)

    return types.uint64(data, types.intp), generate


@intrinsic
def read_alone(typing: Any, array: Any, index: Any) -> Any:
    """``array[index]``, never as part of a vector gather, which many processors do slowly."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = address(context, builder, signature.args[0], arguments[0], arguments[1], 1)
        return builder.load_atomic(pointer, "unordered", array.dtype.bitwidth // 8)

    return array.dtype(array, types.intp), generate


@intrinsic(prefer_literal=True)
def local_array(typing: Any, count: Any, dtype: Any) -> Any:
    """A small array on the calling function's stack. `count` is a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = context.get_data_type(kind.dtype)
        with builder.goto_entry_block():
            memory = builder.alloca(element, count.literal_value)
        memory.align = 64  # a vector then never straddles two cache lines
        length = context.get_constant(types.intp, count.literal_value)
        return _array_at(context, builder, kind, memory, length)

    return kind(count, dtype), generate


@intrinsic
def bytes_at(typing: Any, location: Any, count: Any) -> Any:
    """The uint8 array at an address. The kernel's caller keeps that memory alive."""
    kind = types.Array(types.uint8, 1, "C", readonly=True)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        memory = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        return _array_at(context, builder, kind, memory, arguments[1])

    return kind(types.intp, types.intp), generate


def _array_at(context: Any, builder: Any, kind: Any, memory: Any, length: Any) -> Any:
    size = context.get_constant(types.intp, kind.dtype.bitwidth // 8)
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array, data=memory, shape=[length], strides=[size], itemsize=size, meminfo=None
    )
    return array._getvalue()


@intrinsic
def use_widest_vectors(typing: Any) -> Any:
    """Let the calling function use 512-bit vectors, where LLVM would stop at 256 bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        attributes = builder.function.attributes
        if isinstance(attributes, set):  # llvmlite's own `add` refuses attributes with a value
            set.add(attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), generate

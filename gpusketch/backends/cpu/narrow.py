"""Reads float16, bfloat16 and 8-bit integers as wider floats, inside a kernel."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gpusketch.backends import threads
from gpusketch.backends.cpu.intrinsics import use_widest_vectors
from gpusketch.backends.cpu.jit import frozen, kernel
from gpusketch.backends.interface import DType, HostArray

_RUN = 2**14  # numbers of one row that a thread widens at a time


def readable(values: HostArray) -> HostArray:
    """A view for a kernel. Numba has no float16, so int16 stands for its bits."""
    return frozen(values.view(np.int16) if values.dtype == np.float16 else values)


def _like(value: Any, element: Any) -> Any:
    """The type of a vector of `element` if `value` is a vector, and otherwise `element`."""
    is_vector = isinstance(value.type, ir.VectorType)
    return ir.VectorType(element, value.type.count) if is_vector else element


def _of_float16(context: Any, builder: Any, bits: Any) -> Any:
    word, single = _like(bits, ir.IntType(32)), _like(bits, ir.FloatType())
    triple, _, features = context.codegen().magic_tuple()
    if triple.startswith(("aarch64", "arm64")) or "+f16c" in features.split(","):
        return builder.fpext(builder.bitcast(bits, _like(bits, ir.HalfType())), single)
    # Without the instruction, LLVM would call a library that Numba does not link.
    wide = builder.zext(bits, word)
    size = builder.and_(wide, word(0x7FFF))
    is_special = builder.icmp_signed(">=", size, word(0x7C00))  # infinity or NaN
    new_bias = builder.select(is_special, word((255 - 31) << 23), word((127 - 15) << 23))
    normal = builder.add(builder.shl(size, word(13)), new_bias)
    subnormal = builder.bitcast(builder.fmul(builder.sitofp(size, single), single(2.0**-24)), word)
    chosen = builder.select(builder.icmp_signed("<", size, word(0x400)), subnormal, normal)
    sign = builder.shl(builder.xor(wide, size), word(16))
    return builder.bitcast(builder.or_(chosen, sign), single)


def convert(context: Any, builder: Any, value: Any, stored: Any, real: Any) -> Any:
    """Emit code that converts a number or a vector from the type `stored` to the float `real`.

    `stored` is a type that `readable` gives.
    """
    if stored == real:
        return value
    word, single = _like(value, ir.IntType(32)), _like(value, ir.FloatType())
    if stored == types.int16:
        value = _of_float16(context, builder, value)
    elif stored == types.uint16:  # bfloat16 is the upper half of a float32
        value = builder.bitcast(builder.shl(builder.zext(value, word), word(16)), single)
    else:
        extend = builder.sext if stored.signed else builder.zext
        value = builder.sitofp(extend(value, word), single)
    return value if real == types.float32 else builder.fpext(value, _like(value, ir.DoubleType()))


@intrinsic
def as_element(typing: Any, number: Any, array: Any) -> Any:
    """A number from a `readable` array, as the type of the floats in `array`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return convert(context, builder, arguments[0], number, array.dtype)

    return array.dtype(number, array), generate


@kernel
def _widen(values: HostArray, out: HostArray, first: int, stop: int) -> None:
    """Convert runs `first` to `stop`. Runs of `_RUN` numbers are numbered row by row."""
    use_widest_vectors()
    runs_in_row = -(-values.shape[1] // _RUN)
    for run in range(first, stop):
        row, left = run // runs_in_row, run % runs_in_row * _RUN
        source, target = values[row, left : left + _RUN], out[row, left : left + _RUN]
        for i in range(target.size):
            target[i] = as_element(source[i], target)


def widen(values: HostArray, dtype: DType) -> HostArray:
    if values.ndim == 2 and values.strides[0] < values.strides[1]:
        return widen(values.T, dtype).T
    rows = readable(values[None] if values.ndim == 1 else values)
    out = np.empty(rows.shape, dtype)
    count = len(rows) * -(-rows.shape[1] // _RUN)
    cost = min(rows.shape[1], _RUN) // 4
    threads.split_rows(lambda runs: _widen(rows, out, runs.start, runs.stop), count, cost)
    return out.reshape(values.shape)

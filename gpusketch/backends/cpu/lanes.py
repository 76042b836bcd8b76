"""Explicit 64-byte vectors, for code that LLVM would not vectorise by itself.

LLVM splits them into the registers that the processor has.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpusketch.backends.cpu.intrinsics import broadcast
from gpusketch.backends.cpu.narrow import convert
from gpusketch.backends.interface import DType, HostArray

VECTOR_BYTES = 64
_INT32 = ir.IntType(32)


def aligned(count: int, dtype: DType) -> HostArray:
    """Zeros that start on a vector's boundary."""
    spare = np.zeros(count + VECTOR_BYTES, dtype)
    return spare[-spare.ctypes.data % VECTOR_BYTES // dtype.itemsize :][:count]


class _Vectors:
    """Loads and stores vectors of one array, at the index of their first element.

    The vectors hold floats of type `real`, to which a load converts an array of a narrow type.
    """

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any, real: Any = None) -> None:
        self._context, self._builder, self._kind = context, builder, kind
        self._array = context.make_array(kind)(context, builder, value)
        self._real, self._itemsize = real or kind.dtype, kind.dtype.bitwidth // 8
        self.lanes = VECTOR_BYTES * 8 // self._real.bitwidth
        self.type = ir.VectorType(context.get_data_type(kind.dtype), self.lanes)

    def _pointer(self, indices: list[Any]) -> Any:
        pointer = cgutils.get_item_pointer(
            self._context,
            self._builder,
            self._kind,
            self._array,
            indices,
            boundscheck=self._context.enable_boundscheck,
        )
        return self._builder.bitcast(pointer, self.type.as_pointer())

    def load(self, *indices: Any) -> Any:
        stored = self._builder.load(self._pointer(list(indices)), align=self._itemsize)
        return convert(self._context, self._builder, stored, self._kind.dtype, self._real)

    def store(self, vector: Any, *indices: Any) -> None:
        self._builder.store(vector, self._pointer(list(indices)), align=self._itemsize)

    def shuffle(self, a: Any, b: Any, picks: list[int]) -> Any:
        mask = ir.Constant(ir.VectorType(_INT32, self.lanes), picks)
        return self._builder.shuffle_vector(a, b, mask)


def _transposing_steps(lanes: int) -> Iterator[tuple[int, list[int], list[int]]]:
    """Yield each step's distance between paired rows, and the lanes that the two results pick.

    Small squares of 16 bytes a side are transposed by interleaving, and then change places. Each of
    those shuffles is one instruction, whatever the size of the registers.
    """
    side, every = lanes // 4, range(lanes)
    interleaved = [i - i % side + i % side // 2 + lanes * (i % 2) for i in every]
    for bit in reversed(range(side.bit_length() - 1)):
        yield 1 << bit, interleaved, [pick + side // 2 for pick in interleaved]
    for step in (side, 2 * side):
        low = [lanes + i - step if i & step else i for i in every]
        yield step, low, [pick + step for pick in low]


@intrinsic
def transpose_square(typing: Any, source: Any, row: Any, column: Any, square: Any) -> Any:
    """Copy the square of `source` that starts at (row, column) to flat `square`, transposed.

    Its side is one vector. The elements of a row of `source` must be adjacent.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        reader = _Vectors(context, builder, signature.args[0], arguments[0], square.dtype)
        writer = _Vectors(context, builder, signature.args[3], arguments[3])
        top, left, lanes = arguments[1], arguments[2], reader.lanes
        rows = [reader.load(builder.add(top, top.type(i)), left) for i in range(lanes)]
        for step, low, high in _transposing_steps(lanes):
            for i in (i for i in range(lanes) if not i & step):
                pair = rows[i], rows[i + step]
                rows[i], rows[i + step] = reader.shuffle(*pair, low), reader.shuffle(*pair, high)
        for i, vector in enumerate(rows):
            writer.store(vector, top.type(i * lanes))
        return context.get_dummy_value()

    return types.none(source, types.intp, types.intp, square), generate


@intrinsic
def copy_square(typing: Any, source: Any, row: Any, column: Any, square: Any) -> Any:
    """The same result as `transpose_square`, where the elements of a column are adjacent."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        reader = _Vectors(context, builder, signature.args[0], arguments[0], square.dtype)
        writer = _Vectors(context, builder, signature.args[3], arguments[3])
        top, left = arguments[1], arguments[2]
        for j in range(reader.lanes):
            vector = reader.load(top, builder.add(left, left.type(j)))
            writer.store(vector, top.type(j * reader.lanes))
        return context.get_dummy_value()

    return types.none(source, types.intp, types.intp, square), generate


@intrinsic
def add_scaled(typing: Any, target: Any, to: Any, source: Any, start: Any, factor: Any) -> Any:
    """Add `factor` times vector number `start` of flat `source` to vector `to` of flat `target`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = _Vectors(context, builder, signature.args[0], arguments[0])
        terms = _Vectors(context, builder, signature.args[2], arguments[2])
        at, origin = (builder.mul(i, i.type(sums.lanes)) for i in (arguments[1], arguments[3]))
        factors = broadcast(builder, arguments[4], sums.lanes)
        product = builder.fmul(terms.load(origin), factors)
        sums.store(builder.fadd(sums.load(at), product), at)
        return context.get_dummy_value()

    return types.none(target, types.intp, source, types.intp, target.dtype), generate

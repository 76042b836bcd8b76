"""Packs of 16 numbers, which kernels compute with as they would with a single number.

LLVM's own vector code uses one register at a time, so in a long chain each step waits for the last.
It is also slow to turn comparisons into bit masks. A pack fills several registers, on any
processor. An operator that has a pack and a number converts the number to the pack's type.
"""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from gpusketch.backends.cpu.intrinsics import address, broadcast

LANES = 16


class _Pack(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"pack({dtype})")


@register_model(_Pack)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Pack) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0]
    first = address(context, builder, array, arguments[0], arguments[1], LANES)
    return builder.bitcast(first, context.get_value_type(_Pack(array.dtype)).as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The elements of a contiguous array from `index` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=1)

    return _Pack(array.dtype)(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, pack: Any) -> Any:
    """Write a pack from `index` on. A narrower array takes the low bits of integers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kept = builder.trunc(arguments[2], context.get_value_type(_Pack(array.dtype)))
        builder.store(kept, _pointer(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return types.none(array, types.intp, pack), generate


@intrinsic
def widened(typing: Any, pack: Any) -> Any:
    """Integers of any type as uint64, modulo 2^64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        extend = builder.sext if pack.dtype.signed else builder.zext
        return extend(arguments[0], context.get_value_type(signature.return_type))

    return _Pack(types.uint64)(pack), generate


@intrinsic
def viewed(typing: Any, pack: Any, dtype: Any) -> Any:
    """The same bits, as another type of the same size."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

    return _Pack(dtype.dtype)(pack, dtype), generate


def _are_set(builder: Any, flags: Any) -> Any:
    return builder.icmp_signed("<", flags, flags.type(None))


@intrinsic
def top_bits(typing: Any, pack: Any) -> Any:
    """A word whose bit i is the top bit of integer i."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(_are_set(builder, arguments[0]), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.uint64(pack), generate


@intrinsic
def pick(typing: Any, flags: Any, a: Any, b: Any) -> Any:
    """`a` where the top bit of `flags` is set, and `b` elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(_are_set(builder, arguments[0]), *arguments[1:])

    return a(flags, a, a), generate


@intrinsic
def lesser(typing: Any, a: Any, b: Any) -> Any:
    """The minimum in each lane, with the integers compared as signed ones."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.icmp_signed("<", *arguments), *arguments)

    return a(a, a), generate


def _define(operation: Any, on_integers: str, on_floats: str | None = None) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        pack = a if isinstance(a, _Pack) else b

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            def spread(value: Any, kind: Any) -> Any:
                if kind == pack:
                    return value
                return broadcast(builder, context.cast(builder, value, kind, pack.dtype), LANES)

            operands = map(spread, arguments, signature.args)
            if on_floats and isinstance(pack.dtype, types.Float):  # a product and a sum may fuse
                return getattr(builder, on_floats)(*operands, flags=["contract"])
            return getattr(builder, on_integers)(*operands)

        return pack(a, b), generate

    @overload(operation, jit_options={"_nrt": False, "forceinline": True})
    def of_packs(a, b):  # type: ignore[no-untyped-def]  # Numba compares it with the lambda
        return (lambda a, b: apply(a, b)) if _Pack in (type(a), type(b)) else None


_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.lshift, "shl")
_define(operator.xor, "xor")
_define(operator.rshift, "lshr")

"""Sorts a few unsigned integers inside vector registers, with no branch."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gpusketch.backends.cpu.intrinsics import address, broadcast

_INT32 = ir.IntType(32)


def _partners(size: int) -> Iterator[list[int]]:
    """Batcher's bitonic network. In each step, lane i is compared with lane ``partners[i]``.

    The lower lane of a pair takes the lesser item. Two sorted runs are merged by comparing one with
    the other's mirror image, and then lanes at half the distance each time.
    """
    for level in range(1, size.bit_length()):
        for flip in (2**level - 1, *(2**bit for bit in reversed(range(level - 1)))):
            yield [lane ^ flip for lane in range(size)]


@intrinsic(prefer_literal=True)
def sort_window(typing: Any, items: Any, start: Any, count: Any, size: Any, out: Any) -> Any:
    """Write the `count` items from `start` on to `out`, in order.

    `size` is a constant power of two, and at least `count`. That many items are read and written,
    so both arrays must be long enough.
    """
    if not isinstance(size, types.IntegerLiteral):
        return None
    lanes = size.literal_value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = context.get_data_type(items.dtype)
        vector = ir.VectorType(element, lanes)

        def window(place: int, first: Any) -> Any:
            found = address(context, builder, signature.args[place], arguments[place], first, lanes)
            return builder.bitcast(found, vector.as_pointer())

        def shuffled(a: Any, b: Any, picks: list[int]) -> Any:
            return builder.shuffle_vector(a, b, ir.VectorType(_INT32, lanes)(picks))

        counts = broadcast(builder, builder.trunc(arguments[2], element), lanes)
        is_used = builder.icmp_signed("<", vector(list(range(lanes))), counts)
        found = builder.load(window(0, arguments[1]), align=1)
        values = builder.select(is_used, found, vector([-1] * lanes))  # the rest will come last
        for partners in _partners(lanes):
            others = shuffled(values, values, partners)
            is_less = builder.icmp_unsigned("<", values, others)
            lesser = builder.select(is_less, values, others)
            greater = builder.select(is_less, others, values)
            picks = [lane + lanes * (lane > other) for lane, other in enumerate(partners)]
            values = shuffled(lesser, greater, picks)
        builder.store(values, window(4, arguments[1].type(0)), align=1)
        return context.get_dummy_value()

    return types.none(items, types.intp, types.intp, size, out), generate

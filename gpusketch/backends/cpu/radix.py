"""A stable sort of unsigned items and their weights, for kernels that sort many short runs."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cpu.intrinsics import leading_zeros, local_array, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, helper, signed
from gpusketch.backends.interface import HostArray

_TINY, _SHORT = 2, 32
_DIGIT_BITS = 11
_DIGITS = 2**_DIGIT_BITS
STACK = 2 * 7 * _DIGITS
"""The room that `sort_run` needs for the ends of ranges: 64 bits make six full digits."""


@helper
def bit_length(word: U64) -> int:
    return 64 - signed(leading_zeros(word))


@helper
def copy_run(source: HostArray, target: HostArray) -> None:
    for i in range(source.size):
        target[i] = source[i]


@helper
def span_of(items: HostArray) -> tuple[U64, U64]:
    """The least and the greatest of one or more items."""
    least = greatest = items[0]
    for i in range(items.size):
        least, greatest = min(least, items[i]), max(greatest, items[i])
    return U64(least), U64(greatest)


@helper
def _insertion_sort(items: HostArray, weights: HostArray) -> None:
    for i in range(1, items.size):
        item, place = items[i], U64(i)
        while place and items[place - U64(1)] > item:
            items[place] = items[place - U64(1)]
            place -= U64(1)
        items[place] = item
        if weights.size:
            weight = weights[i]
            for j in range(i, signed(place), -1):
                weights[j] = weights[j - 1]
            weights[place] = weight


@helper
def _counting_sort(items: HostArray, weights: HostArray, spare_weights: HostArray) -> None:
    """Sort a short run without branching: an item's place is the number of items below it."""
    use_widest_vectors()
    own, below = local_array(_SHORT, items.dtype), local_array(_SHORT, items.dtype)
    equals = local_array(_SHORT, np.uint8)
    for i in range(_SHORT):
        own[i] = below[i] = equals[i] = 0
    copy_run(items, own)
    copy_run(weights, spare_weights)
    for j in range(items.size):
        item = items[j]
        # LLVM would unroll a constant bound, and not vectorise it.
        for i in range(-(-items.size // _SHORT) * _SHORT):
            below[i] += own[i] > item
    for i in range(items.size):
        place = U64(below[i]) + equals[below[i]]
        equals[below[i]] += 1
        items[place] = own[i]
        if weights.size:
            weights[place] = spare_weights[i]


@helper
def sort_run(
    items: HostArray,
    weights: HostArray,
    spare_items: HostArray,
    spare_weights: HostArray,
    stack: HostArray,
) -> None:
    """Sort items in place, with their `weights`, which may be empty.

    The spare arrays must be at least as long as the items and the weights. Each range is split by
    the top digit of its items' span until all ranges are short, and an insertion sort finishes.
    """
    if items.size <= _SHORT:
        if items.size > _TINY:
            _counting_sort(items, weights, spare_weights)
        else:
            _insertion_sort(items, weights)
        return
    ends = local_array(_DIGITS, np.uint32)
    stack[0], stack[1], height = 0, items.size, 2
    while height:
        height -= 2
        start, stop = stack[height], stack[height + 1]
        some, amounts = items[start:stop], weights[start:stop]
        least, greatest = span_of(some)
        if least == greatest:
            continue
        bits = min(_DIGIT_BITS, bit_length(U64(some.size)))
        shift = U64(max(0, bit_length(greatest - least) - bits))
        digits, done = signed((greatest - least) >> shift) + 1, 0
        ends[:digits] = 0
        for i in range(some.size):
            ends[(U64(some[i]) - least) >> shift] += 1
        for digit in range(digits):
            count, ends[digit] = signed(ends[digit]), done
            if count > _SHORT and shift:
                stack[height], stack[height + 1] = start + done, start + done + count
                height += 2
            done += count
        for i in range(some.size):
            own = (U64(some[i]) - least) >> shift
            spare_items[ends[own]] = some[i]
            if amounts.size:
                spare_weights[ends[own]] = amounts[i]
            ends[own] += 1
        copy_run(spare_items[: some.size], some)
        copy_run(spare_weights[: amounts.size], amounts)
    _insertion_sort(items, weights)

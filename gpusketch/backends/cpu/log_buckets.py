"""DDSketch's buckets. Vector code rounds a block of values, and a scalar loop adds them up."""

from __future__ import annotations

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.intrinsics import (
    leading_zeros,
    local_array,
    prefetch,
    rarely,
    use_widest_vectors,
)
from gpusketch.backends.cpu.jit import U64, frozen, helper, inlined, kernel, presence
from gpusketch.backends.interface import INT64_MAX, ORDERED_KEYS, HostArray, Keys
from gpusketch.backends.numpy.groups import INFINITY_BITS, LEAST_NORMAL_BITS

BLOCK = 512
_I32 = np.int32
_HIGH_INFINITY, _HIGH_NORMAL = INFINITY_BITS >> 32, LEAST_NORMAL_BITS >> 32


@inlined
def _bucket(word: U64, bits: int) -> int:
    size = min(word & U64(INT64_MAX), U64(INFINITY_BITS))
    if size == 0:
        return 0
    shift = max(leading_zeros(size), U64(11)) - U64(11)
    code = (size << shift) + ((U64(52) - shift) << U64(52))
    rounded = np.int64((code + (U64(1) << U64(51 - bits))) >> U64(52 - bits))
    rounded += size == U64(INFINITY_BITS)
    return -rounded if word >> U64(63) else rounded


@helper
def round_block(words: HostArray, bits: int, offset: int, out: HostArray) -> bool:
    """Each float's bucket plus `offset`, as uint32. Returns whether there may be a NaN.

    A float that is normal or zero is rounded from its upper half alone.
    """
    use_widest_vectors()
    half, shift = np.uint32((52 << 20) + (1 << (19 - bits))), np.uint32(20 - bits)
    is_unusual = False
    for i in range(words.size):
        high, low = _I32(words[i] >> U64(32)), _I32(words[i])
        size, sign = _I32(high & 0x7FFFFFFF), _I32(high >> 31)
        is_zero = _I32(size | low) == 0
        is_unusual |= (np.uint32(size - _HIGH_NORMAL) >= _HIGH_INFINITY - _HIGH_NORMAL) & ~is_zero
        rounded = _I32(0) if is_zero else _I32(np.uint32(np.uint32(size) + half) >> shift)
        out[i] = np.uint32(_I32(_I32(rounded ^ sign) - sign) + offset)
    if rarely(is_unusual):
        for i in range(words.size):
            out[i] = np.uint32(_bucket(words[i], bits) + offset)
    return is_unusual


@inlined
def is_nan(word: U64) -> bool:
    return bool(word & U64(INT64_MAX) > U64(INFINITY_BITS))


@kernel
def _add_buckets(
    table: HostArray, bits: int, words: HostArray, present: HostArray, weights: HostArray
) -> None:
    """Add weights to buckets. The table has a spare last cell, for missing values and NaN."""
    use_widest_vectors()
    places, spare = local_array(BLOCK, np.uint32), np.uint32(table.size - 1)
    for start in range(0, words.size, BLOCK):
        block, wanted = words[start : start + BLOCK], present[start : start + BLOCK]
        may_have_nan = round_block(block, bits, (table.size - 1) // 2, places)
        for i in range(block.size if may_have_nan else 0):
            places[i] = spare if is_nan(block[i]) else places[i]
        for i in range(wanted.size):
            places[i] = places[i] if wanted[i] else spare
        amounts = weights[start : start + BLOCK]
        whole = block.size & -8
        if amounts.size:
            for line in range(0, whole, 8):
                prefetch(block, BLOCK + line)
                prefetch(amounts, BLOCK + line)
                for i in range(8):
                    table[places[U64(line + i)]] += amounts[U64(line + i)]
        else:
            for line in range(0, whole, 8):
                prefetch(block, BLOCK + line)
                for i in range(8):
                    table[places[U64(line + i)]] += 1
        for i in range(whole, block.size):
            table[places[i]] += amounts[i] if amounts.size else 1


def add_buckets(table: HostArray, bits: int, values: Keys, weights: HostArray | None) -> None:
    words, present = frozen(values.values.view(np.uint64)), presence(values.present)
    amounts = frozen(table[:0] if weights is None else weights)

    def work(part: slice) -> HostArray:
        """The first part starts from a copy of the table, to add floats in NumPy's order."""
        private = np.zeros(table.size + 1, table.dtype)
        if not part.start:
            private[:-1] = table
        _add_buckets(private, bits, words[part], present[part], amounts[part])
        return private[:-1]

    parts = threads.worth(words.size, max(table.size // 2, ORDERED_KEYS))
    table[:], *others = threads.split(work, words.size, parts)
    for other in others:
        table += other

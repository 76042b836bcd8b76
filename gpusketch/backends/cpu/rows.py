"""Finds a block of keys in each row of a table.

A key's place in a row is its bucket, plus the width if its sign is negative. `prepare` does the
work that all rows share, and `locate` the rest for one row.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends.cpu.hashing import (
    BLOCK,
    evaluate,
    mix,
    multiply_add,
    prepare_powers,
    to_field,
)
from gpusketch.backends.cpu.intrinsics import (
    local_array,
    prefetch,
    trailing_zeros,
    use_widest_vectors,
)
from gpusketch.backends.cpu.jit import U64, helper, inlined
from gpusketch.backends.cpu.packs import LANES, load, store, top_bits, viewed
from gpusketch.backends.interface import PRIME, HostArray

SHARED_WORDS = 9 * BLOCK
CACHED_BYTES = 2**20
"""A larger table does not fit in the second-level cache, so its counters are prefetched."""
AHEAD = 32
"""How many keys ahead to prefetch."""
PADDED_BLOCK = BLOCK + AHEAD

_LOW32 = U64(2**32 - 1)
_GROUP = 64  # one bit of a word for each key

# A place needs only the top bits of a hash. The hash divided by PRIME is the fractional part of a
# sum of nine products, each of one limb of x, x^2 or x^3 with a coefficient divided by PRIME.
# Floats give that sum in a third of the instructions, to within `_SLACK`. The few keys whose place
# it leaves in doubt are then hashed exactly.
_WIDEST_FOR_FLOATS = 2**18
_OFFSET = 1.5 * 2**24  # sums stay within 2^23 of it, so 28 bits of each are its fraction
_FRACTION_BITS, _FRACTION = U64(28), U64(2**28 - 1)
_SLACK = 6  # in units of the last bit: ten roundings of half a unit, and the coefficients' errors


@helper
def _uses_floats(words: HostArray, width: int) -> bool:
    return words.shape[1] == 4 and width <= _WIDEST_FOR_FLOATS


@helper
def _float_bits(limb: U64) -> U64:
    """The bits of a limb as a float64, made by hand as only AVX-512 converts 64-bit integers."""
    return np.float64(U64(limb | U64(0x433 << 52)).view(np.float64) - 2.0**52).view(U64)


@helper
def _store_limbs(x: U64, shared: HostArray, at: int) -> None:
    shared[at] = _float_bits(x & U64(2**21 - 1))
    shared[at + BLOCK] = _float_bits(x >> U64(21) & U64(2**20 - 1))
    shared[at + 2 * BLOCK] = _float_bits(x >> U64(41))


@helper
def prepare(hashes: Any, width: int, keys: HostArray, shared: HostArray) -> None:
    """Do the work on up to BLOCK keys that all rows share. `hashes` is `RowHashes` as a tuple."""
    use_widest_vectors()
    signed, words, fold = hashes
    if not signed:
        for i in range(keys.size):
            mixed = mix(keys[i])
            shared[i], shared[BLOCK + i] = mixed >> U64(32), mixed & _LOW32
    elif _uses_floats(words, width):
        xs, squares = local_array(BLOCK, np.uint64), local_array(BLOCK, np.uint64)
        for i in range(keys.size):
            xs[i] = to_field(keys[i], fold)
        for i in range(keys.size):
            squares[i] = multiply_add(xs[i], xs[i], U64(0))
            _store_limbs(xs[i], shared, i)
        for i in range(keys.size):
            _store_limbs(squares[i], shared, 3 * BLOCK + i)
            _store_limbs(multiply_add(squares[i], xs[i], U64(0)), shared, 6 * BLOCK + i)
    else:
        prepare_powers(keys, fold, shared)


@helper
def _limb_fractions(word: U64) -> tuple[float, float, float]:
    """For each limb, the word times the limb's unit, as a fraction of PRIME from -1/2 to 1/2.

    Modulo PRIME, multiplying by a power of two is a rotation of 61 bits.
    """
    second = (word << U64(21) | word >> U64(40)) & U64(PRIME)
    third = (word << U64(41) | word >> U64(20)) & U64(PRIME)
    return _as_fraction(word), _as_fraction(second), _as_fraction(third)


@helper
def _as_fraction(element: U64) -> float:
    return np.int64(element << U64(3)) * 2.0**-64


@inlined
def _plus_terms(total: Any, shares: Any, shared: HostArray, at: int) -> Any:
    total = total + shares[0] * viewed(load(shared, at), np.float64)
    total = total + shares[1] * viewed(load(shared, at + BLOCK), np.float64)
    return total + shares[2] * viewed(load(shared, at + 2 * BLOCK), np.float64)


@helper
def _place(hashed: U64, width: int) -> U64:
    return ((hashed >> U64(28)) * (U64(width) & _LOW32)) >> U64(32)


@helper
def _locate_by_floats(
    words: HostArray, fold: U64, width: int, keys: HostArray, shared: HostArray, places: HostArray
) -> None:
    use_widest_vectors()
    a, b, c = _limb_fractions(words[1]), _limb_fractions(words[2]), _limb_fractions(words[3])
    lowest = _OFFSET + (_as_fraction(words[0]) - _SLACK * 2.0**-28)
    count, sure = U64(2 * width) & _LOW32, U64(2**28 - 4 * _SLACK * width)
    for start in range(0, keys.size, _GROUP):
        certain = U64(0)
        for first in range(start, start + _GROUP, LANES):
            total = _plus_terms(_plus_terms(lowest, a, shared, first), b, shared, first + 3 * BLOCK)
            total = _plus_terms(total, c, shared, first + 6 * BLOCK)
            product = (viewed(total, U64) & _FRACTION) * count
            store(places, first, product >> _FRACTION_BITS)
            certain |= top_bits((product & _FRACTION) - sure) << U64(first - start)
        doubtful = ~certain & ~U64(0) >> U64(max(start + _GROUP - keys.size, 0))
        while doubtful:
            at = U64(start) + trailing_zeros(doubtful)
            doubtful &= doubtful - U64(1)
            x = to_field(keys[at], fold)
            quadratic = multiply_add(multiply_add(words[3], x, words[2]), x, words[1])
            places[at] = _place(multiply_add(quadratic, x, words[0]), width)


@inlined
def pairwise_places(words: Any, width: int, high: Any, low: Any) -> Any:
    """The buckets of the mixed keys whose halves are `high` and `low`."""
    hashed = (words[0] + high) * (words[1] + low) + words[2]
    if width > 1 and width & (width - 1) == 0:
        return hashed >> (U64(64) - trailing_zeros(U64(width)))
    return ((hashed >> U64(32)) * (U64(width) & _LOW32)) >> U64(32)


@helper
def locate(
    hashes: Any, row: int, width: int, keys: HostArray, shared: HostArray, places: HostArray
) -> None:
    """Write the prepared keys' places in one row. `places` must have room for a whole BLOCK."""
    use_widest_vectors()
    signed, words, fold = hashes
    if not signed:
        own = words[row, 0], words[row, 1], words[row, 2]
        for i in range(0, keys.size, LANES):
            store(places, i, pairwise_places(own, width, load(shared, i), load(shared, BLOCK + i)))
    elif _uses_floats(words, width):
        _locate_by_floats(words[row], fold, width, keys, shared, places)
    else:
        values = local_array(BLOCK, np.uint64)[: keys.size]
        evaluate(shared, words[row], values)
        for i in range(keys.size):
            places[i] = _place(values[i], width)


@helper
def prefetch_next(block: HostArray, row: int, depth: int) -> None:
    """Prefetch this row's share of the next block, so that loading overlaps with hashing."""
    lines = int(np.uint32(BLOCK // 8 + depth - 1) // np.uint32(depth))  # a short division
    for line in range(lines * row, min(lines * (row + 1), BLOCK // 8)):
        prefetch(block, BLOCK + 8 * line)

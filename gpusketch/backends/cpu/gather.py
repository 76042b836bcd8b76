"""Read a block of keys' counters, and take their minimum or median."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from gpusketch.backends.cpu import threads
from gpusketch.backends.cpu.hashing import (
    BLOCK,
    SHARED_WORDS,
    evaluate,
    locate,
    prefetch_next,
    prepare,
)
from gpusketch.backends.cpu.intrinsics import local_array, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel
from gpusketch.backends.interface import HostArray, Keys, Reduction, RowHashes, reduction_ranks
from gpusketch.backends.numpy.tables import midpoint


@overload(midpoint)
def _compiled_midpoint(low: Any, high: Any) -> Any:
    def of_floats(low: Any, high: Any) -> Any:
        return low if low == high else low / 2 + high / 2

    def of_integers(low: Any, high: Any) -> Any:
        floor = (low >> 1) + (high >> 1) + (low & high & 1)
        return floor + ((low ^ high) & 1 if floor < 0 else 0)

    return of_floats if isinstance(low, types.Float) else of_integers


@helper
def _order(low: HostArray, high: HostArray, count: int) -> None:
    use_widest_vectors()
    for i in range(count):
        a, b = low[i], high[i]
        low[i], high[i] = (a, b) if a < b else (b, a)


@kernel
def _gather(
    table: HostArray,
    signed: bool,
    bits: int,
    share: int,
    words: HostArray,
    fold: U64,
    keys: HostArray,
    low: int,
    high: int,
    smallest: HostArray,
    out: HostArray,
) -> None:
    """The midpoint of each key's counters of ranks `low` and `high`.

    The rows of `smallest` are kept in order by an insertion sort, which has no branches when it
    moves whole rows. The row after `high` catches what drops out.
    """
    use_widest_vectors()
    depth, width = table.shape
    shared, hashes = local_array(SHARED_WORDS, np.uint64), local_array(BLOCK, np.uint64)
    buckets, signs = local_array(BLOCK, np.uint32), local_array(BLOCK, np.int32)
    for start in range(0, keys.size, BLOCK):
        block, results = keys[start : start + BLOCK], out[start : start + BLOCK]
        count = block.size
        prepare(block, signed, fold, shared)
        for row in range(depth):
            prefetch_next(block, row, depth)
            group, slot = divmod(row, share)
            if slot == 0:
                evaluate(shared, words[4 * group :], signed, hashes[:count])
            locate(hashes[:count], slot, signed, bits, width, buckets, signs)
            last = min(row, high + 1)
            counters, values = table[row], smallest[last]
            if signed:
                for i in range(count):
                    values[i] = signs[i] * counters[buckets[i]] + 0  # + 0 turns -0.0 into 0.0
            else:
                for i in range(count):
                    values[i] = counters[buckets[i]]
            for rank in range(last, 0, -1):
                _order(smallest[rank - 1], smallest[rank], count)
        for i in range(count):
            results[i] = midpoint(smallest[low, i], smallest[high, i])


def gather(
    table: HostArray, hashes: RowHashes, keys: Keys, reduction: Reduction, out: HostArray
) -> None:
    low, high = reduction_ranks(reduction, len(table))
    values = frozen(keys.values)

    def work(part: slice) -> None:
        smallest = np.empty((high + 2, BLOCK), table.dtype)
        _gather(table, *hashes, values[part], low, high, smallest, out[part])

    threads.split(work, out.size)
    if keys.present is not None:
        out[~keys.present] = 0

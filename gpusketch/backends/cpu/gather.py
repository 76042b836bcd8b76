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
from gpusketch.backends.cpu.lanes import aligned
from gpusketch.backends.interface import (
    DType,
    HostArray,
    Keys,
    Reduction,
    RowHashes,
    reduction_ranks,
)
from gpusketch.backends.numpy.tables import midpoint


@overload(midpoint)
def _compiled_midpoint(low: Any, high: Any) -> Any:
    def of_floats(low: Any, high: Any) -> Any:
        return low if low == high else low / 2 + high / 2

    def of_integers(low: Any, high: Any) -> Any:
        floor = (low >> 1) + (high >> 1) + (low & high & 1)
        return floor + ((low ^ high) & 1 if floor < 0 else 0)

    return of_floats if isinstance(low, types.Float) else of_integers


def ranked_rows(high: int, dtype: DType) -> HostArray:
    """Room for `insert`. Rows a whole page apart would stall each other's loads."""
    return aligned((high + 2) * (BLOCK + 16), dtype).reshape(high + 2, -1)


@helper
def insert(ranks: HostArray, seen: int, lowest: int, count: int) -> None:
    """In each of `count` columns, sort the value in the last row into the `seen` before it.

    The other rows hold the smallest so far. Ranks below `lowest` are no longer needed.
    """
    use_widest_vectors()
    values = ranks[-1]
    for rank in range(min(seen, len(ranks) - 2), max(lowest, 0) - 1, -1):
        below, here = ranks[rank - 1], ranks[rank]
        if rank == seen:  # for rank 0, `below` is the values themselves
            for i in range(count):
                here[i] = max(below[i], values[i])
        elif rank:
            for i in range(count):
                here[i] = max(below[i], min(here[i], values[i]))
        else:
            for i in range(count):
                here[i] = min(here[i], values[i])


@helper
def midpoints(low: HostArray, high: HostArray, out: HostArray) -> None:
    use_widest_vectors()
    for i in range(out.size):
        out[i] = midpoint(low[i], high[i])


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
    """The midpoint of each key's counters of ranks `low` and `high`."""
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
                evaluate(shared, words[group], signed, hashes[:count])
            locate(hashes[:count], slot, signed, bits, width, buckets, signs)
            counters, values = table[row], smallest[-1]
            if signed:
                for i in range(count):
                    values[i] = signs[i] * counters[buckets[i]] + 0  # + 0 turns -0.0 into 0.0
            else:
                for i in range(count):
                    values[i] = counters[buckets[i]]
            insert(smallest, row, low - (depth - 1 - row), count)
        midpoints(smallest[low], smallest[high], results)


def gather(
    table: HostArray, hashes: RowHashes, keys: Keys, reduction: Reduction, out: HostArray
) -> None:
    low, high = reduction_ranks(reduction, len(table))
    values = frozen(keys.values)

    def work(part: slice) -> None:
        smallest = ranked_rows(high, table.dtype)
        _gather(table, *hashes, values[part], low, high, smallest, out[part])

    threads.split(work, out.size)
    if keys.present is not None:
        out[~keys.present] = 0

"""Read a block of keys' counters, and take their minimum or median."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from gpusketch.backends import threads
from gpusketch.backends.cpu.hashing import BLOCK
from gpusketch.backends.cpu.intrinsics import local_array, prefetch, read_alone, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel
from gpusketch.backends.cpu.lanes import aligned
from gpusketch.backends.cpu.rows import (
    AHEAD,
    CACHED_BYTES,
    PADDED_BLOCK,
    SHARED_WORDS,
    locate,
    prefetch_next,
    prepare,
)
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
    """A buffer for `insert`. Its rows are padded, as loads a whole page apart stall each other."""
    return aligned((high + 2) * (BLOCK + 16), dtype).reshape(high + 2, -1)


@helper
def insert(ranks: HostArray, seen: int, lowest: int, count: int) -> None:
    """Do one step of an insertion sort in each of `count` columns.

    The last row of `ranks` holds the new values. The other rows hold, in order, the smallest of the
    `seen` earlier values. Ranks below `lowest` are no longer needed, and are not updated.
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


@helper
def _update_minima(
    least: HostArray, counters: HostArray, places: HostArray, is_first: bool
) -> None:
    """Take the minimum as the counters are read, which needs no sorting."""
    for i in range(places.size):
        found = read_alone(counters, places[i])
        least[i] = found if is_first else min(least[i], found)


@kernel
def _gather(
    table: HostArray,
    signed: bool,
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
    hashes, is_cached = (signed, words, fold), table.nbytes <= CACHED_BYTES
    shared = local_array(SHARED_WORDS, np.uint64)
    places, buckets = local_array(BLOCK, np.uint32), local_array(PADDED_BLOCK, np.uint32)
    found, limit = smallest[-1], np.uint32(width)
    for start in range(0, keys.size, BLOCK):
        block, results = keys[start : start + BLOCK], out[start : start + BLOCK]
        count = block.size
        prepare(hashes, width, block, shared)
        for row in range(depth):
            prefetch_next(block, row, depth)
            locate(hashes, row, width, block, shared, places)
            if is_cached and not signed and high == 0:
                _update_minima(smallest[0], table[row], places[:count], row == 0)
                continue
            for i in range(count):
                buckets[i] = min(places[i], np.uint32(places[i] - limit))
            counters = table[row]
            if is_cached:
                for i in range(count):
                    found[i] = read_alone(counters, buckets[i])
            else:
                for i in range(AHEAD):
                    buckets[count + i] = 0
                    prefetch(counters, buckets[i])
                for i in range(count):
                    prefetch(counters, buckets[i + AHEAD])
                    found[i] = counters[buckets[i]]
            if signed:
                for i in range(count):
                    found[i] = 0 - found[i] if places[i] >= limit else found[i]  # never -0.0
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
        np.multiply(words := out.view(f"u{out.itemsize}"), keys.present, out=words)  # 0 if missing

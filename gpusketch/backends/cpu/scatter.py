"""Hash a block of keys, then add it to the table row by row."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu import tally
from gpusketch.backends.cpu.hashing import BLOCK
from gpusketch.backends.cpu.intrinsics import local_array, prefetch, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel
from gpusketch.backends.cpu.order import compress
from gpusketch.backends.cpu.rows import (
    AHEAD,
    CACHED_BYTES,
    PADDED_BLOCK,
    SHARED_WORDS,
    locate,
    prefetch_next,
    prepare,
)
from gpusketch.backends.interface import ORDERED_KEYS, HostArray, Keys, Number, RowHashes

_PRIVATE_BYTES = 24 * 2**20
"""The most that all threads' private tables may take together."""
_LARGEST_PRIVATE = 2**21
"""Past this many bytes, a thread does better with a share of the one table."""

_NO_WEIGHTS = {int: frozen(np.empty(0, np.int64)), float: frozen(np.empty(0, np.float64))}


@helper
def _take_signs(
    width: int,
    count: int,
    amounts: HostArray,
    constant: Number,
    places: HostArray,
    terms: HostArray,
) -> None:
    """Turn places into buckets, and put their signs on the weights."""
    use_widest_vectors()
    limit = np.uint32(width)
    if amounts.size:
        for i in range(count):
            terms[i] = -amounts[i] if places[i] >= limit else amounts[i]
    else:
        for i in range(count):
            terms[i] = -constant if places[i] >= limit else constant
    for i in range(count):
        places[i] = min(places[i], np.uint32(places[i] - limit))


@helper
def _keep_between(low: int, high: int, buckets: HostArray, terms: HostArray, count: int) -> int:
    kept, first, span = U64(0), U64(low), U64(high - low)
    for i in range(count):
        bucket = buckets[i]
        buckets[kept], terms[kept] = bucket, terms[i]
        kept += U64(U64(bucket) - first < span)
    return np.int64(kept)  # type: ignore[return-value]


@kernel
def _scatter(
    table: HostArray,
    first: int,
    stop: int,
    signed: bool,
    words: HostArray,
    fold: U64,
    keys: HostArray,
    weights: HostArray,
    constant: Number,
) -> None:
    """Change only the cells from `first` to `stop`. If `weights` is empty, each is `constant`."""
    width, hashes = table.shape[1], (signed, words, fold)
    top, bottom = first // width, (stop - 1) // width + 1
    is_cached = (stop - first) * table.itemsize <= CACHED_BYTES
    shared = local_array(SHARED_WORDS, np.uint64)
    buckets, terms = local_array(PADDED_BLOCK, np.uint32), local_array(BLOCK, weights.dtype)
    for start in range(0, keys.size, BLOCK):
        block, amounts = keys[start : start + BLOCK], weights[start : start + BLOCK]
        prepare(hashes, width, block, shared)
        for row in range(top, bottom):
            prefetch_next(block, row - top, bottom - top)
            if amounts.size:
                prefetch_next(amounts, row - top, bottom - top)
            locate(hashes, row, width, block, shared, buckets)
            counters, count = table[row], block.size
            low, high = max(first - row * width, 0), min(stop - row * width, width)
            # Unsigned terms can be reused, unless the row before dropped some.
            if signed or row <= top + 1:
                _take_signs(width, count, amounts, constant, buckets, terms)
            if high - low < width:
                count = _keep_between(low, high, buckets, terms, count)
            if is_cached:
                for i in range(count):
                    counters[buckets[i]] += terms[i]
            else:
                for i in range(AHEAD):
                    buckets[count + i] = low
                    prefetch(counters, buckets[i])
                for i in range(count):
                    prefetch(counters, buckets[i + AHEAD])
                    counters[buckets[i]] += terms[i]


def scatter_add(
    table: HostArray, hashes: RowHashes, keys: Keys, weights: HostArray | Number
) -> None:
    if keys.present is not None:
        if isinstance(weights, np.ndarray) or keys.values.size < ORDERED_KEYS:
            weights = keys.present * weights
        elif not (keys := Keys(compress(*keys))).values.size:
            # Dropping the missing keys keeps one weight for all, which is fastest.
            return
    if isinstance(weights, np.ndarray):
        amounts, constant = frozen(weights), weights.dtype.type(0).item()
    else:
        amounts, constant = _NO_WEIGHTS[type(weights)], weights
    values = frozen(keys.values)
    if values.size < threads.GRAIN:
        _scatter(table, 0, table.size, *hashes, values, amounts, constant)
    else:
        _scatter_in_parallel(table, hashes, values, amounts, constant)


def _scatter_in_parallel(
    table: HostArray, hashes: RowHashes, values: HostArray, amounts: HostArray, constant: Number
) -> None:
    """Threads share out the keys if each can afford a private table, or else the cells."""
    # Keys of one weight are counted in 32 bits, which halves the cache that a table takes.
    private_type = amounts.dtype if amounts.size else np.dtype(np.int32)
    tallied = not amounts.size and tally.suits(table.shape, hashes)

    def count(pieces: Iterator[slice]) -> HostArray:
        if tallied:
            return tally.counts(table.shape, hashes, (values[piece] for piece in pieces))
        private = np.zeros(table.shape, private_type)
        for piece in pieces:
            _scatter(private, 0, table.size, *hashes, values[piece], _NO_WEIGHTS[int], 1)
        return private

    def weigh(part: slice) -> HostArray:
        needs_no_copy = part.start == 0 and table.dtype == private_type
        sums = table if needs_no_copy else np.zeros(table.shape, private_type)
        _scatter(sums, 0, table.size, *hashes, values[part], amounts[part], constant)
        return sums

    def some_cells(cells: slice) -> None:
        _scatter(table, cells.start, cells.stop, *hashes, values, amounts, constant)

    each = tally.nbytes(table.shape) if tallied else table.size * private_type.itemsize
    affordable = _PRIVATE_BYTES // each if tallied or each <= _LARGEST_PRIVATE else 0
    enough_keys = values.size // max(threads.GRAIN, 4 * table.shape[1])
    by_keys, parts = min(threads.available(), enough_keys, affordable), threads.worth(values.size)
    keeps_order = table.dtype.kind == "f" and values.size < ORDERED_KEYS
    if keeps_order or by_keys < min(parts, len(table)):
        threads.split(some_cells, table.size, min(parts, 4 * len(table), table.size))
        return
    if amounts.size:
        total, *others = threads.split(weigh, values.size, by_keys)
    else:
        total, *others = threads.deal(count, values.size, by_keys)
    with np.errstate(over="ignore", invalid="ignore"):  # the caller looks for infinite counters
        for other in others:
            total += other
        if total is not table:
            is_scaled = not amounts.size and constant != 1
            table += total * amounts.dtype.type(constant) if is_scaled else total

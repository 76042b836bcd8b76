"""Hash a block of keys, then add it to the table row by row."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cpu import threads
from gpusketch.backends.cpu.hashing import BLOCK, locate, prepare, scratch
from gpusketch.backends.cpu.intrinsics import prefetch, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, kernel
from gpusketch.backends.interface import HostArray, Keys, Number, RowHashes

_PRIVATE_BYTES = 24 * 2**20
"""The most that all threads' private tables may take together."""

_NO_WEIGHTS = {"i": frozen(np.empty(0, np.int64)), "f": frozen(np.empty(0, np.float64))}


@kernel
def _scatter(
    table: HostArray,
    words: HostArray,
    signed: bool,
    fold: U64,
    keys: HostArray,
    weights: HostArray,
    constant: Number,
) -> None:
    """Every key has the weight `constant` if `weights` is empty."""
    use_widest_vectors()
    depth, width = table.shape
    shared, buckets, signs = scratch()
    for start in range(0, keys.size, BLOCK):
        block, amounts = keys[start : start + BLOCK], weights[start : start + BLOCK]
        count = block.size
        prepare(block, signed, fold, shared)
        for row in range(depth):
            # Each row asks for its share of the next block, so that memory works while we do.
            for ahead in range(BLOCK * row // depth, BLOCK * (row + 1) // depth, 8):
                prefetch(block, BLOCK + ahead)
            locate(shared, count, words[row], signed, width, buckets, signs)
            counters = table[row]
            if amounts.size and signed:
                for i in range(count):
                    counters[buckets[i]] += signs[i] * amounts[i]
            elif amounts.size:
                for i in range(count):
                    counters[buckets[i]] += amounts[i]
            elif signed and constant == 1:
                for i in range(count):
                    counters[buckets[i]] += signs[i]
            elif signed:
                for i in range(count):
                    counters[buckets[i]] += signs[i] * constant
            else:
                for i in range(count):
                    counters[buckets[i]] += constant


def scatter_add(
    table: HostArray, hashes: RowHashes, keys: Keys, weights: HostArray | Number
) -> None:
    if keys.present is not None:
        weights = keys.present * weights
    if isinstance(weights, np.ndarray):
        amounts, constant = frozen(weights), weights.dtype.type(0).item()
    else:
        amounts, constant = _NO_WEIGHTS[table.dtype.kind], weights
    values, words, fold = frozen(keys.values), frozen(hashes.words), U64(hashes.fold)
    if values.size < threads.GRAIN:
        _scatter(table, words, hashes.signed, fold, values, amounts, constant)
        return

    # Keys of one weight are counted in 32 bits, which halves the cache that a table takes.
    private_type = amounts.dtype if amounts.size else np.dtype(np.int32)

    def some_keys(part: slice) -> HostArray:
        private = np.zeros(table.shape, private_type)
        if amounts.size:
            _scatter(private, words, hashes.signed, fold, values[part], amounts[part], constant)
        else:
            _scatter(private, words, hashes.signed, fold, values[part], _NO_WEIGHTS["i"], 1)
        return private

    def some_rows(rows: slice) -> None:
        _scatter(table[rows], words[rows], hashes.signed, fold, values, amounts, constant)

    depth, width = table.shape
    affordable = _PRIVATE_BYTES // (table.size * private_type.itemsize)
    by_keys = min(threads.available(), values.size // max(threads.GRAIN, 4 * width), affordable)
    by_rows = min(threads.worth(values.size), depth)
    if by_keys < by_rows:
        threads.split(some_rows, depth, by_rows)
        return
    total, *others = threads.split(some_keys, values.size, by_keys)
    with np.errstate(over="ignore", invalid="ignore"):  # the caller looks for infinite counters
        for other in others:
            total += other
        table += total if amounts.size or constant == 1 else total * amounts.dtype.type(constant)

"""Hash a block of keys, then add it to the table row by row."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpusketch.backends.cpu import tally, threads
from gpusketch.backends.cpu.hashing import (
    BLOCK,
    SHARED_WORDS,
    evaluate,
    locate,
    prefetch_next,
    prepare,
)
from gpusketch.backends.cpu.intrinsics import local_array
from gpusketch.backends.cpu.jit import U64, frozen, kernel
from gpusketch.backends.interface import HostArray, Keys, Number, RowHashes

_PRIVATE_BYTES = 24 * 2**20
"""The most that all threads' private tables may take together."""

_NO_WEIGHTS = {int: frozen(np.empty(0, np.int64)), float: frozen(np.empty(0, np.float64))}


@kernel
def _scatter(
    table: HostArray,
    first_row: int,
    signed: bool,
    bits: int,
    share: int,
    words: HostArray,
    fold: U64,
    keys: HostArray,
    weights: HostArray,
    constant: Number,
) -> None:
    """`table` is the rows from `first_row` on. If `weights` is empty, each is `constant`."""
    depth, width = table.shape
    shared, hashes = local_array(SHARED_WORDS, np.uint64), local_array(BLOCK, np.uint64)
    buckets, signs = local_array(BLOCK, np.uint32), local_array(BLOCK, np.int32)
    for start in range(0, keys.size, BLOCK):
        block, amounts = keys[start : start + BLOCK], weights[start : start + BLOCK]
        count = block.size
        prepare(block, signed, fold, shared)
        for row in range(depth):
            prefetch_next(block, row, depth)
            group, slot = divmod(first_row + row, share)
            if row == 0 or slot == 0:
                evaluate(shared, words[group], signed, hashes[:count])
            locate(hashes[:count], slot, signed, bits, width, buckets, signs)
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
        amounts, constant = _NO_WEIGHTS[type(weights)], weights
    values = frozen(keys.values)
    if values.size < threads.GRAIN:
        _scatter(table, 0, *hashes, values, amounts, constant)
    else:
        _scatter_in_parallel(table, hashes, values, amounts, constant)


def _scatter_in_parallel(
    table: HostArray, hashes: RowHashes, values: HostArray, amounts: HostArray, constant: Number
) -> None:
    """Threads share out the keys if each can afford a private table, or else the rows."""
    # Keys of one weight are counted in 32 bits, which halves the cache that a table takes.
    private_type = amounts.dtype if amounts.size else np.dtype(np.int32)
    tallied = not amounts.size and tally.suits(table.shape, hashes)

    def count(pieces: Iterator[slice]) -> HostArray:
        if tallied:
            return tally.counts(table.shape, hashes, (values[piece] for piece in pieces))
        private = np.zeros(table.shape, private_type)
        for piece in pieces:
            _scatter(private, 0, *hashes, values[piece], _NO_WEIGHTS[int], 1)
        return private

    def weigh(part: slice) -> HostArray:
        private = np.zeros(table.shape, private_type)
        _scatter(private, 0, *hashes, values[part], amounts[part], constant)
        return private

    def some_rows(rows: slice) -> None:
        _scatter(table[rows], rows.start, *hashes, values, amounts, constant)

    depth, width = table.shape
    each = tally.nbytes(table.shape) if tallied else table.size * private_type.itemsize
    affordable = _PRIVATE_BYTES // each
    by_keys = min(threads.available(), values.size // max(threads.GRAIN, 4 * width), affordable)
    by_rows = min(threads.worth(values.size), depth)
    if by_keys < by_rows:
        threads.split(some_rows, depth, by_rows)
        return
    if amounts.size:
        total, *others = threads.split(weigh, values.size, by_keys)
    else:
        total, *others = threads.deal(count, values.size, by_keys)
    with np.errstate(over="ignore", invalid="ignore"):  # the caller looks for infinite counters
        for other in others:
            total += other
        table += total if amounts.size or constant == 1 else total * amounts.dtype.type(constant)

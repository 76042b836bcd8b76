"""The updates of the two sketches of ℓ2: dense signs, and running sums of squares."""

from __future__ import annotations

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.gather import insert, midpoints, ranked_rows
from gpusketch.backends.cpu.hashing import BLOCK, POWER_WORDS, evaluate, prepare_powers
from gpusketch.backends.cpu.intrinsics import local_array, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, kernel, reordering_helper
from gpusketch.backends.cpu.rows import SHARED_WORDS, locate, prepare
from gpusketch.backends.interface import (
    SIGNS_PER_HASH,
    HostArray,
    Keys,
    Number,
    RowHashes,
    reduction_ranks,
)
from gpusketch.backends.numpy.inputs import each_weight

_PADDED_SIGNS = 64


@reordering_helper
def _signed_sum(hashes: HostArray, bit: U64, amounts: HostArray) -> Number:
    use_widest_vectors()
    total = amounts.dtype.type(0)
    for i in range(amounts.size):
        total += -amounts[i] if hashes[i] & bit else amounts[i]
    return total


@kernel
def _add_signs(
    sums: HostArray, words: HostArray, fold: U64, keys: HostArray, weights: HostArray
) -> None:
    shared, hashes = local_array(POWER_WORDS, np.uint64), local_array(BLOCK, np.uint64)
    for start in range(0, keys.size, BLOCK):
        block, amounts = keys[start : start + BLOCK], weights[start : start + BLOCK]
        prepare_powers(block, fold, shared)
        for group in range(len(words)):
            evaluate(shared, words[group], hashes[: block.size])
            some = sums[group * SIGNS_PER_HASH : (group + 1) * SIGNS_PER_HASH]
            for bit in range(some.size):
                some[bit] += _signed_sum(hashes, U64(1) << U64(bit), amounts)


def add_signs(table: HostArray, hashes: RowHashes, keys: Keys, weights: HostArray | Number) -> None:
    values, amounts = frozen(keys.values), frozen(each_weight(keys, weights))
    sums = np.zeros(table.size, amounts.dtype)

    def work(groups: slice) -> None:
        some = sums[groups.start * SIGNS_PER_HASH : groups.stop * SIGNS_PER_HASH]
        _add_signs(some, hashes.words[groups], hashes.fold, values, amounts)

    threads.split_rows(work, len(hashes.words), 4 * values.size)
    with np.errstate(over="ignore", invalid="ignore"):  # the caller looks for infinite counters
        table += sums.reshape(table.shape)


@reordering_helper
def _step_counters(counters: HostArray, signs: U64, amount: float) -> float:
    """Add one key to the counters of one hash, and return their sum of squares."""
    use_widest_vectors()
    total = 0.0
    for bit in range(_PADDED_SIGNS):
        change = -amount if signs >> U64(bit) & U64(1) else amount
        counters[bit] += change * counters[_PADDED_SIGNS + bit]
        total += counters[bit] * counters[bit]
    return total


@kernel
def _track_signs(
    counters: HostArray,
    words: HostArray,
    rows: HostArray,
    fold: U64,
    keys: HostArray,
    weights: HostArray,
    history: HostArray,
) -> None:
    """Each hash has a row of `counters`, and adds to the row of `history` that `rows` names."""
    shared, hashes = local_array(POWER_WORDS, np.uint64), local_array(BLOCK, np.uint64)
    for start in range(0, keys.size, BLOCK):
        block, amounts = keys[start : start + BLOCK], weights[start : start + BLOCK]
        prepare_powers(block, fold, shared)
        for group in range(len(words)):
            evaluate(shared, words[group], hashes[: block.size])
            some, totals = counters[group], history[rows[group], start:]
            for i in range(block.size):
                totals[i] += _step_counters(some, hashes[i], amounts[i])


def track_signs(
    table: HostArray, hashes: RowHashes, keys: Keys, weights: HostArray | float, out: HostArray
) -> None:
    """Threads share out the hashes, each of which serves a few counters of one row."""
    values, amounts = frozen(keys.values), frozen(each_weight(keys, weights))
    (depth, width), groups = table.shape, len(hashes.words)
    rows, places = np.divmod(np.arange(groups), groups // depth)
    bits = np.arange(_PADDED_SIGNS)
    columns = places[:, None] * SIGNS_PER_HASH + bits
    # A hash's counters, padded to whole vectors, and then a 1 for each that is in use.
    in_use = (bits < SIGNS_PER_HASH) & (columns < width)
    counters = np.hstack([table[rows[:, None], columns * in_use] * in_use, in_use])

    def work(some: slice) -> HostArray:
        history, state = np.zeros((depth, out.size)), (counters[some], hashes.words[some])
        _track_signs(*state, rows[some], hashes.fold, values, amounts, history)
        return history

    parts = min(groups, threads.worth(4 * groups * out.size))
    _medians(np.sum(threads.split(work, groups, parts), axis=0) / width, out)


@kernel
def _track_rows(
    table: HostArray,
    first_row: int,
    signed: bool,
    words: HostArray,
    fold: U64,
    keys: HostArray,
    weights: HostArray,
    squares: HostArray,
    history: HostArray,
) -> None:
    """`table`, `squares` and `history` are the rows from `first_row` on."""
    hashes, width = (signed, words, fold), table.shape[1]
    shared, places = local_array(SHARED_WORDS, np.uint64), local_array(BLOCK, np.uint32)
    for start in range(0, keys.size, BLOCK):
        block, amounts = keys[start : start + BLOCK], weights[start : start + BLOCK]
        prepare(hashes, width, block, shared)
        for row in range(len(table)):
            locate(hashes, first_row + row, width, block, shared, places)
            counters, totals, total = table[row], history[row, start:], squares[row]
            for i in range(block.size):
                is_negative = places[i] >= width
                bucket, change = (
                    U64(places[i] - width * is_negative),
                    (1 - 2 * is_negative) * amounts[i],
                )
                counters[bucket] = after = counters[bucket] + change
                total += float(change) * (2.0 * after - change)
                totals[i] = total
            squares[row] = total


@kernel
def _column_medians(
    history: HostArray, first: int, low: int, high: int, smallest: HostArray, out: HostArray
) -> None:
    """Write the median magnitude of each column of `history`, from column `first` on."""
    for start in range(0, out.size, BLOCK):
        results = out[start : start + BLOCK]
        for row in range(len(history)):
            values, totals = smallest[-1], history[row, first + start :]
            for i in range(results.size):
                values[i] = abs(totals[i])
            insert(smallest, row, low - (len(history) - 1 - row), results.size)
        midpoints(smallest[low], smallest[high], results)


def _medians(history: HostArray, out: HostArray) -> None:
    low, high = reduction_ranks("median", len(history))

    def work(part: slice) -> None:
        _column_medians(history, part.start, low, high, ranked_rows(high, out.dtype), out[part])

    threads.split(work, out.size)


def track(
    table: HostArray,
    hashes: RowHashes,
    keys: Keys,
    weights: HostArray | Number,
    squares: HostArray,
    out: HostArray,
) -> None:
    """Each row must take the keys in order, so threads share out the rows, and then the medians."""
    values, amounts = frozen(keys.values), frozen(each_weight(keys, weights))
    history = np.empty((len(table), out.size))

    def some_rows(rows: slice) -> None:
        _track_rows(table[rows], rows.start, *hashes, values, amounts, squares[rows], history[rows])

    threads.split_rows(some_rows, *history.shape)
    _medians(history, out)

"""The updates of the two sketches of ℓ2: dense signs, and running sums of squares."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import SIGNS_PER_HASH, HostArray, Keys, Number, RowHashes
from gpusketch.backends.numpy.cells import row_medians
from gpusketch.backends.numpy.hashing import locations, polynomial, to_field
from gpusketch.backends.numpy.inputs import each_weight
from gpusketch.backends.numpy.tables import scatter_add

_STEP = 2**11  # keys at a time, so that their signs stay in cache


@np.errstate(over="ignore", invalid="ignore")  # the caller looks for infinite counters
def add_signs(table: HostArray, hashes: RowHashes, keys: Keys, weights: HostArray | Number) -> None:
    counters, amounts = table.reshape(-1), each_weight(keys, weights)
    for start in range(0, amounts.size, _STEP):
        x, some = to_field(keys.values[start : start + _STEP], hashes.fold), amounts[start:][:_STEP]
        for group, words in enumerate(hashes.words):
            sums = counters[group * SIGNS_PER_HASH :][:SIGNS_PER_HASH]
            negative = polynomial(words, x) >> np.arange(sums.size, dtype=np.uint64)[:, None] & 1
            sums += np.where(negative, -some, some).sum(axis=1)


def _sums_within_runs(values: HostArray, runs: HostArray) -> HostArray:
    """Prefix sums that restart when `runs` changes. Differences of one long sum would round."""
    sums, step = values.copy(), 1
    while (same := runs[step:] == runs[:-step]).any():
        sums[step:] += np.where(same, sums[:-step], 0)
        step *= 2
    return sums


def track(
    table: HostArray,
    hashes: RowHashes,
    keys: Keys,
    weights: HostArray | Number,
    squares: HostArray,
    out: HostArray,
) -> None:
    amounts = each_weight(keys, weights).astype(np.float64)
    history = np.empty((out.size, len(table)))
    for row, (buckets, negative) in enumerate(locations(hashes, keys.values, table.shape[1])):
        order = np.argsort(buckets, kind="stable")
        changes, cells = np.where(negative, -amounts, amounts)[order], buckets[order]
        after = table[row, cells] + _sums_within_runs(changes, cells)
        history[order, row] = changes * (2 * after - changes)
    history[0] += squares
    np.cumsum(history, axis=0, out=history)
    squares[:] = history[-1]
    row_medians(history, out)
    scatter_add(table, hashes, keys, weights)

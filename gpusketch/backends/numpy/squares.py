"""The updates of the two sketches of ℓ2: dense signs, and running sums of squares."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import SIGNS_PER_HASH, HostArray, Keys, Number, RowHashes, runs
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


@np.errstate(over="ignore", invalid="ignore")
def track_signs(
    table: HostArray, hashes: RowHashes, keys: Keys, weights: HostArray | float, out: HostArray
) -> None:
    (depth, width), amounts = table.shape, each_weight(keys, weights)
    x, history = to_field(keys.values, hashes.fold), np.zeros((out.size, depth))
    for group, words in enumerate(hashes.words):
        row, place = divmod(group, len(hashes.words) // depth)
        counters = table[row, place * SIGNS_PER_HASH :][:SIGNS_PER_HASH]
        for part in runs(out.size, _STEP):
            bits = polynomial(words, x[part])[:, None] >> np.arange(counters.size, dtype=np.uint64)
            changes = np.where(bits & 1, -amounts[part, None], amounts[part, None])
            changes[0] += counters
            states = np.cumsum(changes, axis=0)
            history[part, row] += (states * states).sum(axis=1)
            counters = states[-1]
    row_medians(history / width, out)


def _sums_within_runs(values: HostArray, labels: HostArray) -> HostArray:
    """Prefix sums that restart when `labels` changes.

    Taking differences of one long prefix sum would be simpler, but would add rounding errors.
    """
    sums, step = values.copy(), 1
    while (same := labels[step:] == labels[:-step]).any():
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

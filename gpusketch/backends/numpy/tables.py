"""Scatter into, and gather from, a table of counters."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import (
    HostArray,
    Keys,
    Number,
    Reduction,
    RowHashes,
    reduction_ranks,
    runs,
)
from gpusketch.backends.numpy.hashing import locations
from gpusketch.backends.numpy.memory import STEP


@np.errstate(over="ignore", invalid="ignore")  # the caller looks for infinite counters
def scatter_add(
    table: HostArray, hashes: RowHashes, keys: Keys, weights: HostArray | Number
) -> None:
    for part in runs(keys.values.size, STEP):
        values, present = keys.cut(part)
        amounts = weights[part] if isinstance(weights, np.ndarray) else np.asarray(weights)
        if present is not None:
            amounts = amounts * present
        for row, (buckets, negative) in enumerate(locations(hashes, values, table.shape[1])):
            np.add.at(table[row], buckets, np.where(negative, -amounts, amounts))


@np.errstate(over="ignore", invalid="ignore")
def add_at(counters: HostArray, keys: Keys, weights: HostArray | Number) -> None:
    places, amounts = keys.values.view(np.int64), np.asarray(weights).astype(counters.dtype)
    if keys.present is not None:
        places, amounts = places * keys.present, amounts * keys.present
    np.add.at(counters, places, amounts)


def read_at(counters: HostArray, keys: Keys, out: HostArray) -> None:
    present = True if keys.present is None else keys.present
    out[:] = np.where(present, counters[keys.values * present], 0)


def midpoint(low: HostArray, high: HostArray) -> HostArray:
    """The mean of two arrays without overflow, rounded toward zero for integers."""
    if low.dtype.kind == "f":
        return np.where(low == high, low, low / 2 + high / 2)
    floor = (low >> 1) + (high >> 1) + (low & high & 1)
    return floor + ((floor < 0) & (low ^ high) & 1)


def gather(
    table: HostArray, hashes: RowHashes, keys: Keys, reduction: Reduction, out: HostArray
) -> None:
    depth, width = table.shape
    step = min(STEP, 2**20 // depth)  # bounds the scratch memory of deep tables
    for part in runs(out.size, step):
        some = keys.values[part]
        values = np.empty((depth, some.size), table.dtype)
        for row, (buckets, negative) in enumerate(locations(hashes, some, width)):
            counters = table[row, buckets]
            values[row] = np.where(negative, 0 - counters, counters)  # 0 - x avoids -0.0
        values.sort(axis=0)
        low, high = reduction_ranks(reduction, depth)
        out[part] = midpoint(values[low], values[high])
    if keys.present is not None:
        out[~keys.present] = 0


def screen(
    values: HostArray, keys: HostArray, threshold: Number
) -> tuple[HostArray, HostArray, HostArray]:
    positions = np.flatnonzero(np.abs(values) > threshold)
    return positions, values[positions], keys[positions]

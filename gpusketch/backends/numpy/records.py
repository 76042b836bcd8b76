"""Collects the items of each group, and thins those of the groups that have too many."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpusketch.backends.interface import HostArray, Word
from gpusketch.backends.interface.groups import MOST_RECORDS, NO_GROUP, GroupedRows, Records
from gpusketch.backends.numpy.random_matrix import splitmix


def record_groups(starts: HostArray, numbers: HostArray) -> HostArray:
    return np.repeat(numbers, np.diff(starts))


def _groups_of(starts: HostArray) -> HostArray:
    return record_groups(starts, np.arange(starts.size - 1, dtype=np.uint32))


def collect(
    held: Records, rows: Sequence[GroupedRows], shift: int = 0, most: int = MOST_RECORDS
) -> Records:
    pieces = [GroupedRows(_groups_of(held.starts), held.items, held.totals), *rows]
    groups = np.concatenate([piece.groups for piece in pieces])
    items = np.concatenate([piece.items for piece in pieces])
    if items.itemsize == 4:
        order = np.argsort(groups.astype(np.uint64) << 32 | items, kind="stable")
    else:
        order = np.lexsort((items, groups))
    order = order[: np.count_nonzero(groups != NO_GROUP)]
    groups, items = groups[order], items[order]
    is_last = np.ones(order.size, bool)
    is_last[:-1] = (groups[1:] != groups[:-1]) | (items[1:] >> shift != items[:-1] >> shift)
    starts = groups[is_last].searchsorted(np.arange(held.starts.size, dtype=np.uint32))
    records = Records(starts, items[is_last], None)
    if held.totals is None:
        return records.filtered(np.arange(starts[-1]) - starts[groups[is_last]] < most)
    totals = np.zeros(starts[-1], held.totals.dtype)
    weights = [
        np.ones(piece.items.size, totals.dtype) if piece.weights is None else piece.weights
        for piece in pieces
    ]
    np.add.at(totals, np.cumsum(is_last) - is_last, np.concatenate(weights)[order])
    return records._replace(totals=totals).filtered(totals != 0)


def reduce_groups(function: np.ufunc, starts: HostArray, values: HostArray) -> HostArray:
    """Reduce each group's values with `function`. An empty group gives 0."""
    results, has_any = np.zeros(starts.size - 1, values.dtype), starts[1:] > starts[:-1]
    results[has_any] = function.reduceat(values, starts[:-1][has_any])
    return results


def group_sums(records: Records) -> HostArray:
    assert records.totals is not None
    return reduce_groups(np.add, records.starts, records.totals)


def _prefix_sums(values: HostArray) -> HostArray:
    return np.append(0, np.cumsum(values))


def top_levels(starts: HostArray, sums: HostArray, capacity: int) -> HostArray:
    """Each group's top level in `compact_records`, or 0 if it is to be left alone."""
    quotients = np.where(np.diff(starts) > capacity, (sums - 1) // capacity, 0)
    return (1 << np.arange(63)).searchsorted(quotients, "right")


def compact_records(
    records: Records, capacities: HostArray, words: HostArray, salt: Word
) -> tuple[Records, HostArray]:
    tops = top_levels(records.starts, group_sums(records), capacities[0])
    variances, salts = np.zeros(tops.size), splitmix(salt, words)
    for level in range(tops.max(initial=0)):
        starts, _, totals = records
        assert totals is not None
        groups, bits = _groups_of(starts), totals >> level & 1
        before = _prefix_sums(bits)
        counts = np.diff(before[starts])
        is_full = (level < tops) & (counts > capacities[np.maximum(tops - level, 0)])
        coins = (splitmix(salts, np.array([level], np.uint64)) & 1).view(np.int64)
        places = before[:-1] - before[starts][groups]
        is_paired = (places < (is_full * (counts & -2))[groups]) * bits
        totals = totals + np.where(places & 1 == coins[groups], 1, -1) * (is_paired << level)
        variances += is_full * 4.0**level
        records = records._replace(totals=totals).filtered(totals != 0)
    return records, variances


def keep_heaviest(records: Records, capacity: int) -> tuple[Records, HostArray]:
    starts, _, totals = records
    assert totals is not None
    groups, is_full = _groups_of(starts), np.diff(starts) > capacity
    cuts = np.zeros(is_full.size, totals.dtype)
    cuts[is_full] = totals[np.lexsort((totals, groups))[starts[1:][is_full] - capacity - 1]]
    totals = totals - cuts[groups]
    return records._replace(totals=totals).filtered(totals > 0), cuts

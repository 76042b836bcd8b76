"""Arithmetic on every group's records at once, on the host."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.interface import HostArray
from gpusketch.backends.interface.groups import Records

_SLAB = 2**18


def in_slabs(records: Records, answer: Callable[[Records], HostArray]) -> HostArray:
    """Apply `answer` to a few groups at a time, so that temporaries stay in the cache.

    It returns a row for each group, and so does this.
    """
    starts, items, totals = records
    work = starts + np.arange(starts.size)
    cuts = np.unique(np.append(work.searchsorted(np.arange(0, work[-1], _SLAB)), starts.size - 1))

    def slab(number: int) -> HostArray:
        own = starts[cuts[number] : cuts[number + 1] + 1]
        part = slice(own[0], own[-1])
        return answer(Records(own - own[0], items[part], None if totals is None else totals[part]))

    if (count := cuts.size - 1) < 2:
        return answer(records)
    shares = threads.split(
        lambda some: list(map(slab, range(count)[some])), count, min(count, threads.available())
    )
    return np.concatenate([each for share in shares for each in share])


def positions(firsts: HostArray, sizes: HostArray) -> HostArray:
    """The ranges that start at `firsts` and have these `sizes`, joined into one array."""
    return np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


def starts_of(sizes: HostArray) -> HostArray:
    """Where each group's records start, followed by where the last group's end."""
    return np.append(0, np.cumsum(sizes, dtype=np.int64))


def reordered(records: Records, order: HostArray) -> Records:
    """The records of these groups, in this order. The arrays are new."""
    sizes = np.diff(records.starts)[order]
    starts, firsts = starts_of(sizes), records.starts[order]
    arrays = [None if each is None else np.empty(starts[-1], each.dtype) for each in records[1:]]
    cuts = np.unique(np.append(starts.searchsorted(np.arange(0, starts[-1], _SLAB)), sizes.size))
    for first, last in itertools.pairwise(cuts):
        places = positions(firsts[first:last], sizes[first:last])
        for source, target in zip(records[1:], arrays, strict=True):
            if source is not None and target is not None:
                target[starts[first] : starts[last]] = source[places]
    return Records(starts, *arrays)


def running_totals(starts: HostArray, totals: HostArray) -> HostArray:
    """Cumulative sums that restart at each group, so that floats round as they would alone."""
    sizes = np.diff(starts)
    if totals.dtype.kind == "i":
        running = np.append(0, np.cumsum(totals))
        return running[1:] - np.repeat(running[starts[:-1]], sizes)
    running, widths = np.empty_like(totals), np.frexp(sizes)[1]
    for width in np.unique(widths[sizes > 0]).tolist():  # groups of like sizes make a matrix
        firsts, lengths = (each[widths == width, None] for each in (starts[:-1], sizes))
        offsets = np.arange(lengths.max())
        places, is_own = firsts + offsets, offsets < lengths
        running[places[is_own]] = np.cumsum(totals.take(places, mode="clip"), axis=1)[is_own]
    return running


def first_where(
    starts: HostArray, width: int, predicate: Callable[[HostArray], HostArray]
) -> HostArray:
    """Binary search in every group at once, for `width` queries in each.

    Returns the position of each group's first record for which `predicate` is true, or else the
    group's end. `predicate` takes a row of positions for each group, and once true must stay
    true for the rest of the group. There must be at least one record.
    """
    low, high = (np.repeat(each[:, None], width, 1) for each in (starts[:-1], starts[1:]))
    for _ in range(int(np.diff(starts).max()).bit_length()):
        middle = (low + high) >> 1
        is_past = predicate(np.minimum(middle, starts[-1] - 1)) | (low == high)
        low, high = np.where(is_past, low, middle + 1), np.where(is_past, middle, high)
    return low


def rise_within_groups(starts: HostArray, values: HostArray) -> bool:
    """Whether the values are strictly increasing within each group."""
    rises = np.ones(values.size + 1, bool)
    rises[1:-1] = values[1:] > values[:-1]
    rises[starts] = True
    return bool(rises.all())

"""Brings the rows of each group together, in their order."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.intrinsics import prefetch
from gpusketch.backends.cpu.jit import U64, frozen, kernel
from gpusketch.backends.interface import HostArray
from gpusketch.backends.interface.groups import GroupedRows, Records

_CACHED_GROUPS = 2**11
_AHEAD = 128


class Run(NamedTuple):
    """Some items, and their weights."""

    items: HostArray
    weights: HostArray
    """Empty if the records have no totals, or if each row weighs 1."""


@kernel
def _count_rows(groups: HostArray, counts: HostArray) -> None:
    """Count each group's rows. The last counter takes the rows that have no group."""
    last = np.uint32(counts.size - 1)
    for i in range(groups.size):
        counts[min(groups[i], last)] += np.uint32(1)


@kernel
def _deal_rows(groups: HostArray, rows: Run, places: HostArray, out: Run) -> None:
    last, final = np.uint32(places.size - 1), U64(groups.size - 1)
    for i in range(groups.size):
        if places.size > _CACHED_GROUPS:
            prefetch(places, groups[min(U64(i + 2 * _AHEAD), final)])
            prefetch(out.items, places[min(groups[min(U64(i + _AHEAD), final)], last)])
        group = min(groups[i], last)
        place = places[group]
        places[group] = place + np.uint32(1)
        out.items[place] = rows.items[i]
        if out.weights.size:
            out.weights[place] = rows.weights[i] if rows.weights.size else 1


def _shares(rows: Sequence[GroupedRows], share: slice) -> Iterator[tuple[GroupedRows, slice]]:
    """Yield each piece that overlaps `share`, a slice of all the rows, and the overlap in it."""
    start = 0
    for piece in rows:
        stop = start + piece.groups.size
        if max(start, share.start) < min(stop, share.stop):
            yield piece, slice(max(share.start - start, 0), share.stop - start)
        start = stop


def dealt(held: Records, rows: Sequence[GroupedRows], is_weighted: bool) -> tuple[HostArray, Run]:
    """Arrange the rows by group, keeping their order within each.

    Returns where each group's space starts, and the output. A group's space is a gap as long as its
    held records, followed by its rows.
    """
    size, count = sum(piece.groups.size for piece in rows), held.starts.size - 1
    workers = threads.worth(size, max(threads.GRAIN, count))

    def counted(share: slice) -> tuple[int, HostArray]:
        counts = np.zeros(count + 1, np.uint32)
        for piece, part in _shares(rows, share):
            _count_rows(frozen(piece.groups[part]), counts)
        return share.start, counts

    places = dict(threads.split(counted, size, workers))
    bounds = np.zeros(count + 2, np.int64)
    np.cumsum(sum(places.values()), out=bounds[1:])
    bounds[:-1] += held.starts
    bounds[-1] += held.starts[-1]
    ends = bounds[1:].astype(np.uint32)
    for counts in reversed(places.values()):
        ends -= counts
        counts[:] = ends
    totals = (
        np.empty(0, np.int64) if held.totals is None else np.empty(bounds[-1], held.totals.dtype)
    )
    out = Run(np.empty(bounds[-1], held.items.dtype), totals)

    def deal(share: slice) -> None:
        target = out if is_weighted else Run(out.items, totals[:0])
        for piece, part in _shares(rows, share):
            weights = totals[:0] if piece.weights is None else piece.weights[part]
            source = Run(frozen(piece.items[part]), frozen(weights))
            _deal_rows(frozen(piece.groups[part]), source, places[share.start], target)

    threads.split(deal, size, workers)
    return bounds[:-1], out

"""The passes over every record that the commonest queries of groups need."""

from __future__ import annotations

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.intrinsics import use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, kernel
from gpusketch.backends.interface import HostArray
from gpusketch.backends.interface.groups import RANK_BITS, Records

_U32 = np.uint32


@kernel
def _rank_sums(starts: HostArray, items: HostArray, top: int, out: HostArray) -> None:
    """Terms of 2^-32 and more are summed as integers, which vector code can do."""
    use_widest_vectors()
    for group in range(len(out)):
        own, total, highest = items[starts[group] : starts[group + 1]], U64(0), _U32(0)
        for i in range(own.size):
            rank = _U32(own[i] % 2**RANK_BITS)
            total, highest = total + (U64(2**32) >> U64(rank)), max(highest, rank)
        out[group, 0], out[group, 1] = total / 2**32, 0
        for i in range(own.size if highest > 32 else 0):
            rank = _U32(own[i] % 2**RANK_BITS)
            out[group, 0] += 0.5**rank * (32 < rank < top)
            out[group, 1] += rank == top


def rank_sums(records: Records, top: int) -> HostArray:
    starts, items = frozen(records.starts), frozen(records.items)
    out = np.empty((starts.size - 1, 2))

    def work(part: slice) -> None:
        _rank_sums(starts[part.start : part.stop + 1], items, top, out[part])

    threads.split(work, len(out), threads.worth(items.size))
    return out


@kernel
def _quantile_items(
    starts: HostArray, items: HostArray, totals: HostArray, shares: HostArray, out: HostArray
) -> None:
    """`shares` must rise. Each group is walked once from its top, which is near high quantiles."""
    for group in range(len(out)):
        first, place = starts[group], starts[group + 1] - 1
        count = before = totals[first : place + 1].sum()
        for column in range(shares.size - 1, -1, -1):
            while (
                place > first
                and shares[column] < 1
                and (before - totals[place]) / count >= shares[column]
            ):
                before, place = before - totals[place], place - 1
            if count:
                out[group, column] = items[place]


def quantile_items(records: Records, shares: HostArray) -> HostArray | None:
    starts, items, totals = records
    if totals is None or totals.dtype.kind != "i":  # floats must be added from the bottom up
        return None
    order, out = np.argsort(shares), np.zeros((starts.size - 1, shares.size), items.dtype)

    def work(part: slice) -> None:
        ends = frozen(starts[part.start : part.stop + 1])
        _quantile_items(ends, frozen(items), frozen(totals), shares[order], out[part])

    threads.split(work, len(out), threads.worth(items.size))
    return out[:, np.argsort(order)]

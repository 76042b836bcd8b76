"""Thins the records of the groups that have too many, as KLL and TopK do."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel
from gpusketch.backends.cpu.radix import STACK, bit_length, copy_run, sort_run
from gpusketch.backends.cpu.random_matrix import splitmix
from gpusketch.backends.cpu.records import drop_zeros, packed_by_threads
from gpusketch.backends.interface import HostArray, Word
from gpusketch.backends.interface.groups import Records


@helper
def _compact_level(totals: HostArray, level: int, coin: int, paired: int) -> None:
    """Pair the first `paired` items at a level. In each pair, one takes the other's weight."""
    place = 0
    for i in range(totals.size):
        bit = (totals[i] >> level) & 1
        totals[i] += (1 - 2 * ((place ^ coin) & 1)) * (bit & (place < paired)) << level
        place += bit


@kernel
def _compact(
    starts: HostArray,
    items: HostArray,
    totals: HostArray,
    out_items: HostArray,
    out_totals: HostArray,
    capacities: HostArray,
    words: HostArray,
    salt: U64,
    sizes: HostArray,
    variances: HostArray,
) -> None:
    done = starts[0]
    for group in range(sizes.size):
        first, last = starts[group], starts[group + 1]
        kept, amounts = out_items[done:][: last - first], out_totals[done:][: last - first]
        copy_run(items[first:last], kept)
        copy_run(totals[first:last], amounts)
        top = 0
        if kept.size > capacities[0]:
            top = bit_length(U64((amounts.sum() - 1) // capacities[0]))
        for level in range(top):
            count = 0
            for i in range(amounts.size):
                count += (amounts[i] >> level) & 1
            if count > capacities[top - level]:
                coin = np.int64(splitmix(splitmix(salt, words[group]), U64(level)) & U64(1))
                _compact_level(amounts, level, coin, count & -2)
                left = drop_zeros(kept, amounts)
                kept, amounts = kept[:left], amounts[:left]
                variances[group] += float(1 << level) ** 2
        sizes[group] = kept.size
        done += kept.size


def _source_and_room(records: Records) -> tuple[list[HostArray], list[HostArray]]:
    assert records.totals is not None
    arrays = records.items, records.totals
    return list(map(frozen, arrays)), list(map(np.empty_like, arrays))


def compact_records(
    records: Records, capacities: HostArray, words: HostArray, salt: Word
) -> tuple[Records, HostArray]:
    starts, (source, out) = frozen(records.starts), _source_and_room(records)
    variances = np.zeros(starts.size - 1)

    def work(groups: slice, sizes: HostArray) -> None:
        ends, coins = starts[groups.start : groups.stop + 1], (frozen(words[groups]), salt)
        _compact(ends, *source, *out, frozen(capacities), *coins, sizes, variances[groups])

    return packed_by_threads(work, starts, *out), variances


@kernel
def _keep_heaviest(
    starts: HostArray,
    items: HostArray,
    totals: HostArray,
    bits: HostArray,
    out_items: HostArray,
    out_totals: HostArray,
    capacity: int,
    spare: HostArray,
    stack: HostArray,
    sizes: HostArray,
    cuts: HostArray,
    cut_bits: HostArray,
) -> None:
    """Lower each group's totals by its cut, and keep the records that stay positive.

    `bits` and `cut_bits` are uint64 views of `totals` and `cuts`. Positive totals sort as their
    bits do, so one sort serves integers and floats.
    """
    done, none = starts[0], spare[0, :0]
    for group in range(sizes.size):
        first, last = starts[group], starts[group + 1]
        if last - first > capacity:
            ordered = spare[0, : last - first]
            copy_run(bits[first:last], ordered)
            sort_run(ordered, none, spare[1], none, stack)
            cut_bits[group] = ordered[ordered.size - capacity - 1]
        begun, cut = done, cuts[group]
        for i in range(first, last):
            out_items[done], out_totals[done] = items[i], totals[i] - cut
            done += totals[i] > cut
        sizes[group] = done - begun


def keep_heaviest(records: Records, capacity: int) -> tuple[Records, HostArray]:
    starts, (source, out) = frozen(records.starts), _source_and_room(records)
    cuts, bits = np.zeros(starts.size - 1, source[1].dtype), source[1].view(np.uint64)

    def work(groups: slice, sizes: HostArray) -> None:
        ends, own = starts[groups.start : groups.stop + 1], cuts[groups]
        room = np.empty((2, int(np.diff(ends).max())), np.uint64), np.empty(STACK, np.int64)
        _keep_heaviest(ends, *source, bits, *out, capacity, *room, sizes, own, own.view(np.uint64))

    return packed_by_threads(work, starts, *out), cuts

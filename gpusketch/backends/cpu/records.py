"""Collects the items of each group.

Rows are dealt into the output, where each group has room for its old records and its new rows. Each
group is then reduced by itself, in the cache, and written back with no gap before it.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.dealing import Run, dealt
from gpusketch.backends.cpu.intrinsics import local_array, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, helper, inlined, kernel, signed
from gpusketch.backends.cpu.network import sort_window
from gpusketch.backends.cpu.radix import STACK, copy_run, sort_run, span_of
from gpusketch.backends.interface import HostArray
from gpusketch.backends.interface.groups import MOST_RECORDS, GroupedRows, Records

_CELLS = 2**18
_SPARSEST = 8
"""A group is reduced in a table, instead of by sorting, if that needs at most this many cells for
each of its records."""
_FEW = 32
_TINY_WINDOW, _SHORT_WINDOW, _LONG_WINDOW = 8, 32, 64


@helper
def _set_by_table(
    held: HostArray, rows: HostArray, least: U64, shift: U64, cells: HostArray, out: HostArray
) -> int:
    """Merge a group that has no totals, through a table with a cell for each ``item >> shift``.

    A cell holds the greatest low bits of its items, plus 1. The table is cleared again afterwards.
    """
    mask, count = (U64(1) << shift) - U64(1), U64(0)
    for i in range(held.size):
        cells[(held[i] - least) >> shift] = (held[i] & mask) + U64(1)
    for i in range(rows.size):
        cell = (rows[i] - least) >> shift
        cells[cell] = max(cells[cell], np.uint8((rows[i] & mask) + U64(1)))
    for i in range(cells.size):
        out[count] = least + (U64(i) << shift) + cells[i] - U64(1)
        count += U64(cells[i] != 0)
    cells[:] = 0
    return signed(count)


@helper
def _tally_by_table(held: Run, rows: Run, least: U64, cells: HostArray, out: Run) -> int:
    """Merge a group that has totals, through a table with a cell for each item."""
    for i in range(held.items.size):
        cells[held.items[i] - least] = held.weights[i]
    for i in range(rows.weights.size):
        cells[rows.items[i] - least] += rows.weights[i]
    for i in range(rows.weights.size, rows.items.size):
        cells[rows.items[i] - least] += 1
    count = U64(0)
    for i in range(cells.size):
        out.items[count], out.weights[count] = least + U64(i), cells[i]
        count += U64(cells[i] != 0)
    cells[:] = 0
    return signed(count)


@inlined
def _merge(held: Run, rows: Run, shift: U64, out: Run) -> int:
    """Merge two sorted runs, combining equal items. Returns the number of records.

    `out` may overlap `rows`, if it starts at least the length of `held` before them.
    """
    i = j = count = U64(0)
    previous, is_tally = U64(0), out.weights.size > 0
    while i < held.items.size or j < rows.items.size:
        is_held = j == rows.items.size or (i < held.items.size and held.items[i] <= rows.items[j])
        item = U64(held.items[i] if is_held else rows.items[j])
        is_same = (count > 0) & (item >> shift == previous)
        count, previous = count - U64(is_same), item >> shift
        out.items[count] = item
        if is_tally:
            weight = held.weights[i] if is_held else rows.weights[j] if rows.weights.size else 1
            out.weights[count] = weight + (out.weights[count] if is_same else 0)
        i, j, count = i + U64(is_held), j + U64(not is_held), count + U64(1)
    if not rows.weights.size and not held.weights.size:
        return signed(count)
    return drop_zeros(out.items[: signed(count)], out.weights)


@inlined
def _without_repeats(rows: HostArray, shift: U64, out: Run) -> int:
    """A faster `_merge` for rows of weight 1 and no held records, as in most small groups."""
    place, previous, run = U64(0), U64(rows[0]) >> shift, 0
    for i in range(rows.size):
        item = rows[i]
        is_new = U64(item) >> shift != previous
        place, previous, run = place + U64(is_new), U64(item) >> shift, run * (not is_new) + 1
        out.items[place] = item
        if out.weights.size:
            out.weights[place] = run
    return signed(place) + 1


@helper
def drop_zeros(items: HostArray, totals: HostArray) -> int:
    """Remove, in place, the records whose totals are zero. Returns how many are left."""
    count = U64(0)
    for i in range(items.size):
        total = totals[i]
        items[count], totals[count] = items[i], total
        count += U64(total != 0)
    return signed(count)


@helper
def _keep_below(items: HostArray, limit: U64) -> int:
    """Keep, in place, the items that are below `limit`. Returns how many there are."""
    count = U64(0)
    for i in range(items.size):
        item = items[i]
        items[count] = item
        count += U64(item < limit)
    return signed(count)


@inlined
def _is_small(starts: HostArray, bounds: HostArray, group: int) -> bool:
    """Whether a group has few rows and few records, and `sort_window` has room to read them."""
    held = starts[group + 1] - starts[group]
    start, stop = bounds[group] + held, bounds[group + 1]
    return bool(max(held, stop - start) <= _LONG_WINDOW and start + _LONG_WINDOW <= bounds[-1])


@helper
def _reduce_small_groups(
    starts: HostArray,
    held: Run,
    bounds: HostArray,
    out: Run,
    shift: U64,
    most: int,
    sizes: HostArray,
    group: int,
    done: int,
) -> tuple[int, int]:
    """A faster `_reduce` for rows of weight 1, from `group` on and for as long as groups are small.

    `done` is where the results end so far. Returns the next group, and where they then end.
    """
    use_widest_vectors()
    ordered = local_array(_LONG_WINDOW, out.items.dtype)
    while group < sizes.size and _is_small(starts, bounds, group):
        first, last = starts[group], starts[group + 1]
        start = bounds[group] + last - first
        count, rest = bounds[group + 1] - start, Run(out.items[done:], out.weights[done:])
        if count <= _TINY_WINDOW:
            sort_window(out.items, start, count, _TINY_WINDOW, ordered)
        elif count <= _SHORT_WINDOW:
            sort_window(out.items, start, count, _SHORT_WINDOW, ordered)
        else:
            sort_window(out.items, start, count, _LONG_WINDOW, ordered)
        if first < last:
            old = Run(held.items[first:last], held.weights[first:last])
            count = _merge(old, Run(ordered[:count], out.weights[:0]), shift, rest)
        elif count:
            count = _without_repeats(ordered[:count], shift, rest)
        sizes[group] = min(count, most)
        done, group = done + sizes[group], group + 1
    return group, done


@kernel
def _reduce(
    starts: HostArray,
    held: Run,
    bounds: HostArray,
    out: Run,
    is_weighted: bool,
    shift: U64,
    most: int,
    spare: Run,
    marks: HostArray,
    sums: HostArray,
    stack: HostArray,
    sizes: HostArray,
) -> None:
    """Merge each group's new rows with its held records, and pack the results in `out`.

    Group g's space in `out` starts at ``bounds[g]``, and its new rows are at the end of that space.
    """
    done, group = bounds[0], 0
    while group < sizes.size:
        if not is_weighted and _is_small(starts, bounds, group):
            group, done = _reduce_small_groups(
                starts, held, bounds, out, shift, most, sizes, group, done
            )
            continue
        first, last = starts[group], starts[group + 1]
        old = Run(held.items[first:last], held.weights[first:last])
        start, stop = bounds[group] + last - first, bounds[group + 1]
        if last - first >= most and not shift:
            stop = start + _keep_below(out.items[start:stop], U64(old.items[-1]))
        rows = Run(out.items[start:stop], out.weights[start : stop if is_weighted else start])
        rest, cells, least = Run(out.items[done:], out.weights[done:]), U64(_CELLS + 1), U64(0)
        if stop - start > _FEW:
            least, greatest = span_of(rows.items)
            if last > first:
                least, greatest = min(least, U64(old.items[0])), max(greatest, U64(old.items[-1]))
            least = least >> shift << shift
            cells = min((greatest - least) >> shift, cells) + U64(1)
        if start == stop:
            count = old.items.size
            copy_run(old.items, rest.items)
            copy_run(old.weights, rest.weights)
        elif cells > U64(min(_CELLS, _SPARSEST * (stop - bounds[group]))):
            sort_run(rows.items, rows.weights, spare.items, spare.weights, stack)
            if first == last and not is_weighted:
                count = _without_repeats(rows.items, shift, rest)
            else:
                count = _merge(old, rows, shift, rest)
        elif out.weights.size:
            count = _tally_by_table(old, rows, least, sums[: signed(cells)], rest)
        else:
            table = marks[: signed(cells)]
            count = _set_by_table(old.items, rows.items, least, shift, table, rest.items)
        sizes[group] = min(count, most)
        done, group = done + sizes[group], group + 1


def packed_by_threads(
    work: Callable[[slice, HostArray], None],
    bounds: HostArray,
    items: HostArray,
    totals: HostArray,
    costs: HostArray | None = None,
) -> Records:
    """Share out the groups, and then close the gaps between the shares.

    ``work(groups, sizes)`` packs those groups' records from the first one's bound on, and gives
    their sizes. The arrays own their memory, and are cut short in place. A set has no `totals`.
    `costs` is the running cost of the groups, if that is not their `bounds`.
    """
    parts, starts = threads.worth(int(bounds[-1])), np.zeros(bounds.size, np.int64)
    costs = bounds if costs is None else costs
    cuts = [0, *costs.searchsorted(costs[-1] * np.arange(1, parts) // parts), bounds.size - 1]
    shares = [slice(*pair) for pair in itertools.pairwise(cuts) if pair[0] < pair[1]]
    if shares:
        threads.split(
            lambda at: work(shares[at.start], starts[1:][shares[at.start]]),
            len(shares),
            len(shares),
        )
    np.cumsum(starts, out=starts)
    for array in (items, totals) if totals.size else (items,):
        for share in shares[1:]:
            start, stop = starts[share.start], starts[share.stop]
            array[start:stop] = array[bounds[share.start] :][: stop - start]
        array.resize(starts[-1], refcheck=False)
    return Records(starts, items, totals)


def collect(
    held: Records, rows: Sequence[GroupedRows], shift: int = 0, most: int = MOST_RECORDS
) -> Records:
    is_weighted = any(piece.weights is not None for piece in rows)
    bounds, out = dealt(held, rows, is_weighted)
    starts, none = frozen(held.starts), np.empty(0, out.weights.dtype)
    old = Run(frozen(held.items), frozen(none if held.totals is None else held.totals))

    def work(groups: slice, sizes: HostArray) -> None:
        ends = slice(groups.start, groups.stop + 1)
        longest = int(np.diff(bounds[ends]).max())
        spare = Run(np.empty(longest, out.items.dtype), np.empty(longest * is_weighted, none.dtype))
        cells = min(_CELLS, _SPARSEST * longest)
        tables = np.zeros(cells, np.uint8), np.zeros(cells * (held.totals is not None), none.dtype)
        room = spare, *tables, np.empty(STACK, np.int64)
        _reduce(starts[ends], old, bounds[ends], out, is_weighted, U64(shift), most, *room, sizes)

    # A row, or a group, costs several times as much as a record that is only passed on.
    costs = 8 * (bounds - starts + np.arange(starts.size)) + starts
    records = packed_by_threads(work, bounds, *out, costs)
    return records._replace(totals=None) if held.totals is None else records

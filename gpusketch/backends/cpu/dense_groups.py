"""Registers or buckets of the first groups, in a plain table for each thread.

Groups are numbered as they come, so the first are most of the rows whenever any few are. A row of
the table has every register, or the buckets around those of the first values.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.groups import Finder, find_block, finder_for, short_items
from gpusketch.backends.cpu.intrinsics import local_array, prefetch, rarely, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, helper, kernel, presence, signed
from gpusketch.backends.cpu.log_buckets import BLOCK
from gpusketch.backends.interface import HostArray, Keys
from gpusketch.backends.interface.groups import (
    RANK_BITS,
    ZERO_BUCKET,
    Coding,
    DenseGroups,
    Records,
)
from gpusketch.backends.numpy.groups import buckets_of

_FEWEST_ROWS, _MOST_ROWS = 2**19, 2**32 - 1
_BYTES_FOR_A_ROW, _LARGEST_TABLE, _MOST_THREADS = 6, 2**26, 8
_CACHED_BYTES = 2**19
_SAMPLE, _AHEAD = 2**13, 24
_BLOCK_AND_AHEAD = BLOCK + _AHEAD
_U32 = np.uint32


class _Shape(NamedTuple):
    """Buckets have `span` cells for the magnitudes from `least` on, and before them one for zero.

    If `negatives` is not 0, as many come first for the negative ones, so that all are in order.
    """

    groups: int
    width: int
    least: int = 0
    span: int = 0
    negatives: int = 0


@helper
def _place(
    is_register: bool, shape: _Shape, groups: HostArray, items: HostArray, cells: HostArray
) -> bool:
    """Each row's cell, or else the one past the last. Returns whether any has none."""
    use_widest_vectors()
    count, width, is_left = _U32(shape.groups), _U32(shape.width), False
    least, span, middle = np.int32(shape.least), _U32(shape.span), np.int32(shape.negatives)
    for i in range(groups.size):
        column, fits = _U32(items[i] >> RANK_BITS), groups[i] < count
        if not is_register:
            bucket = np.int32(items[i] ^ _U32(ZERO_BUCKET))
            beyond = np.int32(np.int32(abs(bucket)) - least)
            step = np.int32(beyond + 1) if bucket > 0 else np.int32(~beyond)
            column = _U32(middle if bucket == 0 else np.int32(middle + step))
            fits &= (bucket == 0) | ((_U32(beyond) < span) & (column < width))
        cells[i] = _U32(_U32(groups[i] * width) + column) if fits else _U32(count * width)
        is_left |= not fits
    return is_left


@kernel
def _add(
    table: HostArray,
    shape: _Shape,
    finder: Finder,
    bits: int,
    a: U64,
    b: U64,
    groups: HostArray,
    words: HostArray,
    present: HostArray,
    positions: HostArray,
) -> int:
    """A table of bytes has registers. Returns how many `positions` it gives, of rows it leaves."""
    own, items = local_array(BLOCK, np.uint32), local_array(BLOCK, np.uint32)
    cells = local_array(_BLOCK_AND_AHEAD, np.uint32)
    is_register, left, spare = table.itemsize == 1, U64(0), _U32(shape.groups * shape.width)
    is_large = finder.words.size * shape.width * table.itemsize > _CACHED_BYTES
    cells[:] = 0
    for start in range(0, words.size, BLOCK):
        block, wanted = words[start : start + BLOCK], present[start : start + BLOCK]
        own = own[: block.size]
        find_block(finder, groups[start : start + BLOCK], own)
        short_items(is_register, bits, a, b, block, own, items)
        if rarely(_place(is_register, shape, own, items, cells)):
            for i in range(own.size):
                positions[left] = start + i
                left += U64(cells[i] == spare)
        for i in range(wanted.size):
            cells[i] = cells[i] if wanted[i] else spare
        for i in range(_AHEAD if is_large else 0):
            prefetch(table, cells[i])
        for i in range(own.size):
            if is_large:
                prefetch(table, cells[U64(i + _AHEAD)])
            if is_register:
                table[cells[i]] = max(table[cells[i]], np.uint8(items[i] % 2**RANK_BITS))
            else:
                table[cells[i]] += _U32(1)
    return signed(left)


@kernel
def _count(table: HostArray, sizes: HostArray) -> None:
    use_widest_vectors()
    for group in range(sizes.size):
        row, count = table[group], _U32(0)
        for i in range(row.size):
            count = _U32(count + _U32(row[i] != 0))
        sizes[group] = count


@kernel
def _write(
    table: HostArray, names: HostArray, starts: HostArray, items: HostArray, totals: HostArray
) -> None:
    """`names` is the item of each column. A register's rank is added to it."""
    columns = local_array(BLOCK, np.uint32)
    for group in range(starts.size - 1):
        done = U64(starts[group])
        for start in range(0, table.shape[1], BLOCK):
            row, own, count = table[group, start : start + BLOCK], names[start:], U64(0)
            for i in range(row.size):
                columns[count] = i
                count += U64(row[i] != 0)
            for j in range(count):
                if table.itemsize == 1:
                    items[done] = own[columns[j]] + row[columns[j]]
                else:
                    items[done], totals[done] = own[columns[j]], row[columns[j]]
                done += U64(1)


class _Tables(DenseGroups):
    def __init__(self, coding: Coding, rows: int) -> None:
        self._coding, self._rows = coding, rows
        self._is_register = coding.kind == "register"
        self._tables: list[HostArray] = []
        self._shape, self._used = _Shape(0, 1), 0

    def _shape_for(self, values: HostArray) -> _Shape:
        bits = self._coding.bits
        if self._is_register:
            return _Shape(0, 2**bits)
        sample = values[:: values.size // _SAMPLE + 1]
        buckets = buckets_of(sample[np.isfinite(sample) & (sample != 0)], bits)
        least, greatest = np.quantile(np.abs(buckets), [0.001, 0.999]) if buckets.size else (1, 1)
        margin = (greatest - least) // 8
        least = max(int(least - margin), 1)
        span = int(greatest + margin) - least + 1
        negatives = span * bool((buckets < 0).any())
        return _Shape(0, negatives + 1 + span, least, span, negatives)

    def _allocate(self, values: HostArray) -> None:
        """Pages that no group reaches cost nothing."""
        shape, dtype = self._shape_for(values), np.dtype(np.uint8 if self._is_register else _U32)
        count = min(threads.worth(self._rows), _MOST_THREADS)
        room = min(_BYTES_FOR_A_ROW * self._rows // count, _LARGEST_TABLE)
        self._shape = shape._replace(groups=room // (shape.width * dtype.itemsize))
        self._tables = [np.zeros(self._shape.groups * shape.width + 1, dtype) for _ in range(count)]

    def add(self, index: HostArray, words: HostArray, groups: HostArray, source: Keys) -> HostArray:
        if not self._tables:
            self._allocate(source.values)
        (_, bits, (a, b, _)), finder = self._coding, finder_for(index, words, groups.size)
        self._used = min(words.size, self._shape.groups)
        rows = frozen(groups), frozen(source.values.view(np.uint64)), presence(source.present)
        count = min(len(self._tables), threads.worth(groups.size))

        def work(at: slice) -> HostArray:
            part = slice(groups.size * at.start // count, groups.size * at.stop // count)
            positions = np.empty(part.stop - part.start, _U32)
            ours = rows[0][part], rows[1][part], rows[2][part], positions
            left = _add(self._tables[at.start], self._shape, finder, bits, a, b, *ours)
            return positions[:left].astype(np.int64) + part.start

        return np.concatenate(threads.split(work, count, count))

    def _names(self) -> HostArray:
        _, width, least, span, negatives = self._shape
        if self._is_register:
            return np.arange(width, dtype=_U32) << RANK_BITS
        sizes = least + np.arange(span)
        return (np.concatenate([-sizes[:negatives][::-1], [0], sizes]) + ZERO_BUCKET).astype(_U32)

    def records(self) -> Records:
        used, width = self._used, self._shape.width
        table, *others = (each[: used * width].reshape(used, width) for each in self._tables)
        starts, self._tables = np.zeros(used + 1, np.int64), []
        parts = max(1, min(used, threads.worth(table.size)))

        def count(part: slice) -> None:
            for other in others:
                (np.maximum if self._is_register else np.add)(table[part], other[part], table[part])
            _count(table[part], starts[1:][part])

        threads.split(count, used, parts)
        others.clear()
        names, size = self._names(), np.cumsum(starts, out=starts)[-1]
        out = np.empty(size, _U32), np.empty(size * (not self._is_register), np.int64)
        threads.split(
            lambda part: _write(table[part], names, starts[part.start : part.stop + 1], *out),
            used,
            parts,
        )
        return Records(starts, out[0], None if self._is_register else out[1])


def dense_groups(coding: Coding, rows: int) -> DenseGroups | None:
    is_worth_it = coding.dtype == _U32 and _FEWEST_ROWS <= rows <= _MOST_ROWS
    return _Tables(coding, rows) if is_worth_it else None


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

"""Registers or buckets of the first groups, in a plain table for each thread.

Groups are numbered in order of appearance. So if a few groups have most of the rows, they are
likely to be among the first. A group's row of the table has every register, or a range of buckets
that covers a sample of the values.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.groups import Finder, close_keys, find_block, finder_for, short_items
from gpusketch.backends.cpu.hashing import mix
from gpusketch.backends.cpu.intrinsics import (
    local_array,
    prefetch,
    read_alone,
    trailing_zeros,
    use_widest_vectors,
)
from gpusketch.backends.cpu.jit import U64, frozen, helper, inlined, kernel, presence, signed
from gpusketch.backends.cpu.log_buckets import BLOCK
from gpusketch.backends.cpu.registers import register_and_rank
from gpusketch.backends.interface import DType, HostArray, Keys
from gpusketch.backends.interface.groups import (
    NO_GROUP,
    RANK_BITS,
    ZERO_BUCKET,
    Coding,
    DenseGroups,
    GroupedRows,
    Records,
)
from gpusketch.backends.numpy.groups import buckets_of

_FEWEST_ROWS, _MOST_ROWS = 2**19, 2**32 - 1
_TABLE_BYTES_PER_ROW, _LARGEST_TABLE, _MOST_THREADS = 6, 2**26, 8
_SAMPLE = 2**13
_BREAK_EVEN_BYTES = 64
"""Clearing and reading so much of a table takes as long as collecting one row without it."""
_HUGE_PAGE = 2**21
_U32 = np.uint32


class _Shape(NamedTuple):
    """The layout of a table, with `width` cells for each of `groups`.

    A row of buckets is in order of value: `negatives` cells for negative values, one for zero, and
    `span` for the positive buckets from `least` on. `negatives` is either 0 or `span`.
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
    """Find each row's cell, or the spare last cell if it has none. Returns whether any has none."""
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


@helper
def _place_listed(
    shape: _Shape,
    finder: Finder,
    bits: U64,
    a: U64,
    b: U64,
    groups: HostArray,
    keys: HostArray,
    numbers: HostArray,
    items: HostArray,
    cells: HostArray,
) -> bool:
    """`find_block`, `short_items` and `_place` in one, for a full block of registers.

    The groups must be in `finder.listed`. Only their look-up is scalar code.
    """
    use_widest_vectors()
    last, spare, greatest = U64(finder.listed.size - 1), U64(shape.groups * shape.width), _U32(0)
    hashes = local_array(BLOCK, np.uint64)
    for i in range(BLOCK):
        hashes[i] = mix(keys[i] * a + b)
    for i in range(BLOCK):
        numbers[i] = read_alone(finder.listed, min(groups[i] - finder.least, last))
    for i in range(BLOCK):
        register, rank = register_and_rank(hashes[i], bits)
        items[i] = register << U64(RANK_BITS) | rank
        cells[i] = min((U64(numbers[i]) << bits) + register, spare)
    for i in range(BLOCK):
        greatest = max(greatest, cells[i])
    return bool(greatest == spare)


@helper
def _note_unknown(numbers: HostArray, start: int, positions: HostArray) -> U64:
    """List the positions of a block's rows that have no group, and return how many there are."""
    use_widest_vectors()
    greatest, count = _U32(0), U64(0)
    for i in range(numbers.size):
        greatest = max(greatest, numbers[i])
    for i in range(numbers.size if greatest == NO_GROUP else 0):
        positions[count] = start + i
        count += U64(numbers[i] == NO_GROUP)
    return count


@inlined
def _add_to_cell(is_register: bool, table: HostArray, cell: np.uint32, item: np.uint32) -> None:
    if is_register:
        table[cell] = max(table[cell], np.uint8(item % 2**RANK_BITS))
    else:
        table[cell] += _U32(1)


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
    left_groups: HostArray,
    left_items: HostArray,
    positions: HostArray,
) -> tuple[int, int]:
    """Add rows to the table, which holds registers if it is uint8, and otherwise buckets.

    The rows that have a group but no cell go to the `left` arrays, and those whose group is unknown
    are listed in `positions`. Returns how many there are of each.

    A block's cells are prefetched while the block before it, which is then due, is added.
    """
    own, items = local_array(BLOCK, np.uint32), local_array(BLOCK, np.uint32)
    cells = local_array(BLOCK, np.uint32)
    due_cells, due_items = local_array(BLOCK, np.uint32), local_array(BLOCK, np.uint32)
    is_register, spare = table.itemsize == 1, _U32(shape.groups * shape.width)
    left = unknown = U64(0)
    items[:], due_items[:], due_cells[:] = 0, 0, spare
    for start in range(0, words.size, BLOCK):
        block, wanted = words[start : start + BLOCK], present[start : start + BLOCK]
        keys, own = groups[start : start + BLOCK], own[: block.size]
        if is_register and finder.listed.size and block.size == BLOCK:
            is_any_left = _place_listed(
                shape, finder, U64(bits), a, b, keys, block, own, items, cells
            )
        else:
            find_block(finder, keys, own)
            short_items(is_register, bits, a, b, block, own, items)
            is_any_left = _place(is_register, shape, own, items, cells)
        if is_any_left:
            unknown += _note_unknown(own, start, positions[unknown:])
        for i in range(wanted.size):
            cells[i] = cells[i] if wanted[i] else spare
            own[i] = own[i] if wanted[i] else _U32(NO_GROUP)
        for i in range(own.size if is_any_left else 0):
            left_groups[left], left_items[left] = own[i], items[i]
            left += U64((cells[i] == spare) & (own[i] != NO_GROUP))
        cells[block.size :] = spare
        for line in range(0, BLOCK, 8):
            prefetch(block, BLOCK + line)
            prefetch(keys, BLOCK + line)
            for lane in range(8):
                row = U64(line + lane)
                prefetch(table, cells[row])
                _add_to_cell(is_register, table, due_cells[row], due_items[row])
        for i in range(BLOCK):
            due_cells[i], due_items[i] = cells[i], items[i]
    for i in range(BLOCK):
        _add_to_cell(is_register, table, due_cells[i], due_items[i])
    return signed(left), signed(unknown)


@kernel
def _count_nonzero(table: HostArray, sizes: HostArray) -> None:
    use_widest_vectors()
    for group in range(sizes.size):
        row, count = table[group], _U32(0)
        for i in range(row.size):
            count = _U32(count + _U32(row[i] != 0))
        sizes[group] = count


@kernel
def _write_registers(words: HostArray, starts: HostArray, items: HostArray) -> None:
    """Write an item for each nonzero register. `words` views the table as 8 registers a word."""
    for group in range(starts.size - 1):
        done = U64(starts[group])
        for start in range(0, words.shape[1], 8):
            some, marks = words[group, start : start + 8], U64(0)
            for i in range(some.size):
                flags = (some[i] + U64(0x7F7F7F7F7F7F7F7F)) & U64(0x8080808080808080)
                marks |= flags * U64(0x0002040810204081) >> U64(56) << U64(8 * i)
            while marks:
                place, marks = trailing_zeros(marks), marks & (marks - U64(1))
                rank = some[place >> U64(3)] >> U64(8) * (place & U64(7)) & U64(255)
                items[done] = (U64(8 * start) + place) << U64(RANK_BITS) | rank
                done += U64(1)


@kernel
def _write_buckets(
    table: HostArray, buckets: HostArray, starts: HostArray, items: HostArray, totals: HostArray
) -> None:
    """Write an item and a total for each nonzero cell. `buckets` has each column's item."""
    columns = local_array(BLOCK, np.uint32)
    for group in range(starts.size - 1):
        done = U64(starts[group])
        for start in range(0, table.shape[1], BLOCK):
            row, own, count = table[group, start : start + BLOCK], buckets[start:], U64(0)
            for i in range(row.size):
                columns[count] = i
                count += U64(row[i] != 0)
            for j in range(count):
                items[done], totals[done] = own[columns[j]], row[columns[j]]
                done += U64(1)


def _huge_page_zeros(size: int, dtype: DType) -> HostArray:
    """Zeros that start at a huge page. Otherwise the first, busiest rows get small pages."""
    memory = np.zeros(size * dtype.itemsize + 2 * _HUGE_PAGE, np.uint8)
    start = _HUGE_PAGE - memory.ctypes.data % _HUGE_PAGE
    return memory[start : start + size * dtype.itemsize].view(dtype)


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

    def allocate(self, sample: HostArray, repeated: int, others: float) -> int:
        """Tables can be generous, because pages that no group touches cost nothing."""
        shape, dtype = self._shape_for(sample), np.dtype(np.uint8 if self._is_register else _U32)
        count, row_bytes = (
            min(threads.worth(self._rows), _MOST_THREADS),
            shape.width * dtype.itemsize,
        )
        groups = min(_TABLE_BYTES_PER_ROW * self._rows // count, _LARGEST_TABLE) // row_bytes
        if others * _BREAK_EVEN_BYTES < count * row_bytes:
            groups = min(groups, repeated)
        self._shape = shape._replace(groups=groups)
        self._tables = [_huge_page_zeros(groups * shape.width + 1, dtype) for _ in range(count)]
        return groups

    def groups_near(self, sample: HostArray, runs: Iterable[HostArray]) -> HostArray:
        return close_keys(sample, runs, self._rows)

    def add(
        self, index: HostArray, words: HostArray, groups: HostArray, source: Keys
    ) -> tuple[list[GroupedRows], HostArray]:
        (_, bits, (a, b, _)), finder = self._coding, finder_for(index, words, groups.size)
        self._used = min(words.size, self._shape.groups)
        rows = frozen(groups), frozen(source.values.view(np.uint64)), presence(source.present)
        count = min(len(self._tables), threads.worth(groups.size))

        def work(at: slice) -> tuple[GroupedRows, HostArray]:
            part = slice(groups.size * at.start // count, groups.size * at.stop // count)
            numbers, items, positions = np.empty((3, part.stop - part.start), _U32)
            ours = rows[0][part], rows[1][part], rows[2][part], numbers, items, positions
            left, unknown = _add(self._tables[at.start], self._shape, finder, bits, a, b, *ours)
            without_cells = GroupedRows(numbers[:left].copy(), items[:left].copy())
            return without_cells, positions[:unknown].astype(np.int64) + part.start

        pieces, positions = zip(*threads.split(work, count, count), strict=True)
        return [piece for piece in pieces if piece.items.size], np.concatenate(positions)

    def _buckets(self) -> HostArray:
        _, _, least, span, negatives = self._shape
        sizes = least + np.arange(span)
        return (np.concatenate([-sizes[:negatives][::-1], [0], sizes]) + ZERO_BUCKET).astype(_U32)

    def records(self) -> Records:
        used, width = self._used, self._shape.width
        table, *others = (each[: used * width].reshape(used, width) for each in self._tables)
        starts, self._tables = np.zeros(used + 1, np.int64), []
        parts = max(1, min(used, threads.worth(table.size)))

        def count(part: slice) -> None:
            for other in others:
                (np.maximum if self._is_register else np.add)(
                    table[part], other[part], out=table[part]
                )
            _count_nonzero(table[part], starts[1:][part])

        threads.split(count, used, parts)
        others.clear()
        items = np.empty(np.cumsum(starts, out=starts)[-1], _U32)
        totals = None if self._is_register else np.empty(items.size, np.int64)

        def write(part: slice) -> None:
            ends = starts[part.start : part.stop + 1]
            if totals is None:
                _write_registers(table[part].view(np.uint64), ends, items)
            else:
                _write_buckets(table[part], self._buckets(), ends, items, totals)

        threads.split(write, used, parts)
        return Records(starts, items, totals)


def dense_groups(coding: Coding, rows: int) -> DenseGroups | None:
    is_worth_it = coding.kind in ("register", "bucket") and _FEWEST_ROWS <= rows <= _MOST_ROWS
    return _Tables(coding, rows) if is_worth_it else None

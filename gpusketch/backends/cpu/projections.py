"""The sparse projection of dense rows.

Each thread takes some rows or, if rows are few, some blocks of components. Either way one thread
computes each sum, in the order of the features, so results do not depend on the number of threads.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.intrinsics import prefetch, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, kernel
from gpusketch.backends.cpu.lanes import (
    VECTOR_BYTES,
    add_scaled,
    aligned,
    copy_square,
    transpose_square,
)
from gpusketch.backends.cpu.narrow import as_element, readable
from gpusketch.backends.cpu.random_matrix import Blocks, fill_table, tables
from gpusketch.backends.interface import HostArray, RandomMatrix

_AHEAD = 512  # how many bytes ahead to prefetch in a row
_CACHED_ENTRIES = 2**11  # nonzeros that the first-level cache holds beside the sums
_WIDEST_STRIP = 2**15  # components: past this, a strip's sums would leave the cache


def suits_strips(rows: int, components: int, entries: int) -> bool:
    """Whether it pays to transpose strips of rows, for a matrix with this many nonzeros."""
    return rows >= 3 and components <= min(_WIDEST_STRIP, 4 * entries)


@kernel
def _project_strips(
    rows: HostArray,
    places: HostArray,
    values: HostArray,
    sums: HostArray,
    square: HostArray,
    out: HostArray,
) -> None:
    """Take a strip of as many rows as a vector has lanes, so that a nonzero is one vector add."""
    use_widest_vectors()
    lanes, features = VECTOR_BYTES // out.itemsize, rows.shape[1]
    down, across = rows.strides[0] // rows.itemsize, rows.strides[1] // rows.itemsize
    # Squares do not straddle cache lines, if every row allows that.
    skew = np.int64(rows.ctypes.data) // rows.itemsize % lanes * (down % lanes == 0)
    for top in range(0, rows.shape[0], lanes):
        height = min(lanes, rows.shape[0] - top)
        for i in range(sums.size):
            sums[i] = 0
        for i in range(height):  # sums start from `out`, to round as NumPy's do
            result, is_begun = out[top + i], False
            for component in range(result.size):
                is_begun |= result[component] != 0
            for component in range(result.size if is_begun else 0):
                sums[U64(component * lanes + i)] = result[component]
        for edge in range(-skew, features, lanes):
            left = max(edge, 0)
            width = min(edge + lanes, features) - left
            whole = height == lanes and width == lanes
            if whole and across == 1:
                transpose_square(rows, top, left, square)
                ahead = left + _AHEAD // rows.itemsize
                if ahead >= features:  # the next strip's start
                    ahead += lanes * down - features
                for i in range(top, top + lanes):
                    prefetch(rows, i * down + ahead)
            elif whole and down == 1:
                copy_square(rows, top, left, square)
                for j in range(left + 2 * lanes, left + 3 * lanes):
                    prefetch(rows, j * across + top + lanes - 1)
            else:
                for i in range(height):
                    for j in range(width):
                        number = rows[U64(top + i), U64(left + j)]
                        square[U64(j * lanes + i)] = as_element(number, square)
            for block in range(places.shape[0]):
                for j in range(width):
                    feature = U64(left + j)
                    add_scaled(sums, places[block, feature], square, j, values[block, feature])
        for i in range(height):
            result = out[top + i]
            for component in range(result.size):
                result[component] = sums[U64(component * lanes + i)]


@kernel
def _project_rows(
    blocks: Blocks,
    first: int,
    rows: HostArray,
    places: HostArray,
    values: HostArray,
    numbers: HostArray,
    out: HostArray,
) -> None:
    """Hash as many features as `numbers` holds, add them to each row, and go on to the next."""
    use_widest_vectors()
    for left in range(0, rows.shape[1], numbers.size):
        count = min(numbers.size, rows.shape[1] - left)
        fill_table(blocks, first + left, (0, count), places, values)
        for row in range(rows.shape[0]):
            source, result = rows[row, left : left + count], out[row]
            for i in range(count):
                numbers[i] = as_element(source[i], numbers)
            for block in range(blocks.stop - blocks.first):
                targets, factors = places[block], values[block]
                for i in range(count):
                    result[targets[i]] += numbers[i] * factors[i]


def _add_strips(
    rows: HostArray, places: HostArray, values: HostArray, out: HostArray, strips: slice
) -> None:
    lanes = VECTOR_BYTES // out.itemsize
    sums, square = aligned(out.shape[1] * lanes, out.dtype), aligned(lanes * lanes, out.dtype)
    some = slice(strips.start * lanes, strips.stop * lanes)
    _project_strips(rows[some], places, values, sums, square, out[some])


def _add_rows(blocks: Blocks, first: int, rows: HostArray, out: HostArray) -> None:
    step = min(rows.shape[1], -(-_CACHED_ENTRIES // (blocks.stop - blocks.first)))
    _project_rows(blocks, first, rows, *blocks.new_table(step), np.empty(step, out.dtype), out)


def _project_pairs(
    matrix: RandomMatrix, rows: HostArray, first: int, out: HostArray, pairs: slice
) -> None:
    """One thread's share of a few rows: it hashes its own blocks, and sums in its own memory."""
    blocks = Blocks.of(matrix, out.dtype, pairs)
    sums = out[:, blocks.own_components()].copy()
    if suits_strips(len(rows), sums.shape[1], rows.shape[1] * (blocks.stop - blocks.first)):
        for columns, places, values in tables(blocks, first, rows.shape[1], in_threads=False):
            _add_strips(rows[:, columns], places, values, sums, slice(0, len(rows)))
    else:
        _add_rows(blocks, first, rows, sums)
    out[:, blocks.own_components()] = sums


def project_dense(matrix: RandomMatrix, rows: HostArray, first: int, out: HostArray) -> None:
    lanes, (count, width) = VECTOR_BYTES // out.itemsize, rows.shape
    head = -rows.ctypes.data // rows.itemsize % lanes
    if head and count > 256 and rows.strides[0] == rows.itemsize:  # align strips to cache lines
        project_dense(matrix, rows[:head], first, out[:head])
        rows, out, count = rows[head:], out[head:], count - head
    rows, blocks, entries = readable(rows), Blocks.of(matrix, out.dtype), width * matrix.nonzeros
    strips, pairs = -(-count // lanes), -(-matrix.nonzeros // 2)
    if strips < min(pairs, threads.available()):
        work = partial(_project_pairs, matrix, rows, first, out)
        threads.split_rows(work, pairs, 2 * width * min(count, 4))
    elif suits_strips(count, matrix.components, entries):
        for columns, places, values in tables(blocks, first, width, in_threads=True):
            work = partial(_add_strips, rows[:, columns], places, values, out)
            threads.split_rows(work, strips, 4 * places.size)
    else:
        threads.split_rows(
            lambda some: _add_rows(blocks, first, rows[some], out[some]), count, entries
        )

"""The sparse projection of dense rows. Threads own rows, so results do not depend on them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.cpu.intrinsics import prefetch, use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, kernel
from gpusketch.backends.cpu.lanes import (
    VECTOR_BYTES,
    add_scaled,
    aligned,
    copy_square,
    transpose_square,
)
from gpusketch.backends.cpu.random_matrix import sparse_entries
from gpusketch.backends.interface import DType, HostArray, RandomMatrix, runs

_AHEAD = 8  # squares
_TABLE_ENTRIES = 2**20  # nonzeros of the matrix that are held at a time
_WIDEST_STRIP = 2**15  # components: past this, a strip's sums would leave the cache


def _tables(
    matrix: RandomMatrix, first: int, count: int, dtype: DType
) -> Iterator[tuple[slice, HostArray, HostArray]]:
    """The nonzeros of `count` features, in pieces: (which of them, their places, their values)."""
    for part in runs(count, _TABLE_ENTRIES // matrix.nonzeros):
        shape = part.stop - part.start, matrix.nonzeros
        places, values = np.empty(shape, np.uint32), np.empty(shape, dtype)
        sparse_entries(matrix, first + part.start, places, values)
        yield part, places, values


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
    lanes, (features, nonzeros) = VECTOR_BYTES // rows.itemsize, places.shape
    down, across = rows.strides[0] // rows.itemsize, rows.strides[1] // rows.itemsize
    # Squares start on a cache line, if every row's can. A line is then read once.
    skew = np.int64(rows.ctypes.data) % VECTOR_BYTES // rows.itemsize * (down % lanes == 0)
    for top in range(0, rows.shape[0], lanes):
        height = min(lanes, rows.shape[0] - top)
        for i in range(sums.size):
            sums[i] = 0
        for i in range(height):  # each sum goes on from `out`, so that it rounds as NumPy's does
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
                for i in range(top, top + lanes):
                    prefetch(rows, i * down + left + _AHEAD * lanes)
            elif whole and down == 1:
                copy_square(rows, top, left, square)
                for j in range(left + 2 * lanes, left + 3 * lanes):
                    prefetch(rows, j * across + top + lanes - 1)
            else:
                for j in range(width):
                    for i in range(height):
                        square[U64(j * lanes + i)] = rows[U64(top + i), U64(left + j)]
            for j in range(width):
                feature = U64(left + j)
                for block in range(nonzeros):
                    add_scaled(sums, places[feature, block], square, j, values[feature, block])
        for i in range(height):
            result = out[top + i]
            for component in range(result.size):
                result[component] = sums[U64(component * lanes + i)]


@kernel
def _project_rows(rows: HostArray, places: HostArray, values: HostArray, out: HostArray) -> None:
    for i in range(rows.shape[0]):
        for feature in range(places.shape[0]):
            for block in range(places.shape[1]):
                out[i, places[feature, block]] += rows[i, feature] * values[feature, block]


def _project_part(
    rows: HostArray, places: HostArray, values: HostArray, out: HostArray, strips: slice
) -> None:
    lanes, k = VECTOR_BYTES // out.itemsize, out.shape[1]
    part = slice(strips.start * lanes, strips.stop * lanes)
    if len(rows) >= 4 and k <= min(_WIDEST_STRIP, 4 * places.size):
        sums, square = aligned(k * lanes, out.dtype), aligned(lanes * lanes, out.dtype)
        _project_strips(rows[part], places, values, sums, square, out[part])
    else:
        _project_rows(rows[part], places, values, out[part])


def project_dense(matrix: RandomMatrix, rows: HostArray, first: int, out: HostArray) -> None:
    head = -rows.ctypes.data % VECTOR_BYTES // rows.itemsize
    if head and len(rows) > 256 and rows.strides[0] == rows.itemsize:  # so strips start on a line
        project_dense(matrix, rows[:head], first, out[:head])
        rows, out = rows[head:], out[head:]
    strips = -(-len(rows) * out.itemsize // VECTOR_BYTES)
    for columns, places, values in _tables(matrix, first, rows.shape[1], out.dtype):
        work = partial(_project_part, frozen(rows[:, columns]), places, values, out)
        threads.split_rows(work, strips, 4 * places.size)


@kernel
def _adjoint(rows: HostArray, places: HostArray, values: HostArray, out: HostArray) -> None:
    for i in range(rows.shape[0]):
        for feature in range(places.shape[0]):
            total = out.dtype.type(0)
            for block in range(places.shape[1]):
                total += rows[i, places[feature, block]] * values[feature, block]
            out[i, feature] = total


def _adjoint_part(
    rows: HostArray, places: HostArray, values: HostArray, out: HostArray, part: slice
) -> None:
    _adjoint(rows[part], places, values, out[part])


def sparse_adjoint(matrix: RandomMatrix, rows: HostArray, first: int, out: HostArray) -> None:
    for columns, places, values in _tables(matrix, first, out.shape[1], out.dtype):
        work = partial(_adjoint_part, frozen(rows), places, values, out[:, columns])
        threads.split_rows(work, len(rows), places.size)

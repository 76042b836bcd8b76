"""Multiplies rows by the sparse matrix. Each sum takes the blocks in order, as NumPy's does."""

from __future__ import annotations

from functools import partial

from gpusketch.backends import threads
from gpusketch.backends.cpu.intrinsics import use_widest_vectors
from gpusketch.backends.cpu.jit import U64, frozen, kernel
from gpusketch.backends.cpu.lanes import VECTOR_BYTES, add_scaled, aligned, transpose_square
from gpusketch.backends.cpu.projections import suits_strips
from gpusketch.backends.cpu.random_matrix import Blocks, tables
from gpusketch.backends.interface import HostArray, RandomMatrix


@kernel
def _adjoint_of_strips(
    rows: HostArray,
    places: HostArray,
    values: HostArray,
    strip: HostArray,
    squares: tuple[HostArray, HostArray, HostArray],
    out: HostArray,
) -> None:
    """Transpose a strip of rows, so that each nonzero is one vector addition.

    `squares` holds a flat buffer of sums, a square view of that buffer, and room for its transpose.
    """
    use_widest_vectors()
    lanes, (sums, square, by_row) = VECTOR_BYTES // out.itemsize, squares
    for top in range(0, rows.shape[0], lanes):
        height = min(lanes, rows.shape[0] - top)
        for i in range(height):
            for component in range(rows.shape[1]):
                strip[U64(component * lanes + i)] = rows[U64(top + i), U64(component)]
        for left in range(0, out.shape[1], lanes):
            width = min(lanes, out.shape[1] - left)
            for i in range(sums.size):
                sums[i] = 0
            for block in range(places.shape[0]):
                for j in range(width):
                    feature = U64(left + j)
                    add_scaled(sums, j, strip, places[block, feature], values[block, feature])
            transpose_square(square, 0, 0, by_row)
            for i in range(height):
                for j in range(width):
                    out[U64(top + i), U64(left + j)] = by_row[U64(i * lanes + j)]


@kernel
def _adjoint_of_rows(rows: HostArray, places: HostArray, values: HostArray, out: HostArray) -> None:
    for i in range(rows.shape[0]):
        for feature in range(out.shape[1]):
            total = out.dtype.type(0)
            for block in range(places.shape[0]):
                total += rows[i, places[block, feature]] * values[block, feature]
            out[i, feature] = total


def _adjoint_part(
    rows: HostArray, places: HostArray, values: HostArray, out: HostArray, part: slice
) -> None:
    rows, out, lanes = rows[part], out[part], VECTOR_BYTES // out.itemsize
    if not suits_strips(len(rows), rows.shape[1], places.size):
        _adjoint_of_rows(rows, places, values, out)
        return
    strip = aligned(rows.shape[1] * lanes, out.dtype)
    sums, by_row = aligned(lanes * lanes, out.dtype), aligned(lanes * lanes, out.dtype)
    _adjoint_of_strips(rows, places, values, strip, (sums, sums.reshape(lanes, lanes), by_row), out)


def sparse_adjoint(matrix: RandomMatrix, rows: HostArray, first: int, out: HostArray) -> None:
    blocks = Blocks.of(matrix, out.dtype)
    for columns, places, values in tables(blocks, first, out.shape[1], in_threads=True):
        work = partial(_adjoint_part, frozen(rows), places, values, out[:, columns])
        threads.split_rows(work, len(rows), places.size)

"""Launches projections.cu."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends.cuda.launcher import MOST_GROUPS, Launcher, Shape, c_type
from gpusketch.backends.interface import Array, RandomMatrix, SparseRows

_TILE_ROWS = 4  # as in the kernels
_WARP = 32


def _sparse_matrix(matrix: RandomMatrix, out: Array) -> tuple[Any, ...]:
    sizes = matrix.nonzeros, *divmod(matrix.components, matrix.nonzeros)
    return matrix.word, *map(np.uint32, sizes), matrix.scale(out.dtype)


def _sparse_rows(rows: SparseRows) -> tuple[Any, ...]:
    narrow = rows.features.dtype == np.int32
    return rows.starts, *((rows.features, None) if narrow else (None, rows.features)), rows.values


class ProjectionKernels(Launcher):
    def _project(self, kernel: str, shape: Shape, *arguments: Any) -> None:
        """The last argument is the output, whose type picks the kernel."""
        self._launch("projections", f"{kernel}_{c_type(arguments[-1].dtype)}", shape, *arguments)

    def _row_shape(self, rows: int, columns: int) -> Shape:
        """Threads along a row, and groups of blocks down the rows."""
        threads = min(256, -(-columns // _WARP) * _WARP)
        across = self._shape(columns, threads).blocks
        down = max(1, self._shape(rows * across * threads, threads).blocks // across)
        return self._shape(columns, threads, groups=min(down, MOST_GROUPS))

    def _tile_shape(self, out: Array, threads: int) -> tuple[Shape, np.uint32]:
        """A block for each tile of the output, and how many columns a tile has."""
        rows, k = out.shape
        row_bytes = _TILE_ROWS * out.dtype.itemsize
        columns = min(k, self.driver.limits.shared_per_block // row_bytes)
        threads = min(threads, self.driver.limits.threads_per_block)
        tiles, groups = -(-rows // _TILE_ROWS), min(-(-k // columns), MOST_GROUPS)
        shape = self._shape(tiles * threads, threads, columns * row_bytes, groups)
        return shape, np.uint32(columns)

    def dense_tile(self, matrix: RandomMatrix, features: Array, out: Array) -> None:
        count, k = out.shape
        law = matrix.word, np.bool_(matrix.gaussian), matrix.scale(out.dtype)
        arguments = *law, features, np.int64(count), np.uint32(k), out
        self._project("dense_tile", self._row_shape(count, -(-k // 2)), *arguments)

    def matmul(self, left: Array, right: Array, out: Array, *, transpose_right: bool) -> None:
        self.driver.matmul(left, right.T if transpose_right else right, out)

    def add_sparse_product(
        self, rows: SparseRows, tile: Array, first: int, out: Array, *, by_entry: bool
    ) -> None:
        count, k = out.shape
        slots = np.int64(first), np.int64(tile.shape[0]), np.bool_(by_entry)
        arguments = *_sparse_rows(rows), tile, *slots, np.int64(count), np.uint32(k), out
        self._project("add_sparse_product", self._row_shape(count, k), *arguments)

    def sparse_entries(
        self, matrix: RandomMatrix, first: int, places: Array, values: Array
    ) -> None:
        count = places.shape[0]
        arguments = (
            *_sparse_matrix(matrix, values),
            np.int64(first),
            np.int64(count),
            places,
            values,
        )
        self._project("sparse_entries", self._shape(count), *arguments)

    def project_dense(self, matrix: RandomMatrix, rows: Array, first: int, out: Array) -> None:
        shape, columns = self._tile_shape(out, 256)
        source = rows, *map(np.int64, (first, rows.shape[1], rows.shape[0]))
        self._project("project_dense", shape, *_sparse_matrix(matrix, out), *source, columns, out)

    def project_sparse(self, matrix: RandomMatrix, rows: SparseRows, out: Array) -> None:
        shape, columns = self._tile_shape(out, _TILE_ROWS * _WARP)
        source = *_sparse_rows(rows), np.int64(out.shape[0])
        self._project("project_sparse", shape, *_sparse_matrix(matrix, out), *source, columns, out)

    def sparse_adjoint(self, matrix: RandomMatrix, rows: Array, first: int, out: Array) -> None:
        count, features = out.shape
        source = rows, *map(np.int64, (first, features, count))
        shape = self._row_shape(count, features)
        self._project("sparse_adjoint", shape, *_sparse_matrix(matrix, out), *source, out)

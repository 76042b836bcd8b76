"""Launches projections.cu."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends.cuda.launcher import MOST_GROUPS, Launcher, Shape, c_type
from gpusketch.backends.interface import NARROW_TYPES, Array, DType, RandomMatrix, SparseRows

_WARP = 32


def matrix_arguments(matrix: RandomMatrix, dtype: DType) -> tuple[Any, ...]:
    """The kernels' MATRIX_PARAMETERS."""
    sizes = matrix.nonzeros, *divmod(matrix.components, matrix.nonzeros)
    return matrix.word, *map(np.uint32, sizes), matrix.scale(dtype)


def rows_arguments(rows: SparseRows) -> tuple[Any, ...]:
    """The kernels' ROWS_PARAMETERS."""
    narrow = rows.features.dtype == np.int32
    return rows.starts, *((rows.features, None) if narrow else (None, rows.features)), rows.values


def narrow_arguments(values: Array) -> tuple[Any, ...]:
    """The kernels' NARROW_PARAMETERS."""
    return values.view(np.uint8), np.uint32(NARROW_TYPES.index(values.dtype))


class ProjectionKernels(Launcher):
    def widen(self, values: Array, dtype: DType) -> Array:
        singles = self.empty(values.shape, np.float32)
        arguments = *narrow_arguments(values), np.int64(values.size), singles
        self._launch("projections", "widen_narrow", self._shape(values.size), *arguments)
        return self.cast(singles, dtype)

    def _project(self, kernel: str, shape: Shape, *arguments: Any) -> None:
        """Launch the variant of `kernel` for the type of the output, which is the last argument."""
        self._launch("projections", f"{kernel}_{c_type(arguments[-1].dtype)}", shape, *arguments)

    def _row_shape(self, rows: int, columns: int) -> Shape:
        """Threads along a row, and groups of blocks down the rows."""
        threads = min(256, -(-columns // _WARP) * _WARP)
        across = self._shape(columns, threads).blocks
        down = max(1, self._shape(rows * across * threads, threads).blocks // across)
        return self._shape(columns, threads, groups=min(down, MOST_GROUPS))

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
        arguments = *rows_arguments(rows), tile, *slots, np.int64(count), np.uint32(k), out
        self._project("add_sparse_product", self._row_shape(count, k), *arguments)

    def sparse_entries(
        self, matrix: RandomMatrix, first: int, places: Array, values: Array
    ) -> None:
        count = places.shape[0]
        arguments = (
            *matrix_arguments(matrix, values.dtype),
            np.int64(first),
            np.int64(count),
            places,
            values,
        )
        self._project("sparse_entries", self._shape(count), *arguments)

    def sparse_adjoint(self, matrix: RandomMatrix, rows: Array, first: int, out: Array) -> None:
        count, features = out.shape
        source = rows, *map(np.int64, (first, features, count))
        shape = self._row_shape(count, features)
        self._project("sparse_adjoint", shape, *matrix_arguments(matrix, out.dtype), *source, out)

"""Launches project_rows.cu and project_tiles.cu: the sparse projection."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusketch.backends.cuda.launcher import MOST_GROUPS, Launcher, Shape, c_type
from gpusketch.backends.cuda.projections import matrix_arguments, narrow_arguments, rows_arguments
from gpusketch.backends.interface import Array, DType, RandomMatrix, SparseRows, runs

_WARP = 32
_WARP_SUMS_BYTES = 2**13  # in shared memory: few enough that a processor holds many warps
_SHORTEST_SLICE = 4 * _WARP
_FOLDED_AT_ONCE = 64

_TILE_THREADS = 512
_FEWEST_TILED_ROWS = 8
_MOST_LISTED_WORDS = 2**24
# As in project_tiles.cu.
_STAGED_BYTES, _STAGED_ROW_BYTES, _WIDEST_TILE = 144, 128, 512


class _Output(NamedTuple):
    """The kernels' OUTPUT_PARAMETERS."""

    cells: Array
    add: np.bool_ = np.True_
    spoiled: Array | None = None
    """A flag that a kernel sets if the result cannot be used."""


class SparseProjectionKernels(Launcher):
    def project_dense(self, matrix: RandomMatrix, rows: Array, first: int, out: Array) -> None:
        self._project_dense(matrix, rows, first, _Output(out))

    def project_sparse(self, matrix: RandomMatrix, rows: SparseRows, out: Array) -> None:
        self._project_sparse(matrix, rows, 2**63, _Output(out))

    def projected(
        self, matrix: RandomMatrix, rows: Array | SparseRows, width: int, dtype: DType
    ) -> Array | None:
        spoiled = self.zeros((1,), np.uint32)
        if isinstance(rows, SparseRows):
            result = self.empty((rows.starts.size - 1, matrix.components), dtype)
            self._project_sparse(matrix, rows, width, _Output(result, np.False_, spoiled))
        else:
            result = self.empty((rows.shape[0], matrix.components), dtype)
            self._project_dense(matrix, rows, 0, _Output(result, np.False_, spoiled))
        return None if self.download(spoiled)[0] else result

    def _project_sparse(
        self, matrix: RandomMatrix, rows: SparseRows, width: int, out: _Output
    ) -> None:
        source = *rows_arguments(rows), np.uint64(width)
        self._by_rows("project_sparse_rows", matrix, source, rows.values.size, out)

    def _project_dense(self, matrix: RandomMatrix, rows: Array, first: int, out: _Output) -> None:
        (count, width), (threads, tile) = rows.shape, self._tile_sizes()
        listed_words = tile * matrix.nonzeros + matrix.components + 1
        # A block sums one component for each thread, and reads the rows for itself. With many
        # components and few nonzeros, that costs more than hashing for each row.
        is_worth_it = count >= _FEWEST_TILED_ROWS and (
            matrix.components <= 4 * threads * matrix.nonzeros
        )
        if not is_worth_it or listed_words > _MOST_LISTED_WORDS:
            is_wide = rows.dtype == out.cells.dtype
            source = (
                *((rows,) if is_wide else narrow_arguments(rows)),
                *map(np.int64, (first, width)),
            )
            kernel = "project_dense_rows" if is_wide else "project_narrow_rows"
            self._by_rows(kernel, matrix, source, rows.size, out)
            return
        for columns in runs(width, tile * (_MOST_LISTED_WORDS // listed_words)):
            self._by_tiles(matrix, rows, first, columns, out)
            out = out._replace(add=np.True_)

    def _by_rows(
        self, kernel: str, matrix: RandomMatrix, source: tuple[object, ...], size: int, out: _Output
    ) -> None:
        """Project with a warp for each row, or for each slice of one if rows are too few."""
        (count, k), dtype = out.cells.shape, out.cells.dtype
        shared = min(k * dtype.itemsize, _WARP_SUMS_BYTES, self.driver.limits.shared_per_block)
        columns = shared // dtype.itemsize
        parts = -(-k // columns)
        resident = self._shape(2**62, _WARP, shared).blocks
        wanted = min(resident // (count * parts), size // (count * _SHORTEST_SLICE))
        halvings = max(1, wanted).bit_length() - 1
        # Rows differ in length, so leave it to the device to deal them out.
        groups = min(parts << halvings, MOST_GROUPS)
        shape = Shape(min(count, 64 * resident), _WARP, shared, groups, fixed=True)
        sizes = np.int64(count), np.uint32(halvings), np.uint32(columns)
        arguments = *matrix_arguments(matrix, dtype), *source, *sizes
        self._in_slices("project_rows", kernel, shape, arguments, 1 << halvings, out)

    def _tile_sizes(self) -> tuple[int, int]:
        """The threads of a block, and the features that it stages at a time."""
        limits = self.driver.limits
        # A processor should hold two blocks, so that one sums while the other loads.
        room = min(limits.shared_per_processor // 2 - 1024, limits.shared_per_block_opt_in)
        threads = min(_TILE_THREADS, limits.threads_per_block)
        return threads, min(_WIDEST_TILE, max(room, 1024) // _STAGED_BYTES)

    def _by_tiles(
        self, matrix: RandomMatrix, rows: Array, first: int, columns: slice, out: _Output
    ) -> None:
        """Project some columns of many dense rows, hashing the matrix only once for all rows."""
        (count, k), dtype = out.cells.shape, out.cells.dtype
        features, (threads, tile) = columns.stop - columns.start, self._tile_sizes()
        starts, terms = self._list_terms(matrix, first + columns.start, features, tile)
        groups = -(-k // threads)
        blocks = groups * -(-count * dtype.itemsize // _STAGED_ROW_BYTES)
        resident = self._shape(2**62, threads, tile * _STAGED_BYTES).blocks
        slices = max(1, min(resident // blocks, starts.shape[0]))
        shape = Shape(blocks, threads, tile * _STAGED_BYTES, slices, fixed=True)
        is_wide = rows.dtype == dtype
        source = (rows,) if is_wide else narrow_arguments(rows)
        source += np.int64(rows.shape[1]), np.int64(columns.start), np.uint32(features)
        sizes = np.int64(count), np.uint32(k), matrix.scale(dtype)
        arguments = *source, *sizes, np.uint32(tile), np.uint32(groups), starts, terms
        kernel = "project_tiles" if is_wide else "project_narrow_tiles"
        self._in_slices("project_tiles", kernel, shape, arguments, slices, out)

    def _list_terms(
        self, matrix: RandomMatrix, first: int, features: int, tile: int
    ) -> tuple[Array, Array]:
        """Run `list_terms`, which lists the nonzeros of each tile by component.

        Returns where each list starts, and the lists end to end.
        """
        tiles, padded = -(-features // tile), 1 << (tile - 1).bit_length()
        starts = self.empty((tiles, matrix.components + 1), np.uint32)
        terms = self.empty((features * matrix.nonzeros,), np.uint32)
        threads = min(max(_WARP, padded // 2), self.driver.limits.threads_per_block)
        shape = Shape(tiles, threads, 4 * padded, min(matrix.nonzeros, MOST_GROUPS), fixed=True)
        sizes = np.int64(first), *map(np.uint32, (features, tile, padded))
        arguments = *matrix_arguments(matrix, np.dtype(np.float32)), *sizes, starts, terms
        self._launch("project_tiles", "list_terms", shape, *arguments)
        return starts, terms

    def _in_slices(
        self,
        module: str,
        kernel: str,
        shape: Shape,
        arguments: tuple[object, ...],
        slices: int,
        out: _Output,
    ) -> None:
        """Launch a kernel that gives a table for each slice of the input, and add the tables up."""
        cells, dtype = out.cells.size, out.cells.dtype

        def room_for(tables: int) -> _Output:
            if tables == 1:
                return out
            return _Output(self.empty((tables, cells), dtype), np.False_, out.spoiled)

        sums = room_for(slices)
        self._launch(module, f"{kernel}_{c_type(dtype)}", shape, *arguments, *sums)
        while slices > 1:
            fewer = -(-slices // _FOLDED_AT_ONCE)
            source = sums.cells, np.uint32(slices), np.uint32(_FOLDED_AT_ONCE), np.int64(cells)
            sums, shape, slices = room_for(fewer), self._shape(cells, groups=fewer), fewer
            self._launch("project_rows", f"fold_slices_{c_type(dtype)}", shape, *source, *sums)

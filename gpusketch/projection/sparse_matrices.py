"""Reads a sparse feature matrix as CSR, a bounded number of entries at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusketch.backends.interface import Backend, DType, SparseRows
from gpusketch.backends.numpy import HOST
from gpusketch.core.inputs.tensors import Tensor, adopt_tensor
from gpusketch.projection.matrices import refusal, result_type

_FLOAT32, _FLOAT64, _INT64 = map(np.dtype, (np.float32, np.float64, np.int64))


class SparseMatrix:
    """`arrays` are CSR's row pointers, column indices and values, all on one device."""

    names = None

    def __init__(self, shape: tuple[int, ...], arrays: tuple[Any, ...], backend: Backend) -> None:
        pointers, features, values = (_adopted(array, backend) for array in arrays)
        self._pointers, self._features = pointers.array, features.array
        self._values, self.home, self._is_bfloat16 = values
        self.shape = shape
        self.dtype = _FLOAT32 if self._is_bfloat16 else result_type(self._values.dtype)
        starts = self._starts = self.home.download(self._pointers).astype(np.int64)
        if starts[0] < 0 or starts[-1] > min(self._values.size, self._features.size):
            raise ValueError("the sparse matrix is corrupt: its rows run past its entries")
        if starts.size != (shape[0] if len(shape) == 2 else 1) + 1 or (np.diff(starts) < 0).any():
            raise ValueError("the sparse matrix is corrupt: its row pointers are out of order")

    def without_copy(self, dtype: DType) -> SparseRows | None:
        """All the rows, if they have entries that a kernel on `home` can read with no copy."""
        home, count = self.home, int(self._starts[-1])
        if self._values.dtype != dtype or self._starts[0] != 0 or count == 0:
            return None
        entries = (home.flat(array, 0, count) for array in (self._features, self._values))
        return SparseRows(home.cast(self._pointers, _INT64), *entries)

    def blocks(
        self, rows: slice, dtype: DType, backend: Backend
    ) -> Iterator[tuple[slice, SparseRows]]:
        """Runs of entries of bounded length, each with the part of `rows` that it touches."""
        starts, home = self._starts[rows.start : rows.stop + 1], self.home
        convert = home.widen if self._is_bfloat16 else home.cast
        for first in range(starts[0], starts[-1], 4 * backend.chunk):
            last = min(first + 4 * backend.chunk, int(starts[-1]))
            top = int(np.searchsorted(starts, first, "right")) - 1
            bottom = int(np.searchsorted(starts, last))
            features = home.flat(self._features, first, last)
            if not home.all_below(features, self.shape[-1]):
                raise ValueError("the sparse matrix is corrupt: a column index is out of range")
            values = convert(home.flat(self._values, first, last), dtype)
            local = backend.upload(np.clip(starts[top : bottom + 1], first, last) - first)
            arrays = (backend.fetch(array, home) for array in (features, values))
            yield slice(top, bottom), SparseRows(local, *arrays)

    def first_not_finite(self, row: int) -> tuple[int, float] | None:
        for _, (_, features, values) in self.blocks(slice(row, row + 1), _FLOAT64, HOST):
            for entry in np.flatnonzero(~np.isfinite(values)):
                return int(features[entry]), float(values[entry])
        return None


def _adopted(array: Any, backend: Backend) -> Tensor:
    tensor = None if isinstance(array, np.ndarray) else adopt_tensor(array, backend)
    return tensor or Tensor(array)


def of_scipy(source: Any, backend: Backend) -> SparseMatrix:
    """Any of SciPy's or CuPy's formats."""
    result_type(source.dtype)  # which refuses a type before any conversion
    if len(source.shape) > 2:
        raise refusal(f"a sparse array of {len(source.shape)} dimensions")
    csr = (source if len(source.shape) == 2 else source.reshape((1, -1))).tocsr()
    return SparseMatrix(source.shape, (csr.indptr, csr.indices, csr.data), backend)


def torch_csr(source: Any) -> tuple[Any, Any, Any]:
    """The three arrays of a PyTorch tensor in any sparse layout. A vector is one row."""
    if source.ndim > 2 or source.dense_dim():
        raise refusal(f"a batched or hybrid sparse tensor, of shape {tuple(source.shape)}")
    if "sparse_b" in str(source.layout):  # blocks convert only by way of COO
        source = source.to_sparse()
    csr = (source if source.ndim == 2 else source.unsqueeze(0)).to_sparse_csr()
    return csr.crow_indices(), csr.col_indices(), csr.values()


def of_torch(source: Any, backend: Backend) -> SparseMatrix:
    return SparseMatrix(tuple(source.shape), torch_csr(source), backend)

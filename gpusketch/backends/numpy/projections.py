"""Applying the projections. Callers look for NaN and infinity in the result."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpusketch.backends.interface import (
    BFLOAT16_BITS,
    DType,
    HostArray,
    RandomMatrix,
    SparseRows,
    runs,
)
from gpusketch.backends.numpy.random_matrix import nonzeros_of


def _index_runs(count: int, cost: int) -> Iterator[HostArray]:
    """Cut the indices below `count` into runs of bounded memory, at `cost` temporaries each."""
    return (np.arange(part.start, part.stop) for part in runs(count, 2**18 // cost))


def _rows_of_entries(rows: SparseRows, entries: HostArray) -> HostArray:
    return np.searchsorted(rows.starts, entries, "right") - 1


@np.errstate(invalid="ignore")
def widen(values: HostArray, dtype: DType) -> HostArray:
    if values.dtype == BFLOAT16_BITS:  # the upper half of a float32
        values = np.left_shift(values, 16, dtype=np.uint32).view(np.float32)
    return values.astype(dtype, copy=False)


@np.errstate(over="ignore", invalid="ignore")
def matmul(left: HostArray, right: HostArray, out: HostArray, *, transpose_right: bool) -> None:
    np.matmul(left, right.T if transpose_right else right, out=out)


@np.errstate(over="ignore", invalid="ignore")
def add_sparse_product(
    rows: SparseRows, tile: HostArray, first: int, out: HostArray, *, by_entry: bool
) -> None:
    for entries in _index_runs(rows.values.size, out.shape[1]):
        slots = (entries if by_entry else rows.features[entries].astype(np.int64)) - first
        inside = (slots >= 0) & (slots < len(tile))
        entries, slots = entries[inside], slots[inside]
        np.add.at(out, _rows_of_entries(rows, entries), rows.values[entries, None] * tile[slots])


@np.errstate(over="ignore", invalid="ignore")
def project_dense(matrix: RandomMatrix, rows: HostArray, first: int, out: HostArray) -> None:
    for columns in _index_runs(rows.shape[1], len(rows) * matrix.nonzeros):
        places, values = nonzeros_of(matrix, columns + first, out.dtype)
        owners = np.arange(len(rows))[:, None, None]
        cells = owners * matrix.components + places
        terms = widen(rows[:, columns, None], out.dtype) * values
        np.add.at(out.reshape(-1), cells.ravel(), terms.ravel())


@np.errstate(over="ignore", invalid="ignore")
def project_sparse(matrix: RandomMatrix, rows: SparseRows, out: HostArray) -> None:
    for entries in _index_runs(rows.values.size, matrix.nonzeros):
        places, values = nonzeros_of(matrix, rows.features[entries], out.dtype)
        cells = _rows_of_entries(rows, entries)[:, None] * matrix.components + places
        np.add.at(out.reshape(-1), cells.ravel(), (rows.values[entries, None] * values).ravel())


@np.errstate(over="ignore", invalid="ignore")
def sparse_adjoint(matrix: RandomMatrix, rows: HostArray, first: int, out: HostArray) -> None:
    for columns in _index_runs(out.shape[1], len(rows) * matrix.nonzeros):
        places, values = nonzeros_of(matrix, columns + first, out.dtype)
        terms = (rows[:, places[:, j]] * values[:, j] for j in range(matrix.nonzeros))
        out[:, columns] = sum(terms)  # in order, as compiled code adds them

"""Reads a feature matrix from any container, a bounded block at a time."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpusketch.backends.devices import HOST
from gpusketch.backends.interface import Array, Backend, DType, HostArray, SparseRows
from gpusketch.core.inputs.arrays import is_number_type
from gpusketch.core.inputs.tensors import adopt_tensor, may_be_device_arrow

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


def _refusal(found: str) -> TypeError:
    return TypeError(
        f"cannot project {found}. A matrix holds real numbers, in a NumPy, CuPy or DLPack array, "
        "a SciPy or CuPy sparse matrix, a pandas, Polars, cuDF or Arrow table, or a list of rows."
    )


def _result_type(*dtypes: DType) -> DType:
    """float16 and float32 are computed in float32, and all else in float64."""
    for dtype in dtypes:
        if not is_number_type(dtype):
            raise _refusal(f"values of type {dtype}")
    return _FLOAT32 if all(d.kind == "f" and d.itemsize <= 4 for d in dtypes) else _FLOAT64


class DenseMatrix:
    """`read(rows, columns)` gives a block on `home`, with NaN for anything missing."""

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: DType,
        read: Callable[[slice, slice], Array],
        home: Backend = HOST,
        names: list[Any] | None = None,
        array: Array | None = None,
    ) -> None:
        self.shape, self.dtype, self.home, self.names = shape, dtype, home, names
        self._read, self._array = read, array

    def as_it_lies(self, dtype: DType) -> Array | None:
        """All the rows, if there are some, and a kernel on `home` can read them with no copy."""
        array = self._array
        if array is None or array.dtype != dtype or not array.flags.c_contiguous or not array.size:
            return None
        return array.reshape(-1, self.shape[-1])

    def block(self, rows: slice, columns: slice, dtype: DType, backend: Backend) -> Array:
        return backend.fetch(self.home.cast(self._read(rows, columns), dtype), self.home)

    def first_not_finite(self, row: int) -> tuple[int, float] | None:
        """The column and the value."""
        for left in range(0, self.shape[-1], 2**20):
            values = self.block(slice(row, row + 1), slice(left, left + 2**20), _FLOAT64, HOST)[0]
            for column in np.flatnonzero(~np.isfinite(values)):
                return left + int(column), float(values[column])
        return None


class SparseMatrix:
    """Any SciPy or CuPy sparse format, by way of CSR."""

    names = None

    def __init__(self, source: Any, backend: Backend) -> None:
        self.shape, self.dtype = source.shape, _result_type(source.dtype)
        csr = (source if len(self.shape) == 2 else source.reshape((1, -1))).tocsr()
        self._pointers, self._features, self._values = csr.indptr, csr.indices, csr.data
        self.home: Backend = HOST
        if not isinstance(csr.data, np.ndarray) and (tensor := adopt_tensor(csr.data, backend)):
            self.home = tensor[1]
            for indices in (csr.indptr, csr.indices):
                self.home.adopt(indices)  # which refuses them if they are misaligned
        self._starts = self.home.download(csr.indptr).astype(np.int64)
        if self._starts[0] < 0 or self._starts[-1] > min(csr.data.size, csr.indices.size):
            raise ValueError("the sparse matrix is corrupt: its rows run past its entries")
        if self._starts.size != csr.shape[0] + 1 or (np.diff(self._starts) < 0).any():
            raise ValueError("the sparse matrix is corrupt: its row pointers are out of order")

    def as_it_lies(self, dtype: DType) -> SparseRows | None:
        """All the rows, if they have entries that a kernel on `home` can read with no copy."""
        home, count = self.home, int(self._starts[-1])
        if self._values.dtype != dtype or self._starts[0] != 0 or count == 0:
            return None
        entries = (home.flat(array, 0, count) for array in (self._features, self._values))
        return SparseRows(home.cast(self._pointers, np.dtype(np.int64)), *entries)

    def blocks(
        self, rows: slice, dtype: DType, backend: Backend
    ) -> Iterator[tuple[slice, SparseRows]]:
        """Runs of entries of bounded length, each with the part of `rows` that it touches."""
        starts, home = self._starts[rows.start : rows.stop + 1], self.home
        for first in range(starts[0], starts[-1], 4 * backend.chunk):
            last = min(first + 4 * backend.chunk, int(starts[-1]))
            top = int(np.searchsorted(starts, first, "right")) - 1
            bottom = int(np.searchsorted(starts, last))
            features = home.flat(self._features, first, last)
            if not home.all_below(features, self.shape[-1]):
                raise ValueError("the sparse matrix is corrupt: a column index is out of range")
            values = home.cast(home.flat(self._values, first, last), dtype)
            local = backend.upload(np.clip(starts[top : bottom + 1], first, last) - first)
            arrays = (backend.fetch(array, home) for array in (features, values))
            yield slice(top, bottom), SparseRows(local, *arrays)

    def first_not_finite(self, row: int) -> tuple[int, float] | None:
        for _, (_, features, values) in self.blocks(slice(row, row + 1), _FLOAT64, HOST):
            for entry in np.flatnonzero(~np.isfinite(values)):
                return int(features[entry]), float(values[entry])
        return None


def of_array(array: Array, home: Backend, mask: HostArray | None = None) -> DenseMatrix:
    def read(rows: slice, columns: slice) -> Array:
        def cut(whole: Array) -> Array:
            return whole[rows, columns] if whole.ndim == 2 else whole[None, columns]

        return cut(array) if mask is None else np.where(cut(mask), np.nan, cut(array))

    return DenseMatrix(
        array.shape, _result_type(array.dtype), read, home, None, array if mask is None else None
    )


def of_numpy(source: Any) -> DenseMatrix:
    try:
        array = np.asarray(source)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise _refusal(f"this {type(source).__name__} ({error})") from None
    mask = source.mask if isinstance(source, np.ma.MaskedArray) else None
    return of_array(array, HOST, mask if isinstance(mask, np.ndarray) else None)


def _column_types(names: list[Any], dtypes: list[Any]) -> DType:
    for name, dtype in zip(names, dtypes, strict=True):
        if not (isinstance(dtype, np.dtype) and is_number_type(dtype)):
            raise _refusal(f"the column {name!r}, of type {dtype}")
    return _result_type(*dtypes)


def _of_pandas(frame: Any) -> DenseMatrix:
    names = list(frame.columns)
    # Nullable, Arrow-backed and sparse types each name a NumPy type.
    dtypes = [getattr(d, "numpy_dtype", getattr(d, "subtype", d)) for d in frame.dtypes]
    dtype = _column_types(names, dtypes)
    plain = all(isinstance(d, np.dtype) for d in frame.dtypes)

    def read(rows: slice, columns: slice) -> HostArray:
        return frame.iloc[rows, columns].to_numpy(dtype, **({} if plain else {"na_value": np.nan}))

    return DenseMatrix(frame.shape, dtype, read, names=names)


def arrow_types(names: list[Any], kinds: list[Any]) -> DType:
    """The type of the result, for columns of these Arrow types. One may be a name, to refuse."""
    import pyarrow as pa

    is_number = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)
    dtypes = [
        np.dtype(kind.to_pandas_dtype())
        if isinstance(kind, pa.DataType) and any(test(kind) for test in is_number)
        else kind
        for kind in kinds
    ]
    return _column_types(names, dtypes)


def of_arrow(source: Any) -> DenseMatrix:
    import pyarrow as pa

    table = pa.table(source)
    dtype = arrow_types(table.column_names, table.schema.types)

    def read(rows: slice, columns: slice) -> HostArray:
        some = (table.column(j)[rows] for j in range(table.num_columns)[columns])
        return np.array([column.to_numpy() for column in some], dtype).T

    return DenseMatrix(table.shape, dtype, read, names=table.column_names)


def as_matrix(source: Any, backend: Backend) -> DenseMatrix | SparseMatrix:
    pandas = sys.modules.get("pandas")
    is_table = hasattr(type(source), "columns")
    if isinstance(source, np.ndarray | list | tuple):
        return of_numpy(source)
    if hasattr(type(source), "tocsr"):
        return SparseMatrix(source, backend)
    if pandas and isinstance(source, pandas.DataFrame):
        return _of_pandas(source)
    if pandas and isinstance(source, pandas.Series):
        return of_numpy(source)
    try:
        if may_be_device_arrow(source):
            from gpusketch.projection.device_frames import device_matrix

            return device_matrix(source, backend)
        if hasattr(source, "__arrow_c_stream__"):
            return of_arrow(source) if is_table else of_numpy(source)
        tensor = adopt_tensor(source, backend)
    except BufferError as error:
        raise _refusal(f"this {type(source).__name__} ({error})") from error
    if tensor is None:
        raise _refusal(f"a value of type {type(source).__name__}")
    return of_array(*tensor)

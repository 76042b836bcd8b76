"""Reads a dense feature matrix from any container, a bounded block at a time."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from gpusketch.backends.interface import (
    BFLOAT16_BITS,
    NARROW_TYPES,
    Array,
    Backend,
    DType,
    HostArray,
)
from gpusketch.backends.numpy import HOST
from gpusketch.core.inputs.arrays import is_number_type
from gpusketch.core.inputs.tensors import Tensor, numpy_tensor

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
_BFLOAT16_NAN = np.uint16(0x7FC0)


def refusal(found: str) -> TypeError:
    return TypeError(
        f"cannot project {found}. A matrix holds real numbers, in a NumPy, CuPy or DLPack array, "
        "a SciPy, CuPy or PyTorch sparse matrix, a pandas, Polars, cuDF or Arrow table, an "
        "Arrow or Polars column of lists, or a list of rows."
    )


def result_type(*dtypes: DType) -> DType:
    """float16 and float32 are computed in float32, and all else in float64."""
    for dtype in dtypes:
        if not is_number_type(dtype):
            raise refusal(f"values of type {dtype}")
    return _FLOAT32 if all(d.kind == "f" and d.itemsize <= 4 for d in dtypes) else _FLOAT64


class DenseMatrix:
    """`read(rows, columns)` gives a block on `home`, with NaN for anything missing.

    Rows count through all the leading dimensions. `array` is the whole matrix, if it is one array.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: DType,
        read: Callable[[slice, slice], Array],
        home: Backend = HOST,
        names: list[Any] | None = None,
        array: Array | None = None,
        *,
        is_bfloat16: bool = False,
    ) -> None:
        self.shape, self.dtype, self.home, self.names = shape, dtype, home, names
        self.array, self._read, self._is_bfloat16 = array, read, is_bfloat16

    def _type_to_read(self, stored: DType, dtype: DType) -> DType:
        """Narrow types stay as they are until a kernel reads them."""
        if self._is_bfloat16:
            return BFLOAT16_BITS
        return stored if stored in NARROW_TYPES and stored != BFLOAT16_BITS else dtype

    def without_copy(self, dtype: DType) -> Array | None:
        """All the rows, if there are some, and a kernel on `home` can read them with no copy."""
        array = self.array
        if array is None or not array.size or not array.flags.c_contiguous:
            return None
        if array.dtype != self._type_to_read(array.dtype, dtype):
            return None
        if self.home.on_host and not array.flags.aligned:
            return None
        return array.reshape(-1, self.shape[-1])

    def narrow_block(self, rows: slice, columns: slice, dtype: DType, backend: Backend) -> Array:
        """A block on `backend`, of `dtype` or of one of `NARROW_TYPES`."""
        values = self._read(rows, columns)
        values = self.home.cast(values, self._type_to_read(values.dtype, dtype))
        return backend.fetch(values, self.home)

    def block(self, rows: slice, columns: slice, dtype: DType, backend: Backend) -> Array:
        values = self.narrow_block(rows, columns, dtype, backend)
        return values if values.dtype == dtype else backend.widen(values, dtype)

    def first_not_finite(self, row: int) -> tuple[int, float] | None:
        """The column and the value of a row's first NaN or infinity, if it has one."""
        for left in range(0, self.shape[-1], 2**20):
            values = self.block(slice(row, row + 1), slice(left, left + 2**20), _FLOAT64, HOST)[0]
            for column in np.flatnonzero(~np.isfinite(values)):
                return left + int(column), float(values[column])
        return None


def _has_evenly_spaced_rows(array: Array) -> bool:
    """Whether its leading dimensions can be viewed as one."""
    steps = [each for each in zip(array.shape[:-1], array.strides, strict=False) if each[0] != 1]
    return all(outer == size * inner for (_, outer), (size, inner) in pairwise(steps))


def _block_of(array: Array, home: Backend, rows: slice, columns: slice) -> Array:
    if _has_evenly_spaced_rows(array):
        return array.reshape(-1, array.shape[-1])[rows, columns]
    if home.on_host:
        return array[(*np.unravel_index(range(rows.start, rows.stop), array.shape[:-1]), columns)]
    some = array[(*[slice(None)] * (array.ndim - 1), columns)]
    width = some.shape[-1]
    return home.flat(some, rows.start * width, rows.stop * width).reshape(-1, width)


def of_tensor(tensor: Tensor, mask: HostArray | None = None) -> DenseMatrix:
    array, home, is_bfloat16 = tensor
    missing = _BFLOAT16_NAN if is_bfloat16 else np.nan

    def read(rows: slice, columns: slice) -> Array:
        values = _block_of(array, home, rows, columns)
        return (
            values
            if mask is None
            else np.where(_block_of(mask, HOST, rows, columns), missing, values)
        )

    dtype = _FLOAT32 if is_bfloat16 else result_type(array.dtype)
    whole = array if mask is None else None
    return DenseMatrix(array.shape, dtype, read, home, None, whole, is_bfloat16=is_bfloat16)


def of_numpy(source: Any) -> DenseMatrix:
    try:
        array = np.asarray(source)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError, RuntimeError) as error:  # PyTorch raises the last
        holds_tensors = isinstance(source, list | tuple) and hasattr(source[0], "__dlpack__")
        hint = "; stack its rows into one tensor" if holds_tensors else ""
        raise refusal(f"this {type(source).__name__} ({error}{hint})") from None
    mask = source.mask if isinstance(source, np.ma.MaskedArray) else None
    return of_tensor(numpy_tensor(array), mask if isinstance(mask, np.ndarray) else None)


def _column_types(names: list[Any], dtypes: list[Any]) -> DType:
    for name, dtype in zip(names, dtypes, strict=True):
        if not (isinstance(dtype, np.dtype) and is_number_type(dtype)):
            raise refusal(f"the column {name!r}, of type {dtype}")
    return result_type(*dtypes)


def of_pandas(frame: Any) -> DenseMatrix:
    names = list(frame.columns)
    # Nullable, Arrow-backed and sparse types each name a NumPy type.
    dtypes = [getattr(d, "numpy_dtype", getattr(d, "subtype", d)) for d in frame.dtypes]
    dtype = _column_types(names, dtypes)
    plain = all(isinstance(d, np.dtype) for d in frame.dtypes)

    def read(rows: slice, columns: slice) -> HostArray:
        return frame.iloc[rows, columns].to_numpy(dtype, **({} if plain else {"na_value": np.nan}))

    return DenseMatrix(frame.shape, dtype, read, names=names)


def arrow_types(names: list[Any], kinds: list[Any]) -> DType:
    """The type of the result for columns of these Arrow types. Any other kind is refused."""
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


def is_arrow_list(kind: Any) -> bool:
    import pyarrow as pa

    lists = pa.ListType, pa.LargeListType, pa.ListViewType, pa.LargeListViewType
    return isinstance(kind, (*lists, pa.FixedSizeListType))


def of_arrow_column(column: Any, usual_width: int) -> DenseMatrix:
    """A column of lists, such as embeddings, has a row for each. One of numbers is a single row."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if isinstance(column.type, pa.FixedShapeTensorType) and len(column.type.shape) == 1:
        column = pa.chunked_array(
            [each.storage for each in getattr(column, "chunks", [column])], column.type.storage_type
        )
    kind = column.type
    if not is_arrow_list(kind):
        if pa.types.is_nested(kind):
            raise refusal(f"a column of type {kind}")
        return of_numpy(column.to_numpy(zero_copy_only=False))
    dtype = arrow_types(["item"], [kind.value_type])
    lengths = pc.list_value_length(column).fill_null(-1).to_numpy(zero_copy_only=False)
    width = getattr(kind, "list_size", int(lengths[0]) if lengths.size else usual_width)
    for row in np.flatnonzero((lengths != width) | (lengths < 0))[:1].tolist():
        found = "is missing" if lengths[row] < 0 else f"has {lengths[row]} values, and not {width}"
        raise ValueError(f"row {row} of the column of lists {found}")

    def read(rows: slice, columns: slice) -> HostArray:
        values = pc.list_flatten(column[rows]).to_numpy(zero_copy_only=False)
        values = values.astype(dtype) if values.dtype == object else values  # booleans with nulls
        return values.reshape(-1, width)[:, columns]

    return DenseMatrix((len(column), width), dtype, read)

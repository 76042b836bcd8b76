"""Reads a table on a GPU as a matrix: cuDF's frames, and Arrow's device arrays of structs."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import pyarrow as pa

from gpusketch.backends.interface import Array, Backend
from gpusketch.core.inputs.device_arrow import DeviceArrow, imported
from gpusketch.core.inputs.device_columns import column_of, from_cudf
from gpusketch.core.inputs.errors import VALUE
from gpusketch.core.inputs.tensors import Tensor
from gpusketch.projection.matrices import DenseMatrix, arrow_types, of_arrow, of_numpy, of_tensor


def device_matrix(source: Any, backend: Backend) -> DenseMatrix:
    """A single column is one row, as a pandas Series is."""
    cudf = sys.modules.get("cudf")
    if cudf and isinstance(source, cudf.DataFrame | cudf.Series | cudf.Index):
        is_table = isinstance(source, cudf.DataFrame)
        named = dict(source.items()) if is_table else {source.name: source}
        arrays = [from_cudf(series, backend) for series in named.values()]
        kinds = [
            "category" if isinstance(series.dtype, cudf.CategoricalDtype) else array.type
            for series, array in zip(named.values(), arrays, strict=True)
        ]
        names = list(named)
    else:
        whole = imported(source, backend)
        is_table = pa.types.is_struct(whole.type)
        if not isinstance(whole, DeviceArrow):
            return (
                of_arrow(pa.RecordBatch.from_struct_array(whole)) if is_table else of_numpy(whole)
            )
        if is_table and whole.may_have_nulls:
            raise ValueError("the table has rows that are null as a whole")
        arrays = whole.children() if is_table else [whole]
        names = [field.name for field in whole.type] if is_table else [0]
        kinds = [array.type for array in arrays]
    dtype, columns = arrow_types(names, kinds), list(map(column_of, arrays))
    if not columns:
        return of_numpy(np.empty((len(source), 0)))
    home, size = arrays[0].home, arrays[0].size

    def values(place: int, start: int, stop: int) -> Array:
        found, valid, _ = columns[place].numbers(start, stop, dtype, VALUE)
        if valid is not None and home.count_present(valid[0]) < stop - start:
            # A gap is an error, which the caller finds and names as a NaN.
            return home.upload(columns[place].on_host(start, stop).to_numpy(False).astype(dtype))
        return home.cast(found, dtype)

    def read(rows: slice, some: slice) -> Array:
        (start, stop, _), places = rows.indices(size), range(len(columns))[some]
        block = home.empty((len(places), stop - start), dtype)
        for row, place in enumerate(places):
            home.assign(block[row : row + 1].reshape(-1), values(place, start, stop))
        return block.T

    if not is_table:
        return of_tensor(Tensor(values(0, 0, size) if size else home.empty((0,), dtype), home))
    return DenseMatrix((size, len(columns)), dtype, read, home, names)

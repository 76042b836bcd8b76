"""Recognises a container, and wraps it as a `Column`.

Libraries are looked up in `sys.modules`, and not imported. If the caller has one of a library's
objects, it is there already.
"""

from __future__ import annotations

import array
import collections
import sys
from collections.abc import Iterator, Mapping, MappingView, Set
from typing import Any

import numpy as np

from gpusketch.backends.interface import Backend, HostArray
from gpusketch.backends.numpy import HOST
from gpusketch.core.inputs import objects
from gpusketch.core.inputs.arrays import RangeColumn, tensor_column
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.composite import Composite, CompositeColumn
from gpusketch.core.inputs.errors import KEY, Role, bad_type
from gpusketch.core.inputs.sequences import ObjectColumn, stream_column
from gpusketch.core.inputs.tensors import adopt_tensor, may_be_device_arrow, numpy_tensor


def as_column(source: Any, backend: Backend, role: Role = KEY) -> Column:
    """Wrap `source` without copying it. A single item gives a column of shape ()."""
    if type(source) is np.ndarray:
        return _numpy_column(source, None)
    if isinstance(source, list | tuple):
        return ObjectColumn.of(source)
    if objects.is_item(source):
        return ObjectColumn((), lambda start, stop: [source])
    if isinstance(source, np.ndarray | array.array):
        mask = getattr(source, "mask", None)
        return _numpy_column(np.asarray(source), mask if isinstance(mask, np.ndarray) else None)
    if isinstance(source, range):
        return RangeColumn(source)
    if isinstance(source, Composite) and role.use == "key":
        return CompositeColumn([as_column(part, backend) for part in source._parts])
    name = type(source).__name__
    if hasattr(type(source), "__dask_graph__"):
        raise bad_type(role, f"a Dask {name}, which is for gpusketch.dask.sketch,")
    if isinstance(source, set | frozenset) and role.use == "weight":
        raise bad_type(role, f"a {name}, which has no order,")
    if hasattr(type(source), "columns"):
        raise bad_type(role, f"a whole table ({name})")
    if isinstance(source, Mapping):
        raise bad_type(role, f"a whole {name}, but only its .keys() or .values(),")
    try:
        column = _library_column(source, backend)
    except (BufferError, NotImplementedError) as error:
        raise bad_type(role, f"a value of type {name} ({error})") from error
    if column is not None:
        return column
    if isinstance(source, Set | MappingView | collections.deque):
        return ObjectColumn.of_collection(source)  # type: ignore[arg-type]
    if isinstance(source, Iterator):
        return stream_column(source, role)
    raise bad_type(role, f"a value of type {name}")


def _numpy_column(values: HostArray, mask: HostArray | None) -> Column:
    if values.dtype.kind not in "OT":
        return tensor_column(numpy_tensor(values), mask)

    def take(start: int, stop: int) -> HostArray:
        flat = values.reshape(-1) if values.ndim < 2 or values.flags.c_contiguous else values.flat
        items = flat[start:stop].astype(object, copy=mask is not None)
        if mask is not None:
            items[HOST.flat(mask, start, stop)] = None
        return items

    column = ObjectColumn(values.shape, take)
    is_plain_text = values.dtype.kind == "T" and not hasattr(values.dtype, "na_object")
    if is_plain_text and mask is None and values.ndim == 1 and values.size > column.max_rows:
        from gpusketch.core.inputs.arrow_columns import numpy_strings

        return numpy_strings(values, column)
    return column


def _library_column(source: Any, backend: Backend) -> Column | None:
    """Wrap a container from pandas, Polars, Arrow, cuDF or a tensor library, or return None."""
    pandas, polars, pa = map(sys.modules.get, ("pandas", "polars", "pyarrow"))
    if pandas and isinstance(source, pandas.RangeIndex):
        return RangeColumn(range(source.start, source.stop, source.step))
    if pandas and isinstance(source, pandas.Series | pandas.Index):
        if isinstance(source.dtype, np.dtype):
            return _numpy_column(source.to_numpy(), None)
        source = source.array
    if pandas and isinstance(source, pandas.api.extensions.ExtensionArray):
        from gpusketch.core.inputs.frames import pandas_column

        return pandas_column(source, pandas)
    if polars and isinstance(source, polars.Series):
        from gpusketch.core.inputs.frames import polars_column

        return polars_column(source, polars)
    if may_be_device_arrow(source):
        from gpusketch.core.inputs.device_columns import device_column

        return device_column(source, backend)
    is_scalar = pa is not None and isinstance(source, pa.Scalar)
    if is_scalar or hasattr(source, "__arrow_c_stream__") or hasattr(source, "__arrow_c_array__"):
        return _arrow_column(source)
    tensor = adopt_tensor(source, backend)
    return None if tensor is None else tensor_column(tensor)


def _arrow_column(source: Any) -> Column:
    import pyarrow as pa

    from gpusketch.core.inputs.arrow_columns import ConvertedColumn, arrow_column

    if isinstance(source, pa.ExtensionScalar):
        storage = (
            pa.nulls(1, source.type.storage_type)
            if source.value is None
            else pa.repeat(source.value, 1)
        )
        return ConvertedColumn((), lambda start, stop: source.type.wrap_array(storage))
    if isinstance(source, pa.Scalar):
        return ConvertedColumn((), lambda start, stop: pa.repeat(source, 1))
    if not isinstance(source, pa.Array | pa.ChunkedArray):
        is_stream = hasattr(source, "__arrow_c_stream__")
        source = pa.chunked_array(source) if is_stream else pa.array(source)
    return arrow_column(source)

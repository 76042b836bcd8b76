"""Recognises a container. No library is imported to do so: its objects exist only if it was."""

from __future__ import annotations

import array
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from gpusketch.backends.devices import HOST
from gpusketch.backends.interface import Backend, HostArray
from gpusketch.core.inputs.arrays import ArrayColumn, RangeColumn
from gpusketch.core.inputs.arrow import ArrowColumn, plain_view
from gpusketch.core.inputs.column import Column, bad_key_type
from gpusketch.core.inputs.objects import ObjectColumn, sort_of
from gpusketch.core.inputs.tensors import adopt_tensor


def as_column(
    source: Any, backend: Backend, refuse: Callable[[object], TypeError] = bad_key_type
) -> Column:
    """Wrap `source` without copying it. A single item gives a column of shape ()."""
    if type(source) is np.ndarray:
        return _numpy_column(source, None)
    if sort_of(source):
        return ObjectColumn((), lambda start, stop: [source])
    if isinstance(source, np.ndarray | array.array):
        mask = getattr(source, "mask", None)
        return _numpy_column(np.asarray(source), mask if isinstance(mask, np.ndarray) else None)
    if isinstance(source, list | tuple):
        return ObjectColumn.of(source)
    if isinstance(source, range):
        return RangeColumn(source)
    name = f"a value of type {type(source).__name__}"
    if hasattr(type(source), "columns"):
        raise refuse(f"a whole table ({type(source).__name__})")
    try:
        column = _pandas_column(source) or _arrow_column(source) or _tensor_column(source, backend)
    except (BufferError, NotImplementedError) as error:
        raise refuse(f"{name} ({error})") from error
    if column is None:
        raise refuse(name)
    return column


def _numpy_column(values: HostArray, mask: HostArray | None) -> Column:
    if values.dtype.kind not in "OUST":
        return ArrayColumn(values, HOST, mask)

    def read(start: int, stop: int) -> list[Any]:
        flat = values.reshape(-1) if values.ndim < 2 or values.flags.c_contiguous else values.flat
        items = flat[start:stop].tolist()
        if mask is not None:
            for place in np.flatnonzero(HOST.flat(mask, start, stop)):
                items[place] = None
        return items

    return ObjectColumn(values.shape, read)


def _pandas_column(source: Any) -> Column | None:
    pandas = sys.modules.get("pandas")
    if pandas is None:
        return None
    if isinstance(source, pandas.RangeIndex):
        return RangeColumn(range(source.start, source.stop, source.step))
    if isinstance(source, pandas.Series | pandas.Index):
        if isinstance(source.dtype, np.dtype):
            return _numpy_column(source.to_numpy(), None)
        source = source.array
    if not isinstance(source, pandas.api.extensions.ExtensionArray):
        return None
    holds_objects = isinstance(source, pandas.arrays.SparseArray) or (
        isinstance(source, pandas.Categorical) and source.categories.dtype == object
    )
    if holds_objects or isinstance(source, pandas.arrays.NumpyExtensionArray):
        return ObjectColumn((len(source),), lambda start, stop: list(source[start:stop]))

    import pyarrow as pa

    return ArrowColumn((len(source),), lambda start, stop: pa.array(source[start:stop]))


def _arrow_column(source: Any) -> Column | None:
    polars, pa = sys.modules.get("polars"), sys.modules.get("pyarrow")
    if polars and isinstance(source, polars.Series) and str(source.dtype) in _POLARS_ONLY:
        return ObjectColumn((len(source),), lambda start, stop: source[start:stop].to_list())
    if pa and isinstance(source, pa.Scalar):
        return ArrowColumn((), lambda start, stop: pa.repeat(source, 1))
    is_stream = hasattr(source, "__arrow_c_stream__")
    if not is_stream and not hasattr(source, "__arrow_c_array__"):
        return None

    import pyarrow

    if isinstance(source, pyarrow.Array):
        source = pyarrow.chunked_array([source])
    elif not isinstance(source, pyarrow.ChunkedArray):
        try:
            source = pyarrow.chunked_array(source if is_stream else [pyarrow.array(source)])
        except OSError:  # Polars 1.19 streams categories and times under the wrong type
            if not (polars and isinstance(source, polars.Series)):
                raise
            source = pyarrow.chunked_array([source.to_arrow()])
    view = plain_view(source)
    return ArrowColumn.of(source) if view is None else ArrayColumn(view)


_POLARS_ONLY = ("Object", "Int128", "UInt128")
"""Arrow has no such types. An Object column would arrive as its pointers."""


def _tensor_column(source: Any, backend: Backend) -> Column | None:
    tensor = adopt_tensor(source, backend)
    return None if tensor is None else ArrayColumn(*tensor)

"""Reads a column as ordered values, without its gaps."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.interface import Array, Backend, DType, Number
from gpusketch.core.inputs.batches import converted_rows
from gpusketch.core.inputs.column import Column, Numbers
from gpusketch.core.inputs.objects import sort_of

_INT64 = np.dtype(np.int64)


class Chunk(NamedTuple):
    """At least one value. It may be a view of the caller's array."""

    values: Array
    least: Number
    greatest: Number


def _chunk(backend: Backend, values: Array, present: Array | None) -> Iterator[Chunk]:
    if present is None and (ends := backend.extremes(values)):
        yield Chunk(values, *ends)
    elif values.size > backend.chunk:  # a view, but with NaN in it, so its parts are copied
        for start in range(0, values.size, backend.chunk):
            yield from _chunk(backend, values[start : start + backend.chunk], None)
    elif (kept := backend.compress(values, present)).size:
        yield from _chunk(backend, kept, None)


def _refusal(value: Any, position: int, dtype: DType) -> Exception:
    which = f"the value at position {position} is {value}"
    if dtype.kind == "f":
        return OverflowError(f"{which}, which is too large for float64")
    if dtype.kind == "u":
        return ValueError(f"{which}, out of range: values are integers, and not negative")
    return ValueError(f"{which}, which dtype=np.int64 cannot hold. Use dtype=np.float64.")


def _holds(dtype: DType, item: Any) -> bool:
    if dtype.kind == "f":
        return abs(item) == math.inf or abs(item) <= sys.float_info.max
    return np.iinfo(dtype).min <= item <= np.iinfo(dtype).max and item == int(item)


def _read(column: Column, start: int, stop: int, dtype: DType) -> Numbers:
    values, valid = column.numbers(start, stop, dtype)
    if valid is None or not column.has_objects:
        return Numbers(values, valid)
    # Python objects that are no weights may yet be values, or else errors and not gaps.
    for place in np.flatnonzero(~valid).tolist():
        item = column.item(start + place)
        if sort_of(item) != "missing" and item == item:
            if not _holds(dtype, item):
                raise _refusal(item, start + place, dtype)
            values[place], valid[place] = item, True
    return Numbers(values, valid)


def number_chunks(column: Column, dtype: DType, backend: Backend, size: int) -> Iterator[Chunk]:
    """The first `size` items as float64, int64 or uint64."""
    is_view = column.is_view_of(dtype, backend)
    step = backend.direct_chunk if is_view else converted_rows(column, backend)
    for start in range(0, size, step):
        values, valid = _read(column, start, min(start + step, size), dtype)
        values = backend.fetch(values, column.home)
        present = None if valid is None else backend.upload(valid)
        if dtype.kind == "f":
            values = backend.cast(values, dtype)
        elif values.dtype != dtype:
            numbers = backend.encode_floats(values).present if values.dtype.kind == "f" else None
            if numbers is not None:
                present = numbers if present is None else backend.both_present(present, numbers)
            checked = backend.encode_weights(values, present, _INT64, signed=dtype.kind == "i")
            if (bad := checked.first_bad) is not None:
                raise _refusal(column.item(start + bad), start + bad, dtype)
            values = checked.values.view(dtype)
        yield from _chunk(backend, values, present)

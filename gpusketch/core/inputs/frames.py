"""The columns of pandas and Polars. Neither is imported here: the caller has one of its objects."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from gpusketch.backends.interface import Backend, HostArray
from gpusketch.core.inputs.arrow_columns import ConvertedColumn, arrow_column
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.layouts import LARGEST_DICTIONARY, Coded, Dictionary, Joined, Rows
from gpusketch.core.inputs.sequences import ObjectColumn

_MIN_ROWS_FOR_CODES = 2**12
"""Polars exports a shorter Categorical in less time than it takes to ask for its codes."""


class _PandasCategories(Column):
    """A pandas Categorical. Its codes are a NumPy array, with -1 for a missing row."""

    is_coded = True

    def __init__(self, codes: HostArray, entries: Column, decoded: Column) -> None:
        super().__init__(codes.shape)
        self._codes, self._entries, self._decoded = codes, entries, decoded
        self._dictionary = Dictionary(entries.size, self._all_entries)

    def _all_entries(self) -> Rows:
        entries = self._entries
        parts = [entries.read(run.start, run.stop) for run in entries.runs(entries.max_rows)]
        return parts[0] if len(parts) == 1 else Joined(entries.size, parts)

    def read(self, start: int, stop: int) -> Rows:
        codes = self._codes[start:stop]
        return Coded(
            codes.size, codes, None, self._dictionary, lambda: self._decoded.read(start, stop)
        )

    def long_runs(self, backend: Backend) -> Iterator[slice]:
        is_view = backend.on_host and self._codes.flags.c_contiguous
        return self.runs(backend.direct_chunk if is_view else backend.chunk)

    def item(self, index: int) -> Any:
        return None if (code := int(self._codes[index])) < 0 else self._entries.item(code)


def _holds_objects(values: Any, pandas: Any) -> bool:
    """Whether a pandas array is a NumPy array of objects underneath."""
    is_python_text = getattr(values.dtype, "storage", None) == "python"
    return is_python_text or (
        isinstance(values, pandas.arrays.NumpyExtensionArray) and values.dtype.kind == "O"
    )


def _categorical(source: Any, pandas: Any) -> Column:
    categories, codes = source.categories.array, source.codes
    if not len(categories):
        return arrow_column(pa.nulls(len(codes)))
    if not _holds_objects(categories, pandas):
        entries = pa.array(categories)
        entries = entries.combine_chunks() if isinstance(entries, pa.ChunkedArray) else entries
        decoded = ConvertedColumn(
            codes.shape,
            lambda start, stop: entries.take(
                pa.array(codes[start:stop], mask=codes[start:stop] < 0)
            ),
        )
        if pa.types.is_decimal(entries.type):  # as coded rows they would pass for plain numbers
            return decoded
        return _with_codes(codes, arrow_column(entries), decoded)
    objects = np.asarray(categories)

    def take(start: int, stop: int) -> HostArray:
        items = objects[codes[start:stop]]
        items[codes[start:stop] < 0] = None
        return items

    return _with_codes(codes, pandas_column(categories, pandas), ObjectColumn(codes.shape, take))


def _with_codes(codes: HostArray, entries: Column, decoded: Column) -> Column:
    """Keep the codes, so that each category is hashed once, unless there are too many."""
    is_worth_it = entries.size <= min(codes.size, LARGEST_DICTIONARY)
    return _PandasCategories(codes, entries, decoded) if is_worth_it else decoded


def pandas_column(source: Any, pandas: Any) -> Column:
    """Wrap one of pandas' extension arrays."""
    shape = (len(source),)
    if isinstance(source, pandas.Categorical):
        return _categorical(source, pandas)
    if isinstance(source, pandas.arrays.ArrowExtensionArray):
        return arrow_column(pa.array(source))
    if _holds_objects(source, pandas):
        objects = np.asarray(source)
        return ObjectColumn(shape, lambda start, stop: objects[start:stop])
    if isinstance(source, pandas.arrays.SparseArray) and source.dtype.subtype.kind in "biuf":
        return ObjectColumn(shape, lambda start, stop: np.asarray(source[start:stop], object))
    if isinstance(source, pandas.arrays.SparseArray | pandas.arrays.NumpyExtensionArray):
        return ObjectColumn(shape, lambda start, stop: list(source[start:stop]))
    return ConvertedColumn(shape, lambda start, stop: pa.array(source[start:stop]))


def _exported(series: Any) -> Any:
    """A Polars Series as an Arrow chunked array."""
    try:
        return pa.chunked_array(series)
    except OSError:  # Polars 1.19 streams categories and times under the wrong type
        return pa.chunked_array([series.to_arrow()])


class _PolarsWideIntegers(Column):
    """A Series of 128-bit integers, which cannot be exported as Arrow has no such type."""

    max_rows = 2**16

    def __init__(self, series: Any, polars: Any) -> None:
        super().__init__((len(series),))
        self._series, self._polars = series, polars

    def read(self, start: int, stop: int) -> Rows:
        rows = self._series[start:stop]
        narrow = rows.cast(self._polars.Int64, strict=False)
        if narrow.null_count() == rows.null_count():
            return arrow_column(_exported(narrow)).read(0, stop - start)
        return ObjectColumn.of(rows.to_list()).read(0, stop - start)

    def item(self, index: int) -> Any:
        return self._series[index]


def _polars_categorical(series: Any, polars: Any) -> Column:
    """Wrap a Categorical by the codes that it already has.

    Polars shares those codes among columns, so its own export would renumber every row.
    """
    codes = series.to_physical()
    entries = (codes.max() or 0) + 1
    if entries > min(len(series), LARGEST_DICTIONARY) or codes.null_count() == len(series):
        return ConvertedColumn(
            (len(series),), lambda start, stop: _exported(series[start:stop].cast(polars.String))
        )
    every_code = polars.int_range(entries, eager=True).cast(codes.dtype)
    dictionary = pa.concat_arrays(
        _exported(every_code.cat.to(series.dtype).cast(polars.String)).chunks
    )
    chunks = _exported(codes).chunks
    return arrow_column(
        pa.chunked_array(
            [pa.DictionaryArray.from_arrays(c, dictionary, safe=False) for c in chunks]
        )
    )


def polars_column(series: Any, polars: Any) -> Column:
    name = str(series.dtype.base_type())
    if name == "Object":  # it would be exported as its pointers
        return ObjectColumn((len(series),), lambda start, stop: series[start:stop].to_list())
    if name in ("Int128", "UInt128"):
        return _PolarsWideIntegers(series, polars)
    if name == "Categorical" and len(series) >= _MIN_ROWS_FOR_CODES and hasattr(series.cat, "to"):
        return _polars_categorical(series, polars)
    return arrow_column(_exported(series))

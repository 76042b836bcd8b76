"""Parquet files."""

from __future__ import annotations

import collections
import contextlib
import itertools
import os
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from gpusketch.backends.interface import runs
from gpusketch.files import parquet_types
from gpusketch.files.ahead import worked_ahead
from gpusketch.files.parts import ROWS, Part, Reading, numbered
from gpusketch.files.streams import Source

MAGIC = b"PAR1"
_BLOCK_BYTES, _COLUMN_BYTES = 2**25, 2**14
_LONG_GROUP_ROWS = 2**15
"""Row groups of this average length repay being read one by one, with their dictionaries."""
_READ_AHEAD_BYTES = 2**26
"""The most bytes that all the columns together read ahead."""


def _special_types(file: Any) -> dict[str, str]:
    """The Parquet type of each column that Arrow may misread, by its top-level name."""
    found, schema = {}, file.schema
    for column in map(schema.column, range(len(schema))):
        if column.physical_type == "INT96":
            is_nested = column.path != column.name
            found[column.path.split(".")[0] if is_nested else column.name] = "INT96"
        elif column.physical_type == "FIXED_LEN_BYTE_ARRAY" and column.path == column.name:
            is_interval = column.converted_type == "INTERVAL"
            found[column.name] = "INTERVAL" if is_interval else column.logical_type.type
    return found


def _is_unknown_type(error: Exception) -> bool:
    """Arrow raises several types of error for this, so only the text identifies it."""
    return "not implemented" in str(error)


def _opened(stream: Any, reading: Reading) -> Any:
    """Open a Parquet file, even if the Arrow schema stored in it has a type that Arrow lacks.

    Arrow would refuse the whole file for that, so the schema is then hidden from it.
    """
    import pyarrow.parquet as pq

    try:
        return pq.ParquetFile(stream, pre_buffer=False)
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid, OSError) as error:
        if not _is_unknown_type(error):
            raise
    stream.seek(-8, os.SEEK_END)
    stream.seek(-8 - int.from_bytes(stream.read(4), "little"), os.SEEK_END)
    footer = MAGIC + stream.read().replace(b"ARROW:schema", b"ARROW:unread")
    file = pq.ParquetFile(stream, metadata=pq.read_metadata(pa.py_buffer(footer)), pre_buffer=False)
    reading.warn(
        "schema",
        "",
        "a column has a type that Arrow lacks, such as Polars' Int128, and is read as bytes. So "
        "all have Parquet's own types, in which durations are integers and time zones are UTC.",
    )
    return file


def _warn_of_periods(field: Any, reading: Reading) -> None:
    """Warn of pandas' periods: an extension type if pandas is loaded, or else field metadata."""
    noted = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode(errors="replace")
    if getattr(field.type, "extension_name", noted) == "pandas.period":
        message = f"the column {field.name!r} has pandas' periods, which are read as integers"
        remedy = "To get times, write it with .dt.to_timestamp()."
        reading.warn("periods", field.name, f"{message} that count from 1970. {remedy}")


def _rows_of_a_batch(metadata: Any, share: float, columns: int) -> int:
    """How many rows to read at a time. The `columns` that are read are a `share` of all."""
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    widest = max((group.total_byte_size / max(group.num_rows, 1) for group in groups), default=0)
    row_bytes = max(widest * share, 4 * columns, 1)
    return max(
        1,
        min(
            int(max(_BLOCK_BYTES, min(_COLUMN_BYTES * columns, 2 * _BLOCK_BYTES)) / row_bytes), ROWS
        ),
    )


def _coded_strings(file: Any) -> list[str]:
    """The columns of strings that are stored as codes. Arrow is slow to code the others."""
    metadata, schema = file.metadata, file.schema
    groups = [metadata.row_group(place) for place in range(metadata.num_row_groups)]
    return [
        column.name
        for place, column in enumerate(map(schema.column, range(len(schema))))
        if column.logical_type.type == "STRING"
        and column.path == column.name
        and all(_is_coded(group.column(place)) for group in groups)
    ]


def _is_coded(chunk: Any) -> bool:
    """Whether a column chunk is mostly dictionary codes, judging by its size.

    A writer may give up on its dictionary part of the way. A plain string takes over 4 bytes.
    """
    return bool(chunk.has_dictionary_page and chunk.total_uncompressed_size < 4 * chunk.num_values)


def _index_names(schema: Any) -> list[str]:
    with contextlib.suppress(ValueError, TypeError, KeyError):
        return [each for each in schema.pandas_metadata["index_columns"] if isinstance(each, str)]
    return []


def _corrected(array: Any, special: str | None, coarse: Any) -> Any:
    """Correct what Arrow read from a column whose Parquet type is `special`.

    `coarse` is the same column read with INT96 timestamps in microseconds, if there are any.
    """
    if special == "INT96" and coarse is not None:
        is_plain = pa.types.is_timestamp(array.type)
        return parquet_types.int96(array, coarse) if is_plain else coarse
    if pa.types.is_fixed_size_binary(array.type) and special == "INTERVAL":
        return parquet_types.intervals(array)
    if pa.types.is_fixed_size_binary(array.type) and special == "UUID":
        return pa.uuid().wrap_array(array)
    return parquet_types.checked(array)


def read_parquet(source: Source, reading: Reading) -> Iterator[Part]:
    """Read a Parquet file in parts. Columns keep their types."""
    import pyarrow.parquet as pq

    stream = source.random_access()
    file = _opened(stream, reading)
    schema, metadata, special = file.schema_arrow, file.metadata, _special_types(file)
    names = schema.names
    picks = reading.chosen(names)
    wanted = list(dict.fromkeys(names[place] for place in picks.values()))
    for place in picks.values():
        _warn_of_periods(schema.field(place), reading)
    extras: dict[str, Any] = {"names": names, "labels": _index_names(schema)}
    if not metadata.num_rows or not wanted:
        columns = {name: pa.nulls(0, schema.field(place).type) for name, place in picks.items()}
        for run in runs(metadata.num_rows, ROWS) if metadata.num_rows else [slice(0, 0)]:
            yield Part(columns, run.stop - run.start, numbered(run.start), **extras)
        return
    step = _rows_of_a_batch(metadata, len(wanted) / len(names), len(wanted))
    sizes = [metadata.row_group(place).num_rows for place in range(metadata.num_row_groups)]
    is_by_group = metadata.num_rows >= _LONG_GROUP_ROWS * len(sizes)
    coded = _coded_strings(file) if reading.takes_dictionaries and is_by_group else []

    def batches(columns: list[str], **options: Any) -> Iterator[Any]:
        buffer = max(
            2**12, min(_READ_AHEAD_BYTES // len(columns), 2**22 if source.is_remote else 2**20)
        )
        options |= {"buffer_size": buffer, "pre_buffer": False, "read_dictionary": coded}

        def of_groups(groups: list[int] | None) -> Iterator[Any]:
            again = pq.ParquetFile(stream, metadata=metadata, **options)
            return again.iter_batches(step, groups, columns)

        if not is_by_group:
            return of_groups(None)
        each = (of_groups([place]) for place, size in enumerate(sizes) if size)
        # Arrow gives each column a thread, which for one column leaves the other cores idle.
        if len(columns) == 1 and max(sizes) <= step and isinstance(stream, pa.OSFile):
            each = (iter(read) for _, read in worked_ahead(list, each, busy=0))
        return itertools.chain.from_iterable(each)

    int96_columns = [name for name in wanted if special.get(name) == "INT96"]
    in_microseconds = batches(wanted, coerce_int96_timestamp_unit="us") if int96_columns else None
    earlier, occurrence = collections.Counter[str](), []
    for name in names:  # number the columns that share a name: 0, 1 and so on
        occurrence.append(earlier[name])
        earlier[name] += 1
    first = 0
    for batch in batches(wanted):
        coarse = in_microseconds and next(in_microseconds)
        found, columns = batch.schema, {}
        for name, place in picks.items():
            index = found.get_all_field_indices(names[place])[occurrence[place]]
            try:
                kind = special.get(names[place])
                columns[name] = _corrected(
                    batch.column(index), kind, coarse and coarse.column(index)
                )
            except pa.ArrowInvalid as error:
                rows = f"rows {first + 1} to {first + len(batch)}"
                raise ValueError(f"the column {name!r} is damaged in {rows}: {error}") from None
        done = (first + len(batch)) / metadata.num_rows
        yield Part(columns, len(batch), numbered(first), done, **extras)
        first += len(batch)

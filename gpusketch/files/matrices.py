"""Reads and writes matrices, a block of rows at a time."""

from __future__ import annotations

import contextlib
import os
import shutil
import struct
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from gpusketch.backends.interface import HostArray
from gpusketch.core import saved
from gpusketch.files import npy
from gpusketch.files.parts import Part, Reading, numbered
from gpusketch.files.reader import errors_naming_file, format_of, raw_parts
from gpusketch.files.streams import Source, opened
from gpusketch.files.tables import Table

_NPY_HEADER_BYTES = 128  # enough for any shape
_SPARSE_ROWS = 2**13


def read_matrix(table: Table, array: str | None) -> Iterator[tuple[Any, float | None]]:
    """Yield dense or SciPy sparse blocks of rows, each with the share of the input read."""
    width, features = None, list[str]()
    for member in table.members:
        with errors_naming_file(member.name), opened(member.file) as source:
            for block, done in _blocks(source, table.reading(member), array, features):
                if block.shape[1] != (width := width or block.shape[1]):
                    raise ValueError(f"it has {block.shape[1]} features, and others have {width}")
                yield block, done if len(table.members) == 1 else None


def _blocks(
    source: Source, reading: Reading, array: str | None, features: list[str]
) -> Iterator[tuple[Any, float | None]]:
    if source.is_zip:
        archive = source.archive()
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        if array is None and {"format", "shape", "data"} <= set(names):
            return _sparse_blocks(archive)
        is_clear_which = array in names if array else len(names) <= 1
        if not is_clear_which:
            raise ValueError(f"its arrays are {', '.join(names)}. Pick one with --array.")
        source = source.member(archive, array and f"{array}.npy")
    return _dense_blocks(source, reading, features)


def _sparse_blocks(archive: zipfile.ZipFile) -> Iterator[tuple[Any, float]]:
    try:
        from scipy import sparse
    except ImportError:
        raise ValueError("it is a sparse matrix, which needs SciPy: pip install scipy") from None
    assert archive.fp is not None
    archive.fp.seek(0)
    matrix = sparse.load_npz(archive.fp).tocsr()
    for first in range(0, max(rows := matrix.shape[0], 1), _SPARSE_ROWS):
        yield matrix[first : first + _SPARSE_ROWS], first / max(rows, 1)


def _dense_blocks(
    source: Source, reading: Reading, features: list[str]
) -> Iterator[tuple[Any, float | None]]:
    """Yield a file's rows as blocks of finite numbers.

    The first table's column names are stored in `features`, and later tables follow their order.
    """
    options = reading.options
    kind = format_of(source, options)
    if kind == "npy" and options.columns is None:
        for block, first, done in npy.row_blocks(source):
            if block.ndim != 2 or block.dtype.kind not in "biuf":
                raise ValueError(f"it is a {block.ndim}-D array of {block.dtype}, not a matrix")
            _check_finite(block, Part({}, len(block), numbered(first)), [])
            yield block, done
        return
    for part in raw_parts(source, reading._replace(options=options._replace(format=kind or "csv"))):
        wanted = [name for name in part.columns if options.columns or not _is_index(name, part)]
        features[:] = features or wanted
        if differences := set(features).symmetric_difference(wanted):
            raise ValueError(f"the column {min(differences)!r} is in only some of the rows")
        wanted, columns = features, [_numbers(part, column) for column in features]
        names = [name for name, column in zip(wanted, columns, strict=True) for _ in column.T]
        block = np.concatenate(columns, axis=1)
        _check_finite(block, part, names)
        yield block, part.done or source.done()


def _is_index(column: str, part: Part) -> bool:
    """Whether the column is a label or a pandas index, and so not a feature."""
    return column in part.labels or column.startswith("__index_level_")


def _check_finite(block: HostArray, part: Part, names: list[str]) -> None:
    if not np.isfinite(block).all():
        row, column = np.argwhere(~np.isfinite(block))[0].tolist()
        name = repr(names[column]) if names else column + 1
        raise ValueError(f"{part.where(row)} has a missing or infinite value in column {name}")


def _numbers(part: Part, name: str) -> HostArray:
    """A column, or a column of equally long lists, as a matrix. Missing values are NaN."""
    array, width = part.columns[name], 1
    if hasattr(array, "value_lengths") and len(array):
        lengths = array.value_lengths().fill_null(-1).to_numpy()
        if (odd := np.flatnonzero((lengths != (width := lengths[0])) | (lengths < 0))).size:
            raise ValueError(
                f"{part.where(odd[0])} has a list of another length in column {name!r}"
            )
        array = array.flatten()
    kind = array.type
    if pa.types.is_floating(kind):
        values = array.to_numpy(zero_copy_only=False)
    elif pa.types.is_integer(kind) or pa.types.is_boolean(kind) or pa.types.is_decimal(kind):
        values = array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    else:
        items = array.to_pylist()
        for place, item in enumerate(items):
            if not isinstance(item, int | float | None):
                raise ValueError(
                    f"{part.where(place // width)} has {item!r:.40} in column {name!r}, which is "
                    "not a number. Pick the columns with --column."
                )
        values = np.array(items, float)
    return values.reshape(part.rows, width)


def _npy_header(rows: int, like: HostArray) -> bytes:
    fields = {"descr": like.dtype.str, "fortran_order": False, "shape": (rows, like.shape[1])}
    text = repr(fields).ljust(_NPY_HEADER_BYTES - 11) + "\n"
    return npy.MAGIC + b"\1\0" + struct.pack("<H", len(text)) + text.encode()


def _write_npy(file: IO[bytes], blocks: Iterable[HostArray]) -> None:
    """Write blocks as a .npy file. Its header has the number of rows, so it is written last."""
    rows = 0
    file.seek(_NPY_HEADER_BYTES)
    for block in blocks:
        file.write(np.ascontiguousarray(block).data)
        rows += len(block)
    file.seek(0)
    file.write(_npy_header(rows, block))


def _write_npz(file: IO[bytes], blocks: Iterable[HostArray]) -> None:
    with tempfile.TemporaryFile() as array, zipfile.ZipFile(file, "w") as archive:
        _write_npy(array, blocks)
        array.seek(0)
        with archive.open("arr_0.npy", "w", force_zip64=True) as member:
            shutil.copyfileobj(array, member)


def _write_table(make_writer: Any, file: IO[bytes], blocks: Iterable[HostArray]) -> None:
    with contextlib.ExitStack() as stack:
        writer = None
        for block in blocks:
            table = pa.table({f"c{j}": column for j, column in enumerate(block.T.copy())})
            writer = writer or stack.enter_context(make_writer(file, table.schema))
            writer.write_table(table)


def write_matrix(path: str, blocks: Iterable[HostArray]) -> None:
    """Write one or more blocks atomically, in the format that the path's suffix names."""
    suffix = os.path.splitext(path)[1].lower()
    tables = {".csv": pyarrow.csv.CSVWriter, ".parquet": pq.ParquetWriter}
    if suffix not in (".npy", ".npz", *tables):
        raise ValueError(f"the output must end in .npy, .npz, .parquet or .csv, got {path!r}")
    with saved.replacing(path) as file:
        if suffix in tables:
            _write_table(tables[suffix], file, blocks)
        else:
            (_write_npy if suffix == ".npy" else _write_npz)(file, blocks)

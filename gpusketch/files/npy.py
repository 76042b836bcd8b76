"""Reads NumPy's .npy files, a block of rows at a time. A memory map would make memory grow."""

from __future__ import annotations

import math
import sys
import tokenize
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from gpusketch.backends.interface import HostArray
from gpusketch.backends.numpy.memory import packed
from gpusketch.files.parts import ROWS, Part, Reading, as_text, numbered
from gpusketch.files.streams import Source

MAGIC = b"\x93NUMPY"
_BLOCK_BYTES = 2**24


def _is_table_shape(shape: tuple[int, ...], itemsize: int) -> bool:
    """Whether an array has one or two dimensions, and rows of 1 byte to 1 GiB."""
    row_bytes = math.prod(shape[1:]) * itemsize
    return len(shape) in (1, 2) and min(shape) >= 0 and 0 < row_bytes <= 2**30


def row_blocks(source: Source) -> Iterator[tuple[HostArray, int, float]]:
    """Blocks of a 1-D or 2-D array, with the first row of each and the share that is done."""
    stream, formats = source.stream, np.lib.format
    try:
        version, _ = formats.read_magic(stream)
        read = formats.read_array_header_1_0 if version == 1 else formats.read_array_header_2_0
        shape, by_columns, dtype = read(stream)
        if version > 2 and dtype.names:  # its header is UTF-8, which was just read as Latin-1
            dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names)
    except (tokenize.TokenError, SyntaxError, TypeError) as error:
        raise ValueError(f"its .npy header is damaged ({error})") from None
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are not safe to load")
    if not _is_table_shape(shape, dtype.itemsize):
        raise ValueError(f"its shape is {shape}, and a table has one or two dimensions")
    rows, width, origin = shape[0], math.prod(shape[1:]), 0
    if by_columns:
        stream = source.seekable()
        origin = stream.tell()

    def items(count: int, place: int | None = None) -> HostArray:
        if place is not None:
            stream.seek(origin + place * dtype.itemsize)
        if len(data := stream.read(count * dtype.itemsize)) < count * dtype.itemsize:
            raise ValueError(f"it is cut short of its {rows:,} rows")
        return np.frombuffer(data, dtype)

    step = min(max(1, _BLOCK_BYTES // (width * dtype.itemsize)), ROWS)
    for first in range(0, max(rows, 1), step):
        count = min(step, rows - first)
        if by_columns:
            block = np.stack([items(count, j * rows + first) for j in range(width)], axis=1)
        else:
            block = items(count * width)
        yield block.reshape(count, *shape[1:]), first, (first + count) / max(rows, 1)


def _check_characters(values: HostArray) -> None:
    """Refuse code points beyond Unicode, of which NumPy would make corrupt Python strings."""
    for name in values.dtype.names or ():
        _check_characters(values[name])
    if values.dtype.kind == "U" and values.size and values.itemsize:
        codes = np.ascontiguousarray(values).view(f"{values.dtype.byteorder}u4")
        if codes.max() > sys.maxunicode:
            raise ValueError(f"its text is damaged: {codes.max():#x} is no Unicode character")


def _as_arrow(values: HostArray) -> Any:
    kind = values.dtype.kind
    _check_characters(values)
    if values.ndim > 1 or values.dtype.names or kind == "c":
        return pa.array(map(as_text, values.tolist()), pa.string(), size=len(values))
    if kind in "SUV":  # Arrow would cut a string short at its first NUL
        return pa.array(values.tolist(), pa.string() if kind == "U" else pa.binary())
    if kind in "Mm":
        unit, multiple = np.datetime_data(values.dtype)
        if unit in ("ps", "fs", "as") or (kind == "m" and unit in ("Y", "M", "generic")):
            return pa.array(values.astype(str), mask=np.isnat(values))  # these units cannot be keys
        if unit not in ("s", "ms", "us", "ns") and (kind, unit, multiple) != ("M", "D", 1):
            unit = "s"
        values = values.astype(f"{kind}8[{unit}]", copy=False)
    return pa.array(packed(values.astype(np.float64) if values.itemsize > 8 else values))


def read_npy(source: Source, reading: Reading) -> Iterator[Part]:
    for block, first, done in row_blocks(source):
        if block.dtype.names:
            arrays = {name: block[name] for name in block.dtype.names}
        elif block.ndim == 1:
            arrays = {"value": block}
        else:
            arrays = {str(place + 1): column for place, column in enumerate(block.T)}
        columns, picks = list(arrays.values()), reading.chosen(list(arrays))
        values = {name: _as_arrow(columns[place]) for name, place in picks.items()}
        yield Part(values, len(block), numbered(first), done, list(arrays))

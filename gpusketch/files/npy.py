"""NumPy's .npy files, a block of rows at a time. Mapping them would make memory grow."""

from __future__ import annotations

import math
import tokenize
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gpusketch.backends.interface import HostArray
from gpusketch.backends.numpy.memory import packed
from gpusketch.files.parts import ROWS, Options, Part, chosen, numbered
from gpusketch.files.streams import Source

MAGIC = b"\x93NUMPY"
_BLOCK = 2**24


def row_blocks(source: Source) -> Iterator[tuple[HostArray, int, float]]:
    """Blocks of a 1-D or 2-D array, with the first row of each and the share that is done."""
    stream, formats = source.stream, np.lib.format
    try:
        is_first_version = formats.read_magic(stream) == (1, 0)
        read = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
        shape, by_columns, dtype = read(stream)
    except (tokenize.TokenError, SyntaxError, TypeError) as error:
        raise ValueError(f"its .npy header is damaged ({error})") from None
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are not safe to load")
    if (
        len(shape) not in (1, 2)
        or min(shape) < 0
        or not 0 < math.prod(shape[1:]) * dtype.itemsize <= 2**30
    ):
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

    step = min(max(1, _BLOCK // (width * dtype.itemsize)), ROWS)
    for first in range(0, max(rows, 1), step):
        count = min(step, rows - first)
        if by_columns:
            block = np.stack([items(count, j * rows + first) for j in range(width)], axis=1)
        else:
            block = items(count * width)
        yield block.reshape(count, *shape[1:]), first, (first + count) / max(rows, 1)


def read_npy(source: Source, options: Options) -> Iterator[Part]:
    for block, first, done in row_blocks(source):
        if block.dtype.names:
            arrays = {name: block[name] for name in block.dtype.names}
        elif block.ndim == 1:
            arrays = {"value": block}
        else:
            arrays = {str(place + 1): column for place, column in enumerate(block.T)}
        columns, picks = list(arrays.values()), chosen(list(arrays), options.columns)
        values = {name: pa.array(packed(columns[place])) for name, place in picks.items()}
        yield Part(values, len(block), numbered(first), done)

"""Walks a column in chunks, so that scratch memory does not grow with the batch."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpusketch.backends.interface import Array, Backend, Keys
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.dispatch import as_column

BRIEF = 4096
"""A batch this small is one short kernel call, which needs no guard against Ctrl-C."""

_WORD = np.dtype(np.uint64)
_WORD_TYPES = (np.dtype(np.int64), _WORD)


def brief_keys(source: Any, backend: Backend) -> Keys | None:
    """A short cut for a small array of 64-bit integers, whose update is mostly Python's overhead.

    Such keys cannot fail to convert. Anything else gives None.
    """
    is_array = type(source) is np.ndarray and source.ndim == 1
    if is_array and 0 < source.size <= BRIEF and source.dtype in _WORD_TYPES:
        return Keys(backend.upload(source.view(_WORD)))
    return None


def converted_rows(column: Column, backend: Backend) -> int:
    return min(backend.chunk, column.most_rows)


def key_chunks(
    column: Column, backend: Backend, most_rows: int | None = None
) -> Iterator[tuple[int, int, Keys]]:
    """The start, stop and keys of each chunk."""
    step = backend.direct_chunk if column.is_direct(backend) else converted_rows(column, backend)
    step = min(step, most_rows or step)
    for start in range(0, column.size, step):
        stop = min(start + step, column.size)
        yield start, stop, column.keys(backend, start, stop)


def map_keys(
    source: Any, backend: Backend, dtype: Any, compute: Callable[[Keys, Array], None]
) -> Any:
    """One result for each key, in the shape of `source` and on its device.

    ``compute(keys, out)`` fills `out`. A single key gives a Python number.
    """
    column = as_column(source, backend)
    home = column.home
    results = home.empty((column.size,), dtype)
    for start, stop, keys in key_chunks(column, backend):
        if backend.shares_memory(home):
            compute(keys, results[start:stop])
        else:
            out = backend.empty((stop - start,), dtype)
            compute(keys, out)
            home.assign(results[start:stop], home.fetch(out, backend))
    return results.reshape(column.shape) if column.shape else home.download(results).item()

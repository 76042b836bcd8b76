"""Walks a column in chunks, so that scratch memory does not grow with the batch."""

from __future__ import annotations

import contextlib
import reprlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpusketch.backends.devices import HOST
from gpusketch.backends.interface import Array, Backend, HostArray, Keys
from gpusketch.core.inputs.arrays import ArrayColumn, RangeColumn
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.objects import sort_of

BRIEF = 4096
"""A batch this small is one short kernel call, which needs no guard against Ctrl-C."""

ALL_KEYS = 2**64
"""The universe that holds every key, strings included."""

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


def chunk_rows(column: Column, backend: Backend) -> int:
    """How many keys to take at a time."""
    return backend.direct_chunk if column.is_direct(backend) else converted_rows(column, backend)


def key_chunks(
    column: Column, backend: Backend, most_rows: int | None = None
) -> Iterator[tuple[int, int, Keys]]:
    """The start, stop and keys of each chunk."""
    step = chunk_rows(column, backend)
    step = min(step, most_rows or step)
    for start in range(0, column.size, step):
        stop = min(start + step, column.size)
        yield start, stop, column.keys(backend, start, stop)


def _first_hashed(column: Column, start: int, keys: Keys, backend: Backend) -> int | None:
    """The position in a chunk of a string or a fraction, whose key is only its hash."""
    size, integers = keys.values.size, np.dtype(np.int64)
    if isinstance(column, RangeColumn) or (
        isinstance(column, ArrayColumn) and column.dtype.kind != "f"
    ):
        return None
    try:
        values, valid = column.numbers(start, start + size, integers)
    except TypeError:  # strings or timestamps
        sorts = ((i, sort_of(column.item(start + i))) for i in range(size))
        place, sort = next(((i, sort) for i, sort in sorts if sort in ("text", "time")), (0, None))
        return place if sort == "text" else None
    if values.dtype.kind == "f":
        return backend.encode_weights(
            backend.fetch(values, column.home), keys.present, integers
        ).first_bad
    if valid is None:
        return None
    unusable = ~valid if keys.present is None else ~valid & backend.download(keys.present)
    return int(np.argmax(unusable)) if unusable.any() else None


def check_range(
    column: Column, start: int, keys: Keys, universe: int, backend: Backend, what: str = "key"
) -> None:
    """Refuse a chunk, which begins at `start` in `column`, unless its keys are below `universe`."""
    if universe >= ALL_KEYS:
        return
    bad = backend.first_beyond(keys, universe - 1)
    if bad is None and 2**24 < universe <= 2**63:  # large enough for a hash to fall in by chance
        bad = _first_hashed(column, start, keys, backend)
    if bad is not None:
        raise ValueError(
            f"the {what} at position {start + bad} is {reprlib.repr(column.item(start + bad))}, "
            f"out of range: this universe holds the integers from 0 to {universe - 1}"
        )


class Results:
    """One result for each key, filled chunk by chunk, in the keys' shape and on their device."""

    def __init__(self, keys: Column, backend: Backend, dtype: Any) -> None:
        self._shape, self._home, self._backend = keys.shape, keys.home, backend
        self._values = keys.home.empty((keys.size,), dtype)
        self._filled = 0

    @contextlib.contextmanager
    def next(self, count: int) -> Iterator[Array]:
        """An array on the backend, for the caller to put the next `count` results in."""
        target = self._values[self._filled : self._filled + count]
        self._filled += count
        if self._backend.shares_memory(self._home):
            yield target
        else:
            yield (out := self._backend.empty((count,), target.dtype))
            self._home.assign(target, self._home.fetch(out, self._backend))

    def finished(self) -> Any:
        """A single key gives a Python number."""
        values = self._values
        return values.reshape(self._shape) if self._shape else self._home.download(values).item()


def map_keys(
    source: Any,
    backend: Backend,
    dtype: Any,
    compute: Callable[[Keys, Array], None],
    universe: int = ALL_KEYS,
    what: str = "key",
) -> Any:
    """The `Results` that ``compute(keys, out)`` gives for each chunk."""
    column = as_column(source, backend)
    results = Results(column, backend, dtype)
    for start, stop, keys in key_chunks(column, backend):
        check_range(column, start, keys, universe, backend, what)
        with results.next(stop - start) as out:
            compute(keys, out)
    return results.finished()


def host_keys(source: Any, backend: Backend, universe: int, what: str) -> tuple[HostArray, Column]:
    """The arguments of a query that the host answers, as uint64. None may be missing."""
    column = as_column(source, backend)
    words = np.empty(column.size, np.uint64)
    for start, stop, keys in key_chunks(column, HOST):
        if keys.present is not None and not keys.present.all():
            raise ValueError(f"the {what} at position {start + np.argmin(keys.present)} is missing")
        check_range(column, start, keys, universe, HOST, what)
        words[start:stop] = keys.values
    return words.reshape(column.shape), column


def at_home(results: HostArray, *arguments: Column) -> Any:
    """The answers of such a query, on its arguments' device. A single one is a Python number."""
    home = next((column.home for column in arguments if not column.home.on_host), HOST)
    return home.upload(results) if results.ndim else results.item()

"""The answers to queries, in the shape of the questions and on their device."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpusketch.backends.interface import Array, Backend, HostArray, Keys
from gpusketch.backends.numpy import HOST
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.errors import Fault, key_role
from gpusketch.core.pipeline.chunks import ALL_KEYS, check_range, key_chunks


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
        """All the results as an array, or as a Python number if there was a single key."""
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
        check_range(column, start, keys, universe, backend, key_role(what))
        with results.next(stop - start) as out:
            compute(keys, out)
    return results.finished()


def host_keys(source: Any, backend: Backend, universe: int, what: str) -> tuple[HostArray, Column]:
    """The arguments of a query that the host answers, as uint64. None may be missing."""
    column = as_column(source, backend)
    words = np.empty(column.size, np.uint64)
    for start, stop, keys in key_chunks(column, HOST):
        if keys.present is not None and not keys.present.all():
            position = start + int(np.argmin(keys.present))
            raise Fault(key_role(what), position, f"the {what}", "is missing").error(ValueError)
        check_range(column, start, keys, universe, HOST, key_role(what))
        words[start:stop] = keys.values
    return words.reshape(column.shape), column


def on_device_of(results: HostArray, *arguments: Column) -> Any:
    """Move the host's answers to the device of the query's arguments. One is a Python number."""
    home = next((column.home for column in arguments if not column.home.on_host), HOST)
    return home.upload(results) if results.ndim else results.item()

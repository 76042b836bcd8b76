"""What every container of keys, values or weights looks like to a sketch."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

from gpusketch.backends.interface import Backend, DType, Keys, runs
from gpusketch.backends.numpy import HOST
from gpusketch.core.inputs.errors import Role
from gpusketch.core.inputs.keys import keys_at
from gpusketch.core.inputs.layouts import Numbers, Rows
from gpusketch.core.inputs.murmur import Hasher
from gpusketch.core.inputs.numbers import numbers_of


class Column(ABC):
    """A flat sequence of rows with random access. Callers never ask for an empty run of rows."""

    home: Backend = HOST
    """The backend whose memory holds the rows."""
    max_rows = 2**30
    """How many rows this container can convert at a time in bounded memory. A power of two."""
    number_type: DType | None = None
    """The type of its rows, if all are plain numbers of one type."""
    is_coded = False
    """Whether `read` gives its rows as codes into a dictionary."""
    is_one_pass = False
    """Whether it is an iterator of unknown length. Asking for its `size` stores all its rows, so
    callers should use `runs`, which does not need the size."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.size = math.prod(shape)

    @abstractmethod
    def read(self, start: int, stop: int) -> Rows:
        """Rows `start` to `stop` in their physical layout, without a copy where possible."""

    @abstractmethod
    def item(self, index: int) -> Any:
        """One row as a Python object."""

    def items(self, positions: Sequence[int]) -> list[Any]:
        """The `item` at each position. A column on a GPU fetches them together."""
        return list(map(self.item, positions))

    def keys(self, backend: Backend, start: int, stop: int) -> Keys:
        """Some rows as canonical keys on `backend`."""
        return keys_at(range(start, stop), self.read(start, stop), backend)

    def murmur_hashes(self, hasher: Hasher, start: int, stop: int) -> Keys:
        """Some rows as DataSketches hashes them, on the hasher's backend."""
        return hasher.of_rows(self.read(start, stop), range(start, stop))

    def numbers(self, start: int, stop: int, dtype: DType, role: Role) -> Numbers:
        """Some rows as numbers, which the caller will convert to `dtype`."""
        return numbers_of(self.read(start, stop), dtype, role)

    def is_view(self, backend: Backend) -> bool:
        """Whether it is one array of numbers, with no mask, that `backend` can read as it is."""
        return False

    def converted_rows(self, backend: Backend) -> int:
        """How many rows to take at a time if they must be converted."""
        return min(backend.chunk, self.max_rows)

    def rows_at_a_time(self, backend: Backend, *direct_types: DType) -> int:
        """How many rows to take at a time, for a kernel that reads `direct_types` in place."""
        # None needs a test of its own, as NumPy takes it to equal float64.
        has_type = self.number_type is not None and self.number_type in direct_types
        is_direct = has_type and self.is_view(backend)
        return backend.direct_chunk if is_direct else self.converted_rows(backend)

    def runs(self, step: int) -> Iterator[slice]:
        """Cut the rows into consecutive slices of at most `step`."""
        return runs(self.size, step)

    def long_runs(self, backend: Backend) -> Iterator[slice]:
        """Cut the rows into the longest runs that `read` can give with little copying.

        The runs may differ in length. They are for kernels that read numbers and codes in place.
        """
        is_view = self.is_view(backend)
        return self.runs(backend.direct_chunk if is_view else self.converted_rows(backend))

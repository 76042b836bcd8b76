"""Containers of Python objects: lists and the like, sets and views, and generators."""

from __future__ import annotations

import functools
import io
import itertools
import weakref
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import IO, Any

from gpusketch.backends.interface import HostArray
from gpusketch.core.inputs import errors, objects
from gpusketch.core.inputs.arrays import rows_that_fit
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.errors import Role
from gpusketch.core.inputs.layouts import Rows

_MOST_OBJECTS = 2**16
_SAMPLE = 32
_SPOOLED_BYTES = 2**24
"""How much of a generator may be kept in memory. The rest goes to a temporary file."""


def _rows_per_block(sample: Sequence[Any] | HostArray) -> int:
    """How many objects like these to convert at a time: fewer if they are long strings."""
    nbytes = sum(len(item) for item in sample if isinstance(item, str | bytes))
    return min(_MOST_OBJECTS, rows_that_fit(2 * nbytes // max(len(sample), 1)))


class ObjectColumn(Column):
    """A column of Python objects.

    ``take(start, stop)`` gives some rows as a list, a tuple or an array of objects.
    """

    def __init__(self, shape: tuple[int, ...], take: Callable[[int, int], Any]) -> None:
        super().__init__(shape)
        self._take = take
        self.max_rows = _rows_per_block(take(0, _SAMPLE)) if self.size > _SAMPLE else _MOST_OBJECTS

    @classmethod
    def of(cls, items: Sequence[Any]) -> ObjectColumn:
        size = len(items)
        return cls(
            (size,), lambda start, stop: items if stop - start == size else items[start:stop]
        )

    @classmethod
    def of_collection(cls, items: Collection[Any]) -> ObjectColumn:
        """Wrap a collection, such as a set, that cannot be sliced but can be iterated again."""
        cursor, passed = iter(items), 0

        def take(start: int, stop: int) -> list[Any]:
            nonlocal cursor, passed
            if start < passed:
                cursor, passed = iter(items), 0
            taken, passed = list(itertools.islice(cursor, start - passed, stop - passed)), stop
            return taken

        return cls((len(items),), take)

    def read(self, start: int, stop: int) -> Rows:
        return objects.lay_out(self._take(start, stop))

    def item(self, index: int) -> Any:
        return self._take(index, index + 1)[0]


class _Spool:
    """Stores blocks of objects compactly, as pickles: in memory at first, and then in a file."""

    def __init__(self) -> None:
        self._file: IO[bytes] = io.BytesIO()
        self._blocks: list[int | list[Any]] = []
        """For each block, its offset in the file, or its objects if they cannot be pickled."""

    def append(self, block: list[Any]) -> None:
        import pickle
        import tempfile

        try:
            data = pickle.dumps(block, pickle.HIGHEST_PROTOCOL)
        except (pickle.PicklingError, AttributeError, TypeError):  # such as a local enumeration
            self._blocks.append(block)
            return
        if isinstance(self._file, io.BytesIO) and self._file.tell() + len(data) > _SPOOLED_BYTES:
            held, self._file = self._file.getvalue(), tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            self._file.write(held)
        self._blocks.append(self._file.tell())
        self._file.write(data)

    def __getitem__(self, number: int) -> list[Any]:
        import pickle

        if isinstance(block := self._blocks[number], list):
            return block
        self._file.seek(block)
        return pickle.load(self._file)


class _StreamColumn(Column):
    """An iterator that yields at least one full block.

    `runs` goes through it once, and holds only the current block. A caller that needs its length,
    or a second pass, asks for `size` first, which stores every block in a `_Spool`.
    """

    is_one_pass = True

    def __init__(self, head: list[Any], rest: Iterator[Any], role: Role) -> None:
        self._block, self._block_number, self._rest, self._role = head, 0, rest, role
        self.max_rows = len(head)
        self._spool = _Spool()

    def _blocks(self) -> Iterator[list[Any]]:
        while self._block:
            yield self._block
            self._block = []  # so that two blocks are never held
            self._block = list(itertools.islice(self._rest, self.max_rows))
            self._block_number += 1

    @functools.cached_property
    def size(self) -> int:  # type: ignore[override]
        assert self._block_number == 0, "it has been walked already"
        size = 0
        for block in self._blocks():
            if not objects.is_item(block[0]):  # refuse it now, as the stream might never end
                found = f"a value of type {type(block[0]).__name__}"
                raise errors.bad_type(self._role, found, size)
            self._spool.append(block)
            size += len(block)
        self.is_one_pass = False
        return size

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return (self.size,)

    def runs(self, step: int) -> Iterator[slice]:
        if not self.is_one_pass:
            yield from super().runs(step)
            return
        for length in map(len, self._blocks()):
            first = self._block_number * self.max_rows
            for start in range(first, first + length, step):
                yield slice(start, min(start + step, first + length))

    def _take(self, start: int, stop: int) -> list[Any]:
        taken: list[Any] = []
        while len(taken) < stop - start:
            number, first = divmod(start + len(taken), self.max_rows)
            if number != self._block_number:
                self._block, self._block_number = self._spool[number], number
            taken += self._block[first : first + stop - start - len(taken)]
        return taken

    def read(self, start: int, stop: int) -> Rows:
        return objects.lay_out(self._take(start, stop))

    def item(self, index: int) -> Any:
        return self._take(index, index + 1)[0]


def stream_column(items: Iterator[Any], role: Role) -> Column:
    """Wrap an iterator. One that ends within its first block is read into a list."""
    head = list(itertools.islice(items, _SAMPLE))
    block = max(_rows_per_block(head), _SAMPLE)
    head += itertools.islice(items, block - len(head))
    return _StreamColumn(head, items, role) if len(head) == block else ObjectColumn.of(head)

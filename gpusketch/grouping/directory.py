"""Gives each distinct key a number, and remembers what the key was."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpusketch.backends.interface import Array, Backend, HostArray, Keys
from gpusketch.backends.interface.groups import MOST_RECORDS
from gpusketch.core.inputs.column import Column
from gpusketch.grouping.keys import MISSING, as_objects, plain, ranks

_FIRST_ROWS = 2**12
"""This many rows of a first batch are numbered first, as they often have all its groups."""
_SPARSE_INDEX_SLOTS = 2**17
"""An index of up to this size is kept nearly empty, so that few keys need a second probe."""


class _Buffers(NamedTuple):
    """Arrays with spare capacity, which grow in place. One directory owns them at a time."""

    index: Array
    words: Array
    labels: HostArray | None


class Directory:
    """Numbers distinct keys from 0. A key is known by its word, which is its 64-bit code.

    `words` are on the backend, in the order of their numbers. `labels` has each key as it was
    given, or is None if all are 64-bit integers or missing.
    """

    def __init__(
        self, backend: Backend, words: Array | None = None, labels: HostArray | None = None
    ) -> None:
        self._backend, self.labels = backend, labels
        self.words = backend.empty((0,), np.uint64) if words is None else words
        self._buffers: _Buffers | None = None

    @property
    def size(self) -> int:
        return int(self.words.size)

    def clone(self) -> Directory:
        """An independent copy. It shares the words and labels, and builds an index of its own."""
        return Directory(self._backend, self.words, self.labels)

    def working_copy(self) -> Directory:
        """A copy to add to, which takes the index. This one stays valid, and can rebuild it."""
        result = self.clone()
        self._buffers, result._buffers = None, self._buffers
        return result

    def host_words(self) -> HostArray:
        return self._backend.download(self.words) if self.size else np.empty(0, np.uint64)

    def keys(self) -> HostArray:
        """The keys in the order of their numbers: int64 if that holds them all, or else objects."""
        return _integers(self.host_words()) if self.labels is None else self.labels

    def order(self) -> HostArray:
        """The numbers, sorted by their keys."""
        keys = self.keys()
        if keys.dtype == object:
            return np.lexsort((self.host_words(), ranks(keys)))
        return np.argsort(keys, kind="stable")

    def find(self, words: Array) -> tuple[Array, Array]:
        """Each word's number or `NO_GROUP`, and the words that have none."""
        numbers = self._backend.empty(words.shape, np.uint32)
        return numbers, self._backend.find_groups(self.index(), self.words, words, numbers)

    def number(self, words: Array, label: Callable[[HostArray], HostArray] | None) -> Array:
        """Each word's number. New words get the next numbers.

        `label` returns the keys at some rising positions among `words`, as objects.
        """
        backend = self._backend
        if not self.size and words.size > 4 * _FIRST_ROWS:
            self.number(words[:_FIRST_ROWS], label)
        numbers, unknown = self.find(words)
        if unknown.size:
            backend.sort(new := backend.copy(backend.combine(Keys(unknown), 1)[0]))
            labels = None
            if label is not None:
                positions = backend.first_positions(Keys(words), backend.download(new))
                labels, order = np.empty(positions.size, object), np.argsort(positions)
                labels[order] = label(positions[order])
            self._append(new, labels)
            backend.find_groups(self.index(), self.words, words, numbers, again=True)
        return numbers

    def number_distinct_integers(self, words: Array) -> None:
        """Give a number to each of these distinct words that has none. They need no labels."""
        if (unknown := self.find(words)[1]).size:
            self._append(unknown, None)

    def number_rows(self, column: Column, run: slice, keys: Keys | None = None) -> Array:
        """The numbers of some rows of a column. Pass their `keys` if those are already encoded."""
        keys = keys or column.keys(self._backend, run.start, run.stop)
        return self.number(
            self._backend.filled(keys, MISSING), labeller(column, range(run.start, run.stop))
        )

    def index(self) -> Array:
        """The hash table of `Backend.index_groups`."""
        if self._buffers is None:
            self._buffers = _Buffers(self._new_index(), self.words, self.labels)
        return self._buffers.index

    def _new_index(self) -> Array:
        slots = max(2 * self.size + 1, min(16 * self.size, _SPARSE_INDEX_SLOTS), 64)
        index = self._backend.zeros((1 << (slots - 1).bit_length(),), np.uint32)
        if self.size:
            self._backend.index_groups(index, self.words, 0)
        return index

    def _append(self, new: Array, new_labels: HostArray | None) -> None:
        assert self._buffers is not None
        backend, (index, words, labels), old = self._backend, self._buffers, self.size
        if (size := old + new.size) > MOST_RECORDS // 2:
            raise MemoryError(f"there can be at most {MOST_RECORDS // 2:,} groups")
        if size > words.size:
            words = backend.empty((size + old // 2,), np.uint64)
            if old:
                backend.assign(words[:old], self.words)
        backend.assign(words[old:size], new)
        if labels is not None or new_labels is not None:
            if labels is None or size > labels.size:
                labels = np.empty(words.size, object)
                labels[:old] = self.keys()
            labels[old:size] = (
                _integers(backend.download(new)) if new_labels is None else new_labels
            )
        self.words, self.labels = words[:size], None if labels is None else labels[:size]
        if index.size <= 2 * size or index.size < min(8 * size, _SPARSE_INDEX_SLOTS):
            index = self._new_index()
        else:
            backend.index_groups(index, self.words, old)
        self._buffers = _Buffers(index, words, labels)


def has_integer_keys(column: Column) -> bool:
    """Whether every key fits in int64, and so is its own word and needs no label."""
    dtype = column.number_type
    return dtype is not None and dtype.kind in "iu" and np.can_cast(dtype, np.int64)


def labeller(column: Column, rows: range | HostArray) -> Callable[[HostArray], HostArray] | None:
    """The `label` argument of `Directory.number`, for the words of these rising rows."""

    def label(places: HostArray) -> HostArray:
        positions = rows.start + places if isinstance(rows, range) else rows[places]
        return as_objects(plain(column.items(positions.tolist())))

    return None if has_integer_keys(column) else label


def _integers(words: HostArray) -> HostArray:
    keys, is_missing = words.view(np.int64), words == MISSING
    return np.where(is_missing, None, keys) if is_missing.any() else keys  # type: ignore[call-overload]

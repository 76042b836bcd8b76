"""Adds a long batch by a backend's `DenseGroups`, for as long as that takes most of the rows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gpusketch.backends.interface import HostArray, Keys
from gpusketch.backends.interface.groups import DenseGroups, GroupedRows
from gpusketch.core.inputs.column import Column
from gpusketch.grouping.directory import labeller

if TYPE_CHECKING:
    from gpusketch.grouping.store import Store

_FIRST_RUN = 2**14


def _growing_runs(size: int, step: int) -> Iterator[slice]:
    """Short at first, so that the frequent groups are numbered first, and soon."""
    start = 0
    while start < size:
        yield slice(start, start := min(start + min(max(start, _FIRST_RUN), step), size))


def _cut(source: Keys, places: HostArray) -> Keys:
    return Keys(source.values[places], None if source.present is None else source.present[places])


def _most_recur(words: HostArray) -> bool:
    return bool(2 * np.count_nonzero(np.unique(words, return_counts=True)[1] == 1) < words.size)


def add_densely(store: Store, dense: DenseGroups, groups: Column, column: Column, step: int) -> int:
    """Returns how many rows were added, from the first on."""
    backend, directory, done = store.backend, store.directory, 0
    for run in _growing_runs(column.size, step):
        words, source = groups.keys(backend, run.start, run.stop).values, store.read(column, run)
        if not done:
            if not _most_recur(words):
                return 0
            directory.number(words, labeller(groups, range(run.stop)))
        left, done = dense.add(directory.index(), directory.words, words, source), run.stop
        if left.size:
            words, source, known = words[left], _cut(source, left), directory.size
            numbers = directory.number(words, labeller(groups, run.start + left))
            if directory.size > known:
                left = dense.add(directory.index(), directory.words, words, source)
                numbers, source = numbers[left], _cut(source, left)
        if left.size:
            store.hold(GroupedRows(numbers, backend.encode_items(store.coding, source, numbers)))
            store.settle_if_due(column.size - done)
        if 2 * left.size > run.stop - run.start:
            break
    store.hold_records(dense.records())
    return done

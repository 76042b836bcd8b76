"""Adds a long batch through a backend's `DenseGroups`, while most rows have a cell there."""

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

_FIRST_RUN = 2**16


def growing_runs(start: int, size: int, step: int) -> Iterator[slice]:
    """Runs of up to `step` rows. The first are short, so that few rows have unnumbered groups."""
    while start < size:
        stop = min(start + min(max(start, _FIRST_RUN), step), size)
        yield slice(start, stop)
        start = stop


def _rows_at(source: Keys, places: HostArray) -> Keys:
    return Keys(source.values[places], None if source.present is None else source.present[places])


def _prepare(
    store: Store, dense: DenseGroups, groups: Column, words: HostArray, sample: HostArray
) -> int:
    """Number the groups that recur among the first rows, and return how many groups get cells.

    It returns 0 unless recurring groups have most of the rows. The size of the other groups comes
    from Good and Turing's estimate of their share of the rows, and Chao's of their number.
    """
    _, firsts, counts = np.unique(words, return_index=True, return_counts=True)
    once, twice = np.count_nonzero(counts == 1), np.count_nonzero(counts == 2)
    if 2 * once >= words.size:
        return 0
    firsts = np.sort(firsts[counts > 1])
    store.directory.number(words[firsts], labeller(groups, firsts))
    rows_per_rare_group = groups.size / words.size / (1 + once / (2 * twice + 2))
    return dense.allocate(sample, store.directory.size, float(rows_per_rare_group))


def add_densely(store: Store, dense: DenseGroups, groups: Column, column: Column, step: int) -> int:
    """Add rows from the start of the batch while that pays, and return how many were added."""
    backend, directory, done, dense_groups = store.backend, store.directory, 0, 0
    for run in growing_runs(0, column.size, step):
        words, source = groups.keys(backend, run.start, run.stop).values, store.read(column, run)
        if not done and not (dense_groups := _prepare(store, dense, groups, words, source.values)):
            return 0
        left_over, done = dense.add(directory.index(), directory.words, words, source), run.stop
        if left_over.size:
            words, source, known = words[left_over], _rows_at(source, left_over), directory.size
            numbers = directory.number(words, labeller(groups, run.start + left_over))
            if known < min(directory.size, dense_groups):
                left_over = dense.add(directory.index(), directory.words, words, source)
                numbers, source = numbers[left_over], _rows_at(source, left_over)
        if left_over.size:
            store.hold(GroupedRows(numbers, backend.encode_items(store.coding, source, numbers)))
            store.settle_if_due(column.size - done)
        if 2 * left_over.size > run.stop - run.start:
            break
    store.hold_records(dense.records())
    return done

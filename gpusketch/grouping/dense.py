"""Adds a long batch through a backend's `DenseGroups`, while most rows have a cell there."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gpusketch.backends.interface import HostArray, Keys
from gpusketch.backends.interface.groups import DenseGroups
from gpusketch.core.inputs.column import Column
from gpusketch.grouping.directory import has_integer_keys, labeller

if TYPE_CHECKING:
    from gpusketch.grouping.store import Store

_FIRST_RUN, _MANY_RARE_GROUPS = 2**16, 2**12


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
) -> tuple[bool, HostArray]:
    """Number the groups that recur among the first rows, and make tables if they have most rows.

    Returns whether any group has cells, and the words that came only once. The size of the rare
    groups comes from Good and Turing's estimate of their share of the rows, and Chao's of their
    number.
    """
    distinct, counts = np.unique(words, return_counts=True)
    rare, twice = distinct[counts == 1], np.count_nonzero(counts == 2)
    if 2 * rare.size >= words.size:
        return False, rare
    firsts = np.sort(store.backend.first_positions(Keys(words), distinct[counts > 1]))
    store.directory.number(words[firsts], labeller(groups, firsts))
    rows_per_rare_group = groups.size / words.size / (1 + rare.size / (2 * twice + 2))
    return dense.allocate(sample, store.directory.size, float(rows_per_rare_group)) > 0, rare


def _number_ahead(
    store: Store, dense: DenseGroups, groups: Column, rare: HostArray, step: int
) -> None:
    """Find the whole batch's groups in one pass, if many more are to come and they are integers."""
    if not has_integer_keys(groups):
        return
    if (unknown := store.directory.find(rare)[1]).size >= _MANY_RARE_GROUPS:
        runs = (groups.keys(store.backend, run.start, run.stop).values for run in groups.runs(step))
        store.directory.number_distinct_integers(dense.groups_near(unknown, runs))


def add_densely(store: Store, dense: DenseGroups, groups: Column, column: Column, step: int) -> int:
    """Add rows from the start of the batch while that pays, and return how many were added."""
    backend, directory, done = store.backend, store.directory, 0
    for run in growing_runs(0, column.size, step):
        words, source = groups.keys(backend, run.start, run.stop).values, store.read(column, run)
        if not done:
            has_cells, rare = _prepare(store, dense, groups, words, source.values)
            _number_ahead(store, dense, groups, rare, step)
            if not has_cells:
                return 0
        left_over, unknown = dense.add(directory.index(), directory.words, words, source)
        if unknown.size:
            words, source = words[unknown], _rows_at(source, unknown)
            directory.number(words, labeller(groups, run.start + unknown))
            left_over += dense.add(directory.index(), directory.words, words, source)[0]
        for rows in left_over:
            store.hold(rows)
        store.settle_if_due(column.size - (done := run.stop))
        if 2 * sum(rows.items.size for rows in left_over) > run.stop - run.start:
            break
    store.hold_records(dense.records())
    return done

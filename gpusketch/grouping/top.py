"""TopK for each group. A record is a key and its counter, as Misra and Gries keep them."""

from __future__ import annotations

import itertools
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusketch.backends.interface import Backend, HostArray, Keys, runs
from gpusketch.backends.interface.groups import NO_GROUP, Coding, Records
from gpusketch.core import checks
from gpusketch.core.inputs.column import Column
from gpusketch.frequency import labels
from gpusketch.frequency.counts import Counts
from gpusketch.frequency.heavy_hitters import HeavyHitter
from gpusketch.grouping import segments
from gpusketch.grouping.directory import Directory, has_integer_keys
from gpusketch.grouping.store import Figure, Store
from gpusketch.grouping.tables import key_array

if TYPE_CHECKING:
    from typing_extensions import Self

_CAPACITY_FACTOR = 4
"""A group has this many times the template's counters, as it keeps no error for each counter."""


class CounterStore(Store):
    """A key's true total is at least its counter, and at most that plus its group's floor."""

    figure_kinds = MappingProxyType({"floors": Figure(None), "dropped": Figure(None)})
    coding = Coding("key")

    def __init__(self, template: Any, backend: Backend) -> None:
        self.counters = template.dtype
        super().__init__(template, backend)
        self.key_labels = Directory(backend)
        """The keys of all groups as they were given, except those from columns of integers."""

    def working_copy(self) -> Self:
        result = super().working_copy()
        result.key_labels = self.key_labels.working_copy()
        return result

    def clone(self) -> Self:
        result = super().clone()
        result.key_labels = self.key_labels.clone()
        return result

    def read(self, column: Column, run: slice) -> Keys:
        keys = super().read(column, run)
        # Labels are shared by all groups, so a label True would rename every other group's key 1.
        if not (has_integer_keys(column) or labels.are_implied(column)):
            self.key_labels.number_rows(column, run, keys)
        return keys

    def absorb(self, other: Self) -> None:
        if other.key_labels.labels is not None:
            self.key_labels.number(other.key_labels.words, other.key_labels.labels.take)
        super().absorb(other)

    def _prune(self) -> None:
        backend, capacity = self.backend, _CAPACITY_FACTOR * self.template.capacity
        if np.diff(self.records.starts).max() <= capacity:
            return
        before = backend.group_sums(self.records)
        self.records, cuts = backend.keep_heaviest(self.records, capacity)
        self.figures["floors"] += cuts
        self.figures["dropped"] += (before - backend.group_sums(self.records)) * (cuts > 0)
        self.key_labels = self._labels_in_use()

    def _labels_in_use(self) -> Directory:
        backend, key_labels, items = self.backend, self.key_labels, self.records.items
        if key_labels.labels is None:
            return key_labels
        is_used = np.zeros(key_labels.size, bool)
        for part in runs(items.size, 2**24):
            counts = backend.count_codes(key_labels.find(items[part])[0], None, key_labels.size)
            is_used |= backend.download(counts) > 0
        words = self.uploaded(key_labels.host_words()[is_used])
        return Directory(backend, words, key_labels.labels[is_used])

    def _keys(self, words: HostArray) -> HostArray:
        """The keys that have these words, as they were given."""
        keys, key_labels = words.view(np.int64), self.key_labels
        if key_labels.labels is None or not words.size:
            return keys
        numbers = self.backend.download(key_labels.find(self.backend.upload(words))[0])
        keys = keys.astype(object)
        keys[numbers != NO_GROUP] = key_labels.labels[numbers[numbers != NO_GROUP]]
        return keys

    def total(self) -> HostArray:
        return self.backend.group_sums(self.records) + self.figures["dropped"]

    def error_bound(self, confidence: float) -> HostArray:
        checks.failure_probability(confidence)
        return self.figures["floors"]

    def _top_hits(self) -> tuple[HostArray, list[HostArray]]:
        """Where each group's hits start, and their keys, lower bounds and upper bounds."""
        k, records = self.template.k, self.on_host()

        def of_slab(slab: Records) -> HostArray:
            starts, items, totals = slab
            assert totals is not None
            sizes = np.diff(starts)
            order = np.lexsort((items.view(np.int64), -totals, np.repeat(starts[:-1], sizes)))
            best = order[segments.positions(starts[:-1], np.minimum(sizes, k))]
            return np.column_stack([items[best], totals[best].view(np.uint64)])

        words, bits = segments.in_slabs(records, of_slab).T.copy()
        sizes, lower = np.minimum(np.diff(records.starts), k), bits.view(self.counters)
        upper = lower + np.repeat(self.figures["floors"], sizes)
        return segments.starts_of(sizes), [self._keys(words), lower, upper]

    def top(self) -> list[list[HeavyHitter]]:
        starts, columns = self._top_hits()
        keys, lower, upper = (column.tolist() for column in columns)
        hits = list(map(HeavyHitter, keys, lower, lower, upper))
        return [hits[first:last] for first, last in itertools.pairwise(starts.tolist())]

    def table(self, confidence: float, quantiles: Any) -> dict[str, Any]:
        import pyarrow as pa

        starts, (keys, lower, upper) = self._top_hits()
        hits = pa.StructArray.from_arrays(
            [key_array(keys), lower, lower, upper], HeavyHitter._fields
        )
        return {"total": self.total(), "top": pa.LargeListArray.from_arrays(starts, hits)}

    def state_of(self, number: int) -> dict[str, HostArray]:
        _, words, totals = self.on_host(slice(number, number + 1))
        assert totals is not None
        floor, dropped = (self.figures[name][number] for name in ("floors", "dropped"))
        empty = Counts(words[:0], totals[:0], totals[:0], 0, 0)
        counts = Counts(words, totals, totals + floor, floor, totals.sum() + dropped)
        words, lower, upper, *sums = counts.plus(empty, self.template.capacity)
        key_labels = map(labels.label_of, self._keys(words).tolist(), words.tolist())
        return {
            "keys": words,
            "labels": labels.encode(list(key_labels)),
            "lower": lower,
            "upper": upper,
            "sums": np.array(sums, self.counters),
        }

    def labelled_keys(self) -> tuple[HostArray, HostArray] | None:
        """The sorted words that are in use and have a label, and their keys."""
        key_labels = self._labels_in_use()
        if key_labels.labels is None:
            return None
        order = np.argsort(words := key_labels.host_words())
        return words[order], key_labels.labels[order]

    def _are_valid_records(self, records: Records, figures: dict[str, HostArray]) -> bool:
        floors, dropped = figures["floors"], figures["dropped"]
        most = np.diff(records.starts).max(initial=0)
        fit = (floors >= 0) & (dropped >= 0) & ((floors <= dropped) | (floors.dtype.kind == "f"))
        return bool(
            most <= _CAPACITY_FACTOR * self.template.capacity
            and fit.all()
            and np.isfinite(floors).all()
        )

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
from gpusketch.grouping.directory import Directory, has_own_words
from gpusketch.grouping.store import Figure, Store
from gpusketch.grouping.tables import key_array

if TYPE_CHECKING:
    from typing_extensions import Self

_ROOM = 4
"""A group has this many times the template's counters, as it forgets what each one has lost."""


class CounterStore(Store):
    """A key's total is from its counter to that plus its group's floor."""

    figure_kinds = MappingProxyType({"floors": Figure(None), "dropped": Figure(None)})
    coding = Coding("key")

    def __init__(self, template: Any, backend: Backend) -> None:
        self.counters = template.dtype
        super().__init__(template, backend)
        self.names = Directory(backend)
        """Of the keys that may be more than their words, in any group."""

    def successor(self) -> Self:
        result = super().successor()
        result.names = self.names.successor()
        return result

    def twin(self) -> Self:
        result = super().twin()
        result.names = self.names.twin()
        return result

    def read(self, column: Column, run: slice) -> Keys:
        keys = super().read(column, run)
        if not has_own_words(column):
            self.names.number_rows(column, run, keys)
        return keys

    def absorb(self, other: Self) -> None:
        if other.names.labels is not None:
            self.names.number(other.names.words, other.names.labels.take)
        super().absorb(other)

    def _thin(self) -> None:
        backend, capacity = self.backend, _ROOM * self.template.capacity
        if np.diff(self.records.starts).max() <= capacity:
            return
        before = backend.group_sums(self.records)
        self.records, cuts = backend.keep_heaviest(self.records, capacity)
        self.figures["floors"] += cuts
        self.figures["dropped"] += (before - backend.group_sums(self.records)) * (cuts > 0)
        self.names = self._names_in_use()

    def _names_in_use(self) -> Directory:
        backend, names, items = self.backend, self.names, self.records.items
        if names.labels is None:
            return names
        is_used = np.zeros(names.size, bool)
        for part in runs(items.size, 2**24):
            counts = backend.count_codes(names.find(items[part])[0], None, names.size)
            is_used |= backend.download(counts) > 0
        return Directory(backend, self.uploaded(names.host_words()[is_used]), names.labels[is_used])

    def _keys(self, words: HostArray) -> HostArray:
        """As they were given."""
        keys, names = words.view(np.int64), self.names
        if names.labels is None or not words.size:
            return keys
        numbers = self.backend.download(names.find(self.backend.upload(words))[0])
        keys = keys.astype(object)
        keys[numbers != NO_GROUP] = names.labels[numbers[numbers != NO_GROUP]]
        return keys

    def total(self) -> HostArray:
        return self.backend.group_sums(self.records) + self.figures["dropped"]

    def error_bound(self, confidence: float) -> HostArray:
        checks.failure(confidence)
        return self.figures["floors"]

    def _best(self) -> tuple[HostArray, list[HostArray]]:
        """Where each group's hits start, and their keys, lower bounds and upper bounds."""
        k, records = self.template.k, self.on_host()

        def of_some(some: Records) -> HostArray:
            starts, items, totals = some
            assert totals is not None
            sizes = np.diff(starts)
            order = np.lexsort((items.view(np.int64), -totals, np.repeat(starts[:-1], sizes)))
            best = order[segments.positions(starts[:-1], np.minimum(sizes, k))]
            return np.column_stack([items[best], totals[best].view(np.uint64)])

        words, bits = segments.in_slabs(records, of_some).T.copy()
        sizes, lower = np.minimum(np.diff(records.starts), k), bits.view(self.counters)
        upper = lower + np.repeat(self.figures["floors"], sizes)
        return segments.starts_of(sizes), [self._keys(words), lower, upper]

    def top(self) -> list[list[HeavyHitter]]:
        starts, columns = self._best()
        keys, lower, upper = (column.tolist() for column in columns)
        hits = list(map(HeavyHitter, keys, lower, lower, upper))
        return [hits[first:last] for first, last in itertools.pairwise(starts.tolist())]

    def table(self, confidence: float, quantiles: Any) -> dict[str, Any]:
        import pyarrow as pa

        starts, (keys, lower, upper) = self._best()
        hits = pa.StructArray.from_arrays(
            [key_array(keys), lower, lower, upper], HeavyHitter._fields
        )
        return {"total": self.total(), "top": pa.LargeListArray.from_arrays(starts, hits)}

    def state_of(self, number: int) -> dict[str, HostArray]:
        _, words, totals = self.on_host(slice(number, number + 1))
        assert totals is not None
        floor, dropped = (self.figures[name][number] for name in ("floors", "dropped"))
        none = Counts(words[:0], totals[:0], totals[:0], 0, 0)
        counts = Counts(words, totals, totals + floor, floor, totals.sum() + dropped)
        words, lower, upper, *sums = counts.plus(none, self.template.capacity)
        known = map(labels.label_of, self._keys(words).tolist(), words.tolist())
        return {
            "keys": words,
            "labels": labels.encode(list(known)),
            "lower": lower,
            "upper": upper,
            "sums": np.array(sums, self.counters),
        }

    def labelled(self) -> tuple[HostArray, HostArray] | None:
        """The words in use that have a name, in order, and their keys."""
        names = self._names_in_use()
        if names.labels is None:
            return None
        order = np.argsort(words := names.host_words())
        return words[order], names.labels[order]

    def _is_sound(self, records: Records, figures: dict[str, HostArray]) -> bool:
        floors, dropped = figures["floors"], figures["dropped"]
        most = np.diff(records.starts).max(initial=0)
        fit = (floors >= 0) & (dropped >= 0) & ((floors <= dropped) | (floors.dtype.kind == "f"))
        return bool(
            most <= _ROOM * self.template.capacity and fit.all() and np.isfinite(floors).all()
        )

"""The state of a `GroupBy`.

Each group has a number, from the `Directory`; some records, such as registers or buckets; and a
few figures, such as its least value. New rows are pending until they are collected into the
records. A store with no pending rows is settled.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from gpusketch.backends.interface import Array, Backend, DType, HostArray, Keys, Number, Weights
from gpusketch.backends.interface.groups import MOST_RECORDS, Coding, GroupedRows, Records
from gpusketch.backends.numpy import HOST
from gpusketch.core import checks
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.errors import KEY
from gpusketch.core.pipeline.chunks import chunk_rows
from gpusketch.core.pipeline.weights import RowWeights, WeightBound, check_weight, max_total_weight
from gpusketch.grouping import segments
from gpusketch.grouping.dense import add_densely, growing_runs
from gpusketch.grouping.directory import Directory

if TYPE_CHECKING:
    from typing_extensions import Self

WINDOW = 2**22
"""Rows are collected only at multiples of this in a batch, or at its end, on every device."""
_PENDING_ROWS_PER_RECORD, _PENDING_ROWS_PER_GROUP = 2, 24
"""Collecting waits for this many: it rewrites every record, and gains little in a small group."""
_MOST_PIECES, _SHORT_PIECE = 64, 2**14
"""This many pending pieces in a row, all shorter than that, are joined into one."""


class Figure(NamedTuple):
    """A number that each group has besides its records."""

    dtype: Any
    """None for the type of the totals."""
    start: int = 0
    """Its value in a new group."""
    merged: np.ufunc = np.add
    """How two values combine when groups merge."""


class Store(ABC):
    """The state of all groups, for one kind of template.

    Updates change a `working_copy`, so a failure changes nothing. `template` is empty, and on the
    same backend.
    """

    role = KEY
    figure_kinds: Mapping[str, Figure] = MappingProxyType({})
    weight_rules: ClassVar[dict[str, bool]] = {"signed": False}
    coding: Coding
    counters: DType | None = None
    """The type of the totals, or None if each group is a set."""

    def __init__(self, template: Any, backend: Backend) -> None:
        self.template, self.backend = template, backend
        self.directory = Directory(backend)
        totals = None if self.counters is None else backend.empty((0,), self.counters)
        self.records = Records(
            np.zeros(1, np.int64), backend.empty((0,), self.coding.dtype), totals
        )
        self.figures = {
            name: np.empty(0, kind.dtype or self.counters)
            for name, kind in self.figure_kinds.items()
        }
        self.pending: tuple[GroupedRows, ...] = ()
        self.has_new_rows = False
        """Whether any pending rows came from an update, and not from a merge."""
        self.weight: Number = 0
        """At least the sum of the magnitudes of all the groups' weights."""

    def working_copy(self) -> Self:
        """A copy to change, which takes over this store's spare capacity."""
        result = copy.copy(self)
        result.directory, result.figures = self.directory.working_copy(), dict(self.figures)
        return result

    def clone(self) -> Self:
        """An independent copy, which shares the arrays that never change."""
        result = copy.copy(self)
        result.directory = self.directory.clone()
        return result

    @property
    def is_settled(self) -> bool:
        return not self.pending and self.records.starts.size == self.directory.size + 1

    # Adding

    def read(self, column: Column, run: slice) -> Keys:
        """Some rows, as `coding` takes them."""
        return column.keys(self.backend, run.start, run.stop)

    def add_grouped(self, groups: Column, column: Column, weights: Any) -> None:
        """Add rows that each have a group. `groups` is a `group_column` of the same shape."""
        backend, done, counters = self.backend, 0, self.counters
        is_counting = weights is None and (counters is None or counters.kind == "i")
        step = min(chunk_rows(groups, backend), self._most_rows(column), WINDOW)
        if is_counting and (dense := backend.dense_groups(self.coding, column.size)):
            done = add_densely(self, dense, groups, column, step)
            self._raise_weight_bound(None, done)

        def numbers(run: slice) -> Array:
            return self.directory.number_rows(groups, run)

        self.add(numbers, step, column, weights, done)

    def _most_rows(self, column: Column) -> int:
        """How many rows `read` takes at a time."""
        return chunk_rows(column, self.backend)

    def _raise_weight_bound(self, weights: Weights | None, count: int) -> None:
        if self.counters is not None:
            bound = WeightBound(self.weight, self.counters)
            self.weight = bound.plus(weights, count, self.backend).total

    def add(
        self,
        numbers: Callable[[slice], Array],
        max_rows: int,
        column: Column,
        weights: Any,
        first: int = 0,
    ) -> None:
        """Add the rows from `first` on.

        `numbers` returns a new array of the group numbers of a run of up to `max_rows` rows.
        """
        backend, size = self.backend, column.size
        if self.counters is None:
            checks.unweighted(weights, self.template._kind)
        dtype = self.counters or np.dtype(np.int64)
        source = RowWeights(column, self.role.plural, weights, dtype, backend, **self.weight_rules)
        step = min(max_rows, self._most_rows(column), source.max_rows(), WINDOW)
        for run in growing_runs(first, size, step):
            groups, rows = numbers(run), self.read(column, run)
            found = source.read(run, rows)
            self._raise_weight_bound(found, groups.size)
            if found is not None:
                self._observe_weights(groups, rows, found.values)
            items = self._encoded(rows, groups)
            self.hold(GroupedRows(groups, items, found and backend.copy(found.values)))
            self.has_new_rows = True
            if run.stop % WINDOW == 0 or run.stop == size:
                self.settle_if_due(size - run.stop)

    def _encoded(self, rows: Keys, groups: Array) -> Array:
        return self.backend.encode_items(self.coding, rows, groups)

    def _observe_weights(self, groups: Array, rows: Keys, weights: Array) -> None:  # noqa: B027
        """Called with each run of rows that has weights, before it is encoded."""

    def add_to_one(self, group: Column, column: Column, weights: Any) -> None:
        """Add all the rows to a single group, which exists afterwards even if there are none."""
        backend = self.backend
        number = backend.download(self.directory.number_rows(group, slice(0, 1)))

        def numbers(run: slice) -> Array:
            return backend.record_groups(np.array([0, run.stop - run.start]), number)

        self.add(numbers, WINDOW, column, weights)

    def hold_records(self, records: Records, numbers: HostArray | None = None) -> None:
        """Add records. `numbers` maps their group numbers to this store's, if those differ."""
        if numbers is None and not self.records.items.size:
            self.records = records
        elif records.items.size:
            own = np.arange(records.starts.size - 1, dtype=np.uint32)
            groups = self.backend.record_groups(records.starts, own if numbers is None else numbers)
            self.hold(GroupedRows(groups, *records[1:]))

    def hold(self, rows: GroupedRows) -> None:
        """Make rows pending."""
        self.pending += (rows,)
        latest = self.pending[-_MOST_PIECES:]
        if len(latest) == _MOST_PIECES and all(each.items.size < _SHORT_PIECE for each in latest):
            self.pending = (*self.pending[:-_MOST_PIECES], self._joined(latest))

    def _joined(self, pieces: tuple[GroupedRows, ...]) -> GroupedRows:
        backend, weights = self.backend, None
        if any(piece.weights is not None for piece in pieces):
            ones = backend.upload(np.ones(_SHORT_PIECE, self.counters))
            weights = backend.joined(
                [
                    ones[: each.items.size] if each.weights is None else each.weights
                    for each in pieces
                ]
            )
        groups, items = (backend.joined([piece[part] for piece in pieces]) for part in (0, 1))
        return GroupedRows(groups, items, weights)

    def _pending_rows(self) -> int:
        return sum(rows.items.size for rows in self.pending)

    def settle_if_due(self, rows_to_come: int) -> None:
        held = self.records.items.size
        due = max(
            WINDOW, _PENDING_ROWS_PER_RECORD * held, _PENDING_ROWS_PER_GROUP * self.directory.size
        )
        due = min(due, (MOST_RECORDS - held) // 2)
        batch_ends_soon = 0 < rows_to_come < due // 2
        if self._pending_rows() >= due and not batch_ends_soon:
            self.settle()

    def settle(self) -> None:
        """Collect the pending rows into the records."""
        self._extend_to_new_groups()
        if not self.pending:
            return
        size = self._pending_rows() + self.records.items.size
        if size > MOST_RECORDS:
            raise MemoryError(f"all groups together can hold at most {MOST_RECORDS:,} entries")
        record_bytes = self.coding.dtype.itemsize + 8 * (self.counters is not None)
        checks.fits_in_memory(self.backend, size * record_bytes, f"collecting {size:,} entries")
        self.records, self.pending, self.has_new_rows = self._collected(), (), False
        if self.records.items.size:
            self._prune()

    def _extend_to_new_groups(self) -> None:
        """Give each new group an empty range of records, and its figures' starting values."""
        count = self.directory.size
        self.records = self.records.of_groups(count)
        self.figures = {
            name: np.append(held, np.full(count - held.size, kind.start, held.dtype))
            for (name, held), kind in zip(
                self.figures.items(), self.figure_kinds.values(), strict=True
            )
        }

    def _collected(self) -> Records:
        return self.backend.collect(self.records, self.pending)

    def _prune(self) -> None:  # noqa: B027
        """Cut the records down to what the template keeps. There is at least one record."""

    def absorb(self, other: Self) -> None:
        """Merge in a settled store on the same backend."""
        backend, theirs = self.backend, other.directory
        if not theirs.size:
            return
        if self.counters is not None:
            check_weight(self.weight + other.weight, self.counters)
        self.weight += other.weight
        label = None if theirs.labels is None else theirs.labels.take
        numbers = backend.download(self.directory.number(theirs.words, label))
        self._extend_to_new_groups()
        self._absorb_figures(other, numbers)
        self.hold_records(other.records, numbers)
        self.settle_if_due(0)

    def _absorb_figures(self, other: Self, numbers: HostArray) -> None:
        for name, kind in self.figure_kinds.items():
            ours = self.figures[name]
            ours[numbers] = kind.merged(ours[numbers], other.figures[name])

    # Reading and saving, which need a settled store

    def on_host(self, groups: slice = slice(None)) -> Records:
        """The records of a range of groups, on the host."""
        first, last, _ = groups.indices(self.directory.size)
        starts = self.records.starts[first : last + 1]
        arrays = (
            None if array is None else self._downloaded(array[int(starts[0]) : int(starts[-1])])
            for array in self.records[1:]
        )
        return Records(starts - starts[0], *arrays)

    def in_use(self, groups: slice = slice(None)) -> Records:
        """Like `on_host`, but without records that no longer count towards an answer."""
        return self.on_host(groups)

    def items_at(self, places: HostArray) -> HostArray:
        """The items of the records at `places`, on the host. Items must be uint64."""
        backend = self.backend
        if not places.size:
            return np.empty(0, np.uint64)
        found = backend.look_up(Keys(self.records.items), backend.upload(places))
        return backend.download(found.values)

    def _downloaded(self, array: Array) -> HostArray:
        return self.backend.download(array) if array.size else np.empty(0, array.dtype)

    def uploaded(self, array: HostArray) -> Array:
        return self.backend.upload(array) if array.size else self.backend.empty((0,), array.dtype)

    @abstractmethod
    def state_of(self, number: int) -> dict[str, HostArray]:
        """The saved form of one group's ordinary sketch, in new arrays."""

    def notes_of(self, number: int) -> dict[str, HostArray]:
        """The notes that go with `state_of`."""
        return {}

    @abstractmethod
    def table(self, confidence: float, quantiles: Any) -> dict[str, Any]:
        """The columns of `GroupBy.to_arrow`, by the groups' numbers."""

    @property
    def nbytes(self) -> int:
        arrays = (*self.records[1:], self.directory.words, *self.figures.values())
        return 4 * self.directory.size + sum(each.nbytes for each in arrays if each is not None)

    def saved(self, order: HostArray) -> dict[str, HostArray]:
        """The arrays to save, with the groups in this order."""
        starts, items, totals = segments.reordered(self.in_use(), order)
        return {
            "groups": self.directory.host_words()[order],
            "sizes": np.diff(starts).astype(np.uint32),
            "items": items,
            **({} if totals is None else {"totals": totals}),
            **{name: figure[order] for name, figure in self.figures.items()},
        }

    def load(self, arrays: dict[str, HostArray]) -> None:
        """Undo `saved`, in an empty store."""
        self.directory = Directory(self.backend, self.uploaded(arrays["groups"]))
        totals = None if self.counters is None else self.uploaded(arrays["totals"])
        starts = segments.starts_of(arrays["sizes"])
        self.records = Records(starts, self.uploaded(arrays["items"]), totals)
        self.figures = {name: arrays[name] for name in self.figures}
        self.weight = self._weight_of(arrays)

    def _weight_of(self, arrays: dict[str, HostArray]) -> Number:
        parts = [arrays[name] for name in ("totals", "dropped") if name in arrays]
        return sum(HOST.row_sums(each[None], absolute=True)[0] for each in parts if each.size)

    def find_invalid_state(self, arrays: dict[str, HostArray]) -> str | None:
        """Say what is wrong with arrays of `saved`, or return None if a stream could give them."""
        words, starts = np.sort(arrays["groups"]), segments.starts_of(arrays["sizes"])
        records = Records(starts, arrays["items"], arrays.get("totals"))
        fit_groups = all(arrays[name].size == words.size for name in ("sizes", *self.figures))
        fit_records = all(each is None or each.size == starts[-1] for each in records[1:])
        if not (fit_groups and fit_records):
            return "its sizes do not add up"
        has_repeats = (words[1:] == words[:-1]).any()
        if has_repeats or not segments.rise_within_groups(starts, records.items):
            return "a group comes twice, or its entries are out of order"
        if (totals := records.totals) is not None:
            are_allowed = totals != 0 if self.weight_rules["signed"] else totals > 0
            if not (
                are_allowed.all() and self._weight_of(arrays) <= max_total_weight(totals.dtype)
            ):
                return "a total is out of range"
        return None if self._are_valid_records(records, arrays) else "an entry is out of range"

    @abstractmethod
    def _are_valid_records(self, records: Records, figures: dict[str, HostArray]) -> bool:
        """Whether a sketch like the template could have kept these records and figures."""

"""What a `GroupBy` holds: each group's records, and the rows that have yet to join them."""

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
from gpusketch.core.pipeline.weights import RowWeights, WeightBound, check_weight, most_weight
from gpusketch.grouping import segments
from gpusketch.grouping.dense import add_densely, growing_runs
from gpusketch.grouping.directory import Directory

if TYPE_CHECKING:
    from typing_extensions import Self

WINDOW = 2**22
"""Rows are collected only at multiples of this in a batch, or at its end, on every device."""
_ROWS_FOR_A_RECORD, _ROWS_FOR_A_GROUP = 2, 24
"""Collecting rewrites every record, and gains little in a small group. So it waits for so many."""
_MOST_PIECES, _SHORT_PIECE = 64, 2**14


class Figure(NamedTuple):
    """A number that each group has besides its records."""

    dtype: Any
    """None for the type of the totals."""
    start: int = 0
    merged: np.ufunc = np.add


class Store(ABC):
    """One kind of template's state. A `successor` is changed, so a failure changes nothing.

    `template` is empty, and on the same backend.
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
        """Whether any of those came from an update, and not from a merge."""
        self.weight: Number = 0
        """At least the sum of the magnitudes of all the groups' weights."""

    def successor(self) -> Self:
        result = copy.copy(self)
        result.directory, result.figures = self.directory.successor(), dict(self.figures)
        return result

    def twin(self) -> Self:
        """An independent copy, which shares the arrays that never change."""
        result = copy.copy(self)
        result.directory = self.directory.twin()
        return result

    @property
    def is_settled(self) -> bool:
        return not self.pending and self.records.starts.size == self.directory.size + 1

    # Adding

    def read(self, column: Column, run: slice) -> Keys:
        """Some rows, as `coding` takes them."""
        return column.keys(self.backend, run.start, run.stop)

    def add_grouped(self, groups: Column, column: Column, weights: Any) -> None:
        """`groups` is a `group_column` of the same shape."""
        backend, done, counters = self.backend, 0, self.counters
        is_counting = weights is None and (counters is None or counters.kind == "i")
        step = min(chunk_rows(groups, backend), self._most_rows(column), WINDOW)
        if is_counting and (dense := backend.dense_groups(self.coding, column.size)):
            self._weigh(None, done := add_densely(self, dense, groups, column, step))

        def numbers(run: slice) -> Array:
            return self.directory.number_rows(groups, run)

        self.add(numbers, step, column, weights, done)

    def _most_rows(self, column: Column) -> int:
        """How many `read` takes at a time."""
        return chunk_rows(column, self.backend)

    def _weigh(self, weights: Weights | None, count: int) -> None:
        if self.counters is not None:
            bound = WeightBound(self.weight, self.counters)
            self.weight = bound.plus(weights, count, self.backend).total

    def add(
        self,
        numbers: Callable[[slice], Array],
        most_rows: int,
        column: Column,
        weights: Any,
        first: int = 0,
    ) -> None:
        """From row `first` on. `numbers` gives a new array of the groups of up to `most_rows`."""
        backend, size = self.backend, column.size
        if self.counters is None:
            checks.unweighted(weights, self.template._kind)
        dtype = self.counters or np.dtype(np.int64)
        source = RowWeights(column, self.role.plural, weights, dtype, backend, **self.weight_rules)
        step = min(most_rows, self._most_rows(column), source.most_rows(), WINDOW)
        for run in growing_runs(first, size, step):
            groups, rows = numbers(run), self.read(column, run)
            self._weigh(found := source.read(run, rows), groups.size)
            if found is not None:
                self._notice(groups, rows, found.values)
            items = self._encoded(rows, groups)
            self.hold(GroupedRows(groups, items, found and backend.copy(found.values)))
            self.has_new_rows = True
            if run.stop % WINDOW == 0 or run.stop == size:
                self.settle_if_due(size - run.stop)

    def _encoded(self, rows: Keys, groups: Array) -> Array:
        return self.backend.encode_items(self.coding, rows, groups)

    def _notice(self, groups: Array, rows: Keys, weights: Array) -> None:  # noqa: B027
        """A chance to see the rows that have weights."""

    def add_to_one(self, group: Column, column: Column, weights: Any) -> None:
        """`group` is a single one, which exists afterwards even if there are no rows."""
        backend = self.backend
        number = backend.download(self.directory.number_rows(group, slice(0, 1)))

        def numbers(run: slice) -> Array:
            return backend.record_groups(np.array([0, run.stop - run.start]), number)

        self.add(numbers, WINDOW, column, weights)

    def hold_records(self, records: Records, numbers: HostArray | None = None) -> None:
        """`numbers` are those of their groups here, if they differ."""
        if numbers is None and not self.records.items.size:
            self.records = records
        elif records.items.size:
            own = np.arange(records.starts.size - 1, dtype=np.uint32)
            groups = self.backend.record_groups(records.starts, own if numbers is None else numbers)
            self.hold(GroupedRows(groups, *records[1:]))

    def hold(self, rows: GroupedRows) -> None:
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
        due = max(WINDOW, _ROWS_FOR_A_RECORD * held, _ROWS_FOR_A_GROUP * self.directory.size)
        due = min(due, (MOST_RECORDS - held) // 2)
        if self._pending_rows() >= due and not 0 < rows_to_come < due // 2:
            self.settle()

    def settle(self) -> None:
        """Collect the pending rows, and give every group its place."""
        self._widen()
        if not self.pending:
            return
        size = self._pending_rows() + self.records.items.size
        if size > MOST_RECORDS:
            raise MemoryError(f"all groups together can hold at most {MOST_RECORDS:,} entries")
        each = self.coding.dtype.itemsize + 8 * (self.counters is not None)
        checks.room(self.backend, size * each, f"collecting {size:,} entries")
        self.records, self.pending, self.has_new_rows = self._collected(), (), False
        if self.records.items.size:
            self._thin()

    def _widen(self) -> None:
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

    def _thin(self) -> None:  # noqa: B027
        """Cut down the records, of which there are some, to what the template keeps."""

    def absorb(self, other: Self) -> None:
        """`other` is settled, and on the same backend."""
        backend, theirs = self.backend, other.directory
        if not theirs.size:
            return
        if self.counters is not None:
            check_weight(self.weight + other.weight, self.counters)
        self.weight += other.weight
        label = None if theirs.labels is None else theirs.labels.take
        numbers = backend.download(self.directory.number(theirs.words, label))
        self._widen()
        self._absorb_figures(other, numbers)
        self.hold_records(other.records, numbers)
        self.settle_if_due(0)

    def _absorb_figures(self, other: Self, numbers: HostArray) -> None:
        for name, kind in self.figure_kinds.items():
            ours = self.figures[name]
            ours[numbers] = kind.merged(ours[numbers], other.figures[name])

    # Of a settled store

    def on_host(self, groups: slice = slice(None)) -> Records:
        first, last, _ = groups.indices(self.directory.size)
        starts = self.records.starts[first : last + 1]
        arrays = (
            None if array is None else self._downloaded(array[int(starts[0]) : int(starts[-1])])
            for array in self.records[1:]
        )
        return Records(starts - starts[0], *arrays)

    def in_use(self, groups: slice = slice(None)) -> Records:
        """`on_host`, without any that no longer count."""
        return self.on_host(groups)

    def items_at(self, places: HostArray) -> HostArray:
        """Of some records, whose items are uint64."""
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
        """The notes that go with it."""
        return {}

    @abstractmethod
    def table(self, confidence: float, quantiles: Any) -> dict[str, Any]:
        """The columns of `GroupBy.to_arrow`, by the groups' numbers."""

    @property
    def nbytes(self) -> int:
        arrays = (*self.records[1:], self.directory.words, *self.figures.values())
        return 4 * self.directory.size + sum(each.nbytes for each in arrays if each is not None)

    def saved(self, order: HostArray) -> dict[str, HostArray]:
        """With the groups in this order."""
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

    def impossible(self, arrays: dict[str, HostArray]) -> str | None:
        """Why no stream could have given these arrays of `saved`, if none could."""
        words, starts = np.sort(arrays["groups"]), segments.starts_of(arrays["sizes"])
        records = Records(starts, arrays["items"], arrays.get("totals"))
        if any(arrays[name].size != words.size for name in ("sizes", *self.figures)) or any(
            each is not None and each.size != starts[-1] for each in records[1:]
        ):
            return "its sizes do not add up"
        if (words[1:] == words[:-1]).any() or not segments.rise_within_groups(
            starts, records.items
        ):
            return "a group comes twice, or its entries are out of order"
        if (totals := records.totals) is not None and not (
            (totals != 0 if self.weight_rules["signed"] else totals > 0).all()
            and self._weight_of(arrays) <= most_weight(totals.dtype)
        ):
            return "a total is out of range"
        return None if self._is_sound(records, arrays) else "an entry is out of range"

    @abstractmethod
    def _is_sound(self, records: Records, figures: dict[str, HostArray]) -> bool:
        """Whether the template could have kept these."""

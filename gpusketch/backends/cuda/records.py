"""Launches records.cu. Only arrays with an entry for each group cross to the host."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusketch.backends.cuda.launcher import Launcher, c_type
from gpusketch.backends.interface import Array, HostArray, Keys, Word
from gpusketch.backends.interface.groups import MOST_RECORDS, GroupedRows, Records
from gpusketch.backends.numpy.records import top_levels

_VALUES, _NOT_ZERO = -2, -1
"""Make `running_totals` add up the values, or count those that are not zero. A number from 0 up
makes it count the values that have that bit set."""


class RecordKernels(Launcher):
    def _for_each(self, kernel: str, n: int, *arguments: Any) -> None:
        self._launch("records", kernel, self._shape(n), *arguments)

    def _bounds(self, starts: HostArray) -> tuple[Array, np.int64]:
        return self.upload(starts), np.int64(starts.size - 1)

    def record_groups(self, starts: HostArray, numbers: HostArray) -> Array:
        n, out = starts[-1], self.empty((int(starts[-1]),), np.uint32)
        if n:
            self._for_each(
                "record_groups", out.size, *self._bounds(starts), self.upload(numbers), n, out
            )
        return out

    def _group_of_each_record(self, records: Records) -> Array:
        starts = records.starts
        return self.record_groups(starts, np.arange(starts.size - 1, dtype=np.uint32))

    def _prefix_sums(self, values: Array, term: int) -> Array:
        """The total of `term` before each of some 8-byte values, and last the total over all."""
        n = values.size
        shape, warps, span = self._warp_spans(n)
        sums, out = self.empty((warps,), np.int64), self.empty((n + 1,), np.int64)
        arguments = values.view(np.int64), np.int64(n), np.int32(term), span, sums
        self._launch("records", "running_totals", shape, *arguments, None)
        self._launch("records", "running_totals", shape, *arguments, out)
        return out

    def _download_at(self, values: Array, places: HostArray) -> HostArray:
        found = self.look_up(Keys(values.view(np.uint64)), self.upload(places)).values
        return self.download(found).view(values.dtype)

    def _without_zeros(self, starts: HostArray, items: Array, totals: Array) -> Records:
        places = self._prefix_sums(totals, _NOT_ZERO)
        starts = self._download_at(places, starts)
        kept = [self.empty((int(starts[-1]),), each.dtype) for each in (items, totals)]
        if starts[-1]:
            source = items.view(np.uint8), np.uint32(items.dtype.itemsize), totals.view(np.int64)
            target = kept[0].view(np.uint8), kept[1].view(np.int64)
            self._for_each(
                "keep_records", items.size, *source, places, np.int64(items.size), *target
            )
        return Records(starts, *kept)

    def _sorted_rows(
        self, groups: Array, items: Array, shift: int = 0, is_last: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """Sort rows by group and then by item, after packing each row into one word.

        Returns each row's word, the sorted words, and the items in that order.
        """
        n, ordered, words = np.int64(items.size), None, self.empty(items.shape, np.uint64)
        if items.dtype.itemsize == 8:
            self.sort(ordered := self.copy(items))
        self._for_each("pack_rows", items.size, groups, items.view(np.uint8), ordered, n, words)
        self.sort(in_order := self.copy(words))
        out = self.empty(items.shape, items.dtype)
        arguments = in_order, ordered, n, np.uint32(shift), out.view(np.uint8), is_last
        self._for_each("unpack_rows", items.size, *arguments)
        return words, in_order, out

    def collect(
        self, held: Records, rows: Sequence[GroupedRows], shift: int = 0, most: int = MOST_RECORDS
    ) -> Records:
        pieces = [GroupedRows(self._group_of_each_record(held), held.items, held.totals), *rows]
        pieces = [piece for piece in pieces if piece.items.size]
        groups = self.joined([piece.groups for piece in pieces])
        is_last = self.empty(groups.shape, np.int64) if held.totals is None else None
        every_item = self.joined([piece.items for piece in pieces])
        words, in_order, items = self._sorted_rows(groups, every_item, shift, is_last)
        # A group starts after the greatest word that the one before it could have.
        ends = self.empty((held.starts.size - 1,), np.int64)
        self.search(in_order, None, self.sequence(2**32 - 1, 2**32, ends.size), ends)
        starts = np.append(0, self.download(ends))
        if not (used := int(starts[-1])):
            return held
        if held.totals is not None:
            totals = self._run_totals(pieces, words, in_order, held.totals.dtype)
            return self._without_zeros(starts, items[:used], totals[:used])
        assert is_last is not None
        starts, items, marks = self._without_zeros(starts, items[:used], is_last[:used])
        if np.diff(starts).max() > most:
            arguments = *self._bounds(starts), np.int64(most), starts[-1], marks
            self._for_each("mark_least", items.size, *arguments)
            starts, items, _ = self._without_zeros(starts, items, marks)
        return Records(starts, items, None)

    def _run_totals(
        self, pieces: list[GroupedRows], words: Array, in_order: Array, dtype: Any
    ) -> Array:
        """The total weight of each run of equal words in `in_order`, at the run's last place."""
        totals, places = self.zeros((words.size + 1,), dtype), self.empty(words.shape, np.int64)
        self.search(in_order, None, words, places)
        for piece in pieces:
            own, places = places[: piece.items.size], places[piece.items.size :]
            weights = dtype.type(1).item() if piece.weights is None else piece.weights
            self.add_at(totals, Keys(own.view(np.uint64)), weights)
        return totals[1:]

    def group_sums(self, records: Records) -> HostArray:
        starts, _, totals = records
        assert totals is not None
        if not totals.size:
            return np.zeros(starts.size - 1, totals.dtype)
        if totals.dtype.kind == "i":
            return np.diff(self._download_at(self._prefix_sums(totals, _VALUES), starts))
        sums = self.zeros((starts.size - 1,), totals.dtype)
        self.add_at(sums, Keys(self.widen_integers(self._group_of_each_record(records))), totals)
        return self.download(sums)

    def compact_records(
        self, records: Records, capacities: HostArray, words: Array, salt: Word
    ) -> tuple[Records, HostArray]:
        starts, items, totals = records
        sums = self.group_sums(records)
        tops, totals = top_levels(starts, sums, capacities[0]), self.copy(totals)
        variances, bounds = np.zeros(tops.size), self._bounds(starts)
        for level in range(tops.max()):
            before = self._prefix_sums(totals, level)
            counts = np.diff(self._download_at(before, starts))
            is_full = (level < tops) & (counts > capacities[np.maximum(tops - level, 0)])
            if is_full.any():
                rule = self.upload(is_full * (counts & -2)), words, salt, np.uint32(level)
                self._for_each(
                    "compact_level", items.size, *bounds, before, *rule, starts[-1], totals
                )
                variances += is_full * 4.0**level
        return self._without_zeros(starts, items, totals), variances

    def keep_heaviest(self, records: Records, capacity: int) -> tuple[Records, HostArray]:
        starts, items, totals = records
        assert totals is not None
        ordered = self._sorted_rows(self._group_of_each_record(records), totals.view(np.uint64))[2]
        cuts = self._download_at(ordered, np.maximum(starts[1:] - capacity - 1, 0)).view(
            totals.dtype
        )
        cuts = np.where(np.diff(starts) > capacity, cuts, 0)
        lowered = self.empty(totals.shape, totals.dtype)
        arguments = *self._bounds(starts), self.upload(cuts), totals, starts[-1], lowered
        self._for_each(f"lower_totals_{c_type(totals.dtype)}", items.size, *arguments)
        return self._without_zeros(starts, items, lowered), cuts

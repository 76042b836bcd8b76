"""DataSketches' HLL and Theta for each group."""

from __future__ import annotations

import functools
from types import MappingProxyType
from typing import Any

import numpy as np

from gpusketch.backends.interface import INT64_MAX, Array, HostArray, Keys
from gpusketch.backends.interface.groups import NO_GROUP, RANK_BITS, Coding, GroupedRows, Records
from gpusketch.core import checks
from gpusketch.core.inputs.column import Column
from gpusketch.counting import coupon_hll
from gpusketch.grouping import segments
from gpusketch.grouping.distinct import DistinctStore, RegisterStore, bounds_by_limit
from gpusketch.grouping.store import Figure, Store

_WORDS, _U32 = Coding("key"), np.dtype(np.uint32)


class _MurmurStore(Store):
    def read(self, column: Column, run: slice) -> Keys:
        return column.murmur_hashes(self.template._hasher, run.start, run.stop)

    def _most_rows(self, column: Column) -> int:
        return column.converted_rows(self.backend)


class CouponStore(_MurmurStore, RegisterStore):
    """A record is a coupon. A dense group keeps only the highest coupon of each register."""

    figure_kinds = MappingProxyType({"dense": Figure(np.uint8, 0, np.maximum)})

    @staticmethod
    def _coding_of(template: Any) -> Coding:
        return Coding("coupon", template.lg_k)

    def _top_rank(self) -> int:
        return coupon_hll.MAX_RANK

    def _encoded(self, rows: Keys, groups: Array) -> Array:
        return self.backend.cast(self.backend.encode_items(_WORDS, rows, groups), _U32)

    def _collected(self) -> Records:
        return self.backend.collect(self.records, self.pending)

    def _absorb_figures(self, other: Any, numbers: HostArray) -> None:
        super()._absorb_figures(other, numbers)
        # A group may have become dense. If `other` has no records, `settle` will not prune it.
        only_we_have_records = self.records.items.size and not other.records.items.size
        if only_we_have_records and other.figures["dense"].any():
            self._prune()

    def _prune(self) -> None:
        backend, (starts, items, _), lg_k = self.backend, self.records, self.coding.bits
        self.figures["dense"] = self.figures["dense"] | (
            np.diff(starts) > coupon_hll.max_coupons(lg_k)
        )
        if not (is_dense := self.figures["dense"] > 0).any():
            return
        numbers, spare = np.arange(is_dense.size, dtype=_U32), 64 - lg_k - RANK_BITS
        dense, sparse = (
            backend.record_groups(starts, np.where(wanted, numbers, _U32.type(NO_GROUP)))
            for wanted in (is_dense, ~is_dense)
        )
        low_bits = backend.empty(items.shape, np.uint64)
        backend.derive_keys(backend.widen_integers(items), 0, 0, 1 << spare, spare, low_bits)
        no_records = Records(np.zeros_like(starts), items[:0], None)
        registers = backend.collect(
            no_records, [GroupedRows(dense, backend.cast(low_bits, _U32))], RANK_BITS
        )
        self.records = backend.collect(registers, [GroupedRows(sparse, items)])

    def state_of(self, number: int) -> dict[str, HostArray]:
        coupons = self.on_host(slice(number, number + 1)).items
        return self.template._state_of(coupons, self.figures["dense"][number] > 0)

    def estimate(self) -> HostArray:
        sizes, is_dense = np.diff(self.records.starts), self.figures["dense"] > 0
        return np.where(is_dense, super().estimate(), coupon_hll.coupon_estimates(sizes))

    def bounds(self, confidence: float) -> HostArray:  # type: ignore[override]
        bounds, is_sparse = super().bounds(confidence), self.figures["dense"] == 0
        counts, places = np.unique(np.diff(self.records.starts)[is_sparse], return_inverse=True)
        most = [
            coupon_hll.max_keys(count, checks.failure_probability(confidence))
            for count in counts.tolist()
        ]
        upper = np.maximum(most, coupon_hll.coupon_estimates(counts))
        bounds[is_sparse] = np.column_stack([counts, upper])[places]
        return bounds

    def _are_valid_records(self, records: Records, figures: dict[str, HostArray]) -> bool:
        (starts, items, _), lg_k, is_dense = records, self.coding.bits, figures["dense"] > 0
        dense = segments.reordered(records, np.flatnonzero(is_dense))
        slots = dense.items >> RANK_BITS
        are_few = np.diff(starts)[~is_dense].max(initial=0) <= coupon_hll.max_coupons(lg_k)
        are_registers = slots.max(initial=0) < 2**lg_k and segments.rise_within_groups(
            dense.starts, slots
        )
        return bool(are_few and are_registers and (items % 64).all())


class ThetaStore(_MurmurStore, DistinctStore):
    """A group has its k + 1 smallest hashes. Only those below its limit are in its sample."""

    figure_kinds = MappingProxyType({"limits": Figure(np.uint64, INT64_MAX, np.minimum)})
    coding = _WORDS

    def _collected(self) -> Records:
        return self.backend.collect(self.records, self.pending, 0, self.template.k + 1)

    def _prune(self) -> None:
        limits, starts = self.figures["limits"], self.records.starts
        is_full = np.diff(starts) > self.template.k
        limits[is_full] = np.minimum(limits[is_full], self.items_at(starts[1:][is_full] - 1))

    def in_use(self, groups: slice = slice(None)) -> Records:
        records = self.on_host(groups)
        limits = np.repeat(self.figures["limits"][groups], np.diff(records.starts))
        return records.filtered(records.items < limits)

    def state_of(self, number: int) -> dict[str, HostArray]:
        own = slice(number, number + 1)
        return {"hashes": self.in_use(own).items, "limit": self.figures["limits"][own].copy()}

    def estimate(self) -> HostArray:
        return np.diff(self.in_use().starts) * (INT64_MAX / self.figures["limits"])

    def bounds(self, confidence: float) -> HostArray:  # type: ignore[override]
        checks.failure_probability(confidence)
        counts, limits = np.diff(self.in_use().starts), self.figures["limits"]
        bounds, is_sampled = np.repeat(counts[:, None], 2, 1).astype(float), limits < INT64_MAX
        for count in np.unique(counts[is_sampled]).tolist():
            own = is_sampled & (counts == count)
            exact = functools.partial(self.template._bounds, count, confidence=confidence)
            bounds[own] = np.maximum(bounds_by_limit(limits[own], exact), count)
        return bounds

    def _are_valid_records(self, records: Records, figures: dict[str, HostArray]) -> bool:
        sizes, limits = np.diff(records.starts), figures["limits"]
        are_below = (records.items < np.repeat(limits, sizes)).all()
        return bool(
            are_below and ((limits > 0) & (limits <= INT64_MAX) & (sizes <= self.template.k)).all()
        )

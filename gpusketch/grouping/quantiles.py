"""DDSketch and KLL for each group. A record is a value, or its bucket, with its weight."""

from __future__ import annotations

from abc import abstractmethod
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from gpusketch.backends.interface import Array, Backend, HostArray, Keys
from gpusketch.backends.interface.groups import NO_GROUP, ZERO_BUCKET, Coding, Records
from gpusketch.backends.numpy import HOST
from gpusketch.backends.numpy.random_matrix import splitmix
from gpusketch.backends.numpy.records import reduce_groups
from gpusketch.core import checks
from gpusketch.core.inputs import layouts
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.errors import VALUE, Role
from gpusketch.core.inputs.numbers import fitted, storage_type
from gpusketch.core.pipeline.refusals import value_refusal
from gpusketch.core.pipeline.values import aligned_values
from gpusketch.grouping import segments
from gpusketch.grouping.store import Figure, Store
from gpusketch.quantiles import weighted
from gpusketch.quantiles.kll import rank_errors
from gpusketch.quantiles.log_buckets import values_of
from gpusketch.quantiles.residues import are_residues, deletions

if TYPE_CHECKING:
    from typing_extensions import Self

_FLOAT64 = np.dtype(np.float64)
_MOST_VARIANCE = 2.0**200
"""Far above the square of any count, and low enough that merging cannot overflow."""
_CAPACITY_FACTOR = 4
"""A group's compactors are this many times the template's: a variance of 0.375 (count / k)^2."""


def _query_values(source: Any, dtype: Any, role: Role) -> tuple[Keys, tuple[int, ...]]:
    """Values to ask about, rounded down to `dtype`'s storage type, and their shape."""
    column, stored = as_column(source, HOST, role), storage_type(dtype)
    if not column.size:
        return Keys(np.empty(0, stored)), column.shape
    found = column.numbers(0, column.size, dtype, role)
    found = found._replace(values=column.home.download(found.values))
    values, valid, unfit = fitted(found, stored)
    if unfit is not None and (wrong := unfit == layouts.WRONG_TYPE).any():
        raise value_refusal(column, int(np.argmax(wrong)), dtype, role)
    return Keys(values, layouts.as_mask(valid)), column.shape


def _quantile_fractions(q: Any) -> tuple[HostArray, tuple[int, ...]]:
    (values, valid), shape = _query_values(q, _FLOAT64, Role("value", "q", "q"))
    values = values if valid is None else np.where(valid, values, np.nan)
    if (is_bad := ~((values >= 0) & (values <= 1))).any():
        raise ValueError(f"q must be from 0 to 1, got {values[is_bad][0]}")
    return values, shape


class QuantileStore(Store):
    role = VALUE

    @abstractmethod
    def _values(self, items: HostArray) -> HostArray:
        """The values that these items stand for, in the template's storage type."""

    @abstractmethod
    def rank_error(self, confidence: float, all_quantiles: bool) -> HostArray: ...

    def read(self, column: Column, run: slice) -> Keys:
        return self._for_coding(
            aligned_values(column, run, self.template._dtype, self.backend), self.backend
        )

    def _most_rows(self, column: Column) -> int:
        return column.rows_at_a_time(self.backend, _FLOAT64)

    def _for_coding(self, values: Keys, backend: Backend) -> Keys:
        """The values in the type that `coding` takes."""
        return values

    def _positive_records(self) -> Records:
        """The records on the host. Raises ValueError if a total is negative."""
        return self.on_host()

    def _with_exact_ends(self, items: HostArray, fractions: HostArray) -> HostArray:
        """Replace the items at either end by each group's true extremes, if the store has them."""
        return items

    def count(self) -> HostArray:
        return self.backend.group_sums(self.records)

    def min(self) -> HostArray:
        return self.quantile(0)

    def max(self) -> HostArray:
        return self.quantile(1)

    def quantile(self, q: Any) -> HostArray:
        fractions, shape = _quantile_fractions(q)
        records = self._positive_records()
        items = self._quantile_items(records, fractions)
        values = self._values(self._with_exact_ends(items, fractions))
        return self._mark_empty_groups(
            values.reshape(len(items), *shape), np.diff(records.starts) == 0
        )

    def _quantile_items(self, records: Records, fractions: HostArray) -> HostArray:
        """For each group and fraction, the first item whose running total reaches the fraction."""

        def of_slab(records: Records) -> HostArray:
            starts, items, totals = records
            if totals is None or not items.size:
                return np.zeros((starts.size - 1, fractions.size), items.dtype)
            running, lasts = segments.running_totals(starts, totals), starts[1:, None] - 1
            counts = np.maximum(running[lasts], 5e-324)
            with np.errstate(over="ignore"):  # in an empty group
                places = segments.first_where(
                    starts, fractions.size, lambda at: running[at] / counts >= fractions
                )
            return items[np.where(fractions == 1, lasts, np.minimum(places, lasts))]

        found = self.backend.quantile_items(records, fractions)
        return segments.in_slabs(records, of_slab) if found is None else found

    def _mark_empty_groups(self, values: HostArray, is_empty: HostArray) -> HostArray:
        """An empty group has NaN or NaT, or is masked among integers, which have neither."""
        values = values.view(self.template._dtype)
        if is_empty.any():
            values = np.ma.array(values) if values.dtype.kind == "i" else values
            gaps = {"i": np.ma.masked, "f": np.nan}
            values[is_empty] = gaps.get(values.dtype.kind, "NaT")
        return values

    def rank(self, values: Any) -> HostArray:
        asked, shape = _query_values(values, self.template._dtype, VALUE)
        groups = np.zeros(asked.values.size, np.uint32)
        limits = HOST.encode_items(self.coding, self._for_coding(asked, HOST), groups)

        def of_slab(records: Records) -> HostArray:
            starts, items, totals = records
            if totals is None or not items.size:
                return np.full((starts.size - 1, limits.size), np.nan)
            running, firsts = segments.running_totals(starts, totals), starts[:-1, None]
            places = segments.first_where(starts, limits.size, lambda at: items[at] > limits)
            counts = np.where(starts[1:, None] > firsts, running[starts[1:, None] - 1], np.nan)
            return running[places - 1] * (places > firsts) / counts

        ranks = segments.in_slabs(self._positive_records(), of_slab)
        ranks[:, groups == NO_GROUP] = np.nan
        return ranks.reshape(len(ranks), *shape)

    def table(self, confidence: float, quantiles: Any) -> dict[str, Any]:
        fractions = list(dict.fromkeys(_quantile_fractions(quantiles)[0].tolist()))
        names = ["min", *(f"p{100 * q:.12g}" for q in fractions), "max"]
        return {
            "count": self.count(),
            **dict(zip(names, self.quantile([0, *fractions, 1]).T, strict=True)),
        }


class BucketStore(QuantileStore):
    """DDSketch for each group. A record is a bucket and its total weight."""

    weight_rules: ClassVar[dict[str, bool]] = {"signed": True}

    def __init__(self, template: Any, backend: Backend) -> None:
        self.coding, self.counters = Coding("bucket", template._bits), template.dtype
        self.figure_kinds = {"deleted": Figure(np.float64)} if template.dtype.kind == "f" else {}
        super().__init__(template, backend)

    def _for_coding(self, values: Keys, backend: Backend) -> Keys:
        return values._replace(values=backend.cast(values.values, _FLOAT64))

    def _values(self, items: HostArray) -> HostArray:
        return values_of(
            _buckets(np.where(items, items, ZERO_BUCKET)), self.coding.bits, self.template._dtype
        )

    def _observe_weights(self, groups: Array, rows: Keys, weights: Array) -> None:
        backend = self.backend
        if (negative := deletions(weights, rows, backend)) is not None:
            self._extend_to_new_groups()
            sums = backend.zeros((self.directory.size,), np.float64)
            backend.add_at(sums, Keys(backend.widen_integers(groups)), negative)
            self.figures["deleted"] -= backend.download(sums)

    def in_use(self, groups: slice = slice(None)) -> Records:
        """The records on the host, without the residues that deleting floats leaves."""
        starts, _, totals = records = self.on_host(groups)
        if totals is None or "deleted" not in self.figures or not self.figures["deleted"].any():
            return records
        deleted = np.repeat(self.figures["deleted"][groups], np.diff(starts))
        return records.filtered(~are_residues(totals, deleted))

    def count(self) -> HostArray:
        return HOST.group_sums(self.in_use()) if "deleted" in self.figures else super().count()

    def notes_of(self, number: int) -> dict[str, HostArray]:
        return {name: figure[number : number + 1] for name, figure in self.figures.items()}

    def _positive_records(self) -> Records:
        starts, _, totals = records = self.in_use()
        assert totals is not None
        if totals.size and totals.min() < 0:
            number = starts.searchsorted(np.argmin(totals), "right") - 1
            raise ValueError(
                f"more was deleted than added in the group {self.directory.keys().item(number)!r}, "
                "so it has no ranks or quantiles until those values are added"
            )
        return records

    def rank_error(self, confidence: float, all_quantiles: bool) -> HostArray:
        self.template.rank_error(confidence, all_quantiles=all_quantiles)  # checks the arguments
        starts, _, totals = self._positive_records()
        most, sums = (
            reduce_groups(each, starts, np.asarray(totals)) for each in (np.maximum, np.add)
        )
        return most / np.where(sums, sums, 1)

    def state_of(self, number: int) -> dict[str, HostArray]:
        _, items, totals = self.on_host(slice(number, number + 1))
        return {"buckets": _buckets(items), "totals": np.array(totals)}

    def _are_valid_records(self, records: Records, figures: dict[str, HostArray]) -> bool:
        buckets = _buckets(np.unique(records.items)).astype(np.int64)
        return self.template._are_valid_buckets(buckets) and bool(
            np.all(figures.get("deleted", 0) >= 0)
        )


def _buckets(items: HostArray) -> HostArray:
    return (items ^ ZERO_BUCKET).view(np.int32)


class CompactorStore(QuantileStore):
    """KLL for each group. A record is a value and the number of values that it stands for.

    Coins come from the seed, the group and the data, so that shards do not share them.
    """

    figure_kinds = MappingProxyType(
        {
            "least": Figure(np.uint64, 2**64 - 1, np.minimum),
            "greatest": Figure(np.uint64, 0, np.maximum),
            "variances": Figure(np.float64),
            "salts": Figure(np.uint64),
        }
    )
    weight_rules: ClassVar[dict[str, bool]] = {"signed": False, "has_dtype": False}
    counters = np.dtype(np.int64)

    def __init__(self, template: Any, backend: Backend) -> None:
        self.coding = weighted.order_coding(template.dtype)
        super().__init__(template, backend)

    def _values(self, items: HostArray) -> HostArray:
        return weighted.decoded(items, self.template.dtype)

    def _with_exact_ends(self, items: HostArray, fractions: HostArray) -> HostArray:
        is_least = fractions <= 1 / np.maximum(self.count(), 1)[:, None]
        items = np.where(is_least, self.figures["least"][:, None], items)
        return np.where(fractions == 1, self.figures["greatest"][:, None], items)

    def _prune(self) -> None:
        backend, figures, (starts, items, totals) = self.backend, self.figures, self.records
        sizes, room = np.diff(starts), _CAPACITY_FACTOR * self.template.k
        has_any = sizes > 0
        for name, places in (("least", starts[:-1]), ("greatest", starts[1:] - 1)):
            ends, merged = figures[name], self.figure_kinds[name].merged
            ends[has_any] = merged(ends[has_any], self.items_at(places[has_any]))
        if sizes.max() <= room:
            return
        digest = (backend.digest(items, totals) + int(figures["salts"].sum())) % 2**64
        salt = splitmix(np.uint64(self.template.seed), np.array([digest], np.uint64))[0]
        self.records, variances = backend.compact_records(
            self.records, weighted.capacities_from_top(room), self.directory.words, salt
        )
        figures["variances"] += variances
        figures["salts"][variances > 0] = splitmix(salt, self.directory.host_words()[variances > 0])

    def _absorb_figures(self, other: Self, numbers: HostArray) -> None:
        """Groups with the same salt have had the same coins, so their deviations add up."""
        have_same_coins = self.figures["salts"][numbers] == other.figures["salts"]
        products = self.figures["variances"][numbers] * other.figures["variances"]
        super()._absorb_figures(other, numbers)
        self.figures["variances"][numbers] += 2 * np.sqrt(products) * have_same_coins

    def rank_error(self, confidence: float, all_quantiles: bool) -> HostArray:
        deviations = np.sqrt(self.figures["variances"]) / np.maximum(self.count(), 1)
        options = (
            checks.failure_probability(confidence),
            checks.flag("all_quantiles", all_quantiles),
        )
        return np.minimum(rank_errors(deviations, *options), 1)

    def state_of(self, number: int) -> dict[str, HostArray]:
        _, items, totals = self.on_host(slice(number, number + 1))
        assert totals is not None
        stack = self.template._empty()
        if items.size:
            top = weighted.top_level(int(totals.sum()), self.template.k)
            stack.levels = weighted.as_levels(self._values(items), totals, top)
            ends = np.array([self.figures[name][number] for name in ("least", "greatest")])
            stack.extremes = self._values(ends)
        stack.salt, stack.variance = (
            self.figures[name].item(number) for name in ("salts", "variances")
        )
        return {**stack.arrays(), "extremes": stack.extremes}

    def _are_valid_records(self, records: Records, figures: dict[str, HostArray]) -> bool:
        starts, items, _ = records
        has_any, variances = np.diff(starts) > 0, figures["variances"]
        least, greatest = figures["least"][has_any], figures["greatest"][has_any]
        ends = self._values(np.append(least, greatest)).view(self.template.dtype)
        inside = (least <= items[starts[:-1][has_any]]) & (
            items[starts[1:][has_any] - 1] <= greatest
        )
        return bool(
            inside.all()
            and (ends == ends).all()
            and ((variances >= 0) & (variances < _MOST_VARIANCE)).all()
        )

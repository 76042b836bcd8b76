"""DDSketch."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import INT64_MAX, Array, DType, HostArray, Keys
from gpusketch.backends.interface.groups import (
    ZERO_BUCKET,
    Coding,
    GroupedRows,
    Records,
    last_bucket,
)
from gpusketch.backends.numpy import HOST
from gpusketch.backends.numpy.groups import buckets_of
from gpusketch.core import checks
from gpusketch.core.answers import Answers
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.errors import VALUE
from gpusketch.core.pipeline import backlog
from gpusketch.core.pipeline.values import aligned_values
from gpusketch.core.pipeline.weights import (
    RowWeights,
    WeightBound,
    check_weight,
    magnitude,
    max_total_weight,
)
from gpusketch.core.seeded import Layout
from gpusketch.core.sketch import Subtractable
from gpusketch.quantiles.bucket_counts import BucketCounts
from gpusketch.quantiles.log_buckets import bits_for, edges_of, values_of
from gpusketch.quantiles.queries import Distribution, QuantileSketch
from gpusketch.quantiles.residues import deletions
from gpusketch.typing import ValuesLike, WeightsLike

if TYPE_CHECKING:
    from typing_extensions import Self

_FLOAT64 = np.dtype(np.float64)
_MIN_RELATIVE_ERROR = 1e-6
_TABLE_CELLS_PER_ROW = 32
"""A batch is counted in a table of every bucket if that has at most this many cells a row."""
_LARGEST_TABLE = 2**23


def _weight_and_value_types(dtype: Any, unit: Any) -> tuple[DType, DType]:
    """The types that the constructor's `dtype` and `unit` stand for."""
    if unit is not None:
        try:
            values = checks.value_type(f"timedelta64[{unit}]")
        except ValueError:
            raise ValueError(f"unit must be of fixed length, such as 'ms', got {unit!r}") from None
        return checks.number_type(dtype, ("int64", "float64")), values
    try:
        given = checks.value_type(dtype)
    except ValueError:
        raise ValueError(
            "dtype must be np.int64 or np.float64, for the weights, or a type of duration such as "
            f"'timedelta64[ms]', got {dtype!r}"
        ) from None
    if given.kind == "M":
        raise ValueError(
            "a DDSketch takes no timestamps, as its error is a share of the distance from zero. "
            "Subtract a start to get durations, or use KLL"
        )
    return (np.dtype(np.int64), given) if given.kind == "m" else (given, _FLOAT64)


class DDSketch(QuantileSketch, Subtractable, kind="DDSketch"):
    """Quantiles that are always within a fraction of their true value, which suits tails.

    It rounds each value to a few significant bits, and counts the results exactly. So it is linear:
    it takes weights and deletions, and order, batches and device do not matter. It keeps only the
    buckets that are in use, in 12 bytes each, and never joins them. At the default error there are
    64 for each doubling of the values. Zero, the infinities and integers up to 128 are then exact.
    `rank` counts a value's whole bucket. Timestamps are refused, since they have no natural zero.

    Parameters
    ----------
    relative_error
        The error in a quantile, as a fraction of its value: at least 1e-6, and below 1. The actual
        error stays below the largest power of two that does not exceed it, so 0.78% for 1%.
    dtype
        The type of the weights. ``np.int64`` is exact. ``np.float64`` takes fractions, and its
        sums round. ``"timedelta64[ms]"`` is short for ``unit="ms"`` with whole weights.
    unit
        For a sketch of durations, a unit such as ``"ms"``, which the answers then have too.
    seed
        It has no effect on the answers, but sketches merge only if they share it.
    device
        Where the work is done: ``"auto"``, ``"cuda"``, ``"cuda:N"``, ``"cpu"`` or ``"numpy"``.

    References
    ----------
    Masson, Rim and Lee, "DDSketch: a fast and fully-mergeable quantile sketch with relative-error
    guarantees", 2019.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.DDSketch(0.01)
    >>> s.update([3, 40, 5000], weights=[900, 99, 1])
    >>> s.quantile([0.5, 0.99, 0.9999]).tolist()
    [3.0, 40.0, 4992.0]
    """

    _note_layout: ClassVar[Layout] = {"deleted": ((1,), _FLOAT64)}
    _counts = backlog.FlushedAttribute[BucketCounts]()
    _cached_distribution: tuple[BucketCounts, Distribution] | None = None

    def __init__(
        self,
        relative_error: float = 0.01,
        *,
        dtype: DTypeLike = np.int64,
        unit: str | None = None,
        seed: int = 0,
        device: Device = "auto",
    ) -> None:
        self._relative_error = checks.fraction("relative_error", relative_error)
        if self._relative_error < _MIN_RELATIVE_ERROR:
            raise ValueError(
                f"relative_error must be at least {_MIN_RELATIVE_ERROR}, as buckets are numbered "
                f"in 4 bytes, got {relative_error}"
            )
        self._bits = bits_for(self._relative_error)
        self._weight_type, self._dtype = _weight_and_value_types(dtype, unit)
        super().__init__(seed=seed, device=device)
        value_checks = backlog.value_checks(self._dtype) if self._weight_type.kind == "i" else {}
        self._backlog = backlog.Backlog(value_checks, self._weight_type, signed=True)
        self._counts = self._empty()

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        dtype: DTypeLike = np.int64,
        unit: str | None = None,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """Make a sketch whose `relative_error` is `eps`, as the constructor does.

        Parameters
        ----------
        eps
            The error in a quantile, as a fraction of its value: at least 1e-6, and below 1.
        delta
            It has no effect, since the bound never fails.
        dtype
            The type of the weights. ``np.int64`` is exact. ``np.float64`` takes fractions, and its
            sums round. ``"timedelta64[ms]"`` is short for ``unit="ms"`` with whole weights.
        unit
            For a sketch of durations, a unit such as ``"ms"``, which the answers then have too.
        seed
            It has no effect on the answers, but sketches merge only if they share it.
        device
            Where the work is done: ``"auto"``, ``"cuda"``, ``"cuda:N"``, ``"cpu"`` or ``"numpy"``.

        Returns
        -------
        DDSketch
            An empty sketch.

        Raises
        ------
        TypeError
            If an argument is of the wrong type.
        ValueError
            If an argument is out of range.

        Examples
        --------
        >>> import gpusketch as gs
        >>> gs.DDSketch.from_error(0.001).relative_error
        0.001
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        _weight_and_value_types(dtype, unit)
        return cls._build_for_error(
            eps, delta, eps, dtype=dtype, unit=unit, seed=seed, device=device
        )

    @property
    def relative_error(self) -> float:
        """The most that a quantile can be off, as a fraction of its true value."""
        return self._relative_error

    @property
    def dtype(self) -> DType:
        """The type of the weights."""
        return self._weight_type

    @property
    def unit(self) -> str | None:
        """The unit of its durations, or None if it holds numbers."""
        return None if self._dtype.kind == "f" else self._dtype.name[len("timedelta64[") : -1]

    @property
    def count(self) -> float:
        """The sum of the weights so far."""
        return self._counts.totals.sum().item()

    def update(self, values: ValuesLike, weights: WeightsLike = None) -> None:
        """Add a batch of values, or one value. If this raises, the sketch is unchanged.

        Parameters
        ----------
        values
            Numbers, or durations if the sketch has a `unit`: one, or a list, array, column or
            generator, on the host or on a GPU. Missing values and NaN are skipped.
        weights
            One number for all values, or one for each. The default is 1. Negative weights delete.
            Deletions may come first, but queries raise `ValueError` while more of some value has
            been deleted than added.

        Raises
        ------
        TypeError
            If the values or the weights are of a type that cannot be used.
        ValueError
            If a duration does not fit the `unit`, there is not one weight for each value, or a
            weight is missing, is not finite, or is fractional while `dtype` is ``np.int64``.
        OverflowError
            If the total weight would overflow.

        Examples
        --------
        >>> import gpusketch as gs
        >>> sizes = gs.DDSketch(0.01)
        >>> sizes.update([3, 40, 5000])
        >>> sizes.update(5000, weights=-1)
        >>> sizes.count, sizes.max
        (2, 40.0)
        """
        if not self._backlog.take(self, values, weights):
            self._add(as_column(values, self._backend, VALUE), weights)

    def _backlog_room(self) -> int:
        room = INT64_MAX - magnitude(self._counts.totals, HOST)
        return backlog.LENGTH if room >= backlog.LENGTH * backlog.MAX_WEIGHT else 0

    def _add_backlog(self, items: list[Any], weights: list[Any] | None) -> None:
        self._add(as_column(items, self._backend, VALUE), weights)

    def _add(self, column: Column, weights: Any) -> None:
        backend, last = self._backend, last_bucket(self._bits)
        source = RowWeights(column, "values", weights, self._weight_type, backend)
        step = column.rows_at_a_time(backend, _FLOAT64)
        size = column.max_rows if column.is_one_pass else column.size
        table = None
        if 2 * last < min(_TABLE_CELLS_PER_ROW * size, _LARGEST_TABLE):
            table = backend.zeros((2 * last + 1,), self._weight_type)
        step = min(step, source.max_rows(), backend.chunk if table is None else step)
        with self._lock:
            counts = self._counts
            bound = WeightBound(magnitude(counts.totals, HOST), self._weight_type)
            for run in column.runs(step):
                values, present = aligned_values(column, run, self._dtype, backend)
                found = source.read(run, rows := Keys(backend.cast(values, _FLOAT64), present))
                amounts = None if found is None else found.values
                bound = bound.plus(found, values.size, backend)
                if (negative := deletions(amounts, rows, backend)) is not None:
                    counts = counts._replace(deleted=counts.deleted + magnitude(negative, backend))
                if table is None:
                    counts = counts.plus(self._count_without_table(rows, amounts))
                else:
                    backend.add_buckets(table, self._bits, rows, amounts)
            if table is not None:
                places, totals, _ = backend.screen(table, table.view(np.uint64), 0)
                counts = counts.plus(BucketCounts((places - last).astype(np.int32), totals))
            self._counts = counts.without_residues()

    def _count_without_table(self, rows: Keys, weights: Array | None) -> BucketCounts:
        """Count a few rows by sorting them, as the records of a single group."""
        backend = self._backend
        groups = backend.zeros(rows.values.shape, np.uint32)
        items = backend.encode_items(Coding("bucket", self._bits), rows, groups)
        no_records = Records(
            np.zeros(2, np.int64), items[:0], backend.empty((0,), self._weight_type)
        )
        _, items, totals = backend.collect(no_records, [GroupedRows(groups, items, weights)])
        if not items.size:
            return self._empty()
        buckets = (backend.download(items) ^ ZERO_BUCKET).view(np.int32)
        return BucketCounts(buckets, backend.download(totals))

    def _empty(self) -> BucketCounts:
        return BucketCounts(np.empty(0, np.int32), np.empty(0, self._weight_type))

    def _merge(self, other: Self, sign: int = 1) -> None:
        ours, theirs = self._counts, other._counts
        check_weight(
            magnitude(ours.totals, HOST) + magnitude(theirs.totals, HOST), self._weight_type
        )
        totals = sign * theirs.totals
        deleted = theirs.deleted
        if totals.dtype.kind == "f":
            deleted -= float(totals[totals < 0].sum())
        self._counts = ours.plus(BucketCounts(theirs.buckets, totals, deleted)).without_residues()

    def _subtract(self, other: Self) -> None:
        self._merge(other, -1)

    def _nonnegative(self, counts: BucketCounts) -> BucketCounts:
        """Return `counts`, or raise ValueError if a total is negative."""
        buckets, totals, _ = counts
        if (totals < 0).any():
            value = self._as_answers(values_of(buckets[totals < 0], self._bits, self._dtype))[0]
            raise ValueError(
                f"more was deleted than added of the values near {value}, so this DDSketch has no "
                "ranks or quantiles until those are added"
            )
        return counts

    def _extremes(self) -> HostArray:
        return self._distribution().extremes if self._counts.buckets.size else np.empty(0)

    def _distribution(self) -> Distribution:
        counts, cached = self._counts, self._cached_distribution
        if not counts.buckets.size:
            raise self._empty_error()
        if cached is None or cached[0] is not counts:
            buckets, totals, _ = self._nonnegative(counts)
            items = values_of(buckets, self._bits, self._dtype)
            edges = edges_of(buckets, self._bits, self._dtype)
            found = Distribution(items, edges, np.cumsum(totals), items[[0, -1]])
            self._cached_distribution = cached = counts, found
        return cached[1]

    def _rank_error_fraction(self, delta: float, all_quantiles: bool) -> float:
        totals = self._nonnegative(self._counts).totals
        return float(totals.max() / totals.sum()) if totals.size else 0.0

    def _answers_to_show(self) -> Answers:
        return super()._answers_to_show() | {"relative_error": self._relative_error}

    def _parameters(self) -> dict[str, Any]:
        own = {"relative_error": self._relative_error, "dtype": self._weight_type.name}
        return {**own, **({"unit": self.unit} if self.unit else {}), **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        counters = checks.number_type(parameters["dtype"], ("int64", "float64"))
        return {"buckets": ((None,), np.dtype(np.int32)), "totals": ((None,), counters)}

    def _state(self) -> dict[str, Array]:
        buckets, totals, _ = self._counts
        return {"buckets": buckets, "totals": totals}

    def _restore(self, state: dict[str, Array]) -> None:
        self._counts = BucketCounts(state["buckets"], state["totals"])

    def _notes(self) -> dict[str, HostArray]:
        return {"deleted": np.array([deleted])} if (deleted := self._counts.deleted) else {}

    def _read_notes(self, notes: dict[str, HostArray]) -> None:
        if "deleted" in notes:
            if not (deleted := notes["deleted"].item()) >= 0 or self._weight_type.kind != "f":
                raise ValueError("its deleted weight is out of range")
            self._counts = self._counts._replace(deleted=deleted).without_residues()

    def to(self, device: Device) -> Self:
        result = type(self)(**self._parameters(), device=device)
        result._counts = self._counts
        return result

    def _find_invalid_state(self, state: dict[str, HostArray]) -> str | None:
        buckets, totals = state["buckets"].astype(np.int64), state["totals"]
        if buckets.size != totals.size or (np.diff(buckets) <= 0).any():
            return "its buckets are out of order, or do not match its totals"
        if not totals.all() or not magnitude(totals, HOST) <= max_total_weight(totals.dtype):
            return "a total is out of range"
        return None if self._are_valid_buckets(buckets) else "a bucket is out of range"

    def _are_valid_buckets(self, buckets: HostArray) -> bool:
        """Whether each of these int64 is the bucket of some value."""
        values = values_of(buckets, self._bits, self._dtype).astype(np.float64)
        return np.array_equal(buckets_of(values, self._bits), buckets)

"""Pairs keys with checked weights."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.interface import (
    INT64_MAX,
    Array,
    Backend,
    DType,
    Keys,
    Number,
    Weights,
    runs,
)
from gpusketch.backends.numpy import HOST
from gpusketch.core.inputs import layouts
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.errors import WEIGHT, Role, key_role
from gpusketch.core.inputs.keys import present_in_both
from gpusketch.core.pipeline.chunks import (
    ALL_KEYS,
    check_range,
    chunk_rows,
    counted_keys,
    is_read_in_place,
    key_chunks,
    numbers_in_place,
)
from gpusketch.core.pipeline.refusals import weight_refusal

_INT64, _FLOAT64 = np.dtype(np.int64), np.dtype(np.float64)


def weight_type(counters: DType) -> DType:
    """The type of the weights that kernels add to such counters."""
    return _INT64 if counters.kind == "i" else _FLOAT64


class Update(NamedTuple):
    """One chunk of keys, with a weight for each or one weight for all."""

    keys: Keys
    weights: Array | Number
    growth: Number
    """An upper bound on the sum of the weights' magnitudes."""
    rows: Array | None = None
    """In an update to a matrix, the uint64 rows. The keys are then the columns."""

    def pieces(self, step: int) -> Iterator[Update]:
        """Cut it into updates of at most `step` keys. Each keeps the `growth` of the whole."""
        arrays: list[Any] = [*self.keys, self.weights, self.rows]
        for part in runs(self.keys.values.size, step):
            values, present, weights, rows = (a[part] if hasattr(a, "size") else a for a in arrays)
            yield Update(Keys(values, present), weights, self.growth, rows)

    def inexact(self, backend: Backend) -> Update:
        """The same update with float64 weights, whose sums cannot wrap around."""
        weights = self.weights
        is_single = isinstance(weights, int | float)
        return self._replace(
            weights=float(weights) if is_single else backend.cast(weights, _FLOAT64)
        )


def check_weights_shape(weights: Column, rows: Column, noun: str) -> None:
    """Refuse a column of weights unless it has one for each of the `rows`, called `noun`."""
    if weights.shape != (rows.shape or (1,)):
        raise ValueError(
            f"the {noun} have shape {rows.shape} and the weights {weights.shape}; "
            f"give one weight, or weights of the same length as the {noun}"
        )


def read_weights(
    column: Column,
    run: slice,
    dtype: DType,
    backend: Backend,
    present: Array | None = None,
    *,
    signed: bool = True,
    has_dtype: bool = True,
    role: Role = WEIGHT,
) -> Weights:
    """Read some rows as finite numbers of `dtype`, or raise an error for the first bad one.

    A row where `present` is False is not checked, and its weight is zero.
    """
    values, valid, unfit = column.numbers(run.start, run.stop, dtype, role)
    weights = backend.encode_weights(
        backend.fetch(values, column.home), present, dtype, signed=signed
    )
    bad = [] if weights.first_bad is None else [weights.first_bad]
    if isinstance(valid, layouts.DeviceMask) and unfit is None:
        bad += _first_missing_weight(backend.fetch(*valid), present, backend)
    elif valid is not None or unfit is not None:
        unusable = np.zeros(values.size, bool) if unfit is None else unfit != 0
        if (mask := layouts.as_mask(valid)) is not None:
            unusable |= ~mask
        if present is not None:
            unusable &= backend.download(present)
        bad += np.flatnonzero(unusable)[:1].tolist()
    if bad:
        raise weight_refusal(column, run.start + min(bad), role, signed=signed, has_dtype=has_dtype)
    return weights


def _first_missing_weight(valid: Array, present: Array | None, backend: Backend) -> list[int]:
    """A list of the first position that is `present` but not `valid`, or an empty list.

    The search runs on the device.
    """
    one_if_false = Keys(backend.sequence(1, 2**64 - 1, 2))
    gaps = backend.look_up(one_if_false, valid.view(np.uint8)).values
    first = backend.first_beyond(Keys(gaps, present), 0)
    return [] if first is None else [first]


class Updates:
    """A batch of keys and weights, as a sequence of `Update` chunks on a backend.

    It can be iterated more than once. A bad key or weight raises when its chunk is reached.

    Parameters
    ----------
    counters
        The type of the sketch's counters, which decides that of the weights.
    universe
        Every key must be below this.
    signed
        Whether weights may be negative.
    longest
        The most keys in a chunk.
    heaviest
        The largest magnitude that a weight may have.
    has_dtype
        Whether the sketch has a `dtype` argument, for the error about a fraction to suggest.
    in_order
        If False, the chunks need only add up to the same totals as the batch.
    for_scatter_add
        Whether only `Backend.scatter_add` will read the chunks. Keys may then stay unconverted.
    """

    def __init__(
        self,
        keys: Column,
        weights: Any,
        counters: DType,
        backend: Backend,
        *,
        universe: int = ALL_KEYS,
        signed: bool = True,
        longest: int | None = None,
        heaviest: Number = math.inf,
        has_dtype: bool = True,
        in_order: bool = True,
        for_scatter_add: bool = False,
    ) -> None:
        self.keys = keys
        self._backend = backend
        self._dtype = weight_type(counters)
        self._universe, self._heaviest = universe, heaviest
        self._weight_options: dict[str, Any] = {"signed": signed, "has_dtype": has_dtype}
        self._longest = min(longest or backend.direct_chunk, chunk_rows(keys, backend))
        self._weights: Column | Number = 1 if counters.kind == "i" else 1.0
        is_plain_count = weights is None and counters.kind == "i" and universe == ALL_KEYS
        self._counts_codes = keys.is_coded and is_plain_count and not in_order
        self._reads_in_place = for_scatter_add and is_read_in_place(keys, backend)
        if weights is None:
            return
        column = weights if isinstance(weights, Column) else as_column(weights, backend, WEIGHT)
        if column.shape == ():
            self._weights = self._constant(weights, column)
        else:
            check_weights_shape(column, keys, "keys")
            self._weights = column
            if not (column.is_view(backend) and column.number_type == self._dtype):
                self._longest = min(self._longest, column.converted_rows(backend))

    @property
    def size(self) -> int:
        return self.keys.size

    def _constant(self, weight: Any, column: Column) -> Number:
        if type(weight) is int and 0 <= weight <= INT64_MAX:  # the usual case, at less cost
            constant = weight if self._dtype.kind == "i" else float(weight)
        else:
            constant = read_weights(
                column, slice(0, 1), self._dtype, HOST, **self._weight_options
            ).values.item()
        self._check_magnitude(abs(constant))
        return constant

    def kept(self) -> Iterable[Update]:
        """The chunks, for a caller that iterates twice. A short batch is read only once."""
        return list(self) if self.size <= max(self._longest, self._backend.chunk) else self

    def __iter__(self) -> Iterator[Update]:
        if self._counts_codes:
            yield from (Update(*each) for each in counted_keys(self.keys, self._backend))
            return
        if self._reads_in_place and not isinstance(self._weights, Column):
            for keys in numbers_in_place(self.keys, self._backend):
                yield self._weighted(keys, 0, keys.values.size)
            return
        for start, stop, keys in key_chunks(self.keys, self._backend, self._longest):
            check_range(self.keys, start, keys, self._universe, self._backend)
            yield self._weighted(keys, start, stop)

    def _weighted(self, keys: Keys, start: int, stop: int) -> Update:
        column = self._weights
        if not isinstance(column, Column):
            return Update(keys, column, (stop - start) * abs(column))
        rows = slice(start, stop)
        weights = read_weights(
            column, rows, self._dtype, self._backend, keys.present, **self._weight_options
        )
        self._check_magnitude(weights.peak)
        return Update(keys, weights.values, (stop - start) * weights.peak)

    def _check_magnitude(self, magnitude: Number) -> None:
        if magnitude > self._heaviest:
            raise OverflowError(
                f"a weight of magnitude {magnitude} is too large: the limit is {self._heaviest}"
            )


class PairUpdates(Updates):
    """Updates to the entries of a matrix. One is skipped if its row or its column is missing."""

    def __init__(
        self,
        rows: Any,
        columns: Any,
        weights: Any,
        counters: DType,
        backend: Backend,
        shape: Sequence[int],
        names: tuple[str, str] = ("row", "column"),
        **options: Any,
    ) -> None:
        self._rows, keys = as_column(rows, backend), as_column(columns, backend)
        if self._rows.shape != keys.shape:
            raise ValueError(
                f"{names[0]} and {names[1]} have the shapes {self._rows.shape} and {keys.shape}; "
                "give both the same length"
            )
        self._n_rows, longest = shape[0], self._rows.converted_rows(backend)
        super().__init__(
            keys, weights, counters, backend, universe=shape[1], longest=longest, **options
        )
        self._roles = tuple(map(key_role, names))

    def __iter__(self) -> Iterator[Update]:
        backend = self._backend
        for start, stop, (values, present) in key_chunks(self.keys, backend, self._longest):
            rows = self._rows.keys(backend, start, stop)
            present = present_in_both(present, rows.present, backend)
            keys = Keys(values, present)
            check_range(
                self._rows, start, Keys(rows.values, present), self._n_rows, backend, self._roles[0]
            )
            check_range(self.keys, start, keys, self._universe, backend, self._roles[1])
            yield self._weighted(keys, start, stop)._replace(rows=rows.values)

"""Pairs keys with checked weights."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.interface import Array, Backend, DType, Keys, Number, runs
from gpusketch.core.inputs.batches import (
    ALL_KEYS,
    check_range,
    chunk_rows,
    converted_rows,
    key_chunks,
)
from gpusketch.core.inputs.column import Column, bad_weight_type
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.objects import exact_weight, sort_of

_INT64, _FLOAT64 = np.dtype(np.int64), np.dtype(np.float64)


def weight_type(counters: DType) -> DType:
    """The type of the weights that kernels add to such counters."""
    return _INT64 if counters.kind == "i" else _FLOAT64


class Update(NamedTuple):
    keys: Keys
    weights: Array | Number
    growth: Number
    """At least the sum of the weights' magnitudes."""
    rows: Array | None = None
    """In an update to a matrix, the uint64 rows. The keys are then the columns."""

    def pieces(self, step: int) -> Iterator[Update]:
        """Of `step` keys. Each keeps the whole one's `growth`."""
        arrays: list[Any] = [*self.keys, self.weights, self.rows]
        for part in runs(self.keys.values.size, step):
            values, present, weights, rows = (a[part] if hasattr(a, "size") else a for a in arrays)
            yield Update(Keys(values, present), weights, self.growth, rows)

    def inexact(self, backend: Backend) -> Update:
        """With float64 weights, whose sums cannot wrap."""
        weights = self.weights
        is_single = isinstance(weights, int | float)
        return self._replace(
            weights=float(weights) if is_single else backend.cast(weights, _FLOAT64)
        )


class Updates:
    """A batch as chunks on a backend. It can be walked more than once, and raises as it goes.

    Keys must be below `universe`, and unless `signed`, no weight may be negative. None may exceed
    `heaviest` in magnitude. `longest` limits the length of a chunk. `remedy` ends the refusal of a
    fractional weight.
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
        remedy: str = ". For fractional weights, create it with dtype=np.float64.",
    ) -> None:
        self.size = keys.size
        self.keys = keys
        self._backend = backend
        self._dtype = weight_type(counters)
        self._universe, self._signed, self._remedy = universe, signed, remedy
        self._heaviest = heaviest
        self._longest = min(longest or backend.direct_chunk, chunk_rows(keys, backend))
        self._weights: Column | Number = 1 if counters.kind == "i" else 1.0
        if weights is None:
            return
        column = weights
        if not isinstance(column, Column):
            column = as_column(weights, backend, bad_weight_type)
        if column.shape == ():
            weight = column.item(0)
            constant = exact_weight(weight, self._dtype)
            if constant is None or (constant < 0 and not signed):
                raise self._refusal(weight, None)
            self._check_size(abs(constant))
            self._weights = constant
        elif column.shape == (keys.shape or (1,)):
            self._weights = column
            if not column.is_view_of(self._dtype, backend):
                self._longest = min(self._longest, converted_rows(column, backend))
        else:
            raise ValueError(
                f"the keys have shape {keys.shape} and the weights {column.shape}; "
                "give one weight, or weights of the same length as the keys"
            )

    def kept(self) -> Iterable[Update]:
        """For a caller that walks the batch twice. A short one is then read only once."""
        return list(self) if self.size <= max(self._longest, self._backend.chunk) else self

    def __iter__(self) -> Iterator[Update]:
        for start, stop, keys in key_chunks(self.keys, self._backend, self._longest):
            check_range(self.keys, start, keys, self._universe, self._backend)
            yield self._weighted(keys, start, stop)

    def _weighted(self, keys: Keys, start: int, stop: int) -> Update:
        backend, column = self._backend, self._weights
        if not isinstance(column, Column):
            return Update(keys, column, (stop - start) * abs(column))
        values, valid = column.numbers(start, stop, self._dtype)
        if valid is not None:
            wanted = ~valid if keys.present is None else ~valid & backend.download(keys.present)
            if wanted.any():
                position = start + int(np.argmax(wanted))
                raise self._refusal(column.item(position), position)
        values = backend.fetch(values, column.home)
        weights = backend.encode_weights(values, keys.present, self._dtype, signed=self._signed)
        if weights.first_bad is not None:
            raise self._refusal(column.item(start + weights.first_bad), start + weights.first_bad)
        self._check_size(weights.peak)
        return Update(keys, weights.values, (stop - start) * weights.peak)

    def _check_size(self, magnitude: Number) -> None:
        if magnitude > self._heaviest:
            raise OverflowError(
                f"a weight of magnitude {magnitude} is too large: the limit is {self._heaviest}"
            )

    def _refusal(self, weight: Any, position: int | None) -> Exception:
        """Why a weight cannot be used."""
        which = "the weight" if position is None else f"the weight at position {position}"
        sort = sort_of(weight)
        if sort == "missing":
            return ValueError(f"{which} is missing; weights must be finite numbers")
        if sort == "float" and not math.isfinite(weight):
            found = "NaN" if math.isnan(weight) else "infinite"
            return ValueError(f"{which} is {found}; weights must be finite numbers")
        if weight < 0 and not self._signed:
            return ValueError(
                f"{which} is negative ({weight}), but this sketch takes only insertions"
            )
        if weight != int(weight):
            return ValueError(
                f"{which} is {weight}, but this sketch counts in integers{self._remedy}"
            )
        return OverflowError(f"{which} is too large for this sketch's counters")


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
        self._n_rows, longest = shape[0], converted_rows(self._rows, backend)
        super().__init__(
            keys, weights, counters, backend, universe=shape[1], longest=longest, **options
        )
        self._names = names

    def __iter__(self) -> Iterator[Update]:
        backend = self._backend
        for start, stop, (values, present) in key_chunks(self.keys, backend, self._longest):
            rows = self._rows.keys(backend, start, stop)
            if rows.present is not None:
                present = (
                    rows.present if present is None else backend.both_present(present, rows.present)
                )
            keys = Keys(values, present)
            check_range(
                self._rows, start, Keys(rows.values, present), self._n_rows, backend, self._names[0]
            )
            check_range(self.keys, start, keys, self._universe, backend, self._names[1])
            yield self._weighted(keys, start, stop)._replace(rows=rows.values)

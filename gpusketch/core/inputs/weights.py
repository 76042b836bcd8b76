"""Pairs keys with checked weights."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.interface import Array, Backend, DType, Keys, Number
from gpusketch.core.inputs.batches import converted_rows, key_chunks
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


def _refusal(weight: Any, position: int | None) -> Exception:
    """Why a weight cannot be used."""
    which = "the weight" if position is None else f"the weight at position {position}"
    sort = sort_of(weight)
    if sort == "missing":
        return ValueError(f"{which} is missing; weights must be finite numbers")
    if sort == "float" and not math.isfinite(weight):
        found = "NaN" if math.isnan(weight) else "infinite"
        return ValueError(f"{which} is {found}; weights must be finite numbers")
    if weight != int(weight):
        return ValueError(
            f"{which} is {weight}, but this sketch counts in integers. "
            "For fractional weights, create it with dtype=np.float64 or dtype=np.float32."
        )
    return OverflowError(f"{which} is too large for this sketch's counters")


class Updates:
    """A batch as chunks on a backend. It can be walked more than once, and raises as it goes."""

    def __init__(self, keys: Column, weights: Any, counters: DType, backend: Backend) -> None:
        self.size = keys.size
        self._keys = keys
        self._backend = backend
        self._dtype = weight_type(counters)
        self._weights: Column | Number = 1 if counters.kind == "i" else 1.0
        if weights is None:
            return
        column = weights
        if not isinstance(column, Column):
            column = as_column(weights, backend, bad_weight_type)
        if column.shape == ():
            weight = column.item(0)
            if (constant := exact_weight(weight, self._dtype)) is None:
                raise _refusal(weight, None)
            self._weights = constant
        elif column.shape == (keys.shape or (1,)):
            self._weights = column
        else:
            raise ValueError(
                f"the keys have shape {keys.shape} and the weights {column.shape}; "
                "give one weight, or weights of the same length as the keys"
            )

    def __iter__(self) -> Iterator[Update]:
        backend, weights = self._backend, self._weights
        if isinstance(weights, Column):
            most_rows = converted_rows(weights, backend)
            for start, stop, keys in key_chunks(self._keys, backend, most_rows):
                yield self._weighted(keys, weights, start, stop)
        else:
            # Telling overflow from cancellation needs short chunks, if the weight is large.
            limit = None if abs(weights) < 2**31 else backend.chunk
            for start, stop, keys in key_chunks(self._keys, backend, limit):
                yield Update(keys, weights, (stop - start) * abs(weights))

    def _weighted(self, keys: Keys, column: Column, start: int, stop: int) -> Update:
        backend = self._backend
        values, valid = column.numbers(start, stop, self._dtype)
        if valid is not None:
            wanted = ~valid if keys.present is None else ~valid & backend.download(keys.present)
            if wanted.any():
                position = start + int(np.argmax(wanted))
                raise _refusal(column.item(position), position)
        values = backend.fetch(values, column.home)
        weights = backend.encode_weights(values, keys.present, self._dtype)
        if weights.first_bad is not None:
            raise _refusal(column.item(start + weights.first_bad), start + weights.first_bad)
        return Update(keys, weights.values, (stop - start) * weights.peak)

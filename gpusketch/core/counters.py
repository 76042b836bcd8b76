"""A table of counters that never wraps."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from gpusketch.backends.interface import (
    INT64_MAX,
    Array,
    Backend,
    DType,
    Number,
    Reduction,
    reduction_ranks,
)
from gpusketch.core.pipeline.updates import Update
from gpusketch.core.rounding import CounterRounding, Rounding

_FLOAT64 = np.dtype(np.float64)
# A float's limit leaves room for the rounding of many additions.
_SAFE: dict[DType, Number] = {
    np.dtype(np.int64): INT64_MAX,
    np.dtype(np.float32): float(np.finfo(np.float32).max) / 4,
    _FLOAT64: float(np.finfo(np.float64).max) / 4,
}


def part(table: Array, index: int) -> Array:
    """``table[index]``, by slicing, which is all that a device array offers."""
    return table[index:][:1].reshape(table.shape[1:])


class Counters:
    """Kernels do not look for overflow. This class keeps an upper bound on the counters instead.

    While the bound shows that a change is safe, it goes straight in, with no wait for the device.
    Otherwise it is tried on a copy. The range is symmetric, so that every counter can be negated.
    """

    def __init__(self, backend: Backend, table: Array, ceiling: Number, rounding: Rounding) -> None:
        self.backend = backend
        self.table = table
        self._ceiling = ceiling
        self.rounding = rounding
        self.memo: Any = None
        """Something that the sketch has worked out from the table. Any change forgets it."""
        self._has_negative_float: bool | None = None
        """The answer of `has_negative_float`, which any change forgets too."""

    def has_room(self, growth: Number) -> bool:
        """Whether every counter can safely grow in magnitude by `growth`."""
        return self.stays_below(_SAFE[self.table.dtype], growth)

    def stays_below(self, limit: Number, growth: Number) -> bool:
        """Whether no counter would pass `limit` in magnitude if it grew by `growth`."""
        if self._ceiling + growth > limit:
            self._ceiling = self.backend.peak(self.table)
        return self._ceiling + growth <= limit

    def rounding_error(self) -> Number:
        """How far any counter can be off, in a table that adds weights as they are."""
        if not isinstance(self.rounding, CounterRounding):
            return 0
        return self.rounding.settled(self.backend, self.table).error

    def has_negative_float(self) -> bool:
        """Whether a float counter is further below zero than rounding could have left it."""
        if self.table.dtype.kind != "f":
            return False
        if self._has_negative_float is None:
            least, greatest = self.backend.extremes(self.table.reshape(-1)) or (0, 0)
            # The weights may have rounded before they came, as in 0.3 - 0.1 - 0.2.
            tolerance = 16 * self.rounding_error() + 2**-20 * max(greatest, 0)
            self._has_negative_float = bool(least < -tolerance)
        return self._has_negative_float

    def converted(self, dtype: DType) -> Counters:
        """A copy, as the same type or as another float type."""
        if dtype == self.table.dtype:
            table = self.backend.copy(self.table)
            return Counters(self.backend, table, self._ceiling, self.rounding)
        rounding = CounterRounding(dtype)
        result = Counters(self.backend, self.backend.zeros(self.table.shape, dtype), 0, rounding)
        result.add(self, 1)
        return result

    def add(self, other: Counters, sign: int) -> None:
        backend = self.backend
        rounding = self.rounding.before_sum(backend, self.table, other.rounding, other.table, sign)
        other.has_room(self._ceiling)  # tightens its bound if that could be needed
        if self._reserve(other._ceiling):
            backend.add(self.table, other.table, sign)
        else:
            self._try_on_copies([lambda table: backend.add(table, other.table, sign)])
        self.rounding = rounding

    def scatter(
        self, add: Callable[[Array, Update], None], update: Update, gain: Number = 1
    ) -> None:
        """Run ``add(table, update)``, which multiplies no weight by more than `gain`."""

        def change(piece: Update, table: Array) -> None:
            add(table, piece if table.dtype == self.table.dtype else piece.inexact(self.backend))

        if self._reserve(update.growth * gain):
            add(self.table, update)
        else:
            pieces = update.pieces(self.backend.chunk)
            self._try_on_copies(functools.partial(change, piece) for piece in pieces)
        self.rounding = self.rounding.after_update(self.backend, self.table, update)

    def _reserve(self, growth: Number) -> bool:
        self.memo = self._has_negative_float = None
        if room := self.has_room(growth):
            self._ceiling += growth
        return room

    def floats(self, array: Array) -> Array:
        """A float64 copy."""
        result = self.backend.zeros(array.shape, _FLOAT64)
        self.backend.add(result, array, 1)
        return result

    def _try_on_copies(self, changes: Iterable[Callable[[Array], None]]) -> None:
        table = functools.reduce(self._changed, changes, self.table)
        self._ceiling = max(self._ceiling, self.backend.peak(table))
        self.table = table

    def _changed(self, table: Array, change: Callable[[Array], None]) -> Array:
        backend, exact = self.backend, table.dtype.kind == "i"
        result = backend.copy(table)
        change(result)
        peak = backend.peak(result)
        fits = peak <= INT64_MAX if exact else math.isfinite(peak)
        if fits and exact:
            # The result is right modulo 2^64. The same change in floating point is off by under
            # 2^60 for a chunk of 2^24 keys, so it shows whether any counter wrapped.
            shadow = self.floats(table)
            change(shadow)
            backend.add(shadow, result, -1)
            fits = backend.peak(shadow) < 2.0**62
        if not fits:
            limit = "2**63 - 1; dtype=np.float64 has more range" if exact else "its float type"
            raise OverflowError(f"a counter would overflow {limit}. The sketch is unchanged.")
        return result


def row_dot(ours: Counters, theirs: Counters, reduction: Reduction) -> Number:
    """The minimum or the median, over the rows of two tables, of the rows' dot products."""
    dots = sorted(ours.backend.row_dots(ours.table, theirs.table))
    low, high = (dots[rank] for rank in reduction_ranks(reduction, len(dots)))
    if ours.table.dtype.kind == "f":
        return low / 2 + high / 2
    return int(Fraction(int(low + high), 2))

"""Keeps account of the rounding in float counters, so that bounds can include it.

Deleting a weight does not undo the rounding that it caused. So the table alone cannot say how far
off it is, and an account follows each change. Accounts are immutable, and live on the host.

A sketch that is loaded without an account is assumed to have rounded by a fixed, small amount.
Most sketches round less than that, so their files hold no account, and equal sketches still give
equal bytes.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any, TypeAlias

import numpy as np

from gpusketch.backends.interface import Array, Backend, DType, HostArray, Number
from gpusketch.core.pipeline.chunks import SMALL_BATCH
from gpusketch.core.pipeline.updates import Update

Magnitude: TypeAlias = Any
"""How large a table is, in the terms of its account."""

_EPS = 2.0**-52
_FIRST_CHECKED = 64
_ASSUMED_SHARE = 2.0**-34
"""The assumed rounding, as a share of the norm, of an inexact sketch that has no saved account."""
HEAVY_BATCH = 2**40
"""A batch with less total weight rounds too little, beside a weight of 1, to be measured."""


def are_whole(backend: Backend, numbers: Array) -> bool:
    """Whether a flat array of floats holds only integers that int64 could."""
    some = numbers[:_FIRST_CHECKED], numbers  # most fractions show at once
    return all(backend.encode_weights(a, None, np.dtype(np.int64)).first_bad is None for a in some)


def _least(backend: Backend, weights: Array) -> Number:
    return (backend.extremes(weights) or (0, 0))[0]


class Rounding:
    """The account of integer counters, which never round, and the base of the others."""

    def after_update(self, backend: Backend, table: Array, update: Update) -> Rounding:
        """The account after `update`, which has already been added to `table`."""
        return self

    def is_affected_by_combining(self, backend: Backend, weights: Array, growth: Number) -> bool:
        """Whether summing these weights for each key, before the update, can round measurably."""
        return False

    def after_combining(self, additions: int, heaviest: float) -> Rounding:
        """The account after so many additions of weights up to `heaviest` to one another."""
        return self

    def before_sum(
        self, backend: Backend, table: Array, other: Any, other_table: Array, sign: int
    ) -> Rounding:
        """The account of ``table + sign * other_table``, given that of the other table."""
        return self

    def saved(self, magnitude: Magnitude, looks_exact: bool) -> HostArray | None:
        """The float64 numbers to save with a table, or None if `restored` can do without.

        A table `looks_exact` if it holds whole numbers, well within its floats' precision.
        """
        return None

    def restored(
        self, magnitude: Magnitude, looks_exact: bool, saved: HostArray | None
    ) -> Rounding:
        """The account of a loaded table. Raises ValueError if `saved` has the wrong length."""
        if saved is not None:
            raise ValueError("these counters do not round")
        return self


@dataclasses.dataclass(frozen=True)
class CounterRounding(Rounding):
    """For tables that add weights as they are. Its magnitude is that of the largest counter.

    It looks for the largest counter only after as many keys as the table has counters, so the cost
    for each key is small.
    """

    dtype: DType
    """The sketch's type. A batch may be staged in a wider table."""
    error: float = 0.0
    """How far a counter can be off, up to the last look."""
    peak: float = 0.0
    """The largest counter at the last look."""
    keys: int = 0
    """How many keys have been added since that look."""
    heaviest: float = 0.0
    """The largest of their weights."""
    are_whole: bool = True
    """Whether all those weights are known to be whole numbers."""

    def after_update(self, backend: Backend, table: Array, update: Update) -> Rounding:
        count, weights = update.keys.values.size, update.weights
        if isinstance(weights, int | float):
            is_whole = float(weights).is_integer()
        else:  # finding out takes a pass, which pays only while nothing has rounded
            is_whole = self.are_whole and not self.error and are_whole(backend, weights)
        result = dataclasses.replace(
            self,
            keys=self.keys + count,
            heaviest=max(self.heaviest, update.growth / count),
            are_whole=self.are_whole and is_whole,
        )
        if count > SMALL_BATCH and table.dtype.itemsize == 4:
            return result.settled(backend, table, long_batch=(count, update.growth / count))
        return result.settled(backend, table) if result.keys >= table.size else result

    def settled(
        self, backend: Backend, table: Array, long_batch: tuple[int, float] = (0, 0.0)
    ) -> CounterRounding:
        """The account with every key so far counted in `error`.

        Any key may have gone to the largest counter, and rounded the same way as all the others.
        That would leave no bound on a float32 table that is too large to stage in float64. So the
        count and the largest weight of a `long_batch` into one can be given, for a closer model.
        """
        if not self.heaviest:
            return self
        peak, eps = float(backend.peak(table)), float(np.finfo(table.dtype).eps)
        largest = max(self.peak, peak, self.heaviest)
        if self.are_whole and self.peak + self.keys * self.heaviest < 1 / eps:
            # Only a fraction that was already there can round.
            return CounterRounding(self.dtype, self.error and self.error + eps * largest, peak)
        roundings: float = self.keys
        count, weight = long_batch
        if weight > 4 * eps * largest:
            # These are too heavy to be lost whole. Their roundings are independent, but for those
            # of one weight that comes again and again, which shows in how far the peak has moved.
            repeats = abs(peak - self.peak) / weight
            roundings += min(2 * math.sqrt(count) + repeats - count, 0)
        error = self.error + (roundings + 1) * min(eps / 2 * largest, self.heaviest)
        return CounterRounding(self.dtype, error, peak)

    def is_affected_by_combining(self, backend: Backend, weights: Array, growth: Number) -> bool:
        return growth >= 2**53 or not are_whole(backend, weights)

    def after_combining(self, additions: int, heaviest: float) -> Rounding:
        return dataclasses.replace(self, error=self.error + additions * _EPS * heaviest)

    def before_sum(
        self, backend: Backend, table: Array, other: Any, other_table: Array, sign: int
    ) -> Rounding:
        ours, theirs = self.settled(backend, table), other.settled(backend, other_table)
        limits = np.finfo(table.dtype)
        peak, eps = min(ours.peak + theirs.peak, float(limits.max)), float(limits.eps)
        is_exact = not ours.error and not theirs.error and peak < 1 / eps
        error = 0.0 if is_exact else ours.error + theirs.error + eps / 2 * peak
        return CounterRounding(self.dtype, error, peak)

    def _assumed(self, magnitude: float, looks_exact: bool) -> float:
        return 0.0 if looks_exact else 64 * float(np.finfo(self.dtype).eps) * magnitude

    def saved(self, magnitude: float, looks_exact: bool) -> HostArray | None:
        least = max(self._assumed(magnitude, looks_exact), float(np.finfo(self.dtype).tiny))
        return np.array([self.error]) if self.error > least else None

    def restored(self, magnitude: float, looks_exact: bool, saved: HostArray | None) -> Rounding:
        (error,) = [self._assumed(magnitude, looks_exact)] if saved is None else saved.tolist()
        return CounterRounding(self.dtype, error, magnitude)


@dataclasses.dataclass(frozen=True)
class NormRounding(Rounding):
    """For sketches of a norm, with float64 counters. Its magnitude is about that norm.

    Each change is taken to round like a vector a few `_EPS` as large as all that has been added,
    and each key as if it went to the counters of the heaviest. That is on the safe side.
    The account is in the norm to the `power`, at which the triangle inequality holds.
    """

    power: float = 1.0
    added: float = 0.0
    """At least the sum over all updates of |weight| to the `power`."""
    share: float = 0.0
    """The norm of the rounding errors, over the norm that `added` stands for."""
    heaviest: float = 0.0
    """The largest |weight| to the `power`."""
    has_cancelled: bool = False
    """Whether any weights may have cancelled. Until they do, rounding is too small to matter."""

    @property
    def error(self) -> float:
        """How far the norm to the `power` can be off."""
        return self.share**self.power * self.added if self.has_cancelled else 0.0

    def _plus(self, other: NormRounding, additions: int) -> NormRounding:
        if not (total := min(self.added + other.added, 1e308)):
            return self

        def part(mass: float) -> float:
            return min(mass / total, 1) ** (1 / self.power)

        heaviest = max(self.heaviest, other.heaviest)
        share = self.share * part(self.added) + other.share * part(other.added)
        share += _EPS * (2 + additions * part(heaviest))
        has_cancelled = self.has_cancelled or other.has_cancelled
        return NormRounding(self.power, total, share, heaviest, has_cancelled)

    def after_update(self, backend: Backend, table: Array, update: Update) -> Rounding:
        count, weights, growth = update.keys.values.size, update.weights, update.growth
        heaviest = growth / count
        if isinstance(weights, int | float):
            cancels = weights < 0 or self.power == 1
        else:
            # Each of these waits for the device, so it is asked only where the answer matters.
            cancels = self.has_cancelled or self.power == 1 or _least(backend, weights) < 0
            if growth > HEAVY_BATCH:
                growth = backend.row_sums(weights.reshape(1, -1), absolute=True)[0]
        added, heaviest = (
            count * (growth / count) ** self.power,
            min(heaviest, growth) ** self.power,
        )
        return self._plus(NormRounding(self.power, added, 0, heaviest, cancels), count)

    def is_affected_by_combining(self, backend: Backend, weights: Array, growth: Number) -> bool:
        return True

    def after_combining(self, additions: int, heaviest: float) -> Rounding:
        mass = heaviest**self.power
        return self._plus(NormRounding(self.power, mass, 0, mass, True), additions)

    def before_sum(
        self, backend: Backend, table: Array, other: Any, other_table: Array, sign: int
    ) -> Rounding:
        cancels = other.has_cancelled or sign < 0
        return self._plus(dataclasses.replace(other, has_cancelled=cancels), 0)

    def saved(self, magnitude: float, looks_exact: bool) -> HostArray | None:
        matters = self.error > (4 * _ASSUMED_SHARE * magnitude) ** self.power
        return np.array([self.added, self.share, self.heaviest]) if matters else None

    def restored(self, magnitude: float, looks_exact: bool, saved: HostArray | None) -> Rounding:
        if saved is None:  # whether its weights were negative is not known
            added, share = min(magnitude, 1e308) ** self.power, _ASSUMED_SHARE * (not looks_exact)
            return NormRounding(self.power, added, share, added, self.power == 1)
        added, share, heaviest = saved.tolist()
        return NormRounding(self.power, added, share, heaviest, True)


@dataclasses.dataclass(frozen=True)
class RowRounding(Rounding):
    """For a p-stable sketch below p = 1, whose counters differ by many powers of ten.

    Each counter has an error of its own, and the magnitude is an array of the counters' sizes. The
    keys of an update must be distinct.
    """

    p: float
    errors: HostArray
    magnitudes: HostArray
    """Upper bounds on the magnitudes of the counters."""

    def after_update(self, backend: Backend, table: Array, update: Update) -> Rounding:
        now = np.abs(backend.download(table))
        roundings = 1 + math.sqrt(update.keys.values.size) / 2
        fresh = roundings * _EPS * np.maximum(self.magnitudes, now)
        return RowRounding(self.p, self.errors + fresh, now)

    def is_affected_by_combining(self, backend: Backend, weights: Array, growth: Number) -> bool:
        is_exact = growth < 2**53 and are_whole(backend, weights)
        return not is_exact and _least(backend, weights) < 0

    def after_combining(self, additions: int, heaviest: float) -> Rounding:
        """Each addition may round another key's total. A typical variate is below 2^(1 / p)."""
        with np.errstate(over="ignore"):
            fresh = _EPS * heaviest * np.float64(2 * additions) ** (1 / self.p)
            return RowRounding(self.p, self.errors + fresh, self.magnitudes)

    def before_sum(
        self, backend: Backend, table: Array, other: Any, other_table: Array, sign: int
    ) -> Rounding:
        halves = self.magnitudes / 2 + other.magnitudes / 2
        errors = self.errors + other.errors + _EPS * halves
        return RowRounding(self.p, errors, 2 * np.minimum(halves, 8e307))

    def saved(self, magnitude: HostArray, looks_exact: bool) -> HostArray | None:
        return self.errors if np.mean(self.errors > 2**12 * _EPS * magnitude) > 0.01 else None

    def restored(
        self, magnitude: HostArray, looks_exact: bool, saved: HostArray | None
    ) -> Rounding:
        errors = 2**10 * _EPS * magnitude if saved is None else saved.reshape(magnitude.shape)
        return RowRounding(self.p, errors, magnitude)

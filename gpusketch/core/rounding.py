"""Keeps account of the rounding in float counters, so that bounds can include it.

Deleting a weight does not undo the rounding that it caused. So the table alone cannot say how far
off it is, and an account follows each change. Accounts are immutable, and live on the host.

A saved sketch carries its account only once that says much more than its table does, which takes
cancellation or very many additions. Without one, it is taken to have rounded a few times.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any, TypeAlias

import numpy as np

from gpusketch.backends.interface import Array, Backend, DType, HostArray, Number
from gpusketch.core.pipeline.updates import Update

Magnitude: TypeAlias = Any
"""How large a table is, in the terms of its account."""

_EPS = 2.0**-52
_ASSUMED_ROUNDINGS = 4
_GLANCE = 64
HEAVY_BATCH = 2**40
"""A batch of less weight leaves too little rounding, beside a weight of 1, to look at closely."""


class Rounding:
    """The account of integer counters, which never round, and the base of the others."""

    def after_update(self, backend: Backend, table: Array, update: Update) -> Rounding:
        """`table` already has the update."""
        return self

    def before_sum(
        self, backend: Backend, table: Array, other: Any, other_table: Array, sign: int
    ) -> Rounding:
        """The account of ``table + sign * other_table``, given that of the other table."""
        return self

    def saved(self, magnitude: Magnitude) -> HostArray | None:
        """The float64 numbers to save with a table, or None if `restored` can do without."""
        return None

    def restored(self, magnitude: Magnitude, saved: HostArray | None) -> Rounding:
        """The account of a loaded table. Raises ValueError if `saved` has the wrong length."""
        if saved is not None:
            raise ValueError("these counters do not round")
        return self


@dataclasses.dataclass(frozen=True)
class CounterRounding(Rounding):
    """For tables that add weights as they are. Its magnitude is that of the largest counter.

    It looks at the table once for as many keys as that has counters, which costs little a key.
    """

    dtype: DType
    """That of the sketch. A batch may be staged in a wider table."""
    error: float = 0.0
    """How far a counter can be off, up to the last look."""
    peak: float = 0.0
    """The largest counter at the last look."""
    keys: int = 0
    """How many have come since."""
    heaviest: float = 0.0
    """The largest of their weights."""
    are_whole: bool = True
    """Whether all those weights are known to be whole numbers."""

    def after_update(self, backend: Backend, table: Array, update: Update) -> Rounding:
        count, weights = update.keys.values.size, update.weights
        if isinstance(weights, int | float):
            are_whole = float(weights).is_integer()
        else:  # finding out takes a pass, which pays only while nothing has rounded
            are_whole = self.are_whole and not self.error and _are_whole(backend, weights)
        result = dataclasses.replace(
            self,
            keys=self.keys + count,
            heaviest=max(self.heaviest, update.growth / count),
            are_whole=self.are_whole and are_whole,
        )
        return result.settled(backend, table) if result.keys >= table.size else result

    def settled(self, backend: Backend, table: Array) -> CounterRounding:
        """With every key so far counted in `error`."""
        if not self.heaviest:
            return self
        peak, eps = float(backend.peak(table)), float(np.finfo(table.dtype).eps)
        largest = max(self.peak, peak, self.heaviest)
        reach = self.peak + self.keys * self.heaviest
        if self.are_whole and reach < 1 / eps:  # only a fraction that was there can round
            return CounterRounding(
                self.dtype, self.error and math.hypot(self.error, eps * largest), peak
            )
        # Most roundings are independent. But a counter that takes one weight again and again
        # rounds the same way each time, and how far the largest has moved shows how often.
        independent = math.hypot(self.error, eps * largest * math.sqrt(self.keys))
        may_have_stalled = largest > self.heaviest / eps / 4
        moved = math.inf if may_have_stalled else abs(peak - self.peak) / self.heaviest
        repeats = min(self.keys, moved)
        return CounterRounding(self.dtype, independent + repeats * eps / 2 * largest, peak)

    def before_sum(
        self, backend: Backend, table: Array, other: Any, other_table: Array, sign: int
    ) -> Rounding:
        ours, theirs = self.settled(backend, table), other.settled(backend, other_table)
        limits = np.finfo(table.dtype)
        peak, eps = min(ours.peak + theirs.peak, float(limits.max)), float(limits.eps)
        is_exact = not ours.error and not theirs.error and peak < 1 / eps
        error = 0.0 if is_exact else math.hypot(ours.error + theirs.error, eps * peak)
        return CounterRounding(self.dtype, error, peak)

    def saved(self, magnitude: float) -> HostArray | None:
        limits = np.finfo(self.dtype)
        matters = self.error > 2**10 * float(limits.eps) * max(magnitude, float(limits.tiny))
        return np.array([self.error]) if matters else None

    def restored(self, magnitude: float, saved: HostArray | None) -> Rounding:
        assumed = _ASSUMED_ROUNDINGS * float(np.finfo(self.dtype).eps) * magnitude
        (error,) = [assumed] if saved is None else saved.tolist()
        return CounterRounding(self.dtype, error, magnitude)


def _are_whole(backend: Backend, weights: Array) -> bool:
    some = weights[:_GLANCE], weights  # most fractional weights show it at once
    return all(backend.encode_weights(w, None, np.dtype(np.int64)).first_bad is None for w in some)


@dataclasses.dataclass(frozen=True)
class NormRounding(Rounding):
    """For sketches of a norm, with float64 counters. Its magnitude is about that norm.

    Each change is taken to round like a vector a few `_EPS` as large as all that has been added.
    The account is in the norm to the `power`, at which the triangle inequality holds.
    """

    power: float = 1.0
    added: float = 0.0
    """At least the sum over all updates of |weight| to the `power`."""
    share: float = 0.0
    """The norm of the rounding errors, over the norm that `added` stands for."""
    has_cancelled: bool = False
    """Until then, rounding is in proportion to the counters, and too small to matter."""

    @property
    def error(self) -> float:
        """How far the norm to the `power` can be off."""
        return self.share**self.power * self.added if self.has_cancelled else 0.0

    def _with(self, added: float, share: float, cancels: bool) -> NormRounding:
        if not (total := min(self.added + added, 1e308)):
            return self
        parts = (self.share, self.added), (share, added)
        before = sum(each * min(mass / total, 1) ** (1 / self.power) for each, mass in parts)
        has_cancelled = self.has_cancelled or cancels
        return NormRounding(self.power, total, math.hypot(before, 2 * _EPS), has_cancelled)

    def after_update(self, backend: Backend, table: Array, update: Update) -> Rounding:
        count, weights, growth = update.keys.values.size, update.weights, update.growth
        if isinstance(weights, int | float):
            cancels = weights < 0
        else:
            # Each of these waits for the device, so it is asked only where the answer matters.
            cancels = self.has_cancelled or self.power == 1 or _least(backend, weights) < 0
            if growth > HEAVY_BATCH:
                growth = backend.row_sums(weights.reshape(1, -1), absolute=True)[0]
        return self._with(count * (growth / count) ** self.power, 0.0, cancels)

    def before_sum(
        self, backend: Backend, table: Array, other: Any, other_table: Array, sign: int
    ) -> Rounding:
        return self._with(other.added, other.share, other.has_cancelled or sign < 0)

    def saved(self, magnitude: float) -> HostArray | None:
        matters = self.error > 2**-30 * magnitude**self.power
        return np.array([self.added, self.share]) if matters else None

    def restored(self, magnitude: float, saved: HostArray | None) -> Rounding:
        if saved is None:  # whether its weights were negative is not known
            added, share = min(magnitude, 1e308) ** self.power, _ASSUMED_ROUNDINGS * _EPS
            return NormRounding(self.power, added, share, self.power == 1)
        added, share = saved.tolist()
        return NormRounding(self.power, added, share, True)


def _least(backend: Backend, weights: Array) -> Number:
    return (backend.extremes(weights) or (0, 0))[0]


@dataclasses.dataclass(frozen=True)
class RowRounding(Rounding):
    """For a short row of float64 counters that differ by many powers of ten. Each has its own.

    Its magnitude is that of each counter. The keys of an update must be distinct.
    """

    errors: HostArray
    magnitudes: HostArray
    """At least those of the counters."""

    def after_update(self, backend: Backend, table: Array, update: Update) -> Rounding:
        now = np.abs(backend.download(table))
        roundings = 1 + math.sqrt(update.keys.values.size) / 2
        fresh = roundings * _EPS * np.maximum(self.magnitudes, now)
        return RowRounding(np.hypot(self.errors, fresh), now)

    def before_sum(
        self, backend: Backend, table: Array, other: Any, other_table: Array, sign: int
    ) -> Rounding:
        halves = self.magnitudes / 2 + other.magnitudes / 2
        errors = np.hypot(self.errors + other.errors, _EPS * halves)
        return RowRounding(errors, 2 * np.minimum(halves, 8e307))

    def saved(self, magnitude: HostArray) -> HostArray | None:
        return self.errors if np.mean(self.errors > 2**12 * _EPS * magnitude) > 0.01 else None

    def restored(self, magnitude: HostArray, saved: HostArray | None) -> Rounding:
        # As many as the sums of a long batch would have left.
        errors = 2**8 * _EPS * magnitude if saved is None else saved.reshape(magnitude.shape)
        return RowRounding(errors, magnitude)

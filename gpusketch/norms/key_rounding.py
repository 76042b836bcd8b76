"""An account of rounding that also says roughly which keys it falls on."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from gpusketch.backends.interface import Array, Backend, HostArray, Keys
from gpusketch.core.pipeline.updates import Update
from gpusketch.core.rounding import HEAVY_BATCH, NormRounding, Rounding

_GROUP_BITS = 10
_MULTIPLIER = 0x9E3779B97F4A7C15


@dataclasses.dataclass(frozen=True)
class KeyRounding(Rounding):
    """A key's total rounds in proportion to its own weights, so huge ones need not blur all."""

    whole: NormRounding
    added: HostArray
    """For each group of keys, at least the sum of the magnitudes of any one's weights."""

    @classmethod
    def empty(cls) -> KeyRounding:
        return cls(NormRounding(), np.zeros(2**_GROUP_BITS))

    def errors(self, keys: HostArray) -> HostArray:
        """How far rounding can have moved the totals of these uint64 keys."""
        groups = keys * np.uint64(_MULTIPLIER) >> np.uint64(64 - _GROUP_BITS)
        return self.whole.share * self.whole.has_cancelled * self.added[groups]

    def _plus(self, whole: Any, added: HostArray | float) -> KeyRounding:
        with np.errstate(over="ignore"):
            return KeyRounding(whole, np.minimum(self.added + added, 1e308))

    def after_update(self, backend: Backend, table: Array, update: Update) -> Rounding:
        whole = self.whole.after_update(backend, table, update)
        if update.growth <= HEAVY_BATCH:
            return self._plus(whole, update.growth)
        (keys, present), weights = update.keys, update.weights
        if isinstance(weights, int | float):
            magnitudes = abs(weights)
        else:
            magnitudes = backend.empty(keys.shape, np.float64)
            backend.row_norms(weights.reshape(-1, 1), np.inf, magnitudes)
        groups, sums = backend.empty(keys.shape, np.uint64), backend.zeros(self.added.shape, "f8")
        backend.derive_keys(keys, 0, 0, _MULTIPLIER, 64 - _GROUP_BITS, groups)
        backend.add_at(sums, Keys(groups, present), magnitudes)
        return self._plus(whole, backend.download(sums))

    def before_sum(
        self, backend: Backend, table: Array, other: Any, other_table: Array, sign: int
    ) -> Rounding:
        whole = self.whole.before_sum(backend, table, other.whole, other_table, sign)
        return self._plus(whole, other.added)

    def saved(self, magnitude: float, looks_exact: bool) -> HostArray | None:
        whole = self.whole.saved(magnitude, looks_exact)
        return None if whole is None else np.append(self.added, whole)

    def restored(self, magnitude: float, looks_exact: bool, saved: HostArray | None) -> Rounding:
        if saved is None:
            return self.empty()._plus(self.whole.restored(magnitude, looks_exact, None), magnitude)
        added, whole = np.split(saved, [self.added.size])
        return self.empty()._plus(self.whole.restored(magnitude, looks_exact, whole), added)

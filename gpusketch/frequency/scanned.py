"""The base of CountMin and CountSketch, whose heavy hitters come from a scan of candidates."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Estimator, Number
from gpusketch.core import checks, sizing
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.table_sketch import TableSketch
from gpusketch.frequency.heavy_hitters import largest_estimates, warn_of_wrong_keys
from gpusketch.frequency.row_tails import phantom_rate


class ScannedTable(TableSketch):
    def __init__(
        self,
        width: int,
        depth: int,
        *,
        threshold: float | None = None,
        dtype: Any = np.int64,
        seed: int = 0,
        device: Device = "auto",
    ) -> None:
        self._threshold = checks.optional_fraction("threshold", threshold)
        super().__init__(width, depth, dtype=dtype, seed=seed, device=device)

    @property
    def threshold(self) -> float | None:
        """The share of the norm above which `heavy_hitters` takes a key to be heavy, or None."""
        return self._threshold

    def _scan(
        self, k: int, universe: Any, reduction: Estimator, floor: float, delta: float
    ) -> tuple[list[tuple[Any, Number]], float]:
        """Up to `k` candidates with estimates beyond `floor`, and each candidate's part of `delta`.

        It warns if noise alone could have put a key among them. The caller holds the lock.
        """
        if isinstance(universe, numbers.Integral):
            universe = range(checks.integer("universe", universe, 0, 2**64))
        backend, candidates = self._backend, as_column(universe, self._backend)
        if not candidates.shape:
            raise TypeError(f"universe must be an integer or a batch of keys, got {universe!r}")
        found = largest_estimates(
            checks.integer("k", k, 1),
            candidates,
            backend,
            self.dtype,
            lambda keys, out: self._gather(keys, reduction, out),
            floor,
        )
        if found:
            least, signed = float(abs(found[-1][1])), self._hashes.signed
            rate = phantom_rate(backend, self._counters.table, reduction, least, signed=signed)
            remedy = f"from_error(eps, universe={candidates.size})"
            rounding = self._counters.rounding_error()
            warn_of_wrong_keys(least, rounding, rate, candidates.size, delta, remedy, stacklevel=4)
        return found, sizing.shared(delta, max(1, candidates.size))

    def _parameters(self) -> dict[str, Any]:
        optional = {} if self._threshold is None else {"threshold": self._threshold}
        return {**super()._parameters(), **optional}

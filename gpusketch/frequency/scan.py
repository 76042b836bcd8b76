"""The heavy hitters of a CountMin or a CountSketch, found by a scan of candidate keys."""

from __future__ import annotations

import numbers
from typing import Any

from gpusketch.backends.interface import Estimator, Number, RowHashes
from gpusketch.core import checks, sizing
from gpusketch.core.counters import Counters
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.frequency.heavy_hitters import largest_estimates, warn_of_wrong_keys
from gpusketch.frequency.row_tails import false_positive_rate


def scan(
    counters: Counters,
    hashes: RowHashes,
    reduction: Estimator,
    universe: Any,
    *,
    k: int,
    floor: float,
    delta: float,
) -> tuple[list[tuple[Any, Number]], float]:
    """Find up to `k` candidates whose estimates exceed `floor` in magnitude.

    The second result is `delta` divided among the candidates, for bounds that hold for all at once.
    It warns if noise alone could have put a key in the list. The caller holds the sketch's lock.
    """
    if isinstance(universe, numbers.Integral):
        universe = range(checks.integer("universe", universe, 0, 2**64))
    backend, table = counters.backend, counters.table
    candidates = as_column(universe, backend)
    if not candidates.shape:
        raise TypeError(f"universe must be an integer or a batch of keys, got {universe!r}")
    found = largest_estimates(
        checks.integer("k", k, 1),
        candidates,
        backend,
        table.dtype,
        lambda keys, out: backend.gather(table, hashes, keys, reduction, out),
        floor,
    )
    if found:
        least = float(abs(found[-1][1]))
        rate = false_positive_rate(backend, table, reduction, least, signed=hashes.signed)
        remedy = f"from_error(eps, universe={candidates.size})"
        rounding = counters.rounding_error()
        warn_of_wrong_keys(least, rounding, rate, candidates.size, delta, remedy, stacklevel=4)
    return found, sizing.shared(delta, max(1, candidates.size))

"""Runs every kernel of a backend, and compares its results with the NumPy backend's."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpusketch.backends.interface import Backend
from gpusketch.backends.numpy import HOST
from gpusketch.backends.selftest import (
    counting,
    groups,
    inputs,
    norms,
    projections,
    recovery,
    tables,
)
from gpusketch.backends.selftest.trial import Rounded, Trial

CHECKS: dict[str, Callable[[Trial], Iterator[Any]]] = {
    "keys": inputs.keys,
    "weights": inputs.weights,
    "combining": inputs.combining,
    "string hash": inputs.strings,
    "k-wise hash": tables.polynomials,
    "scatter": tables.scatter,
    "private counts": tables.tallies,
    "direct counters": tables.adding_at,
    "gather": tables.gather,
    "registers": tables.registers,
    "table arithmetic": tables.cells,
    "distinct keys": counting.distinct,
    "MurmurHash3": counting.murmur,
    "fingerprints": counting.fingerprints,
    "priorities": counting.priorities,
    "Morris counters": counting.morris,
    "ordered values": counting.order,
    "sampling": counting.sampling,
    "logarithmic buckets": groups.buckets,
    "numbering groups": groups.numbering,
    "collecting groups": groups.collecting,
    "thinning groups": groups.thinning,
    "sums of squares": norms.squares,
    "stable variates": norms.variates,
    "precision sampling": norms.precision_sampling,
    "medians and norms": norms.statistics,
    "power sums": recovery.powers,
    "graphs": recovery.graphs,
    "dense projection": projections.dense,
    "sparse projection": projections.sparse,
}


def _agree(found: Any, expected: Any) -> bool:
    if isinstance(found, Rounded):
        return np.allclose(found.values, expected.values, rtol=1e-9, atol=0, equal_nan=True)
    return np.array_equal(found, expected) if isinstance(found, np.ndarray) else found == expected


def check(backend: Backend, name: str, large: int = 2**21) -> None:
    """Raise ArithmeticError if a family of kernels disagrees with NumPy.

    `large` keys should be enough for the device to choose its private tables.
    """
    results = (CHECKS[name](Trial(each, large)) for each in (backend, HOST))
    for case, (found, expected) in enumerate(zip(*results, strict=True)):
        if not _agree(found, expected):
            raise ArithmeticError(f"result {case} differs from NumPy's")

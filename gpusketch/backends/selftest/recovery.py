"""Trials of the kernels that recover exact answers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusketch.backends.interface import LEVELS, PRIME
from gpusketch.backends.selftest.trial import Trial


def powers(t: Trial) -> Iterator[Any]:
    backend = t.backend
    keys, points = t.keys(150, gaps=True), backend.empty((150,), np.uint64)
    backend.monomials(backend.upload(t.words(2048, PRIME).reshape(8, 256)), keys.values, points)
    flat = backend.upload(t.words(12, PRIME).reshape(1, 12))
    levels = backend.zeros((LEVELS, 3), np.uint64)
    backend.add_powers(flat, keys._replace(values=points), 1, -3, None)
    hashes = backend.upload(t.words(150, PRIME) >> t.words(150, 2) * 60)
    weights = t.words(150).view(np.int64)
    backend.add_powers(
        levels, keys._replace(values=points, present=None), 0, backend.upload(weights), hashes
    )
    yield from map(t.host, (points, flat, levels))


def graphs(t: Trial) -> Iterator[Any]:
    backend, word = t.backend, t.words(1)[0]
    table = backend.zeros((40, 35, 6, 3), np.int64)
    for weights in (-24, t.numbers(60, np.int64)):
        left, right = (backend.upload(t.words(60, 40)) for _ in range(2))
        backend.add_edges(
            table,
            word,
            left,
            t.keys(60, gaps=isinstance(weights, int))._replace(values=right),
            weights,
        )
    sums, edges = backend.zeros((20, 6, 3), np.int64), backend.empty((20, 6), np.int64)
    backend.add_components(table, 33, backend.upload(np.sort(t.random.integers(-1, 20, 40))), sums)
    backend.decode_edges(sums, word, 40, edges)
    yield from map(t.host, (table, sums, edges))

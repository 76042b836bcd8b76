"""Trials of the kernels of the sketches of norms."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusketch.backends.interface import PRIME, SIGNS_PER_HASH, Generator, Law, Variates
from gpusketch.backends.selftest.trial import COUNTER_TYPES, Rounded, Trial


def squares(t: Trial) -> Iterator[Any]:
    backend = t.backend
    for dtype in COUNTER_TYPES:
        table, exact = backend.zeros((3, 50), dtype), dtype is np.int64
        weights = -3 if exact else t.numbers(150, np.float64)
        backend.add_signs(table, t.hashes(table, True), t.keys(150, gaps=exact), weights)
        yield t.host(table)
    for dtype, depth in ((np.int64, 3), (np.float64, 4)):
        table, exact = t.numbers((depth, 9), dtype), dtype is np.int64
        sums = backend.upload(np.array(backend.row_dots(table, table), np.float64))
        keys, out = t.keys(150, gaps=exact), backend.empty((150,), np.float64)
        weights = 2 if exact else t.numbers(150, np.float64)
        backend.track(table, t.hashes(table, True, 8), keys, weights, sums, out)
        yield from (t.host(array).copy() for array in (table, sums, out))
    for depth, width, weights in ((2, 70, t.numbers(150, np.float64)), (3, 5, 2.0)):
        table, keys = t.numbers((depth, width), np.float64), t.keys(150, gaps=width == 5)
        hashes = t.hashes(backend.empty((depth * -(-width // SIGNS_PER_HASH),), np.uint8), True)
        backend.track_signs(table, hashes, keys, weights, out)
        yield t.host(out).copy()


def variates(t: Trial) -> Iterator[Any]:
    backend = t.backend
    levels = backend.upload(t.words(128, PRIME).reshape(64, 2))
    cases: list[tuple[Law, float, Generator, int, int]] = [
        ("stable", 1.0, "counter", 0, 1),
        ("stable", 0.05, "kwise", 5, 1),
        ("stable", 1.7, "nisan", 1, 1),
        ("max-stable", 3.0, "counter", 0, 7),
    ]
    for law, p, generator, terms, slots in cases:
        words = backend.upload(t.words(terms * 40, PRIME).reshape(terms, 40)) if terms else None
        drawn = Variates(law, p, generator, t.words(1, PRIME)[0], words, levels)
        # With a cell for each key, the table shows every variate, to the last bit.
        apart, together = (backend.zeros((cells, 40, slots), np.float64) for cells in (70, 1))
        batch = t.keys(70).values, t.numbers(70, np.float64)
        backend.add_variates(apart, drawn, *batch, backend.sequence(0, 1, 70))
        backend.add_variates(together, drawn, *batch, None)
        yield from (t.host(apart), Rounded(t.host(together)))
    table, identity = t.numbers((3, 1, 9), np.float64), drawn._replace(law="identity")
    keys, cells = (backend.upload(t.words(70, below)) for below in (9, 3))
    backend.add_variates(table, identity, keys, t.numbers(70, np.float64), cells)
    yield t.host(table)


def precision_sampling(t: Trial) -> Iterator[Any]:
    backend = t.backend
    hashes = backend.upload(
        np.concatenate([t.words(296, PRIME), np.array([0, 1, 2**60, PRIME], "u8")])
    )
    scaled, precisions, terms = (backend.empty((300,), np.float64) for _ in range(3))
    for p, weights in ((1.0, 0.75), (0.3, t.numbers(300, np.float64))):
        backend.scale_weights(hashes, p, weights, scaled)
        yield t.host(scaled)
    backend.precisions(hashes, 20, precisions)
    backend.precision_terms(t.numbers(300, np.float64), precisions, 20, 30.0, terms)
    yield from (Rounded(t.host(precisions)), Rounded(t.host(terms)))


def statistics(t: Trial) -> Iterator[Any]:
    for width, p in ((6, np.inf), (301, 1.5)):
        table = t.backend.upload(t.random.standard_cauchy((3, width)) * [[0], [1], [1e290]])
        out = t.backend.empty((3,), np.float64)
        t.backend.row_medians(table, out)
        yield t.host(out)
        t.backend.row_norms(table, p, out)
        yield Rounded(t.host(out))

"""Trials of the kernels of the projections."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusketch.backends.interface import BFLOAT16_BITS, RandomMatrix, SparseRows
from gpusketch.backends.selftest.trial import Trial


def _sparse_rows(t: Trial, dtype: Any) -> SparseRows:
    """Nine rows of 40 features, the second of them empty."""
    starts = np.cumsum([0, 3, 0, 70, *t.random.integers(1, 9, 6)])
    features = t.random.integers(0, 40, starts[-1]).astype(np.int32 if dtype is np.float32 else int)
    upload = t.backend.upload
    return SparseRows(upload(starts), upload(features), t.numbers(starts[-1], dtype))


def dense(t: Trial) -> Iterator[Any]:
    backend = t.backend
    for dtype, flag in itertools.product((np.float32, np.float64), (False, True)):
        tile = backend.empty((20, 131), dtype)
        backend.dense_tile(RandomMatrix(t.words(1)[0], 131, 131, flag), t.keys(20).values, tile)
        yield t.host(tile)
        tile, out = t.numbers((20, 70), dtype), t.numbers((9, 70), dtype)
        backend.add_sparse_product(_sparse_rows(t, dtype), tile, 2, out, by_entry=flag)
        yield t.host(out)
        left = t.numbers((5, 70 if flag else 20), dtype)
        out = backend.empty((5, 20 if flag else 70), dtype)
        backend.matmul(left, tile, out, transpose_right=flag)
        yield t.host(out)


def sparse(t: Trial) -> Iterator[Any]:
    backend = t.backend
    # 1 and 4 nonzeros give exact scales. The second output is too wide for one shared tile.
    for dtype, (k, nonzeros) in itertools.product((np.float32, np.float64), ((7, 1), (3101, 4))):
        matrix = RandomMatrix(t.words(1)[0], k if t.large > 1500 else min(k, 70), nonzeros)
        places, values = (backend.empty((50, nonzeros), kind) for kind in (np.int32, dtype))
        backend.sparse_entries(matrix, 2**40, places, values)
        out, back = t.numbers((9, matrix.components), dtype), backend.empty((9, 70), dtype)
        backend.project_dense(matrix, t.numbers((9, 70), dtype), 5, out)
        backend.project_sparse(matrix, _sparse_rows(t, dtype), out)
        backend.sparse_adjoint(matrix, out, 3, back)
        yield from map(t.host, (places, values, out, back))
    yield from _whole_rows(t)


def _whole_rows(t: Trial) -> Iterator[Any]:
    """The sparse projection of few rows and of many, long enough to be cut into slices."""
    backend, width = t.backend, 1300 if t.large > 1500 else 260
    for dtype, count in itertools.product((np.float32, np.float64), (1, 9, 35)):
        matrix = RandomMatrix(t.words(1)[0], 531 if count == 35 else 23, 4)
        features = width // 13 if count == 35 else width
        rows = t.numbers((count, features), dtype)
        yield t.host(backend.projected(matrix, rows, features, rows.dtype))
        spoiled = t.host(rows).copy()
        spoiled[-1, -1] = np.inf
        yield backend.projected(matrix, backend.upload(spoiled), features, rows.dtype) is None
    for dtype in (np.float32, np.float64):
        entries = _sparse_rows(t, dtype)
        yield t.host(backend.projected(matrix, entries, 40, np.dtype(dtype)))
        last = int(t.host(entries.features).max())
        yield backend.projected(matrix, entries, last, np.dtype(dtype)) is None
    yield from _narrow_rows(t)
    # Zero, the ends of the subnormal and of the normal float16 numbers, and infinity.
    edges = np.array([0, 1, 0x3FF, 0x400, 0x7BFF, 0x7C00], np.uint16)
    halves = backend.upload(np.append(edges, edges | 0x8000).view(np.float16))
    yield t.host(backend.widen(halves, np.dtype(np.float32))).view(np.uint32)


def _narrow_rows(t: Trial) -> Iterator[Any]:
    """Each type that is read as it lies. All hold whole numbers, so that sums are exact."""
    backend, matrix = t.backend, RandomMatrix(t.words(1)[0], 23, 4)
    whole = t.random.integers(-128, 128, (33, 21))
    bfloat16 = (whole.astype(np.float32).view(np.uint32) >> 16).astype(BFLOAT16_BITS)
    stored = bfloat16, *(whole.astype(dtype) for dtype in (np.float16, np.int8, np.uint8))
    for index, rows in enumerate(map(backend.upload, stored)):
        dtype = np.dtype(np.float32 if index < 3 else np.float64)
        yield t.host(backend.widen(rows, dtype))
        yield t.host(backend.projected(matrix, rows, 21, dtype))
        yield t.host(backend.projected(matrix, rows[:2], 21, dtype))

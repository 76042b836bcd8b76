"""Trials of the kernels that prepare keys and weights."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusketch.backends.interface import Bits
from gpusketch.backends.selftest.trial import SMALL, Trial


def keys(t: Trial) -> Iterator[Any]:
    backend = t.backend
    yield t.host(backend.sequence(2**64 - 5, 3, SMALL))
    for dtype in ("?", "i1", "u1", "i2", "u2", "i4", "u4"):
        yield t.host(backend.widen_integers(backend.upload(t.words(100).astype(dtype))))
    edges = [0.0, -0.0, 1, -3, 0.5, np.inf, np.nan, 2.0**63, -(2.0**63), 2.0**64, 1e-7, 1e-40]
    for dtype in ("f2", "f4", "f8"):
        with np.errstate(over="ignore"):
            values = np.concatenate([np.array(edges).astype(dtype), t.words(100).view(dtype)])
        yield t.host_keys(backend.encode_floats(backend.upload(values)))
    tiny = backend.upload(np.array([[1e-40, -1e-45, 3], [0, 1e-38, -0.5]], np.float32))
    yield t.host(backend.cast(tiny.T, np.dtype(np.float64)))
    for dtype, ratio in (("i4", (7, 1)), ("i8", (1, 5)), ("i8", (1, 7)), ("i8", (2**60, 1))):
        ticks = backend.upload(5 * t.random.integers(-40, 40, 300).astype(dtype))
        rescaled = backend.rescale(ticks, t.keys(300, gaps=True).present, *ratio)
        yield None if rescaled is None else t.host(rescaled)
    valid = backend.unpack_bits(
        Bits(backend.upload(t.words(SMALL // 8 + 2).astype("u1")), 5, SMALL)
    )
    yield t.host(valid)
    for dtype, wanted in (("i8", None), ("i1", valid)):
        codes = backend.upload(t.random.integers(-1, 52, SMALL).astype(dtype))
        yield t.host_keys(backend.look_up(t.keys(50, gaps=True), codes, wanted))
        yield t.host(backend.count_codes(codes, wanted, 50))
    some, others = t.keys(300, gaps=True), t.keys(300, gaps=True)
    backend.extend_keys(others.values, some.values)
    yield t.host(others.values)
    yield from (backend.first_beyond(some, last) for last in (2**64 - 2**59, 2**64 - 2))
    yield t.host(backend.both_present(some.present, others.present))
    for bits in (0, 5):
        out = backend.empty((290,), np.uint64)
        backend.derive_keys(some.values, bits, 7, 2**63 + 12345, bits, out)
        yield t.host(out)


def weights(t: Trial) -> Iterator[Any]:
    for source, target in itertools.product(("i1", "i8", "f4", "f8"), ("i8", "f8")):
        values = t.backend.upload(t.random.integers(-99, 99, 300).astype(source))
        weights = t.backend.encode_weights(values, t.keys(300, gaps=True).present, np.dtype(target))
        yield from (t.host(weights.values), weights.peak, weights.first_bad is None)
    for target in ("i8", "f8"):
        values = t.backend.upload(np.array([1, 0.5, 2, np.nan, np.inf]))
        yield t.backend.encode_weights(values, None, np.dtype(target)).first_bad
        values = t.backend.upload(np.array([1, -0.0, -2, 3]))
        yield t.backend.encode_weights(values, None, np.dtype(target), signed=False).first_bad


def strings(t: Trial) -> Iterator[Any]:
    backend, count = t.backend, 199
    out = backend.empty((count,), np.uint64)
    for dtype, gap in ((np.int32, 0), (np.int64, 1)):
        offsets = np.cumsum(np.arange(count + 1) % 100 + gap, dtype=dtype) + 7
        data = t.words(offsets[-1] - offsets[0] - gap).astype(np.uint8)
        backend.hash_strings(backend.upload(offsets), backend.upload(data), out, gap)
        yield t.host(out).copy()
    buffers = [backend.upload(t.words(size).astype(np.uint8)) for size in (90, 200)]
    for longest in (13, 80):  # some views point past a buffer, or at one that is not there
        views = t.random.integers(0, [longest + 1, 2**32, 3, 150], (count, 4)).astype(np.uint32)
        backend.hash_views(backend.upload(views.view(np.uint64).ravel()), buffers, out)
        yield t.host(out).copy()
    points = t.random.choice(
        [0, 1, 65, 0x7F, 0x80, 0x7FF, 0x800, 0xFFFF, 0x10000, 0x10FFFF], (count, 37)
    )
    points[::2] %= 0x80
    points *= np.arange(37) < np.arange(count)[:, None] % 38
    for characters in (points.astype(np.uint8), points.astype(np.uint32)):
        yield from (backend.hash_padded(backend.upload(characters), out), t.host(out).copy())
    for row, point in ((150, 0x110000), (70, 0xDFFF)):
        characters[row, 1] = point
        yield backend.hash_padded(backend.upload(characters), out)


def combining(t: Trial) -> Iterator[Any]:
    for weights, count in ((-3, 300), (t.numbers(300, np.float64), 300), (2, t.large)):
        keys = t.keys(count, gaps=count == 300 and isinstance(weights, int))
        distinct, totals = map(t.host, t.backend.combine(keys, weights))
        yield from (np.sort(distinct), totals[np.argsort(distinct)])

"""Trials of the kernels that hash, and that work on tables."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusketch.backends.interface import PRIME, Keys
from gpusketch.backends.selftest.trial import COUNTER_TYPES, SMALL, Trial


def polynomials(t: Trial) -> Iterator[Any]:
    for k in (1, 9):
        out = t.backend.empty((SMALL,), np.uint64)
        coefficients = t.backend.upload(t.words(k, PRIME))
        t.backend.polynomial_hash(coefficients, t.words(1, PRIME)[0], t.keys(SMALL, gaps=True), out)
        yield t.host(out)
    levels = t.backend.upload(t.words(128, PRIME).reshape(64, 2))
    t.backend.nisan_blocks(levels, t.words(1, PRIME)[0], t.keys(SMALL, gaps=True), out)
    table = t.backend.empty((5, 300), np.uint64)
    t.backend.buckets(t.hashes(table, False), 300, t.keys(300).values, table)
    yield from (t.host(out), t.host(table))


def scatter(t: Trial) -> Iterator[Any]:
    # A table that fits in shared memory, one that does not, and one that fits a row at a time.
    cases: list[tuple[int, int, Any]] = [
        *itertools.product((50, 2**16 + 1), [SMALL], COUNTER_TYPES),
        (8192, t.large, np.int64),
    ]
    for (width, count, dtype), signed in itertools.product(cases, (False, True)):
        table = t.backend.zeros((5, width), dtype)
        hashes, exact = t.hashes(table, signed), dtype is np.int64
        t.backend.scatter_add(table, hashes, t.keys(count, gaps=exact), -3 if exact else 0.75)
        weights = t.numbers(count, np.int64 if exact else np.float64)
        t.backend.scatter_add(table, hashes, t.keys(count), weights)
        yield t.host(table)


def tallies(t: Trial) -> Iterator[Any]:
    backend = t.backend
    families = (False, 3), (True, 4), (True, 8)
    sources = itertools.cycle(("f4", "i4", "f8", "i2", "f2"))
    for (signed, terms), dtype in itertools.product(families, COUNTER_TYPES):
        table, weight = backend.zeros((3, 20), dtype), -3 if dtype is np.int64 else 0.75
        hashes = t.hashes(table, signed, terms)
        for keys in (Keys(backend.upload(t.words(SMALL))), t.any_numbers(SMALL, next(sources))):
            backend.scatter_add(table, hashes, keys, weight)
        yield t.host(table)
    # Private counters fill up: with keys that all differ, and with one key.
    for signed, values in itertools.product((False, True), (t.words(t.large), np.ones(t.large))):
        table, keys = backend.zeros((3, 1), np.int64), Keys(backend.upload(values.astype("u8")))
        backend.scatter_add(table, t.hashes(table, signed), keys, 1)
        yield t.host(table)
    wide = backend.zeros((2, 2**16 + 1), np.int64)
    backend.scatter_add(wide, t.hashes(wide, False), t.any_numbers(SMALL, "f4"), 2)
    yield t.host(wide)


def adding_at(t: Trial) -> Iterator[Any]:
    for dtype in COUNTER_TYPES:
        counters, exact = t.numbers(20, dtype), dtype is np.int64
        keys = t.keys(150, gaps=exact)._replace(values=t.backend.upload(t.words(150, 20)))
        t.backend.add_at(counters, keys, -3 if exact else t.numbers(150, np.float64))
        t.backend.read_at(counters, keys, out := t.backend.empty((150,), dtype))
        yield from (t.host(counters), t.host(out))


def gather(t: Trial) -> Iterator[Any]:
    for dtype, signed, depth in itertools.product(COUNTER_TYPES, (False, True), (4, 5)):
        table, out = t.numbers((depth, 50), dtype), t.backend.empty((300,), dtype)
        reduction: Any = "median" if signed or depth == 4 else "min"
        t.backend.gather(table, t.hashes(table, signed), t.keys(300, gaps=True), reduction, out)
        yield t.host(out)
    for dtype in COUNTER_TYPES:
        yield from t.backend.screen(t.numbers(300, dtype), t.keys(300).values, 8)


def registers(t: Trial) -> Iterator[Any]:
    for precision, count in ((4, SMALL), (8, SMALL), (16, t.large), (18, SMALL)):
        registers = t.backend.zeros((2**precision,), np.uint8)
        multiplier, offset = t.words(2) | 1
        for gaps in (False, True):
            t.backend.scatter_max(registers, multiplier, offset, t.keys(count, gaps=gaps))
        t.backend.scatter_max(registers, multiplier, offset, t.narrow_keys(SMALL))
        t.backend.scatter_max(registers, multiplier, offset, t.any_numbers(SMALL, "f4"))
        yield t.host(registers)


def cells(t: Trial) -> Iterator[Any]:
    backend, shape = t.backend, (2, 150)
    for target, source in itertools.product(COUNTER_TYPES, repeat=2):
        if target is source or target is np.float64 or (target, source) == (np.float32, np.float64):
            table = t.numbers(shape, target)
            backend.add(table, t.numbers(shape, source), -1)
            yield t.host(table)
    huge = backend.upload(t.words(300).view(np.int64).reshape(shape))
    for table in (huge, *(t.numbers(shape, dtype) for dtype in COUNTER_TYPES[1:])):
        yield from (backend.peak(table), backend.row_dots(table, table))
        yield from (backend.row_sums(table), backend.row_sums(table, absolute=True))
    registers, others = (backend.upload(t.words(300).astype(np.uint8)) for _ in range(2))
    backend.maximum(registers, others)
    yield t.host(registers)

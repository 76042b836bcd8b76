"""Trials of the kernels that count, and that order values."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusketch.backends.interface import PRIME, Array, Bits, Increments, Keys, Murmur, ValidValues
from gpusketch.backends.selftest.trial import SMALL, Rounded, Trial


def distinct(t: Trial) -> Iterator[Any]:
    backend = t.backend
    for expected in (2, 300):
        found = backend.screen_hashes(
            t.words(3, PRIME), t.keys(500, gaps=True), PRIME // 3, expected
        )
        yield np.unique(t.host(found))
    for keys in (t.narrow_keys(500), t.any_numbers(500, "f8")):
        yield np.unique(t.host(backend.screen_hashes(t.words(3, PRIME), keys, PRIME // 3, 300)))
    maxima, keys = backend.upload(t.words(70)), t.keys(150, gaps=True)
    backend.raise_maxima(maxima, t.words(1)[0], keys.values)
    yield from (t.host(maxima), backend.digest(keys.values, t.numbers(150, np.float64)))
    yield backend.first_positions(keys, np.unique(np.append(t.host(keys.values)[:40], t.words(5))))


def murmur(t: Trial) -> Iterator[Any]:
    """Strings have every length up to two blocks and a half."""
    backend, registers = t.backend, t.backend.zeros((32,), np.uint8)
    ends, out = np.cumsum(np.append(3, t.random.permutation(41))), backend.empty((41,), np.uint64)
    for is_coupon, dtype, gap in ((False, np.int32, 0), (True, np.int64, 1)):
        rule, offsets = Murmur(t.words(1)[0], is_coupon), (ends + gap * np.arange(42)).astype(dtype)
        data = backend.upload(t.words(offsets[-1] - offsets[0] - gap, 256).astype(np.uint8))
        for values in (
            np.append(t.words(40), np.uint64(2**63)),
            np.append(t.random.normal(size=40), -0.0),
        ):
            backend.murmur_numbers(rule, backend.upload(values), out)
            yield t.host(out).copy()
        backend.murmur_strings(rule, backend.upload(offsets), data, out, gap)
        yield t.host(out).copy()
    coupons = Keys(out, backend.upload(t.random.random(41) < 0.7))
    backend.scatter_max(registers, None, np.uint64(0), coupons)
    yield from (
        t.host(registers).copy(),
        np.unique(t.host(backend.screen_hashes(None, coupons, 2**31, 9))),
    )

    backend.scatter_max(registers, rule, np.uint64(0), keys := t.keys(90, gaps=True))
    passed = backend.screen_hashes(rule._replace(is_coupon=False), keys, 2**62, 9)
    yield from (t.host(registers), np.unique(t.host(passed)))


def fingerprints(t: Trial) -> Iterator[Any]:
    """The table is so small that its cells wrap often, and its last level takes many keys."""
    backend, word = t.backend, t.words(1)[0]
    table, other = (backend.upload(t.words(35, PRIME).view(np.int64).reshape(5, 7)) for _ in "ab")
    extreme = backend.upload(t.random.integers(1 - 2**60, 2**60, SMALL))
    for count, weights in ((SMALL, extreme), (40, -3), (t.large // 8, 1)):
        backend.add_fingerprints(table, word, t.keys(count, gaps=count == 40), weights)
        yield t.host(table).copy()
    for source, sign in ((other, 1), (table, 1), (other, -1), (table, -1)):
        backend.add_residues(table, source, sign)
        yield t.host(table).copy()


def priorities(t: Trial) -> Iterator[Any]:
    backend = t.backend
    for weights, gaps in ((t.numbers(300, np.float64), False), (0.3, True), (2.0, False)):
        keys = t.keys(300, gaps=gaps)
        passed = backend.screen_priorities(t.words(1)[0], keys, weights, 77, 3.0)
        yield from (passed[np.argsort(passed[:, 0])], backend.digest_updates(keys, weights, 77))
    yield backend.digest(t.keys(t.large // 8).values, t.numbers(t.large // 8, np.int64))


def morris(t: Trial) -> Iterator[Any]:
    backend = t.backend
    scale = backend.upload(np.cumsum(1.1 ** np.arange(99)) - 1)
    for dtype in (np.uint8, np.uint16):
        counters, others = (
            backend.upload(t.words(240, 60).astype(dtype).reshape(40, 6)) for _ in "ab"
        )
        indices, salt = backend.sequence(39, 2**64 - 2, 20), t.words(1)[0]
        huge = Increments(indices, backend.upload(np.linspace(0, 2e5, 20)))
        yield backend.advance(counters, scale, salt, huge, commit=False)
        some = Increments(indices, backend.upload(np.arange(20.0) ** 3))
        for increments in (some, Increments(counters=others)):
            yield backend.advance(counters, scale, salt, increments, commit=True)
        out = backend.empty((20, 2), np.float64)
        backend.mean_counts(counters, scale, Keys(indices, t.keys(20, gaps=True).present), out)
        yield from (t.host(counters), Rounded(t.host(out)))


def order(t: Trial) -> Iterator[Any]:
    backend = t.backend
    for dtype in ("f8", "i8", "u8"):
        words = t.words(t.large // 2 + 300)
        words[7] = 2**64 - 1  # as a float, a NaN
        raw = backend.upload(words.view(dtype))
        yield backend.extremes(raw)
        values = backend.compress(raw, t.keys(words.size, gaps=True).present)
        picked, out = backend.empty((50,), dtype), backend.empty((300,), np.int64)
        backend.pick(ValidValues(values, None, values.size, 0, 0), 4, t.words(1)[0], 2, 1, picked)
        yield from (t.host(values), backend.extremes(values), t.host(picked).copy())
        backend.sort(picked)
        answers = None if dtype == "u8" else t.numbers(52, np.int64)
        backend.search(picked, answers, raw[:300], out)
        yield t.host(out)


def sampling(t: Trial) -> Iterator[Any]:
    backend, dtype = t.backend, np.dtype(np.float64)
    for source, has_gaps in (("f8", False), ("f4", True), ("i4", True), ("i2", False)):
        numbers = t.random.normal(0, 1000, 300).astype(source)
        if numbers.dtype.kind == "f":
            numbers[::7] = np.nan
        valid = Bits(backend.upload(t.words(39).astype(np.uint8)), 3, 300) if has_gaps else None
        (kept,) = backend.mark_valid(backend.upload(numbers), valid, dtype)
        picked = backend.empty((kept.size // 4,), dtype)
        backend.pick(kept, 0, t.words(1)[0], 2, 0, picked)
        yield from (kept.size, kept.least, kept.greatest, t.host(picked))
    for source in ("f2", "f4", "f8", "i1", "i4", "u8"):
        yield _probed(t, backend.upload(t.random.uniform(-99, 99, 300).astype("i1").astype(source)))


def _probed(t: Trial, values: Array) -> tuple[Any, ...]:
    """Use the backend's short cut, if it has one."""
    backend, dtype, salt = t.backend, np.dtype(np.float64), t.words(1)[0]
    if found := backend.sift_and_probe(values, dtype, salt, 2, 70):
        kept, digest = found
    else:
        (kept,), picked = backend.mark_valid(values, None, dtype), backend.empty((70,), dtype)
        backend.pick(kept, 0, salt, 2, 0, picked)
        digest = backend.digest(backend.sequence(0, 1, 70), picked)
    return kept.size, kept.least, kept.greatest, digest

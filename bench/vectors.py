"""Streams that are hard for sketches in different ways."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bench.harness import Array


class Stream(NamedTuple):
    keys: Array
    """Distinct, and in order."""
    totals: Array
    batches: list[tuple[Array, Array]]
    """Of keys and weights."""

    @classmethod
    def of(cls, keys: Array, totals: Array) -> Stream:
        return cls(keys, totals, [(keys, totals)])

    def moment(self, p: float) -> float:
        return float((np.abs(self.totals) ** float(p)).sum())


def vectors(n: int, universe: int = 2**60, *, lowest: int = -1) -> dict[str, Stream]:
    """Of n keys. With a `lowest` of 0 no total is negative, and with 1 no weight is.

    The multiples are of 2^32, or of as much as the universe has room for.
    """
    random, ones, stride = np.random.default_rng(0), np.ones(n, int), min(2**32, universe // n)
    keys = np.arange(n) * (universe // n) + random.integers(0, universe // n, n)
    signs = random.choice([-1, 1], n) if lowest < 0 else ones
    zipf = signs * np.ceil(n / random.permutation(np.arange(1, n + 1)) ** 1.1).astype(int)
    large = random.integers(1, 10**6, n)
    left = signs * random.integers(1, 100, n) * (np.arange(n) % 100 == 7)
    streams = {
        "sequential": Stream.of(np.arange(n), ones),
        "multiples": Stream.of(np.arange(n) * stride, ones),
        "flat": Stream.of(keys, signs),
        "Zipf": Stream.of(keys, zipf),
        "cancelling": Stream(keys, left, [(keys, large), (keys[::-1], (left - large)[::-1])]),
    }
    left_out = {"multiples": stride == 1, "cancelling": lowest > 0}
    return {name: stream for name, stream in streams.items() if not left_out.get(name)}


def unmixed(words: Array) -> Array:
    """The keys that the format's fixed `mix` takes to these uint64 words."""
    words = words * np.uint64(pow(0x94D049BB133111EB, -1, 2**64))
    words = (words ^ words >> 27 ^ words >> 54) * np.uint64(pow(0xBF58476D1CE4E5B9, -1, 2**64))
    return words ^ words >> 30 ^ words >> 60


def running_moment(keys: Array) -> Array:
    """The exact sum of squared counts after each key."""
    order = np.argsort(keys, kind="stable")
    earlier = np.empty(keys.size)
    earlier[order] = np.arange(keys.size) - np.searchsorted(keys[order], keys[order])
    return np.cumsum(2 * earlier + 1)

"""Streams that are hard for sketches of norms in different ways."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bench.harness import Array


class Stream(NamedTuple):
    batches: list[tuple[Array, Array]]
    """Of keys and weights."""
    totals: Array
    """Of the keys from 0 on."""

    def moment(self, p: float) -> float:
        return float((np.abs(self.totals) ** float(p)).sum())


def signed_streams(n: int) -> dict[str, Stream]:
    """Over the keys below n, with integer weights of random signs."""
    random, keys = np.random.default_rng(0), np.arange(n)
    signs = random.choice([-1, 1], n)
    zipf = signs * np.ceil(n / random.permutation(keys + 1) ** 1.1).astype(np.int64)
    spike = np.where(keys == n // 3, 100 * n, signs)
    large = random.integers(-(10**6), 10**6, n)
    left = np.where(random.random(n) < 0.01, random.integers(-100, 100, n), 0)
    return {
        "flat": Stream([(keys, signs)], signs),
        "Zipf": Stream([(keys, zipf)], zipf),
        "spike": Stream([(keys, spike)], spike),
        "cancelled": Stream([(keys, large), (keys[::-1], (left - large)[::-1])], left),
    }


def running_moment(keys: Array) -> Array:
    """The exact sum of squared counts after each key."""
    order = np.argsort(keys, kind="stable")
    earlier = np.empty(keys.size)
    earlier[order] = np.arange(keys.size) - np.searchsorted(keys[order], keys[order])
    return np.cumsum(2 * earlier + 1)

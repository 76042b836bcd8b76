"""Streams whose exact answers need no sort. Each array is made at its first use."""

from __future__ import annotations

import functools
from typing import Literal, NamedTuple

import numpy as np

from bench.harness import Array


def scrambled(ids: Array) -> Array:
    """An int64 key for each id. The multiplier is odd, so distinct ids have distinct keys."""
    keys = ids.astype(np.uint64)
    keys *= np.uint64(0x9E3779B97F4A7C15)
    return keys.view(np.int64)


def weights_of(ids: Array) -> Array:
    return (1 + ids % 3).astype(np.int64)


class Stream:
    """`size` draws of ids below `universe`."""

    def __init__(self, law: Literal["uniform", "Zipf"], size: int) -> None:
        self.law, self.size, self.universe = law, size, size // 4

    def __str__(self) -> str:
        return f"{self.size:,} {self.law}"

    @functools.cached_property
    def ids(self) -> Array:
        random = np.random.default_rng(0)
        if self.law == "uniform":
            return random.integers(0, self.universe, self.size, np.int32)
        return ((random.zipf(1.2, self.size) - 1) % self.universe).astype(np.int32)

    @functools.cached_property
    def keys(self) -> Array:
        return scrambled(self.ids)

    @functools.cached_property
    def counts(self) -> Array:
        """How often each id was drawn."""
        return np.bincount(self.ids, minlength=self.universe)

    def key_batch(self) -> list[Array]:
        return [self.keys]

    def id_batch(self) -> list[Array]:
        """For the sketches that have a universe."""
        return [self.ids.astype(np.int64)]

    def distinct(self) -> int:
        return int(np.count_nonzero(self.counts))

    def moment(self, p: float) -> float:
        return float((self.counts.astype(np.float64) ** p).sum())


class Streams(NamedTuple):
    """The short ones are for sketches in which a key costs many counters."""

    uniform: Stream
    zipf: Stream
    short_uniform: Stream
    short_zipf: Stream

    @classmethod
    def of(cls, size: int) -> Streams:
        short = max(size // 16, min(size, 2**10))
        return cls(
            Stream("uniform", size),
            Stream("Zipf", size),
            Stream("uniform", short),
            Stream("Zipf", short),
        )

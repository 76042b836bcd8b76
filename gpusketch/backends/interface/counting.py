"""Kernels of the sketches that count."""

from __future__ import annotations

from abc import ABC, abstractmethod

from gpusketch.backends.interface.values import (
    Array,
    HostArray,
    Increments,
    Keys,
    Murmur,
    Number,
    Word,
)


class CountingContract(ABC):
    @abstractmethod
    def screen_hashes(
        self, words: HostArray | Murmur | None, keys: Keys, limit: int, expected: int
    ) -> Array:
        """Return the keys' hashes that are below `limit`, in any order. There may be none.

        The hash is ``w[0] * low + w[1] * high + w[2]`` modulo `PRIME`, where w is `words`, and low
        and high are the halves of the mixed key. A hash may be returned more than once, but seldom
        is if at most `expected` distinct hashes pass. The keys may be unconverted narrow integers.

        If `words` is a `Murmur`, the keys are uint64, and are hashed as by `murmur_numbers`. If it
        is None, the keys are such hashes already. Both they and `limit` then have 63 bits.
        """

    @abstractmethod
    def murmur_numbers(self, murmur: Murmur, values: Array, out: Array) -> None:
        """Hash the 8 bytes of each int64, uint64 or float64 into `out`. -0.0 is taken as 0.0."""

    @abstractmethod
    def murmur_strings(
        self, murmur: Murmur, offsets: Array, data: Array, out: Array, gap: int
    ) -> None:
        """Hash strings, laid out as for `hash_strings`, into `out`. An empty one gets 0."""

    @abstractmethod
    def raise_maxima(self, maxima: Array, word: Word, keys: Array) -> None:
        """Raise ``maxima[i]`` to at least ``splitmix(splitmix(word, key), i)``, for each key."""

    @abstractmethod
    def add_fingerprints(
        self, table: Array, word: Word, keys: Keys, weights: Array | Number
    ) -> None:
        """Add each key's weight, times its fingerprint, to one cell, modulo `PRIME`.

        The table is int64, with a row for each level. Row r takes a share 2^-(r + 1) of the keys,
        and the last row the rest. Weights are int64, and below `PRIME` in magnitude.
        """

    @abstractmethod
    def add_residues(self, target: Array, source: Array, sign: int) -> None:
        """``target += sign * source`` modulo `PRIME`, for int64 tables of such residues."""

    @abstractmethod
    def digest_updates(self, keys: Keys, weights: Array | float, first: int) -> int:
        """The sum, modulo 2^64, of a hash of each key, its float64 weight and its position.

        Positions count from `first`. Missing keys, and weights of zero, are passed over.
        """

    @abstractmethod
    def screen_priorities(
        self, salt: Word, keys: Keys, weights: Array | float, first: int, threshold: float
    ) -> HostArray:
        """Return to the host the updates whose weight exceeds `threshold` times a random number.

        That number is uniform, and is made from `salt` and the hash that `digest_updates` gives the
        update. Each row of the result is three uint64: a position, a key and the bits of a weight.
        The rows are in any order, and there may be none.
        """

    @abstractmethod
    def digest(self, keys: Array, values: Array) -> int:
        """The sum of ``splitmix(key, value's bits)`` modulo 2^64, for values of 8 bytes."""

    @abstractmethod
    def advance(
        self, counters: Array, scale: Array, salt: Word, increments: Increments, *, commit: bool
    ) -> bool:
        """Add to Morris counters, rounding at random so that the sums are unbiased.

        `counters` is uint8 or uint16, with a row of copies for each index, and state x stands for
        ``scale[x]``. Returns whether every sum is within the scale. The counters change only with
        `commit`, which the caller may set once a call without it has returned True.
        """

    @abstractmethod
    def mean_counts(self, counters: Array, scale: Array, indices: Keys, out: Array) -> None:
        """Cut each index's copies into as many groups as `out` has columns, and average each.

        A missing index gives zeros.
        """

    @abstractmethod
    def first_positions(self, keys: Keys, wanted: HostArray) -> HostArray:
        """The first position of each `wanted` key, or the number of keys if it does not occur.

        `wanted` is sorted, and has no repeats.
        """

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
        """The keys' hashes that are below `limit`, in any order. There may be none.

        The hash is ``w[0] * low + w[1] * high + w[2]`` modulo `PRIME`, for the halves of the mixed
        key. A hash may come more than once, but seldom does if there are at most `expected`. The
        keys may still be integers narrower than 64 bits. With a `Murmur` for `words`, they are
        uint64, and `murmur_numbers` hashes them. With None they are their own hashes.
        """

    @abstractmethod
    def murmur_numbers(self, murmur: Murmur, values: Array, out: Array) -> None:
        """The word of each int64, uint64 or float64, from its 8 bytes. -0.0 is taken as 0.0."""

    @abstractmethod
    def murmur_strings(
        self, murmur: Murmur, offsets: Array, data: Array, out: Array, gap: int
    ) -> None:
        """The word of each string, which come as for `hash_strings`. An empty one gets 0."""

    @abstractmethod
    def raise_maxima(self, maxima: Array, word: Word, keys: Array) -> None:
        """Raise uint64 number i to each key's ``splitmix(splitmix(word, key), i)``."""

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
        """The updates whose weight is above `threshold` times their uniform number, on the host.

        `salt` and that hash give the number. Each row is three uint64, in any order of rows: a
        position, a key and the bits of a weight. There may be none.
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
        ``scale[x]``. Returns whether every sum is within the scale. It changes them only if told
        to `commit`, which is for after it has returned True.
        """

    @abstractmethod
    def mean_counts(self, counters: Array, scale: Array, indices: Keys, out: Array) -> None:
        """Cut each index's copies into as many groups as `out` has columns, and average each.

        A missing index gives zeros.
        """

    @abstractmethod
    def first_positions(self, keys: Keys, wanted: HostArray) -> HostArray:
        """Where each of the sorted, distinct, `wanted` keys first comes, or the number of keys."""

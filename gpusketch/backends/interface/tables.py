"""Kernels that hash keys, scatter them into a table, or gather from it."""

from __future__ import annotations

from abc import ABC, abstractmethod

from gpusketch.backends.interface.values import (
    Array,
    HostArray,
    Keys,
    Murmur,
    Number,
    Reduction,
    RowHashes,
    Word,
)


class TableContract(ABC):
    @abstractmethod
    def polynomial_hash(self, coefficients: Array, fold: Word, keys: Keys, out: Array) -> None:
        """Evaluate a polynomial modulo `PRIME` at each key. A missing key gives `PRIME`."""

    @abstractmethod
    def nisan_blocks(self, levels: Array, start: Word, indices: Keys, out: Array) -> None:
        """For each set bit i of an index, highest first, apply ``x -> a * x + b`` modulo `PRIME`.

        (a, b) is row i of `levels`, and x begins as `start`. A missing index gives `PRIME`.
        """

    @abstractmethod
    def buckets(self, hashes: RowHashes, width: int, keys: Array, out: Array) -> None:
        """Write each key's bucket under hash r to row r of the uint64 `out`. No hash is signed."""

    @abstractmethod
    def scatter_add(
        self, table: Array, hashes: RowHashes, keys: Keys, weights: Array | Number
    ) -> None:
        """Add each key's weight, times its sign, to its bucket in every row.

        An int64 table takes int64 weights and wraps. A float32 or float64 table takes float64.
        """

    @abstractmethod
    def add_at(self, counters: Array, keys: Keys, weights: Array | Number) -> None:
        """`scatter_add` into a single row, where a key is its own bucket."""

    @abstractmethod
    def read_at(self, counters: Array, keys: Keys, out: Array) -> None:
        """Read what `add_at` wrote. A missing key gives 0."""

    @abstractmethod
    def gather(
        self, table: Array, hashes: RowHashes, keys: Keys, reduction: Reduction, out: Array
    ) -> None:
        """Reduce each key's signed counters to one number. A missing key gives 0.

        The median of an even number of rows is the mean of the middle two, rounded toward zero
        for integers.
        """

    @abstractmethod
    def scatter_max(
        self, registers: Array, multiplier: Word | Murmur | None, offset: Word, keys: Keys
    ) -> None:
        """Raise each key's uint8 HyperLogLog register to the key's rank.

        The keys may be unconverted narrow integers. If `multiplier` is None, they are uint64
        coupons (see `Murmur`), and the low bits of h1 pick the register. If it is a `Murmur`, they
        are uint64, and are hashed to coupons as by `murmur_numbers`.
        """

    @abstractmethod
    def screen(
        self, values: Array, keys: Array, threshold: Number
    ) -> tuple[HostArray, HostArray, HostArray]:
        """The positions, values and keys where ``|value| > threshold``, on the host, in order."""

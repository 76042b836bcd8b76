"""Kernels on ordered values, which are float64, int64 or uint64."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable

from gpusketch.backends.interface.values import (
    Array,
    Bits,
    DType,
    HostArray,
    Number,
    Sifted,
    Stack,
    Word,
)


class OrderContract(ABC):
    @abstractmethod
    def extremes(self, values: Array) -> tuple[Number, Number] | None:
        """The least and the greatest, or None if there is a NaN."""

    @abstractmethod
    def compress(self, values: Array, present: Array | None) -> Array:
        """The values that are present and not NaN, in order. There may be none."""

    @abstractmethod
    def sift(self, values: Array, valid: Bits | None, dtype: DType) -> Iterable[Sifted]:
        """The values that are valid and not NaN, in order, in pieces of bounded scratch memory.

        They are numbers of any type, and their extremes are given as `dtype` would hold them.
        """

    @abstractmethod
    def pick(
        self, source: Sifted, start: int, salt: Word, bits: int, first: int, out: Array
    ) -> None:
        """One random value from each block of 2^bits, for the blocks from `first` on.

        Block b gives the one at ``splitmix(salt, b) mod 2^bits``. `source` is the part of the
        sequence from position `start` on, and holds all that are picked. `out` has its `dtype`.
        """

    def sift_and_probe(
        self, values: Array, dtype: DType, salt: Word, bits: int, blocks: int
    ) -> tuple[Sifted, int] | None:
        """A short cut that waits only once for a device. None if there is none, or there is a NaN.

        It gives what `sift` would, and the `digest` of what `pick` would take from the first
        `blocks`, with the blocks' numbers as keys.
        """
        return None

    @abstractmethod
    def sort(self, values: Array) -> None:
        """In place, by NumPy or CuPy. There is no NaN."""

    @abstractmethod
    def search(self, boundaries: Array, answers: Array | None, queries: Array, out: Array) -> None:
        """For each query, the answer at the number of sorted boundaries that are at most it.

        A NaN takes the one after the last of those. `answers` and `out` have one type of 8 bytes.
        Without answers, `out` is int64 and takes the numbers themselves.
        """

    def add_brief(self, stack: Stack, values: HostArray, ends: HostArray) -> Stack | None:
        """A short cut for the method of KLL's summary, which defines it. None if there is none."""
        return None

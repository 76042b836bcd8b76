"""Kernels on ordered values, which are float64, int64 or uint64."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable

from gpusketch.backends.interface.values import (
    Array,
    Bits,
    DType,
    HostArray,
    KLLState,
    Number,
    ValidValues,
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
    def mark_valid(self, values: Array, valid: Bits | None, dtype: DType) -> Iterable[ValidValues]:
        """Mark the values that are valid and not NaN, in pieces of bounded scratch memory.

        The values may be numbers of any type, and stay in order. Each piece's extremes are given as
        `dtype` would hold them.
        """

    @abstractmethod
    def pick(
        self, source: ValidValues, start: int, salt: Word, bits: int, first: int, out: Array
    ) -> None:
        """Pick one random value from each block of 2^bits, for the blocks from `first` on.

        Block b gives its value at index ``splitmix(salt, b) mod 2^bits``. `source` is the part of
        the sequence from position `start` on, and holds every value that is picked. `out` has the
        `dtype` that `mark_valid` was given.
        """

    def sift_and_probe(
        self, values: Array, dtype: DType, salt: Word, bits: int, blocks: int
    ) -> tuple[ValidValues, int] | None:
        """Do `mark_valid`, `pick` and `digest` with only one wait for the device.

        Returns what `mark_valid` would, and the `digest` of what `pick` would take from the first
        `blocks`, with the blocks' numbers as keys. Returns None if the backend has no such short
        cut, or if a value is NaN.
        """
        return None

    @abstractmethod
    def sort(self, values: Array) -> None:
        """Sort values in place, with NumPy or CuPy. None may be NaN."""

    @abstractmethod
    def search(self, boundaries: Array, answers: Array | None, queries: Array, out: Array) -> None:
        """For each query, write ``answers[n]``, where n boundaries are at most the query.

        The boundaries are sorted. For a NaN, n is one more than the number of boundaries. `answers`
        and `out` have the same 8-byte type. Without answers, `out` is int64 and takes n itself.
        """

    def add_small_batches(
        self, stack: KLLState, values: HostArray, ends: HostArray
    ) -> KLLState | None:
        """Add short sorted batches, which end at `ends`, to KLL's compactors.

        This is an optional short cut. If it returns None, `Compactors.add_small_batches` does the
        work.
        """
        return None

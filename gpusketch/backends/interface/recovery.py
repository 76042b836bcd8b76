"""Kernels of the sketches that recover exact answers. Weights are int64."""

from __future__ import annotations

from abc import ABC, abstractmethod

from gpusketch.backends.interface.values import Array, Keys, Number, Word


class RecoveryContract(ABC):
    @abstractmethod
    def monomials(self, factors: Array, keys: Array, out: Array) -> None:
        """The product modulo `PRIME` of ``factors[i, byte i of the key]``, for the 8 bytes."""

    @abstractmethod
    def add_powers(
        self, sums: Array, points: Keys, offset: int, weights: Array | Number, hashes: Array | None
    ) -> None:
        """Add weight · x^j to column j modulo `PRIME`, where x is a point plus `offset`.

        The last column instead takes weight · x modulo 2^64. A point goes to the row that is the
        number of leading zeros in its 61-bit hash, or without hashes to row 0. Every x that is
        present is below `PRIME`.
        """

    @abstractmethod
    def add_edges(
        self, table: Array, word: Word, left: Array, right: Keys, weights: Array | Number
    ) -> None:
        """Add edges to an int64 table of vertices × rounds × cells × 3, whose sums wrap.

        An edge's number is ``low * vertices + high``, where low and high are its two ends. It has
        one cell in each round, and three terms: its weight, the weight times its number, and the
        weight times its fingerprint. These are added at the low end, and subtracted at the high
        end. An edge from a vertex to itself is skipped.
        """

    @abstractmethod
    def add_components(self, table: Array, round_: int, labels: Array, sums: Array) -> None:
        """Add each vertex's cells of one round to the row of `sums` that its int64 label names.

        A vertex with a negative label is skipped.
        """

    @abstractmethod
    def decode_edges(self, sums: Array, word: Word, vertices: int, out: Array) -> None:
        """For each cell, `EMPTY`, `CROWDED`, or the number of the only edge in it, as int64."""

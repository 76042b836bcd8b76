"""Kernels of the sketches of norms."""

from __future__ import annotations

from abc import ABC, abstractmethod

from gpusketch.backends.interface.values import Array, Keys, Number, RowHashes, Variates


class NormContract(ABC):
    @abstractmethod
    def add_signs(
        self, table: Array, hashes: RowHashes, keys: Keys, weights: Array | Number
    ) -> None:
        """Add each key's weight to every counter, with types as in `scatter_add`.

        The hashes are 4-wise, and each bit of one is the sign of one counter, in C order.
        """

    @abstractmethod
    def track_signs(
        self, table: Array, hashes: RowHashes, keys: Keys, weights: Array | float, out: Array
    ) -> None:
        """Write to `out` the estimate of the squared norm that would follow each key.

        It is the median, over the rows, of the mean square of the counters that `add_signs` would
        leave. The table and weights are float64, and the table does not change. Each row begins
        with a hash of its own.
        """

    @abstractmethod
    def track(
        self,
        table: Array,
        hashes: RowHashes,
        keys: Keys,
        weights: Array | Number,
        squares: Array,
        out: Array,
    ) -> None:
        """Do a signed `scatter_add`, and write the median of `squares` after each key to `out`.

        `squares` holds each row's sum of squares in float64, and is kept up to date. The table is
        int64 or float64. There are at most 2^21 keys.
        """

    @abstractmethod
    def add_variates(
        self, table: Array, variates: Variates, keys: Array, weights: Array, cells: Array | None
    ) -> None:
        """For each key and copy, add weight times multiplier to ``table[cell, copy, slot]``.

        The table and weights are float64, and the multipliers are the same on every backend, bit
        for bit. `cells` is uint64, or None for cell 0. Keys of weight zero are passed over.
        """

    @abstractmethod
    def scale_weights(self, hashes: Array, p: float, weights: Array | float, out: Array) -> None:
        """Multiply each weight by a signed integer near ``PRECISION_UNIT / E**(1 / p)``.

        The hash, from `polynomial_hash`, gives the sign and the exponential E. `PRIME` gives 0.
        """

    @abstractmethod
    def precisions(self, hashes: Array, k: int, out: Array) -> None:
        """Draw from each hash the largest of k values 1 / u, for independent uniform u.

        As k grows, that tends to k / E, for an exponential E. A hash of `PRIME` gives NaN.
        """

    @abstractmethod
    def precision_terms(
        self, estimates: Array, precisions: Array, k: int, t: float, out: Array
    ) -> None:
        """Each item's part of the sum that precision sampling reconstructs. All are float64."""

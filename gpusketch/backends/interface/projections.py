"""Kernels of the projections. The floats of one call are all float32 or all float64."""

from __future__ import annotations

from abc import ABC, abstractmethod

from gpusketch.backends.interface.values import Array, DType, RandomMatrix, SparseRows


class ProjectionContract(ABC):
    @abstractmethod
    def widen(self, values: Array, dtype: DType) -> Array:
        """Copy a flat array or a matrix from one of `NARROW_TYPES` to float32 or float64."""

    @abstractmethod
    def dense_tile(self, matrix: RandomMatrix, features: Array, out: Array) -> None:
        """Row i of `out` becomes the column of ``features[i]``, bit for bit on every backend.

        `features` is uint64.
        """

    @abstractmethod
    def matmul(self, left: Array, right: Array, out: Array, *, transpose_right: bool) -> None:
        """`out` becomes the product, from the BLAS."""

    @abstractmethod
    def add_sparse_product(
        self, rows: SparseRows, tile: Array, first: int, out: Array, *, by_entry: bool
    ) -> None:
        """Add each entry, times its row of `tile`, to its row of `out`.

        The tile's rows stand for the features from `first` on, or with `by_entry` for the entries
        from `first` on. An entry with no row in the tile is skipped.
        """

    @abstractmethod
    def sparse_entries(
        self, matrix: RandomMatrix, first: int, places: Array, values: Array
    ) -> None:
        """The int32 component and the value of each nonzero, for the features from `first` on.

        Both outputs have the shape (features, nonzeros).
        """

    @abstractmethod
    def project_dense(self, matrix: RandomMatrix, rows: Array, first: int, out: Array) -> None:
        """Add the sparse projection of `rows`, which hold the features from `first` on.

        They have the type of `out`, or one of `NARROW_TYPES`.
        """

    @abstractmethod
    def project_sparse(self, matrix: RandomMatrix, rows: SparseRows, out: Array) -> None:
        """Add the sparse projection of `rows`."""

    @abstractmethod
    def sparse_adjoint(self, matrix: RandomMatrix, rows: Array, first: int, out: Array) -> None:
        """`out` becomes `rows` times the sparse matrix's columns from `first` on."""

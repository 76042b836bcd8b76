"""The sparse projection."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array, DType, HostArray, SparseRows, runs
from gpusketch.backends.numpy import HOST
from gpusketch.core import checks
from gpusketch.projection import base, dimension
from gpusketch.projection.dispatch import Matrix
from gpusketch.projection.matrices import DenseMatrix
from gpusketch.projection.results import check_room

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class SparseProjection(base.Projection, kind="SparseProjection"):
    """Projects with exactly `nonzeros` entries of ±1 / √nonzeros for each feature.

    The components are cut into `nonzeros` blocks, and a feature has one entry in each. So a row
    with a single feature keeps its norm exactly, where a matrix with independent zeros can lose it.
    The time is proportional to `nonzeros`, and the entries are hashed as they are needed.

    Parameters
    ----------
    n_features, n_components
        The lengths of an input row and of an output row. An output row has at most 2**30.
    nonzeros
        8 by default, or `n_components` if that is less. 1 gives the CountSketch transform. The
        variance is that of a dense projection for any value, but rows that differ in just a few
        features need more for their errors to be as rare. `from_error` picks enough for any rows.
    seed, device
        The seed fixes the matrix on every device.

    References
    ----------
    Kane and Nelson, "Sparser Johnson-Lindenstrauss Transforms", 2014: the block construction.

    Examples
    --------
    >>> import gpusketch as gs
    >>> projection = gs.SparseProjection(1000, 64, nonzeros=4)
    >>> set((projection.matrix() != 0).sum(axis=0).tolist())
    {4}
    """

    def __init__(
        self,
        n_features: int,
        n_components: int,
        nonzeros: int | None = None,
        *,
        seed: int = 0,
        device: Device = "auto",
    ) -> None:
        super().__init__(n_features, n_components, seed=seed, device=device)
        k = self.n_components
        nonzeros = min(8, k) if nonzeros is None else checks.integer("nonzeros", nonzeros, 1, k)
        self._matrix = self._matrix._replace(nonzeros=nonzeros)

    @classmethod
    def _sizes(cls, n_points: int, eps: float, delta: float) -> dict[str, int]:
        n_components, nonzeros = dimension.sparse_shape(n_points, eps, delta)
        return {"n_components": n_components, "nonzeros": nonzeros}

    @property
    def nonzeros(self) -> int:
        """The entries in each column."""
        return self._matrix.nonzeros

    @overload
    def matrix(
        self, *, dtype: DTypeLike = np.float64, sparse: Literal[False] = False
    ) -> NDArray[np.floating[Any]]: ...
    @overload
    def matrix(self, *, dtype: DTypeLike = np.float64, sparse: bool) -> csc_array: ...
    def matrix(
        self, *, dtype: DTypeLike = np.float64, sparse: bool = False
    ) -> NDArray[np.floating[Any]] | csc_array:
        """Generate the whole matrix M, which `transform` does not need.

        Parameters
        ----------
        dtype
            np.float32 or np.float64.
        sparse
            Whether to return it as a sparse matrix, which needs SciPy.

        Returns
        -------
        numpy.ndarray or scipy.sparse.csc_array
            M, on the host, of shape (n_components, n_features).

        Raises
        ------
        ValueError
            If `dtype` is another type.
        MemoryError
            If the matrix would not fit in main memory.
        """
        if not sparse:
            return super().matrix(dtype=dtype)
        from scipy.sparse import csc_array

        dtype, count = base.float_type(dtype), self.n_features * self.nonzeros
        checks.fits_in_memory(HOST, count * (dtype.itemsize + 4), "the sparse matrix")
        index = np.int32 if count < 2**31 else np.int64
        shape = self.n_features, self.nonzeros
        places, values = np.empty(shape, index), np.empty(shape, dtype)
        for features in runs(self.n_features, self._tile_step(dtype)):
            places[features], values[features] = self._entries(features, dtype)
        starts = np.arange(0, count + 1, self.nonzeros, dtype=index)
        return csc_array((values.ravel(), places.ravel(), starts), (self.n_components, shape[0]))

    def _features_per_tile(self, dtype: DType) -> int:
        return base.TILE_BYTES // (self.nonzeros * (dtype.itemsize + 4))

    def _rows_without_copy(self, source: Matrix, dtype: DType) -> Any:
        """All the rows, if the kernels can read them where they are."""
        return source.without_copy(dtype) if self._backend.shares_memory(source.home) else None

    def _copied_width(self, source: DenseMatrix, dtype: DType) -> int:
        if not self._backend.on_host and self._rows_without_copy(source, dtype) is not None:
            return 0
        return super()._copied_width(source, dtype)  # NumPy's kernel makes temporaries too

    def _project_in_one_call(self, source: Matrix, offset: int, dtype: DType) -> Array | None:
        backend = self._backend
        if backend.on_host or (rows := self._rows_without_copy(source, dtype)) is None:
            return None
        check_room(backend, (*source.shape[:-1], self.n_components), dtype)
        return backend.projected(self._matrix.from_column(offset), rows, source.shape[-1], dtype)

    def _entries(self, features: slice, dtype: DType) -> tuple[HostArray, HostArray]:
        backend, shape = self._backend, (features.stop - features.start, self.nonzeros)
        places, values = backend.empty(shape, np.int32), backend.empty(shape, dtype)
        backend.sparse_entries(self._matrix, features.start, places, values)
        return backend.download(places), backend.download(values)

    def _add_dense(self, source: DenseMatrix, rows: slice, offset: int, out: Array) -> None:
        backend, dtype = self._backend, out.dtype
        if (whole := self._rows_without_copy(source, dtype)) is not None:
            backend.project_dense(self._matrix, whole[rows], offset, out)
            return
        # With few rows, it takes many features to keep a device busy.
        step = max(self._tile_step(dtype), backend.chunk // out.shape[0])
        for columns in runs(source.shape[-1], step):
            block = source.narrow_block(rows, columns, dtype, backend)
            backend.project_dense(self._matrix, block, offset + columns.start, out)

    def _add_sparse(self, rows: SparseRows, features: slice, out: Array) -> None:
        self._backend.project_sparse(self._matrix.from_column(features.start), rows, out)

    def _adjoint(self, block: Array, features: slice, out: Array) -> None:
        self._backend.sparse_adjoint(self._matrix, block, features.start, out)

    def _fill(self, features: slice, out: HostArray) -> None:
        np.put_along_axis(out, *self._entries(features, out.dtype), axis=1)

    def _parameters(self) -> dict[str, Any]:
        return {**super()._parameters(), "nonzeros": self.nonzeros}

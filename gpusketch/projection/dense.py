"""The Gaussian and Rademacher projections."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array, DType, HostArray, SparseRows, runs
from gpusketch.projection import base, dimension
from gpusketch.projection.matrices import DenseMatrix

CACHE_BYTES = 2**28
"""A matrix of up to this size is kept once it has been generated."""


class DenseProjection(base.Projection):
    """Generates M's transpose in tiles, a row for each feature, and leaves the rest to the BLAS."""

    _cache: Any = None

    @property
    def nbytes(self) -> int:
        """The size of the cached matrix, or 0."""
        return 0 if self._cache is None else self._cache.nbytes

    def _features_per_tile(self, dtype: DType) -> int:
        return base.TILE_BYTES // (self.n_components * dtype.itemsize)

    def _generate(self, features: Array, dtype: DType, offset: int = 0) -> Array:
        tile = self._backend.empty((features.size, self.n_components), dtype)
        self._backend.dense_tile(self._matrix.from_column(offset), features, tile)
        return tile

    def _generate_run(self, features: slice, dtype: DType) -> Array:
        count = features.stop - features.start
        return self._generate(self._backend.sequence(features.start, 1, count), dtype)

    def _cached(self, dtype: DType) -> Array | None:
        cache = self._cache
        return cache if cache is not None and cache.dtype == dtype else None

    def _tile(self, features: slice, dtype: DType) -> Array:
        if self.n_features * self.n_components * dtype.itemsize > CACHE_BYTES:
            return self._generate_run(features, dtype)
        with self._lock:
            if self._cached(dtype) is None:
                self._cache = None  # free the other type's matrix first
                cache = self._generate_run(slice(0, self.n_features), dtype)
                self._backend.download(cache[:1, :1])  # which waits, so any stream may read it
                self._cache = cache
            return self._cache[features]

    def _add_dense(self, source: DenseMatrix, rows: slice, offset: int, out: Array) -> None:
        backend, dtype = self._backend, out.dtype
        for columns in runs(source.shape[-1], self._tile_step(dtype)):
            block = source.block(rows, columns, dtype, backend)
            tile = self._tile(slice(offset + columns.start, offset + columns.stop), dtype)
            product = backend.empty(out.shape, dtype) if columns.start else out
            backend.matmul(block, tile, product, transpose_right=False)
            if columns.start:
                backend.add(out, product, 1)
            del block, tile  # before the next ones are made

    def _add_sparse(self, rows: SparseRows, features: slice, out: Array) -> None:
        backend, dtype, entries = self._backend, out.dtype, rows.values.size
        offset, width = features.start, features.stop - features.start
        step = max(1, self._features_per_tile(dtype))
        if entries >= width or self._cached(dtype) is not None:
            for columns in runs(width, step):
                tile = self._tile(slice(offset + columns.start, offset + columns.stop), dtype)
                backend.add_sparse_product(rows, tile, columns.start, out, by_entry=False)
            return
        # With fewer entries than features, it is cheaper to generate a column for each entry.
        for part in runs(entries, step):
            indices = backend.cast(rows.features[part], np.dtype(np.int64)).view(np.uint64)
            tile = self._generate(indices, dtype, offset)
            backend.add_sparse_product(rows, tile, part.start, out, by_entry=True)

    def _adjoint(self, block: Array, features: slice, out: Array) -> None:
        self._backend.matmul(block, self._tile(features, out.dtype), out, transpose_right=True)

    def _fill(self, features: slice, out: HostArray) -> None:
        out[:] = self._backend.download(self._generate_run(features, out.dtype))


class GaussianProjection(DenseProjection, kind="GaussianProjection"):
    """Projects with independent normal entries of variance 1 / n_components.

    For any row x, ‖Mx‖² / ‖x‖² has the law χ²ₖ / k, where k is `n_components`. It needs the fewest
    components for a guarantee: `jl_dimension` of them.

    Parameters
    ----------
    n_features, n_components
        The lengths of an input row and of an output row. An output row has at most 2**30.
    seed, device
        The seed fixes the matrix, bit for bit, on every device.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, chapter 5.

    Examples
    --------
    >>> import numpy as np, gpusketch as gs
    >>> gs.GaussianProjection(1000, 64).transform(np.ones((5, 1000), np.float32)).shape
    (5, 64)
    """

    def __init__(
        self, n_features: int, n_components: int, *, seed: int = 0, device: Device = "auto"
    ) -> None:
        super().__init__(n_features, n_components, seed=seed, device=device)
        self._matrix = self._matrix._replace(gaussian=True)

    @classmethod
    def _sizes(cls, n_points: int, eps: float, delta: float) -> dict[str, int]:
        return {"n_components": dimension.jl_dimension(n_points, eps, delta)}


class RademacherProjection(DenseProjection, kind="RademacherProjection"):
    """Projects with independent entries of ±1 / √n_components.

    It is cheaper to generate than `GaussianProjection`, and needs somewhat more components.

    Parameters
    ----------
    n_features, n_components
        The lengths of an input row and of an output row. An output row has at most 2**30.
    seed, device
        The seed fixes the matrix, bit for bit, on every device.

    References
    ----------
    Achlioptas, "Database-friendly random projections", 2003.

    Examples
    --------
    >>> import gpusketch as gs
    >>> abs(gs.RademacherProjection(3, 4).transform([0, 2, 0]))
    array([1., 1., 1., 1.])
    """

    @classmethod
    def _sizes(cls, n_points: int, eps: float, delta: float) -> dict[str, int]:
        return {"n_components": dimension.rademacher_dimension(n_points, eps, delta)}

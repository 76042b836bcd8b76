"""What the projections share: walking the input in blocks, and checking it."""

from __future__ import annotations

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusketch.backends.devices import HOST, Device
from gpusketch.backends.interface import Array, DType, HostArray, RandomMatrix, SparseRows, runs
from gpusketch.core import checks, randomness
from gpusketch.core.seeded import Seeded
from gpusketch.projection.matrices import DenseMatrix, SparseMatrix, as_matrix

if TYPE_CHECKING:
    from typing_extensions import Self

MAX_COMPONENTS = 2**30
BLOCK_BYTES = 2**27
"""The most in one block of the input, or of the output."""
TILE_BYTES = 2**26
"""The most in one tile of a dense matrix."""
_TILE_FEATURES = 2**14
"""Narrow tiles leave room for many rows in a block, over which a tile's cost is spread."""


def float_type(dtype: Any) -> DType:
    return checks.number_type(dtype, ("float32", "float64"))


class Projection(Seeded, ABC):
    """A random matrix M of `n_components` rows and `n_features` columns, which is never saved."""

    _matrix: RandomMatrix

    def __init__(
        self, n_features: int, n_components: int, *, seed: int = 0, device: Device = "auto"
    ) -> None:
        self._n_features = checks.integer("n_features", n_features, 1, 2**63 - 1)
        k = checks.integer("n_components", n_components, 1, MAX_COMPONENTS)
        super().__init__(seed=seed, device=device)
        self._matrix = RandomMatrix(randomness.words(self._seed, self._kind, 1)[0], k, k)

    @classmethod
    @abstractmethod
    def _sizes(cls, n_points: int, eps: float, delta: float) -> dict[str, int]:
        """The constructor's arguments that `from_error` chooses."""

    @abstractmethod
    def _features_per_tile(self, dtype: DType) -> int: ...

    @abstractmethod
    def _add_dense(self, block: Array, features: slice, out: Array) -> None:
        """Add the projection of a block that holds some of the features. They come in order."""

    @abstractmethod
    def _add_sparse(self, rows: SparseRows, out: Array) -> None:
        """Add the projection of sparse rows."""

    @abstractmethod
    def _adjoint(self, block: Array, features: slice, out: Array) -> None:
        """`out` becomes the block times some of M's columns."""

    @abstractmethod
    def _fill(self, features: slice, out: HostArray) -> None:
        """Write some of M's columns to the rows of `out`, which starts as zeros."""

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        n_points: int,
        n_features: int,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """A projection that keeps every squared distance among `n_points` rows within 1 ± eps.

        That holds for any rows, except with probability `delta`. It warns if the result has no
        fewer components than features.
        """
        sizes = cls._sizes(n_points, eps, delta)
        needs = f"eps={eps}, delta={delta} and {n_points:,} points need {sizes['n_components']:,}"
        if sizes["n_components"] > MAX_COMPONENTS:
            raise ValueError(f"{needs} components, and the limit is 2**30")
        result = cls(n_features, **sizes, seed=seed, device=device)
        if result.n_components >= n_features:
            message = f"{needs} components, which is no reduction of {n_features:,} features"
            warnings.warn(message, UserWarning, stacklevel=2)
        return result

    @property
    def n_features(self) -> int:
        """The length of an input row."""
        return self._n_features

    @property
    def n_components(self) -> int:
        """The length of an output row."""
        return self._matrix.components

    def transform(self, X: Any, *, dtype: Any = None) -> Any:
        """Project each row: ``X @ M.T``, as a dense array on the device that `X` is on.

        Parameters
        ----------
        X
            Of shape (n, n_features), or one row. An array or memory map of any layout, a sparse
            matrix, a data frame or a list. NaN and infinity are errors.
        dtype
            np.float32 or np.float64. The default is float32 for float16 and float32 input, and
            float64 otherwise.
        """
        source, dtype = self._read(X, "X", "features", self.n_features, dtype)
        if (whole := self._at_once(source, dtype)) is not None:
            return whole.reshape((*source.shape[:-1], self.n_components))
        backend, step = self._backend, self._read_step(math.prod(source.shape[:-1]), dtype)

        def compute(rows: slice, out: Array) -> None:
            if isinstance(source, SparseMatrix):
                for part, entries in source.blocks(rows, dtype, backend):
                    self._add_sparse(entries, out[part])
            else:
                for features in runs(self.n_features, step):
                    self._add_dense(source.block(rows, features, dtype, backend), features, out)

        read_width = step if isinstance(source, DenseMatrix) else 1
        return self._by_rows(source, "X", self.n_components, dtype, read_width, compute)

    def adjoint(self, Y: Any, *, dtype: Any = None) -> Any:
        """Map rows back to feature space: ``Y @ M``. `Y` is dense, and is read like `X`.

        Of a projected row this is an unbiased but noisy estimate of the row, not an inverse.
        """
        source, dtype = self._read(Y, "Y", "components", self.n_components, dtype)
        if isinstance(source, SparseMatrix):
            raise TypeError("adjoint takes dense rows, as transform returns them")
        backend = self._backend

        def compute(rows: slice, out: Array) -> None:
            block = source.block(rows, slice(None), dtype, backend)
            self._check_finite(block, source, "Y", rows)  # no feature need use a given component
            for features in runs(self.n_features, self._tile_step(dtype)):
                part = backend.empty(out[:, features].shape, dtype)
                self._adjoint(block, features, part)
                backend.assign(out[:, features], part)

        return self._by_rows(source, "Y", self.n_features, dtype, self.n_components, compute)

    def matrix(self, *, dtype: Any = np.float64) -> Any:
        """M as a dense NumPy array of shape (n_components, n_features)."""
        dtype, shape = float_type(dtype), (self.n_features, self.n_components)
        checks.room(HOST, math.prod(shape) * dtype.itemsize, "the dense matrix")
        columns = np.zeros(shape, dtype)
        for features in runs(self.n_features, self._tile_step(dtype)):
            self._fill(features, columns[features])
        return columns.T

    def _tile_step(self, dtype: DType) -> int:
        return max(1, min(self.n_features, _TILE_FEATURES, self._features_per_tile(dtype)))

    def _read_step(self, rows: int, dtype: DType) -> int:
        """How many features of dense input `_add_dense` gets at a time."""
        return self._tile_step(dtype)

    def _at_once(self, source: DenseMatrix | SparseMatrix, dtype: DType) -> Array | None:
        """The projection of all the rows, or None to go block by block, which also finds faults."""
        return None

    def _read(
        self, given: Any, name: str, unit: str, width: int, dtype: Any
    ) -> tuple[DenseMatrix | SparseMatrix, DType]:
        source = as_matrix(given, self._backend)
        if len(source.shape) not in (1, 2):
            raise ValueError(f"{name} must be a matrix or one row, got the shape {source.shape}")
        if source.shape[-1] != width:
            raise ValueError(
                f"{name} has {source.shape[-1]} {unit}, but this projection takes {width}"
            )
        return source, source.dtype if dtype is None else float_type(dtype)

    def _by_rows(
        self,
        source: DenseMatrix | SparseMatrix,
        name: str,
        width: int,
        dtype: DType,
        read_width: int,
        compute: Callable[[slice, Array], None],
    ) -> Array:
        """The result, on the source's device. ``compute(rows, out)`` gets a block of zeros."""
        backend, home, count = self._backend, source.home, math.prod(source.shape[:-1])
        self._check_room(source, width, dtype)
        result = home.zeros((count, width), dtype)
        in_place = backend.shares_memory(home)
        for rows in runs(count, BLOCK_BYTES // (max(width, read_width) * dtype.itemsize)):
            out = result[rows] if in_place else backend.zeros(result[rows].shape, dtype)
            compute(rows, out)
            # A NaN or infinity in X reaches its row's result, so X needs no pass of its own.
            self._check_finite(out, source, name, rows)
            if not in_place:
                home.assign(result[rows], home.fetch(out, backend))
        return result.reshape((*source.shape[:-1], width))

    def _check_room(self, source: DenseMatrix | SparseMatrix, width: int, dtype: DType) -> None:
        count = math.prod(source.shape[:-1])
        what = f"a result of {count:,} × {width:,}"
        checks.room(source.home, count * width * dtype.itemsize, what)

    def _check_finite(
        self, block: Array, source: DenseMatrix | SparseMatrix, name: str, rows: slice
    ) -> None:
        """Trace a NaN or infinity in a block back to its place in the source."""
        if math.isfinite(self._backend.peak(block)):
            return
        row = rows.start + int(np.argmin(np.isfinite(self._backend.download(block)).all(axis=1)))
        found = source.first_not_finite(row)
        if found is None:
            raise OverflowError(
                f"the result for row {row} of {name} is too large for {block.dtype}"
            )
        column, value = found
        label = f" ({source.names[column]!r})" if source.names else ""
        what = "NaN or a missing value" if math.isnan(value) else "infinity"
        raise ValueError(f"{name} contains {what} at row {row}, column {column}{label}")

    def _parameters(self) -> dict[str, Any]:
        shape = {"n_features": self.n_features, "n_components": self.n_components}
        return {**shape, **super()._parameters()}

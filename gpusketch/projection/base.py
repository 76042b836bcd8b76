"""What the projections share: walking the input in blocks, and checking it."""

from __future__ import annotations

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, overload

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array, DType, HostArray, RandomMatrix, SparseRows, runs
from gpusketch.backends.numpy import HOST
from gpusketch.core import checks, randomness
from gpusketch.core.seeded import Seeded
from gpusketch.projection.dispatch import Matrix, as_matrix
from gpusketch.projection.matrices import DenseMatrix
from gpusketch.projection.results import Result, given_result, new_result
from gpusketch.projection.sparse_matrices import SparseMatrix
from gpusketch.typing import Batch, MatrixLike

if TYPE_CHECKING:
    from typing_extensions import Self

Out = TypeVar("Out", bound=Batch)
"""The array or tensor that a caller gives to hold a result."""

MAX_COMPONENTS = 2**30
BLOCK_BYTES = 2**27
"""The most in one block of the input, or of the output."""
TILE_BYTES = 2**26
"""The most in one tile of a dense matrix."""
_TILE_FEATURES = 2**14
"""Narrow tiles leave room for many rows in a block, over which a tile's cost is spread."""


def float_type(dtype: Any) -> DType:
    return checks.number_type(dtype, ("float32", "float64"))


def _check_width(source: Matrix, name: str, unit: str, width: int) -> None:
    if source.shape[-1] != width:
        raise ValueError(f"{name} has {source.shape[-1]} {unit}, but this projection takes {width}")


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
    def _add_dense(self, source: DenseMatrix, rows: slice, offset: int, out: Array) -> None:
        """Project some rows, which hold the features from `offset` on, into `out`'s zeros."""

    @abstractmethod
    def _add_sparse(self, rows: SparseRows, features: slice, out: Array) -> None:
        """Add the projection of sparse rows, whose columns are these features."""

    @abstractmethod
    def _adjoint(self, block: Array, features: slice, out: Array) -> None:
        """Write to `out` the product of the block with some of M's columns."""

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
        """Make a projection with enough components to keep the distances among some rows.

        Parameters
        ----------
        eps
            The relative error in each squared distance, between 0 and 1.
        delta
            The probability that any pair of rows misses that, between 0 and 1.
        n_points
            The number of rows.
        n_features
            The length of a row. It does not affect the number of components.
        seed, device
            The seed, which fixes the matrix, and where the work is done.

        Returns
        -------
        Self
            A projection that keeps that promise for any `n_points` rows.

        Raises
        ------
        ValueError
            If a parameter is out of range, or more than 2**30 components are needed.

        Warns
        -----
        UserWarning
            If it needs at least as many components as there are features.

        Examples
        --------
        >>> import gpusketch as gs
        >>> gs.GaussianProjection.from_error(0.1, n_points=1000, n_features=10**6).n_components
        6472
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

    @overload
    def transform(
        self,
        X: MatrixLike,
        *,
        dtype: DTypeLike | None = None,
        offset: int | None = None,
        out: None = None,
    ) -> NDArray[np.floating[Any]]: ...
    @overload
    def transform(
        self, X: MatrixLike, *, dtype: DTypeLike | None = None, offset: int | None = None, out: Out
    ) -> Out: ...
    def transform(
        self,
        X: MatrixLike,
        *,
        dtype: DTypeLike | None = None,
        offset: int | None = None,
        out: Out | None = None,
    ) -> NDArray[np.floating[Any]] | Out:
        """Project each row: ``X @ M.T``.

        Parameters
        ----------
        X
            Of shape (..., n_features): one row, a matrix, or a batch of matrices. An array, tensor
            or memory map of any layout, a sparse matrix, a data frame or a list.
        dtype
            np.float32 or np.float64: the type of the sums and of the result. The default is
            float32 for float16, bfloat16 and float32 input, and float64 otherwise.
        offset
            If given, `X` holds only the features from this one on, as many as it has columns. The
            projections of the pieces of a row add up to that of the whole row.
        out
            An array, memory map or tensor of the result's shape, on any device, to overwrite. It
            holds float32, float64, or float16, which is summed in float32. It is written in blocks
            of rows, so after an error in a long `X`, its earlier rows may hold their results.

        Returns
        -------
        array
            `out`, or a new dense array of shape (..., n_components) on the device that `X` is on.

        Raises
        ------
        TypeError
            If `X` does not hold real numbers, or `out` holds another type.
        ValueError
            If a shape does not fit, or `X` has NaN, infinity or a missing value.
        OverflowError
            If a result is too large for its type.

        Examples
        --------
        >>> import numpy as np, gpusketch as gs
        >>> p, X = gs.SparseProjection(1000, 64), np.ones((5, 1000), np.float16)
        >>> pieces = p.transform(X[:, :300], offset=0) + p.transform(X[:, 300:], offset=300)
        >>> pieces.shape, np.allclose(pieces, p.transform(X), atol=1e-4)
        ((5, 64), True)
        """
        source = self._read(X, "X", self.n_features)
        if offset is None:
            _check_width(source, "X", "features", self.n_features)
        offset = self._checked_offset(0 if offset is None else offset, source.shape[-1])
        if out is None:
            dtype = source.dtype if dtype is None else float_type(dtype)
            if (whole := self._project_in_one_call(source, offset, dtype)) is not None:
                return whole.reshape((*source.shape[:-1], self.n_components))
        result = self._result(source, self.n_components, dtype, out)
        self._transform_into(source, offset, result)
        return result.array if out is None else out

    @overload
    def adjoint(
        self,
        Y: MatrixLike,
        *,
        dtype: DTypeLike | None = None,
        offset: int = 0,
        width: int | None = None,
        out: None = None,
    ) -> NDArray[np.floating[Any]]: ...
    @overload
    def adjoint(
        self,
        Y: MatrixLike,
        *,
        dtype: DTypeLike | None = None,
        offset: int = 0,
        width: int | None = None,
        out: Out,
    ) -> Out: ...
    def adjoint(
        self,
        Y: MatrixLike,
        *,
        dtype: DTypeLike | None = None,
        offset: int = 0,
        width: int | None = None,
        out: Out | None = None,
    ) -> NDArray[np.floating[Any]] | Out:
        """Map rows back to feature space: ``Y @ M``.

        Of a projected row this is an unbiased but noisy estimate of the row, not an inverse.

        Parameters
        ----------
        Y
            Dense, of shape (..., n_components), in any container that `transform` takes.
        dtype, out
            As for `transform`.
        offset, width
            Give only `width` features, from number `offset` on. The default is all the rest.

        Returns
        -------
        array
            `out`, or a new array of shape (..., width) on the device that `Y` is on.

        Raises
        ------
        TypeError, ValueError, OverflowError
            As for `transform`.
        """
        source = self._read(Y, "Y", self.n_components)
        _check_width(source, "Y", "components", self.n_components)
        if isinstance(source, SparseMatrix):
            raise TypeError("adjoint takes dense rows, as transform returns them")
        if width is None:
            width = self.n_features - self._checked_offset(offset, 0)
        offset = self._checked_offset(offset, width := checks.integer("width", width, 0))
        result = self._result(source, width, dtype, out)
        self._adjoint_into(source, offset, result)
        return result.array if out is None else out

    def matrix(self, *, dtype: DTypeLike = np.float64) -> NDArray[np.floating[Any]]:
        """Generate the whole matrix M, which `transform` does not need.

        Parameters
        ----------
        dtype
            np.float32 or np.float64.

        Returns
        -------
        numpy.ndarray
            M, dense and on the host, of shape (n_components, n_features).

        Raises
        ------
        ValueError
            If `dtype` is another type.
        MemoryError
            If the matrix would not fit in main memory.
        """
        dtype, shape = float_type(dtype), (self.n_features, self.n_components)
        checks.fits_in_memory(HOST, math.prod(shape) * dtype.itemsize, "the dense matrix")
        columns = np.zeros(shape, dtype)
        for features in runs(self.n_features, self._tile_step(dtype)):
            self._fill(features, columns[features])
        return columns.T

    def _tile_step(self, dtype: DType) -> int:
        return max(1, min(self.n_features, _TILE_FEATURES, self._features_per_tile(dtype)))

    def _project_in_one_call(self, source: Matrix, offset: int, dtype: DType) -> Array | None:
        """Project all the rows at once, or return None to go by blocks, which locates errors."""
        return None

    def _copied_width(self, source: DenseMatrix, dtype: DType) -> int:
        """How many numbers of each row `_add_dense` may copy at a time."""
        return min(source.shape[-1], self._tile_step(dtype))

    def _read(self, given: Any, name: str, usual_width: int = 0) -> Matrix:
        source = as_matrix(given, self._backend, usual_width)
        if not source.shape:
            raise ValueError(f"{name} must be a matrix or one row, got the shape {source.shape}")
        return source

    def _checked_offset(self, offset: int, width: int) -> int:
        offset = checks.integer("offset", offset, 0, self.n_features)
        if offset + width > self.n_features:
            raise ValueError(
                f"{width:,} features from offset {offset:,} on run past this projection's "
                f"{self.n_features:,}"
            )
        return offset

    def _result(self, source: Matrix, width: int, dtype: Any, out: Any) -> Result:
        shape = *source.shape[:-1], width
        if out is not None:
            return given_result(out, source, shape, dtype, self._backend)
        return new_result(source.home, shape, source.dtype if dtype is None else float_type(dtype))

    def _transform_into(self, source: Matrix, offset: int, result: Result) -> None:
        features, dtype = slice(offset, offset + source.shape[-1]), result.sum_type

        def compute(rows: slice, out: Array) -> None:
            if isinstance(source, DenseMatrix):
                self._add_dense(source, rows, offset, out)
                return
            for part, entries in source.blocks(rows, dtype, self._backend):
                self._add_sparse(entries, features, out[part])

        copied = self._copied_width(source, dtype) if isinstance(source, DenseMatrix) else 1
        self._fill_in_blocks(source, "X", result, copied, compute)

    def _adjoint_into(self, source: DenseMatrix, offset: int, result: Result) -> None:
        backend, dtype = self._backend, result.sum_type

        def compute(rows: slice, out: Array) -> None:
            block = source.block(rows, slice(None), dtype, backend)
            if result.is_checked:  # a NaN in a component that no feature uses would not show
                self._check_finite(block, source, "Y", rows)
            for columns in runs(out.shape[1], self._tile_step(dtype)):
                target = out[:, columns]
                is_direct = target.flags.c_contiguous
                part = target if is_direct else backend.empty(target.shape, dtype)
                self._adjoint(block, slice(offset + columns.start, offset + columns.stop), part)
                if not is_direct:
                    backend.assign(target, part)

        self._fill_in_blocks(source, "Y", result, self.n_components, compute)

    def _fill_in_blocks(
        self,
        source: Matrix,
        name: str,
        result: Result,
        copied_width: int,
        compute: Callable[[slice, Array], None],
    ) -> None:
        """Fill the result a block at a time. ``compute(rows, out)`` gets each block as zeros."""
        backend, dtype, width = self._backend, result.sum_type, result.array.shape[-1]
        if not result.array.size:
            return
        in_place = result.is_blank and backend.shares_memory(result.home)
        step = BLOCK_BYTES // (max(width, copied_width) * dtype.itemsize)
        for rows in runs(result.array.size // width, step):
            if in_place:
                out = result.array.reshape(-1, width)[rows]
            else:
                out = backend.zeros((rows.stop - rows.start, width), dtype)
            compute(rows, out)
            stored = result.array.dtype.newbyteorder("=")
            if result.is_checked:
                # A NaN or infinity in X reaches its row's result, so X needs no pass of its own.
                self._check_finite(out, source, name, rows, stored)
            if not in_place:
                result.put(rows, backend.cast(out, stored), backend)

    def _check_finite(
        self, block: Array, source: Matrix, name: str, rows: slice, dtype: DType | None = None
    ) -> None:
        """Refuse a block that `dtype` cannot hold, and trace the cause back to the source."""
        dtype = block.dtype if dtype is None else dtype
        largest = float(np.finfo(dtype).max)
        if self._backend.peak(block) <= largest:
            return
        fits = (np.abs(self._backend.download(block)) <= largest).all(axis=1)
        row = rows.start + int(np.argmin(fits))
        index = tuple(map(int, np.unravel_index(row, source.shape[:-1] or (1,))))
        place = f"row {index if len(index) > 1 else row}"
        if (found := source.first_not_finite(row)) is None:
            raise OverflowError(f"the result for {place} of {name} is too large for {dtype}")
        column, value = found
        label = f" ({source.names[column]!r})" if source.names else ""
        what = "NaN or a missing value" if math.isnan(value) else "infinity"
        raise ValueError(f"{name} contains {what} at {place}, column {column}{label}")

    def _parameters(self) -> dict[str, Any]:
        shape = {"n_features": self.n_features, "n_components": self.n_components}
        return {**shape, **super()._parameters()}

"""Drop-in replacements for ``sklearn.random_projection``. They need the ``sklearn`` extra.

docs/projections.md lists the differences.
"""

from __future__ import annotations

import math
import numbers
import warnings
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

try:
    import scipy.sparse
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.exceptions import DataDimensionalityWarning
    from sklearn.random_projection import johnson_lindenstrauss_min_dim
    from sklearn.utils.validation import (
        check_array,
        check_is_fitted,
        check_random_state,
        validate_data,
    )
except ImportError as error:
    raise ImportError(
        'gpusketch.sklearn needs scikit-learn 1.6 or later: pip install "scikit-learn>=1.6"'
    ) from error

from gpusketch.backends.devices import Device, resolve
from gpusketch.backends.interface import runs
from gpusketch.core import checks
from gpusketch.core.inputs.tensors import is_on_gpu
from gpusketch.projection import dimension
from gpusketch.projection.dense import GaussianProjection
from gpusketch.projection.dispatch import as_matrix
from gpusketch.projection.matrices import DenseMatrix
from gpusketch.projection.sparse import SparseProjection
from gpusketch.typing import Array, MatrixLike

if TYPE_CHECKING:
    from typing_extensions import Self

__all__ = ["GaussianRandomProjection", "SparseRandomProjection", "johnson_lindenstrauss_min_dim"]


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _needs_our_reader(X: Any) -> bool:
    """Whether scikit-learn's own checks cannot read it: it is on a GPU, or holds bfloat16."""
    values = getattr(X, "data", X) if hasattr(type(X), "tocsr") else X
    return is_on_gpu(values) or str(getattr(X, "dtype", "")).endswith("bfloat16")


class _RandomProjection(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator, ABC):  # type: ignore[misc]
    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        eps: float = 0.1,
        compute_inverse_components: bool = False,
        random_state: int | np.random.RandomState | None = None,
        device: Device = "auto",
    ) -> None:
        self.n_components = n_components
        self.eps = eps
        self.compute_inverse_components = compute_inverse_components
        self.random_state = random_state
        self.device = device

    @abstractmethod
    def _make(self, n_samples: int, n_features: int, n_components: int, seed: int) -> Any: ...

    def _validated(
        self, X: Any, *, fitting: bool, finite: bool = False
    ) -> tuple[Any, tuple[int, ...], Any]:
        """X without a copy where possible, its shape, and the type of the result."""
        if _needs_our_reader(X):
            source = as_matrix(X, resolve(self.device))
            if len(shape := source.shape) != 2:
                raise ValueError(f"Expected 2D array, got the shape {shape}")
            # scikit-learn counts features by `shape`, which no device interface requires.
            shaped = X if hasattr(X, "shape") else source
            validate_data(self, shaped, reset=fitting, skip_check_array=True)
            dtype = getattr(X, "dtype", source.dtype)  # a frame has none of its own
        else:
            formats = ["csr", "csc", "coo"]
            X = validate_data(
                self, X, reset=fitting, accept_sparse=formats, ensure_all_finite=finite
            )
            shape, dtype = X.shape, X.dtype
        return X, shape, np.float32 if str(dtype).endswith("float32") else np.float64

    def _dimension(self, n_samples: int, n_features: int) -> int:
        if not _is_auto(self.n_components):
            count = checks.integer("n_components", self.n_components, 1)
            if count > n_features:
                message = f"n_components={count} exceeds the {n_features} features: no reduction"
                warnings.warn(message, DataDimensionalityWarning, stacklevel=4)
            return count
        count = int(johnson_lindenstrauss_min_dim(n_samples, eps=checks.fraction("eps", self.eps)))
        if not 0 < count <= n_features:
            raise ValueError(
                f"eps={self.eps} and n_samples={n_samples} give a target dimension of {count}, "
                f"which is not between 1 and n_features={n_features}. Change eps or n_components."
            )
        return count

    def _fit(self, shape: tuple[int, ...], dtype: Any) -> None:
        (rows, columns), seed = shape, self.random_state
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**64, dtype=np.uint64)
        seed = checks.integer("random_state", seed, 0, 2**64 - 1)
        try:
            self.projection_ = self._make(rows, columns, self._dimension(rows, columns), seed)
        except TypeError as error:  # scikit-learn's callers expect ValueError for a bad parameter
            raise ValueError(str(error)) from None
        self.n_components_ = self._n_features_out = self.projection_.n_components
        self._dtype = dtype
        self.__dict__.pop("inverse_components_", None)
        if self.compute_inverse_components:
            self.inverse_components_ = self._pseudo_inverse()

    def _pseudo_inverse(self) -> Any:
        return np.linalg.pinv(self.projection_.matrix(dtype=self._dtype))

    def _on_device(self) -> Any:
        """The device may have changed, through `set_params` or a pickle."""
        backend = resolve(self.device)
        if self.projection_._backend is not backend:
            self.projection_ = self.projection_.to(backend)
        return self.projection_

    def _project(self, X: Any, dtype: Any) -> Any:
        return self._on_device().transform(X, dtype=dtype)

    def fit(self, X: MatrixLike, y: object = None) -> Self:
        """Choose the number of components and the seed. Only the shape and type of `X` are used.

        Parameters
        ----------
        X
            Of shape (n_samples, n_features): dense or sparse, on the host or on a GPU.
        y
            Ignored.

        Returns
        -------
        Self
            This estimator.

        Raises
        ------
        ValueError
            If a parameter is out of range, or `X` is not a matrix of finite numbers.
        """
        _, shape, dtype = self._validated(X, fitting=True, finite=True)
        self._fit(shape, dtype)
        return self

    def transform(self, X: MatrixLike) -> Array | scipy.sparse.csr_matrix:
        """Project rows.

        Parameters
        ----------
        X
            Of shape (n_samples, n_features): dense or sparse, on the host or on a GPU.

        Returns
        -------
        array or sparse matrix
            Of shape (n_samples, n_components), on the device of `X`: float32 if `X` is, and
            otherwise float64. It is sparse only for a SciPy matrix that is given to
            `SparseRandomProjection` without `dense_output`.

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If `fit` has not been called.
        ValueError
            If `X` is not a matrix of finite numbers, with as many features as in `fit`.
        """
        check_is_fitted(self)
        X, _, dtype = self._validated(X, fitting=False)
        return self._project(X, dtype)

    def fit_transform(self, X: MatrixLike, y: object = None) -> Array | scipy.sparse.csr_matrix:
        """Fit and project, in a single pass over the rows.

        Parameters
        ----------
        X
            Of shape (n_samples, n_features): dense or sparse, on the host or on a GPU.
        y
            Ignored.

        Returns
        -------
        array or sparse matrix
            Of shape (n_samples, n_components), on the device of `X`: float32 if `X` is, and
            otherwise float64. It is sparse only for a SciPy matrix that is given to
            `SparseRandomProjection` without `dense_output`.

        Raises
        ------
        ValueError
            If a parameter is out of range, or `X` is not a matrix of finite numbers.
        """
        X, shape, dtype = self._validated(X, fitting=True)
        self._fit(shape, dtype)
        return self._project(X, dtype)

    def inverse_transform(self, X: MatrixLike) -> Array:
        """Map projected rows back, through the pseudo-inverse of the matrix.

        Parameters
        ----------
        X
            Of shape (n_samples, n_components).

        Returns
        -------
        array
            Dense, of shape (n_samples, n_features), on the device of `X`.

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If `fit` has not been called.
        ValueError
            If `X` has another shape, or is not finite.
        """
        check_is_fitted(self)
        stored = getattr(self, "inverse_components_", None)
        if not is_on_gpu(X):
            X = check_array(X, accept_sparse=["csr", "csc"], dtype=[np.float64, np.float32])
            return X @ (self._pseudo_inverse() if stored is None else stored).T
        source = as_matrix(X, resolve(self.device))
        if source.shape[1:] != (self.n_components_,) or not source.shape[0]:
            raise ValueError(
                f"X must have rows of {self.n_components_}, got the shape {source.shape}"
            )
        assert isinstance(source, DenseMatrix)
        inverse, home = self._pseudo_inverse() if stored is None else stored, source.home
        dtype = np.result_type(source.dtype, inverse.dtype)
        rows = source.block(slice(0, source.shape[0]), slice(None), dtype, home)
        if not math.isfinite(home.peak(rows)):
            raise ValueError("X contains NaN or infinity")
        result = home.empty((source.shape[0], len(inverse)), dtype)
        home.matmul(rows, home.upload(inverse.astype(dtype)), result, transpose_right=True)
        return result

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class GaussianRandomProjection(_RandomProjection):
    """scikit-learn's estimator of this name, on a `gpusketch.GaussianProjection`.

    After `fit`, that projection is ``projection_``, and its number of components ``n_components_``.

    Parameters
    ----------
    n_components
        The length of an output row. ``"auto"`` takes scikit-learn's
        ``johnson_lindenstrauss_min_dim`` of `eps` and the number of samples.
    eps
        The relative error in squared distances, for ``n_components="auto"``.
    compute_inverse_components
        Whether `fit` stores the pseudo-inverse, as ``inverse_components_``. Otherwise each
        `inverse_transform` computes it.
    random_state
        An integer is the projection's seed. A ``RandomState``, or None for NumPy's global one,
        draws the seed.
    device
        Where the work is done: ``"auto"``, ``"cuda"``, ``"cuda:N"``, ``"cpu"`` or ``"numpy"``.

    Examples
    --------
    >>> import numpy as np
    >>> from gpusketch.sklearn import GaussianRandomProjection
    >>> GaussianRandomProjection(64, random_state=0).fit_transform(np.ones((5, 1000))).shape
    (5, 64)
    """

    def _make(self, n_samples: int, n_features: int, n_components: int, seed: int) -> Any:
        return GaussianProjection(n_features, n_components, seed=seed, device=self.device)

    @property
    def components_(self) -> Array:
        """The matrix, of shape (n_components, n_features), generated on each access."""
        check_is_fitted(self)
        return self._on_device().matrix(dtype=self._dtype)


class SparseRandomProjection(_RandomProjection):
    """scikit-learn's estimator of this name, on a `gpusketch.SparseProjection`.

    After `fit`, that projection is ``projection_``, and its sizes ``n_components_`` and
    ``density_``. Every feature gets the same number of nonzeros, so no row is sent to zero for lack
    of any.

    Parameters
    ----------
    n_components
        The length of an output row. ``"auto"`` takes scikit-learn's
        ``johnson_lindenstrauss_min_dim`` of `eps` and the number of samples.
    density
        The share of the matrix that is nonzero. ``"auto"`` takes enough for `eps`, or for the
        number of components.
    eps
        The relative error in squared distances, for ``n_components="auto"``.
    dense_output
        Whether a SciPy sparse matrix gives a dense result.
    compute_inverse_components
        Whether `fit` stores the pseudo-inverse, as ``inverse_components_``. Otherwise each
        `inverse_transform` computes it.
    random_state
        An integer is the projection's seed. A ``RandomState``, or None for NumPy's global one,
        draws the seed.
    device
        Where the work is done: ``"auto"``, ``"cuda"``, ``"cuda:N"``, ``"cpu"`` or ``"numpy"``.

    Examples
    --------
    >>> import numpy as np
    >>> from gpusketch.sklearn import SparseRandomProjection
    >>> SparseRandomProjection(64, random_state=0).fit_transform(np.ones((5, 1000))).shape
    (5, 64)
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        density: float | str = "auto",
        eps: float = 0.1,
        dense_output: bool = False,
        compute_inverse_components: bool = False,
        random_state: int | np.random.RandomState | None = None,
        device: Device = "auto",
    ) -> None:
        super().__init__(
            n_components,
            eps=eps,
            compute_inverse_components=compute_inverse_components,
            random_state=random_state,
            device=device,
        )
        self.density = density
        self.dense_output = dense_output

    def _nonzeros(self, n_samples: int, n_components: int) -> int:
        density: Any = self.density
        if not _is_auto(density):
            if not (isinstance(density, numbers.Real) and 0 < float(density) <= 1):
                raise ValueError(f"density must be 'auto' or in (0, 1], got {density!r}")
            return max(1, round(float(density) * n_components))
        if _is_auto(self.n_components):
            # scikit-learn's dimension promises eps with constant probability, and so does this.
            return dimension.sparse_shape(n_samples, self.eps, 0.5)[1]
        # One collision costs 1 / nonzeros, which this keeps within two standard errors.
        return max(8, math.ceil(math.sqrt(n_components / 8)))

    def _make(self, n_samples: int, n_features: int, n_components: int, seed: int) -> Any:
        nonzeros = min(n_components, self._nonzeros(n_samples, n_components))
        self.density_ = nonzeros / n_components
        return SparseProjection(n_features, n_components, nonzeros, seed=seed, device=self.device)

    def _project(self, X: Any, dtype: Any) -> Any:
        if self.dense_output or not scipy.sparse.issparse(X):
            return super()._project(X, dtype)
        # A block of rows at a time, so that the whole result is never dense.
        kind = scipy.sparse.csr_matrix if scipy.sparse.isspmatrix(X) else scipy.sparse.csr_array
        X, project = X.tocsr(), super()._project
        if not np.isfinite(X.data).all():
            check_array(X, accept_sparse=True)  # raises, whereas a block would misnumber the row
        blocks = runs(X.shape[0], max(1, 2**22 // self.n_components_))
        return scipy.sparse.vstack([kind(project(X[rows], dtype)) for rows in blocks], "csr")

    @property
    def components_(self) -> scipy.sparse.csr_matrix:
        """The matrix as SciPy's CSR, of shape (n_components, n_features), made on each access."""
        check_is_fitted(self)
        return scipy.sparse.csr_matrix(self._on_device().matrix(dtype=self._dtype, sparse=True))

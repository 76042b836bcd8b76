"""The kinds of question that sketches answer, as protocols for annotations and `isinstance`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Protocol, overload, runtime_checkable

from gpusketch.typing import (
    Array,
    Batch,
    Key,
    KeysLike,
    Quantile,
    Value,
    ValuesLike,
    Weight,
    WeightsLike,
)

if TYPE_CHECKING:
    from typing_extensions import Self


class _ByDeclaration(type(Protocol)):  # type: ignore[misc]
    """Makes `isinstance` go by a sketch's `_protocols`, and only for other classes by their names.

    Names would mislead: `Morris` has `estimate` and `bounds`, but does not count distinct keys, and
    a `GroupBy` has the methods of every template.
    """

    def __subclasscheck__(cls, other: type) -> bool:
        if hasattr(other, "_protocols"):
            return cls in other._protocols
        return all(hasattr(other, name) for name in dir(cls) if not name.startswith("_"))

    def __instancecheck__(cls, instance: object) -> bool:
        return cls.__subclasscheck__(type(instance))


class _Mergeable(Protocol):
    """What every protocol has of `Sketch`."""

    def merge(self, other: Self) -> None:
        """Add another sketch's stream to this sketch, in place.

        Parameters
        ----------
        other
            A sketch of the same class, made with the same parameters and seed.
        """

    def copy(self) -> Self:
        """Copy this sketch.

        Returns
        -------
        Self
            An independent copy on the same device.
        """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this sketch to a file, for `gpusketch.load` to read.

        Parameters
        ----------
        path
            The file.
        """


@runtime_checkable
class FrequencyEstimator(_Mergeable, Protocol, metaclass=_ByDeclaration):
    """A sketch that estimates the total weight of any key.

    These are `CountMin`, `CountSketch` and `DyadicCountMin`.

    Examples
    --------
    >>> import gpusketch as gs
    >>> def is_surely_above(sketch: gs.FrequencyEstimator, key: str, limit: float) -> bool:
    ...     return sketch.query(key) - sketch.error_bound(0.999) > limit
    >>> visits = gs.CountMin(width=1024, depth=5)
    >>> visits.update(["home", "home", "about"], [60, 50, 1])
    >>> is_surely_above(visits, "home", 100)
    True
    """

    def update(self, keys: KeysLike, weights: WeightsLike = None) -> None:
        """Add a batch of keys, or one key.

        Parameters
        ----------
        keys
            One key, or a batch in any container.
        weights
            One number for all keys, or one for each. The default is 1.
        """

    @overload
    def query(self, keys: Key | None) -> float: ...
    @overload
    def query(self, keys: Batch) -> Array: ...
    def query(self, keys: KeysLike) -> float | Array:
        """Estimate each key's total weight.

        Parameters
        ----------
        keys
            One key, or a batch in any container.

        Returns
        -------
        number or array
            One estimate for each key.
        """

    def error_bound(self, confidence: float = 0.99) -> float:
        """How far one `query` can be from the truth.

        Parameters
        ----------
        confidence
            The probability that the bound holds.

        Returns
        -------
        float
            The error, in the units of the weights.
        """


@runtime_checkable
class DistinctCounter(_Mergeable, Protocol, metaclass=_ByDeclaration):
    """A sketch that estimates the number of distinct keys.

    These are `HyperLogLog`, `KMV`, `GeometricSampling`, `FlajoletMartin` and `L0Sketch`, and `HLL`
    and `Theta` in `gpusketch.datasketches`.

    Examples
    --------
    >>> import gpusketch as gs
    >>> isinstance(gs.KMV(), gs.DistinctCounter), isinstance(gs.KLL(), gs.DistinctCounter)
    (True, False)
    """

    def update(self, keys: KeysLike) -> None:
        """Add a batch of keys, or one key.

        Parameters
        ----------
        keys
            One key, or a batch in any container.
        """

    def estimate(self) -> float:
        """Estimate the number of distinct keys.

        Returns
        -------
        float
            The estimate, which is 0 for an empty sketch.
        """

    def bounds(self, confidence: float = 0.99) -> tuple[float, float]:
        """An interval that holds the true number of distinct keys.

        Parameters
        ----------
        confidence
            The probability that it does.

        Returns
        -------
        tuple of float
            The lower and the upper bound.
        """


@runtime_checkable
class QuantileEstimator(_Mergeable, Protocol, metaclass=_ByDeclaration):
    """A sketch that estimates the ranks and the quantiles of values.

    These are `KLL`, `DDSketch`, `MRL` and `QDigest`.
    """

    @property
    def count(self) -> float:
        """The number of values so far, or their total weight."""

    @property
    def min(self) -> Quantile | None:
        """The least value, or None if the sketch is empty."""

    @property
    def max(self) -> Quantile | None:
        """The greatest value, or None if the sketch is empty."""

    def update(self, values: ValuesLike) -> None:
        """Add a batch of values, or one value.

        Parameters
        ----------
        values
            One value, or a batch in any container.
        """

    @overload
    def rank(self, values: Value | None) -> float: ...
    @overload
    def rank(self, values: Batch) -> Array: ...
    def rank(self, values: ValuesLike) -> float | Array:
        """Estimate the fraction of the stream that is at most each value.

        Parameters
        ----------
        values
            One value, or a batch in any container.

        Returns
        -------
        float or array
            A fraction from 0 to 1 for each value.
        """

    @overload
    def quantile(self, q: Weight) -> Quantile: ...
    @overload
    def quantile(self, q: Batch) -> Array: ...
    def quantile(self, q: Weight | Batch) -> Quantile | Array:
        """Estimate the least value whose rank is at least `q`.

        Parameters
        ----------
        q
            One fraction from 0 to 1, or a batch of them.

        Returns
        -------
        value or array
            A value for each fraction.
        """

    def rank_error(self, confidence: float = 0.99, *, all_quantiles: bool = False) -> float:
        """How far a `rank`, or the true rank of a `quantile`, can be off.

        Parameters
        ----------
        confidence
            The probability that the bound holds.
        all_quantiles
            Whether it must hold for all queries at once, and not just for any one.

        Returns
        -------
        float
            The error, as a fraction of the count.
        """


@runtime_checkable
class MomentEstimator(_Mergeable, Protocol, metaclass=_ByDeclaration):
    """A sketch that estimates the norm ‖x‖ₚ of the vector of the keys' totals, and its moment.

    With p = 2, these are `AMS`, `CountSketch` and `L2Tracker`. `StableSketch`, `MaxStableSketch`
    and `PrecisionSketch` take p as a parameter. `CascadedNorm` is not one: it sketches a matrix.
    """

    def update(self, keys: KeysLike, weights: WeightsLike = None) -> None:
        """Add a batch of keys, or one key.

        Parameters
        ----------
        keys
            One key, or a batch in any container.
        weights
            One number for all keys, or one for each. The default is 1.
        """

    def norm(self) -> float:
        """Estimate the norm.

        Returns
        -------
        float
            The estimate of ‖x‖ₚ.
        """

    def moment(self) -> float:
        """Estimate the moment, which is the norm to the power p.

        Returns
        -------
        float
            The estimate of Σ |xᵢ|^p.
        """

    def moment_bounds(self, confidence: float = 0.99) -> tuple[float, float]:
        """An interval that holds the true moment.

        Parameters
        ----------
        confidence
            The probability that it does.

        Returns
        -------
        tuple of float
            The lower and the upper bound.
        """

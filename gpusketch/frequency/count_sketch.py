"""The CountSketch."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import DTypeLike

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Number
from gpusketch.core import checks, randomness, sizing
from gpusketch.core.inputs.arrays import RangeColumn
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.errors import WEIGHT
from gpusketch.core.moments import RowSquares
from gpusketch.core.pipeline.updates import Updates
from gpusketch.core.protocols import FrequencyEstimator, MomentEstimator
from gpusketch.core.sketch import Subtractable
from gpusketch.core.table_sketch import Shape, TableSketch
from gpusketch.core.updater import Updater
from gpusketch.frequency.heavy_hitters import HeavyHitter
from gpusketch.frequency.row_tails import l2_tail_error
from gpusketch.frequency.scan import scan
from gpusketch.typing import Array, Batch, Key, KeysLike

if TYPE_CHECKING:
    from typing_extensions import Self


class CountSketch(TableSketch, Subtractable, kind="CountSketch"):
    """Estimates each key's total weight to within a share of ‖x‖₂, and ‖x‖₂ itself, on any stream.

    Here x is the vector of the keys' totals. Each row adds a key's weight, with a random sign, to
    one counter. Buckets and signs are 4-wise independent. A row's estimate of xᵢ is unbiased with
    variance at most ‖x‖₂² / width, and its sum of squares estimates ‖x‖₂² with variance at most
    2·‖x‖₂⁴ / width. Queries take the median of the rows.

    Sizes and bounds come from Chebyshev's inequality for one row, and the exact binomial tail
    across rows. They hold for every stream, so typical errors are well below them. They leave out
    the terms of 2^-61 that `KWiseHash` describes.

    Parameters
    ----------
    width, depth
        The number of counters in a row, up to 2^31, and of rows, up to 4,096. The error falls with
        the root of the width, and the chance of exceeding it falls exponentially with the depth. An
        odd depth is best. The median of an even number of rows is the mean of the middle two,
        rounded toward zero in an integer sketch.
    threshold
        A share of ‖x‖₂. If it is given, `heavy_hitters` leaves out the keys that are far below it.
        Like any parameter, it is saved, and sketches merge only if they share it.
    dtype
        The type of the counters. ``np.int64`` is exact. ``np.float32`` and ``np.float64`` take
        fractional weights.
    seed, device
        The seed of the hashes, and the device that does the work, which never changes the results
        of an integer sketch.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 4.1.2 and remark 4.3.1. The sketch is Charikar,
    Chen and Farach-Colton's.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.CountSketch(width=1024, depth=5, dtype=float)
    >>> s.update_dense([0.0, 3.0, 0.0, -4.0])
    >>> s.norm()
    5.0
    >>> [(hit.key, hit.estimate) for hit in s.heavy_hitters(2, universe=4)]
    [(3, -4.0), (1, 3.0)]
    """

    _protocols = (FrequencyEstimator, MomentEstimator)

    def __init__(
        self,
        width: int,
        depth: int,
        *,
        threshold: float | None = None,
        dtype: DTypeLike = np.int64,
        seed: int = 0,
        device: Device = "auto",
    ) -> None:
        self._threshold = checks.optional_fraction("threshold", threshold)
        shape = Shape.checked(width, depth)
        updater = Updater(is_one_kernel=True)
        super().__init__(shape, dtype, updater, seed=seed, device=device)
        self._hashes = randomness.row_hashes(self._backend, self._seed, shape.depth, independence=4)

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        universe: int | None = None,
        dtype: DTypeLike = np.int64,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """Make the smallest sketch whose `moment` is within a factor 1 ± eps.

        With the same probability, a `query` is within eps·‖x‖₂, and `inner_product` is within
        eps·‖x‖₂·‖y‖₂, where y is the other sketch's vector.

        Parameters
        ----------
        eps
            The relative error, between 0 and 1.
        delta
            The probability that the error is larger, between 0 and 1.
        universe
            The number of candidates for `heavy_hitters`. If it is given, the sketch is sized for
            that, and has a `threshold` of eps. With probability at least 1 − `delta`,
            `heavy_hitters` with a k of ⌈4 / eps²⌉ then finds every key above eps·‖x‖₂, and none
            below half of that.
        dtype
            The type of the counters. ``np.int64`` is exact. ``np.float32`` and ``np.float64`` take
            fractional weights.
        seed, device
            The seed of the hash functions, and the device that does the work.

        Returns
        -------
        CountSketch
            An empty sketch.

        Raises
        ------
        ValueError
            If an argument is out of range, or the sketch would exceed the largest size.
        MemoryError
            If the device has no room for the sketch.

        Warns
        -----
        UserWarning
            If `universe` exact counters would take no more space.

        Examples
        --------
        >>> import gpusketch as gs
        >>> sketch = gs.CountSketch.from_error(eps=0.05)
        >>> sketch.width, sketch.depth
        (7573, 5)
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        options: dict[str, Any] = {"dtype": dtype, "seed": seed, "device": device}
        cost, query_delta = 2 / Fraction(eps) ** 2, delta
        if (candidates := checks.optional_universe(universe)) is not None:
            # The scan cuts at 3/4 of eps times the estimated norm. A key's error plus the error of
            # that cut must be at most eps·‖x‖₂ / 4. The cut's is below 0.6·eps times the key's.
            cost = (4 / Fraction(eps) + Fraction(12, 5)) ** 2
            query_delta, options["threshold"] = sizing.shared(delta, candidates + 1), eps
        sizes = sizing.smallest_table("median", cost, query_delta)
        return cls._build_and_warn_if_large(eps, delta, candidates, *sizes, **options)

    @property
    def threshold(self) -> float | None:
        """The share of ‖x‖₂ above which `heavy_hitters` takes a key to be heavy, or None."""
        return self._threshold

    def update_dense(self, x: Batch, *, offset: int = 0) -> None:
        """Add a whole vector, such as a gradient. If this raises, the sketch is unchanged.

        Parameters
        ----------
        x
            The weights: ``x[i]`` is added to the key ``offset + i``. An array of several dimensions
            is read in C order.
        offset
            The first key. It places each tensor of a model in one long vector.

        Raises
        ------
        TypeError
            If `x` does not hold numbers.
        ValueError
            If `offset` is out of range, `x` is a single number, or an entry is missing, is not
            finite, or is fractional while the counters are integers.
        OverflowError
            If a counter would overflow.

        Examples
        --------
        >>> import gpusketch as gs
        >>> gradient = gs.CountSketch(width=1024, depth=5, dtype=float)
        >>> gradient.update_dense([0.5, -2.0], offset=10)
        >>> gradient.query(11)
        -2.0
        """
        offset = checks.integer("offset", offset, 0, 2**64 - 1)
        values = as_column(x, self._backend, WEIGHT)
        if not values.shape:
            raise ValueError("update_dense takes a vector, got a single value")
        keys = RangeColumn(range(offset, offset + values.size))
        keys.shape = values.shape
        self._apply(Updates(keys, values, self.dtype, self._backend))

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
            The estimates, of the sketch's `dtype`, in the keys' shape and on their device. One key
            gives a Python number. A missing key gives 0.

        Raises
        ------
        TypeError
            If the keys are of a type that cannot be used.

        Examples
        --------
        >>> import gpusketch as gs
        >>> balances = gs.CountSketch(width=1024, depth=5)
        >>> balances.update(["ann", "bo"], [30, -12])
        >>> balances.query("bo"), balances.query(["ann", "cy"]).tolist()
        (-12, [30, 0])
        """
        return self._query(keys, "median")

    def norm(self) -> float:
        """Estimate ‖x‖₂, the root of the sum of the squares of the keys' totals.

        Returns
        -------
        float
            The root of `moment`.
        """
        with self._lock:
            return self._squares.norm()

    def moment(self) -> float:
        """Estimate ‖x‖₂², the sum of the squares of the keys' totals.

        Returns
        -------
        float
            The median of the rows' estimates.
        """
        with self._lock:
            return self._squares.moment()

    def moment_bounds(self, confidence: float = 0.99) -> tuple[float, float]:
        """An interval that holds the true ‖x‖₂², rounding included.

        Parameters
        ----------
        confidence
            The probability that it does.

        Returns
        -------
        tuple of float
            The lower and the upper bound: 0 and infinity if the table is too small for this
            confidence.

        Raises
        ------
        ValueError
            If `confidence` is not between 0 and 1.
        """
        with self._lock:
            return self._squares.moment_bounds(checks.failure_probability(confidence))

    def inner_product(self, other: Self) -> Number:
        """Estimate Σ xᵢ·yᵢ, the size of the join with another stream, whose vector is y.

        Parameters
        ----------
        other
            A sketch that this one could `merge` with.

        Returns
        -------
        int or float
            The median of the rows' dot products.

        Raises
        ------
        TypeError
            If `other` is not a sketch.
        ValueError
            If its class or a parameter differs.
        """
        return self._dot(other, "median")

    def error_bound(self, confidence: float = 0.99, *, tail: int = 0) -> float:
        """How far one `query` can be from the truth, rounding included.

        Parameters
        ----------
        confidence
            The probability that the bound holds.
        tail
            If it is k > 0, the bound is in terms of x without its k largest entries, whose norm it
            bounds from the rows without their k largest counters. That is far tighter where a few
            keys hold most of the norm, and elsewhere can be a little wider. A table that is too
            narrow to keep k keys apart leaves out fewer. This bound is proven only for an ideal
            hash.

        Returns
        -------
        float
            The error, in the units of the weights. It allows for the error in the sketch's own
            estimate of ‖x‖₂, and is infinite if the table is too small for this confidence.

        Raises
        ------
        ValueError
            If `confidence` is not between 0 and 1, or `tail` is negative.
        """
        delta, k = checks.failure_probability(confidence), checks.integer("tail", tail, 0)
        with self._lock:
            if not k:
                return self._point_error(delta, delta)
            error = l2_tail_error(self._backend, self._counters.table, k, delta)
            # Rounding counts twice: in the key's counter, and in the counters that gave `error`.
            return error + 2 * self._counters.rounding_error()

    def inner_product_bound(self, other: Self, confidence: float = 0.99) -> float:
        """How far `inner_product` can be from the truth, rounding included.

        Parameters
        ----------
        other
            A sketch that this one could `merge` with.
        confidence
            The probability that the bound holds.

        Returns
        -------
        float
            A share of ‖x‖₂·‖y‖₂, where y is the other sketch's vector. It allows for the errors in
            the sketches' own estimates of those norms, and is infinite if the table is too small
            for this confidence.

        Raises
        ------
        TypeError
            If `other` is not a sketch.
        ValueError
            If its class or a parameter differs, or `confidence` is not between 0 and 1.
        """
        delta = (
            checks.failure_probability(confidence) / 3
        )  # for the product, and for each of the two norms
        with self._lock_compatible(other) as local:
            norms = self._norm_upper_bound(delta) * local._norm_upper_bound(delta)
            rounding = self._squares.product_rounding(local._squares)
            return math.sqrt(2) * self._squares.deviation(delta) * norms + rounding

    def heavy_hitters(
        self, k: int, universe: int | Batch, *, confidence: float = 0.99
    ) -> list[HeavyHitter]:
        """Find the keys whose estimates are largest in magnitude, by querying every candidate.

        Parameters
        ----------
        k
            The most keys to return. Those estimated at zero, or far below the sketch's `threshold`,
            are left out. A `k` of ⌈4 / threshold²⌉ has room for all the others.
        universe
            An integer n for the keys 0 to n - 1, or the candidate keys in any container.
        confidence
            The probability that all the returned bounds hold at once. Picking the largest estimates
            also picks large errors, so the bounds cover every candidate, and are wider than
            `error_bound`. More depth narrows them.

        Returns
        -------
        list of HeavyHitter
            By falling magnitude, with ties going to the earlier candidate. A list shorter than `k`
            is complete. Without a `threshold`, it has the largest estimates however small they are.

        Raises
        ------
        TypeError
            If `universe` is neither an integer nor a batch of keys.
        ValueError
            If an argument is out of range.

        Warns
        -----
        UserWarning
            If keys can be wrong: collisions alone would lift a candidate into the list with a
            probability above 1 − `confidence`, or rounding could.

        Examples
        --------
        >>> import gpusketch as gs
        >>> changes = gs.CountSketch(width=1024, depth=7)
        >>> changes.update(["ant", "bee", "cat"], [5, -90, 40])
        >>> [hit.key for hit in changes.heavy_hitters(2, universe=["ant", "bee", "cat"])]
        ['bee', 'cat']
        """
        delta = checks.failure_probability(confidence)
        with self._lock:
            floor = 3 / 4 * self._threshold * self.norm() if self._threshold else 0
            found, query_delta = scan(
                self._counters, self._hashes, "median", universe, k=k, floor=floor, delta=delta
            )
            error = self._point_error(query_delta, delta)
        return [HeavyHitter(key, value, value - error, value + error) for key, value in found]

    @property
    def _squares(self) -> RowSquares:
        return RowSquares(self._counters)

    def _norm_upper_bound(self, delta: float) -> float:
        """At least ‖x‖₂ with probability at least 1 − `delta`, by Cantelli's inequality."""
        row_failure = sizing.row_failure("median", self.depth, delta)
        shortfall = math.sqrt(2 * (1 - row_failure)) * self._squares.deviation(delta)
        most = self.norm() + self._squares.norm_rounding()
        return most / math.sqrt(1 - shortfall) if shortfall < 1 else math.inf

    def _point_error(self, query_delta: float, norm_delta: float) -> float:
        """The error of a query. It fails with probability (`query_delta` + `norm_delta`) / 2."""
        collisions = self._squares.deviation(query_delta / 2) * self._norm_upper_bound(
            norm_delta / 2
        )
        return collisions + self._counters.rounding_error()

    def _parameters(self) -> dict[str, Any]:
        optional = {} if self._threshold is None else {"threshold": self._threshold}
        return {**super()._parameters(), **optional}

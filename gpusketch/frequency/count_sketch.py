"""The CountSketch."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any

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

if TYPE_CHECKING:
    from typing_extensions import Self


class CountSketch(TableSketch, Subtractable, kind="CountSketch"):
    """Estimates each key's total weight to within a share of ‖x‖₂, and ‖x‖₂ itself, on any stream.

    Each row adds a key's weight, with a random sign, to one counter. Buckets and signs are 4-wise
    independent. A row's estimate of xᵢ is unbiased with variance at most ‖x‖₂² / width, and its
    sum of squares estimates ‖x‖₂² with variance at most 2·‖x‖₂⁴ / width. Queries take the median
    of the rows.

    Parameters
    ----------
    width, depth
        Counters in a row, and rows. The error falls with the root of the width, and the chance of
        exceeding it falls exponentially with the depth. An odd depth is best.
    threshold
        A share of ‖x‖₂. If it is given, `heavy_hitters` leaves out the keys that are far below it.
    dtype
        np.int64 is exact. np.float32 and np.float64 take fractional weights.
    seed, device
        Sketches merge only if they share a seed. The device never changes integer results.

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
        """The smallest sketch whose `moment` is within 1 ± eps, except with probability `delta`.

        With the same probability, a `query` is within eps·‖x‖₂, and `inner_product` is within
        eps·‖x‖₂·‖y‖₂.

        Given `universe`, the number of candidates, it is sized for `heavy_hitters`, and has a
        `threshold` of eps. Except with probability `delta`, that then finds every key above
        eps·‖x‖₂, and none below half of that. It warns if the exact vector would be no larger.
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        options: dict[str, Any] = {"dtype": dtype, "seed": seed, "device": device}
        cost, share = 2 / Fraction(eps) ** 2, delta
        if (candidates := checks.optional_universe(universe)) is not None:
            # The scan cuts at 3/4 of eps times the estimated norm. A key's error and the error in
            # that cut must add up to eps / 4 at most, and the second is under 0.6·eps of the first.
            cost = (4 / Fraction(eps) + Fraction(12, 5)) ** 2
            share, options["threshold"] = sizing.shared(delta, candidates + 1), eps
        sizes = sizing.smallest_table("median", cost, share)
        return cls._build_and_warn_if_large(eps, delta, candidates, *sizes, **options)

    @property
    def threshold(self) -> float | None:
        """The share of ‖x‖₂ above which `heavy_hitters` takes a key to be heavy, or None."""
        return self._threshold

    def update_dense(self, x: Any, *, offset: int = 0) -> None:
        """Add a whole vector, such as a gradient: ``x[i]`` is the weight of key ``offset + i``.

        An array of several dimensions is read in C order. `offset` places each tensor of a model
        in one long vector.
        """
        offset = checks.integer("offset", offset, 0, 2**64 - 1)
        values = as_column(x, self._backend, WEIGHT)
        if not values.shape:
            raise ValueError("update_dense takes a vector, got a single value")
        keys = RangeColumn(range(offset, offset + values.size))
        keys.shape = values.shape
        self._apply(Updates(keys, values, self.dtype, self._backend))

    def query(self, keys: Any) -> Any:
        """Estimate each key's total weight, in the keys' shape and on their device.

        One key gives a Python number. A missing key gives 0.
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
            return self._squares.moment_bounds(checks.failure(confidence))

    def inner_product(self, other: Self) -> Number:
        """Estimate Σ xᵢ·yᵢ, the size of the two streams' join. The rules of `merge` apply."""
        return self._dot(other, "median")

    def error_bound(self, confidence: float = 0.99, *, tail: int = 0) -> float:
        """How far one `query` can be from the truth, rounding included.

        It allows for the error in the sketch's own estimate of ‖x‖₂, so it is infinite for a table
        too small to bound the norm at this confidence.

        Parameters
        ----------
        confidence
            The probability that the bound holds.
        tail
            If it is k > 0, the bound is in terms of x without its k largest entries, which on
            skewed data is far tighter. It leaves out fewer if the table is too narrow for k. This
            bound is proven only for an ideal hash.
        """
        delta, k = checks.failure(confidence), checks.integer("tail", tail, 0)
        with self._lock:
            if not k:
                return self._point_error(delta, delta)
            error = l2_tail_error(self._backend, self._counters.table, k, delta)
            return error + 2 * self._counters.rounding_error()  # in the key's counter, and in those

    def inner_product_bound(self, other: Self, confidence: float = 0.99) -> float:
        """How far `inner_product` can be from the truth, in the sense of `error_bound`."""
        delta = checks.failure(confidence) / 3
        with self._lock_compatible(other) as local:
            norms = self._norm_ceiling(delta) * local._norm_ceiling(delta)
            rounding = self._squares.product_rounding(local._squares)
            return math.sqrt(2) * self._squares.deviation(delta) * norms + rounding

    def heavy_hitters(
        self, k: int, universe: Any, *, confidence: float = 0.99
    ) -> list[HeavyHitter]:
        """The `k` keys whose estimates are largest in magnitude, found by a scan on the device.

        It warns if the sketch is too shallow for so many candidates, since keys can then be wrong.

        Parameters
        ----------
        k
            The most keys to return. Those estimated at zero, or far below the sketch's `threshold`,
            are left out. A `k` of 4 / `threshold`² has room for all the others.
        universe
            An integer n for the keys 0 to n - 1, or the candidate keys in any container.
        confidence
            The probability that all the returned bounds hold at once. Picking the largest
            estimates also picks large errors, so the bounds cover every candidate, and are wider
            than `error_bound`. More depth narrows them.

        Returns
        -------
        A `HeavyHitter` for each key, largest first. Ties go to the earlier candidate.
        """
        delta = checks.failure(confidence)
        with self._lock:
            floor = 3 / 4 * self._threshold * self.norm() if self._threshold else 0
            found, share = scan(
                self._counters, self._hashes, "median", universe, k=k, floor=floor, delta=delta
            )
            error = self._point_error(share, delta)
        return [HeavyHitter(key, value, value - error, value + error) for key, value in found]

    @property
    def _squares(self) -> RowSquares:
        return RowSquares(self._counters)

    def _norm_ceiling(self, delta: float) -> float:
        """At least ‖x‖₂ except with probability `delta`, by Cantelli's one-sided inequality."""
        row_failure = sizing.row_failure("median", self.depth, delta)
        shortfall = math.sqrt(2 * (1 - row_failure)) * self._squares.deviation(delta)
        most = self.norm() + self._squares.norm_rounding()
        return most / math.sqrt(1 - shortfall) if shortfall < 1 else math.inf

    def _point_error(self, query_delta: float, norm_delta: float) -> float:
        """The estimate and the bound on the norm may each fail half as often as these say."""
        collisions = self._squares.deviation(query_delta / 2) * self._norm_ceiling(norm_delta / 2)
        return collisions + self._counters.rounding_error()

    def _parameters(self) -> dict[str, Any]:
        optional = {} if self._threshold is None else {"threshold": self._threshold}
        return {**super()._parameters(), **optional}

"""The CountSketch."""

from __future__ import annotations

import math
import numbers
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Number
from gpusketch.core import checks, sizing
from gpusketch.core.inputs.arrays import RangeColumn
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.errors import WEIGHT
from gpusketch.core.moments import SquaresSketch
from gpusketch.core.pipeline.updates import Updates
from gpusketch.core.sketch import Subtractable
from gpusketch.frequency.heavy_hitters import HeavyHitter, largest_estimates

if TYPE_CHECKING:
    from typing_extensions import Self


class CountSketch(SquaresSketch, Subtractable, kind="CountSketch"):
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

    _independence = 4

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        dtype: Any = np.int64,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """The smallest sketch whose `moment` is within a factor 1 ± eps, but for `delta`.

        With the same probability, a `query` is within eps·‖x‖₂, and `inner_product` is within
        eps·‖x‖₂·‖y‖₂.
        """
        cost = 2 / Fraction(checks.fraction("eps", eps)) ** 2
        sizes = sizing.smallest_table("median", cost, checks.fraction("delta", delta))
        return cls._meeting(eps, delta, None, *sizes, dtype=dtype, seed=seed, device=device)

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
        self._update(Updates(keys, values, self.dtype, self._backend))

    def query(self, keys: Any) -> Any:
        """Estimate each key's total weight, in the keys' shape and on their device.

        One key gives a Python number. A missing key gives 0.
        """
        return self._query(keys, "median")

    def inner_product(self, other: Self) -> Number:
        """Estimate Σ xᵢ·yᵢ, the size of the two streams' join. The rules of `merge` apply."""
        return self._dot(other, "median")

    def error_bound(self, confidence: float = 0.99) -> float:
        """How far one `query` can be from the truth, with probability `confidence`.

        It allows for the error in the sketch's own estimate of ‖x‖₂, so it is infinite for a table
        too small to bound the norm at this confidence.
        """
        return self._point_error(checks.failure(confidence), queries=1)

    def inner_product_bound(self, other: Self, confidence: float = 0.99) -> float:
        """How far `inner_product` can be from the truth, in the sense of `error_bound`."""
        delta = checks.failure(confidence) / 3
        with self._alongside(other) as local:
            norms = self._norm_ceiling(delta) * local._norm_ceiling(delta)
        return math.sqrt(2) * self._deviation(delta) * norms

    def heavy_hitters(
        self, k: int, universe: Any, *, confidence: float = 0.99
    ) -> list[HeavyHitter]:
        """The `k` keys whose estimates are largest in magnitude, largest first.

        Parameters
        ----------
        k
            The most keys to return. Keys estimated at zero are left out. Ties go to the earlier.
        universe
            An integer n for the keys 0 to n - 1, or the candidate keys in any container. Each is
            queried on the device, a chunk at a time.
        confidence
            The probability that all the returned bounds hold at once. Picking the largest
            estimates also picks large errors, so the bounds cover every candidate, and are wider
            than `error_bound`. More depth narrows them.
        """
        k = checks.integer("k", k, 1)
        delta = checks.failure(confidence)
        if isinstance(universe, numbers.Integral):
            universe = range(checks.integer("universe", universe, 0, 2**64))
        candidates = as_column(universe, self._backend)
        if not candidates.shape:
            raise TypeError(f"universe must be an integer or a batch of keys, got {universe!r}")
        with self._lock:
            found = largest_estimates(
                k,
                candidates,
                self._backend,
                self.dtype,
                lambda keys, out: self._gather(keys, "median", out),
            )
            error = self._point_error(delta, queries=max(1, candidates.size))
        return [HeavyHitter(key, value, value - error, value + error) for key, value in found]

    def _norm_ceiling(self, delta: float) -> float:
        """At least ‖x‖₂ except with probability `delta`, by Cantelli's one-sided inequality."""
        row_failure = sizing.row_failure("median", self.depth, delta)
        shortfall = math.sqrt(2 * (1 - row_failure)) * self._deviation(delta)
        return math.sqrt(self.moment() / (1 - shortfall)) if shortfall < 1 else math.inf

    def _point_error(self, delta: float, queries: int) -> float:
        return self._deviation(delta / 2 / queries) * self._norm_ceiling(delta / 2)

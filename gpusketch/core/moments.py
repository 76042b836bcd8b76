"""Estimates of a moment from a table's rows, and bounds on a moment from its estimate."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpusketch.core import sizing
from gpusketch.core.counters import Counters, row_dot


def bounds_on_moment(estimates: tuple[float, float], eps: float) -> tuple[float, float]:
    """Bounds on a moment whose estimate is within a factor 1 ± eps of it.

    `estimates` are the least and the most that the estimate would be if nothing had rounded.
    """
    if eps >= 1:
        return 0.0, math.inf
    least, most = estimates
    return least / (1 + eps), most / (1 - eps)


class RowSquares(NamedTuple):
    """Estimates ‖x‖₂ from a table in which each row's sum of squares estimates `copies` · ‖x‖₂².

    The variance of a row's estimate is at most 2·‖x‖₂⁴ / width. Hold the sketch's lock to use it.
    """

    counters: Counters
    copies: int = 1
    """How many counters of a row each key is added to."""

    def moment(self) -> float:
        return row_dot(self.counters, self.counters, "median") / self.copies

    def norm(self) -> float:
        moment, backend, table = self.moment(), self.counters.backend, self.counters.table
        if table.dtype != np.float64 or 1e-280 < moment < 1e280:
            return math.sqrt(moment)
        norms = backend.empty(table.shape[:1], np.float64)  # whose squares are out of range
        backend.row_norms(table, 2, norms)
        return float(np.median(backend.download(norms) / 2)) * 2 / math.sqrt(self.copies)

    def norm_rounding(self) -> float:
        """How far rounding can have moved `norm`."""
        width = self.counters.table.shape[1]
        return math.sqrt(width / self.copies) * self.counters.rounding_error()

    def product_rounding(self, other: RowSquares) -> float:
        """How far rounding can have moved the estimate of the inner product with `other`."""
        ours, theirs = self.norm_rounding(), other.norm_rounding()
        return ours * (other.norm() + theirs) + theirs * self.norm()

    def moment_range(self) -> tuple[float, float]:
        """The least and the most that `moment` would be if the counters had not rounded."""
        moment, error = self.moment(), self.norm_rounding()
        if not error:
            return moment, moment
        least, most = max(math.sqrt(moment) - error, 0), math.sqrt(moment) + error
        return least * least, most * most

    def deviation(self, delta: float) -> float:
        """Chebyshev's bound on the median of rows whose variance is 1 / width."""
        depth, width = self.counters.table.shape
        row_failure = sizing.row_failure("median", depth, delta)
        return math.sqrt(sizing.collision_probability(width) / row_failure)

    def moment_bounds(self, delta: float) -> tuple[float, float]:
        """By Chebyshev's inequality. They hold with probability at least 1 - `delta`."""
        return bounds_on_moment(self.moment_range(), math.sqrt(2) * self.deviation(delta))

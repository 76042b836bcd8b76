"""What the sketches that estimate a norm have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from gpusketch.core import checks, sizing
from gpusketch.core.table_sketch import TableSketch


class Moments(ABC):
    @abstractmethod
    def norm(self) -> float:
        """Estimate ‖x‖ₚ."""

    @abstractmethod
    def moment(self) -> float:
        """Estimate Σ |xᵢ|^p."""

    @abstractmethod
    def _relative_error(self, delta: float) -> float:
        """The `eps` that `moment` meets but for `delta`. 1 or more means none."""

    @abstractmethod
    def _moment_range(self) -> tuple[float, float]:
        """The least and the most that `moment` would be if the counters had not rounded."""

    def moment_bounds(self, confidence: float = 0.99) -> tuple[float, float]:
        """A lower and an upper bound on the true moment, which hold with probability `confidence`.

        They include rounding, and are 0 and infinity for a sketch too small for this confidence.
        """
        eps = self._relative_error(checks.failure(confidence))
        if eps >= 1:
            return 0.0, math.inf
        least, most = self._moment_range()
        return least / (1 + eps), most / (1 - eps)


class SquaresSketch(TableSketch, Moments):
    """A table in which each row's sum of squares estimates ‖x‖₂², with variance 2·‖x‖₂⁴ / width."""

    def moment(self) -> float:
        """Estimate ‖x‖₂², the sum of the squares of the keys' totals."""
        return float(self._dot(self, "median"))

    def norm(self) -> float:
        """Estimate ‖x‖₂."""
        with self._lock:
            moment, backend = self.moment(), self._backend
            if self.dtype != np.float64 or 1e-280 < moment < 1e280:
                return math.sqrt(moment)
            norms = backend.empty((self.depth,), np.float64)  # whose squares are out of range
            backend.row_norms(self._counters.table, 2, norms)
            return float(np.median(backend.download(norms) / 2)) * 2 / self._row_gain

    @property
    def _row_gain(self) -> float:
        """The norm of a row, over that of the vector."""
        return 1.0

    def _norm_rounding(self) -> float:
        """How far rounding can have moved `norm`."""
        return math.sqrt(self.width) / self._row_gain * self._counters.rounding_error()

    def _moment_range(self) -> tuple[float, float]:
        with self._lock:
            moment, error = self.moment(), self._norm_rounding()
        if not error:
            return moment, moment
        least, most = max(math.sqrt(moment) - error, 0), math.sqrt(moment) + error
        return least * least, most * most

    def _deviation(self, delta: float) -> float:
        """Chebyshev's bound on the median of rows whose variance is 1 / width."""
        row_failure = sizing.row_failure("median", self.depth, delta)
        return math.sqrt(sizing.collision_probability(self.width) / row_failure)

    def _relative_error(self, delta: float) -> float:
        return math.sqrt(2) * self._deviation(delta)

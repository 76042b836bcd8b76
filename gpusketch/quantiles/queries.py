"""The questions that every quantile sketch answers."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.interface import DType, HostArray
from gpusketch.backends.numpy import HOST
from gpusketch.core import checks
from gpusketch.core.protocols import QuantileEstimator
from gpusketch.core.sketch import Sketch
from gpusketch.quantiles.steps import Steps


class Distribution(NamedTuple):
    """Its values are of the sketch's storage type."""

    items: HostArray
    """In order."""
    edges: HostArray
    """The least value whose rank takes in each item."""
    counts: HostArray
    """The weight at or before each item."""
    extremes: HostArray


class QuantileSketch(Sketch):
    _protocols = (QuantileEstimator,)
    _state_backend = HOST
    _dtype: DType
    """The type of the values. A time is held as its int64 ticks."""

    @property
    @abstractmethod
    def count(self) -> Any: ...

    @abstractmethod
    def _distribution(self) -> Distribution:
        """Raises `_emptiness` if there is none."""

    @abstractmethod
    def _extremes(self) -> HostArray:
        """The least and the greatest value, or nothing."""

    @abstractmethod
    def _rank_error_share(self, delta: float, all_quantiles: bool) -> float: ...

    def _emptiness(self) -> ValueError:
        return ValueError(f"this {self._kind} is empty, so it has no ranks or quantiles")

    @property
    def min(self) -> Any:
        """The least value, or None if the sketch is empty. Only `DDSketch` rounds it."""
        return self._extreme(0)

    @property
    def max(self) -> Any:
        """The greatest value, or None if the sketch is empty. Only `DDSketch` rounds it."""
        return self._extreme(1)

    def _extreme(self, which: int) -> Any:
        ends = self._returned(self._extremes())
        if not ends.size:
            return None
        return ends[which] if ends.dtype.kind in "Mm" else ends[which].item()

    def rank(self, values: Any) -> Any:
        """Estimate the fraction of the stream that is at most each value.

        The result is float64, in the values' shape and on their device. One value gives a Python
        number, and a missing one NaN.
        """
        _, edges, counts, _ = self._distribution()
        steps = Steps(edges.view(self._dtype), np.append(0, counts / counts[-1]), "values")
        return steps(values, self._backend)

    def quantile(self, q: Any) -> Any:
        """Estimate the least value whose rank is at least `q`, for one or many from 0 to 1.

        It does not interpolate. 0 gives the minimum, and 1 the maximum.
        """
        return self._inverse(q, "q")

    def select(self, r: Any) -> Any:
        """Estimate the r-th smallest value, counting from 1. It is ``quantile(r / count)``."""
        return self._inverse(r, "r")

    def rank_error(self, confidence: float = 0.99, *, all_quantiles: bool = False) -> float:
        """How far a `rank`, or the true rank of a `quantile`, can be off, as a fraction.

        It is for what has happened so far, and so is 0 while `KLL`, `MRL` or `QDigest` is exact.
        For `DDSketch` it is the share of its heaviest bucket. Only `KLL` can exceed its bound, so
        the parameters affect no other.

        Parameters
        ----------
        confidence
            The probability that the bound holds.
        all_quantiles
            Whether it must hold for all queries at once, and not just for any one.
        """
        delta = checks.failure(confidence)
        return self._rank_error_share(delta, checks.flag("all_quantiles", all_quantiles))

    def _inverse(self, queries: Any, name: str) -> Any:
        items, _, counts, extremes = self._distribution()
        highest, ranks = counts[-1].item(), np.append(min(1, counts[0]), counts[:-1]).astype(float)
        if name == "q":
            highest, ranks = 1, ranks / highest
        boundaries = np.append(np.minimum(np.nextafter(ranks, np.inf), highest), highest)
        answers = np.concatenate([extremes[:1], items, extremes[1:]])
        return Steps(boundaries, self._returned(answers), name, highest)(queries, self._backend)

    def _returned(self, values: HostArray) -> HostArray:
        return values.view(self._dtype)

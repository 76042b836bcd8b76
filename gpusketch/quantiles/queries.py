"""The questions that every quantile sketch answers."""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple, overload

import numpy as np

from gpusketch.backends.interface import DType, HostArray
from gpusketch.backends.numpy import HOST
from gpusketch.core import checks
from gpusketch.core.protocols import QuantileEstimator
from gpusketch.core.sketch import Sketch
from gpusketch.quantiles.steps import StepFunction
from gpusketch.typing import Array, Batch, Quantile, Value, ValuesLike, Weight


class Distribution(NamedTuple):
    """A sketch's cumulative distribution. Times are held as their int64 ticks."""

    items: HostArray
    """In order."""
    edges: HostArray
    """For each item, the least value whose rank includes it."""
    counts: HostArray
    """The weight at or before each item."""
    extremes: HostArray


class QuantileSketch(Sketch):
    """The base of the quantile sketches. It answers queries from a subclass's `_distribution`."""

    _protocols = (QuantileEstimator,)
    _state_backend = HOST
    _dtype: DType
    """The type of the values. A time is held as its int64 ticks."""

    @property
    @abstractmethod
    def count(self) -> float:
        """The number of values so far, or their total weight."""

    @abstractmethod
    def _distribution(self) -> Distribution:
        """Raises `_empty_error` if the sketch is empty."""

    @abstractmethod
    def _extremes(self) -> HostArray:
        """The least and the greatest value, or an empty array if the sketch is empty."""

    @abstractmethod
    def _rank_error_fraction(self, delta: float, all_quantiles: bool) -> float:
        """The result of `rank_error`, which holds with probability at least 1 − `delta`."""

    def _empty_error(self) -> ValueError:
        return ValueError(f"this {self._kind} is empty, so it has no ranks or quantiles")

    @property
    def min(self) -> Quantile | None:
        """The least value, or None if the sketch is empty. Only `DDSketch` rounds it."""
        return self._extreme(0)

    @property
    def max(self) -> Quantile | None:
        """The greatest value, or None if the sketch is empty. Only `DDSketch` rounds it."""
        return self._extreme(1)

    def _extreme(self, which: int) -> Quantile | None:
        ends = self._as_answers(self._extremes())
        if not ends.size:
            return None
        return ends[which] if ends.dtype.kind in "Mm" else ends[which].item()

    @overload
    def rank(self, values: Value | None) -> float: ...
    @overload
    def rank(self, values: Batch) -> Array: ...
    def rank(self, values: ValuesLike) -> float | Array:
        """Estimate the fraction of the stream that is at most each value.

        Parameters
        ----------
        values
            One value, or a batch in any container. A sketch of times takes times of any unit.

        Returns
        -------
        float or array
            Fractions from 0 to 1, as float64, in the shape of `values` and on their device. A
            missing value gives NaN.

        Raises
        ------
        TypeError
            If a value is not of the sort that the sketch holds: a number, timestamp or duration.
        ValueError
            If the sketch is empty, or is a `DDSketch` that has had more deleted than added.
        """
        _, edges, counts, _ = self._distribution()
        steps = StepFunction(edges.view(self._dtype), np.append(0, counts / counts[-1]), "values")
        return steps(values, self._backend)

    @overload
    def quantile(self, q: Weight) -> Quantile: ...
    @overload
    def quantile(self, q: Batch) -> Array: ...
    def quantile(self, q: Weight | Batch) -> Quantile | Array:
        """Estimate the least value whose rank is at least `q`. It does not interpolate.

        Parameters
        ----------
        q
            One fraction from 0 to 1, or a batch of them. 0 gives `min`, and 1 gives `max`.

        Returns
        -------
        value or array
            Values in the shape of `q` and on its device. Times are always on the host.

        Raises
        ------
        TypeError
            If `q` is not numeric.
        ValueError
            If `q` is out of range, the sketch is empty, or it is a `DDSketch` that has had more
            deleted than added.

        Examples
        --------
        >>> import gpusketch as gs
        >>> latency = gs.KLL()
        >>> latency.update([12, 7, 95, 30])
        >>> latency.quantile(0.5), latency.quantile([0, 0.75]).tolist()
        (12.0, [7.0, 30.0])
        """
        return self._inverse_rank(q, "q")

    @overload
    def select(self, r: Weight) -> Quantile: ...
    @overload
    def select(self, r: Batch) -> Array: ...
    def select(self, r: Weight | Batch) -> Quantile | Array:
        """Estimate the r-th smallest value, which is ``quantile(r / count)``.

        Parameters
        ----------
        r
            One position up to `count`, or a batch of them. Both 0 and 1 give the minimum.

        Returns
        -------
        value or array
            Values in the shape of `r` and on its device. Times are always on the host.

        Raises
        ------
        TypeError
            If `r` is not numeric.
        ValueError
            If `r` is negative or above `count`, the sketch is empty, or it is a `DDSketch` that
            has had more deleted than added.
        """
        return self._inverse_rank(r, "r")

    def rank_error(self, confidence: float = 0.99, *, all_quantiles: bool = False) -> float:
        """How far a `rank`, or the true rank of a `quantile`, can be off for the stream so far.

        Only the bound of `KLL` is random. The others always hold, for all queries at once.

        Parameters
        ----------
        confidence
            The probability that the bound holds.
        all_quantiles
            Whether it must hold for all queries at once, and not just for any one.

        Returns
        -------
        float
            The error, as a fraction of the count. It is 0 while `KLL`, `MRL` or `QDigest` is
            exact. For `DDSketch` it is the fraction that is in its heaviest bucket.

        Raises
        ------
        ValueError
            If `confidence` is not strictly between 0 and 1, or the sketch is a `DDSketch` that has
            had more deleted than added.
        """
        delta = checks.failure_probability(confidence)
        return self._rank_error_fraction(delta, checks.flag("all_quantiles", all_quantiles))

    def _inverse_rank(self, queries: Weight | Batch, name: str) -> Quantile | Array:
        """Answer `quantile` if `name` is "q", or `select` if it is "r"."""
        items, _, counts, extremes = self._distribution()
        highest, ranks = counts[-1].item(), np.append(min(1, counts[0]), counts[:-1]).astype(float)
        if name == "q":
            highest, ranks = 1, ranks / highest
        boundaries = np.append(np.minimum(np.nextafter(ranks, np.inf), highest), highest)
        answers = np.concatenate([extremes[:1], items, extremes[1:]])
        return StepFunction(boundaries, self._as_answers(answers), name, highest)(
            queries, self._backend
        )

    def _as_answers(self, values: HostArray) -> HostArray:
        """Stored values, viewed as the type that queries return."""
        return values.view(self._dtype)

"""The CountMin sketch."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import DTypeLike

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Estimator, Number
from gpusketch.core import checks, randomness, sizing
from gpusketch.core.answers import Answers
from gpusketch.core.protocols import FrequencyEstimator
from gpusketch.core.sketch import Subtractable
from gpusketch.core.table_sketch import Shape, TableSketch
from gpusketch.core.updater import Updater
from gpusketch.frequency.heavy_hitters import HeavyHitter
from gpusketch.frequency.row_tails import l1_tail_error
from gpusketch.frequency.scan import scan
from gpusketch.typing import Array, Batch, Key, KeysLike

if TYPE_CHECKING:
    from typing_extensions import Self


def _checked_estimator(estimator: Any) -> Estimator:
    if not isinstance(estimator, str) or estimator not in ("min", "median"):
        raise ValueError(f"estimator must be 'min' or 'median', got {estimator!r}")
    return "min" if estimator == "min" else "median"


class CountMin(TableSketch, Subtractable, kind="CountMin"):
    """Estimates each key's total weight, to within a share of the stream's total.

    Let x be the vector of the keys' totals. A stream is strict if no entry of x is negative when it
    is queried, and ‖x‖₁ is then the sum of all weights.

    Each row adds a key's weight to one counter, picked by a pairwise independent hash. The other
    keys put at most ‖x‖₁ / width there in expectation, so by Markov's inequality the row is off by
    more than eps·‖x‖₁ with probability at most 1 / (eps·width). Sizes and bounds come from that,
    and from the exact binomial tail across rows. They hold for every stream, so typical errors are
    well below them.

    Parameters
    ----------
    width, depth
        The number of counters in a row, up to 2^31, and of rows, up to 4,096. The error falls with
        the width, and the chance of exceeding it falls exponentially with the depth.
    estimator
        ``"min"`` is for strict streams, and never underestimates. ``"median"`` is for any stream.
        The median of an even number of rows is the mean of the middle two, rounded toward zero in
        an integer sketch.
    threshold
        A share of ‖x‖₁. If it is given, `heavy_hitters` leaves out the keys that are far below it.
        Like any parameter, it is saved, and sketches merge only if they share it.
    dtype
        The type of the counters. ``np.int64`` is exact. ``np.float32`` and ``np.float64`` take
        fractional weights.
    seed, device
        The seed of the hashes, and the device that does the work, which never changes the results
        of an integer sketch.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 4.1.1. The sketch is Cormode and Muthukrishnan's.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.CountMin.from_error(eps=0.001, delta=0.01)
    >>> s.update(["ant", "bee", "ant"], [2, 1, 5])
    >>> s.query("ant"), s.total
    (7, 8)
    """

    _protocols = (FrequencyEstimator,)

    def __init__(
        self,
        width: int,
        depth: int,
        *,
        estimator: Estimator = "min",
        threshold: float | None = None,
        dtype: DTypeLike = np.int64,
        seed: int = 0,
        device: Device = "auto",
    ) -> None:
        self._estimator = _checked_estimator(estimator)
        self._threshold = checks.optional_fraction("threshold", threshold)
        shape = Shape.checked(width, depth)
        super().__init__(shape, dtype, Updater(is_one_kernel=True), seed=seed, device=device)
        self._hashes = randomness.row_hashes(self._backend, self._seed, shape.depth, independence=2)

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        estimator: Estimator = "min",
        universe: int | None = None,
        dtype: DTypeLike = np.int64,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """Make the smallest sketch whose `query` is within eps·‖x‖₁.

        With the same probability, `inner_product` is within eps·‖x‖₁·‖y‖₁, where y is the other
        sketch's vector.

        Parameters
        ----------
        eps
            The error as a share of ‖x‖₁, between 0 and 1.
        delta
            The probability that the error is larger, between 0 and 1.
        estimator
            ``"min"`` for a strict stream, or ``"median"`` for any.
        universe
            The number of candidates for `heavy_hitters`. If it is given, the sketch is sized for
            that, and has a `threshold` of eps. With probability at least 1 − `delta`,
            `heavy_hitters` with a k of ⌈2 / eps⌉ then finds every key above eps·‖x‖₁, and none
            below half of that.
        dtype
            The type of the counters. ``np.int64`` is exact. ``np.float32`` and ``np.float64`` take
            fractional weights.
        seed, device
            The seed of the hash functions, and the device that does the work.

        Returns
        -------
        CountMin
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
        >>> sketch = gs.CountMin.from_error(eps=0.05)
        >>> sketch.width, sketch.depth
        (51, 5)
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        candidates, estimator = checks.optional_universe(universe), _checked_estimator(estimator)
        cost, query_delta, threshold = 1 / Fraction(eps), delta, None
        if candidates is not None:
            cost *= 2 if estimator == "min" else 4  # the median errs either way
            query_delta, threshold = sizing.shared(delta, candidates), eps
        sizes = sizing.smallest_table(estimator, cost, query_delta)
        options = {"estimator": estimator, "threshold": threshold, "dtype": dtype}
        return cls._build_and_warn_if_large(
            eps, delta, candidates, *sizes, **options, seed=seed, device=device
        )

    @property
    def estimator(self) -> Estimator:
        """``"min"`` or ``"median"``. The table is the same for both, so a query may pick either."""
        return self._estimator

    @property
    def threshold(self) -> float | None:
        """The share of ‖x‖₁ above which `heavy_hitters` takes a key to be heavy, or None."""
        return self._threshold

    def _resolve_estimator(self, estimator: Estimator | None) -> Estimator:
        return self._estimator if estimator is None else _checked_estimator(estimator)

    @property
    def total(self) -> Number:
        """The sum of all weights so far. It is exact for an integer sketch."""
        with self._lock:
            return self._backend.row_sums(self._counters.table[:1])[0]

    @overload
    def query(self, keys: Key | None, *, estimator: Estimator | None = None) -> float: ...
    @overload
    def query(self, keys: Batch, *, estimator: Estimator | None = None) -> Array: ...
    def query(self, keys: KeysLike, *, estimator: Estimator | None = None) -> float | Array:
        """Estimate each key's total weight.

        Parameters
        ----------
        keys
            One key, or a batch in any container.
        estimator
            ``"min"`` for a strict stream, or ``"median"`` for any. The default is the sketch's own.

        Returns
        -------
        number or array
            The estimates, of the sketch's `dtype`, in the keys' shape and on their device. One key
            gives a Python number. A missing key gives 0.

        Raises
        ------
        TypeError
            If the keys are of a type that cannot be used.
        ValueError
            If `estimator` is unknown.

        Examples
        --------
        >>> import gpusketch as gs
        >>> visits = gs.CountMin(width=1024, depth=5)
        >>> visits.update(["home", "about", "home"])
        >>> visits.query("home"), visits.query(["about", "help"]).tolist()
        (2, [1, 0])
        """
        return self._query(keys, self._resolve_estimator(estimator))

    def error_bound(
        self, confidence: float = 0.99, *, estimator: Estimator | None = None, tail: int = 0
    ) -> float:
        """How far one `query` can be from the truth, rounding included.

        For a strict stream this is proven. Otherwise the table does not determine ‖x‖₁, and the
        minimum has no bound. The median's then uses the largest ℓ1 norm of a row in its place,
        which is proven for an ideal hash, and tested for the real one.

        Parameters
        ----------
        confidence
            The probability that the bound holds.
        estimator
            The estimator of the query. The default is the sketch's own.
        tail
            If it is k > 0, the bound is in terms of x without its k largest entries, whose norm it
            bounds from the rows without their k largest counters. That is far tighter where a few
            keys hold most of the norm, and elsewhere can be a little wider. A table that is too
            narrow to keep k keys apart leaves out fewer.

        Returns
        -------
        float
            The error, in the units of the weights. With ``"min"``, it is infinite if a float
            sketch has a counter that is clearly negative.

        Raises
        ------
        ValueError
            If an argument is out of range, or the estimator is ``"min"`` and an integer sketch has
            a negative counter.
        """
        reduction, delta = (
            self._resolve_estimator(estimator),
            checks.failure_probability(confidence),
        )
        k = checks.integer("tail", tail, 0)
        with self._lock:
            error = self._point_error(reduction, delta)  # raises if the minimum has no bound
            if not k or error == math.inf:
                return error
            error = l1_tail_error(self._backend, self._counters.table, k, reduction, delta)
            return error + self._rounding_error(reduction, delta / 2)

    def heavy_hitters(
        self,
        k: int,
        universe: int | Batch,
        *,
        confidence: float = 0.99,
        estimator: Estimator | None = None,
    ) -> list[HeavyHitter]:
        """Find the keys whose estimates are largest in magnitude, by querying every candidate.

        Parameters
        ----------
        k
            The most keys to return. Those estimated at zero, or far below the sketch's `threshold`,
            are left out. A `k` of ⌈2 / threshold⌉ has room for all the others.
        universe
            An integer n for the keys 0 to n - 1, or the candidate keys in any container.
        confidence
            The probability that all the returned bounds hold at once. They cover every candidate,
            so they are wider than `error_bound`. More depth narrows them.
        estimator
            ``"min"`` for a strict stream, or ``"median"`` for any. The default is the sketch's own.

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
            If an argument is out of range, or the estimator is ``"min"`` and an integer sketch has
            a negative counter.
        OverflowError
            If the total of float counters is too large for float64.

        Warns
        -----
        UserWarning
            If keys can be wrong: collisions alone would lift a candidate into the list with a
            probability above 1 − `confidence`, or rounding could.

        Notes
        -----
        `threshold` is applied to the largest ℓ1 norm of a row. That is ‖x‖₁ on a strict stream, and
        less where totals of both signs cancel in the counters. In that case keys down to half of
        `threshold` times that smaller norm can be returned, and they may need a larger `k`.

        Examples
        --------
        >>> import gpusketch as gs
        >>> sales = gs.CountMin.from_error(eps=0.1, universe=10_000)
        >>> sales.update([7, 42, 9000], [60, 1, 39])
        >>> [(hit.key, hit.estimate) for hit in sales.heavy_hitters(20, universe=10_000)]
        [(7, 60), (9000, 39)]
        """
        reduction, delta = (
            self._resolve_estimator(estimator),
            checks.failure_probability(confidence),
        )
        with self._lock:
            rounding = self._counters.rounding_error()
            floor = (self._threshold or 0) * (norm := self._largest_row_norm(reduction))
            if not math.isfinite(norm):
                raise OverflowError("the total is too large for float64")
            # The minimum is never too low, so it can be cut just below the threshold.
            floor *= 1 - 2**-40 if reduction == "min" else 3 / 4
            floor = max(floor - rounding, 0)
            found, query_delta = scan(
                self._counters, self._hashes, reduction, universe, k=k, floor=floor, delta=delta
            )
            error = self._point_error(reduction, query_delta)
        if reduction == "min" and error < math.inf:
            return [HeavyHitter(key, n, max(0, n - error), n + rounding) for key, n in found]
        return [HeavyHitter(key, n, n - error, n + error) for key, n in found]

    def inner_product(self, other: Self, *, estimator: Estimator | None = None) -> Number:
        """Estimate Σ xᵢ·yᵢ, the size of the join with another stream, whose vector is y.

        Parameters
        ----------
        other
            A sketch that this one could `merge` with.
        estimator
            ``"min"`` for a strict stream, or ``"median"`` for any. The default is the sketch's own.

        Returns
        -------
        int or float
            The minimum or the median of the rows' dot products.

        Raises
        ------
        TypeError
            If `other` is not a sketch.
        ValueError
            If its class or a parameter differs, or `estimator` is unknown.
        """
        return self._dot(other, self._resolve_estimator(estimator))

    def inner_product_bound(
        self, other: Self, confidence: float = 0.99, *, estimator: Estimator | None = None
    ) -> float:
        """How far `inner_product` can be from the truth, rounding included.

        Parameters
        ----------
        other
            A sketch that this one could `merge` with.
        confidence
            The probability that the bound holds.
        estimator
            The estimator of the inner product. The default is the sketch's own.

        Returns
        -------
        float
            A share of ‖x‖₁·‖y‖₁, where y is the other sketch's vector. It is proven in the same
            cases as `error_bound`.

        Raises
        ------
        TypeError
            If `other` is not a sketch.
        ValueError
            If its class or a parameter differs, an argument is out of range, or the estimator is
            ``"min"`` and an integer sketch has a negative counter.
        """
        reduction, delta = (
            self._resolve_estimator(estimator),
            checks.failure_probability(confidence),
        )
        with self._lock_compatible(other) as local:
            if self._has_no_bound(reduction) or local._has_no_bound(reduction):
                return math.inf
            rounding = local._counters.rounding_error()
            ours, theirs = (
                self._largest_row_norm(reduction),
                local._largest_row_norm(reduction) + self.width * rounding,
            )
            return self._point_error(reduction, delta) * theirs + rounding * ours

    def _relative_error(self, reduction: Estimator, delta: float) -> float:
        """The error from collisions, as a share of ‖x‖₁."""
        row_failure = sizing.row_failure(reduction, self.depth, delta)
        return sizing.collision_probability(self.width) / row_failure

    def _has_no_bound(self, reduction: Estimator) -> bool:
        """Whether a float table shows that the stream is not strict, as the minimum needs."""
        return reduction == "min" and self._counters.has_negative_float()

    def _point_error(self, reduction: Estimator, delta: float) -> float:
        if self._has_no_bound(reduction):
            return math.inf
        collisions = self._relative_error(reduction, delta) * self._largest_row_norm(reduction)
        return collisions + self._rounding_error(reduction, delta)

    def _rounding_error(self, reduction: Estimator, delta: float) -> float:
        """What rounding adds to an error: in the key's counter, and in `_largest_row_norm`."""
        rounding = self._counters.rounding_error()
        return rounding and rounding * (1 + self.width * self._relative_error(reduction, delta))

    def _largest_row_norm(self, reduction: Estimator) -> float:
        """The largest ℓ1 norm of a row, which is ‖x‖₁ if the stream is strict."""
        with self._lock:
            row_norms = self._backend.row_sums(self._counters.table, absolute=True)
            total = self.total
        # Only integers are refused: a float counter can be negative from rounding alone.
        if reduction == "min" and self.dtype.kind == "i" and max(row_norms) != total:
            raise ValueError(
                "some key's total is negative, so the minimum has no error bound. "
                "Use estimator='median'."
            )
        return float(max(row_norms))

    def _overall_answers(self, confidence: float) -> Answers:
        return {"total": self.total}

    def _parameters(self) -> dict[str, Any]:
        optional = {} if self._threshold is None else {"threshold": self._threshold}
        return {**super()._parameters(), **optional, "estimator": self._estimator}

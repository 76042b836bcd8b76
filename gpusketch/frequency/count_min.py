"""The CountMin sketch."""

from __future__ import annotations

from fractions import Fraction
from typing import TYPE_CHECKING, Any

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

if TYPE_CHECKING:
    from typing_extensions import Self


def _checked(estimator: Any) -> Estimator:
    if not isinstance(estimator, str) or estimator not in ("min", "median"):
        raise ValueError(f"estimator must be 'min' or 'median', got {estimator!r}")
    return "min" if estimator == "min" else "median"


class CountMin(TableSketch, Subtractable, kind="CountMin"):
    """Estimates each key's total weight, to within a share of the stream's total.

    Each row adds a key's weight to one counter, picked by a pairwise independent hash. The other
    keys put at most ‖x‖₁ / width there in expectation, so by Markov's inequality the row is off by
    more than eps·‖x‖₁ with probability at most 1 / (eps·width).

    Parameters
    ----------
    width, depth
        Counters in a row, and rows. The error falls with the width, and the chance of exceeding
        it falls exponentially with the depth.
    estimator
        ``"min"`` is for strict streams, where no key's total is negative when it is queried, and
        never underestimates. ``"median"`` is for any stream.
    threshold
        A share of ‖x‖₁. If it is given, `heavy_hitters` leaves out the keys that are far below it.
    dtype
        np.int64 is exact. np.float32 and np.float64 take fractional weights.
    seed, device
        Sketches merge only if they share a seed. The device never changes integer results.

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
        self._estimator = _checked(estimator)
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
        """The smallest sketch whose `query` is within eps·‖x‖₁, except with probability `delta`.

        Given `universe`, the number of candidates, it is sized for `heavy_hitters`, and has a
        `threshold` of eps. Except with probability `delta`, that then finds every key above
        eps·‖x‖₁, and none below half of that. It warns if the exact vector would be no larger.
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        options: dict[str, Any] = {
            "estimator": estimator,
            "dtype": dtype,
            "seed": seed,
            "device": device,
        }
        cost, share = 1 / Fraction(eps), delta
        if (candidates := checks.optional_universe(universe)) is not None:
            cost *= 2 if _checked(estimator) == "min" else 4  # the median errs either way
            share, options["threshold"] = sizing.shared(delta, candidates), eps
        sizes = sizing.smallest_table(_checked(estimator), cost, share)
        return cls._build_and_warn_if_large(eps, delta, candidates, *sizes, **options)

    @property
    def estimator(self) -> Estimator:
        """``"min"`` or ``"median"``. The table is the same for both, so a query may pick either."""
        return self._estimator

    @property
    def threshold(self) -> float | None:
        """The share of ‖x‖₁ above which `heavy_hitters` takes a key to be heavy, or None."""
        return self._threshold

    def _chosen(self, estimator: Estimator | None) -> Estimator:
        return self._estimator if estimator is None else _checked(estimator)

    @property
    def total(self) -> Number:
        """The sum of all weights so far. It is exact for an integer sketch."""
        with self._lock:
            return self._backend.row_sums(self._counters.table[:1])[0]

    def query(self, keys: Any, *, estimator: Estimator | None = None) -> Any:
        """Estimate each key's total weight, in the keys' shape and on their device.

        One key gives a Python number. A missing key gives 0.
        """
        return self._query(keys, self._chosen(estimator))

    def error_bound(
        self, confidence: float = 0.99, *, estimator: Estimator | None = None, tail: int = 0
    ) -> float:
        """How far one `query` can be from the truth, rounding included.

        For a strict stream this is proven. Otherwise the table does not determine ‖x‖₁, and the
        largest ℓ1 norm of a row stands in for it, which is proven only for an ideal hash.

        Parameters
        ----------
        confidence
            The probability that the bound holds.
        estimator
            That of the query. The default is the sketch's own.
        tail
            If it is k > 0, the bound is in terms of x without its k largest entries, which on
            skewed data is far tighter. It leaves out fewer if the table is too narrow for k.
        """
        reduction, delta = self._chosen(estimator), checks.failure(confidence)
        k = checks.integer("tail", tail, 0)
        with self._lock:
            error = self._point_error(reduction, delta)  # which also checks the stream
            if not k:
                return error
            error = l1_tail_error(self._backend, self._counters.table, k, reduction, delta)
            return error + self._rounding_error(reduction, delta / 2)

    def heavy_hitters(
        self,
        k: int,
        universe: Any,
        *,
        confidence: float = 0.99,
        estimator: Estimator | None = None,
    ) -> list[HeavyHitter]:
        """The `k` keys whose estimates are largest in magnitude, found by a scan on the device.

        It warns if the sketch is too shallow for so many candidates, since keys can then be wrong.

        Parameters
        ----------
        k
            The most keys to return. Those estimated at zero, or far below the sketch's `threshold`,
            are left out. A `k` of 2 / `threshold` has room for all the others.
        universe
            An integer n for the keys 0 to n - 1, or the candidate keys in any container.
        confidence
            The probability that all the returned bounds hold at once.
        estimator
            ``"min"`` for a strict stream, or ``"median"`` for any. The default is the sketch's own.

        Returns
        -------
        A `HeavyHitter` for each key, largest first. Ties go to the earlier candidate.
        """
        reduction, delta = self._chosen(estimator), checks.failure(confidence)
        with self._lock:
            rounding = self._counters.rounding_error()
            floor = (self._threshold or 0) * self._mass(reduction)
            floor *= 1 - 2**-40 if reduction == "min" else 3 / 4  # the minimum is never too low
            floor = max(floor - rounding, 0)
            found, share = scan(
                self._counters, self._hashes, reduction, universe, k=k, floor=floor, delta=delta
            )
            error = self._point_error(reduction, share)
        if reduction == "min":
            return [HeavyHitter(key, n, max(0, n - error), n + rounding) for key, n in found]
        return [HeavyHitter(key, n, n - error, n + error) for key, n in found]

    def inner_product(self, other: Self, *, estimator: Estimator | None = None) -> Number:
        """Estimate Σ xᵢ·yᵢ, the size of the two streams' join. The rules of `merge` apply."""
        return self._dot(other, self._chosen(estimator))

    def inner_product_bound(
        self, other: Self, confidence: float = 0.99, *, estimator: Estimator | None = None
    ) -> float:
        """How far `inner_product` can be from the truth, in the sense of `error_bound`."""
        reduction, delta = self._chosen(estimator), checks.failure(confidence)
        with self._lock_compatible(other) as local:
            rounding = local._counters.rounding_error()
            ours, theirs = self._mass(reduction), local._mass(reduction) + self.width * rounding
            return self._point_error(reduction, delta) * theirs + rounding * ours

    def _error_share(self, reduction: Estimator, delta: float) -> float:
        row_failure = sizing.row_failure(reduction, self.depth, delta)
        return sizing.collision_probability(self.width) / row_failure

    def _point_error(self, reduction: Estimator, delta: float) -> float:
        collisions = self._error_share(reduction, delta) * self._mass(reduction)
        return collisions + self._rounding_error(reduction, delta)

    def _rounding_error(self, reduction: Estimator, delta: float) -> float:
        """That of the key's own counter, and that of the mass which stands in for ‖x‖₁."""
        rounding = self._counters.rounding_error()
        return rounding and rounding * (1 + self.width * self._error_share(reduction, delta))

    def _mass(self, reduction: Estimator) -> float:
        """The largest ℓ1 norm of a row, which is ‖x‖₁ if the stream is strict."""
        with self._lock:
            masses = self._backend.row_sums(self._counters.table, absolute=True)
            total = self.total
        # Deleting fractional weights can leave a counter just below zero, so floats cannot tell.
        if reduction == "min" and self.dtype.kind == "i" and max(masses) != total:
            raise ValueError(
                "some key's total is negative, so the minimum has no error bound. "
                "Use estimator='median'."
            )
        return float(max(masses))

    def _overall_answers(self, confidence: float) -> Answers:
        return {"total": self.total}

    def _parameters(self) -> dict[str, Any]:
        optional = {} if self._threshold is None else {"threshold": self._threshold}
        return {**super()._parameters(), **optional, "estimator": self._estimator}

"""The base of KMV and GeometricSampling, whose hash is pairwise independent."""

from __future__ import annotations

import math
import warnings
from abc import abstractmethod
from typing import TYPE_CHECKING, Any

from gpusketch.backends.devices import Device
from gpusketch.core import checks, randomness, sizing, tails
from gpusketch.counting.hash_sample import HashSample

if TYPE_CHECKING:
    from typing_extensions import Self


_MAX_K = 2**28
_MIN_IDEAL_DELTA = 0.01
"""Below this `delta` the hash cannot be taken as ideal: on keys whose mixed words form a line or a
grid, a sketch of any size fails about this often."""


class SmallestHashes(HashSample):
    """A sample under a pairwise independent hash, with sizes and bounds for it or an ideal one."""

    def __init__(self, k: int = 4096, *, seed: int = 0, device: Device = "auto") -> None:
        self._k = checks.size("k", k, 3, _MAX_K, 8)
        super().__init__(seed=seed, device=device)
        self._words = randomness.field_elements(self._seed, "smallest-hashes", 3)

    @staticmethod
    @abstractmethod
    def _binomial_terms(found: int, delta: float) -> tuple[int, float]:
        """What `bounds` needs when `found` hashes are below the limit.

        That is how many hashes are known to be at or below the limit, and the probability with
        which each of the two bounds may fail.
        """

    @staticmethod
    @abstractmethod
    def _ideal_failure(k: int, eps: float) -> float:
        """The probability of an error beyond a factor 1 ± eps, for an ideal hash."""

    @staticmethod
    @abstractmethod
    def _proven_failure(k: int, eps: float) -> float:
        """Chebyshev's bound on that probability, for any pairwise independent hash."""

    @classmethod
    def from_error(
        cls,
        eps: float,
        delta: float = 0.01,
        *,
        proven: bool = False,
        seed: int = 0,
        device: Device = "auto",
    ) -> Self:
        """Make a sketch whose `estimate` is within a factor 1 ± eps.

        Parameters
        ----------
        eps
            The relative error, between 0 and 1.
        delta
            The probability that the error is larger, between 0 and 1.
        proven
            If False, the size is for an ideal hash. The real one is pairwise independent, and on
            keys built against it fails up to about 1% of the time. If True, the size is proven for
            any keys, and grows as 1 / `delta`.
        seed, device
            The seed of the hash functions, and the device that does the work.

        Returns
        -------
        Self
            An empty sketch.

        Raises
        ------
        ValueError
            If an argument is out of range, or the sketch would exceed the largest size.

        Warns
        -----
        UserWarning
            If `delta` is below 0.01 and `proven` is False.

        Examples
        --------
        >>> import gpusketch as gs
        >>> gs.KMV.from_error(eps=0.05).k, gs.GeometricSampling.from_error(eps=0.05).k
        (3068, 7036)
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        if checks.flag("proven", proven):
            k = sizing.least(lambda k: k > 2**64 or cls._proven_failure(k, eps) <= delta, 16)
            return cls._build_for_error(eps, delta, k, seed=seed, device=device)
        k = sizing.fewest_samples(cls._ideal_failure, eps, delta, 16)
        result = cls._build_for_error(eps, delta, k, seed=seed, device=device)
        if delta < _MIN_IDEAL_DELTA:
            message = (
                f"delta={delta} assumes an ideal hash. {cls.__name__}'s hash is only pairwise "
                "independent, and on keys built against it fails up to about 1% of the time. For "
                "any keys, pass proven=True, or use HyperLogLog, whose hash depends on the seed "
                "from its first step"
            )
            warnings.warn(message, UserWarning, stacklevel=2)
        return result

    def bounds(self, confidence: float = 0.99, *, proven: bool = False) -> tuple[float, float]:
        """An interval that holds the true number of distinct keys.

        Parameters
        ----------
        confidence
            The probability that it does.
        proven
            If False, the interval is for an ideal hash, and on keys built against the real one can
            fail up to about 2% of the time. If True, it holds for any keys, and is far wider: it
            may end at infinity.

        Returns
        -------
        tuple of float
            The lower and the upper bound. They are equal while the sketch is exact.

        Raises
        ------
        ValueError
            If `confidence` is not between 0 and 1.
        """
        hashes, limit = self._sample
        return self._bounds(hashes.size, limit, confidence, proven)

    def _bounds(
        self, found: int, limit: int, confidence: float, proven: bool
    ) -> tuple[float, float]:
        """`bounds` for a sample of `found` hashes below `limit`."""
        delta, proven = checks.failure_probability(confidence), checks.flag("proven", proven)
        estimate, share = found * self._HASH_RANGE / limit, limit / self._HASH_RANGE
        if share == 1:
            return estimate, estimate
        if proven:
            eps = sizing.least_error(lambda eps: self._proven_failure(self._k, eps), delta)
            if eps >= 1:
                return float(found), math.inf
            return max(float(found), estimate / (1 + eps)), estimate / (1 - eps)
        known, tail = self._binomial_terms(found, delta)
        lower = sizing.least(lambda n: tails.at_least(n, known, share) > tail, self._k)
        upper = sizing.least(lambda n: tails.fewer(n, found + 1, share) <= tail, self._k)
        return min(float(lower), estimate), max(float(upper), estimate)

    def _parameters(self) -> dict[str, Any]:
        return {"k": self._k, **super()._parameters()}

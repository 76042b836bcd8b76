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
_IDEAL_DOWN_TO = 0.01
"""About how often the hash fails at any size, on keys whose mixed words form a line or a grid."""


class SmallestHashes(HashSample):
    """The hash is pairwise independent."""

    def __init__(self, k: int = 4096, *, seed: int = 0, device: Device = "auto") -> None:
        self._k = checks.size("k", k, 3, _MAX_K, 8)
        super().__init__(seed=seed, device=device)
        self._words = randomness.field_elements(self._seed, "smallest-hashes", 3)

    @staticmethod
    @abstractmethod
    def _interval(found: int, delta: float) -> tuple[int, float]:
        """How many hashes are known to be at most the limit, and how often each bound may fail."""

    @staticmethod
    @abstractmethod
    def _failure(k: int, eps: float) -> float:
        """How often the estimate is off by more than a factor 1 ± eps, for an ideal hash."""

    @staticmethod
    @abstractmethod
    def _proven_failure(k: int, eps: float) -> float:
        """The same for any pairwise independent hash, by Chebyshev's inequality."""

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
        """A sketch whose `estimate` is within a factor 1 ± eps, except with probability `delta`.

        The size is for an ideal hash. Ours is pairwise independent, and on keys built against it
        fails up to about 1% of the time, so a `delta` below 0.01 brings a warning.

        With `proven`, the size is what that hash proves for any keys. It grows as 1 / `delta`.
        """
        eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
        if checks.flag("proven", proven):
            k = sizing.least(lambda k: k > 2**64 or cls._proven_failure(k, eps) <= delta, 16)
            return cls._build_for_error(eps, delta, k, seed=seed, device=device)
        k = sizing.fewest_samples(cls._failure, eps, delta, 16)
        result = cls._build_for_error(eps, delta, k, seed=seed, device=device)
        if delta < _IDEAL_DOWN_TO:
            message = (
                f"delta={delta} assumes an ideal hash. That of {cls.__name__} is only pairwise "
                "independent, and on keys built against it fails up to about 1% of the time. For "
                "any keys, pass proven=True, or use HyperLogLog, whose hash depends on the seed "
                "from its first step"
            )
            warnings.warn(message, UserWarning, stacklevel=2)
        return result

    def bounds(self, confidence: float = 0.99, *, proven: bool = False) -> tuple[float, float]:
        """An interval that holds the number of distinct keys with probability `confidence`.

        It is for an ideal hash, and on keys built against ours can fail up to about 2% of the time.
        With `proven` it holds for any keys, and is far wider: it may end at infinity.
        """
        hashes, limit = self._sample
        return self._bounds(hashes.size, limit, confidence, proven)

    def _bounds(
        self, found: int, limit: int, confidence: float, proven: bool
    ) -> tuple[float, float]:
        """When `found` hashes are below the limit."""
        delta, proven = checks.failure(confidence), checks.flag("proven", proven)
        estimate, share = found * 2**61 / limit, limit / 2**61
        if share == 1:
            return estimate, estimate
        if proven:
            eps = sizing.least_error(lambda eps: self._proven_failure(self._k, eps), delta)
            if eps >= 1:
                return float(found), math.inf
            return max(float(found), estimate / (1 + eps)), estimate / (1 - eps)
        most, tail = self._interval(found, delta)
        lower = sizing.least(lambda n: tails.at_least(n, most, share) > tail, self._k)
        upper = sizing.least(lambda n: tails.fewer(n, found + 1, share) <= tail, self._k)
        return min(float(lower), estimate), max(float(upper), estimate)

    def _parameters(self) -> dict[str, Any]:
        return {"k": self._k, **super()._parameters()}

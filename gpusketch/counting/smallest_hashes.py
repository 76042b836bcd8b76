"""The base of the distinct counters that keep every hash below a falling limit."""

from __future__ import annotations

import math
import warnings
from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import Array, HostArray, Keys
from gpusketch.core import checks, randomness, sizing, tails
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.pipeline import backlog
from gpusketch.core.pipeline.chunks import BRIEF, distinct_keys
from gpusketch.core.seeded import Layout
from gpusketch.core.sketch import HostSketch
from gpusketch.counting.distinct import DistinctSketch

if TYPE_CHECKING:
    from typing_extensions import Self


_MAX_K = 2**28
_MOST_PASSING = 2**20
"""How many keys of a chunk may be expected to pass the limit, repeats included."""
_IDEAL_DOWN_TO = 0.01
"""About how often the hash fails at any size, on keys whose mixed words form a line or a grid."""
_BEYOND = np.array([2**61], np.uint64)


def _below(ordered: HostArray, limit: int) -> HostArray:
    return ordered[: ordered.searchsorted(np.uint64(limit))]


class SmallestHashes(DistinctSketch, HostSketch):
    """The hash is pairwise independent."""

    _sample = backlog.Settled[tuple[HostArray, int]]()
    """The hashes, in order, and the least hash that is too large to be among them."""

    def __init__(self, k: int = 4096, *, seed: int = 0, device: Device = "auto") -> None:
        self._k = checks.size("k", k, 3, _MAX_K, 8)
        super().__init__(seed=seed, device=device)
        self._words = randomness.field_elements(self._seed, "smallest-hashes", 3)
        self._sample = np.empty(0, np.uint64), 2**61

    @property
    def _hashes(self) -> HostArray:
        return self._sample[0]

    @property
    def _limit(self) -> int:
        return self._sample[1]

    @abstractmethod
    def _lowered(self, hashes: HostArray, limit: int) -> int:
        """The new limit, given at least the k + 1 smallest of the hashes below the old one."""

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
            return cls._sized(eps, delta, k, seed=seed, device=device)
        k = sizing.fewest_samples(cls._failure, eps, delta, 16)
        result = cls._sized(eps, delta, k, seed=seed, device=device)
        if delta < _IDEAL_DOWN_TO:
            message = (
                f"delta={delta} assumes an ideal hash. That of {cls.__name__} is only pairwise "
                "independent, and on keys built against it fails up to about 1% of the time. For "
                "any keys, pass proven=True, or use HyperLogLog, whose hash depends on the seed "
                "from its first step"
            )
            warnings.warn(message, UserWarning, stacklevel=2)
        return result

    @property
    def k(self) -> int:
        """The most hashes that it keeps."""
        return self._k

    def estimate(self) -> float:
        """Estimate the number of distinct keys."""
        with self._lock:
            return self._hashes.size * 2**61 / self._limit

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

    def _add(self, keys: Any) -> None:
        column, done = as_column(keys, self._backend), 0
        with self._lock:
            state = self._sample
            for chunk in distinct_keys(column, self._backend):
                start, size = 0, chunk.values.size
                while start < size:
                    # Steps lengthen as the limit falls, so that about 4·k new keys pass from each.
                    rarity = 2**61 / max(state[1], 1)
                    step = min(
                        max(4 * self._k * rarity, done + start, BRIEF), _MOST_PASSING * rarity
                    )
                    stop = min(start + int(step), size)
                    passed = self._screened(chunk.cut(slice(start, stop)), state[1])
                    state, start = self._joined(*state, passed) if passed.size else state, stop
                done += size
            self._sample = state

    def _screened(self, keys: Keys, limit: int) -> HostArray:
        backend = self._backend
        passed = backend.screen_hashes(self._words, keys, limit, 4 * self._k)
        if passed.size > 16 * self._k:
            passed, _ = backend.combine(Keys(passed), 1)
            backend.sort(passed)
            passed = passed[: self._k + 1]
        return backend.download(passed)

    def _joined(self, hashes: HostArray, limit: int, others: HostArray) -> tuple[HostArray, int]:
        both = np.sort(np.concatenate([hashes, others, _BEYOND]))
        both = _below(both[:-1][both[1:] != both[:-1]], limit)
        limit = self._lowered(both, limit)
        return _below(both, limit).copy(), limit

    def _merge(self, other: Self) -> None:
        limit = min(self._limit, other._limit)
        self._sample = self._joined(self._hashes, limit, other._hashes)

    def _parameters(self) -> dict[str, Any]:
        return {"k": self._k, **super()._parameters()}

    @classmethod
    def _layout(cls, parameters: dict[str, Any]) -> Layout:
        return {"hashes": ((None,), np.dtype(np.uint64)), "limit": ((1,), np.dtype(np.uint64))}

    def _state(self) -> dict[str, Array]:
        with self._lock:
            return {"hashes": self._hashes, "limit": np.array([self._limit], np.uint64)}

    def _restore(self, state: dict[str, Array]) -> None:
        self._sample = state["hashes"], state["limit"].item()

    def _impossible(self, state: dict[str, HostArray]) -> str | None:
        hashes, limit = state["hashes"], state["limit"].item()
        kept, lowered = self._joined(hashes[:0], limit, hashes)
        fits = 0 < limit == lowered <= 2**61 and np.array_equal(kept, hashes)
        return None if fits else "its hashes are too many, out of order or out of range"

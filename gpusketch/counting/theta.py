"""DataSketches' Theta sketch."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import INT64_MAX, HostArray
from gpusketch.core import checks, sizing, tails
from gpusketch.counting.hash_sample import HashSample
from gpusketch.counting.kmv import KMV
from gpusketch.counting.murmur_sketch import SEED, MurmurSketch

if TYPE_CHECKING:
    from typing_extensions import Self

LOWEST, HIGHEST = 4, 26


def _suffices(k: int, eps: float, delta: float) -> bool:
    return KMV._failure(k + 1, eps) <= delta


class Theta(MurmurSketch, HashSample, kind="Theta"):
    """Estimates the distinct keys of streams, and of their unions, intersections and differences.

    It is Apache DataSketches' Theta sketch, with the same hashes. It keeps the k smallest, and is
    exact up to k keys. ``a | b``, ``a & b`` and ``a - b`` are sketches again, with the `lg_k` of
    `a`, which `b` need not share.

    Parameters
    ----------
    lg_k
        From 4 to 26, for k = 2^lg_k. It takes 8·k bytes, and its standard error is 1 / √k.
    seed, device
        Other engines use the default seed. The device never changes the result.

    Examples
    --------
    >>> from gpusketch.datasketches import Theta
    >>> a, b = Theta(), Theta()
    >>> a.update(["ant", "bee", "cat"]); b.update(["cat", "dog"])
    >>> (a | b).estimate(), (a & b).estimate(), (a - b).estimate()
    (4.0, 1.0, 2.0)
    """

    _END, _TAKES_COUPONS = INT64_MAX, False

    def __init__(self, lg_k: int = 12, *, seed: int = SEED, device: Device = "auto") -> None:
        self._lg_k = checks.integer("lg_k", lg_k, LOWEST, HIGHEST)
        self._k = 2**self._lg_k
        super().__init__(seed=seed, device=device)

    @classmethod
    def from_error(
        cls, eps: float, delta: float = 0.01, *, seed: int = SEED, device: Device = "auto"
    ) -> Self:
        """The smallest sketch that is within a factor 1 ± eps of a count, but for `delta`."""
        largest = f"the {8 << HIGHEST:,} bytes of the largest lg_k, {HIGHEST}"
        lg_k = sizing.least_exponent(_suffices, eps, delta, range(LOWEST, HIGHEST + 1), largest)
        return cls(lg_k, seed=seed, device=device)

    @property
    def theta(self) -> float:
        """The share of the keys that it has sampled. It is 1 while the sketch is exact."""
        return self._limit / self._END

    def _lowered(self, hashes: HostArray, limit: int) -> int:
        return limit if hashes.size <= self._k else hashes[self._k].item()

    def bounds(self, confidence: float = 0.99) -> tuple[float, float]:
        """An interval that holds the number of distinct keys with probability `confidence`."""
        hashes, limit = self._sample
        return self._bounds(hashes.size, limit, confidence)

    def _bounds(self, found: int, limit: int, confidence: float) -> tuple[float, float]:
        """The limit may be the hash of one more key, or may not, so each end allows for either."""
        tail, share = checks.failure(confidence) / 2, min(limit / self._END, 1 - 2**-53)
        if limit == self._END:
            return float(found), float(found)
        lower = (
            sizing.least(lambda n: tails.at_least(n, found, share) > tail, found) if found else 0
        )
        upper = sizing.least(lambda n: tails.fewer(n, found + 1, share) <= tail, found + 1)
        return min(float(lower), found / share), max(float(upper), found / share)

    def _combined(self, other: Any, keep: Callable[..., HostArray], *, needs_both: bool) -> Self:
        """`needs_both` says that `keep` gives only hashes that `other` has too."""
        if not isinstance(other, Theta):
            return NotImplemented
        result = type(self)(**self._parameters(), device=self._backend)
        with self._lock_compatible(other) as local:  # type: ignore[arg-type]
            (ours, our_limit), (theirs, their_limit) = self._sample, local._sample
        we_are_empty = not ours.size and our_limit == self._END
        they_are_empty = not theirs.size and their_limit == self._END
        is_exactly_empty = we_are_empty or (needs_both and they_are_empty)
        if not is_exactly_empty:
            limit = min(our_limit, their_limit)
            result._sample = keep(ours[ours < limit], theirs, assume_unique=True), limit
        return result

    def __and__(self, other: Self) -> Self:
        """A new sketch of the keys that are in both."""
        return self._combined(other, np.intersect1d, needs_both=True)

    def __sub__(self, other: Self) -> Self:
        """A new sketch of the keys that are in this one and not in `other`."""
        return self._combined(other, np.setdiff1d, needs_both=False)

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

MIN_LG_K, MAX_LG_K = 4, 26


def _suffices(k: int, eps: float, delta: float) -> bool:
    """A Theta sketch of k hashes estimates as a KMV of k + 1 does, whose last is its limit."""
    return KMV._ideal_failure(k + 1, eps) <= delta


class Theta(MurmurSketch, HashSample, kind="Theta"):
    """Estimates the distinct keys of streams, and of their unions, intersections and differences.

    It is Apache DataSketches' Theta sketch, with the same hashes. It keeps the k smallest, and is
    exact up to k keys. ``a | b``, ``a & b`` and ``a - b`` are new sketches of the union, the
    intersection and the difference. They have the `lg_k` of ``a``, which ``b`` need not share.

    Parameters
    ----------
    lg_k
        From 4 to 26, for k = 2^lg_k. It takes 8·k bytes, and its standard error is 1 / √k.
    seed, device
        The seed of the hash, which in other engines is 9001, and the device that does the work.

    Examples
    --------
    >>> from gpusketch.datasketches import Theta
    >>> a, b = Theta(), Theta()
    >>> a.update(["ant", "bee", "cat"]); b.update(["cat", "dog"])
    >>> (a | b).estimate(), (a & b).estimate(), (a - b).estimate()
    (4.0, 1.0, 2.0)
    """

    _HASH_RANGE = INT64_MAX
    _HASHES_TO_COUPONS = False

    def __init__(self, lg_k: int = 12, *, seed: int = SEED, device: Device = "auto") -> None:
        self._lg_k = checks.integer("lg_k", lg_k, MIN_LG_K, MAX_LG_K)
        self._k = 2**self._lg_k
        super().__init__(seed=seed, device=device)

    @classmethod
    def from_error(
        cls, eps: float, delta: float = 0.01, *, seed: int = SEED, device: Device = "auto"
    ) -> Self:
        """Make the smallest sketch whose `estimate` is within a factor 1 ± eps.

        Parameters
        ----------
        eps
            The relative error, between 0 and 1.
        delta
            The probability that the error is larger, between 0 and 1.
        seed, device
            The seed of the hash functions, and the device that does the work.

        Returns
        -------
        Theta
            An empty sketch.

        Raises
        ------
        ValueError
            If an argument is out of range, or an `lg_k` of 26 is not enough.

        Examples
        --------
        >>> from gpusketch.datasketches import Theta
        >>> Theta.from_error(eps=0.05).lg_k
        12
        """
        largest = f"the {8 << MAX_LG_K:,} bytes of the largest lg_k, {MAX_LG_K}"
        lg_k = sizing.least_exponent(_suffices, eps, delta, range(MIN_LG_K, MAX_LG_K + 1), largest)
        return cls(lg_k, seed=seed, device=device)

    @property
    def theta(self) -> float:
        """The sampling rate. It is 1 while the sketch is exact."""
        return self._limit / self._HASH_RANGE

    def merge(self, other: Self) -> None:
        """Add another sketch's keys to this sketch, in place. It keeps its own `lg_k`.

        Parameters
        ----------
        other
            A `Theta` with the same seed and any `lg_k`. It may be on any device, and is not
            changed. If its `theta` is lower, this sketch takes that on, and the larger error with
            it.

        Raises
        ------
        TypeError
            If `other` is not a sketch.
        ValueError
            If its class or its seed differs.
        """
        super().merge(other)

    def _new_limit(self, hashes: HostArray, limit: int) -> int:
        return limit if hashes.size <= self._k else hashes[self._k].item()

    def bounds(self, confidence: float = 0.99) -> tuple[float, float]:
        """An interval that holds the true number of distinct keys.

        It is wide for an intersection or a difference that is a small part of its inputs.

        Parameters
        ----------
        confidence
            The probability that it does.

        Returns
        -------
        tuple of float
            The lower and the upper bound.

        Raises
        ------
        ValueError
            If `confidence` is not between 0 and 1.
        """
        hashes, limit = self._sample
        return self._bounds(hashes.size, limit, confidence)

    def _bounds(self, found: int, limit: int, confidence: float) -> tuple[float, float]:
        """`bounds` for a sample of `found` hashes below `limit`.

        The limit may or may not be the hash of one more key, so each bound allows for both.
        """
        tail, share = (
            checks.failure_probability(confidence) / 2,
            min(limit / self._HASH_RANGE, 1 - 2**-53),
        )
        if limit == self._HASH_RANGE:
            return float(found), float(found)
        lower = (
            sizing.least(lambda n: tails.at_least(n, found, share) > tail, found) if found else 0
        )
        upper = sizing.least(lambda n: tails.fewer(n, found + 1, share) <= tail, found + 1)
        return min(float(lower), found / share), max(float(upper), found / share)

    def _set_operation(
        self, other: Any, operation: Callable[..., HostArray], *, is_intersection: bool
    ) -> Self:
        """A new sketch of the hashes that a NumPy set `operation` leaves."""
        if not isinstance(other, Theta):
            return NotImplemented
        result = type(self)(**self._parameters(), device=self._backend)
        with self._lock_compatible(other) as local:  # type: ignore[arg-type]
            (ours, our_limit), (theirs, their_limit) = self._sample, local._sample
        we_are_empty = not ours.size and our_limit == self._HASH_RANGE
        they_are_empty = not theirs.size and their_limit == self._HASH_RANGE
        is_exactly_empty = we_are_empty or (is_intersection and they_are_empty)
        if not is_exactly_empty:  # otherwise the result stays exact, whatever the other's limit
            limit = min(our_limit, their_limit)
            result._sample = operation(ours[ours < limit], theirs, assume_unique=True), limit
        return result

    def __and__(self, other: Self) -> Self:
        """A new sketch of the keys that are in both."""
        return self._set_operation(other, np.intersect1d, is_intersection=True)

    def __sub__(self, other: Self) -> Self:
        """A new sketch of the keys that are in this one and not in `other`."""
        return self._set_operation(other, np.setdiff1d, is_intersection=False)

"""The KMV sketch."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gpusketch.backends.interface import HostArray
from gpusketch.core import tails
from gpusketch.counting.smallest_hashes import SmallestHashes

if TYPE_CHECKING:
    from typing_extensions import Self


class KMV(SmallestHashes, kind="KMV"):
    """Estimates the number of distinct keys, and the overlap of two streams. It is exact below k.

    It keeps the k smallest hashes. If the largest of them is a share U of the range, (k - 1) / U is
    an unbiased estimate, with a standard error of 1 / √(k - 2). The others are a uniform sample of
    the distinct keys, which is what the set operations compare.

    Parameters
    ----------
    k
        From 3 to 2^28. The sketch takes 8·k bytes.
    seed, device
        The seed of the hash, and the device that does the work, which never changes the result.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 2.2.2.

    Examples
    --------
    >>> import gpusketch as gs
    >>> a, b = gs.KMV(), gs.KMV()
    >>> a.update(["ant", "bee", "cat"]); b.update(["cat", "dog"])
    >>> a.estimate(), a.intersection(b), a.difference(b), a.jaccard(b)
    (3.0, 1.0, 2.0, 0.25)
    """

    def _new_limit(self, hashes: HostArray, limit: int) -> int:
        # The k-th smallest is kept as the limit. It is not part of the sample.
        return limit if hashes.size < self._k else hashes[self._k - 1].item()

    @staticmethod
    def _ideal_failure(k: int, eps: float) -> float:
        return tails.gamma_below(k, (k - 1) / (1 + eps)) + tails.gamma_above(k, (k - 1) / (1 - eps))

    @staticmethod
    def _proven_failure(k: int, eps: float) -> float:
        """The number of hashes below any fixed value has a variance of at most its mean."""
        return 2 / eps / eps / (k - 1)

    @staticmethod
    def _binomial_terms(found: int, delta: float) -> tuple[int, float]:
        return found + 1, delta / 2  # the limit is itself a hash

    def intersection(self, other: Self) -> float:
        """Estimate how many keys are in both streams.

        Parameters
        ----------
        other
            A sketch that this one could `merge` with.

        Returns
        -------
        float
            The estimate. If the intersection is a share s of the larger stream, its relative
            standard error is about 1 / √(s·k).

        Raises
        ------
        TypeError
            If `other` is not a sketch.
        ValueError
            If its class or a parameter differs.
        """
        _, shared, _, scale = self._overlap(other)
        return shared * scale

    def difference(self, other: Self) -> float:
        """Estimate how many keys are in this stream and not in the other.

        Parameters
        ----------
        other
            A sketch that this one could `merge` with.

        Returns
        -------
        float
            The estimate. If the difference is a share s of the larger stream, its relative standard
            error is about 1 / √(s·k).

        Raises
        ------
        TypeError
            If `other` is not a sketch.
        ValueError
            If its class or a parameter differs.
        """
        ours, shared, _, scale = self._overlap(other)
        return (ours - shared) * scale

    def jaccard(self, other: Self) -> float:
        """Estimate the size of the streams' intersection, divided by that of their union.

        Parameters
        ----------
        other
            A sketch that this one could `merge` with.

        Returns
        -------
        float
            From 0 to 1. It is 1 for two empty streams.

        Raises
        ------
        TypeError
            If `other` is not a sketch.
        ValueError
            If its class or a parameter differs.
        """
        ours, shared, theirs, _ = self._overlap(other)
        return shared / (ours + theirs - shared) if ours + theirs else 1.0

    def _overlap(self, other: Self) -> tuple[int, int, int, float]:
        """Count the hashes below both sketches' limits: ours, the shared ones, and theirs.

        The fourth result scales such a count to a number of keys.
        """
        with self._lock_compatible(other) as local:
            limit = min(self._limit, local._limit)
            ours, theirs = (hashes[hashes < limit] for hashes in (self._hashes, local._hashes))
        shared = np.intersect1d(ours, theirs, assume_unique=True)
        return ours.size, shared.size, theirs.size, self._HASH_RANGE / limit

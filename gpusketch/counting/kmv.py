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
        Sketches merge only if they share a seed. The device never changes the result.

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

    def _lowered(self, hashes: HostArray, limit: int) -> int:
        # The k-th smallest is kept as the limit. It is not part of the sample.
        return limit if hashes.size < self._k else hashes[self._k - 1].item()

    @staticmethod
    def _failure(k: int, eps: float) -> float:
        return tails.gamma_below(k, (k - 1) / (1 + eps)) + tails.gamma_above(k, (k - 1) / (1 - eps))

    @staticmethod
    def _proven_failure(k: int, eps: float) -> float:
        """The number of hashes below either limit has a variance of at most its mean."""
        return 2 / eps / eps / (k - 1)

    @staticmethod
    def _interval(found: int, delta: float) -> tuple[int, float]:
        return found + 1, delta / 2

    def intersection(self, other: Self) -> float:
        """Estimate how many keys are in both streams. The rules of `merge` apply."""
        _, shared, _, scale = self._overlap(other)
        return shared * scale

    def difference(self, other: Self) -> float:
        """Estimate how many keys are in this stream and not in `other`."""
        ours, shared, _, scale = self._overlap(other)
        return (ours - shared) * scale

    def jaccard(self, other: Self) -> float:
        """Estimate the intersection over the union. It is 1 for two empty streams."""
        ours, shared, theirs, _ = self._overlap(other)
        return shared / (ours + theirs - shared) if ours + theirs else 1.0

    def _overlap(self, other: Self) -> tuple[int, int, int, float]:
        """Below the lower limit: our hashes, those in both, and theirs. Then one over its share."""
        with self._lock_compatible(other) as local:
            limit = min(self._limit, local._limit)
            ours, theirs = (hashes[hashes < limit] for hashes in (self._hashes, local._hashes))
        shared = np.intersect1d(ours, theirs, assume_unique=True)
        return ours.size, shared.size, theirs.size, 2**61 / limit

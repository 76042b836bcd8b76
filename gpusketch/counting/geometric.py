"""Counting distinct keys by geometric sampling."""

from __future__ import annotations

import math

from gpusketch.backends.interface import HostArray
from gpusketch.core import tails
from gpusketch.counting.smallest_hashes import SmallestHashes


class GeometricSampling(SmallestHashes, kind="GeometricSampling"):
    """Estimates the number of distinct keys from a sample whose rate halves. It is exact up to k.

    A key's level is the number of leading zeros in its hash, so level r has a share 2^-(r + 1) of
    the keys, and the levels from r on have 2^-r. The sketch drops its lowest level whenever it
    holds more than k keys. The estimate is the number that it holds, times 2^r. `KMV` is up to √2
    times more accurate for the same k.

    Parameters
    ----------
    k
        From 3 to 2^28. The sketch takes from 4·k to 8·k bytes.
    seed, device
        The seed of the hash, and the device that does the work, which never changes the result.

    References
    ----------
    Nelson, "Sketching Algorithms", 2020, section 2.2.3.

    Examples
    --------
    >>> import gpusketch as gs
    >>> s = gs.GeometricSampling(1000)
    >>> s.update(range(100_000))
    >>> s.level, round(s.estimate(), -4)
    (7, 100000.0)
    """

    @property
    def level(self) -> int:
        """The lowest level that is kept. The sampling rate is 2^-level."""
        return 62 - self._limit.bit_length()

    def _new_limit(self, hashes: HostArray, limit: int) -> int:
        highest = limit if hashes.size <= self._k else hashes[self._k].item()
        return 1 << max(highest.bit_length() - 1, 0)

    @staticmethod
    def _ideal_failure(k: int, eps: float) -> float:
        """It ends on one of two levels, and the sparser expects about k / 2 keys or more."""
        mean = k / 2 / (1 + eps)
        too_many = tails.gamma_below(math.floor(mean * (1 + eps)) + 1, mean)
        return 2 * too_many + tails.gamma_above(math.ceil(mean * (1 - eps)), mean)

    @staticmethod
    def _proven_failure(k: int, eps: float) -> float:
        """A union bound over the levels that expect at least k / (2·(1 + eps)) keys."""
        return 4 * (1 + eps) / eps / eps / k

    @staticmethod
    def _binomial_terms(found: int, delta: float) -> tuple[int, float]:
        return found, delta / 4  # two bounds, at each of the two possible final levels

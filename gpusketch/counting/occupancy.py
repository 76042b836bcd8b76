"""How many cells of an L0 sketch are occupied by n keys, for an ideal hash.

The mean and the variance are exact. The tails are modelled, on both sides, as the heavier tail of a
Poisson law of that variance. That is right for few keys, whose collisions are rare and nearly
independent. For many keys, whose count is close to normal, it errs on the safe side.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from gpusketch.backends.interface import HostArray
from gpusketch.core import sizing, tails

LEVELS = 56
_SHARES = 2.0 ** -np.minimum(np.arange(1, LEVELS + 1), LEVELS - 1)
"""The share of the keys that each level samples."""
_MAX_KEYS = 2**64


def _log_empty(width: int, n: float) -> HostArray:
    """The logarithm of the chance that a given cell of each level has none of n keys."""
    return n * np.log1p(-_SHARES / width)


def _mean(width: int, n: float) -> float:
    return width * float(-np.expm1(_log_empty(width, n)).sum())


def _variance(width: int, n: float) -> float:
    logs, shares = _log_empty(width, n), _SHARES / width
    empty, odds = np.exp(logs), shares / (1 - shares)
    # Two cells compete for the keys, so their covariance is negative.
    covariances = np.outer(empty, empty) * np.expm1(n * np.log1p(-np.outer(odds, odds)))
    between = width * covariances.sum() - np.trace(covariances)
    return max(width * float(between - empty @ np.expm1(logs)), 0.0)


def _tail_probability(variance: float, distance: float) -> float:
    """The probability that the count is at least `distance` from its mean, on one given side."""
    if distance <= 0:
        return 1.0
    mean = max(variance, 1e-30)
    long_tail = tails.gamma_below(max(round(variance + distance), 1), mean)
    return max(long_tail, tails.gamma_above(round(variance - distance) + 1, mean))


def _probability_at_most(width: int, n: int, occupied: int) -> float:
    return (
        1.0 if occupied >= n else _tail_probability(_variance(width, n), _mean(width, n) - occupied)
    )


def _probability_at_least(width: int, n: int, occupied: int) -> float:
    return (
        0.0 if occupied > n else _tail_probability(_variance(width, n), occupied - _mean(width, n))
    )


def estimate(width: int, occupied: int) -> float:
    """The number of keys for which the expected number of occupied cells is `occupied`."""
    if occupied <= 1:
        return float(occupied)
    low, high = float(occupied), float(_MAX_KEYS)
    for _ in range(56):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if _mean(width, middle) < occupied else (low, middle)
    return high


def bounds(width: int, occupied: int, delta: float) -> tuple[float, float]:
    """The range of n for which `occupied` is in neither tail of probability `delta` / 2."""
    if not occupied:
        return 0.0, 0.0

    def is_possible(n: int) -> bool:
        return n >= _MAX_KEYS or _probability_at_least(width, n, occupied) > delta / 2

    def is_too_many(n: int) -> bool:
        return n > _MAX_KEYS or _probability_at_most(width, n, occupied) <= delta / 2

    lower, upper = sizing.least(is_possible, occupied), sizing.least(is_too_many, occupied) - 1
    found = estimate(width, occupied)
    return min(float(lower), found), max(float(upper), found)


@functools.lru_cache(maxsize=1024)
def failure(width: int, eps: float) -> float:
    """The probability of an error beyond eps·n + 1, for the worst number of keys n."""

    def failure_at(n: int) -> float:
        low, high = (_mean(width, max(n + side * (eps * n + 1), 0)) for side in (-1, 1))
        return _probability_at_most(width, n, math.ceil(low) - 1) + _probability_at_least(
            width, n, math.floor(high) + 1
        )

    # Among small n, the worst are those just before eps·n allows for one more collision.
    steps = [math.ceil(collisions / eps) - less for collisions in (1, 2, 3, 4) for less in (0, 1)]
    many = np.geomspace(4 / eps, 256 * width + 4 / eps, 16).tolist()
    return max(failure_at(int(n)) for n in steps + many)

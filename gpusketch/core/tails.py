"""Tails of the distributions that sizes and bounds rest on."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gpusketch.backends.interface import HostArray


def _log_exactly(n: int, k: int, p: float) -> float:
    few = min(k, n - k)
    if n > 1000 * few:  # two huge logarithms would cancel, so use the midpoint rule
        middle = n - (few - 1) / 2
        falling = few * math.log(middle) - (few**3 - few) / (24 * middle**2)
    else:
        falling = math.lgamma(n + 1) - math.lgamma(n - few + 1)
    return falling - math.lgamma(few + 1) + k * math.log(p) + (n - k) * math.log1p(-p)


def _log_outward(n: int, k: int, p: float, step: int) -> float:
    """Of the sum from k on, in a direction in which the terms fall."""
    total = term = 1.0
    odds = p / (1 - p)
    for j in range(k, n if step > 0 else 0, step):
        term *= (n - j) / (j + 1) * odds if step > 0 else j / (n - j + 1) / odds
        total += term
        if term < 1e-17:
            break
    return _log_exactly(n, k, p) + math.log(total)


def log_at_least(n: int, k: int, p: float) -> float:
    """The logarithm of P(Binomial(n, p) >= k), for 0 < p < 1 and 0 < k <= n."""
    if k > n * p:
        return _log_outward(n, k, p, 1)
    return math.log1p(-math.exp(_log_outward(n, k - 1, p, -1)))


def at_least(n: int, k: int, p: float) -> float:
    """P(Binomial(n, p) >= k), for 0 < p < 1."""
    return float(k <= 0) if not 0 < k <= n else math.exp(log_at_least(n, k, p))


def each_at_least(n: int, k: int, p: HostArray) -> HostArray:
    """`at_least` for many probabilities at once, and a small n."""
    j, p = np.arange(k, n + 1)[:, None], np.clip(p, 1e-300, 1 - 1e-16)
    ways = [[math.log(math.comb(n, i))] for i in range(k, n + 1)]
    return np.exp(ways + j * np.log(p) + (n - j) * np.log1p(-p)).sum(axis=0)


def fewer(n: int, k: int, p: float) -> float:
    """P(Binomial(n, p) < k), for 0 < p < 1."""
    return math.exp(_log_outward(n, k - 1, p, -1)) if 0 < k <= n * p else 1 - at_least(n, k, p)


_MANY = 2**60


def gamma_below(shape: int, x: float) -> float:
    """P(Gamma(shape) <= x): that a Poisson process has had `shape` events by time x."""
    return at_least(_MANY, shape, x / _MANY)


def gamma_above(shape: int, x: float) -> float:
    return fewer(_MANY, shape, x / _MANY)


def poisson_means(count: int, tail: float) -> tuple[float, float]:
    """The least and the greatest mean for which a Poisson `count` is in neither tail this small."""
    reach = count + 2 * (math.sqrt(-count * math.log(tail)) - math.log(tail))

    def crossing(is_below: Callable[[float], bool]) -> tuple[float, float]:
        low, high = 0.0, reach
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if is_below(middle) else (low, middle)
        return low, high

    least = crossing(lambda mean: gamma_below(count, mean) < tail)[0] if count else 0.0
    return least, crossing(lambda mean: gamma_above(count + 1, mean) > tail)[1]


def normal_above(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


def sign_rate(eps: float) -> float:
    """The mean of k squared sums with random signs errs by eps, to one side, at most exp(-k·this).

    It is Achlioptas's bound, from "Database-friendly random projections", 2003.
    """
    return eps**2 / 4 - eps**3 / 6

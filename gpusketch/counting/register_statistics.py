"""From a histogram of HyperLogLog's registers to a count and its uncertainty.

The estimator is Ertl's improved raw estimator ("New cardinality estimation algorithms for
HyperLogLog sketches", 2017). One formula covers every count, so there is no switch from linear
counting, and no jump in the error at such a switch.

Throughout, m is the number of registers, a register's value is its rank, and ``histogram[r]`` is
the number of registers of rank r.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpusketch.backends.interface import HostArray

_VARIANCE = 3 * math.log(2) - 1
"""m times the estimate's relative variance at large counts, for m registers."""
_MAX_KEYS = 2.0**64


def _sigma(share: float) -> float:
    """Ertl's σ: the term of the sum of 2^-rank that stands for a `share` of empty registers."""
    total, weight, power = share, 1.0, share * share
    while total + weight * power != total:
        total, weight, power = total + weight * power, 2 * weight, power * power
    return total


def _tau(share: float) -> float:
    """Ertl's τ: the term for the registers at the highest rank, when a `share` are below it."""
    lost = sum((1 - share ** (0.5**k)) ** 2 * 0.5**k for k in range(1, 64))
    return (1 - share - lost) / 3


def estimate(histogram: list[int]) -> float:
    """Estimate the number of distinct keys of one sketch."""
    m, top = sum(histogram), len(histogram) - 1
    empty = histogram[0] / m
    if empty == 1:
        return 0.0
    if histogram[top] == m:
        return _MAX_KEYS
    harmonic_sum = m * _sigma(empty) + m * _tau(1 - histogram[top] / m) * 0.5 ** (top - 1)
    harmonic_sum += sum(histogram[rank] * 0.5**rank for rank in range(1, top))
    return min(_estimate_from_sum(m, empty, harmonic_sum), _MAX_KEYS)


def _estimate_from_sum(m: int, empty: Any, harmonic_sum: Any) -> Any:
    """The count, from the share of `empty` registers and the corrected sum of 2^-rank."""
    # The formula is exact as m grows. It runs high by 0.5 / m while most registers are empty, and
    # by about 1.08 / m once none is: 7% at 16 registers. We interpolate between the two.
    bias = (0.5 * empty + _VARIANCE * (1 - empty)) / m
    return m * m / (2 * math.log(2) * harmonic_sum) * (1 - bias)


def _tabulated(term: Callable[[float], float], m: int, counts: HostArray) -> HostArray:
    """``term(1 - count / m)`` for each of the `counts`, computed once for each distinct one."""
    table, used = np.zeros(m + 1), np.flatnonzero(np.bincount(counts))
    table[used] = [term((m - count) / m) for count in used.tolist()]
    return table[counts]


def estimates(m: int, top: int, occupied: HostArray, full: HostArray, sums: HostArray) -> HostArray:
    """`estimate` for many sketches at once.

    For each sketch, `occupied` counts the registers that are not 0, `full` counts those at the
    highest rank, `top`, and `sums` has the sum of 2^-rank over those in between.
    """
    harmonic_sum = m * _tabulated(_sigma, m, np.maximum(occupied, 1)) + sums
    harmonic_sum += m * _tabulated(_tau, m, full.astype(np.int64)) * 0.5 ** (top - 1)
    with np.errstate(divide="ignore"):
        counts = np.minimum(_estimate_from_sum(m, 1 - occupied / m, harmonic_sum), _MAX_KEYS)
    return np.where(full == m, _MAX_KEYS, counts * (occupied > 0))


def _ratio_range(m: int, delta: float) -> tuple[float, float]:
    """A range that holds truth / estimate with probability at least 1 − `delta`.

    It is for large counts, where it is widest. The ratio is a mean of m positive terms, which we
    model as a gamma variable (Wilson and Hilferty's cube), with a slightly raised variance to cover
    its longer right tail at small m.
    """
    from statistics import NormalDist

    z = -NormalDist().inv_cdf(max(delta / 2, 5e-324))
    variance = _VARIANCE / m * (1 + 4 / m)
    low, high = (1 - variance / 9 + side * z * math.sqrt(variance) / 3 for side in (-1, 1))
    mean = 1 + variance  # the estimate is unbiased, so its reciprocal is not
    return mean * max(low, 0.0) ** 3, mean * high**3


def _has_few_collisions(n: Any, m: int) -> Any:
    """Whether n keys collide so seldom that the error is a few whole keys, and not smooth."""
    return (n * n / (2 * m) <= 100) & (n <= m / 4)


def _max_collisions(n: float, m: int, delta: float) -> int | None:
    """A bound, exceeded with probability at most `delta`, on the keys that hit a taken register.

    Their number among n keys is close to Poisson. The result is None if there are so many that
    `_ratio_range` covers them.
    """
    if not _has_few_collisions(n, m):
        return None
    mean = n * n / (2 * m)
    terms = [math.exp(-mean)]
    while len(terms) <= mean or terms[-1] > delta * 1e-3:
        terms.append(terms[-1] * mean / len(terms))
    tail = 0.0
    while len(terms) > 1 and tail + terms[-1] <= delta:
        tail += terms.pop()
    return len(terms) - 1


def bounds(histogram: list[int], delta: float) -> tuple[float, float]:
    """Bounds on one sketch's count, which hold with probability at least 1 − `delta`."""
    m, count = sum(histogram), estimate(histogram)
    occupied = m - histogram[0]
    low, high = _ratio_range(m, delta)
    # Small counts err by whole keys, which a smooth model misses.
    upper = max(count * high, occupied + (_max_collisions(count * high, m, delta / 2) or 0))
    lower = max(occupied, math.floor(count * low))
    return float(min(lower, count)), float(max(math.ceil(upper), count))


def bounds_of_many(m: int, occupied: HostArray, counts: HostArray, delta: float) -> HostArray:
    """`bounds` for many sketches, as rows, given their estimated `counts`."""
    low, high = _ratio_range(m, delta)
    sizes, places = np.unique(counts * high, return_inverse=True)
    few = int(np.count_nonzero(_has_few_collisions(sizes, m)))
    collisions, ranges = np.zeros(sizes.size), [(0, few - 1)] * (few > 0)
    # The bound is a step function of the size. Bisect until it is the same at both ends of a range.
    while ranges:
        first, last = ranges.pop()
        least, most = (_max_collisions(sizes[end], m, delta / 2) for end in (first, last))
        collisions[first:last], collisions[last] = least, most
        if least != most and last - first > 1:
            ranges += [(first, middle := (first + last) // 2), (middle, last)]
    upper = np.ceil(np.maximum(counts * high, occupied + collisions[places]))
    lower = np.maximum(occupied, np.floor(counts * low))
    return np.column_stack([np.minimum(lower, counts), np.maximum(upper, counts)])


def suffices(m: int, eps: float, delta: float) -> bool:
    """Whether m registers keep the error within eps·n + 1 at any count n.

    The error may be larger with probability `delta`.
    """
    low, high = _ratio_range(m, delta)
    if low * (1 + eps) < 1 or high * (1 - eps) > 1:
        return False
    for allowed in range(1, 33):
        n = allowed / eps  # just below this count, an error of allowed + 1 keys is too much
        collisions = _max_collisions(n, m, delta)
        if collisions is not None and collisions - n * n / (2 * m) > allowed + 1:
            return False
    return True

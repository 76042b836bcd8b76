"""From a histogram of HyperLogLog's registers to a count and its uncertainty.

The estimator is Ertl's improved raw estimator ("New cardinality estimation algorithms for
HyperLogLog sketches", 2017). One formula covers every count, so there is no switch from linear
counting, and no bump where the switch would be.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpusketch.backends.interface import HostArray

_VARIANCE = 3 * math.log(2) - 1
"""m times the estimate's relative variance at large counts, for m registers."""
_MOST_KEYS = 2.0**64


def _empty_term(share: float) -> float:
    """Ertl's sigma: what the empty registers stand for in the harmonic mean."""
    total, weight, power = share, 1.0, share * share
    while total + weight * power != total:
        total, weight, power = total + weight * power, 2 * weight, power * power
    return total


def _full_term(share: float) -> float:
    """Ertl's tau, where `share` of the registers have not reached their highest value."""
    lost = sum((1 - share ** (0.5**k)) ** 2 * 0.5**k for k in range(1, 64))
    return (1 - share - lost) / 3


def estimate(histogram: list[int]) -> float:
    m, top = sum(histogram), len(histogram) - 1
    empty = histogram[0] / m
    if empty == 1:
        return 0.0
    if histogram[top] == m:
        return _MOST_KEYS
    harmonic = m * _empty_term(empty) + m * _full_term(1 - histogram[top] / m) * 0.5 ** (top - 1)
    harmonic += sum(histogram[rank] * 0.5**rank for rank in range(1, top))
    return min(_from_harmonic(m, empty, harmonic), _MOST_KEYS)


def _from_harmonic(m: int, empty: Any, harmonic: Any) -> Any:
    # The formula is exact as m grows. It runs high by 0.5 / m while most registers are empty, and
    # by about 1.08 / m once none is: 7% at 16 registers. We interpolate between the two.
    bias = (0.5 * empty + _VARIANCE * (1 - empty)) / m
    return m * m / (2 * math.log(2) * harmonic) * (1 - bias)


def _for_each(term: Callable[[float], float], m: int, counts: HostArray) -> HostArray:
    """``term(1 - count / m)``. Many sketches have few distinct counts."""
    table, used = np.zeros(m + 1), np.flatnonzero(np.bincount(counts))
    table[used] = [term((m - count) / m) for count in used.tolist()]
    return table[counts]


def estimates(m: int, top: int, occupied: HostArray, full: HostArray, sums: HostArray) -> HostArray:
    """`estimate` of many sketches.

    Of each, it takes how many registers are not 0, how many are at the `top` value, and the
    sum of 2^-rank over those between.
    """
    harmonic = m * _for_each(_empty_term, m, np.maximum(occupied, 1)) + sums
    harmonic += m * _for_each(_full_term, m, full.astype(np.int64)) * 0.5 ** (top - 1)
    with np.errstate(divide="ignore"):
        counts = np.minimum(_from_harmonic(m, 1 - occupied / m, harmonic), _MOST_KEYS)
    return np.where(full == m, _MOST_KEYS, counts * (occupied > 0))


def _ratio_range(m: int, delta: float) -> tuple[float, float]:
    """The range of truth / estimate, but for `delta`, at large counts, where it is widest.

    The ratio is a mean of m positive terms, which we model as a gamma variable (Wilson and
    Hilferty's cube) with a slightly raised variance to cover its longer right tail at small m.
    """
    from statistics import NormalDist

    z = -NormalDist().inv_cdf(max(delta / 2, 5e-324))
    variance = _VARIANCE / m * (1 + 4 / m)
    low, high = (1 - variance / 9 + side * z * math.sqrt(variance) / 3 for side in (-1, 1))
    mean = 1 + variance  # the estimate is unbiased, so its reciprocal is not
    return mean * max(low, 0.0) ** 3, mean * high**3


def _hidden_keys(n: float, m: int, delta: float) -> int | None:
    """How many of n keys can land in a register that is taken, but for `delta`.

    The number is close to Poisson. None once its mean is large enough for `_ratio_range`.
    """
    mean = n * n / (2 * m)
    if mean > 100 or n > m / 4:
        return None
    terms = [math.exp(-mean)]
    while len(terms) <= mean or terms[-1] > delta * 1e-3:
        terms.append(terms[-1] * mean / len(terms))
    tail = 0.0
    while len(terms) > 1 and tail + terms[-1] <= delta:
        tail += terms.pop()
    return len(terms) - 1


def bounds(histogram: list[int], delta: float) -> tuple[float, float]:
    m, count = sum(histogram), estimate(histogram)
    occupied = m - histogram[0]
    low, high = _ratio_range(m, delta)
    # Small counts err by whole keys, which a smooth model misses.
    upper = max(count * high, occupied + (_hidden_keys(count * high, m, delta / 2) or 0))
    lower = max(occupied, math.floor(count * low))
    return float(min(lower, count)), float(max(math.ceil(upper), count))


def many_bounds(m: int, occupied: HostArray, counts: HostArray, delta: float) -> HostArray:
    """`bounds` of many sketches, as rows, from their `estimates`."""
    low, high = _ratio_range(m, delta)
    sizes, places = np.unique(counts * high, return_inverse=True)
    few = int(np.count_nonzero((sizes * sizes / (2 * m) <= 100) & (sizes <= m / 4)))
    hidden, ranges = np.zeros(sizes.size), [(0, few - 1)] * (few > 0)
    while ranges:  # it rises in few steps, so most ranges have one value from end to end
        first, last = ranges.pop()
        least, most = (_hidden_keys(sizes[end], m, delta / 2) for end in (first, last))
        hidden[first:last], hidden[last] = least, most
        if least != most and last - first > 1:
            ranges += [(first, middle := (first + last) // 2), (middle, last)]
    upper = np.ceil(np.maximum(counts * high, occupied + hidden[places]))
    lower = np.maximum(occupied, np.floor(counts * low))
    return np.column_stack([np.minimum(lower, counts), np.maximum(upper, counts)])


def suffices(m: int, eps: float, delta: float) -> bool:
    """Whether m registers keep the error within eps·n + 1 at every count n, but for `delta`."""
    low, high = _ratio_range(m, delta)
    if low * (1 + eps) < 1 or high * (1 - eps) > 1:
        return False
    for allowed in range(1, 33):
        n = allowed / eps  # just below this count, an error of allowed + 1 keys is too much
        hidden = _hidden_keys(n, m, delta)
        if hidden is not None and hidden - n * n / (2 * m) > allowed + 1:
            return False
    return True

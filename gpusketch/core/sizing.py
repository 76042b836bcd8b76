"""From an error and a failure probability to a size."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from fractions import Fraction

from gpusketch.backends.interface import Estimator
from gpusketch.core import checks, tails

MAX_WIDTH = 2**31
MAX_DEPTH = 4096
MARGIN = 1.75
"""A size that assumes ideal randomness, or rests on a model, is for `delta` divided by this."""
FINEST = 0.004
"""The smallest error that numerical sizing resolves. Below it, sizes are extrapolated."""


def coarsened(eps: float) -> tuple[float, Fraction]:
    """An error of at least `FINEST`, and how many times `eps` it is."""
    return max(eps, FINEST), max(Fraction(FINEST) / Fraction(eps), Fraction(1))


def fewest_samples(
    failure: Callable[[int, float], float], eps: float, delta: float, low: int
) -> int:
    """The least n with ``failure(n, eps)`` within `delta`, where n grows as 1 / eps^2."""
    eps, finer = coarsened(eps)
    return math.ceil(least(lambda n: failure(n, eps) <= delta / MARGIN, low) * finer**2)


def collision_probability(width: int) -> float:
    """That two keys share a bucket. Uneven buckets put it just above 1 / width."""
    values = 2**32  # of the hash that picks a bucket
    size, larger = divmod(values, width)
    return (larger * (size + 1) ** 2 + (width - larger) * size**2) / values**2


def median_failure(count: int, share: float) -> float:
    """That at least half of `count` independent estimates err, if each does `share` of the time."""
    if not 0 < share < 1:
        return float(share > 0)
    return tails.at_least(count, (count + 1) // 2, share)


def least(suffices: Callable[[int], bool], low: int = 1) -> int:
    """The least integer from `low` on that suffices, if every larger one does too.

    One must suffice, so a caller whose test might never pass gives it a limit.
    """
    high = low
    while not suffices(high):
        low, high = high + 1, 2 * high
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle + 1, high)
    return high


def least_exponent(
    suffices: Callable[[int, float, float], bool],
    eps: float,
    delta: float,
    exponents: range,
    largest: str,
) -> int:
    """The first of the `exponents` with ``suffices(2**exponent, eps, delta)``.

    It checks `eps` and `delta`. `largest` describes the last size, for the error if none suffices.
    """
    eps, delta = checks.fraction("eps", eps), checks.fraction("delta", delta)
    for exponent in exponents:
        if suffices(2**exponent, eps, delta):
            return exponent
    raise ValueError(f"eps={eps} and delta={delta} need more than {largest}")


def least_error(failure: Callable[[float], float], delta: float) -> float:
    """The least relative error, to 1e-4, that fails at most `delta` of the time, or else 1."""
    return least(lambda n: n >= 10_000 or failure(n / 10_000) <= delta) / 10_000


@functools.lru_cache(maxsize=4096)
def row_failure(reduction: Estimator, depth: int, delta: float) -> float:
    """How often each row may be wrong, if their minimum or median may be wrong `delta` of the time.

    A minimum is wrong only if every row is, and a median only if at least half are.
    """
    if reduction == "min" or depth == 1:
        return delta ** (1 / depth)
    low, high = math.log(delta) - math.log(depth), 0.0  # logarithms of the answer
    for _ in range(50):
        middle = (low + high) / 2
        if tails.log_at_least(depth, (depth + 1) // 2, math.exp(middle)) <= math.log(delta):
            low = middle
        else:
            high = middle
    return math.exp(low)


def shared(delta: float, events: float) -> float:
    """How often each of some events may fail, if any of them may fail `delta` of the time."""
    return max(delta / events, 5e-324)


def smallest_table(reduction: Estimator, cost: Fraction, delta: float) -> tuple[int, int]:
    """The (width, depth) of fewest cells, when a row fails with probability `cost` / width."""

    def cells(depth: int) -> float:
        return math.log(depth) - math.log(row_failure(reduction, depth, delta))

    step = 1 if reduction == "min" else 2  # an even row adds nothing to a median
    depth = next(d for d in itertools.count(1, step) if cells(d + step) >= cells(d))
    needed = cost / Fraction(row_failure(reduction, depth, delta))
    width = math.ceil(needed)
    while width <= MAX_WIDTH and (excess := needed * Fraction(collision_probability(width))) > 1:
        width = math.ceil(width * excess)
    return width, depth

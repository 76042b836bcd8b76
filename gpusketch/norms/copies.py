"""Independent copies of a crude estimate of a norm, and their median."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from gpusketch.backends.interface import LARGEST_EXPONENT, MAX_STABLE_UNIT, Array, Backend, Law
from gpusketch.core import sizing
from gpusketch.core.sizing import least, median_failure
from gpusketch.norms import collisions, stable_law
from gpusketch.norms.noise import NoiseModel

SMALLEST_P = 0.05
"""Below it, the variates of 2^40 keys would not fit in float64."""
LARGEST_P = 64
"""The most that is accepted. Far below it, a sketch already takes more room than the vector."""

Excess: TypeAlias = Callable[[NoiseModel], float]
"""A model of the share by which noise raises the number of buckets above a threshold."""


class Copies(NamedTuple):
    """A linear sketch of ℓp for `universe` keys: `number` copies, of `slots` counters each.

    Up to p = 2, a copy is one p-stable sum, distributed as ‖x‖ₚ·Z. Beyond it, a copy hashes the
    keys over exponentials, xᵢ / Eᵢ^(1/p), whose largest is distributed as ‖x‖ₚ / E^(1/p).
    """

    p: float
    universe: int
    number: int
    slots: int = 1

    @property
    def law(self) -> Law:
        return "stable" if self.p <= 2 else "max-stable"

    @property
    def gain(self) -> float:
        """An upper bound on the variates that multiply the weights."""
        return 2.0 ** (64 + min(128 / self.p, LARGEST_EXPONENT))

    @property
    def typical(self) -> float:
        """The median of a copy, for a vector of norm 1."""
        if self.p <= 2:
            return stable_law.median_moment(self.p) ** (1 / self.p)
        return MAX_STABLE_UNIT / math.log(2) ** (1 / self.p)

    def medians(self, backend: Backend, table: Array) -> Array:
        """The median copy of each sketch in `table`: `typical` times the estimate of its norm."""
        if self.slots > 1:
            largest = backend.empty((table.size // self.slots,), np.float64)
            backend.row_norms(table.reshape(-1, self.slots), math.inf, largest)
            table = largest
        out = backend.empty((table.size // self.number,), np.float64)
        backend.row_medians(table.reshape(-1, self.number), out)
        return out

    def failure(self, eps: float) -> float:
        return self.outside(1 - eps, 1 + eps)

    def outside(self, low: float, high: float, depth: int = 1) -> float:
        """The probability that the moment is outside `low` to `high` times the truth.

        With a `depth`, it is for the median of so many such sketches.
        """
        failure = self.normal_outside(low, high, depth)
        if self.p <= 2:
            return failure
        return max(failure, self._outside(_colliding_excess, low, high, depth) / collisions.SLACK)

    def normal_outside(self, low: float, high: float, depth: int) -> float:
        """What `outside` would be if the noise in a bucket had a normal distribution."""
        return self._outside(NoiseModel.bucket_excess, low, high, depth)

    def _outside(self, excess: Excess, low: float, high: float, depth: int) -> float:
        shares = _miss_rates(excess, self.p, self.universe, self.slots, low, high)
        return sum(median_failure(depth, median_failure(self.number, share)) for share in shares)


def _colliding_excess(noise_model: NoiseModel) -> float:
    counts = collisions.hardest_counts(noise_model.p, noise_model.universe, 1)
    return max(collisions.bucket_excess(noise_model._replace(universe=count)) for count in counts)


@functools.lru_cache(maxsize=256)
def _miss_rates(
    excess: Excess, p: float, universe: int, slots: int, low: float, high: float
) -> tuple[float, float]:
    """How often one copy is too low, and too high."""
    if p <= 2:
        below = [stable_law.share_below(p, stable_law.median_moment(p) * x) for x in (low, high)]
        return below[0], 1 - below[1]
    expected = math.log(2) / high  # keys above the upper limit
    more = max(excess(NoiseModel(p, universe, expected, slots)), 0)
    return 0.5 ** (1 / low), -math.expm1(-expected * (1 + more))


def ratio_limits(eps: float, power: float) -> tuple[float, float]:
    """The range of an estimate over the truth, for which that ratio to the `power` is 1 ± eps."""
    low, high = (math.exp(np.clip(math.log1p(side) / power, -5, 5)) for side in (-eps, eps))
    return low, high


@functools.lru_cache(maxsize=256)
def fewest_copies(
    p: float, universe: int, eps: float, delta: float, depth: int = 1, power: float = 1
) -> Copies:
    """The smallest sketch for which the moment to the `power` is within 1 ± eps."""
    if eps / power < sizing.FINEST:  # as small an error in the moment is at least as hard
        eps, power = max(eps * (1 - eps / 2) / power, 5e-324), 1
    eps, finer = sizing.coarsened(eps) if power == 1 else (eps, Fraction(1))
    low, high = ratio_limits(eps, power)

    def holds(outside: Callable[[Copies, float, float, int], float], copies: Copies) -> bool:
        return outside(copies, low, high, depth) <= delta / sizing.MARGIN

    def best(outside: Callable[[Copies, float, float, int], float], *excesses: Excess) -> Copies:
        def with_slots(slots: int) -> Copies:
            half = least(lambda half: holds(outside, Copies(p, universe, 2 * half - 1, slots)))
            return Copies(p, universe, 2 * half - 1, slots)

        def slots_for(share: float) -> int:
            """Enough slots that noise takes only this share of the error."""
            limit, noise_model = high**share - 1, NoiseModel(p, universe, math.log(2) / high, 0)
            return least(
                lambda n: all(
                    excess(noise_model._replace(width=n)) <= limit for excess in excesses
                ),
                32,
            )

        slots = [1] if p <= 2 else map(slots_for, (0.1, 0.2, 0.3, 0.4))
        return min(map(with_slots, slots), key=lambda option: option.number * option.slots)

    # Sketches merge only if their sizes are equal, so sizes must stay the same between releases.
    # The stricter model changes them only where the simpler one falls short.
    copies = best(Copies.normal_outside, NoiseModel.bucket_excess)
    if copies.slots <= sizing.MAX_WIDTH and not holds(Copies.outside, copies):
        copies = best(Copies.outside, NoiseModel.bucket_excess, _colliding_excess)
    slots = 1 if p <= 2 else math.ceil(copies.slots * finer)
    return Copies(p, universe, math.ceil(copies.number * finer**2), slots)

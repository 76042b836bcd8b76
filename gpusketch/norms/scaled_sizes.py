"""Sizes for precision sampling, from the model in noise.py."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpusketch.core import sizing, tails
from gpusketch.core.sizing import least
from gpusketch.norms import collisions
from gpusketch.norms.descent import most_candidates
from gpusketch.norms.noise import NoiseModel
from gpusketch.norms.scaling import Sizes

_PHANTOM_DRAWS = 1e-9
"""How often a sampler may draw a key whose total is zero."""
_CROSSING_SHARE = 0.5
"""The share of `NoiseModel.median_excess` that more keys passing explains. Measured: under 0.4."""


class Problem(NamedTuple):
    """Estimating Σ |xᵢ|^p over `universe` keys."""

    p: float
    universe: int
    q: float | None = None
    """If set, each key is a vector, and a bucket's estimate is the ℓq norm of a sum of them."""

    def _noise_models(self, k: float, width: float) -> list[tuple[NoiseModel, bool]]:
        """The ways in which a bucket's keys can add up, and whether each has random signs."""
        if self.q is None:
            return [(NoiseModel(self.p, self.universe, k, width), True)]
        # Parallel vectors add as numbers do. Others add their q-th powers, or at worst for q > 2,
        # q - 1 times their squares.
        apart = NoiseModel(self.p / min(self.q, 2), self.universe, k, width / max(self.q - 1, 1))
        return [(NoiseModel(self.p, self.universe, k, width), True), (apart, False)]

    def failure(self, sizes: Sizes, eps: float) -> float:
        """How often the moment is off by more than a factor 1 ± eps."""
        return max(self.noise_failure(sizes, eps), self._collision_failure(sizes, eps))

    def noise_failure(self, sizes: Sizes, eps: float) -> float:
        """What `failure` would be if all keys that pass the threshold added the same amount.

        That is nearly so unless p is large, or the samples are a good part of the universe.
        """
        width, depth, k = sizes
        candidates = most_candidates(self.universe, width, k)
        bias = self._bias(sizes)
        # A single absent key can cause the error, if most of its buckets hold a very large key.
        large_collision = sizing.median_failure(depth, min(4 / eps, self.universe) / width)
        if k >= self.universe:  # every key is read, so only noise is left
            return min(1, bias * self.universe + candidates * large_collision)
        return _sampling_failure(k, bias, eps) + candidates * large_collision

    def _bias(self, sizes: Sizes) -> float:
        """By what share noise raises the number of keys that pass the threshold."""
        width, depth, k = sizes
        candidates, views = most_candidates(self.universe, width, k), self._noise_models(k, width)
        return max(0, *(c.median_excess(depth, candidates, signed=signed) for c, signed in views))

    def _collision_failure(self, sizes: Sizes, eps: float) -> float:
        width, depth, k = sizes
        failures, candidates = [0.0], most_candidates(self.universe, width, k)
        for view, (whole, signed) in enumerate(self._noise_models(k, width)):
            for count in collisions.hardest_counts(min(whole.p, 64), self.universe, eps / 2):
                fewer = self._replace(universe=count)
                noise_model = fewer._noise_models(k, width)[view][0]._replace(p=min(whole.p, 256))
                added = collisions.inflation(noise_model, depth, candidates, eps, signed=signed)
                if k < count:
                    bias = _CROSSING_SHARE * fewer._bias(sizes) + added.mean
                    usual = _sampling_failure(k, bias, eps, added.variance)
                else:
                    spread = math.sqrt(added.variance) + 1e-300
                    usual = tails.normal_above((eps - added.mean) / spread)
                failures.append(usual + added.outliers)
        return max(failures) / collisions.SLACK


def _sampling_failure(k: int, bias: float, eps: float, variance: float = 0) -> float:
    """The estimate is k / G times the truth, for a gamma variable G of shape k + 1.

    `variance` is that of any other relative error.
    """

    def sigmas(x: float) -> float:  # by Wilson and Hilferty's cube root
        cube_root = (x / (k + 1)) ** (1 / 3) - 1 + 1 / (9 * (k + 1))
        return cube_root * 3 * math.sqrt((k + 1) / (1 + k * variance))

    too_high = tails.normal_above(-sigmas(k * (1 + bias) / (1 + eps)))
    return too_high + tails.normal_above(sigmas(k / (1 - eps)))


def _smallest(n_samples: int, suffices: Callable[[Sizes], bool], more: int = 2) -> Sizes:
    """The smallest table that suffices.

    Rows cost time, so it adds `more` of them only while that saves an eighth of the counters.
    """

    def narrowest(depth: int) -> Sizes:
        # Widths are searched in steps of 2%, up to far more than can be allocated.
        def at(step: int) -> Sizes:
            return Sizes(math.ceil(16 * 1.02 ** min(step, 4000)), depth, n_samples)

        return at(least(lambda step: step >= 4000 or suffices(at(step)), 64))

    best = narrowest(5)
    while best.depth < 255:
        deeper = narrowest(best.depth + more)
        if best.width < 2**100 and deeper.width * deeper.depth > 0.875 * best.width * best.depth:
            break
        best = deeper
    return best


@functools.lru_cache(maxsize=256)
def for_moment(problem: Problem, eps: float, delta: float) -> Sizes:
    eps, finer = sizing.coarsened(eps)
    share = delta / sizing.MARGIN

    def samples_for(bias: float) -> int:
        return min(least(lambda k: _sampling_failure(k, bias, eps) <= share, 16), problem.universe)

    def best(failure: Callable[[Sizes, float], float], parts: tuple[float, ...]) -> Sizes:
        options = [
            _smallest(k, lambda sizes: failure(sizes, eps) <= share)
            for k in sorted({samples_for(part * eps) for part in parts})
        ]
        return min(options, key=lambda sizes: sizes.width * sizes.depth)

    # Sketches merge only if their sizes are equal, so sizes must stay the same between releases.
    # The stricter model changes them only where the simpler one falls short.
    sizes = best(problem.noise_failure, (0.2, 0.28, 0.36, 0.44))
    if sizes.width <= sizing.MAX_WIDTH and problem.failure(sizes, eps) > share:
        sizes = best(problem.failure, (0.28,))
    width, depth, k = sizes
    return Sizes(math.ceil(width * finer**3), depth, math.ceil(k * finer**2))


def outliers(depth: int) -> int:
    """How many of a drawn key's rows may hold less than a quarter of its estimate."""
    return depth // 4


def _confirmed_phantom(depth: int, quarter: float, whole: float) -> float:
    """The probability that noise alone lifts an absent key over the threshold and confirms it.

    `quarter` and `whole` are how often a row's noise exceeds a quarter of the threshold, and all.
    """
    if not 0 < whole < quarter < 1:
        return sizing.median_failure(depth, whole)
    return sum(
        math.comb(depth, rows)
        * quarter**rows
        * (1 - quarter) ** (depth - rows)
        * tails.at_least(rows, (depth + 1) // 2, whole / quarter)
        for rows in range(depth - outliers(depth), depth + 1)
    )


@functools.lru_cache(maxsize=256)
def for_sampler(p: float, universe: int, n_samples: int, eps: float, delta: float) -> Sizes:
    eps, finer = sizing.coarsened(eps)
    # The threshold is random. Allow for it to be as low as this many keys would put it.
    k = n_samples + 6 * math.sqrt(n_samples) + 15

    def suffices(sizes: Sizes) -> bool:
        width, depth, _ = sizes
        noise_model = NoiseModel(p, universe, k, width)
        candidates = most_candidates(universe, width, n_samples)
        quarter, most, whole = noise_model.row_tail(np.array([0.25, 0.75, 1])).tolist()
        spare = outliers(depth)
        dropped = sizing.median_failure(depth, whole) * 2 * candidates / n_samples
        dropped += tails.each_at_least(depth, spare + 1, np.array([most]))[0]
        return (
            2 * candidates * _confirmed_phantom(depth, quarter, whole) <= _PHANTOM_DRAWS
            and dropped <= min(delta, eps / 4) / sizing.MARGIN
            and noise_model.median_excess(depth, candidates) <= eps / 2
        )

    width, depth, _ = _smallest(n_samples, suffices, 4)  # each four allow another outlier
    return Sizes(math.ceil(width * finer), depth, n_samples)

"""A model of the noise in a hash table of keys that were divided by exponentials.

The proofs' constants would make every such sketch larger than its vector, so sizes come from this
model of the hardest input, a flat vector. bench/ checks the sizes on real sketches.

Take the threshold as the unit. If k scaled keys exceed it, then k / y^p exceed y. Those that share
a key's bucket add noise, which has a compound Poisson distribution.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpusketch.backends.interface import HostArray
from gpusketch.core import tails

_EDGES = np.sin(np.linspace(0, math.pi / 2, 97)) ** 2
_LEVELS = np.append((_EDGES[1:] + _EDGES[:-1]) / 2, 1)

# Noise lives on a periodic grid. Keys too small for it add up to a normal, and it caps the largest.
_STEP, _SMALLEST_JUMP = 1 / 256, 4
_GRID = np.arange(4096) * _STEP
_FREQUENCIES = np.arange(_GRID.size // 2 + 1) * (2 * math.pi / _GRID.size / _STEP)
_JUMP_EDGES = _GRID[_SMALLEST_JUMP:512] - _STEP / 2


class NoiseModel(NamedTuple):
    """The noise among `universe` equal keys in `width` buckets, scaled so that `k` exceed 1."""

    p: float
    universe: int
    k: float
    width: float

    def _above(self, y: HostArray, most: float) -> HostArray:
        logs = math.log(self.k) - self.p * np.log(np.maximum(y, 1e-300))
        return np.exp(np.minimum(logs, math.log(most)))

    def sum_below(self, z: float, power: int) -> float:
        """The mean, over buckets, of the sum of y^power for the keys with y < z."""
        span, rate = max(math.log(z) - math.log(self.k / self.universe) / self.p, 0), power - self.p
        integral = span if rate == 0 else -math.expm1(min(-rate * span, 300)) / rate
        return self.k / self.width * self.p * math.exp(min(rate * math.log(z), 300)) * integral

    def row_tail(self, z: HostArray = _LEVELS, *, signed: bool = True) -> HostArray:
        """The probability that the other keys in a bucket add more than z.

        It comes from the characteristic function of their sum.
        """
        if self.sum_below(1, 2 if signed else 1) > 1:  # hopeless, and beyond the grid
            return np.full_like(z, 0.5 if signed else 1)
        rates = np.zeros(_GRID.size)
        above = self._above(_JUMP_EDGES, self.universe) / self.width
        rates[_SMALLEST_JUMP:][: above.size] = -np.diff(above, append=0)
        jumps = np.fft.rfft(rates) - above[0]
        small = _JUMP_EDGES[0]
        exponent = jumps.real if signed else jumps - 1j * _FREQUENCIES * self.sum_below(small, 1)
        exponent -= _FREQUENCIES**2 / 2 * self.sum_below(small, 2)
        # expm1 leaves out the mass at zero noise, whose rounding would swamp the small tail.
        masses = np.fft.irfft(np.expm1(exponent))[1 : _GRID.size * (2 if signed else 3) // 4]
        tail = np.cumsum(masses[::-1])[::-1]
        return np.clip(np.interp(z, _GRID[: tail.size] + _STEP / 2, tail), 0, 1)

    def median_tail(self, depth: int, z: HostArray = _LEVELS, *, signed: bool = True) -> HostArray:
        return tails.each_at_least(depth, (depth + 1) // 2, self.row_tail(z, signed=signed))

    def median_excess(self, depth: int, candidates: float, *, signed: bool = True) -> float:
        """By what share noise raises the number of keys whose median over rows exceeds 1."""
        return self._excess(self.median_tail(depth, signed=signed), candidates, signed)

    def bucket_excess(self) -> float:
        """By what share noise raises the number of buckets that exceed 1, in a single row."""
        sigma = math.sqrt(self.sum_below(1, 2) + 1e-300)
        tail = np.array([tails.normal_above(z / sigma) for z in _LEVELS.tolist()])
        return self._excess(tail, self.width, True)

    def _excess(self, tail: HostArray, candidates: float, signed: bool) -> float:
        most = min(self.universe, candidates)
        crossing = np.diff(self._above(1 - _EDGES, most))  # keys that each level of noise lifts
        if signed:  # and those that it drops
            crossing += np.diff(self._above(1 + _EDGES, most))
        phantoms = (1 + signed) * most * tail[-1]
        return float(crossing @ tail[:-1] + phantoms) / min(self.k, self.universe)

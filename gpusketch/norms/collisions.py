"""What single collisions do to the terms of a moment, which the model in noise.py leaves out.

For a large p the scaled keys are all about equal. Two that share a bucket then double, and so count
2^p times over. Nearly all buckets must be empty, and the noise in one is far from normal. In a
small universe, where most keys are read back, the noise in each counts even at a small p.

Units are those of `NoiseModel`: the threshold is 1, and a key with the exponential E is scaled
to (k / (universe·E))^(1/p).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpusketch.backends.interface import HostArray
from gpusketch.norms.noise import NoiseModel

SLACK = 1.25
"""This model is more accurate than noise.py's, so it needs a margin smaller by this factor."""

_NOISE_EDGES = np.linspace(1 / 256, 3, 256)
_NOISE = (_NOISE_EDGES[1:] + _NOISE_EDGES[:-1]) / 2
_STEP, _POINTS = 1 / 512, 2**13


def hardest_counts(p: float, universe: int, tolerated: float) -> list[int]:
    """The numbers of equal keys that are hardest for a sketch.

    They are the whole universe, and about the most keys among which a single one, doubled by a
    collision, adds more than the share `tolerated` to the moment.
    """
    return sorted({min(universe, math.ceil(2**p / tolerated * 4**j)) for j in (-1, 0, 1, 32)})


class Inflation(NamedTuple):
    """How much noise adds to the terms of a precision sampling sum, as shares of the moment."""

    mean: float
    variance: float
    outliers: float
    """The expected number of keys that alone exceed the error. The mean and variance omit them."""


def inflation(
    noise_model: NoiseModel, depth: int, candidates: float, eps: float, *, signed: bool
) -> Inflation:
    """The error that noise adds by making the terms of the sum larger.

    `NoiseModel.median_excess` only counts the keys that pass the threshold, as if each added the
    same. In truth a key whose estimate is a times the threshold's share adds a / (1 - e^-a) times
    that share.
    """
    p, universe = noise_model.p, noise_model.universe
    reads_all, k = noise_model.k >= universe, min(noise_model.k, universe)
    tail = noise_model._replace(k=k).median_tail(depth, _NOISE_EDGES, signed=signed)
    chances, noise = -np.diff(np.append(tail[:-1], 0)), _NOISE
    if signed:
        chances, noise = np.tile(chances, 2), np.append(noise, -noise)
    edges = np.geomspace(0.01 / universe, math.log(universe) + 8, 97)
    exponentials = np.sqrt(edges[1:] * edges[:-1])[:, None]
    keys = universe * np.diff(-np.expm1(-edges))
    # A descent looks at the largest keys, and at only some of the others.
    keys *= np.where(edges[:-1] * universe < 16 * k, 1, min(1, candidates / universe))

    def term(a: HostArray | float) -> HostArray:
        return np.asarray(a if reads_all else a / -np.expm1(-np.maximum(a, 1e-300)))

    with np.errstate(over="ignore"):  # where a scaled key is that large, noise adds nothing to it
        scaled = np.minimum((k / universe / exponentials) ** (1 / p), 1e100)
        estimates = np.abs(scaled + noise)
        shares = np.where(scaled < 1e100, exponentials * estimates**p, k / universe)
    added = (term(np.minimum(shares, 1e100)) - term(k / universe)) / k
    expected = np.outer(keys, chances) * (reads_all | (estimates > 1))
    is_outlier = np.abs(added) > eps / 2
    usual = np.where(is_outlier, 0, added)
    mean, variance = (float((expected * usual**power).sum()) for power in (1, 2))
    return Inflation(max(mean, 0), variance, float(expected[is_outlier].sum()))


def bucket_excess(noise_model: NoiseModel) -> float:
    """`NoiseModel.bucket_excess`, from the compound Poisson law of a whole bucket."""
    p, universe, k, width = noise_model
    # Keys that are too small for the grid, or many to a bucket, add up to a normal.
    first = max(4, math.ceil((k / (32 * width)) ** (1 / p) / _STEP) * (universe > 32 * width))
    edges = (np.arange(first, _POINTS // 8) - 0.5) * _STEP
    if first * _STEP > 0.5 or noise_model.sum_below(1, 2) > 1:  # hopeless, and beyond the grid
        return math.inf
    logs = np.minimum(math.log(k / universe) - p * np.log(edges), 50)
    rates = np.zeros(_POINTS)
    rates[first:][: edges.size] = -np.diff(-np.expm1(-np.exp(logs)), append=0) * universe / width
    frequencies = np.arange(_POINTS // 2 + 1) * (2 * math.pi / _POINTS / _STEP)
    exponent = np.fft.rfft(rates).real - rates.sum()
    exponent -= frequencies**2 / 2 * noise_model.sum_below(edges[0], 2)
    masses = 2 * np.fft.irfft(np.expm1(exponent))

    def beyond_one(on_grid: HostArray) -> float:
        one = round(1 / _STEP)
        return float(on_grid[one] / 2 + on_grid[one + 1 : _POINTS // 2].sum())

    alone = beyond_one(rates)
    return -math.log1p(-min(beyond_one(masses), 0.999)) / alone - 1

"""The steps that every application of precision sampling shares.

Scale each key by the p-th root of its precision, hash it into a table, and later read back the
keys that came out largest. The lemma's k is taken so large that a precision is k / E for an
exponential E, and its threshold is set by the data: it passes `n_samples` keys. That replaces the
paper's search over guesses of the norm.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.interface import (
    LARGEST_EXPONENT,
    PRECISION_UNIT,
    Array,
    Backend,
    HostArray,
    Keys,
    Reduction,
    RowHashes,
)
from gpusketch.core import checks, randomness, sizing
from gpusketch.core.counters import part
from gpusketch.core.pipeline.updates import Update
from gpusketch.core.seeded import Layout
from gpusketch.norms.base import FLOAT64
from gpusketch.norms.descent import Descent, prefix_lengths
from gpusketch.norms.lemma import PrecisionSampling


class Sizes(NamedTuple):
    width: int
    depth: int
    n_samples: int

    @classmethod
    def checked(cls, width: Any, depth: Any, n_samples: Any) -> Sizes:
        width = checks.integer("width", width, 1)
        n_samples = checks.integer("n_samples", n_samples, 1)
        return cls(width, checks.integer("depth", depth, 1, sizing.MAX_DEPTH), n_samples)

    def shape(self, universe: int) -> tuple[int, int, int]:
        """Levels, rows and buckets."""
        levels = 1 + len(prefix_lengths(universe, self.width, self.n_samples))
        return levels, self.depth, self.width

    def describe(self) -> str:
        return f"a table of width {self.width} and depth {self.depth}"


class Finalists(NamedTuple):
    """The keys that may pass the threshold, by falling priority, which is share times precision."""

    keys: HostArray
    estimates: HostArray
    """Of the scaled keys."""
    shares: HostArray
    """Estimates of |xᵢ / unit|^p."""
    precisions: HostArray
    unit: float


class Scaling:
    """The `NormEstimator` of precision sampling."""

    K = 2**60

    def __init__(
        self, backend: Backend, seed: int, p: float, universe: int, sizes: Sizes, independence: int
    ) -> None:
        self._backend, self._p, self._n_samples = backend, p, sizes.n_samples
        self._lemma = PrecisionSampling(self.K, 2, seed=seed, device=backend)
        self._descent = Descent(backend, seed, universe, sizes.width, sizes.n_samples)
        levels, depth, _ = sizes.shape(universe)
        self._hashes = [
            randomness.row_hashes(backend, seed, depth, independence, f"level-{level}")
            for level in range(levels)
        ]

    def scaled(self, keys: Keys, weights: Array | float) -> Array:
        """The weights times the keys' multipliers, which have random signs. Missing keys get 0."""
        out = self._backend.empty((keys.values.size,), np.float64)
        self._backend.scale_weights(self._lemma._hash(keys), self._p, weights, out)
        return out

    def levels(self, keys: Keys) -> Iterator[tuple[RowHashes, Keys]]:
        return zip(self._hashes, self._descent.levels(keys), strict=True)

    def gather(
        self, table: Array, level: int, keys: Keys, out: Array, reduction: Reduction = "median"
    ) -> None:
        self._backend.gather(part(table, level), self._hashes[level], keys, reduction, out)

    def finalists(self, table: Array) -> Finalists | None:
        """From a table of levels, rows and buckets. None if every estimate is zero."""
        # Multipliers are rounded, so the order by exact precisions differs: by up to this factor.
        rounding = math.exp(self._p / PRECISION_UNIT)
        count = math.ceil(max(2, 1.4 * rounding) * self._n_samples) + 16
        found = self._descent.largest(count, functools.partial(self.gather, table))
        if not found:
            return None
        keys = np.array([key for key, _ in found], np.uint64)
        estimates = np.array([v for _, v in found])
        multipliers = self._backend.download(self.scaled(Keys(self._backend.upload(keys)), 1.0))
        totals = np.abs(estimates / multipliers)
        unit = float(totals.max()) or 1.0
        shares, precisions = (totals / unit) ** self._p, self._lemma.precisions(keys)
        order = np.argsort(-shares * precisions, kind="stable")
        return Finalists(keys[order], estimates[order], shares[order], precisions[order], unit)

    def norm(self, table: Array) -> float:
        if (finalists := self.finalists(table)) is None:
            return 0.0
        _, _, shares, precisions, unit = finalists
        k = self._n_samples
        threshold = shares[k] * precisions[k] if shares.size > k else 0.0
        total = self._lemma._reconstruct(shares[:k], precisions[:k], threshold)
        with np.errstate(over="ignore"):
            return float(unit * np.float64(total) ** (1 / self._p))

    def add(self, table: Array, update: Update) -> None:
        """Add a chunk to a CountSketch of the scaled keys at each level."""
        keys, amounts = self._backend.thin(update.keys, update.weights)
        if table.shape[0] > 1 and keys.values.size < update.keys.values.size:
            distinct, totals = self._backend.combine(keys, amounts)  # each key costs many tables
            keys, amounts = (Keys(distinct), totals) if distinct.size else (keys, amounts)
        weights = self.scaled(keys, amounts)
        for level, (hashes, nodes) in enumerate(self.levels(keys)):
            self._backend.scatter_add(part(table, level), hashes, Keys(nodes.values), weights)

    def magnitude(self, table: Array) -> float:
        """The largest scaled key is about the norm, in units of a typical multiplier."""
        return float(self._backend.peak(table)) / PRECISION_UNIT


def largest_multiplier(p: float) -> float:
    """The most that `Scaling` multiplies a weight by."""
    return PRECISION_UNIT * 2.0 ** min(64 / p + 1, LARGEST_EXPONENT + 1)


def scaled_layout(parameters: dict[str, Any]) -> Layout:
    """The state of a `PrecisionSketch` or an `LpSampler` with these parameters."""
    sizes = Sizes.checked(*(parameters[name] for name in Sizes._fields))
    return {"table": (sizes.shape(checks.universe(parameters["universe"])), FLOAT64)}

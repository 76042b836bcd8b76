"""What a rate of failure does not show: bias, the law of a sample, and how sizes grow."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

import gpusketch as gs
from bench.harness import Array, table
from bench.vectors import vectors

SEEDS, SAMPLERS = 2000, 500
DELTA = 0.05


def _hyperloglog() -> Iterator[list[object]]:
    """Worst cases over counts from 1 to 50 per register, which span any small-range bump."""
    for precision in (4, 6, 10, 14):
        m = 2**precision
        counts = np.unique(np.geomspace(1, 50 * m, 24).astype(int))
        for name, stride in (("sequential", 1), ("multiples of 2^32", 2**32)):
            keys = np.arange(counts[-1]) * stride
            errors, missed = np.empty((2, SEEDS, counts.size))
            for seed in range(SEEDS):
                sketch = gs.HyperLogLog(precision, seed=seed, device="cpu")
                for i, batch in enumerate(np.split(keys, counts[:-1])):
                    sketch.update(batch)
                    lower, upper = sketch.bounds(1 - DELTA)
                    errors[seed, i] = sketch.estimate() / counts[i] - 1
                    missed[seed, i] = not lower <= counts[i] <= upper
            bias, spread = np.abs(errors.mean(0)).max(), np.sqrt((errors**2).mean(0)).max()
            theory, worst = 1.04 / np.sqrt(m), missed.mean(0).max()
            yield [precision, name, f"{bias:.2%}", f"{spread:.2%}", f"{theory:.2%}", f"{worst:.1%}"]


def _sampling() -> Iterator[list[object]]:
    n, draws = 2**14, 100
    for p in (1, 1.5, 2):
        cells = []
        for stream in vectors(n, n).values():
            drawn = []
            for seed in range(SAMPLERS):
                sampler = gs.LpSampler.from_error(
                    0.1, p=p, universe=n, n_samples=draws, seed=seed, device="cpu"
                )
                for batch in stream.batches:
                    sampler.update(*batch)
                drawn.append(sampler.sample())
            shares = np.abs(stream.totals) ** float(p) / stream.moment(p)
            cells.append(f"{_chi_square(np.concatenate(drawn), shares):.2f}")
        yield [p, *cells]


def _chi_square(keys: Array, shares: Array) -> float:
    """The p-value, with the keys in order of share, in classes of at least 2% where that can be."""
    order = np.argsort(-shares, kind="stable")
    before = np.cumsum(shares[order]) - shares[order]
    classes = np.empty(shares.size, np.int64)
    classes[order] = np.unique(np.minimum(before * 50, 49).astype(int), return_inverse=True)[1]
    expected = np.bincount(classes, shares) * keys.size
    return stats.chisquare(np.bincount(classes[keys], minlength=expected.size), expected)[1]


def _growth() -> Iterator[list[object]]:
    kinds: list[Any] = [gs.PrecisionSketch, gs.MaxStableSketch]
    for bits in (16, 20, 24, 28, 32):
        sizes = (kind.from_error(0.3, 0.1, p=3, universe=2**bits).nbytes for kind in kinds)
        yield [f"2^{bits}", *(f"{n / 1024:,.0f} ({n / 2 ** (bits + 3):.1%})" for n in sizes)]


def run() -> None:
    header = ["Precision", "Keys", "Bias", "RMS error", "1.04/√m", "95% bounds missed"]
    table(f"HyperLogLog: the worst of 24 counts, {SEEDS:,} seeds", header, _hyperloglog())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*larger than the exact vector")
        title = f"LpSampler: χ² p-values of 100 draws from each of {SAMPLERS} seeds"
        table(title, ["p", *vectors(4, 4)], _sampling())
        header = ["Universe", "PrecisionSketch", "MaxStableSketch"]
        table("KiB for F3 at eps 0.3, and the share of the vector's size", header, _growth())

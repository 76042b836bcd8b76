"""What a rate of failure does not show: bias, the law of a sample, and where a sketch pays."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import stats

import gpusketch as gs
from bench.harness import Array, table
from bench.vectors import unmixed, vectors
from gpusketch.norms.copies import fewest_copies
from gpusketch.norms.scaled_sizes import Problem, for_moment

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


def _pairwise() -> Iterator[list[object]]:
    """30,000 keys whose mixed words are consecutive, or fill a square in their two halves."""
    line = np.arange(30_000, dtype=np.uint64)
    inputs = line, unmixed(line), unmixed(line // 173 << 32 | line % 173)
    for kind, (eps, delta) in itertools.product(
        (gs.KMV, gs.GeometricSampling), ((0.5, 0.01), (0.1, 0.01), (0.1, 1e-6))
    ):
        k, failures = kind.from_error(eps, delta).k, np.zeros(len(inputs))
        for seed, (place, keys) in itertools.product(range(2 * SEEDS), enumerate(inputs)):
            (sketch := kind(k, seed=seed, device="cpu")).update(keys)
            failures[place] += abs(sketch.estimate() / keys.size - 1) > eps
        yield [kind.__name__, eps, delta, *(f"{n / 2 / SEEDS:.2%}" for n in failures)]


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


def _precision_cells(p: float, eps: float, universe: int) -> int:
    return math.prod(for_moment(Problem(p, universe), eps, DELTA).shape(universe))


def _max_stable_cells(p: float, eps: float, universe: int) -> int:
    return math.prod(fewest_copies(p, universe, eps, DELTA)[2:])


def _row_cells(p: float, q: float, eps: float, rows: int) -> int:
    """The buckets of a `CascadedNorm` that sketches its rows, each as large as a row's."""
    eps = math.expm1(p * math.log1p(eps)) if p < 1 else eps
    return math.prod(for_moment(Problem(p, rows, q), eps, DELTA).shape(rows))


def _break_even() -> Iterator[list[object]]:
    """The sizes are worked out, since most could not be allocated."""
    sketches: dict[str, Callable[[float, int], int]] = {
        **{f"PrecisionSketch, p {p}": partial(_precision_cells, p) for p in (1, 2, 3, 4, 6)},
        **{f"MaxStableSketch, p {p}": partial(_max_stable_cells, p) for p in (2.5, 3, 4)},
        **{
            f"CascadedNorm's rows, p {p}, q {q}": partial(_row_cells, p, q)
            for p, q in ((1, 2), (0.5, 1), (2, 1), (3, 2))
        },
    }
    for name, cells in sketches.items():
        row: list[object] = [name]
        for eps in (0.3, 0.1):
            bits = next((b for b in range(10, 65) if 2 * cells(eps, 2**b) <= 2**b), None)
            row += ["never", ""] if bits is None else [f"2^{bits}", _size(8 * cells(eps, 2**bits))]
        yield row


def _size(nbytes: float) -> str:
    power = int(math.log10(nbytes)) // 3
    return f"{nbytes / 1000**power:.3g} {' kMGTPE'[power]}B"


def run() -> None:
    header = ["Precision", "Keys", "Bias", "RMS error", "1.04/√m", "95% bounds missed"]
    table(f"HyperLogLog: the worst of 24 counts, {SEEDS:,} seeds", header, _hyperloglog())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(larger than the exact vector|an ideal hash)")
        header = ["Sketch", "eps", "delta", "Sequential keys", "A line", "A grid"]
        table(f"The pairwise hash: failures in {2 * SEEDS:,} seeds", header, _pairwise())
        title = f"LpSampler: χ² p-values of 100 draws from each of {SAMPLERS} seeds"
        table(title, ["p", *vectors(4, 4)], _sampling())
    header = ["Sketch", "At eps 0.3", "Its size there", "At eps 0.1", "Its size there"]
    table("The least universe at which a sketch is half its vector's size", header, _break_even())

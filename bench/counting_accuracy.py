"""The sketches that count, and the quantile sketches: promised against observed errors."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpusketch as gs
from bench.harness import table
from bench.ranks import ROUTES, errors, orders

SEEDS = 1000
EPS, DELTA = 0.1, 0.05


def _distinct() -> Iterator[list[object]]:
    counts = np.unique(np.geomspace(1, 30_000, 16).astype(int))
    kinds: dict[str, Any] = {
        "KMV": gs.KMV.from_error,
        "GeometricSampling": gs.GeometricSampling.from_error,
        "FM+": gs.FlajoletMartin.from_error,
        "FM++, depth 5": functools.partial(gs.FlajoletMartin.from_error, depth=5),
    }
    for name, make in kinds.items():
        failed, missed = np.empty((2, SEEDS, counts.size))
        for seed in range(SEEDS):
            sketch = make(EPS, DELTA, seed=seed, device="cpu")
            for i, batch in enumerate(np.split(np.arange(counts[-1]) << 32, counts[:-1])):
                sketch.update(batch)
                lower, upper = sketch.bounds(1 - DELTA)
                failed[seed, i] = abs(sketch.estimate() / counts[i] - 1) > EPS
                missed[seed, i] = not lower <= counts[i] <= upper
        yield [
            name,
            f"{sketch.nbytes:,}",
            *(f"{each.mean(0).max():.1%}" for each in (failed, missed)),
        ]


def _morris() -> Iterator[list[object]]:
    for base, name in ((None, "Morris"), (2, "Morris, base 2")):
        sketch = gs.Morris.from_error(EPS, DELTA, n_counters=SEEDS, base=base, device="cpu")
        for _ in range(300):
            sketch.update(range(SEEDS), 100)
        lower, upper = sketch.bounds(1 - DELTA)
        failed = np.abs(sketch.estimate() / 30_000 - 1) > EPS
        missed = (lower > 30_000) | (upper < 30_000)
        yield [name, f"{sketch.nbytes // SEEDS:,}", f"{failed.mean():.1%}", f"{missed.mean():.1%}"]


def _quantiles() -> Iterator[list[object]]:
    n, eps, seeds = 200_000, 0.02, 100
    streams = [(values, np.sort(values)) for values in orders(n).values()]
    kinds: dict[str, Any] = {
        "KLL": functools.partial(gs.KLL.from_error, eps, DELTA),
        "MRL": functools.partial(gs.MRL, eps, n),
        "QDigest": functools.partial(gs.QDigest, eps, n),
    }
    for name, make in kinds.items():
        for route, build in ROUTES.items():
            worst, bound, size, missed = 0.0, 0.0, 0, 0.0
            for values, ordered in streams:
                tried = range(seeds if name == "KLL" else 1)
                sketches = [
                    build(functools.partial(make, seed=s, device="cpu"), values) for s in tried
                ]
                found = np.array([errors(sketch, ordered) for sketch in sketches])
                limit = sketches[0].rank_error(*([1 - DELTA] if name == "KLL" else []))
                worst = max(worst, found.max())
                bound = max(bound, limit)
                size = max(size, sketches[0].nbytes)
                missed = max(missed, (found > limit + 1e-12).mean(axis=0).max())
            yield [name, route, f"{size:,}", f"{worst:.2%}", f"{bound:.2%}", f"{missed:.0%}"]


def run() -> None:
    header = ["Sketch", "Bytes", "Beyond eps", "95% bounds missed"]
    title = f"Counts at eps {EPS} and delta {DELTA:.0%}: the worst of 16 counts, {SEEDS:,} seeds"
    table(title, header, (row for rows in (_distinct, _morris) for row in rows()))
    header = ["Sketch", "Fed as", "Bytes", "Largest error", "`rank_error`", "Missed"]
    table("Ranks at eps 0.02: the worst of five orders", header, _quantiles())

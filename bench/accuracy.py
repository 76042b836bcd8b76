"""Promised against observed errors, over many seeds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import gpusketch as gs
from bench.harness import Array, table

SEEDS = 2000
EPS, DELTA = 0.1, 0.05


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


def _vectors() -> dict[str, Array]:
    ranks = np.arange(1, 5001)
    return {
        "flat": np.ones(5000, np.int64),
        "Zipf": (1e6 / ranks**1.2).astype(np.int64),
        # Just enough weight that a single collision breaks CountMin's bound.
        "nine equal keys and a light one": np.array([1] + [1000] * 9),
    }


def _tables() -> Iterator[list[object]]:
    for name, x in _vectors().items():
        keys, l1, l2 = np.arange(x.size) << 32, x.sum(), np.linalg.norm(x)
        failures: dict[str, list[bool]] = {}
        for seed in range(SEEDS):
            low = gs.CountMin.from_error(EPS, DELTA, seed=seed, device="cpu")
            middle = gs.CountMin.from_error(EPS, DELTA, estimator="median", seed=seed, device="cpu")
            signed = gs.CountSketch.from_error(EPS, DELTA, seed=seed, device="cpu")
            low.update(keys, x)
            middle.update(keys, x * (-1) ** np.arange(x.size))
            signed.update(keys, x)
            for check, failed in {
                "CountMin `query`": low.query(0) - x[0] > EPS * l1,
                "CountMin median, signed": abs(middle.query(0) - x[0]) > middle.error_bound(0.95),
                "CountSketch `query`": abs(signed.query(0) - x[0]) > signed.error_bound(0.95),
                "CountSketch `moment`": abs(signed.moment() / l2**2 - 1) > EPS,
            }.items():
                failures.setdefault(check, []).append(failed)
        yield [name, *(f"{np.mean(failed):.1%}" for failed in failures.values())]


def _projections() -> Iterator[list[object]]:
    """With two points the one distance has the whole of delta, so failures can be counted."""
    vectors = np.tri(256)[[0, 1, 3, 7, 15, 255]]
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    for kind in (gs.GaussianProjection, gs.RademacherProjection, gs.SparseProjection):
        options: dict[str, Any] = {"n_points": 2, "n_features": 2**20, "device": "cpu"}
        sized = kind.from_error(2 * EPS, DELTA, **options)
        sizes = [sized.n_components, *([sized.nonzeros] if hasattr(sized, "nonzeros") else [])]
        images = (kind(256, *sizes, seed=s, device="cpu").transform(vectors) for s in range(SEEDS))
        failed = np.mean([np.abs((y**2).sum(axis=1) - 1) > 2 * EPS for y in images], axis=0)
        yield [kind.__name__, " / ".join(map(str, sizes)), *(f"{share:.1%}" for share in failed)]


def run() -> None:
    header = ["Precision", "Keys", "Bias", "RMS error", "1.04/√m", "95% bounds missed"]
    table(f"HyperLogLog: the worst of 24 counts, {SEEDS:,} seeds", header, _hyperloglog())
    header = ["Vector", "CountMin", "CountMin median", "CountSketch query", "CountSketch moment"]
    table(f"Failures at eps {EPS} and delta {DELTA:.0%}, {SEEDS:,} seeds", header, _tables())
    header = ["Projection", "Components / nonzeros", "1 feature", "2", "4", "8", "16", "256"]
    table(f"Projections: failures at eps {2 * EPS} and delta {DELTA:.0%}", header, _projections())

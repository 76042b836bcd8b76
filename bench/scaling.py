"""Time and scratch memory at the usual size of a job, and at ten times that."""

from __future__ import annotations

import functools
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import gpusketch as gs
from bench.harness import Array, table, timed

KEYS, ROWS = 20_000_000, 10_000


def _scratch(job: Callable[[], Any]) -> float:
    """The most MiB that it holds beside its result. Kernels allocate nothing, so all is seen."""
    tracemalloc.start()
    try:
        result = job()
        return (tracemalloc.get_traced_memory()[1] - getattr(result, "nbytes", 0)) / 2**20
    finally:
        tracemalloc.stop()


def _row(name: str, work: Callable[..., Any], *large: Array) -> list[str]:
    small = (array[: len(array) // 10] for array in large)
    jobs = {"small": functools.partial(work, *small), "large": functools.partial(work, *large)}
    short, long = timed(jobs, rounds=2).values()
    memory = (f"{_scratch(job):.1f}" for job in jobs.values())
    return [name, f"{short * 1000:,.0f}", f"{long * 1000:,.0f}", f"{long / short:.1f}×", *memory]


def _updating(kind: Any, *sizes: int) -> Callable[..., None]:
    return lambda *batch: kind(*sizes, device="cpu").update(*batch)


def _sketches() -> Iterator[list[str]]:
    keys = np.random.default_rng(0).integers(0, 2**40, 10 * KEYS)
    yield _row("CountMin", _updating(gs.CountMin, 2**14, 5), keys)
    yield _row("CountMin, weighted", _updating(gs.CountMin, 2**14, 5), keys, keys % 100)
    yield _row("CountMin, `query`", gs.CountMin(2**14, 5, device="cpu").query, keys)
    yield _row("CountSketch", _updating(gs.CountSketch, 2**14, 5), keys)
    for kind in (gs.HyperLogLog, gs.KMV, gs.KLL):
        yield _row(kind.__name__, _updating(kind), keys)


def _projections() -> Iterator[list[str]]:
    X = np.tile(np.random.default_rng(0).random((100, 8192), np.float32), (ROWS // 10, 1))
    for kind in (gs.SparseProjection, gs.GaussianProjection):
        yield _row(kind.__name__, kind(X.shape[1], 512, device="cpu").transform, X)


def run() -> None:
    header = ["Job", "ms", "At 10×", "Growth", "Scratch MiB", "At 10×"]
    table(
        "Ten times the size", header, (row for rows in (_sketches, _projections) for row in rows())
    )

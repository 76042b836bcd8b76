"""Timing, inputs and tables."""

from __future__ import annotations

import contextlib
import importlib.metadata
import os
import platform
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeAlias
from unittest import mock

import numpy as np

from gpusketch.backends import threads
from gpusketch.backends.devices import resolve

Array: TypeAlias = np.ndarray[Any, Any]
Job: TypeAlias = Callable[[], object]

ROUNDS = 7
_LIBRARIES = (
    *("numpy", "pyarrow", "datasketches", "polars", "duckdb", "scipy", "scikit-learn"),
    *("pandas", "datafusion", "chdb", "torch"),
)


def timed(
    jobs: Mapping[str, Job], rounds: int = ROUNDS, summary: Callable[[list[float]], float] = min
) -> dict[str, float]:
    """Each job's time, after a warm-up. Jobs take turns, so they share the same noise."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - start)
    return {name: summary(seconds[1:]) for name, seconds in times.items()}


@contextlib.contextmanager
def in_processes() -> Iterator[ProcessPoolExecutor]:
    """A process for each core, with one thread each."""
    cores, one_each = threads.available(), {"GPUSKETCH_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with (
        mock.patch.dict(os.environ, one_each),
        ProcessPoolExecutor(cores, get_context("spawn")) as pool,
    ):
        yield pool


def streams(count: int) -> dict[str, Array]:
    random = np.random.default_rng(0)
    return {"uniform": random.integers(0, 2**63, count), "Zipf": random.zipf(1.2, count)}


def feeding(make: Callable[[], Any], *batch: Any, method: str = "update") -> Job:
    """Make a sketch, and give it a batch."""
    return lambda: getattr(make(), method)(*batch)


def verdict(ratio: float, target: float, *, at_most: bool = False) -> str:
    met = ratio <= target if at_most else ratio >= target
    return f"{'at most ' if at_most else ''}{target:g}×{'' if met else ' **missed**'}"


def markdown_table(header: list[str], rows: Iterable[Iterable[object]]) -> Iterator[str]:
    yield f"| {' | '.join(header)} |\n|{'---|' * len(header)}"
    for row in rows:
        yield f"| {' | '.join(map(str, row))} |"


def table(title: str, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    print(f"\n### {title}\n")
    for line in markdown_table(header, rows):
        print(line, flush=True)


def machine() -> str:
    """The processor, and the versions of the libraries and peers that are installed."""
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name\t: ")[1].splitlines()[0]
    versions = []
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions.append(f"{name} {importlib.metadata.version(name)}")
    try:
        cpu = resolve("cpu").describe()
    except RuntimeError:
        cpu = "no working Numba"
    return f"{processor}; Python {platform.python_version()}; {cpu}; {', '.join(versions)}"

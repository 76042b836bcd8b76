"""On a GPU: a report of checks and of speeds, against CuPy and the bandwidth of a copy."""

from __future__ import annotations

import contextlib
import functools
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import gpusketch as gs
from bench.harness import Job, machine, streams, table, timed
from gpusketch.backends import selftest
from gpusketch.backends.devices import NoGpuError, resolve
from gpusketch.backends.interface import Backend

KEYS, ROWS = 10**8, 50_000
REPORT = "gpu-report.md"


def _timed(backend: Backend, jobs: dict[str, Job]) -> dict[str, float]:
    flag = backend.zeros((1,), np.uint8)

    def finished(job: Job) -> None:
        job()
        backend.download(flag)  # which waits for all the work that is queued before it

    return timed({name: functools.partial(finished, job) for name, job in jobs.items()}, 5)


def _checks(backend: Backend, count: int) -> Iterator[list[str]]:
    for name in selftest.CHECKS:
        try:
            selftest.check(backend, name, min(count, 2**21))
            yield [name, "matches NumPy"]
        except Exception as error:  # a broken device can raise anything, and we report it all
            yield [name, f"**{error!r:.200}**"]


def _tables(backend: Backend, cupy: Any, cupyx: Any, count: int) -> Iterator[list[str]]:
    def scatter_add(counters: Any, indices: Any, weights: Any) -> None:
        for row in counters:
            cupyx.scatter_add(row, indices, weights)

    for stream, host in streams(count).items():
        keys, ones = backend.upload(host), backend.upload(np.ones(count, np.int64))
        for bits in (14, 22):
            # CuPy is given its indices. Its counters are unsigned, which every version can add to.
            indices = cupy.asarray((host.view("u8") * 0x9E3779B97F4A7C15 >> 64 - bits).astype("i4"))
            counters, amounts = cupy.zeros((5, 2**bits), "u8"), cupy.ones(count, "u8")
            for how, ours, theirs in (("", None, 1), (", weighted", ones, amounts)):
                jobs: dict[str, Job] = {
                    "": functools.partial(scatter_add, counters, indices, theirs)
                }
                for kind in (gs.CountMin, gs.CountSketch):
                    update = kind(2**bits, 5, device=backend).update
                    jobs[f"{kind.__name__}, 5 × 2^{bits}{how}"] = functools.partial(
                        update, keys, ours
                    )
                seconds = _timed(backend, jobs)
                peer = seconds.pop("")
                for name, time in seconds.items():
                    rates = (f"{count / each / 1e6:,.0f}" for each in (time, peer))
                    yield [name, stream, *rates, f"{peer / time:.2f}×"]


def _bandwidths(backend: Backend, count: int) -> Iterator[list[str]]:
    makers: dict[str, Callable[..., Any]] = {
        "CountMin": functools.partial(gs.CountMin, 2**14, 5),
        "CountSketch": functools.partial(gs.CountSketch, 2**14, 5),
        "HyperLogLog": gs.HyperLogLog,
        "KMV": gs.KMV,
        "KLL": functools.partial(gs.KLL, dtype=np.int64),
        "TopK": gs.TopK,
        "ZeroTest": gs.ZeroTest,
        "PrecisionSketch": functools.partial(gs.PrecisionSketch, 1, 2**64, 2048, 9, 100),
    }

    def update(name: str, keys: Any) -> None:
        makers[name](device=backend).update(keys)

    for stream, host in streams(count).items():
        keys = backend.upload(host)
        jobs: dict[str, Job] = {"": functools.partial(backend.assign, backend.copy(keys), keys)}
        jobs |= {name: functools.partial(update, name, keys) for name in makers}
        for name in ("CountMin", "CountSketch"):
            jobs[f"{name}, `query`"] = functools.partial(makers[name](device=backend).query, keys)
        jobs["An upload alone"] = functools.partial(backend.upload, host)
        jobs["HyperLogLog, from the host"] = functools.partial(update, "HyperLogLog", host)
        seconds = _timed(backend, jobs)
        bandwidth = 2 * keys.nbytes / seconds.pop("")  # a copy reads and writes
        for name, time in seconds.items():
            share = f"{keys.nbytes / time / bandwidth:.1%} of {bandwidth / 1e9:,.0f} GB/s"
            yield [name, stream, f"{count / time / 1e6:,.0f}", share]


def _projections(backend: Backend, cupy: Any, shape: tuple[int, int]) -> Iterator[list[str]]:
    host, k = np.random.default_rng(0).random(shape, np.float32), shape[1] // 16
    X, given, ready = backend.upload(host), cupy.asarray(host), cupy.ones((shape[1], k), "f4")

    def project(kind: Any) -> None:
        kind(shape[1], k, device=backend).transform(X)

    kinds = gs.GaussianProjection, gs.RademacherProjection, gs.SparseProjection
    jobs: dict[str, Job] = {kind.__name__: functools.partial(project, kind) for kind in kinds}
    seconds = _timed(backend, {**jobs, "": lambda: cupy.matmul(given, ready)})
    peer = seconds.pop("")
    for name, time in seconds.items():
        yield [name, f"{time * 1000:.2f}", f"{peer * 1000:.2f}", f"{peer / time:.2f}×"]


def report(backend: Backend, cupy: Any, cupyx: Any, count: int, shape: tuple[int, int]) -> None:
    print(f"\ngpusketch {gs.__version__} on {backend.describe()}")
    table("Kernels", ["Family", "Result"], _checks(backend, count))
    header = ["Job", "Keys", "M keys/s", "`scatter_add`'s", "Ratio"]
    table(f"Tables, {count:,} keys", header, _tables(backend, cupy, cupyx, count))
    header = ["Job", "Keys", "M keys/s", "Share of a copy's bandwidth"]
    table(f"Bandwidth, {count:,} keys", header, _bandwidths(backend, count))
    header = ["Job", "ms", "A bare matmul's", "Ratio"]
    table(f"Projections of {shape[0]:,} × {shape[1]:,}", header, _projections(backend, cupy, shape))


def run() -> None:
    try:
        backend = resolve("cuda")
    except NoGpuError:
        print("\nNo GPU, so no GPU report.")
        return

    import cupy
    import cupyx

    room = backend.capacity() or 0
    count, shape = min(KEYS, room // 100), (min(ROWS, room // 2**17), 8192)
    print(f"\nWriting {REPORT}", flush=True)
    text = io.StringIO()
    try:
        with contextlib.redirect_stdout(text):
            print(machine())
            report(backend, cupy, cupyx, count, shape)
    finally:  # the part before a fault is worth sending too
        Path(REPORT).write_text(text.getvalue(), encoding="utf-8")
        print(text.getvalue())

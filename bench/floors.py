"""The hot jobs on device="cpu", each beside the part of it that no design avoids."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import scipy.sparse

import gpusketch as gs
from bench import floor_kernels as parts
from bench.harness import Job, feeding, streams, table, timed, verdict

KEYS = 20_000_000
DEPTH = 5


def _rows(
    jobs: dict[str, Job], floor: str, ways: list[Job], others: dict[str, Job], rounds: int = 7
) -> Iterator[list[str]]:
    """`others` are further parts of these jobs, which explain a gap."""
    seconds = timed({**jobs, **{str(i): way for i, way in enumerate(ways)}, **others}, rounds)
    least = min(seconds[str(i)] for i in range(len(ways)))
    rest = ", ".join(f"{name} {seconds[name] * 1000:,.0f}" for name in others)
    for name in jobs:
        times = f"{seconds[name] * 1000:,.0f}", floor, f"{least * 1000:,.0f}"
        ratio = seconds[name] / least
        yield [name, *times, f"{1 / ratio:.0%}", verdict(ratio, 2, at_most=True), rest]


def _tables() -> Iterator[list[str]]:
    keys, weights = streams(KEYS)["uniform"], np.random.default_rng(1).integers(1, 100, KEYS)
    for bits, rounds in ((14, 7), (22, 3)):
        given = parts.Table(DEPTH, 2**bits, KEYS)
        for kind in (gs.CountMin, gs.CountSketch):
            sketch, name = kind(2**bits, DEPTH, device="cpu"), f"{kind.__name__}, 5 × 2^{bits}"
            hashing = {"hashing": parts.hashing(sketch, keys)}
            job: Job = functools.partial(sketch.update, keys)
            yield from _rows(
                {name: job}, "scatter", given.scattering(weighted=False), hashing, rounds
            )
            job, others = functools.partial(sketch.update, keys, weights), {**hashing}
            others["checking weights"] = parts.reading(weights)
            ways = given.scattering(weighted=True)
            yield from _rows({f"{name}, weighted": job}, "scatter", ways, others, rounds)
            job = functools.partial(sketch.query, keys)
            yield from _rows(
                {f"{name}, `query`": job}, "gather", [given.gathering()], hashing, rounds
            )


def _summaries() -> Iterator[list[str]]:
    for stream, keys in streams(KEYS).items():
        for kind, screening in ((gs.HyperLogLog, parts.ranking), (gs.KMV, parts.screening)):
            job = feeding(functools.partial(kind, device="cpu"), keys)
            jobs, hashing = {f"{kind.__name__}, {stream}": job}, {"hashing": screening(keys)}
            yield from _rows(jobs, "read", [parts.reading(keys)], hashing, 15)
    strings = pa.array(streams(KEYS)["uniform"]).cast(pa.string())
    offsets, text = (np.frombuffer(buffer, np.uint8) for buffer in strings.buffers()[1:])
    jobs = {"HyperLogLog, strings": feeding(lambda: gs.HyperLogLog(device="cpu"), strings)}
    hashing = {"XXH64": parts.hashing_strings(offsets.view(np.int32)[: KEYS + 1], text)}
    yield from _rows(jobs, "read", [parts.reading(offsets, text)], hashing)

    values = np.random.default_rng(0).lognormal(size=KEYS)
    read = [parts.reading(values)]
    yield from _rows(
        {"KLL(200)": feeding(lambda: gs.KLL(device="cpu"), values)}, "read", read, {}, 15
    )
    jobs = {"KLL(2000)": feeding(lambda: gs.KLL(2000, device="cpu"), values)}
    yield from _rows(jobs, "read", read, {"sorting its sample": parts.sorting(values[: KEYS // 4])})
    ranks = gs.KLL(device="cpu")
    ranks.update(values)
    yield from _rows(
        {"KLL, `rank`": lambda: ranks.rank(values)}, "copy", [parts.copying(values)], {}
    )


def _projections() -> Iterator[list[str]]:
    random, k = np.random.default_rng(0), 512
    X = random.standard_normal((10_000, 8192), np.float32)
    ready = random.standard_normal((X.shape[1], k), np.float32)

    def projecting(kind: Any, rows: Any, *more: int) -> Job:
        return lambda: kind(rows.shape[1], k, *more, device="cpu").transform(rows)

    dense = (gs.GaussianProjection, gs.RademacherProjection)
    jobs = {kind.__name__: projecting(kind, X) for kind in dense}
    yield from _rows(jobs, "matmul", [lambda: X @ ready], {})
    read, write = parts.reading(X), parts.writing((len(X), k))
    jobs = {"SparseProjection, 1 nonzero": projecting(gs.SparseProjection, X, 1)}
    yield from _rows(jobs, "read and write", [lambda: (read(), write())], {}, 15)
    jobs = {
        "SparseProjection, 8 nonzeros": projecting(gs.SparseProjection, X, 8),
        "The same in Fortran order": projecting(gs.SparseProjection, np.asfortranarray(X), 8),
    }
    scatter = [parts.adding_vectors(X.size // 16 * 8, k)]
    yield from _rows(jobs, "scatter", scatter, {"reading": read, "writing": write}, 15)
    shape = 10**5, 2**20
    csr = scipy.sparse.random_array(
        shape, density=100 / 2**20, format="csr", dtype="f4", rng=random
    )
    jobs = {"SparseProjection, CSR": projecting(gs.SparseProjection, csr)}
    yield from _rows(jobs, "scatter", [parts.adding_to_rows((shape[0], k), 800)], {})


def run() -> None:
    header = ["Job", "ms", "Floor", "Its ms", "Share reached", "Target", "Other parts, ms"]
    rows = (row for rows in (_tables, _summaries, _projections) for row in rows())
    table("Floors on the CPU", header, rows)

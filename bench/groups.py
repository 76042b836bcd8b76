"""DDSketch, and a sketch for each group, against the query engines."""

from __future__ import annotations

import functools
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
import polars as pl

import gpusketch as gs
from bench import engines
from bench.harness import Array, table, timed, verdict

_ROWS = 2 * 10**7
_SHARES = [0.5, 0.99, 0.9999]
_PATIENCE = 25
"""The seconds that a peer has for one run."""
_MOST_BYTES = 16 * 2**30
"""The memory that it has. Some keep kilobytes for each of a million groups."""
_PEERS: dict[str, dict[str, Any]] = {
    "Distinct": {
        "Polars, exact": pl.col("x").n_unique(),
        "Polars, exact, streaming": pl.col("x").n_unique(),
        "Polars": pl.col("x").approx_n_unique(),
        "Polars, streaming": pl.col("x").approx_n_unique(),
        "DuckDB": "approx_count_distinct(x)",
        "DuckDB, exact": "count(distinct x)",
        "DataFusion": "approx_distinct(x)",
        "DataFusion, exact": "count(distinct x)",
        "chDB, uniq": "uniq(x)",
        "chDB, uniqCombined64": "uniqCombined64(12)(x)",
        "chDB, uniqHLL12": "uniqHLL12(x)",
        "chDB, exact": "uniqExact(x)",
    },
    "p99": {
        "Polars, exact": pl.col("x").quantile(0.99, "equiprobable"),
        "Polars, exact, streaming": pl.col("x").quantile(0.99, "equiprobable"),
        "DuckDB": "approx_quantile(x, 0.99)",
        "DuckDB, exact": "quantile_disc(x, 0.99)",
        "DataFusion": "approx_percentile_cont(0.99) within group (order by x)",
        "chDB, quantileDD": "quantileDD(0.01, 0.99)(x)",
        "chDB, quantile": "quantile(0.99)(x)",
        "chDB, quantileBFloat16": "quantileBFloat16(0.99)(x)",
        "chDB, exact": "quantileExact(0.99)(x)",
    },
}
_FOOTPRINT = """
import re, numpy as np, gpusketch as gs
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) >> 10
random = np.random.default_rng(0)
def batch(): return random.permutation(10**6), random.integers(0, 2**53, 10**6)
def sketched(batches):
    by = gs.GroupBy(gs.{}, device="cpu")
    for _ in range(batches): by.update(*batch())
    return by.nbytes >> 20
gs.GroupBy(gs.{}, device="cpu").update(*(each[:9] for each in batch()))
before = peak()
print(sketched(20), peak() - before)
"""


def _data(job: str, count: int, law: str) -> tuple[Array, Array]:
    random = np.random.default_rng(0)
    groups = (
        random.integers(0, count, _ROWS) if law == "uniform" else random.zipf(1.2, _ROWS) % count
    )
    if job == "Distinct":
        return groups, random.integers(0, 2**62, _ROWS)
    return groups, random.lognormal(3, 1.5, _ROWS)


def _ours(job: str, groups: Array, items: Array) -> tuple[Array, Array]:
    by = gs.GroupBy(gs.HyperLogLog(12) if job == "Distinct" else gs.DDSketch(0.01), device="cpu")
    by.update(groups, items)
    return by.groups, by.estimate() if job == "Distinct" else by.quantile(0.99)


def _theirs(job: str, peer: str, groups: Array, items: Array) -> Callable[[], Any]:
    aggregate = _PEERS[job][peer]
    if peer.startswith("Polars"):
        frame = pl.DataFrame({"g": groups, "x": items}).lazy().group_by("g").agg(aggregate)
        return lambda: frame.collect(engine="streaming" if "streaming" in peer else "in-memory")
    query = f"select g, {aggregate} as answer from t group by g"
    return engines.in_sql(peer.partition(",")[0], query, {"g": groups, "x": items})


def _in_order(result: Any) -> Array:
    """The answers, from a pair of arrays or a table of two columns."""
    columns = result if isinstance(result, tuple | pl.DataFrame) else result.columns
    groups, answers = map(np.asarray, columns)
    return answers[np.argsort(groups)].astype(float)


def _screen(kind: str, peer: str, files: list[str], parent: Connection) -> None:
    """In a process of its own: one peer's time, at its second run unless that would be long."""
    resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES, _MOST_BYTES))
    job = _theirs(kind, peer, *map(np.load, files))
    parent.send(None)
    for _ in range(2):
        start = time.perf_counter()
        job()
        parent.send(seconds := time.perf_counter() - start)
        if seconds > 2:
            return


def _fastest_peers(kind: str, files: list[str]) -> list[str]:
    """The two best in a first look. One that runs out of memory, or is far behind, drops out."""
    context, times = multiprocessing.get_context("spawn"), dict[str, float]()
    for peer in _PEERS[kind]:
        ours, theirs = context.Pipe()
        (process := context.Process(target=_screen, args=(kind, peer, files, theirs))).start()
        theirs.close()
        try:
            ours.recv()
            while ours.poll(min(_PATIENCE, 1 + 2 * min(times.values(), default=_PATIENCE))):
                times[peer] = ours.recv()
        except EOFError:
            pass
        process.kill()
        process.join()
    return sorted(times, key=times.__getitem__)[:2]


def _error(found: Array, exact: Array) -> str:
    return f"{np.sqrt(np.mean((found / exact - 1) ** 2)):.2%}"


def _by_group(job: str) -> Iterator[list[object]]:
    for count in (100, 10**4, 10**6):
        for law in ("uniform", "Zipf"):
            data = _data(job, count, law)
            with tempfile.TemporaryDirectory() as folder:
                files = [f"{folder}/{name}.npy" for name in ("groups", "items")]
                list(map(np.save, files, data))
                peers = _fastest_peers(job, files)
            jobs = {peer: _theirs(job, peer, *data) for peer in peers}
            jobs["ours"] = functools.partial(_ours, job, *data)
            seconds = timed(jobs, 5)
            peer, exact = min(peers, key=seconds.__getitem__), _in_order(_exact(job, *data))
            figures = [
                (f"{_ROWS / seconds[name] / 1e6:.1f}", _error(_in_order(jobs[name]()), exact))
                for name in ("ours", peer)
            ]
            ratio = seconds[peer] / seconds["ours"]
            yield [
                f"{count:,}, {law}",
                *figures[0],
                peer,
                *figures[1],
                f"{ratio:.2f}×",
                verdict(ratio, 2),
            ]


def _exact(job: str, groups: Array, items: Array) -> Any:
    return _theirs(job, "DuckDB, exact", groups, items)()


def _one_stream() -> Iterator[list[object]]:
    random = np.random.default_rng(0)
    values, weights = random.lognormal(3, 1.5, _ROWS), random.integers(1, 100, _ROWS)

    def ours(kind: Any, *given: Array) -> Array:
        sketch = kind(device="cpu")
        sketch.update(values, *given)
        return sketch.quantile(_SHARES)

    jobs: dict[str, Callable[[], Any]] = {
        "chDB": engines.in_chdb(f"quantilesDD(0.01, {str(_SHARES)[1:-1]})", values),
        "DDSketch": lambda: ours(gs.DDSketch),
        "DDSketch, weights": lambda: ours(gs.DDSketch, weights),
        "KLL": lambda: ours(gs.KLL),
        "KLL, weights": lambda: ours(gs.KLL, weights),
    }
    seconds = timed(jobs)
    gain, cost = (
        seconds["chDB"] / seconds["DDSketch"],
        seconds["DDSketch, weights"] / seconds["DDSketch"],
    )
    notes = {
        "DDSketch": [f"{gain:.1f}× chDB", verdict(gain, 10)],
        "DDSketch, weights": [f"{cost:.2f}× as long", verdict(cost, 3, at_most=True)],
    }
    for name, job in jobs.items():
        given = weights if "weights" in name else None
        exact = np.quantile(values, _SHARES, method="inverted_cdf", weights=given)
        errors = " / ".join(f"{error:.2%}" for error in np.abs(job() / exact - 1))
        yield [name, f"{_ROWS / seconds[name] / 1e6:.0f}", errors, *notes.get(name, ["", ""])]


def _room() -> Iterator[list[object]]:
    for template in ("HyperLogLog(12)", "KMV()", "DDSketch()", "KLL()", "TopK()"):
        command = [sys.executable, "-c", _FOOTPRINT.format(template, template)]
        held, peak = subprocess.run(command, capture_output=True, check=True).stdout.split()
        yield [f"`{template}`", int(held), int(peak), "512" + " **missed**" * (int(held) > 512)]


def run() -> None:
    header = ["Sketch", "M values/s", "Error at p50 / p99 / p99.99", "Ratio", "Target"]
    table("Quantiles of 2·10^7 log-normal values", header, _one_stream())
    header = [
        "Groups",
        "M rows/s",
        "Error",
        "Fastest peer",
        "Its rate",
        "Its error",
        "Ratio",
        "Target",
    ]
    for job in _PEERS:
        table(f"{job} by group, on 2·10^7 rows", header, _by_group(job))
    table("10^6 groups of 20 rows", ["Template", "MiB held", "Peak MiB", "Target"], _room())

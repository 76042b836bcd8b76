"""Update rates on device="cpu", against peers. Each time includes making the sketch."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import datasketches
import duckdb
import numpy as np
import polars as pl
import pyarrow as pa

import gpusketch as gs
from bench.engines import in_chdb, in_datafusion
from bench.harness import Array, Job, streams, table, timed, verdict

KEYS = 20_000_000
LOOPED_KEYS = 2_000_000  # for the jobs that loop in Python, whose rate does not depend on length
WIDTH, DEPTH = 16384, 5


def numpy_count_min(keys: Array, chunk: int) -> Array:
    """The cheapest hash that is in common use, multiply-shift, and `bincount`."""
    words = np.random.default_rng(0).integers(0, 2**64, (DEPTH, 2), dtype=np.uint64) | 1
    counters = np.zeros((DEPTH, WIDTH), np.int64)
    for start in range(0, keys.size, chunk):
        some = keys[start : start + chunk].view(np.uint64)
        for row, (a, b) in zip(counters, words, strict=True):
            buckets = (some * a + b) >> (65 - WIDTH.bit_length())
            row += np.bincount(buckets.view(np.int64), minlength=WIDTH)
    return counters


def _fed(make: Callable[[], Any], batches: list[Any], finish: str | None = None) -> Job:
    def job() -> None:
        sketch = make()
        update = sketch.update
        for batch in batches:
            update(batch)
        if finish:
            getattr(sketch, finish)()

    return job


def _rates(jobs: dict[str, tuple[int, Job]]) -> dict[str, float]:
    """Millions of keys a second. Where a name has variants after a colon, the fastest counts."""
    times = timed({name: job for name, (_, job) in jobs.items()})
    rates: dict[str, float] = {}
    for name, (count, _) in jobs.items():
        family = name.partition(":")[0]
        rates[family] = max(rates.get(family, 0), count / times[name] / 1e6)
    return rates


def _polars(name: str, column: Any) -> dict[str, tuple[int, Job]]:
    series = pl.Series("k", column)
    query = series.to_frame().lazy().select(pl.col("k").approx_n_unique())
    return {
        f"{name}:eager": (KEYS, series.approx_n_unique),
        f"{name}:streaming": (KEYS, lambda: query.collect(engine="streaming")),
    }


def _rows(stream: str, keys: Array) -> Iterator[list[str]]:
    def count_min() -> gs.CountMin:
        return gs.CountMin(WIDTH, DEPTH, device="cpu")

    def count_sketch() -> gs.CountSketch:
        return gs.CountSketch(WIDTH, DEPTH, device="cpu")

    def hll() -> gs.HyperLogLog:
        return gs.HyperLogLog(14, device="cpu")

    # Each peer gets its input in its own best form, prepared outside the timing.
    items, batches = keys[:LOOPED_KEYS].tolist(), list(keys[:LOOPED_KEYS].reshape(-1, 1000))
    strings = pa.array(keys).cast(pa.string())
    database = duckdb.connect()
    database.from_arrow(pa.table({"k": keys})).create("t")
    query = "select approx_count_distinct(k) from t"
    rates = _rates(
        {
            "CountMin": (KEYS, _fed(count_min, [keys])),
            "CountSketch": (KEYS, _fed(count_sketch, [keys])),
            "HyperLogLog, integers": (KEYS, _fed(hll, [keys], "estimate")),
            "HyperLogLog, Arrow strings": (KEYS, _fed(hll, [strings], "estimate")),
            "CountMin, batches of 1,000": (LOOPED_KEYS, _fed(count_min, batches)),
            "HyperLogLog, batches of 1,000": (LOOPED_KEYS, _fed(hll, batches)),
            "NumPy CountMin:in cache": (KEYS, lambda: numpy_count_min(keys, 2**16)),
            "NumPy CountMin:large chunks": (KEYS, lambda: numpy_count_min(keys, 2**20)),
            "DataSketches CountMin": (
                LOOPED_KEYS,
                _fed(lambda: datasketches.count_min_sketch(DEPTH, WIDTH), items),
            ),
            "DataSketches HLL": (
                LOOPED_KEYS,
                _fed(lambda: datasketches.hll_sketch(14, datasketches.HLL_8), items),
            ),
            "DuckDB": (KEYS, lambda: database.execute(query).fetchall()),
            "DataFusion": (KEYS, in_datafusion("approx_distinct(k)", keys)),
            "chDB": (KEYS, in_chdb("uniqCombined64(14)", keys)),
            **_polars("Polars", keys),
            **_polars("Polars, strings", strings),
        }
    )
    for job, peer, target in (
        ("CountMin", "DataSketches CountMin", 50),
        ("CountMin", "NumPy CountMin", 5),
        ("CountSketch", "NumPy CountMin", 2.5),
        ("HyperLogLog, integers", max("Polars", "DuckDB", key=rates.__getitem__), 3),
        ("HyperLogLog, integers", "DataFusion", 0),
        ("HyperLogLog, integers", "chDB", 0),
        ("HyperLogLog, Arrow strings", "Polars, strings", 1),
        ("CountMin, batches of 1,000", "DataSketches CountMin", 5),
        ("HyperLogLog, batches of 1,000", "DataSketches HLL", 5),
    ):
        ours, ratio = f"{rates[job]:.0f}", rates[job] / rates[peer]
        yield [
            job,
            stream,
            ours,
            peer,
            f"{rates[peer]:.1f}",
            f"{ratio:.2f}×",
            verdict(ratio, target) if target else "",
        ]


def run() -> None:
    rows = (row for stream, keys in streams(KEYS).items() for row in _rows(stream, keys))
    header = ["Job", "Keys", "M keys/s", "Peer", "Its M keys/s", "Ratio", "Target"]
    table("Updates on the CPU", header, rows)

"""Whole processes that start with an empty cache of compiled kernels, as every CI job does."""

from __future__ import annotations

import doctest
import os
import re
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from bench.harness import Job, table, timed, verdict

_ROUNDS = 11
_JOB = """
import numpy as np, gpusketch as gs
random = np.random.default_rng(0)
keys = random.zipf(1.2, 200_000)
counts, signed = gs.CountMin(16384, 5), gs.CountSketch(16384, 5)
distinct, smallest, top, quantiles = gs.HyperLogLog(), gs.KMV(), gs.TopK(), gs.KLL()
for sketch in (counts, signed, distinct, smallest, top, quantiles):
    sketch.update(keys)
distinct.update(keys.astype(str))
counts.query(keys), signed.norm(), distinct.estimate(), top.top(), quantiles.quantile(0.5)
gs.SparseProjection(1000, 64).transform(random.normal(size=(1000, 1000)))
"""


def _cold(*arguments: str, device: str = "") -> Job:
    def job() -> None:
        with tempfile.TemporaryDirectory() as cache:
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache, "GPUSKETCH_DEVICE": device}
            subprocess.check_output([sys.executable, *arguments], env=environment)

    return job


def _row(name: str, ours: Job, against: str, other: Job, target: float) -> list[str]:
    mine, its = timed({"ours": ours, "other": other}, _ROUNDS, statistics.median).values()
    ratio = mine / its
    return [
        name,
        f"{mine:.2f}",
        against,
        f"{its:.2f}",
        f"{ratio:.2f}×",
        verdict(ratio, target, at_most=True),
    ]


def _readme_example() -> str:
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    return doctest.script_from_examples(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0])


def _rows(folder: Path) -> Iterator[list[str]]:
    for name, code in (
        ("2·10^5 keys, and a projection", _JOB),
        ("The README's example", _readme_example()),
    ):
        yield _row(
            name, _cold("-c", code), '`device="numpy"`', _cold("-c", code, device="numpy"), 1.3
        )
    random = np.random.default_rng(0)
    users = random.zipf(1.2, 1000)
    columns = {
        "id": np.arange(1000),
        "user": users,
        "page": [f"/page/{user % 50}" for user in users],
    }
    rows = pa.table({**columns, "price": random.lognormal(size=1000).round(2)})
    for suffix, write in (("csv", pyarrow.csv.write_csv), ("parquet", pyarrow.parquet.write_table)):
        write(rows, path := str(folder / f"rows.{suffix}"))
        query = f"summarize select * from '{path}'"
        theirs = _cold("-c", f"import duckdb; print(duckdb.sql({query!r}).fetchall())")
        yield _row(
            f"`summarize` of 1,000 rows, {suffix}",
            _cold("-m", "gpusketch", "summarize", path),
            "DuckDB",
            theirs,
            1.5,
        )


def run() -> None:
    header = ["Job", "Seconds", "Against", "Its seconds", "Times as long", "Target"]
    with tempfile.TemporaryDirectory() as folder:
        table("With an empty cache, as a whole process", header, _rows(Path(folder)))

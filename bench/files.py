"""The command line on large files, against PyArrow and DuckDB."""

from __future__ import annotations

import contextlib
import io
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from bench.harness import table, timed, verdict
from gpusketch.cli import app

_MILLION = 10**6
_PEAK = """
import atexit, sys, gpusketch.cli
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
gpusketch.cli.main()
"""


def _keys(random: Any) -> Any:
    return pa.table({"key": random.integers(0, 2**63, _MILLION)})


def _orders(random: Any) -> Any:
    names = pa.array([f"product-{i:05}" for i in range(50_000)])
    return pa.table(
        {
            "user": random.integers(0, 10**7, _MILLION),
            "product": names.take(random.zipf(1.2, _MILLION) % len(names)),
            "quantity": pa.array(
                random.geometric(0.3, _MILLION), mask=random.random(_MILLION) < 0.05
            ),
            "price": random.lognormal(3, 1, _MILLION).round(2),
        }
    )


def _written(folder: str, million: Any, millions: int, suffix: str) -> str:
    """With the writer's defaults."""
    path, random = f"{folder}/{million.__name__}{millions}.{suffix}", np.random.default_rng(0)
    if not Path(path).exists():
        writer = pq.ParquetWriter if suffix == "parquet" else pyarrow.csv.CSVWriter
        with writer(path, million(random).schema) as file:
            for _ in range(millions):
                file.write_table(million(random))
    return path


def _command(*arguments: str) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            app([*arguments, "--device", "cpu"])
        except SystemExit as end:
            if end.code:
                raise


def _process(code: str, *arguments: str) -> bytes:
    return subprocess.check_output([sys.executable, "-c", code, *arguments])


def _stream(path: str) -> None:
    for _ in pq.ParquetFile(path).iter_batches(2**20):
        pass


def _build(folder: str) -> Iterator[list[str]]:
    path, output = _written(folder, _keys, 100, "parquet"), f"{folder}/out"
    read = f"import pyarrow.parquet as pq; pq.read_table({path!r})"
    hll, count_min = (("build", kind, path, "-o", output) for kind in ("hll", "countmin"))
    seconds = timed(
        {
            "`read_table`": lambda: pq.read_table(path),
            "`iter_batches`": lambda: _stream(path),
            "hll": lambda: _command(*hll),
            "countmin": lambda: _command(*count_min),
            "`read_table`, new process": lambda: _process(read),
            "hll, new process": lambda: _process(_PEAK, *hll, "--device", "cpu"),
        },
        rounds=2,
    )
    reader = min("`read_table`", "`iter_batches`", key=seconds.__getitem__)
    for job, peer in (
        ("hll", reader),
        ("countmin", reader),
        ("hll, new process", "`read_table`, new process"),
    ):
        ratio = seconds[job] / seconds[peer]
        times = f"{seconds[job]:.2f}", peer, f"{seconds[peer]:.2f}"
        yield [job, *times, f"{ratio:.2f}×", verdict(ratio, 1.5, at_most=True)]


def _summarize(folder: str) -> Iterator[list[str]]:
    for suffix in ("parquet", "csv"):
        path = _written(folder, _orders, 10, suffix)
        query = f"SUMMARIZE FROM '{path}'"
        code = f"import duckdb; duckdb.sql({query!r}).fetchall()"
        jobs: dict[str, Any] = {
            "ours": lambda path=path: _command("summarize", path),
            "theirs": lambda query=query: duckdb.sql(query).fetchall(),
            "ours, new process": lambda path=path: _process(
                _PEAK, "summarize", path, "--device", "cpu"
            ),
            "theirs, new process": lambda code=code: _process(code),
        }
        seconds = timed(jobs, rounds=2)
        for how in ("", ", new process"):
            ours, theirs = seconds["ours" + how], seconds["theirs" + how]
            ratio = theirs / ours
            yield [suffix + how, f"{ours:.2f}", f"{theirs:.2f}", f"{ratio:.2f}×", verdict(ratio, 1)]


def _memory(folder: str) -> Iterator[list[str]]:
    for command, million, millions, suffix in (
        (["build", "countmin", "-o", f"{folder}/out"], _keys, 10, "parquet"),
        (["summarize"], _orders, 3, "parquet"),
        (["summarize"], _orders, 1, "csv"),
    ):
        paths = (_written(folder, million, size, suffix) for size in (millions, 10 * millions))
        small, large = (
            int(_process(_PEAK, *command, path, "--device", "cpu").split()[-1]) / 1024
            for path in paths
        )
        target = "under 20%" + " **missed**" * (large >= 1.2 * small)
        sizes = f"{millions * _MILLION:,}", f"{small:.0f}", f"{large:.0f}"
        yield [f"{command[0]}, {suffix}", *sizes, f"{large / small - 1:.0%}", target]


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        header = ["Kind", "Seconds", "PyArrow's", "Its seconds", "Ratio", "Target"]
        table("`build` on a Parquet column of 10^8 integers", header, _build(folder))
        header = ["File", "Seconds", "DuckDB's seconds", "Speed-up", "Target"]
        table("`summarize` on 10^7 rows", header, _summarize(folder))
        if sys.platform == "linux":
            header = ["Command", "Rows", "Peak MiB", "With 10× the rows", "Growth", "Target"]
            table("Memory", header, _memory(folder))

"""The command line on large files, against PyArrow and DuckDB."""

from __future__ import annotations

import contextlib
import functools
import io
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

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


def _wide(folder: str, suffix: str) -> str:
    """1,000 rows of 5,000 columns, which are of the orders' four kinds in turn."""
    path, orders = f"{folder}/wide.{suffix}", _orders(np.random.default_rng(0))
    columns = {
        f"{name}{place}": orders[name][700 * place :][:1000]
        for place in range(1250)
        for name in orders.column_names
    }
    (pq.write_table if suffix == "parquet" else pyarrow.csv.write_csv)(pa.table(columns), path)
    return path


def _lake(folder: str, files: int) -> str:
    """Partitions of 10^4 orders, a file each."""
    orders = _orders(np.random.default_rng(0))
    for day in range(files):
        (partition := Path(f"{folder}/lake{files}/day={day}")).mkdir(parents=True)
        pq.write_table(orders.slice(day * 997 % 990_000, 10**4), partition / "part-0.parquet")
    return f"{folder}/lake{files}"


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


def _peak(*command: str) -> float:
    """In MiB."""
    return int(_process(_PEAK, *command, "--device", "cpu").split()[-1]) / 1024


def _summarize(folder: str) -> Iterator[list[str]]:
    for name, path, target, rounds in (
        ("10^7 rows, Parquet", _written(folder, _orders, 10, "parquet"), 2, 5),
        ("10^7 rows, CSV", _written(folder, _orders, 10, "csv"), 1.5, 5),
        ("5,000 columns, Parquet", _wide(folder, "parquet"), 2, 2),
        ("5,000 columns, CSV", _wide(folder, "csv"), 2, 2),
    ):
        code = f"import duckdb; duckdb.sql({f'SUMMARIZE FROM {path!r}'!r}).fetchall()"
        jobs: dict[str, Any] = {
            "ours": functools.partial(_peak, "summarize", path),
            "theirs": functools.partial(_process, code),
        }
        ours, theirs = timed(jobs, rounds).values()
        peak, ratio = f"{jobs['ours']():.0f}", theirs / ours
        yield [name, f"{ours:.2f}", peak, f"{theirs:.2f}", f"{ratio:.2f}×", verdict(ratio, target)]


def _memory(folder: str) -> Iterator[list[str]]:
    build = ["build", "countmin", "-o", f"{folder}/out"]

    def longer(million: Any, millions: int, suffix: str) -> list[str]:
        return [_written(folder, million, size, suffix) for size in (millions, 10 * millions)]

    for command, size, paths in (
        (build, "10^7 rows of Parquet", longer(_keys, 10, "parquet")),
        (["summarize"], "3·10^6 rows of Parquet", longer(_orders, 3, "parquet")),
        (["summarize"], "10^6 rows of CSV", longer(_orders, 1, "csv")),
        (["summarize"], "200 Parquet files", [_lake(folder, files) for files in (200, 2000)]),
    ):
        small, large = (_peak(*command, path) for path in paths)
        target = "under 20%" + " **missed**" * (large >= 1.2 * small)
        yield [command[0], size, f"{small:.0f}", f"{large:.0f}", f"{large / small - 1:.0%}", target]


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        header = ["Kind", "Seconds", "PyArrow's", "Its seconds", "Ratio", "Target"]
        table("`build` on a Parquet column of 10^8 integers", header, _build(folder))
        if sys.platform == "linux":
            header = ["File", "Seconds", "Peak MiB", "DuckDB's seconds", "Speed-up", "Target"]
            table("`summarize`, as whole processes", header, _summarize(folder))
            header = ["Command", "Input", "Peak MiB", "With 10× as many", "Growth", "Target"]
            table("Memory", header, _memory(folder))

"""Every container through the main sketches on device="cpu", to show any cliff."""

from __future__ import annotations

from collections.abc import Iterator, Sized
from typing import Any

import numpy as np

import gpusketch as gs
from bench import columns
from bench.harness import Job, feeding, table, timed

NUMBERS = 5_000_000
_JOBS = ("HyperLogLog", "CountMin", "`query`", "KMV", "TopK")


def _jobs(column: Any, value_type: str | None) -> dict[str, Job]:
    counts = gs.CountMin(16384, 5, device="cpu")
    jobs = [
        feeding(lambda: gs.HyperLogLog(14, device="cpu"), column),
        feeding(lambda: gs.CountMin(16384, 5, device="cpu"), column),
        lambda: counts.query(column),
        feeding(lambda: gs.KMV(4096, device="cpu"), column),
        feeding(lambda: gs.TopK(100, device="cpu"), column),
    ]
    named = dict(zip(_JOBS, jobs, strict=True))
    if value_type:
        named["KLL"] = feeding(lambda: gs.KLL(dtype=value_type, device="cpu"), column)
    return named


def _rows(
    makers: columns.Makers, usual_count: int, value_types: dict[str, str]
) -> Iterator[list[str]]:
    for name, make in makers.items():
        column = make()
        count = len(column) if isinstance(column, Sized) else usual_count
        times = timed(_jobs(column, value_types.get(name)), rounds=3)
        rates = [
            f"{count / seconds / 1e6:,.{int(seconds > count / 1e7)}f}" for seconds in times.values()
        ]
        yield [name, *rates, *[""] * (bool(value_types) and name not in value_types)]


def run() -> None:
    source, words = columns.real_words()
    title = f"{len(words):,} words of {source}, in millions a second"
    table(title, ["Container", *_JOBS], _rows(columns.strings(words), len(words), {}))
    values = np.random.default_rng(0).zipf(1.2, NUMBERS) % 2**31
    makers = columns.numbers(values)
    value_types = dict.fromkeys(makers, "float64")
    makers |= columns.others(values)
    value_types |= {name: "datetime64[us]" for name in makers if "time" in name}
    title = f"{NUMBERS:,} Zipf keys, in millions a second"
    table(title, ["Container", *_JOBS, "KLL"], _rows(makers, NUMBERS, value_types))

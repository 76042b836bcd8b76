"""Jobs for cuDF."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from bench.gpu.jobs import Job, Judge, Trial, near
from bench.gpu.rig import AbsentError, Rig

PRECISION = 14
"""Of every HyperLogLog in the report."""
PRECISION_TOLERANCE = 5 * 1.04 / 2 ** (PRECISION / 2)


def as_series(rig: Rig, column: Callable[[], Any]) -> tuple[Any, int]:
    """A host column in cuDF, and its size in bytes."""
    cudf, host = rig.peer("cuDF"), column()
    array = host if isinstance(host, pa.Array) else pa.array(host)
    return cudf.Series.from_arrow(array), array.nbytes


def with_cudf(
    name: str, compute: Callable[[Any], Any], column: Callable[[], Any], judge: Judge
) -> Job:
    """Times ``compute(series)``."""

    def prepare(rig: Rig) -> Trial:
        series, nbytes = as_series(rig, column)
        return Trial(lambda: compute(series), judge, nbytes)

    return Job(f"cuDF, {name}", prepare, is_peer=True)


def _nunique(series: Any) -> int:
    # A column remembers its count. A new one over the same memory has to count again.
    return type(series).from_pylibcudf(*series.to_pylibcudf()).nunique()


def distinct_counts(column: Callable[[], Any], exact: Callable[[], int]) -> list[Job]:
    def approximately(rig: Rig) -> Trial:
        rig.peer("cuDF")
        plc = importlib.import_module("pylibcudf")
        if not hasattr(plc.reduce, "ApproxDistinctCount"):
            raise AbsentError("this version of cuDF lacks it")
        series, nbytes = as_series(rig, column)
        table = plc.Table([series.to_pylibcudf()[0]])
        return Trial(
            lambda: plc.reduce.ApproxDistinctCount(table, precision=PRECISION).estimate(),
            lambda found: near(found, exact(), PRECISION_TOLERANCE),
            nbytes,
        )

    return [
        with_cudf("`nunique`", _nunique, column, lambda found: near(found, exact())),
        Job(f"cuDF, `ApproxDistinctCount({PRECISION})`", approximately, is_peer=True),
    ]

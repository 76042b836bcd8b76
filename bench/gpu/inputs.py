"""Other inputs than int64 on the device: narrow numbers, floats, cuDF's columns and the host's."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

import gpusketch as gs
from bench.gpu.distinct import HYPERLOGLOG, counting
from bench.gpu.jobs import Contest, Job, Section, Trial, near
from bench.gpu.quantiles import KLL, ranking
from bench.gpu.rig import Rig
from bench.gpu.series import PRECISION, PRECISION_TOLERANCE, as_series, distinct_counts
from bench.gpu.streams import Stream, Streams

_NAME = f"HyperLogLog({PRECISION})"


def _numbers(stream: Stream, dtype: str) -> Contest:
    """Ids are below 2^24, so that float32 keeps them apart."""
    jobs = counting(stream, lambda: [stream.ids.astype(dtype)], [HYPERLOGLOG])
    return Contest(f"{stream} {dtype}", stream.size, jobs)


def _estimating(rig: Rig, column: Any, nbytes: int, exact: int) -> Trial:
    def run() -> float:
        sketch = gs.HyperLogLog(PRECISION, device=rig.backend)
        sketch.update(column)
        return sketch.estimate()

    return Trial(run, lambda found: near(found, exact, PRECISION_TOLERANCE), nbytes)


def _in_cudf(what: str, size: int, column: Callable[[], Any], exact: Callable[[], int]) -> Contest:
    ours = Job(_NAME, lambda rig: _estimating(rig, *as_series(rig, column), exact()))
    return Contest(f"{size:,} {what}, in cuDF", size, [ours, *distinct_counts(column, exact)])


def _on_host(what: str, stream: Stream, column: Callable[[], Any]) -> Contest:
    def ours(rig: Rig) -> Trial:
        return _estimating(rig, column(), column().nbytes, stream.distinct())

    def theirs(rig: Rig) -> Trial:
        rig.peer("cuDF")
        return Trial(
            lambda: as_series(rig, column)[0].nunique(),
            lambda found: near(found, stream.distinct()),
            column().nbytes,
        )

    jobs = [Job(_NAME, ours), Job("cuDF, `from_arrow` and `nunique`", theirs, is_peer=True)]
    return Contest(f"{stream.size:,} {what}, on the host", stream.size, jobs)


def section(streams: Streams) -> Section:
    long, short = streams.uniform, streams.short_uniform

    @functools.cache
    def strings() -> Any:
        return pa.array(short.keys).cast(pa.string())

    def with_nulls() -> Any:
        """The keys stay beneath the nulls, so ignoring the mask would count a third more."""
        return pa.array(long.keys, mask=long.ids % 4 == 0)

    def distinct_with_nulls() -> int:
        return long.distinct() - int(np.count_nonzero(long.counts[::4]))

    contests = [
        *(_numbers(long, dtype) for dtype in ("int32", "float32", "float64")),
        ranking(long, "float32", {**KLL}),
        _in_cudf("int64", long.size, lambda: long.keys, long.distinct),
        _in_cudf("int64, a quarter null", long.size, with_nulls, distinct_with_nulls),
        _in_cudf("strings of about 19 digits", short.size, strings, short.distinct),
        _on_host("int64 in NumPy", long, lambda: long.keys),
        _on_host("strings in Arrow", short, strings),
    ]
    note = (
        "Distinct counts, unless a row says otherwise. Input on the host is timed with its upload."
    )
    return Section("Inputs", note, contests)

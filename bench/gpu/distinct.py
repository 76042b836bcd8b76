"""Counts of distinct keys."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import gpusketch as gs
from bench.gpu.jobs import Contest, Job, Section, near, sketching, with_cupy
from bench.gpu.series import PRECISION, PRECISION_TOLERANCE, distinct_counts
from bench.gpu.streams import Stream, Streams
from bench.harness import Array

# A sketch, its size and its tolerance.
HYPERLOGLOG = gs.HyperLogLog, PRECISION, PRECISION_TOLERANCE
_FAST: list[tuple[Any, int, float]] = [
    HYPERLOGLOG,
    (gs.KMV, 4096, 0.08),
    (gs.GeometricSampling, 4096, 0.11),
    (gs.L0Sketch, 512, 0.16),
]
_SLOW = [(gs.FlajoletMartin, 1024, 0.16)]


def counting(
    stream: Stream, batch: Callable[[], list[Array]], sketches: list[tuple[Any, int, float]]
) -> list[Job]:
    """The sketches and their peers, on a column with as many distinct keys as `stream`."""

    def judge(tolerance: float, sketch: Any) -> str:
        return near(sketch.estimate(), stream.distinct(), tolerance)

    def unique(cupy: Any, keys: Any) -> int:
        return cupy.unique(keys).size

    jobs = [
        sketching(
            f"{kind.__name__}({size})",
            functools.partial(kind, size),
            batch,
            functools.partial(judge, tolerance),
            kind.estimate,
        )
        for kind, size, tolerance in sketches
    ]
    jobs += [with_cupy("`unique`", unique, batch, lambda found: near(found, stream.distinct()))]
    return jobs + distinct_counts(lambda: batch()[0], stream.distinct)


def section(streams: Streams) -> Section:
    cases = (streams.uniform, _FAST), (streams.zipf, _FAST), (streams.short_uniform, _SLOW)
    contests = [
        Contest(f"{stream} keys", stream.size, counting(stream, stream.key_batch, sketches))
        for stream, sketches in cases
    ]
    return Section("Distinct counting", "Times include the estimate.", contests)

"""Norms, their tracking, and sampling by weight."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import gpusketch as gs
from bench.gpu.jobs import Contest, Job, Section, Trial, near, require, sketching, with_cupy
from bench.gpu.rig import Rig
from bench.gpu.streams import Stream, Streams
from bench.harness import Array

_TRACKER = functools.partial(gs.L2Tracker, 4096, 5)
_DRAWS, _COLUMNS = 256, 16


def _moments(stream: Stream, sketches: dict[str, tuple[Callable[..., Any], float]]) -> Contest:
    """Each sketch comes with its tolerance."""

    def judge(tolerance: float, sketch: Any) -> str:
        return near(sketch.moment(), stream.moment(getattr(sketch, "p", 2)), tolerance)

    def exactly(cupy: Any, ids: Any) -> Any:
        return cupy.square(cupy.bincount(ids, minlength=stream.universe)).sum()

    def judge_exact(found: Array) -> str:
        return near(int(found), int(np.square(stream.counts).sum()))

    jobs = [
        sketching(name, make, stream.id_batch, functools.partial(judge, tolerance))
        for name, (make, tolerance) in sketches.items()
    ]
    jobs += [with_cupy("`bincount` and a sum of squares", exactly, stream.id_batch, judge_exact)]
    return Contest(f"{stream} ids", stream.size, jobs)


def _tracking(stream: Stream) -> Job:
    def prepare(rig: Rig) -> Trial:
        keys, half = rig.backend.upload(stream.keys), stream.size // 2

        def judge(found: Any) -> str:
            moments = rig.to_host(found)
            near(moments[half - 1], np.square(np.bincount(stream.ids[:half])).sum(), 0.1)
            return near(moments[-1], stream.moment(2), 0.1)

        return Trial(lambda: _TRACKER(device=rig.backend).track(keys), judge, keys.nbytes)

    return Job("L2Tracker, `track`", prepare)


def _sampling(stream: Stream) -> Job:
    def judge(sketch: gs.LpSampler) -> str:
        drawn, cut = sketch.sample(), 16
        require(drawn.size > 0.9 * _DRAWS, f"only {drawn.size} of {_DRAWS} draws succeeded")
        require(stream.counts[drawn].all(), "it drew a key that is not in the stream")
        error = abs(np.mean(drawn < cut) - stream.counts[:cut].sum() / stream.size)
        require(error < 0.2, f"the heaviest keys' share of the draws is off by {error:.0%}")
        return f"a share is off by {error:.1%}"

    make = functools.partial(gs.LpSampler, 1, stream.universe, _DRAWS)
    return sketching(f"LpSampler, p = 1, {_DRAWS} draws", make, stream.id_batch, judge)


def _cascading(stream: Stream) -> Job:
    shape = min(1024, stream.universe // _COLUMNS), _COLUMNS

    def batch() -> list[Array]:
        return list(np.divmod(stream.id_batch()[0] % (shape[0] * _COLUMNS), _COLUMNS))

    def judge(sketch: gs.CascadedNorm) -> str:
        matrix = np.zeros(shape)
        np.add.at(matrix, tuple(batch()), 1)
        return near(sketch.norm(), np.linalg.norm(matrix, axis=1).sum(), 0.3)

    make = functools.partial(gs.CascadedNorm, 1, 2, shape, outer="exact", inner=(256, 1))
    return sketching("CascadedNorm, p = 1, q = 2", make, batch, judge)


def section(streams: Streams) -> Section:
    long, short, skewed = streams.uniform, streams.short_uniform, streams.short_zipf
    precision = functools.partial(gs.PrecisionSketch, 1, long.universe, 8192, 9, 400)
    max_stable = functools.partial(gs.MaxStableSketch, 3, skewed.universe, 4096, 255)
    contests = [
        _moments(
            long,
            {
                "L2Tracker, 5 × 4,096": (_TRACKER, 0.1),
                "PrecisionSketch, p = 1, 9 × 8,192": (precision, 0.3),
            },
        ),
        _moments(
            short,
            {
                "AMS, 2,048 counters": (functools.partial(gs.AMS, 2048, 1), 0.16),
                "StableSketch, p = 1, 1,024 rows": (
                    functools.partial(gs.StableSketch, 1, 1024),
                    0.25,
                ),
            },
        ),
        _moments(skewed, {"MaxStableSketch, p = 3, 255 × 4,096": (max_stable, 0.5)}),
        Contest(
            f"{skewed} updates",
            skewed.size,
            [_tracking(skewed), _sampling(skewed), _cascading(skewed)],
        ),
    ]
    note = "Sketches are timed without their queries. The peer keeps a counter for every id."
    return Section("Norms", note, contests)

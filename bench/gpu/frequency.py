"""Totals of keys, and the heaviest keys."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

import gpusketch as gs
from bench.gpu.jobs import Contest, Job, Section, Trial, near, require, sketching, with_cupy
from bench.gpu.rig import Rig
from bench.gpu.series import with_cudf
from bench.gpu.streams import Stream, Streams, scrambled, weights_of
from bench.harness import Array

DEPTH, TOP = 5, 10
_QUERIED = 256


def _judge_table(totals: Array, sketch: Any) -> str:
    if isinstance(sketch, gs.CountMin):
        require((sketch.table.sum(axis=1) == totals.sum()).all(), "a row has the wrong sum")
    else:
        near(sketch.moment(), np.square(totals, dtype=float).sum(), 5 * (2 / sketch.width) ** 0.5)
    errors = np.abs(sketch.query(scrambled(np.arange(_QUERIED))) - totals[:_QUERIED])
    require(np.mean(errors > sketch.error_bound()) < 0.05, "queries are beyond their bound")
    return f"queries off by {errors.mean():,.1f}"


def _tables(stream: Stream, bits: int, is_weighted: bool) -> Contest:
    width = 2**bits

    def totals() -> Array:
        return stream.counts * (weights_of(np.arange(stream.universe)) if is_weighted else 1)

    def batch() -> list[Array]:
        return [stream.keys, weights_of(stream.ids)] if is_weighted else [stream.keys]

    def hashed_batch() -> list[Array]:
        buckets = (stream.keys.view(np.uint64) >> 64 - bits).astype(np.int32)
        return [buckets, *(weights.astype(np.uint32) for weights in batch()[1:])]

    def add_at(cupy: Any, buckets: Any, weights: Any = 1) -> Any:
        table = cupy.zeros((DEPTH, width), np.uint32)
        for row in table:
            cupy.add.at(row, buckets, weights)
        return row

    def bincount(cupy: Any, buckets: Any, weights: Any = None) -> Any:
        return [cupy.bincount(buckets, weights=weights, minlength=width) for _ in range(DEPTH)][-1]

    def judge_row(row: Array) -> str:
        return near(row.sum(), totals().sum())

    jobs = [
        sketching(
            kind.__name__,
            functools.partial(kind, width, DEPTH),
            batch,
            lambda sketch: _judge_table(totals(), sketch),
        )
        for kind in (gs.CountMin, gs.CountSketch)
    ]
    jobs += [
        with_cupy("`add.at`", add_at, hashed_batch, judge_row),
        with_cupy("`bincount`", bincount, hashed_batch, judge_row),
    ]
    title = f"{stream} keys{', weighted,' * is_weighted} into {DEPTH} × 2^{bits}"
    return Contest(title, stream.size, jobs)


def _queries(stream: Stream) -> Contest:
    def prepare(kind: Any, rig: Rig) -> Trial:
        keys, sketch = rig.backend.upload(stream.keys), kind(2**14, DEPTH, device=rig.backend)
        sketch.update(keys)

        def judge(found: Any) -> str:
            _judge_table(stream.counts, sketch)
            some = slice(None, None, max(1, stream.size // 10_007))
            expected = sketch.to("numpy").query(stream.keys[some])
            require(np.array_equal(rig.to_host(found)[some], expected), "it differs from NumPy")
            return "matches NumPy"

        return Trial(lambda: sketch.query(keys), judge, keys.nbytes)

    kinds = gs.CountMin, gs.CountSketch
    jobs = [Job(f"{kind.__name__}, `query`", functools.partial(prepare, kind)) for kind in kinds]
    return Contest(f"{stream} keys from {DEPTH} × 2^14", stream.size, jobs)


def _heaviest(stream: Stream) -> Contest:
    def judge(counts: Any, allowed: float = 0) -> str:
        exact = np.sort(np.partition(stream.counts, -TOP)[-TOP:])
        require(len(counts) == TOP, f"it found {len(counts)} keys")
        error = np.abs(np.sort(counts) - exact).max()
        require(error <= allowed, f"a count is off by {error:,}")
        return f"counts off by {error:,}" if error else "exact"

    def judge_sketch(sketch: gs.TopK) -> str:
        top = sketch.top()
        remark = judge([each.estimate for each in top], stream.size / sketch.capacity)
        require(
            top[0].key == scrambled(stream.counts.argmax(0, keepdims=True))[0], "a key is wrong"
        )
        return remark

    def unique(cupy: Any, keys: Any) -> Any:
        return cupy.sort(cupy.unique(keys, return_counts=True)[1])[-TOP:]

    def value_counts(series: Any) -> Array:
        return series.value_counts().head(TOP).to_numpy()

    def group_sizes(series: Any) -> Array:
        return series.groupby(series, sort=False).size().nlargest(TOP).to_numpy()

    make = functools.partial(gs.TopK, TOP)
    jobs = [
        sketching("TopK, with `top`", make, stream.key_batch, judge_sketch, gs.TopK.top),
        with_cupy("`unique`", unique, stream.key_batch, judge),
        with_cudf("`value_counts`", value_counts, lambda: stream.keys, judge),
        with_cudf("`groupby` and `nlargest`", group_sizes, lambda: stream.keys, judge),
    ]
    return Contest(f"The top {TOP} of {stream} keys", stream.size, jobs)


def _subset_sums(stream: Stream) -> Contest:
    """Each sketch is judged on the total of the first `cut` ids."""
    cut = 16

    def judged(estimate: float, tolerance: float) -> str:
        return near(estimate, stream.counts[:cut].sum(), tolerance)

    sketches: dict[str, tuple[Any, Any]] = {
        "DyadicCountMin, 5 × 2^14": (
            functools.partial(gs.DyadicCountMin, stream.universe, 2**14, DEPTH),
            lambda sketch: judged(sketch.range_sum(0, cut - 1), 0.01),
        ),
        "PrioritySample(1024)": (
            functools.partial(gs.PrioritySample, 1024),
            lambda sketch: judged(sketch.subset_sum(range(cut)), 0.22),
        ),
        "Morris, 16 bits": (
            functools.partial(gs.Morris, stream.universe, dtype=np.uint16),
            lambda sketch: judged(sketch.estimate(np.arange(cut)).sum(), 0.05),
        ),
    }
    jobs = [sketching(name, make, stream.id_batch, ok) for name, (make, ok) in sketches.items()]
    return Contest(f"{stream} ids", stream.size, jobs)


def section(streams: Streams) -> Section:
    # The widest table, of 2^22 at full size, is far beyond shared memory and the cache.
    wide = max(15, streams.uniform.size.bit_length() - 5)
    contests = [_heaviest(streams.zipf), _subset_sums(streams.short_zipf), _queries(streams.zipf)]
    contests += [
        _tables(stream, bits, is_weighted)
        for is_weighted in (False, True)
        for bits in (14, wide)
        for stream in (streams.uniform, streams.zipf)
    ]
    note = (
        "The tables hash 64-bit keys into 64-bit counters. CuPy is given its buckets as int32, "
        "ready hashed, and `add.at` has 32-bit counters and weights."
    )
    return Section("Frequency", note, contests)

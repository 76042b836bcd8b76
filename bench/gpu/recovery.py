"""Exact recovery of vectors, and graphs."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

import gpusketch as gs
from bench.gpu.jobs import Contest, Job, Section, Trial, require, sketching
from bench.gpu.rig import Rig
from bench.gpu.streams import Stream, Streams
from bench.harness import Array

_PLANTED = {3: 1, 7: -2, 200: 5}
_COMPONENTS = 8


def _remainder(stream: Stream, sketch: Any, kept: dict[int, int]) -> Any:
    """The sketch after deleting the stream's exact totals, so that only `kept` should be left."""
    totals, rest = stream.counts.copy(), sketch.copy()
    for key, total in kept.items():
        totals[key] -= total
    rest.update(np.arange(stream.universe), -totals)
    return rest


def vectors(streams: Streams) -> Section:
    long, short = streams.uniform, streams.short_uniform

    def judge_zero(sketch: gs.ZeroTest) -> str:
        require(not sketch.is_zero(), "it takes the stream for empty")
        require(_remainder(long, sketch, {}).is_zero(), "deleting the stream leaves something")
        return "exact"

    def judge_recovery(stream: Stream, sketch: gs.SparseRecovery) -> str:
        found = dict(zip(*_remainder(stream, sketch, _PLANTED).recover(), strict=True))
        require(found == _PLANTED, "it recovered other keys than those that were left")
        return "exact"

    def judge_find(sketch: gs.SupportFind) -> str:
        found = _remainder(short, sketch, _PLANTED).find()
        require(found in _PLANTED.items(), f"it found {found}, which was not left")
        return "exact"

    def recovering(stream: Stream, k: int) -> Job:
        make = functools.partial(gs.SparseRecovery, k)
        judge = functools.partial(judge_recovery, stream)
        return sketching(f"SparseRecovery({k})", make, stream.id_batch, judge)

    zero = sketching("ZeroTest", gs.ZeroTest, long.id_batch, judge_zero)
    find = sketching("SupportFind", gs.SupportFind, short.id_batch, judge_find)
    contests = [
        Contest(f"{long} ids", long.size, [zero, recovering(long, 4)]),
        Contest(f"{short} ids", short.size, [recovering(short, 100), find]),
    ]
    note = "Updates alone, since the host decodes. No peer does this job."
    return Section("Recovery", note, contests)


def graphs(streams: Streams) -> Section:
    size = streams.short_uniform.size
    vertices = min(2**12, size // 16)
    make = functools.partial(gs.GraphSketch, vertices)

    def edges() -> list[Array]:
        """Random edges within each class modulo `_COMPONENTS`, after a path that connects it."""
        u, v = np.random.default_rng(0).integers(0, vertices, (2, size))
        path = np.arange(vertices - _COMPONENTS)
        u[: path.size], v[: path.size] = path, path + _COMPONENTS
        return [u, v - v % _COMPONENTS + u % _COMPONENTS]

    def judge(sketch: gs.GraphSketch) -> str:
        expected = np.arange(vertices) % _COMPONENTS
        require(np.array_equal(sketch.components(), expected), "the components are wrong")
        # Most edges of so dense a graph could be lost unseen. Deleting them all shows those.
        (u, v), rest = edges(), sketch.copy()
        pairs, counts = np.unique(u * vertices + v, return_counts=True)
        rest.update(*np.divmod(pairs, vertices), -counts)
        require(rest == make(device="numpy"), "deleting every edge leaves something")
        return "exact"

    def querying(rig: Rig) -> Trial:
        full = make(device=rig.backend)
        full.update(*edges())

        def run() -> gs.GraphSketch:
            full.update([0, 0], [_COMPONENTS] * 2, [1, -1])  # any change drops the last answer
            full.components()
            return full

        return Trial(run, judge, full.nbytes)

    vertex_count = f"{vertices:,} vertices"
    contests = [
        Contest(
            f"{size:,} edges, {vertex_count}", size, [sketching("GraphSketch", make, edges, judge)]
        ),
        Contest(vertex_count, vertices, [Job("GraphSketch, `components`", querying)]),
    ]
    return Section("Graphs", "No peer keeps a graph's components under deletions.", contests)

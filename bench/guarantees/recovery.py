"""The sketches whose answers are exact, or else an error."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpusketch as gs
from bench.graphs import is_right, random_graph
from bench.guarantees.audit import DELTA, Case, Promise, bound, fed, quarter
from bench.harness import Array
from bench.vectors import Stream, vectors

_RIGHT = bound("The answer is right", certain=True)
_ANSWERS = Promise("There is an answer")


def _zero(sketch: gs.ZeroTest, stream: Stream) -> dict[Promise, Any]:
    early = fed(sketch, stream).is_zero()
    sketch.update(stream.keys, -stream.totals)
    return {_RIGHT: early or not sketch.is_zero()}


def _sparse(sketch: gs.SparseRecovery, stream: Stream) -> dict[Promise, Any]:
    """The built input has one nonzero too many."""
    expected, found = np.array([stream.keys, stream.totals])[:, stream.totals != 0], None
    with contextlib.suppress(gs.RecoveryError):
        found = fed(sketch, stream).recover()
    return {
        _ANSWERS._replace(certain=True): found is None and expected.shape[1] <= 8,
        _RIGHT: found is not None and not np.array_equal(found, expected),
    }


def support_verdicts(sketch: gs.SupportFind, stream: Stream) -> dict[Promise, Any]:
    try:
        key, total = fed(sketch, stream).find() or (0, 0)
    except gs.RecoveryError:
        return {_ANSWERS: True, _RIGHT: False}
    return {_ANSWERS: False, _RIGHT: not 0 != total == stream.totals[stream.keys == key].sum()}


def graph_verdicts(sketch: gs.GraphSketch, given: Any) -> dict[Promise, Any]:
    """Without edges given, the seed draws a graph of any density, and deletes some of it."""
    batches = given or random_graph(np.random.default_rng(sketch.seed), sketch.n_vertices)
    for batch in batches:
        sketch.update(*batch)
    try:
        return {_ANSWERS: False, _RIGHT: not is_right(sketch, batches)}
    except gs.RecoveryError:
        return {_ANSWERS: True, _RIGHT: False}


def _graphs(n: int) -> dict[str, Any]:
    def edges(u: Array, v: Array) -> list[tuple[Array, Array, Array]]:
        return [(u, v, np.ones(u.size, int))]

    random, vertices = np.random.default_rng(0), np.arange(n)
    halves = random.integers(0, n // 2, (2, 8 * n))
    return {
        "sequential": edges(vertices[:-1], vertices[1:]),
        "flat": edges(*random.integers(0, n, (2, 2 * n))),
        "Zipf": edges(vertices, random.zipf(1.5, n) % n),
        "cancelling": None,
        # Two dense halves, and the two edges between them, which are the hardest to tell apart.
        "built": edges(*np.hstack([halves, halves + n // 2, [[0, 1], [n - 1, n - 2]]])),
    }


def cases() -> Iterator[Case]:
    yield Case("ZeroTest", gs.ZeroTest(), vectors(1000), _zero, None)
    sparse = gs.SparseRecovery(8)
    inputs = {**vectors(8), "cancelling": vectors(800)["cancelling"], "built": vectors(9)["flat"]}
    yield Case("SparseRecovery, k 8", sparse, inputs, _sparse, quarter(sparse, "k"))
    inputs = {**vectors(1000), "built": vectors(6)["multiples"]}  # one more than a level holds
    yield Case("SupportFind", gs.SupportFind(DELTA), inputs, support_verdicts, {"delta": 0.5})
    graph = gs.GraphSketch.from_error(delta=DELTA, n_vertices=256)
    yield Case(
        "GraphSketch, 256 vertices", graph, _graphs(256), graph_verdicts, quarter(graph, "rounds")
    )

"""Dynamic graphs, and SciPy's verdict on a sketch's answers."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import gpusketch as gs
from bench.harness import Array


def random_graph(random: np.random.Generator, n: int) -> list[tuple[Array, Array, Array]]:
    """Batches that insert edges of any density, and then delete some of their copies."""
    count = int(n * 2 ** random.uniform(-2, 4))
    (u, v), copies = random.integers(0, n, (2, count)), random.integers(1, 5, count)
    gone = random.random(count) < random.choice([0, 0.5, 0.9])
    return [(u, v, copies), (v[gone], u[gone], -copies[gone])]


def _is_path(graph: sparse.csr_array, path: list[int] | None, u: int, v: int) -> bool:
    if path is None or (path[0], path[-1]) != (u, v) or len(set(path)) < len(path):
        return False
    return all(graph[min(edge), max(edge)] for edge in itertools.pairwise(path))


def is_right(sketch: gs.GraphSketch, batches: list[tuple[Array, Array, Array]]) -> bool:
    """Whether the components are SciPy's, and the forest and a path have real edges."""
    n = sketch.n_vertices
    u, v, weights = (np.concatenate(parts) for parts in zip(*batches, strict=True))
    graph = sparse.coo_array((weights, (np.minimum(u, v), np.maximum(u, v))), (n, n)).tocsr()
    graph.eliminate_zeros()
    count, labels = connected_components(graph, directed=False)
    low, high = sketch.spanning_forest().T
    forest = sparse.coo_array((np.ones(low.size), (low, high)), (n, n))
    ends, path = (n // 3, n - 1), sketch.path(n // 3, n - 1)
    return (
        (_is_path(graph, path, *ends) if labels[ends[0]] == labels[ends[1]] else path is None)
        and np.array_equal(sketch.components(), labels)
        and np.array_equal(connected_components(forest, directed=False)[1], labels)
        and low.size == n - count == forest.multiply(graph).count_nonzero()
    )

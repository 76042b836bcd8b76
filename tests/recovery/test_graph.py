import numpy as np
import pytest

import gpusketch as gs
from bench.graphs import is_right, random_graph
from tests.helpers import most_failures

N = 60
ORDER = np.random.default_rng(0).permutation(N)
CLIQUE = np.array(np.triu_indices(N // 2, 1))
CLIQUES = [(*CLIQUE, 1), (*(CLIQUE + N // 2), 2**31), ([7], [44], 3)]
GRAPHS = {
    "empty": [([5], [5], 1)],
    "path": [(ORDER[1:], ORDER[:-1], 1)],
    "star": [(np.full(N, 9), ORDER, 8)],
    "dense": [(*np.nonzero(np.random.default_rng(0).random((N, N)) < 0.4), 1)],
    "two cliques and a bridge": CLIQUES,
    "two cliques": [*CLIQUES, ([44], [7], -3)],
}


def sketch_of(n, batches, **options):
    sketch = gs.GraphSketch(n, **options)
    for batch in batches:
        sketch.update(*batch)
    return sketch


@pytest.mark.parametrize("name", GRAPHS)
def test_against_scipy(short_chunks, name):
    batches = [np.broadcast_arrays(*batch) for batch in GRAPHS[name]]
    sketch = sketch_of(N, batches, device=short_chunks)
    before = sketch.to_bytes()
    assert is_right(sketch, batches)
    assert sketch.connected(0, N - 1) is (name not in ("empty", "two cliques"))
    assert sketch.to_bytes() == before


def test_random_dynamic_graphs():
    random = np.random.default_rng(0)
    for seed in range(150):
        batches = random_graph(random, n := int(random.integers(1, 200)))
        assert is_right(sketch_of(n, batches, seed=seed, device="cpu"), batches)


def test_a_large_graph_on_several_threads():
    batches = [(*np.random.default_rng(0).integers(0, 5000, (2, 6000)), np.ones(6000, int))]
    sketch = sketch_of(5000, batches, device="cpu")
    assert sketch == sketch_of(5000, batches, device="numpy")
    assert is_right(sketch, batches)


def test_answers_follow_every_change(device):
    a, b = (sketch_of(4, [edge], device=device) for edge in ((0, 1), (2, 1)))
    assert a.components().tolist() == [0, 0, 1, 2]
    a.merge(b)
    assert device.download(a.connected(0, device.upload(np.arange(4)))).tolist() == [1, 1, 1, 0]
    a.update([None, 3, 1], [3, None, 0], [5, 5, -1])
    assert a.spanning_forest().tolist() == [[1, 2]]
    a.subtract(b)
    assert a.spanning_forest().shape == (0, 2)
    b.components()[:] = 9
    assert b.connected(np.array([[1], [3]]), [2, 3]).tolist() == [[True, False], [False, True]]
    b.clear()
    assert not b.connected(1, 2)


def test_rounds_that_run_out_are_an_error_and_never_a_wrong_forest():
    batches = [np.broadcast_arrays(*batch) for batch in [*CLIQUES, ([8], [45], 1)]]
    enough = gs.GraphSketch.from_error(delta=0.01, n_vertices=N).rounds
    failures = {1: 0, enough: 0}
    for rounds in failures:
        for seed in range(100):
            sketch = sketch_of(N, batches, rounds=rounds, seed=seed, device="cpu")
            try:
                assert is_right(sketch, batches)
            except gs.RecoveryError:
                failures[rounds] += 1
    assert failures[1] > 0
    assert failures[enough] <= most_failures(100, 0.01)


def test_refusals_change_nothing(short_chunks):
    sketch = gs.GraphSketch(5, device=short_chunks)
    for batch, error, message in [
        (([0] * 150 + [5], [1] * 151), ValueError, "vertex u at position 150 is 5, out of range"),
        (([0] * 151, [1] * 150 + [-1]), ValueError, "vertex v at position 150 is -1, out of range"),
        (([0, 1], [1]), ValueError, "same length"),
        (([0, 1], [1, 2], [1, 0.5]), ValueError, "counts in integers"),
        (([0, 1], [1, 2], [1, 2**32]), OverflowError, "limit"),
    ]:
        with pytest.raises(error, match=message):
            sketch.update(*batch)
    assert sketch == gs.GraphSketch(5)
    with pytest.raises(ValueError, match=r"vertex v at position 0 is 5"):
        sketch.connected(0, 5)


def test_sizes():
    assert gs.GraphSketch(2**14, device="numpy").nbytes <= 256 * 2**20
    assert gs.GraphSketch(1).components().tolist() == [0]
    for n, error in ((0, ValueError), (2**60, ValueError), (2**31, MemoryError)):
        with pytest.raises(error, match=r"at least 1|bytes"):
            gs.GraphSketch(n, device="numpy")


def test_paths(device):
    graph = gs.GraphSketch(40, device=device)
    graph.update(np.arange(30), (np.arange(30) + 1) % 30)
    graph.update(9, 10, -1)
    assert graph.path(7, np.int8(12)) == [*range(7, -1, -1), *range(29, 11, -1)]
    assert graph.path(12, 7) == graph.path(7, 12)[::-1]
    assert (graph.path(35, 35), graph.path(0, 35), graph.path(3, 4)) == ([35], None, [3, 4])
    graph.update(0, 29, -1)
    assert graph.path(7, 12) is None
    with pytest.raises(ValueError, match=r"vertex v.* is 40, out of range"):
        graph.path(0, 40)
    with pytest.raises(TypeError, match="one vertex u"):
        graph.path([0, 1], 2)

import math

import numpy as np
import pandas as pd
import pytest

import gpusketch as gs
from tests.helpers import SIGMAS, most_failures

SEEDS = 400
VECTORS = {
    "flat": np.ones(500, int),
    "zipf": (1e4 / np.arange(1, 501)).astype(int),
    "few": np.array([1] + [1000] * 4),
}


def test_empty_and_exact_range(device):
    sketch = gs.CountSketch(4096, 5, device=device)
    assert (sketch.query(1), sketch.norm(), sketch.error_bound()) == (0, 0, 0)
    assert sketch.heavy_hitters(3, 100) == sketch.heavy_hitters(3, []) == []
    sketch.update(["a", "b"], [3, -4])
    assert sketch.query(["a", "b", "c"]).tolist() == [3, -4, 0]
    assert (sketch.moment(), sketch.norm()) == (25, 5)


def test_a_tiny_table_admits_that_it_has_no_bound():
    a, b = gs.CountSketch(4, 1), gs.CountSketch(4, 1)
    assert a.error_bound() == a.inner_product_bound(b) == math.inf


def test_one_row_is_unbiased_with_the_variance_of_the_theory():
    x, width, seeds = VECTORS["flat"], 20, 3000
    errors, moments = np.empty((2, seeds))
    for seed in range(seeds):
        sketch = gs.CountSketch(width, 1, seed=seed, device="cpu")
        sketch.update(np.arange(x.size))
        errors[seed], moments[seed] = sketch.query(0) - 1, sketch.moment()
    for values, variance in ((errors, 499 / width), (moments - 500, 2 * 500 * 499 / width)):
        assert abs(values.mean()) < SIGMAS * math.sqrt(variance / seeds)
        assert abs(np.mean(values**2) - variance) < SIGMAS * np.std(values**2) / math.sqrt(seeds)


@pytest.mark.parametrize("name", VECTORS)
def test_the_guarantee(name):
    eps, delta, x = 0.3, 0.05, VECTORS[name]
    keys, norm, failures = np.arange(x.size) << 32, np.linalg.norm(x), np.zeros(5)
    for seed in range(SEEDS):
        a, b = (gs.CountSketch.from_error(eps, delta, seed=seed) for _ in "ab")
        a.update(keys, x), b.update(keys, x[::-1])
        error, hits = abs(a.query(0) - x[0]), a.heavy_hitters(3, keys, confidence=1 - delta)
        failures += [
            abs(a.moment() / norm**2 - 1) > eps,
            error > eps * norm,
            error > a.error_bound(1 - delta),
            abs(a.inner_product(b) - x @ x[::-1]) > a.inner_product_bound(b, 1 - delta),
            not all(hit.lower <= x[hit.key >> 32] <= hit.upper for hit in hits),
        ]
        assert a.error_bound(1 - delta) < 2 * eps * norm
    assert failures.max() <= most_failures(SEEDS, delta)


def test_update_dense_is_an_update_of_consecutive_keys(short_chunks):
    x = np.random.default_rng(0).integers(-9, 9, (25, 10)).astype(np.float32)
    dense, sparse = (gs.CountSketch(64, 3, dtype="f4", device=short_chunks) for _ in "ab")
    dense.update_dense(x[:5].T)
    dense.update_dense(short_chunks.upload(x[5:]), offset=50)
    sparse.update(np.arange(250), np.concatenate([x[:5].T.ravel(), x[5:].ravel()]))
    assert dense == sparse
    with pytest.raises(ValueError, match="position 1 is NaN"):
        dense.update_dense([1, np.nan])
    with pytest.raises(ValueError, match="vector"):
        dense.update_dense(3)
    assert dense == sparse


@pytest.mark.parametrize("k", [1, 7, 1500, 10**6])
@pytest.mark.parametrize("dtype", [np.int64, np.float32])
def test_heavy_hitters_are_the_largest_estimates(device, dtype, k):
    """Small weights make many ties, which go to the earlier key."""
    sketch = gs.CountSketch(256, 3, dtype=dtype, device=device)
    sketch.update_dense(np.random.default_rng(0).integers(-2, 3, 5000))
    estimates = sketch.query(range(5000))
    order = [i for i in np.argsort(-np.abs(estimates), kind="stable")[:k] if estimates[i]]
    assert [hit[:2] for hit in sketch.heavy_hitters(k, 5000)] == [(i, estimates[i]) for i in order]


def test_gradient_compression_finds_the_spikes(device):
    gradient = np.random.default_rng(0).normal(0, 0.01, 20000)
    gradient[[17, 9000, 19999]] = 5, -8, 3
    sketch = gs.CountSketch(1024, 9, dtype=np.float32, device=device)
    sketch.update_dense(gradient)
    hits = sketch.heavy_hitters(3, gradient.size)
    assert [hit.key for hit in hits] == [9000, 17, 19999]
    assert all(hit.lower < gradient[hit.key] < hit.upper < hit.lower + 6 for hit in hits)


def test_candidates_come_back_as_given_and_only_once(short_chunks):
    stream = pd.Series(["b", "a", None, "b", "c", "b", "a"] * 40)
    sketch = gs.CountSketch(512, 5, device=short_chunks)
    sketch.update(stream)
    assert [hit[:2] for hit in sketch.heavy_hitters(6, stream)] == [
        ("b", 120),
        ("a", 80),
        ("c", 40),
    ]


def test_bad_heavy_hitter_arguments():
    with pytest.raises(ValueError, match="k must be"):
        gs.CountSketch(8, 1).heavy_hitters(0, 10)
    with pytest.raises(ValueError, match="universe must be"):
        gs.CountSketch(8, 1).heavy_hitters(1, -1)
    with pytest.raises(TypeError, match="universe must be"):
        gs.CountSketch(8, 1).heavy_hitters(1, 1e6)

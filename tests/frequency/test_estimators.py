"""Queries of both table sketches equal their definitions, in exact arithmetic."""

import statistics
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import gpusketch as gs
from tests import reference
from tests.helpers import FALSE_ALARM

CASES = [
    (gs.CountMin, {}, min),
    (gs.CountMin, {"estimator": "median"}, statistics.median),
    (gs.CountSketch, {}, statistics.median),
]


def filled(kind, options, depth, dtype, device, data_seed=0):
    sketch = kind(8, depth, dtype=dtype, device=device, **options)
    limit = 2**58 if dtype == "int64" else 100
    sketch.update(range(30), np.random.default_rng(data_seed).integers(-limit, limit, 30))
    return sketch


@pytest.mark.parametrize("dtype", ["int64", "float32", "float64"])
@pytest.mark.parametrize("depth", [1, 2, 5, 6, 70])
@pytest.mark.parametrize(("kind", "options", "reduce"), CASES)
def test_query_and_inner_product(device, kind, options, reduce, depth, dtype):
    a, b = (filled(kind, options, depth, dtype, device, data_seed) for data_seed in (0, 1))
    rounded = int if dtype == "int64" else float
    rows, others = ([[Fraction(c) for c in row] for row in s.table.tolist()] for s in (a, b))

    def estimate(key):
        places = (reference.location(kind is gs.CountSketch, 8, 0, r, key) for r in range(depth))
        return rounded(reduce(row[j] * sign for row, (j, sign) in zip(rows, places, strict=True)))

    assert a.query([*range(20, 40), None]).tolist() == [*map(estimate, range(20, 40)), 0]
    assert a.query([1]).dtype == dtype
    assert type(a.query(1)) is type(a.inner_product(b)) is rounded
    assert a.inner_product(b) == rounded(reduce(map(np.dot, rows, others)))


def test_the_deepest_table(device):
    sketch = gs.CountSketch(4, 4096, device=device)
    sketch.update([1, 2], [10, -3])
    assert sketch.query([1, 2, 3]).tolist() == [10, -3, 0]


@pytest.mark.parametrize(("kind", "keys"), [(gs.CountMin, 2), (gs.CountSketch, 4)])
def test_rows_cut_from_one_hash_are_independent(kind, keys):
    """The joint law of every key's bucket and sign in two rows is uniform."""
    width = 4 if kind is gs.CountMin else 1
    digits = 8 ** np.arange(keys)  # each key's weight leaves its own mark in a counter
    tables = []
    for seed in range(4000):
        sketch = kind(width, 2, seed=seed, device="cpu")
        sketch.update(np.arange(keys) << 32, digits)
        tables.append(sketch.table.ravel())
    counts = np.unique(tables, axis=0, return_counts=True)[1]
    assert counts.size == 256
    assert stats.chisquare(counts).pvalue > FALSE_ALARM

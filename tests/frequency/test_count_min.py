import numpy as np
import pytest

import gpusketch as gs
from tests.helpers import most_failures

SEEDS = 400


def test_empty_and_exact_range(device):
    sketch = gs.CountMin(4096, 4, device=device)
    assert (sketch.query(1), sketch.total, sketch.error_bound()) == (0, 0, 0)
    sketch.update(["a", "b", "a"])
    assert sketch.query(["a", "b", "c"]).tolist() == [2, 1, 0]
    assert (sketch.total, sketch.inner_product(sketch)) == (3, 5)


def test_total_is_exact_past_64_bits(device):
    sketch = gs.CountMin(4096, 2, device=device)
    sketch.update([1, 2, 3], 2**63 - 1)
    assert sketch.total == 3 * (2**63 - 1)


def test_a_strict_stream_is_never_underestimated(device):
    keys = np.random.default_rng(0).zipf(1.2, 5000)
    sketch = gs.CountMin(64, 3, device=device)
    sketch.update(keys)
    sketch.update(keys[:2000], -1)
    distinct, counts = np.unique(keys[2000:], return_counts=True)
    assert (sketch.query(distinct) >= counts).all()
    assert sketch.inner_product(sketch) >= counts @ counts
    assert sketch.error_bound(0.999) == pytest.approx(3000 / 64 * 10)


@pytest.mark.parametrize("estimator", ["min", "median"])
@pytest.mark.parametrize("x", [[1] + [1000] * 9, [1] * 500], ids=["just-too-heavy", "flat"])
def test_the_guarantee(estimator, x):
    eps, delta, keys = 0.1, 0.05, np.arange(len(x)) << 32
    x = np.array(x) * (1 if estimator == "min" else (-1) ** np.arange(len(x)))
    y = np.eye(len(x), dtype=int)[0] * 3
    failures = np.zeros(3)
    for seed in range(SEEDS):
        a, b = (gs.CountMin.from_error(eps, delta, estimator=estimator, seed=seed) for _ in "ab")
        a.update(keys, x), b.update(keys, y)
        error, bound = abs(a.query(0) - x[0]), a.error_bound(1 - delta)
        assert bound <= eps * np.abs(x).sum()
        join_error = abs(a.inner_product(b) - x @ y)
        failures += (
            error > eps * np.abs(x).sum(),
            error > bound,
            (join_error > a.inner_product_bound(b, 1 - delta)),
        )
    assert failures.max() <= most_failures(SEEDS, delta)


def test_a_difference_needs_the_median(device):
    a, b = gs.CountMin(256, 5, device=device), gs.CountMin(256, 5, device=device)
    a.update(range(10), 2), b.update(range(5, 15), 3)
    assert (a - b).query([0, 7, 12], estimator="median").tolist() == [2, -1, -3]
    assert 0 < (a - b).error_bound(estimator="median") < 2
    with pytest.raises(ValueError, match="estimator='median'"):
        (a - b).error_bound()


def test_bad_arguments():
    with pytest.raises(ValueError, match="'min' or 'median'"):
        gs.CountMin(8, 2, estimator="mean")
    with pytest.raises(ValueError, match="confidence"):
        gs.CountMin(8, 2).error_bound(95)
    with pytest.raises(ValueError, match="differ in seed"):
        gs.CountMin(8, 2).inner_product(gs.CountMin(8, 2, seed=1))

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpusketch as gs
from bench.ranks import ROUTES, SHARES, errors, largest_error, orders
from tests.helpers import SIGMAS, most_failures

N = 40_000
ORDERS = orders(N)


@pytest.mark.parametrize("route", ROUTES)
def test_kll(route):
    """Each point's failures are counted over all orders, which have seeds of their own."""
    failures, seeds = 0, 6
    for place, values in enumerate(ORDERS.values()):
        for seed in range(place * seeds, (place + 1) * seeds):
            make = functools.partial(gs.KLL.from_error, 0.05, 0.01, seed=seed, device="numpy")
            sketch = ROUTES[route](make, values)
            assert (sketch.count, sketch.min, sketch.max) == (N, values.min(), values.max())
            assert 0 < sketch.rank_error() <= 0.05
            assert sketch.nbytes < 8 * 5 * sketch.k
            failures += errors(sketch, np.sort(values)) > sketch.rank_error()
    assert failures.max() <= most_failures(seeds * len(ORDERS), 0.01)


@pytest.mark.parametrize("route", ["one batch", "97 batches"])
@pytest.mark.slow
def test_kll_is_unbiased_within_its_variance(route):
    seeds, points = 100, np.arange(1, 8) * N // 8
    make = functools.partial(gs.KLL, 16, device="numpy")
    sketches = [
        ROUTES[route](functools.partial(make, seed=s), ORDERS["zigzag"]) for s in range(seeds)
    ]
    found = np.array([sketch.rank(points) for sketch in sketches]) - [
        np.mean(ORDERS["zigzag"] <= x) for x in points
    ]
    sigma = sketches[0].rank_error(1 - 2 / np.e**2) / 2
    assert np.abs(found.mean(axis=0)).max() < SIGMAS * sigma / np.sqrt(seeds)
    assert sigma / 4 < found.std(axis=0).max() < sigma * (1 + SIGMAS / np.sqrt(2 * seeds))


@pytest.mark.parametrize("length", [1000, 8192])
def test_shards_that_share_a_seed_err_independently(length):
    """They have the same shape, so the same coins would give them all the same error."""
    found = []
    for shard in range(400):
        sketch = gs.KLL(16, device="numpy")
        sketch.update(np.arange(length) + shard * length)
        found.append(sketch.rank(shard * length + length // 3) - (length // 3 + 1) / length)
    assert abs(np.mean(found)) < SIGMAS * np.std(found) / 20


def test_kll_sorts_little_of_a_long_batch(monkeypatch):
    sketch, sorted_ = gs.KLL(50, device="cpu"), []
    monkeypatch.setattr(sketch._backend, "sort", lambda run: (sorted_.append(run.size), run.sort()))
    values = np.random.default_rng(0).normal(size=3_000_001)
    sketch.update(values)
    assert sum(sorted_) < 4 * 50**2 + 3000
    assert (sketch.count, sketch.min, sketch.max) == (values.size, values.min(), values.max())
    assert errors(sketch, np.sort(values)).max() < sketch.rank_error(1 - 1e-9)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("kind", [gs.MRL, gs.QDigest])
def test_the_deterministic_bounds(kind, order, route):
    sketch = ROUTES[route](functools.partial(kind, 0.05, N, device="numpy"), ORDERS[order])
    assert errors(sketch, np.sort(ORDERS[order])).max() <= sketch.rank_error() + 1e-12
    assert sketch.rank_error() <= 0.05
    assert sketch.nbytes <= (8 * 100 * 11 if kind is gs.MRL else 16 * 6 * 16 / 0.05 + 100)
    assert gs.from_bytes(sketch.to_bytes()) == sketch


@given(
    st.lists(
        st.tuples(st.integers(0, 400), st.integers(1, 64), st.booleans()), min_size=1, max_size=25
    ),
    st.sampled_from([0.1, 0.5, 0.9]),
)
def test_the_deterministic_bounds_hold_at_every_step(steps, eps):
    total = sum(size for size, _, _ in steps) + 1
    for make in (functools.partial(gs.MRL, eps, total), functools.partial(gs.QDigest, eps, 64)):
        sketch, seen = make(device="numpy"), np.zeros(1, int)
        sketch.update(0)
        for size, period, apart in steps:
            values = np.arange(size) * 37 % period
            target = make(device="numpy") if apart else sketch
            target.update(values)
            sketch, seen = sketch + target if apart else sketch, np.sort(np.append(seen, values))
            assert errors(sketch, seen).max() - 1e-12 <= sketch.rank_error() <= eps
    assert sketch.quantile(SHARES).tolist() == sorted(sketch.quantile(SHARES))


def test_mrl_refuses_items_past_its_limit(device):
    sketch = gs.MRL(0.1, 100, device=device)
    sketch.update([None] * 50 + [*range(60)])
    before = sketch.copy()
    with pytest.raises(ValueError, match="101 values are more than max_items=100"):
        sketch.update(range(41))
    with pytest.raises(ValueError, match="max_items"):
        sketch.merge(before)
    assert sketch == before
    sketch.update(range(40))


@pytest.mark.parametrize("length", [1500, 2**14])
def test_shards_that_share_a_seed_a_length_and_a_start_err_independently(length):
    """Their values are in the same order, and have the same extremes."""
    found, values = [], np.arange(float(length))
    for shard in range(300):
        values[64:-1] = np.arange(64, length - 1) + shard / 1000
        sketch = gs.KLL(16 if length > 4096 else 64, device="numpy")
        sketch.update(np.tile(values, 1 if length > 4096 else 3))
        found.append(sketch.rank(length // 3 + 0.5) - (length // 3 + 1) / length)
    assert abs(np.mean(found)) < SIGMAS * np.std(found) / np.sqrt(300)


def test_all_quantiles_at_once():
    values, failures = ORDERS["shuffled"], np.zeros(2)
    for seed in range(100):
        sketch = gs.KLL.from_error(0.05, 0.5, all_quantiles=True, seed=seed, device="numpy")
        sketch.update(values)
        each, every = (sketch.rank_error(0.5, all_quantiles=wanted) for wanted in (False, True))
        assert each < every <= 0.05
        failures += largest_error(sketch, np.arange(N)) > np.array([each, every])
    assert failures[1] <= min(most_failures(100, 0.5), failures[0] / 2)
    assert gs.KLL().rank_error(all_quantiles=True) == 0
    with pytest.raises(TypeError, match="all_quantiles must be True or False"):
        sketch.rank_error(all_quantiles="yes")

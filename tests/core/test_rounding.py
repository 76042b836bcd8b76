"""Bounds include what float counters have lost, through merges, copies and saves."""

import functools
import math
import pickle

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.core import saved
from tests.core.test_saved import STORED
from tests.helpers import most_failures

ROUTES = {
    "as it is": lambda sketch: sketch,
    "copied": lambda sketch: sketch.to("numpy"),
    "pickled": lambda sketch: pickle.loads(pickle.dumps(sketch)),
}


def stable_difference(p, seed, route=ROUTES["as it is"], device="cpu", shared=2000, rows=201):
    a, b = (gs.StableSketch(p, rows, seed=seed, device=device) for _ in "ab")
    a.update(np.arange(shared + 10))
    for batch in np.array_split(np.arange(shared)[::-1], 3):
        b.update(batch)
    return route(route(a) - route(b))


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("p", [0.05, 0.1, 0.2, 0.5])
def test_a_stable_sketch_of_two_streams_that_share_nearly_all(p, route):
    bounds = [stable_difference(p, seed, ROUTES[route]).moment_bounds() for seed in range(20)]
    assert sum(not lower <= 10 <= upper for lower, upper in bounds) <= most_failures(20, 0.01)
    assert p < 0.5 or all(upper < 2 * lower for lower, upper in bounds)


def test_small_exponents_lose_nothing_without_cancellation(device):
    stable = gs.StableSketch(0.05, 101, device=device)
    cascaded = gs.CascadedNorm(1, 0.1, (2, 2**40), outer="exact", inner=(2001, 1), device=device)
    for _ in range(5):
        stable.update(range(20))
        cascaded.update([0, 1], [5, 6], [2, 3])
    for sketch in (stable, cascaded):
        lower, upper = sketch.moment_bounds(0.5)
        assert 2 / (1 / lower + 1 / upper) == pytest.approx(sketch.moment(), rel=1e-9)
        assert b"rounding" not in sketch.to_bytes()


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("kind", [gs.CountMin, gs.CountSketch, gs.DyadicCountMin, gs.AMS])
def test_a_weight_that_a_huge_one_swallowed(device, kind, dtype, route):
    sketch = kind(*[2**20] * (kind is gs.DyadicCountMin), 900, 3, dtype=dtype, device=device)
    for weight in (2.0**66, 3.0, -(2.0**66)):
        sketch.update([5], [weight])
    sketch = ROUTES[route](sketch)
    assert not sketch.table.any()
    if hasattr(sketch, "moment"):
        assert sketch.moment_bounds()[0] == 0 < 9 < sketch.moment_bounds()[1]
    if hasattr(sketch, "query"):
        assert 3 < sketch.error_bound() < 1e19
    if kind in (gs.CountMin, gs.CountSketch):
        assert min(sketch.error_bound(tail=1), sketch.inner_product_bound(sketch)) > 3
    sketch.clear()
    assert b"rounding" not in sketch.to_bytes()


@pytest.mark.parametrize("start", [0, 2.0**24])
def test_a_float32_counter_that_drifts_or_stalls(start):
    sketch = gs.CountMin(2**12, 8, dtype="f4", device="cpu")
    sketch.update(1, start)
    for _ in range(500):
        sketch.update(np.ones(4000, int), 0.1)
    error = abs(sketch.query(1) - start - 200_000)
    assert 1000 < error <= sketch.error_bound(tail=1)


def test_whole_weights_do_not_round(device):
    exact, floats = (gs.CountMin(64, 3, dtype=dtype, device=device) for dtype in ("i8", "f4"))
    for sketch in (exact, floats):
        sketch.update(range(5000), np.arange(5000) % 7)
        sketch += sketch
        sketch.update(range(100), -1 * (np.arange(100) % 7))
    assert floats.error_bound() == exact.error_bound()


@pytest.mark.filterwarnings("ignore:.*draws failed")
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("scale", [10**12, 10**15, 10**18])
def test_the_sampler_draws_no_key_that_rounding_left_behind(scale, route):
    x, y = np.random.default_rng(0).integers(scale, 2 * scale, (2, 1000))
    for seed in range(20):
        sampler = gs.LpSampler(1, 4096, 10, seed=seed, device="cpu")
        for weights in (x, y, -(x + y)):
            sampler.update(range(1000), weights)
            sampler = ROUTES[route](sampler)
        assert sampler.table.any()
        assert sampler.sample().size == 0
        sampler.update(2000, scale // 10**9)
        assert sampler.sample().tolist() == [2000] * 10


def test_the_sampler_says_why_draws_fail(device):
    sampler = gs.LpSampler(1, 10, 4, device=device)
    for weight in (0.1, 0.2, -0.3):
        sampler.update(1, weight)
    with pytest.warns(UserWarning, match="4 of 4 draws failed.*rounding"):
        assert sampler.sample().size == 0


def test_a_stored_account_of_rounding():
    data = (STORED / "stable_difference.safetensors").read_bytes()
    loaded = gs.from_bytes(data)
    assert loaded.to_bytes() == data
    assert loaded.moment() == 0 < 10 < loaded.moment_bounds()[1]  # ten keys are lost in it


@pytest.mark.parametrize(
    "make",
    [
        functools.partial(gs.CountMin, 4, 1),
        functools.partial(gs.CountMin, 4, 1, dtype="f4"),
        functools.partial(gs.StableSketch, 0.5, 5),
        functools.partial(gs.StableSketch, 1, 5),
        functools.partial(gs.LpSampler, 1, 5),
    ],
)
@pytest.mark.parametrize("account", [[-1.0], [math.nan, 0.0], [1.0] * 3, []])
def test_accounts_that_no_stream_gives(make, account):
    record = saved.decode(make().to_bytes())
    record.arrays["rounding"] = np.array(account)
    with pytest.raises(ValueError, match="altered or corrupt"):
        gs.from_bytes(saved.encode(record))

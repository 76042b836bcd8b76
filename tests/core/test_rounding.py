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
        sampler.update(2000, scale // 1000)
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
@pytest.mark.parametrize("account", [[-1.0], [math.nan, 0.0], [1.0] * 4, []])
def test_accounts_that_no_stream_gives(make, account):
    record = saved.decode(make().to_bytes())
    record.arrays["rounding"] = np.array(account)
    with pytest.raises(ValueError, match="altered or corrupt"):
        gs.from_bytes(saved.encode(record))


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("batches", [1, 30])
@pytest.mark.parametrize(
    ("make", "huge"),
    [
        (functools.partial(gs.CountMin, 4096, 5, dtype="f4"), 2.0**26),
        (functools.partial(gs.CountSketch, 4096, 5, dtype="f8"), 2.0**55),
        (functools.partial(gs.AMS, 200, 1, dtype="f4"), 2.0**26),
        (functools.partial(gs.StableSketch, 1, 201), 2.0**55),
        (functools.partial(gs.StableSketch, 0.5, 201), 2.0**55),
        (functools.partial(gs.PrecisionSketch, 2, 10, 512, 7, 10), 2.0**55),
    ],
    ids=lambda each: getattr(each, "func", float).__name__,
)
def test_light_weights_that_a_large_counter_loses_one_after_another(make, huge, batches, route):
    sketch, weights = make(device="numpy"), np.random.default_rng(0).uniform(1, 2, 3000)
    sketch.update(1, huge)
    snapshot = sketch.copy()
    for some in np.split(weights, batches):
        sketch.update([1] * some.size, some)
    in_one_batch = make(device="numpy")
    in_one_batch.update([1] * 3002, [huge, *weights, -huge])
    for difference in (ROUTES[route](sketch) - snapshot, ROUTES[route](in_one_batch)):
        if hasattr(difference, "query"):
            assert abs(difference.query(1) - weights.sum()) <= difference.error_bound()
        else:
            lower, upper = difference.moment_bounds(0.999)
            assert lower <= weights.sum() ** getattr(difference, "p", 2) <= upper < math.inf


def test_saved_snapshots_of_whole_numbers_subtract_exactly():
    before = gs.LpSampler(1, 1000, 5)
    before.update(range(1000), 10**7)
    after = before.copy()
    after.update(77)
    assert (ROUTES["pickled"](after) - ROUTES["pickled"](before)).sample().tolist() == [77] * 5


def test_a_long_gradient_keeps_its_bounds_in_a_large_float32_table():
    gradient = np.random.default_rng(0).normal(size=2**21).astype(np.float32)
    narrow, wide = (gs.CountSketch(2**19, 3, dtype=dtype, device="cpu") for dtype in ("f4", "f8"))
    for sketch in (narrow, wide):
        sketch.update_dense(gradient)
    rounding = narrow._counters.rounding_error()
    assert np.abs(narrow.table - wide.table).max() < rounding < wide.error_bound() / 1000


@pytest.mark.parametrize("scale", [1e-170, 1e160])
def test_heavy_hitters_whose_squares_are_out_of_range(device, scale):
    sketch = gs.CountSketch(2000, 7, threshold=0.3, dtype=float, device=device)
    sketch.update([1, 2, 3], [4 * scale, 3 * scale, scale / 1e5])
    assert sketch.norm() == pytest.approx(5 * scale, rel=1e-9, abs=0)
    assert [hit.key for hit in sketch.heavy_hitters(5, 1000)] == [1, 2]
    assert scale / 100 < sketch.error_bound() < scale


def test_a_key_that_only_rounding_has_left():
    sketch = gs.CountMin(100, 3, dtype=float)
    sketch.update([1, 1, 1], [0.3, -0.1, -0.2])
    with pytest.warns(UserWarning, match="can be wrong.*within the counters' rounding"):
        sketch.heavy_hitters(3, 10)

"""Heavy hitters by a scan, and the bounds in terms of a vector's tail."""

import functools
import warnings

import numpy as np
import pytest

import gpusketch as gs
from tests.helpers import most_failures

pytestmark = pytest.mark.filterwarnings("ignore:.*larger than the exact vector")
UNIVERSE = 2**14
SIZED = {
    "min": gs.CountMin.from_error,
    "median": functools.partial(gs.CountMin.from_error, estimator="median"),
    "signed": gs.CountSketch.from_error,
    "dyadic": functools.partial(gs.DyadicCountMin.from_error, heavy_hitters_only=True),
}


def scan(sketch, k, universe=UNIVERSE, **options):
    candidates = [] if isinstance(sketch, gs.DyadicCountMin) else [universe]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return sketch.heavy_hitters(k, *candidates, **options)


@pytest.mark.parametrize("dtype", ["i8", "f4"])
@pytest.mark.parametrize("name", SIZED)
def test_a_scan_finds_the_heavy_keys_and_none_far_below(device, name, dtype):
    x = np.zeros(UNIVERSE, int)
    x[::8], x[[5, 77, UNIVERSE - 1]], x[9] = 1, (3000, 2900, 2300), 400
    x[77] *= 1 if name in ("min", "dyadic") else -1
    sketch = SIZED[name](0.2, 1e-6, universe=UNIVERSE, dtype=dtype, device=device)
    sketch.update(np.append(x.nonzero(), 3), np.append(x[x != 0], 5000))
    sketch.update(3, -5000)
    hits = scan(sketch, 100)
    assert sorted(hit.key for hit in hits) == [5, 77, UNIVERSE - 1]
    assert all(hit.lower <= x[hit.key] <= hit.upper for hit in hits)
    assert scan(sketch, 1) == hits[:1]
    assert scan(gs.from_bytes(sketch.to_bytes()), 100)[-1][:2] == hits[-1][:2]


def test_fifty_equal_keys_among_a_million():
    keys = np.arange(50) * 19_997
    for seed in range(3):
        sized = gs.CountSketch.from_error(0.1, 1e-4, universe=10**6, seed=seed, device="cpu")
        shallow = gs.CountSketch.from_error(0.1, seed=seed, device="cpu")
        for sketch in (sized, shallow):
            sketch.update(keys)
        assert [hit.key for hit in scan(sized, 400, 10**6)] == keys.tolist()
        with pytest.warns(UserWarning, match="can be wrong.*too shallow for 1,000,000") as caught:
            shallow.heavy_hitters(50, 10**6)
        assert caught[0].filename == __file__


@pytest.mark.parametrize("estimator", ["min", "median"])
def test_count_min_returns_its_largest_estimates(device, estimator):
    sketch = gs.CountMin(64, 3, estimator=estimator, device=device)
    sketch.update(np.random.default_rng(0).zipf(1.5, 3000) % 900)
    estimates = sketch.query(np.arange(900))
    with pytest.warns(UserWarning, match="can be wrong"):
        hits = sketch.heavy_hitters(30, 900)
    order = np.argsort(-estimates, kind="stable")[:30]
    assert [hit[:2] for hit in hits] == [(key, estimates[key]) for key in order]


def test_candidates_of_any_type_and_general_streams():
    sketch = gs.CountMin.from_error(0.1, universe=3)
    sketch.update(["ant", "bee", "cat"], [50, 1, 30])
    assert [hit[:2] for hit in scan(sketch, 9, ["cat", "bee", "ant"])] == [("ant", 50), ("cat", 30)]
    sketch.update("cat", -130)
    with pytest.raises(ValueError, match="estimator='median'"):
        sketch.heavy_hitters(1, ["cat"])
    assert scan(sketch, 1, ["ant", "cat"], estimator="median")[0][:2] == ("cat", -100)
    assert scan(gs.CountMin(8, 1, threshold=0.5), 3) == []


def test_the_threshold_is_a_parameter():
    plain, sized = gs.CountSketch(8, 1), gs.CountSketch(8, 1, threshold=0.25)
    assert (plain.threshold, sized.threshold) == (None, 0.25)
    assert b"threshold" not in plain.to_bytes()
    for a, b in ((plain, sized), (sized, plain)):
        with pytest.raises(ValueError, match="differ in threshold"):
            a.merge(b)
    with pytest.raises(ValueError, match="threshold must be strictly between 0 and 1"):
        gs.CountMin(8, 1, threshold=5)


def test_sizing_for_heavy_hitters_alone_is_smaller():
    make = functools.partial(gs.DyadicCountMin.from_error, 0.01, universe=2**40)
    assert 5 * make(heavy_hitters_only=True).nbytes < make().nbytes


@pytest.mark.parametrize("name", ["min", "median", "signed"])
def test_tail_bounds_are_far_tighter_on_skewed_data(device, name):
    sketch, x = SIZED[name](0.002 if name != "signed" else 0.05, device=device), np.ones(2000, int)
    x[:10] = 10**7
    sketch.update(np.arange(2000), x)
    tight = sketch.error_bound(tail=10)
    assert sketch.error_bound(tail=0) == sketch.error_bound() > 1000 * tight > 0
    assert (np.abs(sketch.query(np.arange(2000)) - x) > tight).sum() <= most_failures(2000, 0.01)
    assert sketch.error_bound(tail=10**9) < sketch.error_bound()
    assert tight == pytest.approx(sketch.to("numpy").error_bound(tail=10), rel=1e-12)
    with pytest.raises(ValueError, match="tail must be at least 0"):
        sketch.error_bound(tail=-1)


@pytest.mark.parametrize("count", [4, 5, 9, 40])
@pytest.mark.parametrize("name", ["min", "median", "signed"])
def test_tail_bounds_hold_when_the_tail_is_as_heavy_as_the_head(name, count):
    kind = gs.CountSketch if name == "signed" else functools.partial(gs.CountMin, estimator=name)
    failures = 0
    for seed in range(300):
        sketch = kind(48, 3, seed=seed, device="numpy")
        sketch.update(np.arange(count))
        failures += abs(sketch.query(-1)) > sketch.error_bound(0.9, tail=4)
    assert failures <= most_failures(300, 0.1)


def test_a_shallow_dyadic_sketch_warns():
    sketch = gs.DyadicCountMin(2**20, 8, 1, threshold=0.01)
    sketch.update(range(1000))
    with pytest.warns(UserWarning, match="can be wrong.*heavy_hitters_only=True") as caught:
        sketch.heavy_hitters(5)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("scale", [2.0**-600, 2.0**700])
def test_a_tail_bound_scales_with_weights_whose_squares_are_out_of_range(device, scale):
    plain, scaled = (gs.CountSketch(256, 7, dtype=float, device=device) for _ in range(2))
    plain.update(range(1000), 1.5)
    scaled.update(range(1000), 1.5 * scale)
    assert scaled.error_bound(tail=3) / scale == pytest.approx(plain.error_bound(tail=3))


def test_heavy_hitters_of_a_total_beyond_float64():
    options = {"dtype": float, "threshold": 0.3, "device": "numpy"}
    table, dyadic = gs.CountMin(1024, 7, **options), gs.DyadicCountMin(10, 64, 3, **options)
    for sketch, arguments in ((table, (7, 10)), (dyadic, (7,))):
        sketch.update([1, 2], [1e308, 1e308])
        with pytest.raises(OverflowError, match="too large for float64"):
            sketch.heavy_hitters(*arguments)

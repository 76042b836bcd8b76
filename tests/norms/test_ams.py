import numpy as np
import pytest

import gpusketch as gs
from tests.helpers import SIGMAS, most_failures


@pytest.mark.parametrize("depth", [3, 4])
@pytest.mark.parametrize("dtype", ["i8", "f4", "f8"])
def test_queries_are_medians_of_means(device, depth, dtype):
    a, b = (gs.AMS(30, depth, dtype=dtype, device=device) for _ in range(2))
    a.update(range(50), np.arange(50) - 9)
    b.update(range(30, 90))
    left, right = a.table.astype(float), b.table.astype(float)
    assert a.moment() == pytest.approx(np.median((left**2).mean(axis=1)))
    assert a.inner_product(b) == pytest.approx(np.median((left * right).mean(axis=1)))
    assert (a - a).norm() == 0


def test_counters_are_uncorrelated_with_the_variance_of_theory():
    x, sketch = np.arange(1.0, 41), gs.AMS(61 * 400, 1, device="cpu")
    sketch.update(np.arange(40) << 32, x)
    errors = sketch.table[0] ** 2 - x @ x
    variance = 2 * ((x @ x) ** 2 - (x**4).sum())
    assert abs(errors.mean()) < SIGMAS * np.sqrt(variance / errors.size)
    # The kurtosis of a squared normal, 15, is above that of these squares.
    assert errors.var() == pytest.approx(variance, rel=SIGMAS * np.sqrt(14 / errors.size))
    assert abs(np.corrcoef(errors[1:], errors[:-1])[0, 1]) < SIGMAS / np.sqrt(errors.size)


def test_counters_are_exact_and_never_wrap(short_chunks):
    sketch = gs.AMS(5, 3, device=short_chunks)
    sketch.update([1, 1, 1], [2**62, 2**62, -(2**62) - 1])
    assert (np.abs(sketch.table) == 2**62 - 1).all()
    before = sketch.copy()
    for batch in (([1] * 4, 2**62), ([1] * 300, 2**55)):  # the first total is 0 modulo 2^64
        with pytest.raises(OverflowError):
            sketch.update(*batch)
    with pytest.raises(ValueError, match="dtype="):
        sketch.update(1, 0.5)
    assert sketch == before


@pytest.mark.parametrize("dtype", ["i8", "f4"])
@pytest.mark.parametrize(("width", "depth"), [(1, 1), (61, 2), (130, 3)])
def test_track_is_the_moment_after_each_key(short_chunks, width, depth, dtype):
    keys = [None if i % 9 == 0 else i * i % 31 for i in range(150)]
    weights = np.arange(150) % 7 - 2
    tracked, stepped = (
        gs.AMS(width, depth, dtype=dtype, device=d) for d in (short_chunks, "numpy")
    )
    expected = []
    for key, weight in zip(keys, weights, strict=True):
        stepped.update([key], [weight])
        expected.append(np.median((stepped.table.astype(float) ** 2).mean(axis=1)))
    found = [*tracked.track(keys[:-1], weights[:-1]), tracked.track(keys[-1], weights[-1])]
    assert found == pytest.approx(expected, rel=1e-14)
    assert tracked == stepped
    with pytest.raises(TypeError, match="complex"):
        tracked.track([*range(300), 1j])
    assert tracked == stepped


@pytest.mark.parametrize("mode", ["weak", "strong"])
def test_tracking_distinct_keys(mode):
    """They are the hardest stream for strong tracking, by theorem 4.4 of the tracking paper."""
    truth, failures = np.arange(1, 3001), 0
    for seed in range(100):
        sketch = gs.AMS.from_error(0.3, 0.1, mode=mode, max_updates=3000, seed=seed, device="cpu")
        errors = np.abs(sketch.track(truth) - truth) / (truth if mode == "strong" else 3000)
        failures += errors.max() > 0.3
    assert failures <= most_failures(100, 0.1)
    assert (sketch.width > gs.AMS.from_error(0.3, 0.1).width) == (mode == "strong")


def test_tracking_integers_that_pass_the_precision_of_floats(device):
    keys, weights = [1, 2, 1, *[2] * 40], [2**60, 1, -(2**60), *[1] * 40]
    found = gs.AMS(8, 3, device=device).track(keys, weights)
    assert found.tolist() == [2.0**120, 2.0**120, *np.arange(1, 42) ** 2]


@pytest.mark.parametrize(("width", "depth"), [(400, 1), (150, 5)])
def test_the_bound_on_an_inner_product_holds_and_is_not_slack(width, depth):
    x, y = np.random.default_rng(0).integers(-9, 10, (2, 60))
    y[:40] = x[:40]
    errors, bounds = np.empty((2, 300))
    for seed in range(300):
        a, b = (gs.AMS(width, depth, seed=seed, device="numpy") for _ in range(2))
        a.update(np.arange(60), x)
        b.update(np.arange(60), y)
        errors[seed], bounds[seed] = a.inner_product(b) - x @ y, a.inner_product_bound(b, 0.9)
    assert (np.abs(errors) > bounds).sum() <= most_failures(300, 0.1)
    # Chernoff's bound is 3 deviations of a row's error, and allowing for the norms adds under half.
    assert np.median(bounds) < 4.5 * np.sqrt(2 * (x @ x) * (y @ y) / width)


def test_the_bound_on_an_inner_product_at_its_ends():
    empty, tiny = gs.AMS(400, 3), gs.AMS(2, 1)
    assert empty.inner_product_bound(empty) == 0
    assert tiny.inner_product_bound(tiny) == np.inf
    with pytest.raises(ValueError, match="differ in width"):
        empty.inner_product_bound(tiny)

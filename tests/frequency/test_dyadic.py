import datetime

import numpy as np
import pytest

import gpusketch as gs
from tests.helpers import most_failures

TOTALS = np.random.default_rng(0).integers(0, 9, 37) * (np.arange(37) % 5 > 0)


@pytest.mark.parametrize("dtype", ["i8", "f4", "f8"])
@pytest.mark.parametrize("stride", [1, 2**10 + 1], ids=["exact", "hashed"])
def test_every_range_and_quantile_of_a_few_keys(device, dtype, stride):
    sketch = gs.DyadicCountMin(37 * stride, 512, 8, dtype=dtype, device=device)
    keys = np.arange(37) * stride
    sketch.update(keys, TOTALS + 100)
    sketch.update([*keys, None], -100)
    assert (sketch.error_bound() == 0) == (stride == 1)
    assert (sketch.total, sketch.query([*keys, None]).tolist()) == (TOTALS.sum(), [*TOTALS, 0])

    ends = np.unique(np.clip([keys - 1, keys, keys + 1], 0, None))
    inside = (ends[:, None, None] <= keys) & (keys <= ends[None, :, None])
    assert np.array_equal(sketch.range_sum(ends[:, None], ends), inside @ TOTALS)
    shares = np.arange(TOTALS.sum() + 1) / TOTALS.sum()
    assert sketch.quantile(shares).tolist() == [keys[TOTALS > 0][0], *np.repeat(keys, TOTALS)]
    order = np.argsort(-TOTALS, kind="stable")[: np.count_nonzero(TOTALS)]
    assert [hit[:2] for hit in sketch.heavy_hitters(99)] == [(keys[i], TOTALS[i]) for i in order]


def test_the_largest_universe(monkeypatch):
    sketch, random = gs.DyadicCountMin(2**64, 2048, 4, device="cpu"), np.random.default_rng(0)
    heavy, light = [0, 2**63, 2**64 - 1], random.integers(0, 2**64, 150_000, dtype="u8")
    sketch.update(np.append(light, np.full(150_000, 5, "u8")))
    sketch.update([*heavy, 5], [30_000, 20_000, 10_000, -150_000])
    gather, looked_up = sketch._backend.gather, []
    monkeypatch.setattr(
        sketch._backend, "gather", lambda *a: looked_up.append(a[-1].size) or gather(*a)
    )
    hits = sketch.heavy_hitters(3, confidence=1 - 1e-6)
    assert [hit.key for hit in hits] == heavy
    assert all(
        hit.lower <= n <= hit.upper < n + 200
        for hit, n in zip(hits, (30_000, 20_000, 10_000), strict=True)
    )
    assert sum(looked_up) <= 64 * 2 * (4 * 3 + 1024)
    assert sketch.range_sum(0, 2**64 - 1) == sketch.total == 210_000
    assert 10_000 <= sketch.range_sum(2**64 - 1, 2**64 - 1) < 10_200
    assert sketch.quantile([0.1, 0.55, 1]).tolist()[:2] == heavy[:2]


def test_the_guarantee():
    keys = np.sort(np.random.default_rng(0).zipf(1.1, 3000) % 2**24)
    seeds = 100
    failures = np.zeros(2)
    for seed in range(seeds):
        sketch = gs.DyadicCountMin.from_error(0.1, 0.05, universe=2**24, seed=seed, device="cpu")
        sketch.update(keys)
        assert 0 < sketch.error_bound(0.95) <= 300.001
        excess = sketch.range_sum(1, 2**24 - 2) - np.count_nonzero(
            (keys >= 1) & (keys <= 2**24 - 2)
        )
        median = sketch.quantile(0.5)
        assert excess >= 0
        assert np.mean(keys < median) < 0.5
        failures += [excess > 300, np.mean(keys <= median) < 0.4]
    assert failures.max() <= most_failures(seeds, 0.05)


def test_a_small_universe_is_counted_exactly():
    with pytest.warns(UserWarning, match="larger than the exact vector"):
        assert gs.DyadicCountMin.from_error(0.01, universe=1000).table.shape == (1, 1, 1024)


def test_results_for_device_queries_go_back(gpu):
    sketch = gs.DyadicCountMin(100, 8, 4, device=gpu)
    sketch.update(50, 3)
    assert sketch.range_sum(0, gpu.upload(np.array([9, 99]))).get().tolist() == [0, 3]
    assert sketch.quantile(gpu.upload(np.array([0.5]))).get().tolist() == [50]


def test_refusals(device):
    sketch = gs.DyadicCountMin(100, 8, 4, device=device)
    assert (sketch.heavy_hitters(3), sketch.range_sum(0, 100)) == ([], 0)
    for call, arguments, message in [
        (sketch.quantile, [0.5], "total is zero"),
        (sketch.quantile, [[0.5, np.nan]], "q must be"),
        (sketch.quantile, [2], "q must be"),
        (sketch.update, [[1, 100]], "position 1 is 100, out of range"),
        (sketch.query, [100], "out of range"),
        (sketch.range_sum, [-1, 5], "lo at position 0 is -1"),
        (sketch.range_sum, [0, [None]], "missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            call(*arguments)
    sketch.update([3, 90], [5, -1])
    with pytest.raises(ValueError, match="strict"):
        sketch.heavy_hitters(1)
    with pytest.raises(OverflowError):
        sketch.update([3, 3], 2**62)
    assert sketch.total == 4


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_float_tables_have_no_bound_once_a_total_is_clearly_negative(device, dtype):
    options = {"width": 64, "depth": 3, "dtype": dtype, "device": device}
    dyadic, flat = gs.DyadicCountMin(2**12, **options), gs.CountMin(**options)
    for sketch in (dyadic, flat):
        for weight in (0.3, -0.1, -0.2):  # which leave only rounding
            sketch.update(5, weight)
        assert 0 <= sketch.error_bound() < 1e-3
        sketch.update([5, 6, 7], [3, -9, 2])
        assert sketch.error_bound() == np.inf
    assert flat.error_bound(tail=1) == flat.inner_product_bound(flat - flat) == np.inf
    assert flat.error_bound(estimator="median") < np.inf
    assert flat.heavy_hitters(1, [6])[0][2:] == (-np.inf, np.inf)
    with pytest.warns(UserWarning, match="seems to be negative"):
        dyadic.range_sum(0, 9)


def test_a_float_table_is_searched_for_negatives_anew_after_each_change():
    sketch, refund = (gs.DyadicCountMin(2**12, 64, 3, dtype=float) for _ in range(2))
    refund.update(6, 9)
    assert sketch.error_bound() == 0
    sketch.subtract(refund)
    assert sketch.error_bound() == np.inf
    sketch.merge(refund)
    assert sketch.error_bound() == 0


def test_the_ends_of_a_range_in_the_largest_universe():
    sketch, day = gs.DyadicCountMin(2**64, 2048, 4, device="numpy"), np.datetime64("2024-03-15")
    sketch.update([10, day, 2**63, -1, "x"], [1, 2, 4, 8, 0])
    assert sketch.range_sum(0, sketch.universe) == sketch.range_sum(0.0, 2.0**64) == 15
    assert sketch.range_sum([0, 11, 2**64], np.array([[10], [2**64]])).tolist() == [
        [1, 0, 0],
        [15, 14, 0],
    ]
    assert (sketch.range_sum(day - 1, day + 1), sketch.range_sum(-5, -1)) == (2, 8)
    assert sketch.range_sum(np.array([-5, 5]), np.array([-1, 10])).tolist() == [8, 1]
    assert sketch.range_sum("x", "x") == 0
    assert sketch.range_sum(day, np.datetime64("2600")) == 14
    assert sketch.range_sum(datetime.date.max, datetime.date.max) == 0
    for ends in (
        (np.datetime64("1300"), day),
        (0, "x"),
        (0, 25.5),
        (9.5, 25),
        (0, float("inf")),
        (0, [5, 2**64 + 1]),
    ):
        with pytest.raises(ValueError, match="is hashed"):
            sketch.range_sum(*ends)
    for ends in ((-1, 100), (0, -1), (np.array([3, -1]), 100), (np.datetime64("1969-12-31"), day)):
        with pytest.raises(ValueError, match="crosses zero"):
            sketch.range_sum(*ends)


def test_a_range_of_times_of_day_with_an_offset():
    sketch = gs.DyadicCountMin(2**64, 2048, 4, device="numpy")
    sketch.update([datetime.time(8), datetime.time(10)], [1, 2])
    zone = datetime.timezone(datetime.timedelta(hours=2))
    assert sketch.range_sum(datetime.time(9, tzinfo=zone), datetime.time(11, tzinfo=zone)) == 1

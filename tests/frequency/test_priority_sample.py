import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gpusketch as gs
from tests.helpers import SIGMAS, most_failures

RANDOM = np.random.default_rng(0)
KEYS, WEIGHTS = RANDOM.integers(0, 5, 600), RANDOM.pareto(1.5, 600)


def fed(*batch, k=16, **options):
    sketch = gs.PrioritySample(k, **{"device": "numpy", **options})
    sketch.update(*batch)
    return sketch


def test_it_is_exact_up_to_k(device):
    sketch = fed([7, -1, None, 7, 3], [1.5, 4, 9, 1, 0], k=3, device=device)
    keys, weights = sketch.sample()
    assert (keys.dtype, keys.tolist(), weights.tolist()) == (np.int64, [-1, 7], [4, 2.5])
    assert (sketch.subset_sum(), sketch.subset_sum(7), sketch.subset_sum([])) == (6.5, 2.5, 0)
    assert sketch.subset_bounds(lambda key: key < 0) == (4, 4)
    assert [each.size for each in gs.PrioritySample(device=device).sample()] == [0, 0]


def in_batches(seed):
    sketch = fed(KEYS[:300], WEIGHTS[:300], seed=seed)
    sketch.update(KEYS[300:], WEIGHTS[300:])
    return sketch, WEIGHTS


def one_batch_again(seed):
    sketch = fed(KEYS, seed=seed)
    sketch.update(KEYS)
    return sketch, np.full(600, 2)


def shards_that_begin_alike(seed):
    weights = [np.append(np.ones(599), last) for last in range(1, 6)]
    return sum(fed(KEYS, each, seed=seed) for each in weights), sum(weights)


def copies(seed):
    sketch = fed(KEYS[:300], WEIGHTS[:300], seed=seed)
    fork = sketch.copy()
    fork.update(KEYS[300:], WEIGHTS[300:])
    return sketch + fork + sketch, WEIGHTS * np.repeat([3, 1], 300)


@pytest.mark.parametrize("route", [in_batches, one_batch_again, shards_that_begin_alike, copies])
@pytest.mark.slow
def test_subset_sums_are_unbiased_and_within_their_bounds(route):
    seeds, found, missed = 400, [], 0
    for seed in range(seeds):
        sketch, weights = route(seed)
        keys, adjusted = sketch.sample()
        found.append(adjusted[keys < 2].sum())
        lower, upper = sketch.subset_bounds([0, 1], 0.9)
        missed += not lower <= weights[KEYS < 2].sum() <= upper
    truth, total = weights[KEYS < 2].sum(), weights.sum()
    assert abs(np.mean(found) - truth) < SIGMAS * np.std(found) / np.sqrt(seeds)
    assert missed <= most_failures(seeds, 0.1)
    # Szegedy's bound on the variance. Three copies draw as one, which can triple it.
    most = truth * total / 15 * (3 if route is copies else 1)
    assert np.var(found) < most * (1 + SIGMAS * np.sqrt(2 / seeds))


def test_a_heavy_update_keeps_its_weight():
    keys, weights = fed(range(10_001), [*[1] * 10_000, 1e6]).sample()
    assert (keys.size, keys[0], weights[0]) == (16, 10_000, 1e6)
    assert np.ptp(weights[1:]) == 0


def test_keys_come_back_as_they_were_given(device):
    given = ["ant", b"\xff", 2.5, 2**64 - 1, dt.date(2020, 1, 2), -4]
    sketch = fed(given, [6, 5, 4, 3, 2, 1], device=device)
    assert gs.from_bytes(sketch.to_bytes()).sample()[0].tolist() == given
    pairs = fed(gs.composite(["a", "b"], [1, 2]), [1, 2], device=device)
    assert pairs.sample()[0].tolist() == [("b", 2), ("a", 1)]
    assert pairs.subset_sum(gs.composite(["a"], [1])) == 1


def test_the_container_and_the_chunks_do_not_show(short_chunks):
    words = [f"key {key}" if key else None for key in KEYS.tolist()]
    expected = fed(words, WEIGHTS)
    assert {"key 1", "key 2", "key 3", "key 4"} >= set(expected.sample()[0])
    for column in (words, iter(words), pa.array(words), pa.array(words).dictionary_encode()):
        assert fed(column, WEIGHTS, device=short_chunks) == expected


def test_a_batch_of_several_windows(monkeypatch):
    keys = np.arange(2**20 + 5000).astype(np.uint32)
    sketch = fed(keys, keys >= 2**20, device="cpu")
    assert sketch == fed(keys, keys >= 2**20)
    assert sketch.sample()[0].min() >= 2**20


def test_single_updates_are_batches_of_one(device):
    held, direct = (gs.PrioritySample(8, device=device) for _ in "ab")
    for key, weight in zip(["a", 1, None, 2.5] * 15, [*WEIGHTS[:59].tolist(), 0], strict=True):
        held.update(key, weight)
        direct.update([key], [weight])
    assert held == direct


@pytest.mark.parametrize(
    ("weight", "error"), [(-1, ValueError), (np.nan, ValueError), (1e300, OverflowError)]
)
def test_bad_weights_change_nothing(device, weight, error):
    sketch = fed([1], device=device)
    with pytest.raises(error, match="weight"):
        sketch.update([2, 3], [1, weight])
    assert sketch == fed([1])


def test_subsets_as_the_sample_gives_them_and_as_slips():
    pairs = fed(gs.composite(["a", "b", "c"], [1, 2, 3]), [1, 2, 4])
    assert pairs.subset_sum(pairs.sample()[0][:2]) == 6
    with pytest.raises(TypeError, match=r"confidence=0\.95"):
        pairs.subset_bounds(0.95)
    with pytest.raises(TypeError, match="is a mask"):
        pairs.subset_sum(pairs.sample()[1] > 1)


MASK = [False, True, True]


@pytest.mark.parametrize("wrap", [list, iter, np.array, pd.Series, pl.Series, pa.array])
def test_a_mask_is_refused_in_any_container(wrap):
    with pytest.raises(TypeError, match="is a mask"):
        fed([0, 1, 2], [1, 2, 4]).subset_sum(wrap(MASK))


@pytest.mark.parametrize("wrap", [list, pd.array, pd.Series, pl.Series, pa.array])
def test_so_is_a_mask_with_gaps(wrap):
    with pytest.raises(TypeError, match="is a mask"):
        fed([0, 1, 2], [1, 2, 4]).subset_sum(wrap([None, *MASK]))


def test_composite_keys_as_tuples_in_any_container():
    pairs, chosen = fed(gs.composite(["a", "b", "c"], [1, 2, 3]), [1, 2, 4]), [("a", 1), ("c", 3)]
    for wrap in (tuple, iter, set, pd.Series, pd.MultiIndex.from_tuples):
        assert pairs.subset_sum(wrap(chosen)) == 5
    assert pairs.subset_sum(dict.fromkeys(chosen).keys()) == 5
    assert pairs.subset_bounds(("c", 3)) == (4, 4)
    assert fed(["c", 3, "d"], [1, 2, 4]).subset_sum(("c", 3)) == 3
    nested = fed(gs.composite(gs.composite([1, 1], [2, 3]), [4, 4]), [1, 2])
    assert nested.subset_sum(((1, 3), 4)) == nested.subset_sum([((1, 3), 4)]) == 2


def test_a_range_is_not_walked():
    sample = fed([-7, 0, 10**17, 2**63 + 5], [1, 2, 4, 8])
    ranges = range(-10, 10**18), range(2**64), range(1, 2**64, 2), range(10**17, -8, -1), range(0)
    assert list(map(sample.subset_sum, ranges)) == [7, 15, 9, 7, 0]
    others = fed([*"abcdefgh", 0.5, float("inf"), 10**25, 3.0], [1] * 10 + [100, 1000])
    assert (others.subset_sum(range(10**20)), others.subset_sum(range(-(2**90), 2**90))) == (
        1000,
        1100,
    )

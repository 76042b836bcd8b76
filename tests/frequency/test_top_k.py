import datetime
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import gpusketch as gs
from gpusketch.core.pipeline import combining
from gpusketch.frequency import top_k
from tests import reference
from tests.containers import GROUPS


def assert_sound(sketch, totals):
    """Every promise, against the exact totals."""
    hits, error = sketch.top(), sketch.error_bound()
    assert sketch.total == totals.total()
    assert error <= sketch.total / (sketch.capacity + 1)
    assert len({hit.key for hit in hits}) == len(hits) <= sketch.k
    assert all(
        hit.estimate == hit.lower <= totals[hit.key] <= hit.upper <= hit.lower + error
        for hit in hits
    )
    assert [hit.estimate for hit in hits] == sorted((hit.estimate for hit in hits), reverse=True)
    runner_up = [*sorted(totals.values(), reverse=True), *[0] * (sketch.k + 1)][sketch.k]
    assert {key for key, n in totals.items() if n > runner_up + error} <= {hit.key for hit in hits}


@pytest.mark.parametrize("capacity", [6, 8, None])
def test_nine_keys_in_batches_and_through_merges(device, capacity):
    keys = np.random.default_rng(0).permutation(np.repeat(list("abcdefghi"), np.arange(1, 10) ** 2))
    batched, *shards = (gs.TopK(6, capacity=capacity, device=device) for _ in range(13))
    for batch, shard in zip(np.array_split(keys, 12), shards, strict=True):
        batched.update(batch)
        shard.update(batch)
    for sketch in (batched, sum(shards)):
        assert_sound(sketch, Counter(keys.tolist()))
    assert capacity or [hit.key for hit in sum(shards).top()] == list("ihgfed")


@pytest.mark.parametrize("shards", [1, 40])
def test_a_key_that_is_spread_thinly(shards):
    """In every batch, 30 others outweigh it."""
    sketches, totals = [gs.TopK(3, capacity=100, device="cpu") for _ in range(shards)], Counter()
    for batch in range(400):
        keys = ["thin", *(f"{batch}/{i}" for i in range(30)), *(f"{batch}/{i}" for i in range(30))]
        sketches[batch % shards].update(keys)
        totals.update(keys)
    assert_sound(sum(sketches), totals)
    assert sum(sketches).top()[0].key == "thin"


@pytest.mark.parametrize("dtype", ["i8", "f8"])
def test_long_weighted_batches(short_chunks, monkeypatch, dtype):
    for module in (combining, top_k):
        monkeypatch.setattr(module, "WINDOW", 400)
    keys = (np.random.default_rng(0).zipf(1.2, 1500) + np.arange(1500) // 300 * 0.5).tolist()
    weights, totals = np.arange(1500) % 4 * (1 if dtype == "i8" else 0.25), Counter()
    for key, weight in zip(keys, weights, strict=True):
        totals[key] += weight
    ours, plain = (gs.TopK(5, capacity=30, dtype=dtype, device=d) for d in (short_chunks, "numpy"))
    for sketch in (ours, plain):
        sketch.update([*keys, None], [*weights, -1])
    assert_sound(ours, totals)
    assert ours.error_bound() > 0
    assert ours == plain


def test_millions_of_skewed_keys():
    keys = np.random.default_rng(0).zipf(1.2, 1_300_000)
    fast, plain = (gs.TopK(100, device=device) for device in ("cpu", "numpy"))
    fast.update(keys), plain.update(keys)
    assert fast == plain
    assert [(hit.key, hit.lower, hit.upper) for hit in fast.top()[:20]] == [
        (key, n, n) for key, n in enumerate(np.bincount(keys[keys < 21])) if key
    ]


ZONE = datetime.timezone(datetime.timedelta(hours=-5))
GIVEN = [
    *("", "007", "naïve ✓", b"\xff\x00", -3, 2**63, 2**70 + 5, 0.5, -np.inf, 1e300),
    *(
        datetime.date(2020, 1, 2),
        datetime.datetime(2020, 1, 2, 3),
        datetime.datetime(2021, 1, 1, tzinfo=ZONE),
    ),
    *(np.datetime64("1999-05"), np.datetime64(7, "ns")),
]


def test_keys_come_back_as_they_were_given(device):
    sketch = gs.TopK(50, device=device)
    sketch.update(GIVEN, range(len(GIVEN), 0, -1))
    for each in (sketch, gs.from_bytes(sketch.to_bytes()), gs.TopK(50) + sketch):
        assert [(type(hit.key), hit.key) for hit in each.top()] == [
            (type(key), key) for key in GIVEN
        ]


def test_keys_from_columns(device):
    for column, key in [
        (pa.array(["a", None, "a"]).dictionary_encode(), "a"),
        (pd.Series([7, None, 7]), 7),
        (np.array([2**64 - 1], "u8"), 2**64 - 1),
        (pd.Series([pd.Timestamp(1001)]), pd.Timestamp(1001)),
        (device.upload(np.array([np.nan, 2.5], "f4")), 2.5),
    ]:
        sketch = gs.TopK(device=device)
        sketch.update(column)
        assert [hit.key for hit in sketch.top()] == [key]


@pytest.mark.parametrize("group", GROUPS)
def test_the_container_never_changes_the_counts(group):
    plain, containers = GROUPS[group]
    expected = Counter(reference.word(key) for key in plain if key is not None)
    for container in containers:
        sketch, again = gs.TopK(100, device="numpy"), gs.CountMin(2**12, 4, device="numpy")
        sketch.update(container)
        again.update([hit.key for hit in sketch.top()], [hit.estimate for hit in sketch.top()])
        assert again.query(list(expected)).tolist() == list(expected.values())


def test_refusals_change_nothing(device):
    sketch = gs.TopK(2, device=device)
    sketch.update([1, 2, None], [2**62, 1, 2**62])
    before = sketch.copy()
    for batch, error, message in [
        (([1, 2], [1, -1]), ValueError, "negative"),
        (([1], 0.5), ValueError, "dtype="),
        (([3] * 4, 2**62), OverflowError, "total"),
        (([3, 4], [2**62, 1]), OverflowError, "total"),
    ]:
        with pytest.raises(error, match=message):
            sketch.update(*batch)
    with pytest.raises(OverflowError, match="total"):
        sketch.merge(before)
    assert sketch == before
    with pytest.raises(ValueError, match="capacity must be at least 5"):
        gs.TopK(5, capacity=4)

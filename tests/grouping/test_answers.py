"""Each group's answers, against its own sketch and against exact ones."""

import collections

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.grouping import store
from tests.grouping.conftest import TEMPLATES, grouped, rows

SHARES = [0, 0.001, 0.25, 0.5, 0.99, 1]


def alone(template, *batch):
    sketch = template.copy()
    sketch.update(*batch)
    return sketch


@pytest.mark.parametrize("name", ["HyperLogLog", "KMV", "DDSketch"])
def test_a_group_equals_the_sketch_of_its_rows(short_chunks, name):
    template, (groups, items) = TEMPLATES[name](seed=3, device=short_chunks), rows(500)
    by = grouped(template, (groups[:200], items[:200]))
    assert by.nbytes
    by.update(groups[200:], items[200:])
    assert by.groups.tolist() == sorted(set(groups.tolist()))
    assert [by[group] for group in by] == [alone(template, items[groups == group]) for group in by]


@pytest.mark.parametrize("count", [3, 3000, 30_000])
@pytest.mark.parametrize("spacing", [1, 2**40])
@pytest.mark.parametrize("kind", [gs.HyperLogLog, gs.DDSketch])
@pytest.mark.slow
def test_long_batches_in_dense_tables(kind, count, spacing):
    """With missing rows, both signs, far values and more groups than the tables have rows for."""
    random, size = np.random.default_rng(count), 2**19 + 77
    groups = random.zipf(1.2, size) % count * spacing - 1
    values = random.normal(size=size).round(4) * 10.0 ** (random.random(size) < 0.001) ** 9
    values[::1001], values[5::5000], values[7::7000] = np.nan, np.inf, 1e-310
    batch = np.ma.array(groups, mask=values > 3), np.ma.array(values, mask=values < -2.5)
    ours, plain = (grouped(kind(device=each), batch, (groups, values)) for each in ("cpu", "numpy"))
    assert ours.to_bytes() == plain.to_bytes()


@pytest.mark.parametrize("least", [-(2**63), -1000, 2**63 - 300_000])
@pytest.mark.parametrize("is_skewed", [False, True])
@pytest.mark.slow
def test_long_batches_of_many_close_integers(least, is_skewed):
    """Their groups are numbered ahead. Some groups are missing, far away, or have only NaN."""
    random, size = np.random.default_rng(0), 2**20 + 77
    places = random.zipf(1.15, size) if is_skewed else random.integers(0, 2**30, size)
    groups, values = places % 300_000 + least, random.lognormal(size=size)
    groups[-5:], values[::11] = [2**40, 2**40, -(2**50), 7, 7], np.nan
    batch = np.ma.array(groups, mask=np.arange(size) % 997 == 0), values
    by = grouped(gs.DDSketch(device="cpu"), batch, batch)
    named, counted = groups[~batch[0].mask], values[~batch[0].mask] > 0
    expected, numbers = np.unique(named, return_inverse=True)
    assert by.groups.tolist() == [*expected.tolist(), None]
    assert by.count[:-1].tolist() == (2 * np.bincount(numbers, counted)).tolist()
    ours, plain = (grouped(gs.HyperLogLog(device=each), batch) for each in ("cpu", "numpy"))
    assert ours.to_bytes() == plain.to_bytes()


@pytest.mark.slow
def test_long_batches_of_named_groups_and_long_items(make):
    groups, items = rows(2**19 + 5, groups=7000)
    batch = groups.astype("U5"), items, 1 + items % 3 if isinstance(make(), gs.TopK) else None
    assert (
        grouped(make(device="cpu"), batch).to_bytes()
        == grouped(make(device="numpy"), batch).to_bytes()
    )


@pytest.mark.parametrize(
    "template", [gs.HyperLogLog(4), gs.HyperLogLog(11, device="cpu"), gs.KMV(50)], ids=repr
)
def test_distinct_counts_and_bounds(template):
    sizes = [0, 1, 2, 9, 49, 50, 51, 300, 2000, 40_000]
    by = grouped(template, (np.repeat(range(10), sizes), range(sum(sizes))), (0, None))
    assert by.estimate() == pytest.approx([by[group].estimate() for group in by], rel=1e-12)
    for confidence in (0.5, 0.999):
        expected = np.array([by[group].bounds(confidence) for group in by])
        assert by.bounds(confidence) == pytest.approx(expected, rel=1e-12)


def test_the_highest_ranks_are_estimated_too():
    by = grouped(gs.HyperLogLog(4, device="cpu"), ([0, 1], [0, 0]))
    ranks = np.array([*[40, 61, 3, 33] * 4, *[61] * 16], np.uint32)
    items = np.tile(np.arange(16, dtype=np.uint32), 2) << 6 | ranks
    by._restore({**by._state(), "sizes": np.array([16, 16], np.uint32), "items": items})
    for each in (by, by.to("numpy")):
        assert each.estimate() == pytest.approx([by[0].estimate(), 2.0**64], rel=1e-12)


def test_many_bounds_of_kmv_hold_its_own():
    sizes = np.arange(10, 900, 7)
    by = grouped(gs.KMV(16), (np.repeat(sizes, sizes), range(sizes.sum())))
    for options in ({}, {"proven": True}):
        found, own = by.bounds(0.8, **options), np.array([by[g].bounds(0.8, **options) for g in by])
        assert ((found[:, 0] <= own[:, 0]) & (own[:, 1] <= found[:, 1])).all()
        assert found == pytest.approx(own, rel=0.2)


@pytest.mark.parametrize(
    ("template", "scale"),
    [
        (gs.DDSketch(), 1),
        (gs.DDSketch(dtype=float), 0.1),
        (gs.DDSketch(unit="s"), 1),
        (gs.KLL(8), 1),
        (gs.KLL(8, dtype="i8"), 1),
        (gs.KLL(8, dtype="M8[s]"), 1),
    ],
    ids=repr,
)
@pytest.mark.parametrize("host", ["numpy", "cpu"])
def test_quantiles_are_those_of_each_groups_sketch(template, scale, host):
    template = template.to(host)
    groups, items = rows(3000, groups=300)
    values, asked = (
        np.array(each).astype(template._dtype) for each in (items, [-(2**39), 1, 2, 77])
    )
    by = grouped(template, (groups, values, scale * (1 + items % 3)))
    own = [by[group] for group in by]
    assert np.array_equal(by.quantile(SHARES), [each.quantile(SHARES) for each in own])
    assert np.array_equal(by.rank(asked), [each.rank(asked) for each in own])
    assert np.array_equal([by.min, by.max], np.transpose([(each.min, each.max) for each in own]))
    assert by.count == pytest.approx(
        np.bincount(groups + 2, scale * (1 + items % 3))[by.groups + 2]
    )
    assert by.rank_error(0.9) == pytest.approx([each.rank_error(0.9) for each in own])
    assert (by.quantile(0.5).shape, by.rank(np.array([[None]])).shape) == (
        (len(by),),
        (len(by), 1, 1),
    )


@pytest.mark.parametrize(
    "template", [gs.DDSketch(), gs.KLL(), gs.KLL(dtype="i8"), gs.KLL(dtype="m8[s]")], ids=repr
)
@pytest.mark.parametrize("host", ["numpy", "cpu"])
def test_a_group_with_no_values(template, host):
    template = template.to(host)
    five = np.array(5).astype(template._dtype)[()]
    by = grouped(template, (["a", "b", "c"], [None, five, None]))
    assert by.to_arrow()["p50"].is_valid().to_pylist() == [False, True, False]
    assert (by.count.tolist(), by["a"], by.max[1]) == ([0, 1, 0], template, five)
    assert np.isnan(by.rank(five)).tolist() == [True, False, True]
    assert grouped(template, ("a", None)).to_arrow()["min"].to_pylist() == [None]


def test_deleting_from_groups():
    by = grouped(gs.DDSketch(), (["a", "a", "b"], [1, 2, 3]), (["a", "b"], [1, 4], -1))
    with pytest.raises(ValueError, match="more was deleted than added in the group 'b'"):
        by.quantile(0.5)
    by.update("b", 4)
    assert by.min.tolist() == [2, 3]


@pytest.mark.parametrize("order", ["shuffled", "sorted"])
@pytest.mark.parametrize("route", ["batches", "shards", "twins"])
@pytest.mark.slow
def test_kll_keeps_its_guarantee(monkeypatch, order, route):
    """Each group fails with probability 10^-6."""
    monkeypatch.setattr(store, "WINDOW", 64)
    template = gs.KLL.from_error(0.1, 1e-6, all_quantiles=True, device="cpu")
    groups, values = rows(40_000, groups=5)[0], np.random.default_rng(1).permutation(40_000)
    values, by = np.sort(values) if order == "sorted" else values, gs.GroupBy(template)
    for batch in zip(np.split(groups, 100), np.split(values, 100), strict=True):
        by.update(*batch) if route == "batches" else by.merge(grouped(template, batch))
        assert by.count.size
    for _ in range(8 * (route == "twins")):
        by += by
    asked, limits = np.arange(0, 40_000, 7), by.rank_error(1 - 1e-6, all_quantiles=True)
    for group, ranks, limit in zip(by, by.rank(asked), limits, strict=True):
        own = np.sort(values[groups == group])
        assert np.abs(ranks - own.searchsorted(asked, "right") / own.size).max() <= limit <= 0.1
        assert (by[group].min, by[group].max) == (own[0], own[-1])
    assert by.nbytes < 5 * 16 * 14 * template.k


@pytest.mark.parametrize("dtype", [np.int64, np.float64])
def test_top_keys_keep_their_bounds(device, dtype):
    template, true = gs.TopK(3, capacity=4, dtype=dtype, device=device), collections.Counter()
    by = gs.GroupBy(template)
    for seed in range(3):
        groups, items = rows(300, seed, groups=4)
        keys = [key if key % 2 else f"k{key}" for key in items.tolist()]
        by += grouped(template, (groups, keys, weights := items % 4))
        for group, key, weight in zip(groups.tolist(), keys, weights.tolist(), strict=True):
            true[group, key] += weight
    for group, hits, total, floor in zip(by, by.top(), by.total, by.error_bound(), strict=True):
        own, sketch = {key: n for (each, key), n in true.items() if each == group}, by[group]
        assert total == sketch.total == sum(own.values())
        assert floor <= sketch.error_bound() <= total / 5
        assert all(hit.lower <= own[hit.key] <= hit.upper <= hit.lower + floor for hit in hits)
        assert sketch.top() == hits[: len(sketch.top())]
        assert all(
            n <= hits[-1].upper for key, n in own.items() if key not in {h.key for h in hits}
        )
    assert by.error_bound().any()
    assert by._store.key_labels.size <= 4 * 16


def test_questions_that_the_template_lacks():
    by = grouped(gs.KMV(), (1, 2))
    with pytest.raises(AttributeError, match="KMV has no quantile"):
        by.quantile(0.5)
    with pytest.raises(ValueError, match="q must be from 0 to 1, got 99"):
        gs.GroupBy(gs.KLL()).quantile([0.5, 99])


def test_an_option_that_the_template_lacks_is_refused_in_its_name():
    with pytest.raises(TypeError, match=r"HyperLogLog\.bounds.*proven"):
        gs.GroupBy(gs.HyperLogLog()).bounds(proven=True)

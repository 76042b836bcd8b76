"""Linearity, the laws of merging, batch splitting and round trips, on generated streams."""

import functools
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpusketch as gs
from tests.conformance.conftest import (
    NOT_LINEAR,
    NUMBERS_ONLY,
    SHAPED_BY_BATCHES,
    SKETCHES,
    UNWEIGHTED,
    feed,
)

FEW = settings(max_examples=10)
KEYS = st.integers(0, 5) | st.integers(-(2**63), 2**63 - 1)
UPDATES = st.lists(st.tuples(KEYS, st.integers(1, 1000)), max_size=40)


@pytest.fixture(params=["cpu"])
def device(request):
    """The other tests hold every device to the same state."""
    return request.param


@pytest.fixture
def added(factory, device):
    """Adds lists of updates, times `scale`, to a sketch or to a new one."""
    name = factory.func.__name__

    def add(*batches, to=None, scale=1):
        sketch = factory(device=device) if to is None else to
        for batch in batches:
            keys, weights = np.array(batch, np.int64).reshape(-1, 2).T
            keys = keys % 1024 if name in NUMBERS_ONLY else keys
            if name in UNWEIGHTED:
                feed(sketch, np.repeat(keys, weights % 8))
            else:
                feed(sketch, keys, scale * weights)
        return sketch

    return add


@pytest.mark.without(NOT_LINEAR | {"L2Tracker"})
@FEW
@given(UPDATES, UPDATES, st.integers(0, 3))
def test_linearity(added, x, y, times):
    a, b = added(x), added(y)
    assert a - b == added(y, to=a.copy(), scale=-1)
    assert added(x, scale=times) == sum([a] * times, added())
    assert a - a == added()


@pytest.mark.without(SHAPED_BY_BATCHES)
@FEW
@given(UPDATES, UPDATES, UPDATES, st.integers(0, 99))
def test_any_cuts_order_or_merges_give_the_sketch_of_the_whole(added, x, y, z, seed):
    whole, (a, b, c) = added(x + y + z), map(added, (x, y, z))
    assert added(x, y, z) == whole
    assert added(random.Random(seed).sample(x + y + z, len(x + y + z))) == whole
    assert (a + b) + c == whole == a + (c + b)
    if hasattr(whole, "estimate") and not hasattr(whole, "subtract"):  # a set's sketch
        assert whole + a == whole


@FEW
@given(UPDATES, UPDATES)
def test_merging_commutes_and_the_empty_sketch_changes_nothing(added, x, y):
    a, b = added(x), added(y)
    assert a + b == b + a
    assert a + added() == a == added() + a


@FEW
@given(UPDATES, UPDATES)
def test_a_round_trip_does_not_show(added, device, x, y):
    data = added(x).to_bytes()
    loaded = gs.from_bytes(data, device=device)
    assert loaded.to_bytes() == data
    assert added(y, to=loaded).to_bytes() == added(x, y).to_bytes()


@pytest.mark.without(SKETCHES.keys() - SHAPED_BY_BATCHES)
@given(st.lists(st.lists(st.integers(0, 1023), max_size=200), min_size=3, max_size=3))
def test_summaries_keep_their_bounds_however_they_are_cut_or_merged(fed, batches):
    a, b, c = map(fed, batches)
    counts = np.bincount(np.concatenate([[0], *batches]).astype(int), minlength=1024)
    for sketch in (fed(*batches), (a + b) + c, a + (b + c)):
        sketch.update(0)
        if isinstance(sketch, gs.TopK):
            assert sketch.total == counts.sum() >= sketch.error_bound() * sketch.capacity
            assert all(hit.lower <= counts[hit.key] <= hit.upper for hit in sketch.top())
        elif isinstance(sketch, gs.PrioritySample):
            lower, upper = sketch.subset_bounds(range(512), 1 - 1e-12)
            assert lower <= counts[:512].sum() <= upper
        elif isinstance(sketch, gs.Morris):
            assert np.array_equal(sketch.estimate() > 0, counts > 0)
        else:
            assert (sketch.count, sketch.max) == (counts.sum(), counts.nonzero()[0][-1])
            errors = sketch.rank(np.arange(1024)) - counts.cumsum() / counts.sum()
            assert np.abs(errors).max() <= sketch.rank_error(1 - 1e-12) + 1e-12


@pytest.mark.parametrize(
    "kind", [gs.GaussianProjection, gs.RademacherProjection, gs.SparseProjection]
)
@FEW
@given(st.integers(1, 40), st.integers(1, 70), st.integers(1, 40), st.integers(0, 2**64 - 1))
def test_projections_are_linear_row_by_row(kind, device, rows, features, components, seed):
    projection = kind(features, components, seed=seed, device=device)
    X, Y = np.random.default_rng(seed).normal(size=(2, rows, features))
    close = functools.partial(np.allclose, rtol=0, atol=1e-11)
    image = projection.transform(X)
    assert close(projection.transform(2 * X - Y), 2 * image - projection.transform(Y))
    assert close([projection.transform(row) for row in X], image)
    assert np.array_equal(gs.from_bytes(projection.to_bytes(), device=device).transform(X), image)


@pytest.mark.parametrize(
    ("make", "method"),
    [
        (functools.partial(gs.KWiseHash, 5), "__call__"),
        (functools.partial(gs.NisanPRG, 2**64), "blocks"),
        (functools.partial(gs.PrecisionSampling, 9, 4), "precisions"),
    ],
)
@FEW
@given(st.lists(KEYS, max_size=9), st.integers(0, 2**64 - 1))
def test_a_keys_hash_depends_on_neither_its_batch_nor_a_save(make, method, device, keys, seed):
    original = make(seed=seed, device=device)
    loaded = gs.from_bytes(original.to_bytes(), device=device)
    alone = list(map(getattr(loaded, method), keys))
    assert getattr(original, method)(keys).tolist() == alone

"""ZeroTest, SparseRecovery and SupportFind."""

import contextlib
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gpusketch as gs
from tests.helpers import FALSE_ALARM, most_failures

P = 2**61 - 1
LAST_KEY, LARGEST = P - 2, 2**60 - 1


def sketch_of(kind, *batches, **options):
    sketch = kind(**options)
    for batch in batches:
        sketch.update(*batch)
    return sketch


def test_streams_with_the_same_multiset(device):
    keys = np.random.default_rng(0).zipf(1.3, 2000)
    a = sketch_of(gs.ZeroTest, [keys], [["x", -1]], device=device)
    b = sketch_of(gs.ZeroTest, [[-1, None, "x"]], np.unique(keys, return_counts=True))
    assert gs.ZeroTest(device=device).is_zero() is (a - b).is_zero() is True
    assert a.nbytes == 24
    for change in (
        [0],
        [[1, 2], [1, -1]],
        [[0, P], [1, -1]],  # one element of the field
        [[0, 1, 256, 257], [1, -1, -1, 1]],  # cancels in each byte alone
        [5, P],
        [[5] * 4, 2**62],
    ):
        assert not (a - b + sketch_of(gs.ZeroTest, change, device=device)).is_zero()


@given(
    st.dictionaries(
        st.integers(0, LAST_KEY) | st.sampled_from([0, 1, LAST_KEY]),
        (st.integers(-LARGEST, LARGEST) | st.sampled_from([LARGEST, -LARGEST])).filter(bool),
        max_size=8,
    )
)
def test_recovery_is_exact_or_an_error(device, vector):
    noise = [range(100), np.arange(100) ** 9]
    batches = noise, [list(vector), list(vector.values())], [noise[0], -noise[1]]
    sketch = sketch_of(gs.SparseRecovery, *batches, k=5, device=device)
    if len(vector) > 5:
        with pytest.raises(gs.RecoveryError, match="more than k=5"):
            sketch.recover()
    else:
        keys, values = sketch.recover()
        assert keys.dtype == values.dtype == np.int64
        assert list(zip(keys.tolist(), values.tolist(), strict=True)) == sorted(vector.items())


def test_many_nonzeros_after_a_long_stream():
    random = np.random.default_rng(0)
    keys, weights = random.integers(0, 2**60, 150_000), random.integers(1, 2**40, 150_000)
    sketch = sketch_of(
        gs.SparseRecovery, [keys, weights], [keys[200:], -weights[200:]], k=200, device="cpu"
    )
    assert np.array_equal(sketch.recover(), np.array([keys, weights])[:, np.argsort(keys[:200])])
    sketch.update(7)
    with pytest.raises(gs.RecoveryError):
        sketch.recover()


def test_a_dense_vector_that_the_powers_cannot_see():
    """A fourth difference is zero on every cubic."""
    for extra in ([], [[50]]):
        sketch = sketch_of(gs.SparseRecovery, [range(5), [1, -4, 6, -4, 1]], *extra, k=2)
        with pytest.raises(gs.RecoveryError) as caught:
            sketch.recover()
    assert type(pickle.loads(pickle.dumps(caught.value))) is gs.RecoveryError


@pytest.mark.parametrize(
    ("kind", "options", "query"),
    [
        (gs.SparseRecovery, {"k": 20}, gs.SparseRecovery.recover),
        (gs.SupportFind, {}, gs.SupportFind.find),
    ],
)
def test_what_is_past_the_limits_is_refused(device, kind, options, query):
    sketch = sketch_of(kind, [3, LARGEST], **options, device=device)
    before = sketch.copy()
    for batch, error, message in [
        *(
            ([[1, key]], ValueError, "position 1 .*out of range")
            for key in (LAST_KEY + 1, -1, "a", 0.5)
        ),
        ([[1, 2], [1, -LARGEST - 1]], OverflowError, "limit"),
        ([1, LARGEST + 1], OverflowError, "limit"),
        ([1, 0.5], ValueError, "counts in integers$"),
    ]:
        with pytest.raises(error, match=message):
            sketch.update(*batch)
    assert sketch == before
    for step in ([3, 1], [3, P - LARGEST - 1], [[3] * 32, 2**59]):  # then P, and P + 2^64
        sketch.update(*step)
        with pytest.raises(gs.RecoveryError, match="total beyond"):
            query(sketch)
    assert np.array_equal(query(sketch - sketch + before), query(before))


def test_find(device):
    sketch = sketch_of(gs.SupportFind, [range(2000), np.arange(2000) - 1000], device=device)
    key, value = sketch.find()
    assert value == key - 1000 != 0
    assert (sketch - sketch).find() is None
    sketch.update(range(1, 2000), 1000 - np.arange(1, 2000))
    assert sketch.find() == (0, -1000)


@pytest.mark.parametrize(("delta", "size"), [(0.5, 2), (0.25, 3), (0.1, 5), (0.25, 300)])
def test_find_fails_openly_and_rarely(delta, size):
    seeds, found = 400, []
    for seed in range(seeds):
        sketch = sketch_of(
            gs.SupportFind, [np.arange(size) << 32, -2], delta=delta, seed=seed, device="cpu"
        )
        with contextlib.suppress(gs.RecoveryError):
            found.append(sketch.find())
    assert seeds - len(found) <= most_failures(seeds, delta)
    assert delta < 0.5 or len(found) < seeds
    assert set(found) <= {(key << 32, -2) for key in range(size)}
    classes = min(size, 5)
    counts = np.bincount([(key >> 32) % classes for key, _ in found], minlength=classes)
    assert stats.chisquare(counts).pvalue > FALSE_ALARM

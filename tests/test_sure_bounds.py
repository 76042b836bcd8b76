"""The bounds that never fail, on drawn parameters, streams and merges, with a limit on steps."""

import contextlib
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpusketch as gs
from bench.ranges import inputs
from bench.ranks import largest_error, quantile_errors

MANY = settings(max_examples=60)
EPS = st.sampled_from([0.999, 0.5, 1 / 3, 0.2, 1e-4]) | st.floats(0.01, 0.999)
ROUTES = st.tuples(st.sampled_from(["batches", "chain", "tree"]), st.sampled_from([1, 2, 7, 40]))
SEEDS = st.integers(0, 2**32).map(np.random.default_rng)


class TooManyStepsError(Exception):
    pass


@contextlib.contextmanager
def within_steps(most):
    """Raise once so many Python functions have been called, so that an endless loop fails."""
    steps = iter(range(most))

    def count(*_):
        if next(steps, None) is None:
            raise TooManyStepsError

    before = sys.gettrace()
    sys.settrace(count)
    try:
        yield
    finally:
        sys.settrace(before)


def test_the_limit_stops_an_endless_loop():
    def spin():
        while gs.KMV.__init__ and (lambda: True)():
            pass

    with pytest.raises(TooManyStepsError), within_steps(1000):
        spin()


def assert_within_eps(sketch, values):
    ordered, shares = np.sort(values), np.linspace(0, 1, 41)
    assert sketch.count == values.size
    assert largest_error(sketch, ordered) - 1e-12 <= sketch.rank_error() <= sketch.eps
    assert quantile_errors(ordered, sketch.quantile(shares), shares).max() <= sketch.eps + 1e-12


@pytest.mark.parametrize("merged", [False, True])
def test_a_qdigest_that_cannot_shrink_to_its_usual_size(device, merged):
    """Each of these full nodes is the parent of two others."""
    starts = 1024 * np.arange(85)
    first = np.append(np.repeat(starts, 100), np.repeat(starts + 512, 18))
    second = (starts[:, None] + 100 * np.arange(6)).ravel()
    sketch, other = (gs.QDigest(0.2, 2**20, device=device) for _ in "ab")
    sketch.update(first)
    other.update(second)
    with within_steps(50_000):
        sketch.merge(other) if merged else sketch.update(second)
    assert_within_eps(sketch, np.append(first, second))
    assert sketch.nbytes <= 16 * (4 * 20 / 0.2 + 1) + 100


@MANY
@given(EPS, st.sampled_from([1, 2, 3, 1000, 2**20, 2**62]), st.integers(1, 6000), ROUTES, SEEDS)
def test_qdigest(eps, universe, count, route, random):
    values, bits = inputs.values(random, count, universe)[0], max(1, (universe - 1).bit_length())
    sketch = gs.QDigest(eps, universe, device="numpy")
    with within_steps(3000 * bits * (route[1] + 1)):
        inputs.feed(sketch, *route, values)
    assert_within_eps(sketch, values)
    assert sketch.nbytes <= 16 * 6 * bits / eps + 4 * bits + 20
    assert gs.from_bytes(sketch.to_bytes()) == sketch


@MANY
@given(EPS, st.integers(1, 40) | st.integers(1, 6000), st.integers(0, 1), ROUTES, SEEDS)
def test_mrl_filled_to_its_limit(eps, count, spare, route, random):
    values, sketch = inputs.values(random, count, 2**40)[0], gs.MRL(eps, count + spare)
    with within_steps(100 * count + 2000 * route[1]):
        inputs.feed(sketch, *route, values)
    assert_within_eps(sketch, values)


def test_mrl_stays_exact_where_eps_allows_no_error(device):
    sketch = gs.MRL(1e-4, max_items=500, device=device)
    sketch.update(np.arange(500))
    assert (sketch.rank_error(), sketch.select(np.arange(1, 501)).tolist()) == (0, [*range(500)])


@pytest.mark.parametrize("eps", [0.999, 0.7, 0.5, 0.4, 1 / 3, 0.3, 0.25, 0.2, 0.1])
def test_mrl_with_tiny_compactors_at_every_count(eps):
    """One value at a time compacts most often, and an odd compactor leaves one behind each time."""
    for limit in (2, 3, 5, 7, 11, 15, 23, 31, 39, 47, 63, 79, 111, 159):
        sketch = gs.MRL(eps, limit, device="numpy")
        for value in range(limit):
            sketch.update(value)
            assert sketch.rank_error() <= eps, (limit, value)


@MANY
@given(st.integers(1, 5), st.integers(0, 30), st.integers(1, 300), ROUTES, SEEDS)
def test_top_k(k, spare, count, route, random):
    stream = inputs.vector(random, count, 2**62, lowest=1)[0]
    order = random.permutation(np.tile(np.arange(count), 2))
    sketch = gs.TopK(k, capacity=k + spare, device="numpy")
    with within_steps(3000 * (route[1] + 1)):
        inputs.feed(sketch, *route, stream.keys[order], stream.totals[order])
    totals = dict(zip(stream.keys.tolist(), (2 * stream.totals).tolist(), strict=True))
    hits, error = sketch.top(), sketch.error_bound()
    assert error <= Fraction(sum(totals.values()), k + spare + 1)
    assert all(hit.lower <= totals[hit.key] <= hit.upper <= hit.lower + error for hit in hits)
    runner_up = [*sorted(totals.values(), reverse=True), *[0] * k][k]
    assert {key for key in totals if totals[key] > runner_up + error} <= {hit.key for hit in hits}


@MANY
@given(
    st.integers(0, 2),
    st.dictionaries(
        st.integers(0, 9) | st.integers(2**61 - 9, 2**61 - 3),
        st.sampled_from([1, -1, 2**59, 2**60 - 1, 1 - 2**60]),
        min_size=1,
    ),
    ROUTES,
)
def test_sparse_recovery_filled_to_its_limit(spare, totals, route):
    keys, weights = np.array(sorted(totals.items())).T
    sketch = gs.SparseRecovery(len(totals) + spare, device="numpy")
    sketch.recover()  # which imports the decoder
    with within_steps(5000 * (route[1] + 1)):
        found = inputs.feed(sketch, *route, keys, weights).recover()
    assert np.array_equal(found, [keys, weights])

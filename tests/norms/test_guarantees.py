"""A quick version of bench/guarantees/norms.py."""

import functools
import math
import warnings

import numpy as np
import pytest

import gpusketch as gs
from bench.vectors import vectors
from tests.emulator import emulated_cuda
from tests.helpers import most_failures

SEEDS, DELTA = 60, 0.1
N = 2**12
STREAMS = vectors(N, N)


def check(make, feed, truth, eps):
    """Over all streams, each with seeds of its own, and on each."""
    failures = []
    for place, stream in enumerate(STREAMS.values()):
        failures.append(0)
        for seed in range(place * SEEDS, (place + 1) * SEEDS):
            sketch = make(eps, DELTA, seed=seed, device="cpu")
            for batch in stream.batches:
                feed(sketch, *batch)
            failures[-1] += not abs(sketch.moment() / truth(stream) - 1) <= eps
        lower, upper = sketch.moment_bounds(1 - DELTA)
        assert upper / lower <= (1 + eps) / (1 - eps) * 1.001
    assert max(failures) <= most_failures(SEEDS, DELTA)
    assert sum(failures) <= most_failures(4 * SEEDS, DELTA)


@pytest.mark.parametrize(
    ("kind", "problem"),
    [
        (gs.AMS, {}),
        (gs.StableSketch, {"p": 0.5}),
        (gs.StableSketch, {"p": 1, "generator": "nisan"}),
        (gs.StableSketch, {"p": 2, "generator": "kwise"}),
        (gs.MaxStableSketch, {"p": 2.5, "universe": N}),
        (gs.PrecisionSketch, {"p": 1, "universe": N}),
        (gs.PrecisionSketch, {"p": 2, "universe": N}),
        (gs.PrecisionSketch, {"p": 3, "universe": N}),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
@pytest.mark.slow
def test_moments(kind, problem):
    make = functools.partial(kind.from_error, **problem)
    check(make, kind.update, lambda stream: stream.moment(problem.get("p", 2)), eps=0.3)


@pytest.mark.parametrize(
    ("p", "q", "shape", "used", "sketched"),
    [(1, 2, (4 * N, 4), (N // 2, 2), "outer"), (2, 1, (4, 2**40), (4, N // 4), "inner")],
)
def test_cascaded_norms(p, q, shape, used, sketched):
    make = functools.partial(gs.CascadedNorm.from_error, p=p, q=q, shape=shape)
    assert getattr(make(0.4, DELTA), sketched) != "exact"
    check(
        make,
        lambda sketch, keys, weights: sketch.update(*np.divmod(keys, used[1]), weights),
        lambda stream: (np.linalg.norm(stream.totals.reshape(used), q, axis=1) ** p).sum(),
        eps=0.4,
    )


@pytest.mark.parametrize(
    "make",
    [
        functools.partial(gs.StableSketch, 1, 51),
        functools.partial(gs.PrecisionSketch, 1, 200, 512, 7, 30),
        functools.partial(gs.MaxStableSketch, 3, 200, 1024, 51),
    ],
    ids=lambda make: make.func.__name__,
)
def test_bounds_cover_the_moment(make):
    missed = 0
    for seed in range(300):
        sketch = make(seed=seed, device="cpu")
        sketch.update(range(200))
        lower, upper = sketch.moment_bounds(0.8)
        missed += not lower <= 200 <= upper
        assert upper < 3 * lower
    assert missed <= most_failures(300, 0.2)
    assert sketch.moment_bounds(1 - 1e-12) == (0, math.inf)


def test_sizes_meet_their_budgets():
    size = functools.partial(gs.PrecisionSketch.from_error, delta=0.1, device="numpy")
    assert max(size(0.2, p=p, universe=2**20).nbytes for p in (1, 1.5)) <= 2**19
    shares = [size(0.3, p=3, universe=n).nbytes / (8 * n) for n in (2**20, 2**22, 2**24, 2**28)]
    assert shares[0] <= 1 / 2
    assert shares == sorted(shares, reverse=True)


@pytest.mark.parametrize(
    ("kind", "problem"),
    [
        (gs.AMS, {}),
        (gs.L2Tracker, {}),
        (gs.StableSketch, {"p": 1}),
        (gs.MaxStableSketch, {"p": 2.1}),
        (gs.PrecisionSketch, {"p": 1}),
        (gs.LpSampler, {"p": 1}),
    ],
)
def test_a_sketch_larger_than_its_vector_warns(kind, problem):
    with pytest.warns(UserWarning, match="larger than the exact vector.* 800 bytes") as caught:
        kind.from_error(0.3, 0.1, universe=100, **problem)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        kind.from_error(0.3, 0.1, universe=2**22, **problem)
    assert not caught


@pytest.mark.filterwarnings("ignore:.*larger than the exact vector")
@pytest.mark.parametrize(
    ("kind", "p", "universe", "eps"),
    [
        (gs.PrecisionSketch, 3, 300, 0.3),
        (gs.PrecisionSketch, 8, 2**14, 0.3),
        (gs.PrecisionSketch, 16, 2**14, 0.3),
        (gs.PrecisionSketch, 64, 2**12, 0.3),
        pytest.param(gs.MaxStableSketch, 8, 2**10, 0.5, marks=pytest.mark.slow),
    ],
)
def test_all_ones_where_single_collisions_count(kind, p, universe, eps):
    wrong = missed = 0
    for seed in range(40):
        sketch = kind.from_error(eps, 0.05, p=p, universe=universe, seed=seed, device="cpu")
        sketch.update(np.arange(universe))
        lower, upper = sketch.moment_bounds(0.95)
        wrong += abs(sketch.moment() / universe - 1) > eps
        missed += not lower <= universe <= upper < math.inf
    assert max(wrong, missed) <= most_failures(40, 0.05)


def test_a_table_too_small_for_its_power_gives_no_bounds():
    assert gs.PrecisionSketch(16, 2**14, 70_892, 5, 188).moment_bounds(0.95) == (0, math.inf)


@pytest.mark.parametrize("kind", [gs.PrecisionSketch, gs.MaxStableSketch])
def test_a_refusal_names_a_universe_that_fits(kind):
    gpu = emulated_cuda(memory=2**24)
    with pytest.raises(ValueError, match=r"a universe of 2\*\*\d+ would fit") as caught:
        kind.from_error(0.5, 0.1, p=6, universe=2**64, device=gpu)
    bits = int(str(caught.value).split("**")[-1].split()[0])
    with pytest.warns(UserWarning, match="larger than the exact vector"):
        assert 2**21 < kind.from_error(0.5, 0.1, p=6, universe=2**bits, device=gpu).nbytes <= 2**24


@pytest.mark.parametrize(
    ("kind", "p", "universe", "sizes"),
    [
        (gs.PrecisionSketch, 1, 2**32, (4345, 11)),
        (gs.PrecisionSketch, 2, 2**32, (75_231, 7)),
        (gs.MaxStableSketch, 2.5, 2**32, (22_672, 851)),
    ],
)
def test_sizes_that_hold_stay_as_released_so_that_old_sketches_merge(kind, p, universe, sizes):
    sketch = kind.from_error(0.2, 0.01, p=p, universe=universe, device="numpy")
    assert (sketch.width, sketch.depth) == sizes

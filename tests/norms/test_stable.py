import numpy as np
import pytest
from scipy import special, stats

import gpusketch as gs
from gpusketch.backends.numpy import variates
from gpusketch.core.pipeline import combining
from gpusketch.norms import stable_law
from tests.helpers import FALSE_ALARM, SIGMAS, traced

GENERATORS = ["counter", "kwise", "nisan"]


def assert_follows(values, points, shares):
    """At each point, by the Dvoretzky-Kiefer-Wolfowitz inequality."""
    found = np.searchsorted(np.sort(values), points) / values.size
    assert np.abs(found - shares).max() < np.sqrt(np.log(2 / FALSE_ALARM) / (2 * values.size))


@pytest.mark.parametrize("p", [0.25, 0.5, 0.9, 1, 1.1, 1.5, 2])
def test_variates_and_their_sums_follow_scipy(p):
    points = np.array([-300, -10, -2, -0.7, -0.1, 0.03, 0.4, 1, 3, 40])
    shares = stats.levy_stable.cdf(points, p, 0)
    for generator in GENERATORS:
        for x in (np.ones(1), np.arange(-15.5, 16)):
            sketch = gs.StableSketch(p, 40_000, generator=generator, device="cpu")
            sketch.update(range(x.size), x)
            assert_follows(sketch.table / (np.abs(x) ** p).sum() ** (1 / p), points, shares)


@pytest.mark.parametrize("p", [0.25, 0.5, 0.99, 1, 1.01, 1.5, 2])
def test_the_median_is_scaled_for_each_p(p):
    median = stable_law.median_moment(p) ** (1 / p)
    assert stats.levy_stable.cdf(median, p, 0) == pytest.approx(0.75, abs=2e-5)


@pytest.mark.parametrize("p", [0.05, 0.5, 1, 1.5])
def test_the_far_tail_is_resolved(p):
    """Events this rare rule a sum of 2^36 keys. They need a small word, or second word."""
    level, count = 2.0**36, 2**21
    near_zero = np.random.default_rng(0).uniform(8, 61, count)  # log-uniform, to reach them
    words = (2**near_zero).astype(np.uint64) | 1
    undo = pow(variates.GAMMA, -1, 2**64)
    total = variance = 0
    for some, other in ((words, words * variates.GAMMA), (words * undo, words * undo)):
        smaller = words < np.abs(other.view(np.int64)).astype(np.uint64)
        terms = (np.abs(variates.stable(some, p)) ** p > level) * smaller * 2 ** (near_zero - 63)
        total, variance = total + terms.mean(), variance + terms.var() / count
    scale = level * 53 * np.log(2)
    tail = 2 / np.pi * special.gamma(p) * np.sin(np.pi * p / 2)
    assert abs(total * scale - tail) < SIGMAS * np.sqrt(variance) * scale < tail / 4


@pytest.mark.parametrize("generator", GENERATORS)
@pytest.mark.parametrize("p", [0.05, 1, 1.3])
def test_every_device_has_the_same_matrix(device, generator, p):
    ours, plain = (
        gs.StableSketch(p, 300, generator=generator, device=d) for d in (device, "numpy")
    )
    for sketch in (ours, plain):
        sketch.update("a key", -2.5)
    assert ours == plain
    assert ours.norm() == plain.norm()
    assert (ours - plain).norm() == 0


def test_the_smallest_p_does_not_overflow():
    sketch = gs.StableSketch.from_error(0.3, FALSE_ALARM, p=0.05, device="cpu")
    sketch.update(range(50_000), 10**18)
    assert sketch.moment() == pytest.approx(50_000 * 10**0.9, rel=0.3)
    before = sketch.copy()
    with pytest.raises(OverflowError):
        sketch.update(range(100), 1e300)
    assert sketch == before


@pytest.mark.parametrize("p", [0.25, 0.5, 1, 2])
def test_what_cancelling_costs(p):
    sketch = gs.StableSketch(p, 201, device="cpu")
    gross = np.random.default_rng(0).normal(size=5000)
    sketch.update(range(5000), gross)
    held = sketch.moment()
    for part in np.array_split(np.arange(5000), 7):
        sketch.update(part, -gross[part])
    assert 0 < sketch.moment() < 2 ** (-50 * p) * held


def test_equal_keys_are_combined_before_the_dense_step(short_chunks, monkeypatch):
    dense, sizes = short_chunks.add_variates, []

    def spy(table, source, keys, *rest):
        sizes.append(keys.size)
        dense(table, source, keys, *rest)

    monkeypatch.setattr(short_chunks, "add_variates", spy)
    sketch, expected = (gs.StableSketch(1, 9, device=short_chunks) for _ in range(2))
    sketch.update([*range(7)] * 50 + [None, 0, 99, 99], [1] * 350 + [5, -50, 1e30, -1e30])
    assert sizes == [6]
    expected.update(range(1, 7), 50)
    assert sketch.table == pytest.approx(expected.table, rel=1e-12)

    monkeypatch.setattr(combining, "_FEWEST_HELD", 120)  # too many to hold, so several steps
    sketch.update(np.arange(900) % 400, 2)
    monkeypatch.undo()
    expected.update(np.arange(900) % 400, 2)
    assert len(sizes) > 4
    assert sketch.table == pytest.approx(expected.table, rel=1e-9)


def test_memory_is_bounded():
    sketch = gs.StableSketch(1, 3, device="cpu")
    sketch.update(1)
    assert traced(sketch.update, range(2**23))[1] < 64


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        *(({"p": p}, ValueError, "p must be from 0.05 to 2") for p in (0, 0.04, 2.1, np.nan)),
        ({"p": "1"}, TypeError, "p must be a number"),
        ({"rows": 0}, ValueError, "rows must be"),
        ({"rows": 2**60}, ValueError, "bytes"),
        ({"generator": "best"}, ValueError, "generator must be"),
        ({"independence": 4}, ValueError, "is for generator='kwise'"),
        ({"generator": "kwise", "independence": 1}, ValueError, "independence must be"),
    ],
)
def test_bad_parameters(options, error, message):
    with pytest.raises(error, match=message):
        gs.StableSketch(**{"p": 1, "rows": 5, **options})


def test_generators_do_not_mix():
    with pytest.raises(ValueError, match="differ in generator"):
        gs.StableSketch(1, 5) + gs.StableSketch(1, 5, generator="nisan")

"""PrecisionSketch, and the universes that it shares with MaxStableSketch and LpSampler."""

import functools

import numpy as np
import pytest

import gpusketch as gs
from tests.helpers import FALSE_ALARM, traced

BOUNDED = [
    functools.partial(gs.PrecisionSketch, 1, width=64, depth=3, n_samples=4),
    functools.partial(gs.MaxStableSketch, 3, width=16, depth=3),
    functools.partial(gs.LpSampler, 1, width=64, depth=3),
]


@pytest.mark.parametrize("p", [1, 1.5, 3, 64])
def test_few_keys_are_read_exactly(device, p):
    sketch, x = gs.PrecisionSketch(p, 1000, 512, 7, 20, device=device), np.array([3, -4, 2.5, 1e-3])
    assert sketch.norm() == sketch.moment() == 0
    sketch.update([0, 1, 500, 999], x * 1e200)
    assert sketch.norm() == pytest.approx(1e200 * np.linalg.norm(x, p))
    assert (sketch.moment() == np.inf) == (p > 1.5)


def test_every_device_gives_the_same_estimate(device):
    x = np.random.default_rng(0).integers(-99, 99, 3000)
    for make in BOUNDED[:2]:
        ours, plain = (make(universe=3000, device=each) for each in (device, "numpy"))
        for sketch in (ours, plain):
            sketch.update(range(3000), x)
        assert ours == plain
        assert ours.norm() == pytest.approx(plain.norm(), rel=1e-12)


@pytest.mark.parametrize(("p", "universe"), [(1, 2**64), (1.5, 10**10), (2.2, 2**23 + 1)])
def test_large_universes_are_not_scanned(p, universe, monkeypatch):
    sketch = gs.PrecisionSketch.from_error(0.4, FALSE_ALARM, p=p, universe=universe, device="cpu")
    keys = np.arange(30_000, dtype=np.uint64) * (universe // 30_000)
    sketch.update(keys, 1 - 2 * (np.arange(30_000) % 2))
    gather, looked_up = sketch._backend.gather, []
    monkeypatch.setattr(
        sketch._backend, "gather", lambda *a: looked_up.append(a[-1].size) or gather(*a)
    )
    moment, mebibytes = traced(sketch.moment)
    assert moment == pytest.approx(30_000, rel=0.4)
    assert sum(looked_up) <= min(universe, 2**23)
    assert mebibytes < 64


def test_the_descent_finds_every_key(gpu):
    """Opposite keys that share all their high bits would cancel in a plain dyadic sketch."""
    sketch = gs.PrecisionSketch(1, 2**26 - 5, 4096, 3, 4, device=gpu)
    sketch.update([2**26 - 6, 2**26 - 7], [9, -9])
    assert sketch.table.shape == (2, 3, 4096)
    assert sketch.norm() == pytest.approx(18)


def test_long_skewed_batches_are_thinned_without_loss():
    keys = np.random.default_rng(0).zipf(1.3, 300_000) % 10**6
    fast, plain = (gs.PrecisionSketch(1, 10**6, 300, 3, 9, device=d) for d in ("cpu", "numpy"))
    for sketch in (fast, plain):
        sketch.update(keys)
        sketch.update(np.where(keys % 7, keys, np.nan), keys[::-1] % 5 - 2)
        sketch.update(np.zeros(200_000, int), np.repeat([1, -1], 100_000))
    assert fast == plain


@pytest.mark.parametrize("make", BOUNDED, ids=lambda make: make.func.__name__)
@pytest.mark.parametrize("key", [1000, -1, 0.5, "a"])
def test_keys_outside_the_universe(short_chunks, make, key):
    sketch = make(universe=1000, device=short_chunks)
    sketch.update(np.ma.array([999, 5000], mask=[False, True]))
    before = sketch.copy()
    with pytest.raises(ValueError, match=rf"key at position 150 is {key!r}, out of range.* 999$"):
        sketch.update([1] * 150 + [key])
    assert sketch == before


@pytest.mark.parametrize("make", BOUNDED, ids=lambda make: make.func.__name__)
def test_integer_weights_cancel_exactly_and_floats_do_not_overflow(device, make):
    sketch, x = make(universe=500, device=device), np.random.default_rng(0).integers(0, 10**8, 500)
    sketch.update(range(500), x)
    sketch.update(range(500), -(x // 3))
    with pytest.raises(OverflowError):
        sketch.update([1, 1], 1.7e308)
    sketch.update(range(499, -1, -1), (x // 3 - x)[::-1])
    assert not sketch.table.any()


@pytest.mark.parametrize(
    ("kind", "p", "message"),
    [
        (gs.PrecisionSketch, 0.5, "use StableSketch"),
        (gs.PrecisionSketch, np.inf, "from 1 to 64"),
        (gs.MaxStableSketch, 2, "above 2"),
        (gs.MaxStableSketch, np.nan, "from 2 to 64"),
        (gs.LpSampler, 2.5, "from 1 to 2"),
    ],
)
def test_bad_problems(kind, p, message):
    with pytest.raises(ValueError, match=message):
        kind.from_error(0.3, p=p, universe=100)
    with pytest.raises(ValueError, match="universe must be"):
        kind.from_error(0.3, p=3 if kind is gs.MaxStableSketch else 1, universe=0)

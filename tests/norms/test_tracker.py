import numpy as np
import pytest

import gpusketch as gs
from bench.vectors import running_moment
from tests import reference
from tests.helpers import most_failures

KEYS = np.random.default_rng(0).zipf(1.3, 700)


@pytest.mark.parametrize(("dtype", "depth"), [("i8", 5), ("f4", 1), ("f8", 4)])
def test_each_estimate_is_the_moment_after_that_update(device, dtype, depth):
    keys, weights = KEYS[:60].tolist(), (KEYS[60:120] % 5).tolist()
    cells, expected = np.zeros((depth, 7)), []
    for key, weight in zip(keys, weights, strict=True):
        cells += reference.table(True, 7, depth, 0, [key], [weight], terms=8)
        expected.append(np.median((cells**2).sum(axis=1)))
    tracker = gs.L2Tracker(7, depth, dtype=dtype, device=device)
    assert tracker.track(keys, weights).tolist() == expected
    assert np.array_equal(tracker.table, cells)


def test_tracking_continues_through_every_kind_of_change(short_chunks):
    whole = gs.L2Tracker(50, 3, device="numpy").track(KEYS)
    tracker, other = (gs.L2Tracker(50, 3, device=short_chunks) for _ in range(2))
    assert np.array_equal(tracker.track(KEYS[:250]), whole[:250])
    assert tracker.track(KEYS[250]) == whole[250] == tracker.moment()
    tracker.update(KEYS[251:300])
    assert np.array_equal(
        tracker.track(KEYS[300:400].reshape(4, 25)), whole[300:400].reshape(4, 25)
    )
    other.update(KEYS[400:500])
    tracker.merge(other)
    assert np.array_equal(tracker.track(KEYS[500:600]), whole[500:600])
    tracker = gs.from_bytes(tracker.to_bytes(), device=short_chunks)
    assert np.array_equal(tracker.track(KEYS[600:]), whole[600:])
    tracker.clear()
    assert tracker.track([None, 4, None, 4], [9, 2, -9, 1]).tolist() == [0, 4, 4, 9]
    assert tracker.track([]).shape == (0,)


@pytest.mark.parametrize("width", [1, 5000])
def test_runs_longer_than_the_spans_of_a_scan(device, width):
    keys = np.random.default_rng(1).zipf(1.1, 140_000 if device.on_host else 23_000)
    ours, plain = (gs.L2Tracker(width, 3, device=each) for each in (device, "numpy"))
    assert np.array_equal(ours.track(keys), plain.track(keys))
    assert ours == plain


def test_a_late_huge_weight_does_not_blur_early_estimates(device):
    tracker = gs.L2Tracker(4096, 3, dtype=float, device=device)
    assert tracker.track([1, 2, 3, 4], [0.5, 0.5, 1e30, 1])[:3].tolist() == [0.25, 0.5, 1e30**2]


def test_results_for_device_keys_stay_there(gpu):
    tracker = gs.L2Tracker(64, 3, device=gpu)
    assert tracker.track(gpu.upload(np.full(3, 7))).get().tolist() == [1, 4, 9]


@pytest.mark.parametrize("method", ["update", "track"])
def test_refusals_change_nothing(short_chunks, method):
    tracker = gs.L2Tracker(8, 3, device=short_chunks)
    tracker.track(1, 2**62)
    before, call = tracker.copy(), getattr(tracker, method)
    for size in (300, 5000):
        with pytest.raises(ValueError, match=f"position {size} is negative"):
            call(range(size + 1), np.array([1] * size + [-1]))
    with pytest.raises(ValueError, match="the weight is negative"):
        call([1, 2], -1)
    with pytest.raises(OverflowError):
        call([1, 1], [1, 2**62])
    assert tracker == before
    assert tracker.track(1, 2**61) == (1.5 * 2**62) ** 2
    assert not hasattr(tracker, "subtract")


@pytest.mark.parametrize("mode", ["weak", "strong"])
@pytest.mark.parametrize("stream", ["distinct", "Zipf", "ten keys"])
def test_the_largest_error_over_the_stream(mode, stream):
    n, seeds, failures = 3000, 150, 0
    keys = {"distinct": np.arange(n), "Zipf": np.resize(KEYS, n), "ten keys": np.arange(n) % 10}[
        stream
    ]
    truth = running_moment(keys)
    for seed in range(seeds):
        tracker = gs.L2Tracker.from_error(
            0.19, 0.05, mode=mode, max_updates=n, seed=seed, device="cpu"
        )
        allowed = 0.19 * (truth if mode == "strong" else truth[-1])
        failures += (np.abs(tracker.track(keys) - truth) > allowed).any()
    assert failures <= most_failures(seeds, 0.05)


def test_sizing():
    assert gs.L2Tracker.from_error(0.2).depth == gs.L2Tracker.from_error(0.02).depth
    short, long = (gs.L2Tracker.from_error(0.2, mode="strong", max_updates=n) for n in (10, 10**18))
    assert gs.L2Tracker.from_error(0.2).nbytes <= short.nbytes < long.nbytes < 2 * short.nbytes
    with pytest.raises(ValueError, match="needs max_updates"):
        gs.L2Tracker.from_error(0.2, mode="strong")
    with pytest.raises(ValueError, match="mode must be"):
        gs.L2Tracker.from_error(0.2, mode="best")

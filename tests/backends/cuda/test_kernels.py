"""The product's kernels in the emulator: results, races, bounds and traffic."""

import functools

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.backends import selftest
from gpusketch.backends.cuda import sources
from tests.emulator import LARGE, SMALL, TINY, emulated_cuda
from tests.emulator.build import kernel_names


@pytest.mark.parametrize("limits", [LARGE, SMALL, TINY], ids=["large", "small", "tiny"])
def test_the_selftest_passes_and_launches_every_kernel(limits):
    backend = emulated_cuda(limits)
    for name in selftest.CHECKS:
        selftest.check(backend, name, large=200 if limits is TINY else 40_000)
    every = {name for path in sources.FOLDER.glob("*.cu") for name in kernel_names(path)}
    assert every - set(backend.driver.counts) == set()


@pytest.mark.parametrize("sanitizer", ["thread", "address"])
@pytest.mark.parametrize("name", selftest.CHECKS)
def test_no_races_and_no_stray_accesses(name, sanitizer):
    assert selftest.check(emulated_cuda(sanitizer=sanitizer), name, large=200) is None


@pytest.mark.parametrize("kind", [gs.CountMin, gs.CountSketch])
@pytest.mark.parametrize("width", [30, 64, 100, 256])
def test_row_groups_that_start_inside_a_shared_hash(kind, width):
    gpu, keys = emulated_cuda(TINY), np.random.default_rng(0).zipf(1.2, 2000)
    sketches = kind(width, 11, device=gpu), kind(width, 11, device="numpy")
    for sketch in sketches:
        sketch.update(keys)
        sketch.update(keys, keys % 5)
    assert sketches[0] == sketches[1]
    assert any(name.startswith("scatter_counted") for name in gpu.driver.counts)


def traffic(gpu, function, *arguments):
    gpu.driver.counts.clear()
    function(*arguments)
    return gpu.driver.counts


def test_device_input_stays_on_the_device():
    gpu = emulated_cuda()
    keys, floats = gpu.upload(np.arange(20000)), gpu.upload(np.arange(20000, dtype="f4"))
    table, distinct = gs.CountSketch(64, 3, device=gpu), gs.HyperLogLog(device=gpu)
    for function in (table.update, table.query, distinct.update, gs.KWiseHash(4, device=gpu)):
        for batch in (keys, floats):
            counts = traffic(gpu, function, batch)
            assert counts["downloads"] == counts["uploads"] == 0
    for arguments in ((table.update, keys, floats), (table.update_dense, floats)):
        counts = traffic(gpu, *arguments)  # the verdict on the weights, and nothing else
        assert (counts["downloads"], counts["downloaded_bytes"], counts["uploads"]) == (1, 16, 0)
    assert traffic(gpu, table.merge, table.copy())["downloads"] == 0
    assert traffic(gpu, table.moment)["downloaded_bytes"] == 3 * 32


def test_heavy_hitters_bring_back_few_estimates():
    gpu = emulated_cuda()
    sketch = gs.CountSketch(4096, 3, dtype=float, device=gpu)
    sketch.update_dense(np.random.default_rng(0).normal(size=60_000))
    assert traffic(gpu, sketch.heavy_hitters, 10, 60_000)["downloaded_bytes"] < 30_000


@pytest.mark.parametrize("weighted", [False, True])
def test_skewed_keys_do_not_pile_up_on_global_atomics(weighted):
    gpu, count = emulated_cuda(), 32 * 500
    keys, weights = np.full(count, 7), np.ones(count) if weighted else None
    wide, narrow = gs.CountMin(2**20, 3, device=gpu), gs.CountMin(64, 3, device=gpu)
    checks = 128 if weighted else 0  # one for each warp that checks weights
    assert traffic(gpu, wide.update, keys, weights)["global_atomics"] == 3 * count / 32 + checks
    assert traffic(gpu, narrow.update, keys, weights)["global_atomics"] == 3 * 4 + checks
    assert wide.query(7) == narrow.query(7) == count
    assert traffic(gpu, gs.HyperLogLog(18, device=gpu).update, keys)["global_atomics"] == 1


@pytest.mark.parametrize(
    "make",
    [
        functools.partial(gs.AMS, 8, 3),
        functools.partial(gs.StableSketch, 1, 5, generator="nisan"),
        functools.partial(gs.MaxStableSketch, 3, 20_000, 8, 3),
        functools.partial(gs.PrecisionSketch, 1, 20_000, 512, 3, 8),
    ],
    ids=lambda make: make.func.__name__,
)
def test_norms_do_their_work_on_the_device(make):
    gpu = emulated_cuda()
    sketch, keys = make(device=gpu), gpu.upload(np.arange(20_000))
    counts = traffic(gpu, sketch.update, keys, keys)
    assert counts["uploads"] == 0
    assert counts["downloaded_bytes"] <= 28  # verdicts on keys and weights, and a count
    assert traffic(gpu, sketch.norm)["downloaded_bytes"] < keys.nbytes / 5


def test_tracking_waits_for_nothing():
    gpu = emulated_cuda()
    tracker, keys = gs.L2Tracker(64, 3, device=gpu), gpu.upload(np.arange(1000))
    tracker.track(keys)
    counts = traffic(gpu, tracker.track, keys)
    assert counts["downloads"] == counts["uploads"] == 0


@pytest.mark.parametrize(
    "make",
    [
        functools.partial(gs.KMV, 16),
        functools.partial(gs.FlajoletMartin, 4),
        functools.partial(gs.Morris, 30_000),
        functools.partial(gs.TopK, 4, capacity=16),
        functools.partial(gs.DyadicCountMin, 30_000, 4096, 2),
        functools.partial(gs.KLL, 16),
        functools.partial(gs.MRL, 0.2, 10**5),
        functools.partial(gs.QDigest, 0.5, 30_000),
    ],
    ids=lambda make: make.func.__name__,
)
def test_only_a_summary_of_a_batch_leaves_the_device(make):
    gpu = emulated_cuda()
    keys = gpu.upload(np.arange(30_000) ** 2 % 29_989)
    counts = traffic(gpu, make(device=gpu).update, keys)
    assert counts["downloaded_bytes"] + counts["uploaded_bytes"] < keys.nbytes / 40


def test_kmv_screens_with_one_atomic_for_each_warp_that_keeps_a_hash():
    gpu = emulated_cuda()
    counts = traffic(gpu, gs.KMV(16, device=gpu).update, gpu.upload(np.full(4096, 7)))
    assert (counts["screen_hashes"], counts["global_atomics"]) == (1, 2)  # and one to remember it


def test_recovery_does_its_work_on_the_device():
    gpu = emulated_cuda()
    keys, graph = gpu.upload(np.arange(4000) % 97), gs.GraphSketch(97, 8, device=gpu)
    assert traffic(gpu, gs.SparseRecovery(4, device=gpu).update, keys)["downloaded_bytes"] == 8 + 96
    assert traffic(gpu, graph.update, keys[1:], keys[:-1])["downloaded_bytes"] == 16
    counts = traffic(gpu, graph.components)
    assert counts["add_components"] == counts["downloads"] > 1
    assert counts["downloaded_bytes"] < graph.nbytes / 10

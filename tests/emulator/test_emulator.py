"""The emulator's checks can fail."""

from pathlib import Path

import numpy as np
import pytest

from tests.emulator import LARGE, SMALL, LaunchError, emulated_cuda

HERE = Path(__file__).parent
NO = np.bool_(False)


@pytest.mark.parametrize(
    ("sanitizer", "kernel", "report"),
    [
        ("thread", "missing_barrier", "data race"),
        ("thread", "plain_add", "data race"),
        ("address", "past_the_array", "heap-buffer-overflow"),
        ("address", "past_shared_memory", "heap-buffer-overflow"),
        (None, "past_shared_memory", "past the end of shared memory"),
        (None, "divergent_warp", "deadlock"),
    ],
)
def test_planted_faults_are_caught(sanitizer, kernel, report):
    gpu = emulated_cuda(sanitizer=sanitizer, folder=HERE)
    out = gpu.zeros((128,), np.int32)
    with pytest.raises(LaunchError, match=report):
        gpu.driver.launch("planted", kernel, (2, 1), 64, (out, np.bool_(True)), 256)
    gpu.driver.launch("planted", kernel, (2, 1), 64, (out, NO), 256)


@pytest.mark.parametrize(
    ("contended", "planted", "total", "failed"),
    # In each round of turns, one of the threads that are left succeeds.
    [(False, True, 64, 0), (True, True, 1, 63), (True, False, 64, sum(range(64)))],
)
def test_only_contention_makes_a_swap_fail(contended, planted, total, failed):
    gpu = emulated_cuda(folder=HERE, contended=contended)
    out = gpu.zeros((1,), np.uint32)
    gpu.driver.launch("planted", "swap_once", (1, 1), 64, (out, np.bool_(planted)), 0)
    assert (out.get()[0], gpu.driver.counts["failed_swaps"]) == (total, failed)


@pytest.mark.parametrize("flush", [True, False])
def test_subnormals_are_flushed_on_request_and_only_in_the_kernel(flush):
    gpu = emulated_cuda(folder=HERE, flush_to_zero=flush)
    narrow, wide = np.array([2.0**-127, 2.0**-126], np.float32), gpu.empty((2,), np.float64)
    gpu.driver.launch("planted", "widen_by_cast", (1, 1), 2, (gpu.upload(narrow), wide), 0)
    assert wide.get().tolist() == [0 if flush else 2.0**-127, 2.0**-126]
    assert narrow.astype(np.float64).all()


def test_arguments_are_checked_against_the_signature():
    gpu = emulated_cuda(folder=HERE)
    out = gpu.zeros((8,), np.int32)
    for arguments, report in [
        ((out,), "takes 2 arguments"),
        ((out, False), "must be a NumPy b1 scalar"),
        ((out, np.int32(0)), "must be a NumPy b1 scalar"),
        ((out.view(np.uint32), NO), "must be an array of i4"),
        ((out[::2], NO), "not contiguous"),
        ((np.zeros(8, np.int32), NO), "expected an array on cuda:0"),
        ((emulated_cuda(index=1).zeros((8,), np.int32), NO), "expected an array on cuda:0"),
    ]:
        with pytest.raises(LaunchError, match=report):
            gpu.driver.launch("planted", "plain_add", (1, 1), 32, arguments, 0)


@pytest.mark.parametrize(
    ("limits", "grid", "threads", "shared", "report"),
    [
        (LARGE, (0, 1), 32, 0, "grid"),
        (LARGE, (1, 65536), 32, 0, "grid"),
        (LARGE, (1, 1), 1025, 0, "block"),
        (SMALL, (1, 1), 512, 0, "block"),
        (LARGE, (1, 1), 32, 49153, "shared memory"),
    ],
)
def test_limits_are_enforced(limits, grid, threads, shared, report):
    gpu = emulated_cuda(limits, folder=HERE)
    with pytest.raises(LaunchError, match=report):
        gpu.driver.launch("planted", "plain_add", grid, threads, (None, NO), shared)
    with pytest.raises(LaunchError, match="device's limit"):
        gpu.driver.allow_shared("planted", "plain_add", limits.shared_per_block_opt_in + 1)


def test_fresh_memory_holds_garbage():
    gpu = emulated_cuda(folder=HERE)
    assert gpu.empty((4,), np.int32).get().all()
    out = gpu.zeros((1,), np.int32)
    gpu.driver.launch("planted", "read_shared_memory", (1, 1), 1, (out, NO), 4)
    assert out.get().all()


@pytest.mark.parametrize(
    "mix",
    [np.asarray, np.sum, bool, list, lambda a: np.ones(2) + a, lambda a: a[0], lambda a: a.max()],
)
def test_device_arrays_do_not_mix_with_host_arrays(mix):
    with pytest.raises((TypeError, AttributeError)):
        mix(emulated_cuda().zeros((2,), np.int32))

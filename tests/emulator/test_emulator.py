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

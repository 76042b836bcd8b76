"""The product's kernels in the emulator: results, races and bounds."""

import re

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.backends import selftest
from gpusketch.backends.cuda import sources
from gpusketch.backends.interface import Keys
from gpusketch.backends.numpy import HOST
from tests.emulator import LARGE, SMALL, TINY, emulated_cuda
from tests.emulator.build import kernel_names

VACANT = int(re.search(r"VACANT = (0x[0-9A-F]+)", sources.source("hot_keys.cuh"))[1], 16)


@pytest.mark.parametrize("limits", [LARGE, SMALL, TINY], ids=["large", "small", "tiny"])
def test_the_selftest_passes_and_launches_every_kernel(limits):
    backend = emulated_cuda(limits)
    for name in selftest.CHECKS:
        selftest.check(backend, name, large=200 if limits is TINY else 40_000)
    every = {name for path in sources.FOLDER.glob("*.cu") for name in kernel_names(path)}
    assert every - set(backend.driver.counts) == set()


@pytest.mark.parametrize("sanitizer", ["thread", "address"])
@pytest.mark.parametrize("name", selftest.CHECKS)
@pytest.mark.slow
def test_no_races_and_no_stray_accesses(name, sanitizer):
    assert selftest.check(emulated_cuda(sanitizer=sanitizer), name, large=200) is None


@pytest.mark.parametrize("kind", [gs.CountMin, gs.CountSketch])
@pytest.mark.parametrize("width", [30, 64, 100, 256])
def test_tables_that_are_cut_into_groups_of_rows(kind, width):
    gpu, keys = emulated_cuda(TINY), np.random.default_rng(0).zipf(1.2, 2000)
    sketches = kind(width, 11, device=gpu), kind(width, 11, device="numpy")
    for sketch in sketches:
        sketch.update(keys)
        sketch.update(keys, keys % 5)
    assert sketches[0] == sketches[1]
    assert any(name.startswith("tally") for name in gpu.driver.counts)


@pytest.mark.parametrize("width", [8, 2**14, 2**20])
def test_carries_between_the_halves_of_a_shared_counter(width):
    random = np.random.default_rng(0)
    keys = np.append(random.zipf(1.5, 3000), [VACANT - 2**64] * 99)
    weights = random.choice([1, -1, 2**32 - 1, -(2**32), 2**31, -(2**45) + 1], keys.size)
    sketches = [gs.CountSketch(width, 2, device=device) for device in (emulated_cuda(), "numpy")]
    for sketch in sketches:
        sketch.update(keys, weights)
    assert sketches[0] == sketches[1]


@pytest.mark.parametrize(
    ("kind", "distinct"),
    # The signs of many distinct keys cancel, so a CountSketch overflows only on a few.
    [
        *((gs.CountMin, count) for count in (1, 64, 400_000)),
        (gs.CountSketch, 1),
        (gs.CountSketch, 64),
    ],
)
def test_counters_of_16_bits_move_to_the_table_before_they_overflow(kind, distinct):
    keys = np.arange(400_000) % distinct
    gpu = emulated_cuda(LARGE._replace(processors=1, threads_per_processor=1024))
    sketches = [kind(2, 3, device=device) for device in (gpu, "numpy")]
    for sketch in sketches:
        sketch.update(keys)
    assert sketches[0] == sketches[1]
    assert gpu.driver.counts["global_atomics"] > 2 * 3  # more than the last flush of one block


def test_screening_makes_more_room_if_it_must():
    gpu, words = emulated_cuda(chunk=64), np.array([3**30, 5**20, 7], np.uint64)
    keys = np.arange(1000, dtype=np.uint64)
    found = gpu.screen_hashes(words, Keys(gpu.upload(keys)), 2**60, 1000).get()
    assert np.array_equal(np.sort(found), HOST.screen_hashes(words, Keys(keys), 2**60, 1000))
    assert gpu.driver.counts["screen_hashes_words"] == 2


@pytest.mark.parametrize(("registers", "blocks"), [(32, 16), (33, 12), (64, 8)])
def test_no_more_blocks_than_the_registers_have_room_for(monkeypatch, registers, blocks):
    gpu, grids = emulated_cuda(), {}
    gpu.driver.thread_registers, launch = registers, gpu.driver.launch
    monkeypatch.setattr(gpu.driver, "launch", lambda *a: (grids.update([a[1:3]]), launch(*a)))
    assert np.array_equal(gpu.compress(gpu.sequence(0, 1, 9000), None).get(), np.arange(9000))
    assert grids == {"sequence": (blocks, 1), "compress": (16, 1)}

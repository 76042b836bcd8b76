"""Kernels whose atomics are contended: other threads run between a read and the atomic after it."""

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.backends import selftest
from gpusketch.backends.interface import Keys
from tests import reference
from tests.emulator import SMALL, TINY, emulated_cuda
from tests.reference import P

SWAPPING = {"combining", "scatter", "direct counters", "registers", "distinct keys"}


@pytest.mark.parametrize("name", selftest.CHECKS)
def test_the_selftest_passes_under_contention(name):
    gpu = emulated_cuda(SMALL, contended=True)
    selftest.check(gpu, name, large=5000)
    assert gpu.driver.counts["failed_swaps"] > 0 or name not in SWAPPING


def test_of_threads_that_race_to_remember_a_hash_only_one_keeps_it():
    gpu, words = (
        emulated_cuda(contended=True),
        [w % P for w in reference.stream("smallest-hashes", 0, 3)],
    )
    keys = Keys(gpu.upload(np.arange(256, dtype=np.uint64) % 4))
    found = gpu.screen_hashes(np.array(words, np.uint64), keys, P, 100).get()
    assert sorted(found.tolist()) == sorted(reference.linear(0, key) for key in range(4))
    assert gpu.driver.counts["failed_swaps"] > 0


def test_warps_that_race_to_own_a_key_agree_on_one_owner():
    """The keys outnumber a block's slots, so several warps take the same ones to global memory."""
    gpu, keys = emulated_cuda(TINY, contended=True), np.arange(1024, dtype=np.uint64)
    keys = keys % 32 + keys // 128 * 32
    distinct, totals = (array.get().tolist() for array in gpu.combine(Keys(gpu.upload(keys)), 1))
    assert sorted(zip(distinct, totals, strict=True)) == [(key, 4) for key in range(256)]


def test_a_fingerprint_cell_that_wraps_again_as_a_wrap_is_made_good():
    """The terms fill the word twice, less one, before the thread that wrapped it can add 8."""
    gpu, word, key = emulated_cuda(contended=True), 1, 2
    terms = [P - 1] * 16 + [2**65 - 1 - 16 * (P - 1)]
    inverse = pow((reference.splitmix(word, key) >> 4) + 1, -1, P)
    weights = gpu.upload(np.array([term * inverse % P for term in terms]))
    table, keys = gpu.zeros((1, 1), np.int64), gpu.upload(np.full(len(terms), key, np.uint64))
    gpu.add_fingerprints(table, np.uint64(word), Keys(keys), weights)
    assert table.get().item() == sum(terms) % P


@pytest.mark.parametrize("signed", [False, True])
def test_threads_that_race_to_drain_a_16_bit_counter_move_it_once(signed):
    gpu = emulated_cuda(SMALL._replace(processors=1, threads_per_processor=256), contended=True)
    sketch = (gs.CountSketch if signed else gs.CountMin)(1, 2, device=gpu)
    sketch.update(np.full(70_000, 7))
    assert sketch.query(7) == 70_000

"""Kernels whose atomics are contended: other threads run between a read and the atomic after it."""

import numpy as np
import pytest

from gpusketch.backends import selftest
from gpusketch.backends.interface import Keys
from tests import reference
from tests.emulator import SMALL, emulated_cuda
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

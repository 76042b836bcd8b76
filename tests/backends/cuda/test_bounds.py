"""Inputs that bring a kernel to the very end of an array, under AddressSanitizer, and launches
that make a block reuse its shared memory, under ThreadSanitizer. The selftest has neither."""

import itertools

import numpy as np
import pytest
import xxhash

from gpusketch.backends.cuda import sparse_projection
from gpusketch.backends.interface import Keys, RandomMatrix
from gpusketch.backends.numpy import HOST
from tests import reference
from tests.emulator import TINY, emulated_cuda

pytestmark = pytest.mark.slow


@pytest.fixture
def gpu():
    return emulated_cuda(sanitizer="address", chunk=64)


def test_probes_wrap_around_the_end_of_the_hash_table(gpu):
    """Four keys get eight slots, and these all start at the last."""
    last = (key for key in itertools.count() if reference.mix(key) >> 61 == 7)
    keys = list(itertools.islice(last, 4))
    distinct, _ = gpu.combine(Keys(gpu.upload(np.array(keys, np.uint64))), 1)
    assert sorted(distinct.get().tolist()) == keys


def test_hashes_that_find_no_room_are_not_written(gpu):
    words = np.array(reference.stream("smallest-hashes", 0, 3), np.uint64) % reference.P
    keys = Keys(gpu.upload(np.arange(gpu.chunk + 1, dtype=np.uint64)))
    found = gpu.screen_hashes(words, keys, reference.P, 100).get().tolist()
    assert sorted(found) == sorted(reference.linear(0, key) for key in range(gpu.chunk + 1))


def test_the_counter_of_a_missing_key_is_not_read(gpu):
    keys = Keys(gpu.upload(np.array([2, 3], np.uint64)), gpu.upload(np.array([True, False])))
    gpu.read_at(gpu.upload(np.array([5, 6, 7])), keys, out := gpu.empty((2,), np.int64))
    assert out.get().tolist() == [7, 0]


def test_no_word_is_read_outside_the_strings(gpu):
    out = gpu.empty((3,), np.uint64)
    for lengths in itertools.product(range(6), (3, 4, 8), range(6)):
        offsets = np.cumsum([0, *lengths], dtype=np.int32)
        data = np.arange(offsets[-1], dtype=np.uint8)
        gpu.hash_strings(gpu.upload(offsets), gpu.upload(data), out)
        strings = np.split(data, offsets[1:-1])
        assert out.get().tolist() == [xxhash.xxh64_intdigest(s.tobytes()) for s in strings]


def test_a_block_that_lists_several_blocks_of_the_matrix(monkeypatch):
    """As happens when there are more of them than a grid has groups."""
    monkeypatch.setattr(sparse_projection, "MOST_GROUPS", 1)
    gpu = emulated_cuda(TINY, sanitizer="thread")
    matrix, rows = RandomMatrix(np.uint64(1), 23, 4), np.arange(90.0).reshape(9, 10)
    found = gpu.projected(matrix, gpu.upload(rows), 10, rows.dtype).get()
    assert np.array_equal(found, HOST.projected(matrix, rows, 10, rows.dtype))

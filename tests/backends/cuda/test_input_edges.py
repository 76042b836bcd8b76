"""Keys, weights and strings on either side of each boundary that the kernels draw."""

import math
import struct

import numpy as np
import pytest
import xxhash

import gpusketch as gs
from gpusketch.backends.interface import DIGEST_SALT, Keys, RandomMatrix, SparseRows, ValidValues
from tests import reference
from tests.emulator import TINY, emulated_cuda

INT64, FLOAT64 = np.dtype(np.int64), np.dtype(np.float64)


def test_any_byte_but_zero_is_true(gpu):
    booleans = gpu.upload(np.array([0, 1, 2, 255], np.uint8)).view(bool)
    assert gpu.widen_integers(booleans).get().tolist() == [0, 1, 1, 1]


def test_floats_at_the_ends_of_the_integers(gpu):
    ends = [-(2.0**64), -(2.0**63), 2.0**63, 2.0**64]
    values = [math.nextafter(end, to) for end in ends for to in (-math.inf, end, math.inf)]
    keys = gpu.encode_floats(gpu.upload(np.array(values)))
    assert keys.values.get().tolist() == list(map(reference.word, values))


@pytest.mark.parametrize(
    ("good", "bad", "source", "target"),
    [
        (1 - 2**63, -(2**63), "i8", INT64),
        (2**63 - 1, 2**63, "u8", INT64),
        (2**63 - 1024, 2**63, "f8", INT64),
        (1024 - 2**63, -(2**63), "f8", INT64),
        (np.finfo("f8").max, math.inf, "f8", FLOAT64),
        (np.finfo("f4").min, -math.inf, "f4", FLOAT64),
    ],
)
def test_the_last_weight_that_can_be_used(gpu, good, bad, source, target):
    assert (
        gpu.encode_weights(gpu.upload(np.array([good, bad], source)), None, target).first_bad == 1
    )


def test_a_thread_that_meets_many_bad_inputs_reports_its_first():
    gpu = emulated_cuda(TINY)
    assert gpu.encode_weights(gpu.upload(np.full(999, np.nan)), None, FLOAT64).first_bad == 0
    assert gpu.first_beyond(Keys(gpu.upload(np.arange(999, dtype=np.uint64))), 5) == 6


def test_the_first_and_the_last_surrogate(gpu):
    out = gpu.empty((2,), np.uint64)
    for good, bad in ((0xD7FF, 0xD800), (0xE000, 0xDFFF), (0x10FFFF, 0x110000)):
        assert gpu.hash_padded(gpu.upload(np.array([[good], [bad]], np.uint32)), out) == 1


def test_views_that_just_fit(gpu):
    text = b"abcdefghijklmnopqrstuvwxyz"
    inline = struct.pack("<I12s", 12, text)
    to_the_end, past_it = (struct.pack("<I4sII", 13, text[at:], 0, at) for at in (13, 14))
    views = gpu.upload(np.frombuffer(inline + to_the_end + past_it, np.uint64))
    gpu.hash_views(views, [gpu.upload(np.frombuffer(text, np.uint8))], out := gpu.empty((3,), "u8"))
    assert out.get().tolist() == [xxhash.xxh64_intdigest(s) for s in (text[:12], text[13:], b"")]


def test_positions_beyond_32_bits_give_other_priorities(gpu):
    key, weight, salt = 5, 1.0, int(DIGEST_SALT) | 1
    (bits,) = struct.unpack("<Q", struct.pack("<d", weight))
    keys, weights = (
        Keys(gpu.upload(np.full(2, key, np.uint64))),
        gpu.upload(np.array([weight, -0.0])),
    )
    for first in (7, 2**32 + 7):  # a weight of zero is passed over, whatever its sign
        expected = reference.splitmix(key + (first + 1) * salt, bits)
        assert gpu.digest_updates(keys, weights, first) == expected


def test_a_weight_of_zero_does_not_pass_a_threshold_of_zero(gpu):
    keys, weights = Keys(gpu.upload(np.array([5, 6], np.uint64))), gpu.upload(np.array([0.0, 1]))
    assert gpu.screen_priorities(np.uint64(1), keys, weights, 0, 0.0)[:, :2].tolist() == [[1, 6]]


def test_a_nan_in_the_midst_of_distinct_keys_is_not_counted(gpu):
    keys, sketch = np.arange(4096.0), gs.CountMin(1, 1, device=gpu)
    keys[1000] = np.nan
    sketch.update(gpu.upload(keys))
    assert sketch.query(0) == keys.size - 1


def test_infinities_are_kept_among_values(gpu):
    values = gpu.upload(np.array([-math.inf, math.nan, math.inf]))
    assert gpu.compress(values, None).get().tolist() == [-math.inf, math.inf]


def test_picks_from_beyond_position_2_to_the_32(gpu):
    start, salt, values = 2**40, 9, [2**63 + 2**12 * i for i in range(16)]
    source = ValidValues(gpu.upload(np.array(values, np.uint64)), None, 16, values[0], values[-1])
    gpu.pick(source, start, np.uint64(salt), 2, start // 4, out := gpu.empty((4,), FLOAT64))
    places = [4 * i + reference.splitmix(salt, start // 4 + i) % 4 for i in range(4)]
    assert out.get().tolist() == [values[place] for place in places]


@pytest.mark.parametrize("count", [1, 9], ids=["by rows", "by tiles"])
def test_features_beyond_32_bits(gpu, count):
    first, word = 2**40, np.uint64(reference.stream("SparseProjection", 0, 1)[0])
    expected = [reference.column("SparseProjection", 23, 4, 0, first + i) for i in range(count)]
    dense, sparse = (gpu.zeros((count, 23), FLOAT64) for _ in range(2))
    gpu.project_dense(RandomMatrix(word, 23, 4), gpu.upload(np.eye(count)), first, dense)
    entries = np.arange(count + 1), first + np.arange(count), np.ones(count)
    gpu.project_sparse(RandomMatrix(word, 23, 4), SparseRows(*map(gpu.upload, entries)), sparse)
    assert dense.get().tolist() == sparse.get().tolist() == expected

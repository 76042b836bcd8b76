"""CuPy compiles with float32 subnormals flushed to zero. They must still be read as they are."""

import numpy as np
import pytest

from gpusketch.backends import selftest
from tests import reference
from tests.emulator import TINY, emulated_cuda

VALUES = [sign * steps * 2.0**-149 for sign in (1, -1) for steps in (1, 3, 2**23 - 1, 2**23)]


@pytest.fixture
def flushing():
    return emulated_cuda(TINY, flush_to_zero=True)


def test_subnormals_are_widened_exactly(flushing):
    narrow, wide = flushing.upload(np.array(VALUES, np.float32)), np.dtype(np.float64)
    assert flushing.cast(narrow, wide).get().tolist() == VALUES
    assert flushing.encode_weights(narrow, None, wide).values.get().tolist() == VALUES


def test_subnormals_are_keys_of_their_own(flushing):
    keys = flushing.encode_floats(flushing.upload(np.array(VALUES, np.float32)))
    assert keys.values.get().tolist() == list(map(reference.word, VALUES))


@pytest.mark.parametrize("name", selftest.CHECKS)
def test_the_selftest_passes_with_subnormals_flushed(flushing, name):
    assert selftest.check(flushing, name, large=200) is None

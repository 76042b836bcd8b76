import numpy as np
import pytest

import gpusketch as gs
from tests.norms import reference
from tests.reference import EDGE_KEYS


@pytest.mark.parametrize("length", [1, 2, 700, 1024])
def test_blocks_are_those_of_the_recursion(device, length):
    generator = gs.NisanPRG(length, seed=3, device=device)
    assert generator.blocks(range(length)).tolist() == reference.nisan(3, 10)[:length]
    assert generator.nbytes == 8 + 16 * (length - 1).bit_length()


def test_random_access_to_any_block(device):
    generator = gs.NisanPRG(2**64, seed=9, device=device)
    expected = [reference.nisan_block(9, index) for index in EDGE_KEYS]
    assert generator.blocks([*EDGE_KEYS, None]).tolist() == [*expected, generator.prime]
    a, b = generator.hashes[63]
    assert generator.blocks(2**63) == (a * generator.blocks(0) + b) % generator.prime


def test_blocks_of_device_indices_stay_there(gpu):
    blocks = gs.NisanPRG(8, device=gpu).blocks(gpu.upload(np.arange(8).reshape(2, 4)))
    assert blocks.get().tolist() == np.reshape(reference.nisan(0, 3), (2, 4)).tolist()


@pytest.mark.parametrize("index", [10, -1, 0.5, "a"])
def test_indices_out_of_range(short_chunks, index):
    with pytest.raises(ValueError, match=rf"index at position 150 is {index!r}, out of range.* 9$"):
        gs.NisanPRG(10, device=short_chunks).blocks([0] * 150 + [index])


@pytest.mark.parametrize("length", [0, 2**64 + 1])
def test_bad_lengths(length):
    with pytest.raises(ValueError, match="length must be"):
        gs.NisanPRG(length)

"""What counts as the same key, for every sketch on every backend."""

import numpy as np
import pytest

from tests import reference
from tests.conformance.conftest import NUMBERS_ONLY, SHAPED_BY_BATCHES
from tests.containers import GROUPS


@pytest.mark.without({*NUMBERS_ONLY, "TopK", "PrioritySample"})  # they also keep each key's type
@pytest.mark.parametrize("group", GROUPS)
def test_the_container_never_changes_the_result(fed, group):
    plain, containers = GROUPS[group]
    words = np.array([reference.word(key) for key in plain if key is not None], np.uint64)
    expected = fed(words, device="numpy")
    for container in (plain, *containers):
        assert fed(container) == expected, repr(container)


@pytest.mark.without(NUMBERS_ONLY | SHAPED_BY_BATCHES)
def test_single_keys(fed):
    assert fed("abba") == fed(["abba"]) != fed(list("abba"))
    assert fed(7, np.int8(7), 7.0, np.array(7), None, float("nan")) == fed([7] * 4)


def test_signed_zeros_are_one_key(fed):
    assert fed(np.array([0.0, -0.0])) == fed([0.0, -0.0]) == fed([0, 0])


@pytest.mark.without({"PrioritySample"})  # its draws depend on the order
def test_arrays_of_any_layout(fed, tmp_path):
    grid = np.arange(24).reshape(2, 3, 4)
    np.save(tmp_path / "keys.npy", grid)
    mapped = np.load(tmp_path / "keys.npy", mmap_mode="r")
    assert fed(grid.T) == fed(np.asfortranarray(grid)) == fed(mapped) == fed(range(24))
    assert fed(np.broadcast_to(5, (3, 4))) == fed([5] * 12)


@pytest.mark.parametrize("dtype", ["?", "i1", "u2", "i4", "i8", "u8", "f2", "f4", "f8"])
def test_device_arrays(fed, gpu, dtype):
    keys = (
        (np.arange(60) * (2 if type(fed()).__name__ in NUMBERS_ONLY else 1.5))
        .astype(dtype)
        .reshape(6, 10)
    )
    there = gpu.upload(keys)
    batches = there, there.T, there[::2, 1:], there.reshape(-1)[::3]
    assert fed(*batches, device=gpu) == fed(keys, keys.T, keys[::2, 1:], keys.reshape(-1)[::3])

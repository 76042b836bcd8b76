import pickle

import numpy as np
import pytest
from scipy import stats

import gpusketch as gs
from gpusketch.backends.interface import Keys
from tests import reference
from tests.helpers import FALSE_ALARM


@pytest.mark.parametrize("k", [1, 2, 3, 4, 8, 100])
def test_hashes_equal_a_big_integer_calculation(device, k):
    keys = reference.EDGE_KEYS + np.random.default_rng(k).integers(0, 2**63, 50).tolist()
    hashes = gs.KWiseHash(k, seed=k, device=device)(np.array(keys, np.uint64))
    assert hashes.dtype == np.uint64
    assert hashes.tolist() == [reference.kwise(k, k, key) for key in keys]


@pytest.mark.parametrize("extreme", [0, 1, 2**31 - 1, 2**61 - 2**31, reference.P - 1])
def test_extreme_coefficients_do_not_overflow(device, extreme):
    keys, out = np.arange(200, dtype=np.uint64), device.empty((200,), np.uint64)
    coefficients = device.upload(np.full(4, extreme, np.uint64))
    device.polynomial_hash(coefficients, np.uint64(extreme), Keys(device.upload(keys)), out)
    expected = [reference.polynomial(extreme, [extreme] * 4, key) for key in range(200)]
    assert device.download(out).tolist() == expected


def test_k_patterned_keys_hash_independently():
    """Keys 0 and 2^61 - 1 are equal in the field, unless the way into it is seeded."""
    keys = np.array([0, 2**61 - 1, 2**32, 2**63], np.uint64)
    hashes = np.array([gs.KWiseHash(4, seed=seed, device="cpu")(keys) for seed in range(4000)])
    for two_bits in (hashes & 3, hashes >> 59):
        cells = np.bincount(two_bits.astype(int) @ 4 ** np.arange(4), minlength=256)
        assert stats.chisquare(cells).pvalue > FALSE_ALARM


def test_it_copies_compares_and_saves(device):
    h = gs.KWiseHash(3, seed=5, device=device)
    assert (h.k, h.nbytes, h.prime) == (3, 24, 2**61 - 1)
    assert h == h.copy() == pickle.loads(pickle.dumps(h)) != gs.KWiseHash(4, seed=5)
    assert gs.from_bytes(h.to_bytes())("key") == h("key")


def test_k_must_be_positive():
    with pytest.raises(ValueError, match="k must be"):
        gs.KWiseHash(0)

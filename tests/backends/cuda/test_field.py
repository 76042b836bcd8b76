"""Results at the edges of the field, where a last subtraction of the prime decides them.

A random hash is there once in 2^58 times. So each test solves for a constant term that puts it so.
"""

import numpy as np
import pytest

from gpusketch.backends.interface import Keys, RowHashes
from tests import reference
from tests.reference import P

KEY = 12345
TARGETS = [0, 1, 2, 3, P - 1]


def drawn(seed, count):
    return [word % P for word in reference.stream("test", seed, count)]


def coefficients_for(target, fold, terms, seed):
    """Of a polynomial that takes KEY to `target`."""
    rest = drawn(seed, terms - 1)
    return [(target - reference.polynomial(fold, [0, *rest], KEY)) % P, *rest]


def words(device, values):
    return device.upload(np.array(values, np.uint64))


@pytest.mark.parametrize("terms", [2, 4, 9])
def test_polynomial_hash(device, terms):
    (fold,), out = drawn(0, 1), device.empty((1,), np.uint64)
    for seed, target in enumerate(TARGETS * 4):
        coefficients = words(device, coefficients_for(target, fold, terms, seed))
        device.polynomial_hash(coefficients, np.uint64(fold), Keys(words(device, [KEY])), out)
        assert device.download(out).tolist() == [target]


@pytest.mark.parametrize("terms", [4, 8])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("count", [1, 300], ids=["global", "private"])
def test_buckets_and_signs(device, count, weighted, terms):
    """Zero has the first bucket and a plus. Left as the prime, it has the last and a minus."""
    (fold,), targets, width = drawn(0, 1), TARGETS * 4 + [2**28 - 1, 2**60 - 1, 2**60] * 4, 16
    rows = [coefficients_for(target, fold, terms, seed) for seed, target in enumerate(targets)]
    expected = np.zeros((len(rows), width), np.int64)
    for row, target in enumerate(targets):
        sign, fraction = divmod(target >> 28, 2**32)
        expected[row, fraction * width >> 32] = count * (-1) ** sign

    table = device.zeros(expected.shape, np.int64)
    hashes = RowHashes(True, words(device, rows), np.uint64(fold))
    weights = device.upload(np.ones(count, np.int64)) if weighted else 1
    device.scatter_add(table, hashes, Keys(words(device, [KEY] * count)), weights)
    assert np.array_equal(device.download(table), expected)


@pytest.mark.parametrize("target", TARGETS)
def test_a_screened_hash_passes_only_a_limit_above_it(device, target):
    (a, b), (high, low) = drawn(0, 2), divmod(reference.mix(KEY), 2**32)
    hash_words = np.array([a, b, (target - a * low - b * high) % P], np.uint64)
    for limit, expected in ((target + 1, [target]), (target, [])):
        found = device.screen_hashes(hash_words, Keys(words(device, [KEY])), limit, 1)
        assert device.download(found).tolist() == expected


def test_power_sums_that_cancel_are_zero(device):
    sums, points = device.zeros((1, 4), np.uint64), Keys(words(device, [KEY]))
    for weight in (5, -5):
        device.add_powers(sums, points, 0, weight, None)
    assert not device.download(sums).any()

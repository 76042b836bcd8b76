"""Sums, medians and variates at values that random inputs never take."""

import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.backends import selftest
from gpusketch.backends.cuda import launcher
from gpusketch.backends.interface import (
    CROWDED,
    Increments,
    Keys,
    RandomMatrix,
    RowHashes,
    Variates,
)
from gpusketch.backends.numpy import HOST
from tests import reference
from tests.backends.cuda.test_kernels import VACANT
from tests.emulator import TINY, emulated_cuda
from tests.reference import M, P


def words(gpu, values):
    return gpu.upload(np.array(values, np.uint64))


def test_a_float32_counter_is_rounded_once(gpu):
    """Rounded first, the amount would be half a step, and the tie would go down."""
    table = gpu.upload(np.ones(1, np.float32))
    gpu.add(table, gpu.upload(np.array([2.0**-24 + 2.0**-50])), 1)
    assert table.get().item() == 1 + 2.0**-23


def test_the_key_that_marks_a_vacant_slot_leaves_no_weight_in_one():
    """It comes first, and the keys that follow take every slot."""
    gpu, keys = emulated_cuda(TINY), [VACANT] * 128 + list(range(1000))
    counts = gpu.combine(Keys(words(gpu, keys)), 1)
    assert dict(zip(*(array.get().tolist() for array in counts), strict=True)) == Counter(keys)


def test_keys_that_differ_in_one_half_are_not_combined(gpu):
    keys = [high << 32 | low for high in range(4) for low in range(4)]
    distinct, _ = gpu.combine(Keys(words(gpu, keys)), 1)
    assert sorted(distinct.get().tolist()) == keys


@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [
        ("i8", 2**63 - 4, 2**63 - 1),
        ("i8", -(2**63), 3 - 2**63),
        ("f4", 2**127, 3 * 2**126),
        ("f8", 2**1023, 3 * 2**1022),
    ],
    ids=["greatest int64", "least int64", "float32", "float64"],
)
def test_the_median_of_two_huge_counters(gpu, dtype, low, high):
    table, out = gpu.upload(np.array([[low], [high]], dtype)), gpu.empty((1,), dtype)
    hashes = RowHashes(False, words(gpu, [[1, 2, 3]] * 2), np.uint64(0))
    gpu.gather(table, hashes, Keys(words(gpu, [0])), "median", out)
    assert out.get().item() == int(Fraction(low + high, 2))


def test_a_morris_counter_may_reach_the_top_of_its_scale(gpu):
    counters, scale = gpu.zeros((1, 1), np.uint8), gpu.upload(np.arange(10.0))
    for total, fits in ((9.0, True), (math.nextafter(9, 10), False)):
        increments = Increments(words(gpu, [0]), gpu.upload(np.array([total])))
        assert gpu.advance(counters, scale, np.uint64(1), increments, commit=False) == fits


def test_a_cell_gives_an_edge_only_if_its_fingerprint_agrees(gpu):
    word, vertices = 1, 2**31
    edge = (vertices - 2) * vertices + vertices - 1
    fingerprint = reference.splitmix(reference.splitmix(word, edge), 0)
    cells = [[w, w * edge % M, w * fingerprint % M] for w in (3, 5, M - 3)] + [[1, edge, 0]]
    out = gpu.empty((len(cells),), np.int64)
    gpu.decode_edges(words(gpu, cells).view(np.int64), np.uint64(word), vertices, out)
    assert out.get().tolist() == [edge, edge, edge, CROWDED]


def test_a_block_that_takes_several_rows_starts_each_afresh():
    gpu, table = emulated_cuda(TINY), np.arange(1.0, 41).reshape(20, 2)
    gpu.row_norms(gpu.upload(table), 1.0, out := gpu.empty((20,), np.float64))
    assert out.get() == pytest.approx(table.sum(axis=1), rel=1e-12)


@pytest.mark.parametrize(
    "name", ["distinct keys", "sums of squares", "stable variates", "power sums"]
)
def test_a_block_that_takes_several_groups_starts_each_afresh(monkeypatch, name):
    """Otherwise it takes millions of counters to have more groups than a grid does."""
    monkeypatch.setattr(launcher, "MOST_GROUPS", 1)
    assert selftest.check(emulated_cuda(TINY), name, large=200) is None


def test_carries_reach_the_rows_of_their_own_group():
    gpu, keys = emulated_cuda(TINY), list(range(300))
    weights, sketch = (
        [(key - 150) * (2**33 + 1) for key in keys],
        gs.CountSketch(64, 11, device=gpu),
    )
    sketch.update(gpu.upload(np.array(keys)), gpu.upload(np.array(weights)))
    assert gpu.driver.counts["scatter_weighted_polynomial_i64"] == 1
    host = gs.CountSketch(64, 11, device="numpy")
    host.update(keys, weights)
    assert sketch == host


# As the top 61 bits of a signed word: the uniforms nearest to 0, 1/2 and 1, of either sign.
EXTREME_HASHES = [0, 1, 2**30, 2**59, 2**60 - 1, 2**60, 2**60 + 1, 3 * 2**59, P - 1]


@pytest.mark.parametrize("law", ["stable", "max-stable"])
@pytest.mark.parametrize("p", [0.01, 0.5, 1.0, 1.7, 2.0])
def test_the_extreme_variates_are_those_of_the_host(gpu, law, p):
    """A polynomial with only a constant term lets the test choose each copy's random word."""
    tables = []
    for backend in (gpu, HOST):
        drawn = Variates(law, p, "kwise", np.uint64(1), words(backend, [EXTREME_HASHES]))
        table = backend.zeros((1, len(EXTREME_HASHES), 1), np.float64)
        backend.add_variates(table, drawn, words(backend, [0]), backend.upload(np.ones(1)), None)
        tables.append(backend.download(table))
    assert np.array_equal(*tables)
    assert np.isfinite(tables[0]).all()


def unmixed(word):
    """The inverse of `reference.mix`."""
    for multiplier, shift in ((0x94D049BB133111EB, 27), (0xBF58476D1CE4E5B9, 30)):
        word = word * pow(multiplier, -1, M) % M
        word ^= word >> shift ^ word >> 2 * shift
    return word


def test_a_hash_of_all_zeros_has_the_greatest_rank(gpu):
    precision, index = 4, 5
    key, registers = unmixed(index << 64 - precision), gpu.zeros((2**precision,), np.uint8)
    gpu.scatter_max(registers, np.uint64(1), np.uint64(0), Keys(words(gpu, [key])))
    assert registers.get().tolist() == [(65 - precision) * (i == index) for i in range(16)]


def test_the_sign_of_a_sparse_entry_has_no_say_in_its_place(gpu):
    """It could move an entry once in 2^32 / size times, so the block is huge."""
    word, size, count = 1, 3 * 2**29, 64
    places, values = gpu.empty((count, 1), np.int32), gpu.empty((count, 1), np.float64)
    gpu.sparse_entries(RandomMatrix(np.uint64(word), size, 1), 0, places, values)
    halves = (reference.splitmix(reference.splitmix(word, j), 0) % 2**32 for j in range(count))
    assert places.get().ravel().tolist() == [(half >> 1) * size >> 31 for half in halves]

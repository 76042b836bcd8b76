"""Tables of more than 2^32 cells, of which only a few pages are ever touched."""

import collections

import numpy as np
import pytest

from gpusketch.backends.interface import Increments, Keys, RowHashes, Variates
from gpusketch.backends.numpy import HOST
from tests import reference
from tests.emulator import TINY, emulated_cuda

DEPTH, WIDTH = 5, 2**31 - 1
KEYS, WEIGHTS = list(range(1, 21)), list(range(21, 41))


@pytest.fixture
def gpu():
    return emulated_cuda(TINY)


def words(gpu, values):
    return gpu.upload(np.array(values, np.uint64))


def row_hashes(gpu, signed):
    """Those of `reference.location`, for seed 0."""
    if not signed:
        rows = np.reshape(np.array(reference.stream("pairwise-rows", 0, 3 * DEPTH), "u8"), (-1, 3))
        return RowHashes(False, gpu.upload(rows), np.uint64(0))
    drawn = np.array(reference.stream("fourwise-rows", 0, 1 + 4 * DEPTH), "u8") % reference.P
    return RowHashes(True, gpu.upload(drawn[1:].reshape(-1, 4)), drawn[0])


def cells(signed):
    """The cells that KEYS and WEIGHTS reach, which are one for each key in each row."""
    found = collections.Counter()
    for key, weight in zip(KEYS, WEIGHTS, strict=True):
        for row in range(DEPTH):
            bucket, sign = reference.location(signed, WIDTH, 0, row, key)
            found[row, bucket] += sign * weight
    assert len(found) == DEPTH * len(KEYS)
    return found


def filled(gpu, signed):
    table = gpu.driver.sparse_zeros((DEPTH, WIDTH), np.int64)
    for place, value in cells(signed).items():
        table.memory[place] = value
    return table


@pytest.mark.parametrize("signed", [False, True])
def test_scatter(gpu, signed):
    table, expected = gpu.driver.sparse_zeros((DEPTH, WIDTH), np.int64), cells(signed)
    weights = gpu.upload(np.array(WEIGHTS))
    gpu.scatter_add(table, row_hashes(gpu, signed), Keys(words(gpu, KEYS)), weights)
    assert {place: table.memory[place] for place in expected} == expected


@pytest.mark.parametrize(("signed", "reduction"), [(False, "min"), (True, "median")])
def test_gather(gpu, signed, reduction):
    out = gpu.empty((len(KEYS),), np.int64)
    gpu.gather(filled(gpu, signed), row_hashes(gpu, signed), Keys(words(gpu, KEYS)), reduction, out)
    assert out.get().tolist() == WEIGHTS


def test_tracking(gpu):
    before = sum(weight**2 for weight in WEIGHTS)
    squares, out = gpu.upload(np.full(DEPTH, float(before))), gpu.empty((len(KEYS),), np.float64)
    gpu.track(filled(gpu, True), row_hashes(gpu, True), Keys(words(gpu, KEYS)), 1, squares, out)
    assert squares.get().tolist() == [sum((weight + 1) ** 2 for weight in WEIGHTS)] * DEPTH


def test_direct_counters(gpu):
    places = [5, 2**31 + 5, 2**32 + 5]
    counters, keys = gpu.driver.sparse_zeros((2**32 + 6,), np.int64), Keys(words(gpu, places))
    gpu.add_at(counters, keys, gpu.upload(np.array([1, 2, 3])))
    gpu.read_at(counters, keys, out := gpu.empty((3,), np.int64))
    assert counters.memory[places].tolist() == out.get().tolist() == [1, 2, 3]


def test_morris_counters(gpu):
    """On a scale of whole steps nothing is left to chance."""
    places, scale = [5, 2**30 + 5, 2**31 - 1], gpu.upload(np.arange(256.0))
    counters, indices = gpu.driver.sparse_zeros((2**31, 4), np.uint8), words(gpu, places)
    increments = Increments(indices, gpu.upload(np.array([1.0, 2, 3])))
    gpu.advance(counters, scale, np.uint64(1), increments, commit=True)
    gpu.mean_counts(counters, scale, Keys(indices), out := gpu.empty((3, 4), np.float64))
    assert counters.memory[places].tolist() == out.get().tolist() == [[n] * 4 for n in (1, 2, 3)]


@pytest.mark.parametrize("law", ["max-stable", "identity"])
def test_variates(gpu, law):
    """A key adds the same to its cell wherever that is."""
    places, shape = [5, 2**30 + 5, 2**31 - 1], (1 if law == "identity" else 8, 4)
    drawn = Variates(law, 3.0, "counter", np.uint64(1), None, None)
    keys, weights = np.arange(3, dtype=np.uint64), np.array([1.0, 2, 3])
    table, small = gpu.driver.sparse_zeros((2**31, *shape), np.float64), np.zeros((3, *shape))
    gpu.add_variates(table, drawn, gpu.upload(keys), gpu.upload(weights), words(gpu, places))
    HOST.add_variates(small, drawn, keys, weights, keys)
    assert np.array_equal(table.memory[places], small)


def test_graph(gpu):
    vertices, rounds, cells, word = 2**19, 64, 60, np.uint64(1)
    low, high = vertices - 9, vertices - 2
    table = gpu.driver.sparse_zeros((vertices, rounds, cells, 3), np.int64)
    assert low * rounds * cells * 3 > 2**32
    gpu.add_edges(table, word, words(gpu, [high]), Keys(words(gpu, [low])), 3)
    labels = np.full(vertices, -1)
    labels[[low, high]] = 0, 1
    sums, edges = gpu.zeros((2, cells, 3), np.int64), gpu.empty((2, cells), np.int64)
    gpu.add_components(table, rounds - 1, gpu.upload(labels), sums)
    gpu.decode_edges(sums, word, vertices, edges)
    assert [row[row != 0].tolist() for row in edges.get()] == [[low * vertices + high]] * 2
    assert np.array_equal(sums.get(), table.memory[[low, high], -1])


@pytest.mark.slow
def test_row_sums(gpu):
    """This one reads every cell, though from the one page of zeros that the system shares."""
    table = gpu.driver.sparse_zeros((2**14 + 1, 2**18), np.float32, huge_pages=True)
    table.memory[-1, 7] = 3
    assert gpu.row_sums(table) == [0] * 2**14 + [3]

"""Weights, subtraction and overflow, for the table sketches."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpusketch as gs
from gpusketch.core import updater
from tests import reference
from tests.containers import GROUPS

MAX = 2**63 - 1


@pytest.fixture(params=[gs.CountMin, gs.CountSketch])
def fed(request, device):
    def make(keys=(), weights=None, **options):
        sketch = request.param(**{"width": 512, "depth": 3, "device": device, **options})
        sketch.update(keys, weights)
        return sketch

    return make


@pytest.mark.parametrize("width", [1, 2, 3, 64, 1000, 2**14, 2**17 + 1])
def test_table_equals_the_big_integer_definition(fed, width):
    keys, weights = reference.EDGE_KEYS, [3**i * (-1) ** i for i in range(9)]
    sketch = fed(keys, weights, width=width, depth=6, seed=11)
    signed = isinstance(sketch, gs.CountSketch)
    assert sketch.table.tolist() == reference.table(signed, width, 6, 11, keys, weights)


@pytest.mark.parametrize("dtype", [np.int64, np.float64])
def test_weights_in_any_container(fed, dtype):
    plain, containers = GROUPS["integers"]
    expected = fed(range(6), plain, dtype=dtype, device="numpy")
    for weights in containers:
        assert fed(range(6), weights, dtype=dtype) == expected, repr(weights)


def test_one_weight_for_all(fed):
    for weight in (3, 3.0, np.int8(3), np.array(3), pa.scalar(3)):
        assert fed([1, 2], weight) == fed([1, 2] * 3)
    assert fed(1, [2]) == fed([1, 1], [True, True])


def test_weights_on_the_device(fed, gpu):
    keys, weights = np.arange(12).reshape(3, 4), np.arange(12, dtype="f4").reshape(4, 3)
    assert fed(gpu.upload(keys), gpu.upload(weights).T, device=gpu) == fed(keys, weights.T)
    assert fed(keys, gpu.upload(weights).T, device=gpu) == fed(keys, weights.T)


@pytest.mark.parametrize(
    "weights", [[1, 9, 2], [1, None, 2], np.array([1, np.nan, 2]), [1, 0.5, 2]]
)
def test_a_missing_key_takes_its_weight_with_it(fed, weights):
    for keys in ([5, None, 6], np.array([5, np.nan, 6]), pa.array([5, None, 6])):
        assert fed(keys, weights) == fed([5, 6], [1, 2])


@pytest.mark.parametrize(
    ("weights", "error", "message"),
    [
        ([1, np.nan, 1], ValueError, "position 1 is NaN"),
        (np.array([1, 1, -np.inf], "f4"), ValueError, "position 2 is infinite"),
        ([1, None, 1], ValueError, "position 1 is missing"),
        (pd.array([1, None, 1]), ValueError, "position 1 is missing"),
        (np.ma.array([1, 1, 1], mask=[1, 0, 0]), ValueError, "position 0 is missing"),
        (np.nan, ValueError, "NaN"),
        ([1, 0.5, 1], ValueError, "dtype="),
        (np.array([1, 0.5, 1]), ValueError, "dtype="),
        (0.5, ValueError, "dtype="),
        ([1, 1], ValueError, "same length"),
        (np.ones((3, 1)), ValueError, "shape"),
        ([1, 2**63, 1], OverflowError, "position 1"),
        (np.array([1, 2**63, 1], "u8"), OverflowError, "position 1"),
        (np.array([1, -(2**63), 1]), OverflowError, "position 1"),
        (np.array([1, 1e19, 1]), OverflowError, "position 1"),
        (["1", "2", "3"], TypeError, "as weights"),
        (pa.array(["1", "2", "3"]), TypeError, "as weights"),
        (np.ones(3, complex), TypeError, "as weights"),
        ({1: 1}, TypeError, "as weights"),
        ({3, 2, 1}, TypeError, "no order, as weights"),
    ],
)
def test_bad_weights_change_nothing(fed, weights, error, message):
    sketch = fed([1])
    with pytest.raises(error, match=message):
        sketch.update([1, 2, 3], weights)
    assert sketch == fed([1])


@pytest.mark.parametrize("staged_cells", [0, 2**20])
@pytest.mark.parametrize("dtype", [np.int64, np.float32])
def test_a_bad_weight_in_the_last_chunk(fed, short_chunks, monkeypatch, staged_cells, dtype):
    """Both ways of taking a long batch: on a copy, and in place after a check."""
    monkeypatch.setattr(updater, "_STAGED_CELLS", staged_cells)
    keys, weights = np.arange(4200), np.ones(4200)
    sketch = fed(keys, weights, dtype=dtype)
    weights[-1] = np.inf
    with pytest.raises(ValueError, match="position 4199"):
        sketch.update(keys, weights)
    assert sketch == fed(keys, dtype=dtype)


def test_counters_have_64_bits(fed):
    sketch = fed([1, 1], 3 * 10**9)
    assert sketch.query(1) == (fed(1, 3 * 10**9) + fed(1, 3 * 10**9)).query(1) == 6 * 10**9
    assert fed([1, 2], [2**60 + 1, 1.0]).query(1) == 2**60 + 1


@pytest.mark.parametrize("sign", [1, -1])
def test_counters_never_wrap(fed, device, sign):
    full = fed(1, sign * MAX)
    loaded = gs.from_bytes(full.to_bytes(), device=device)
    for sketch in (full, full.copy(), loaded):
        for change in (
            lambda s: s.update(1, sign),
            lambda s: s.update([2, 1], [5, sign * 7]),
            lambda s: s.update([1] * 4, sign * 2**62),  # exactly 2^64, which wraps to no change
            lambda s: s.update(np.ones(5000, int), sign),
            lambda s: s.merge(s),
            lambda s: s.subtract(fed(1, -sign)),
        ):
            with pytest.raises(OverflowError, match="unchanged"):
                change(sketch)
        assert sketch == fed(1, sign * MAX)
    with pytest.raises(OverflowError):
        fed(1, MAX).update(np.array([1]))


def test_large_weights_that_fit_are_not_refused(fed):
    sketch = fed([1, 2, 3, 3, 3], [MAX, -MAX, MAX, MAX, -MAX])
    sketch.merge(fed([1, 4], [-1, MAX]))
    assert sketch.query([1, 2, 3, 4]).tolist() == [MAX - 1, -MAX, MAX, MAX]


@pytest.mark.parametrize("count", [1, 5000])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_float_counters_never_become_infinite(fed, dtype, count):
    large = float(np.finfo(dtype).max) * 0.75
    sketch = fed(1, large, dtype=dtype)
    for change in (lambda: sketch.update([1] * count, large / count), lambda: sketch.merge(sketch)):
        with pytest.raises(OverflowError):
            change()
    assert sketch == fed(1, large, dtype=dtype)


@given(*[st.lists(st.tuples(st.integers(0, 30), st.integers(-(2**40), 2**40)), max_size=20)] * 2)
def test_linearity(fed, first, second):
    def of(pairs):
        return fed([key for key, _ in pairs], [weight for _, weight in pairs])

    assert of(first) + of(second) == of(first + second)
    assert of(first) - of(second) == of(first + [(key, -weight) for key, weight in second])
    assert (of(first) - of(first)).to_bytes() == fed().to_bytes()


@pytest.mark.parametrize("count", [3000, 20000])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_float_state_agrees_to_the_documented_rounding(fed, dtype, count):
    random = np.random.default_rng(0)
    keys, whole = random.zipf(1.3, count), random.integers(-(2**40), 2**40, count)
    exact = fed(keys, whole, device="numpy").table / 2**40
    found = fed(keys, whole / 2**40, dtype=dtype).table
    most_terms = 1.5 * np.unique(keys, return_counts=True)[1].max()  # each below 1 in magnitude
    assert found.dtype == dtype
    assert np.abs(found - exact).max() <= np.finfo(dtype).eps * most_terms**2


def test_a_float32_counter_does_not_stall_within_a_batch(fed):
    sketch = fed(1, 2**24, dtype=np.float32)
    sketch.update(np.ones(5000, int), np.ones(5000))
    assert sketch.query(1) == 2**24 + 5000


def test_dtypes_must_match_to_merge(fed):
    with pytest.raises(ValueError, match="differ in dtype"):
        fed().subtract(fed(dtype=float))

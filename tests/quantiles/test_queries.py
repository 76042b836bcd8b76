"""What all three quantile sketches do alike."""

import functools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gpusketch as gs
from gpusketch.quantiles import base

OF_FLOATS = [functools.partial(gs.KLL, 200), functools.partial(gs.MRL, 0.01, 10**6)]
OF_INTEGERS = [
    *(functools.partial(make, dtype="i8") for make in OF_FLOATS),
    functools.partial(gs.QDigest, 0.01, 2**63),
]
every = pytest.mark.parametrize(
    "make", OF_FLOATS + OF_INTEGERS, ids=["KLL", "MRL", "KLL-int", "MRL-int", "QDigest"]
)


def sketch_of(make, values, device="auto"):
    sketch = make(device=device)
    sketch.update(values)
    return sketch


@every
def test_short_streams_are_exact(device, make):
    values = np.random.default_rng(0).integers(0, 30, 100)
    sketch, shares = sketch_of(make, values, device), np.arange(101) / 100
    ordered = np.sort(values)[np.maximum(np.arange(101) - 1, 0)]
    assert np.array_equal(sketch.quantile(shares), ordered)
    assert np.array_equal(sketch.select(np.arange(101)), ordered)
    assert (
        sketch.select(range(101)).tolist()
        == sketch.quantile(shares.tolist()).tolist()
        == ordered.tolist()
    )
    points = np.array([-np.inf, -1, 0, 3.5, 29, 1e30])
    for queries in (points, points.tolist(), points[1:-1].astype("i1"), points[2:-1].astype("u8")):
        assert sketch.rank(queries).tolist() == [np.mean(values <= x) for x in queries]
    assert (sketch.count, sketch.min, sketch.max, sketch.rank_error()) == (
        100,
        ordered[0],
        ordered[-1],
        0,
    )


@every
def test_arguments_of_any_type(device, make):
    sketch, q = sketch_of(make, range(1, 102), device), [0.25, 0.75]
    strided = np.array([0.25, 9, 0.75])[::2]
    for queries in (
        q,
        tuple(q),
        np.array(q, "f4"),
        np.array(q, ">f8"),
        strided,
        pa.array(q),
        pd.Series(q),
    ):
        assert sketch.quantile(queries).tolist() == [26, 76]
    assert device.download(sketch.quantile(device.upload(np.array([q], "f2")))).tolist() == [
        [26, 76]
    ]
    assert type(sketch.quantile(0.5)) is type(sketch.min) is type(sketch.select(np.array(3)))
    assert sketch.quantile([]).shape == sketch.rank(np.empty(0)).shape == (0,)
    for queries in ([None, 101], np.array([np.nan, 101]), pa.array([None, 101])):
        assert np.array_equal(sketch.rank(queries), [np.nan, 1], equal_nan=True)


@every
def test_gaps_are_skipped(device, make):
    with_nan = [np.nan, 4, 1, np.nan, 9]
    with_none = [None, 4, 1, None, 9]
    masked = np.ma.array([-7, 4, 1, 0.5, 9], mask=[1, 0, 0, 1, 0])
    for values in (
        with_nan,
        np.array(with_nan, "f4"),
        with_none,
        pa.array(with_none),
        pl.Series(with_none),
        masked,
    ):
        sketch = sketch_of(make, values, device)
        assert (sketch.count, sketch.min, sketch.quantile(0.5), sketch.max) == (3, 1, 4, 9)
    assert sketch_of(make, [None, np.nan], device) == make()


@pytest.mark.parametrize("make", OF_FLOATS, ids=["KLL", "MRL"])
def test_special_floats(device, make):
    for values in (
        [np.inf, -0.0, -np.inf, 5e-324, None, 0],
        np.array([np.inf, -0.0, -np.inf, 5e-324, 0]),
    ):
        sketch = sketch_of(make, values, device)
        assert sketch.select([1, 2, 3, 4, 5]).tolist() == [-np.inf, 0, 0, 5e-324, np.inf]
        assert sketch.rank(np.array([-0.0, np.inf])).tolist() == [0.6, 1]
    assert sketch_of(make, [-0.0], device).to_bytes() == sketch_of(make, [0.0]).to_bytes()


@pytest.mark.parametrize("make", OF_INTEGERS, ids=["KLL", "MRL", "QDigest"])
def test_large_integers_stay_exact(device, make):
    values = [2**53 + 1, 2**62 + 1, 2**63 - 1]
    sketch = sketch_of(make, np.array(values), device)
    assert sketch.quantile([0, 0.5, 1]).tolist() == values
    for queries in (
        [2**53, 2**62, 2**63],
        np.array([2**53, 2**62, 2**63], "u8"),
        2.0 ** np.array([53, 62, 63]),
    ):
        assert sketch.rank(queries).tolist() == [0, 1 / 3, 1]


def test_the_ends_of_the_integers(device):
    assert sketch_of(OF_INTEGERS[0], [-(2**63), None], device).min == -(2**63)
    sketch = sketch_of(functools.partial(gs.QDigest, 0.5, 2**64), [0, 2**64 - 1], device)
    assert sketch.quantile([0.5, 0.6]).tolist() == [0, 2**64 - 1]
    assert sketch.rank(np.array([-1, 2**63 - 1])).tolist() == [0, 0.5]


@pytest.mark.parametrize(
    "make",
    [
        functools.partial(gs.KLL, 8),
        functools.partial(gs.MRL, 0.2, 10**4),
        functools.partial(gs.QDigest, 0.3, 999),
    ],
    ids=["KLL", "MRL", "QDigest"],
)
def test_long_gapped_batches_are_the_same_everywhere(short_chunks, monkeypatch, make):
    monkeypatch.setattr(base, "_RUN", 700)
    values = np.random.default_rng(0).integers(1, 998, 9001).astype(float)
    values[[77, 8000]], values[100:1300] = (998, 0), np.nan
    ours = sketch_of(make, values, short_chunks)
    monkeypatch.setattr(short_chunks, "chunk", 2**16)
    assert (
        ours
        == sketch_of(make, values, "numpy")
        == sketch_of(make, values[~np.isnan(values)], "cpu")
    )
    assert (ours.count, ours.quantile([0, 1]).tolist(), ours.rank([-1, 998]).tolist()) == (
        7801,
        [0, 998],
        [0, 1],
    )
    assert gs.from_bytes(ours.to_bytes()) == ours


@every
def test_bad_queries(device, make):
    sketch = make(device=device)
    assert (sketch.count, sketch.min, sketch.max, sketch.rank_error()) == (0, None, None, 0)
    for query in (sketch.rank, sketch.quantile, sketch.select):
        with pytest.raises(ValueError, match="is empty"):
            query(1)
    sketch.update([1, 2])
    for q in (
        -0.1,
        1.5,
        np.nan,
        None,
        [0, 2],
        np.array([0, np.nan]),
        np.array([2]),
        pa.array([0, None]),
    ):
        with pytest.raises(ValueError, match="q must be from 0 to 1"):
            sketch.quantile(q)
    with pytest.raises(ValueError, match="r must be from 0 to 2, got 3"):
        sketch.select(3)
    with pytest.raises(TypeError, match="type str as values"):
        sketch.rank("1")


@pytest.mark.parametrize(
    ("make", "values", "error", "message"),
    [
        (OF_FLOATS[0], [1, "2"], TypeError, "type str as values"),
        (OF_FLOATS[0], np.array(["2020"], "M8[s]"), TypeError, "as values"),
        (OF_FLOATS[0], [1, 10**400], OverflowError, "position 1"),
        *(
            (OF_INTEGERS[0], v, ValueError, "position 1 is .*dtype=")
            for v in ([1, 2.5], [1, 2**63], np.array([1, np.inf]))
        ),
        *(
            (OF_INTEGERS[2], v, ValueError, "position 1 is .*out of range")
            for v in ([1, -1], [1, 0.5])
        ),
        (OF_INTEGERS[2], [1, None, 2**63], ValueError, f"value {2**63} is out of range"),
        (OF_INTEGERS[2], ["a"], TypeError, "as values"),
    ],
)
def test_bad_values_change_nothing(device, make, values, error, message):
    sketch = sketch_of(make, [5], device)
    with pytest.raises(error, match=message):
        sketch.update(values)
    with pytest.raises((TypeError, ValueError), match=r"no weights|negative"):
        sketch.update([1], [-1])
    assert sketch == sketch_of(make, [5])


@pytest.mark.parametrize("make", [OF_FLOATS[0], OF_INTEGERS[2]], ids=["KLL", "QDigest"])
def test_the_count_never_wraps(make):
    sketch = sketch_of(make, range(1024))
    for _ in range(52):
        sketch += sketch
    with pytest.raises(OverflowError, match="count"):
        sketch += sketch
    assert sketch.count == 2**62
    assert abs(sketch.rank(511) - 0.5) <= sketch.rank_error() < 0.01


def test_the_input_is_not_sorted_in_place(device):
    values = np.arange(5000.0)[::-1].copy()
    sketch_of(OF_FLOATS[0], values, device)
    assert values[0] == 4999

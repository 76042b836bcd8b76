"""Timestamps and durations as the values of KLL and MRL."""

import datetime as dt
import functools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpusketch as gs
from tests.containers import GROUPS

KINDS = [gs.KLL, functools.partial(gs.MRL, 0.01, 10**6)]


def of(values, dtype, make=gs.KLL, **options):
    (sketch := make(dtype=dtype, **options)).update(values)
    return sketch


@pytest.mark.parametrize("make", KINDS)
def test_nanoseconds_are_exact(device, make):
    times = np.datetime64("2024-03-15T00:00:00.000000001") + np.array([4, 0, 2, 1, 3])
    sketch = of(np.append(times, np.datetime64("NaT")), "datetime64[ns]", make, device=device)
    for each in (sketch, gs.from_bytes(sketch.to_bytes()), sketch + make(dtype="M8[ns]")):
        assert (each.count, each.dtype) == (5, times.dtype)
        assert repr((each.min, each.quantile(0.5), each.max)) == repr(tuple(np.sort(times)[::2]))
        assert np.array_equal(each.select(np.array([[1, 2]])), np.sort(times)[None, :2])
        assert each.rank(times).tolist() == [1, 0.2, 0.6, 0.4, 0.8]
    queries = [dt.datetime.min, None, pd.Timestamp(times[2]), dt.date.max]
    assert np.array_equal(sketch.rank(queries), [0, np.nan, 0.6, 1], equal_nan=True)
    with pytest.raises(ValueError, match="differ in dtype"):
        sketch.merge(make(dtype="datetime64[us]"))


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_durations_in_any_container_and_unit(unit):
    for container in GROUPS["durations"][1]:
        sketch = of(container, f"timedelta64[{unit}]")
        assert (sketch.count, sketch.quantile(0.5)) == (5, np.timedelta64(45, "s")), repr(container)
        assert sketch.rank(dt.timedelta(seconds=44.999999)) == 0.2


@pytest.mark.parametrize("unit", ["M", "D", "6h", "us"])
def test_timestamps_in_any_container_and_unit(unit):
    for container in GROUPS["instants"][1]:
        sketch = of(container, f"datetime64[{unit}]")
        found = sketch.quantile([0, 0.5, 1])
        assert found.dtype == sketch.dtype
        assert np.array_equal(found, np.array(["1960-07", "1970-01", "2013-01"], "M8[M]")), repr(
            container
        )
        assert sketch.rank(np.datetime64(-1, "ns")) == 1 / 3


UNITS = {"W": 604800 * 10**9, "7s": 7 * 10**9, "s": 10**9, "3ms": 3 * 10**6, "ns": 1}


@given(
    st.integers(-(2**63) + 1, 2**63 - 1) | st.integers(-99, 99), *[st.sampled_from(list(UNITS))] * 2
)
def test_a_time_is_converted_exactly_or_refused(ticks, source, target):
    whole, rest = divmod(ticks * UNITS[source], UNITS[target])
    values = np.array([ticks], np.int64).view(f"m8[{source}]")
    if rest == 0 and abs(whole) < 2**63:
        assert of(values, f"m8[{target}]").max.astype(np.int64) == whole
    else:
        with pytest.raises(ValueError, match="out of range" if abs(whole) >= 2**63 else "too fine"):
            of(values, f"m8[{target}]")


def test_a_long_batch_is_the_sketch_of_its_ticks(device):
    ticks = np.random.default_rng(0).integers(0, 2**60, 70_000)
    column = pl.Series(pa.array(ticks, pa.timestamp("ns", "Asia/Tokyo"), mask=ticks % 9 == 0))
    times = of(column, "M8[ns]", functools.partial(gs.KLL, 32), device=device)
    numbers = of(pa.array(ticks, mask=ticks % 9 == 0), "i8", functools.partial(gs.KLL, 32))
    shares = np.linspace(0, 1, 99)
    assert np.array_equal(times.quantile(shares).view("i8"), numbers.quantile(shares))


def test_nan_is_a_gap_among_times():
    sketch = of([np.nan, dt.date(2020, 1, 1), None], "M8[s]")
    sketch.update(np.full(5000, np.nan)), sketch.update(np.nan)
    assert (sketch.count, np.isnan(sketch.rank(np.nan))) == (1, True)


def test_refusals():
    for values, dtype, error, message in [
        (
            [None, dt.datetime(2024, 1, 1)],
            "f8",
            TypeError,
            r"position 1 .*dtype='datetime64\[us\]'",
        ),
        (np.array([5], "m8[ns]"), "i8", TypeError, r"dtype='timedelta64\[ns\]'"),
        (pd.period_range("2020", periods=2, freq="M"), "f8", TypeError, "column of .*period"),
        ([5], "M8[s]", TypeError, "holds timestamps"),
        ([dt.date.min], "m8[s]", TypeError, "holds durations"),
        ([dt.date(2024, 1, 2)], "M8[M]", ValueError, "too fine"),
        ([dt.date(2024, 1, 2), dt.date.max], "M8[ns]", ValueError, "position 1 .*out of range"),
        ([], "datetime64", ValueError, "needs a unit"),
        ([], "m8[M]", ValueError, "fixed length"),
    ]:
        with pytest.raises(error, match=message):
            of(values, dtype)

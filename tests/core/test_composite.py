"""Keys of several parts."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gpusketch as gs
from tests.core.test_keys import expected
from tests.core.test_types import distinct, top
from tests.emulator import emulated_cuda

USERS, DAYS = ["ann", "bo", "ann", None, "ann", "bo", "cy"], [1, 1, 2, 1, 1, 1, 3]


@pytest.mark.parametrize("wrap", [list, iter, pd.Series, pl.Series, pa.array, pd.Categorical])
def test_keys_are_those_of_the_format(short_chunks, wrap):
    users, days = USERS * 30, DAYS * 30
    rows = [user and (user, day, 0.5) for user, day in zip(users, days, strict=True)]
    found = gs.KWiseHash(2, device=short_chunks)(gs.composite(wrap(users), wrap(days), 0.5))
    assert found.tolist() == expected(rows)


def test_rows_that_differ_are_different_keys():
    assert distinct(gs.composite(USERS, DAYS)) == 4
    h, pair = gs.KWiseHash(2), gs.composite
    singles = [
        pair("ab", "c"),
        pair("a", "bc"),
        pair("c", "ab"),
        "abc",
        pair("abc"),
        pair("abc", ""),
    ]
    singles += [pair(0, 0), pair(0), pair(0, 0, 0), pair(pair(0, 0), 0), pair(0, pair(0, 0)), 0]
    assert len(set(map(h, singles))) == len(singles)
    grid = np.indices((60, 60))
    assert distinct(gs.composite(*grid)) == 3600
    assert h(gs.composite(*grid)).shape == (60, 60)
    assert distinct(gs.composite(DAYS, None)) == 0


def test_weights_and_top_keys(device):
    counts = gs.CountMin(512, 3, device=device)
    counts.update(gs.composite(USERS, DAYS), [1, 2, 4, None, 8, 16, 32])
    assert counts.query(gs.composite(["ann", "bo", None], 1)).tolist() == [9, 18, 0]
    rows = {("ann", 1): 2, ("bo", 1): 2, ("ann", 2): 1, ("cy", 3): 1}
    assert top(gs.composite(pl.Series(USERS), np.array(DAYS, "i1")), device) == rows
    nested = gs.composite(gs.composite([b"x"], -1), dt.date(2024, 3, 15))
    assert top(nested, device) == {((b"x", -1), dt.date(2024, 3, 15)): 1}


def test_columns_on_a_gpu_are_combined_there():
    gpu = emulated_cuda()
    a, b = gpu.upload(np.arange(5000) % 7), gpu.upload(np.arange(5000, dtype="f4") % 5)
    counts = gs.CountMin(4096, 3, device=gpu)
    gpu.driver.counts.clear()
    counts.update(gs.composite(a, b))
    found = counts.query(gs.composite(a, b))
    assert gpu.driver.counts["downloads"] == gpu.driver.counts["uploads"] == 0
    assert set(found.get().tolist()) == {142, 143}


def test_refusals():
    with pytest.raises(TypeError, match="at least one column"):
        gs.composite()
    with pytest.raises(ValueError, match=r"shapes \(2,\), \(1,\)"):
        distinct(gs.composite([1, 2], [1]))
    with pytest.raises(TypeError, match="Composite as values"):
        gs.KLL().update(gs.composite([1], [2]))
    with pytest.raises(TypeError, match=r"type tuple.*gs\.composite"):
        distinct([("ann", 1)])

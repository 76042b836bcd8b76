"""What a group can be, and how groups come back."""

import datetime
import decimal
import uuid

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gpusketch as gs
from tests.grouping.conftest import grouped

DAY = datetime.date(2024, 3, 15)
IN_ORDER = [
    *(-(2**70), -3, decimal.Decimal("0.1000000000000000000001"), 2.5, 7, 2**63 + 1, float("inf")),
    *(DAY, datetime.datetime(2024, 3, 15, 1), np.datetime64("2024-03-15T02:00:00.000000001")),
    *(
        datetime.timedelta(seconds=5),
        datetime.time(9),
        "",
        "Z",
        "a",
        b"\xff",
        uuid.UUID(int=5),
        None,
    ),
]


def counts(groups):
    return grouped(gs.KMV(), (groups, range(len(groups))))


def test_groups_of_every_type_in_any_batches(device):
    for seed in range(3):
        order = np.random.default_rng(seed).permutation(len(IN_ORDER))
        by = grouped(
            gs.KMV(device=device),
            *(([IN_ORDER[i] for i in part], part) for part in np.split(order, 3)),
        )
        for each in (by, gs.from_bytes(by.to_bytes())):
            assert list(map(repr, each.groups)) == list(map(repr, IN_ORDER))
    assert all(by[group].estimate() == 1 for group in IN_ORDER)
    assert by.to_arrow()["group"].type == pa.string()


WORDS = ["b", None, "a", "b"] * 1100 + [f"c{i:04}" for i in range(5000)]


@pytest.mark.parametrize(
    "column",
    [
        pa.chunked_array([WORDS[:3], WORDS[3:]]),
        pa.array(WORDS).dictionary_encode(),
        pl.Series(WORDS),
        pl.Series(WORDS, dtype=pl.Categorical),
        pd.Series(WORDS, dtype="category"),
        pd.Series(WORDS, dtype=object),
        np.ma.array([word or "?" for word in WORDS], mask=[word is None for word in WORDS]),
    ],
    ids=lambda column: type(column).__name__,
)
def test_the_container_never_changes_the_groups(column):
    by = counts(column)
    assert by.groups.tolist() == ["a", "b", *WORDS[4400:], None]
    assert by.to_bytes() == counts(WORDS).to_bytes()


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        (np.array([3, -1, 3], "i1"), np.array([-1, 3])),
        (np.array([2**64 - 2, 5], "u8"), np.array([5, 2**64 - 2], "u8")),
        (np.array([True, False]), np.array([False, True])),
        (np.array([2.5, 0.5]), np.array([0.5, 2.5])),
        (pd.Series([2.0, np.nan, -0.0]), np.array([0, 2, None])),
        (pa.array([4, None]), np.array([4, None])),
        (np.array([9, 3], "M8[ns]"), np.array([3, 9], "M8[ns]")),
    ],
)
def test_the_type_of_groups(groups, expected):
    for by in (counts(groups), gs.from_bytes(counts(groups).to_bytes())):
        assert (by.groups.dtype, by.groups.tolist()) == (expected.dtype, expected.tolist())
        assert by.to_arrow()["group"].equals(pa.chunked_array([pa.array(expected)]))


def test_a_zone_outlasts_a_save():
    times = pd.Series(pd.date_range("2024-10-27 01:00", periods=3, freq="h", tz="Europe/Paris"))
    for groups in (times, list(times)):
        by = gs.from_bytes(counts(groups).to_bytes())
        assert [each.isoformat() for each in by] == [each.isoformat() for each in times]
        assert by.to_arrow()["group"].type.tz == "Europe/Paris"


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        (
            [np.datetime64(2, "ns"), datetime.datetime(1970, 1, 1, 0, 0, 1)],
            pa.array([2, 10**9], "timestamp[ns]"),
        ),
        (
            [np.timedelta64(3, "ms"), datetime.timedelta(seconds=1)],
            pa.array([3000, 10**6], "duration[us]"),
        ),
        ([b"a", "b"], pa.array(["a", "b"])),
        ([decimal.Decimal(1), decimal.Decimal("Infinity")], pa.array(["1", "Infinity"])),
    ],
)
def test_a_column_for_groups_of_several_types(groups, expected):
    assert counts(groups).to_arrow()["group"].combine_chunks() == expected


def test_composite_groups_agree_with_sql(device):
    table = pa.table(
        {"a": ["x", None, "x", None, "y", "x"], "b": [1, 1, None, None, 2, 1], "k": range(6)}
    )
    by = grouped(gs.KMV(device=device), (gs.composite(table["a"], table["b"]), table["k"]))
    expected = (
        duckdb.from_arrow(table).aggregate("a, b, count(distinct k)").order("a, b").fetchall()
    )
    assert (
        duckdb.from_arrow(by.to_arrow(names=["a", "b"])).select("a, b, estimate").fetchall()
        == expected
    )
    assert list(by) == [row[:2] for row in expected]
    assert (by["x", 1].estimate(), (None, None) in by, ("y", 1) in by, None in by) == (
        2,
        True,
        False,
        False,
    )
    with pytest.raises(KeyError, match="'y', 1"):
        by["y", 1]


def test_groups_and_keys_on_a_gpu(gpu):
    groups, values = np.arange(50, dtype="f4") % 4 / 2, np.arange(50, dtype="i2")
    by = grouped(gs.TopK(device=gpu), tuple(map(gpu.upload, (groups, groups * 3, values))))
    assert by.to_bytes() == grouped(gs.TopK(), (groups, groups * 3, values)).to_bytes()


def test_tables_of_each_kind():
    batch = ["a", "a", "b"], [1, 2, 2]
    assert grouped(gs.KLL(), batch).to_arrow(quantiles=[0.5, 0.999], names="count").to_pydict() == {
        **{"count_": ["a", "b"], "count": [2, 1], "min": [1, 2]},
        **{"p50": [1, 2], "p99.9": [2, 2], "max": [2, 2]},
    }
    top = pl.from_arrow(grouped(gs.TopK(1), batch).to_arrow())
    assert top.row(0) == ("a", 2, [{"key": 1, "estimate": 1, "lower": 1, "upper": 1}])
    with pytest.raises(ValueError, match="1 distinct names"):
        grouped(gs.KMV(), batch).to_arrow(names=["x", "y"])


MATRIX = np.where(np.arange(15_000) % 11, np.arange(15_000.0) % 997, np.nan).reshape(-1, 3)
NAMES = ["z", "a", "m"]


@pytest.mark.parametrize(
    "X",
    [
        MATRIX,
        np.asfortranarray(MATRIX),
        MATRIX.tolist(),
        pd.DataFrame(MATRIX, columns=NAMES),
        pl.DataFrame(MATRIX, NAMES),
        pa.table(list(MATRIX.T), NAMES),
        dict(zip(NAMES, MATRIX.T, strict=True)),
    ],
    ids=lambda X: type(X).__name__,
)
@pytest.mark.parametrize("weights", [None, np.arange(5000) % 3])
def test_by_column(X, weights):
    by = gs.by_column(gs.DDSketch(), X, weights)
    names = [0, 1, 2] if isinstance(X, np.ndarray | list) else NAMES
    for name, column in zip(names, MATRIX.T, strict=True):
        own = gs.DDSketch()
        own.update(column, weights)
        assert by[name] == own
    for each in (by, by + by, sum([by, by]), gs.from_bytes(by.to_bytes()), by.to("numpy")):
        assert list(each) == names


def test_by_column_of_a_query_with_a_generator_of_weights():
    by = gs.by_column(gs.KLL(), duckdb.sql("select 1 b, 2 a"), iter([3]))
    assert (list(by), by.count.tolist(), by.max.tolist()) == (["b", "a"], [3, 3], [1, 2])


def test_by_column_on_every_device(short_chunks):
    X = short_chunks.upload(MATRIX[:70].astype("f4"))
    assert gs.by_column(gs.KLL(device=short_chunks), X) == gs.by_column(gs.KLL(), MATRIX[:70])


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (np.arange(3), "matrix"),
        (pl.LazyFrame({"a": [1]}), "lazy"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "two columns"),
        (pa.table([[1], [2]], ["a", "a"]), "two columns"),
        ({"a": [1], "b": ["x"]}, "in the column 'b'"),
    ],
)
def test_bad_tables(X, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gs.by_column(gs.KLL(), X)


def test_a_column_of_booleans_does_not_rename_the_integers_of_another():
    frame = pd.DataFrame({"flag": [True, True, False], "quantity": [1, 1, 5]})
    tops = gs.by_column(gs.TopK(2), frame).top()
    assert repr([[hit.key for hit in hits] for hits in tops]) == "[[1, 0], [1, 5]]"


@pytest.mark.parametrize("large", [2**53 + 1, 10**400])
def test_an_integer_that_no_float_holds_makes_a_column_of_text(large):
    by = grouped(gs.KMV(), ([0.5, large], [1, 2]))
    assert by.to_arrow()["group"].to_pylist() == ["0.5", str(large)]

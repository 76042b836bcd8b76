"""Parquet and .npy files."""

import datetime
import decimal
import gzip
import io
import json
import uuid

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import gpusketch as gs
from gpusketch.files import npy, parquet, parquet_types
from tests.files.test_text import read


def saved(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


@pytest.mark.parametrize("wrap", [bytes, gzip.compress])
def test_parquet(tmp_path, monkeypatch, wrap):
    monkeypatch.setattr(parquet, "ROWS", 2)
    kept = {
        "n": [1, None, 2**62 + 1],
        "s": ["7", "NA", None],
        "t": [datetime.datetime(2020, 1, 2)] * 3,
    }
    table = {**kept, "d": [decimal.Decimal("1.50"), decimal.Decimal(2), None], "l": [[1], None, []]}
    pq.write_table(pa.table(table), buffer := io.BytesIO())
    (path := tmp_path / "no suffix").write_bytes(wrap(buffer.getvalue()))
    assert read(path.read_bytes()) == {**kept, "d": [1.5, 2, None], "l": ["[1]", None, "[]"]}
    assert [batch.to_pydict() for batch in gs.read_batches(path, "N")] == [
        {"N": [1, None]},
        {"N": [2**62 + 1]},
    ]
    with pytest.raises(ValueError, match=r"^the stream: "):
        read(wrap(buffer.getvalue()[:-5]))


@pytest.mark.parametrize("wrap", [bytes, gzip.compress])
def test_npy(monkeypatch, wrap):
    monkeypatch.setattr(npy, "ROWS", 2)
    grid = np.arange(10).reshape(5, 2)
    for array in (grid, np.asfortranarray(grid), grid.astype(">f4")):
        assert read(wrap(saved(array))) == {"1": [0, 2, 4, 6, 8], "2": [1, 3, 5, 7, 9]}
    assert read(wrap(saved(np.array(["007", "é"])))) == {"value": ["007", "é"]}
    assert read(wrap(saved(np.array([(1, 0.5)], "i1,f8"))), "F1") == {"F1": [0.5]}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (saved(np.arange(9))[:-1], "cut short"),
        (saved(np.array([{}])), "pickled"),
        (saved(np.ones((2, 2, 2))), "one or two dimensions"),
        (saved(np.arange(9)).replace(b"'shape'", b"(((((((", 1), "^the stream: "),
    ],
    ids=["cut", "objects", "cube", "header"],
)
def test_bad_npy(data, message):
    with pytest.raises(ValueError, match=message):
        read(data)


def test_what_is_not_a_file(tmp_path):
    for source, error in (
        (tmp_path / "none", FileNotFoundError),
        (7, TypeError),
        (io.StringIO("a"), TypeError),
    ):
        with pytest.raises(error):
            list(gs.read_batches(source))


def test_a_parquet_column_has_the_keys_that_it_has_in_python(tmp_path):
    columns = {
        "money": [decimal.Decimal("4.20"), decimal.Decimal(7), None],
        "close": [decimal.Decimal(f"1.{last:018}") for last in (1, 2, 3)],
        "id": [uuid.UUID(int=5), None, uuid.UUID(int=2**127)],
        "wait": [datetime.timedelta(seconds=45), None, datetime.timedelta(0)],
        "clock": [datetime.time(9, 30), datetime.time(), None],
    }
    ids = pa.array([each and each.bytes for each in columns["id"]], pa.uuid())
    for unit in ("ms", "us"):
        typed = {"id": ids, "wait": pa.array(columns["wait"], pa.duration(unit))}
        pq.write_table(pa.table({**columns, **typed}), tmp_path / unit)
        (batch,), h = gs.read_batches(tmp_path / unit), gs.KWiseHash(2)
        assert all(np.array_equal(h(batch[name]), h(items)) for name, items in columns.items())
    assert batch["wait"].to_pylist() == columns["wait"]
    for converted in (batch.to_pandas()["wait"], batch["wait"].to_numpy(zero_copy_only=False)):
        assert np.array_equal(h(converted), h(columns["wait"]))
    for dtype, longest in (("f8", 45e6), ("m8[s]", np.timedelta64(45, "s"))):
        (waits := gs.KLL(dtype=dtype)).update(batch["wait"])
        assert waits.max == longest


def parquet_bytes(table, **options):
    pq.write_table(table, buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def test_strings_with_a_nul_and_names_in_any_script():
    assert read(saved(np.array([b"a\0b", b"a\0c"], "S5")))["value"] == [b"a\0b", b"a\0c"]
    assert read(saved(np.array(["a\0é", ""])))["value"] == ["a\0é", ""]
    with pytest.warns(UserWarning, match="3.0"):
        data = saved(np.array([(1.5, 2)], [("цена", "f8"), ("n", "i1")]))
    assert read(data) == {"цена": [1.5], "n": [2]}


def test_every_type_of_npy_is_read():
    assert read(saved(np.array([5], "m8[h]")))["value"] == [datetime.timedelta(hours=5)]
    assert read(saved(np.array(["2024-03"], "M8[M]")))["value"] == [datetime.datetime(2024, 3, 1)]
    assert read(saved(np.array([([1, 2],)], [("v", "i1", 2)]))) == {"v": ["[1, 2]"]}


def test_columns_of_one_name():
    data = parquet_bytes(pa.table([[1], ["x"], [3]], names=["a", "b", "a"]))
    assert read(data) == {"a": [1], "b": ["x"], "a_3": [3]}
    assert read(data, ["a_3", "b"]) == {"a_3": [3], "b": ["x"]}


def test_sparks_timestamps():
    times = [datetime.datetime(9999, 12, 31), None, datetime.datetime(1, 1, 1, 0, 0, 0, 5)]
    table = pa.table({"t": times, "s": [{"t": time} for time in times], "ns": [1, 2, 3]})
    table = table.set_column(2, "ns", table["ns"].cast(pa.timestamp("ns")))
    (batch,) = gs.read_batches(
        io.BytesIO(parquet_bytes(table, use_deprecated_int96_timestamps=True))
    )
    assert batch["t"].to_pylist() == times
    assert batch["s"][0].as_py() == '{"t": "9999-12-31 00:00:00"}'
    assert batch["ns"].equals(table["ns"].chunk(0))


def test_intervals():
    fields = np.array([[0, 2, 3000], [14, 1, 0], [0, 0, 0]], "<u4")
    raw = pa.array([row.tobytes() for row in fields] + [None], pa.binary(12))
    expected = [datetime.timedelta(2, 3), "14 months, 1 day", datetime.timedelta(), None]
    assert parquet_types.intervals(raw).to_pylist() == expected


def test_values_that_python_cannot_hold():
    far = pa.array([2**31 - 1], pa.date32())
    table = pa.table(
        {"s": pa.array([b"\xff"]).view(pa.string()), "l": pa.ListArray.from_arrays([0, 1], far)}
    )
    assert read(parquet_bytes(table)) == {"s": [b"\xff"], "l": ['["5881580-07-11"]']}


def test_options_apply_to_typed_files_too():
    data = parquet_bytes(pa.table({"n": [-999, 1], "d": [datetime.date(2024, 3, 15), None]}))
    assert read(data, missing=["-999"], text="*") == {"n": [None, "1"], "d": ["2024-03-15", None]}
    with pytest.raises(ValueError, match="no column 'z'"):
        read(data, text="z")


@pytest.mark.parametrize(
    "kind",
    [pa.timestamp("ns"), pa.timestamp("ns", "Asia/Kolkata"), pa.duration("ns"), pa.time64("ns")],
)
def test_nested_nanoseconds_are_written_as_pandas_prints_them(kind):
    ticks = [0, 1, 1000, 10**6, 10**9, 3_723_000_000_120, None]
    if not pa.types.is_time(kind):
        ticks += [-1, -1000, -(10**15) - 7, 86_400 * 10**9, 1_710_000_000_123_456_789]
    lists = pa.array([[each] for each in ticks], pa.list_(kind))
    pq.write_table(pa.table({"x": lists}), file := io.BytesIO())
    (batch,) = gs.read_batches(io.BytesIO(file.getvalue()))
    assert batch["x"].to_pylist() == [json.dumps(row, default=str) for row in lists.to_pylist()]


@pytest.mark.parametrize("columns", [["x"], ["x", "y"]])
def test_long_row_groups_come_in_order(tmp_path, columns):
    table = pa.table({"x": np.arange(400_000), "y": np.arange(400_000) % 7})
    pq.write_table(table, tmp_path / "t.parquet", row_group_size=45_000)
    batches = gs.read_batches(tmp_path / "t.parquet", columns)
    assert pa.Table.from_batches(batches) == table.select(columns)

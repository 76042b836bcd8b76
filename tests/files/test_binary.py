"""Parquet and .npy files."""

import datetime
import decimal
import gzip
import io
import uuid

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import gpusketch as gs
from gpusketch.files import npy, parquet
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

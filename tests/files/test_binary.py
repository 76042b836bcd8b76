"""Parquet and .npy files."""

import datetime
import decimal
import gzip
import io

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

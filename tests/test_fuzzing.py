"""The start of bench/fuzzing.py's run, and what it has found."""

import io
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import gpusketch as gs
from bench import fuzzing


def test_forged_sketches_are_refused_or_work():
    loaded = sum(fuzzing.load_one(seed, "numpy") for seed in range(600))
    assert 30 < loaded < 300


def test_altered_data_files_are_refused_or_read():
    assert 100 < sum(map(fuzzing.read_one, range(600))) < 500


def test_an_encrypted_archive():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "a,b\n")
        archive.getinfo("a.csv").flag_bits |= 1
    with pytest.raises(ValueError, match="encrypted"):
        list(gs.read_batches(io.BytesIO(file.getvalue())))


def test_parquet_text_that_is_not_utf8():
    pq.write_table(pa.table({"name": ["antelope"]}), file := io.BytesIO(), compression="none")
    (batch,) = gs.read_batches(io.BytesIO(file.getvalue().replace(b"antelope", b"ant\xfflope")))
    assert batch["name"].to_pylist() == [b"ant\xfflope"]


@pytest.mark.parametrize("dtype", ["<U1", ">U1", [("name", "U1")], [("outer", [("name", "U1")])]])
def test_npy_text_beyond_unicode(dtype):
    np.save(file := io.BytesIO(), np.frombuffer(b"\xa4\0\0\xa4", dtype))
    with pytest.raises(ValueError, match="0xa40000a4 is no Unicode character"):
        list(gs.read_batches(io.BytesIO(file.getvalue())))

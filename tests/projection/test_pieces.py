"""`offset`, `out` and leading dimensions."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import gpusketch as gs
from gpusketch.backends import threads
from gpusketch.projection import base, dense
from tests import reference
from tests.containers import BFloat16Tensor, Tensor
from tests.helpers import traced
from tests.projection.test_transform import DeviceCsr, X, assert_product

BATCH = X[:36].reshape(3, 4, 3, 50).astype("f4")


@pytest.mark.parametrize("cache_bytes", [0, 2**20])
def test_a_piece_meets_its_own_columns(kind, device, monkeypatch, cache_bytes):
    monkeypatch.setattr(base, "TILE_BYTES", 1500)
    monkeypatch.setattr(dense, "CACHE_BYTES", cache_bytes)
    projection = kind(50, 21, device=device)
    for left, right in ((0, 13), (13, 13), (13, 14), (14, 50), (50, 50)):
        piece, matrix = X[:, left:right], projection.matrix()[:, left:right]
        for source in (sp.csr_array(piece[2:4]), sp.csr_array(piece), piece):
            rows = piece[2:4] if source.shape[0] == 2 else piece
            assert_product(projection.transform(source, offset=left), rows, matrix.T, "f8")
        back = projection.adjoint(X[:, :21], offset=left, width=right - left)
        assert_product(back, X[:, :21], matrix, "f8")
    assert projection.adjoint(X[:, :21], offset=44).shape == (37, 6)


def test_a_piece_on_the_device(kind, gpu):
    projection, piece = kind(90, 21, device=gpu), X.astype("f4")
    matrix = projection.matrix()[:, 30:80].T
    for source in (gpu.upload(piece), DeviceCsr(gpu, piece)):
        assert_product(projection.transform(source, offset=30).get(), X, matrix, "f4")


def test_a_piece_of_a_row_too_long_to_exist(kind, device):
    offset = 2**62 + 12345
    found = kind(2**63 - 1, 8, device=device).transform(np.eye(3), offset=offset)
    expected = [reference.column(kind.__name__, 8, 8, 0, offset + j) for j in range(3)]
    assert np.allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("offset", "error", "message"),
    [
        (48, ValueError, "3 features from offset 48 on run past this projection's 50"),
        (-1, ValueError, "offset"),
        (1.5, TypeError, "offset"),
        (None, ValueError, "X has 3 features, but this projection takes 50"),
    ],
)
def test_bad_offsets(offset, error, message):
    with pytest.raises(error, match=message):
        gs.SparseProjection(50, 4).transform(np.ones(3), offset=offset)


@pytest.mark.parametrize("count", [1, 2, 5, 20, 40])
@pytest.mark.parametrize(("k", "nonzeros"), [(70, 7), (33, 1), (40_001, 8)])
def test_a_few_long_rows_get_numpys_bits_from_any_threads(monkeypatch, count, k, nonzeros):
    rows = np.random.default_rng(0).standard_normal((count, 200_000 // count), np.float32)
    projection = gs.SparseProjection(10**6, k, nonzeros, device="cpu")
    expected = projection.to("numpy").transform(rows, offset=77)
    back = projection.to("numpy").adjoint(expected, offset=5, width=1000)
    for available in (1, 3):
        monkeypatch.setattr(threads, "available", lambda available=available: available)
        assert np.array_equal(projection.transform(rows, offset=77), expected)
        assert np.array_equal(projection.adjoint(expected, offset=5, width=1000), back)


def test_leading_dimensions(kind, device, monkeypatch):
    monkeypatch.setattr(base, "BLOCK_BYTES", 1000)
    projection = kind(50, 21, device=device)
    matrix = projection.matrix()
    for batch in (
        BATCH,
        BATCH.transpose(1, 0, 2, 3),
        BATCH[:, 1:, ::2],
        BATCH[:, :0],
        BATCH[:1, 0],
    ):
        assert_product(projection.transform(batch), batch, matrix.T, "f4")
        assert_product(projection.adjoint(batch[..., :21]), batch[..., :21], matrix, "f4")
    assert_product(projection.transform(BATCH.tolist()), BATCH, matrix.T, "f8")
    there = device.upload(BATCH)
    for source, batch in ((there, BATCH), (there[:, 1:, ::2], BATCH[:, 1:, ::2])):
        assert_product(device.download(projection.transform(source)), batch, matrix.T, "f4")


def test_a_fault_in_a_batch_is_located(kind, device):
    batch = BATCH.copy()
    batch[2, 1, 0, 7] = np.nan
    with pytest.raises(ValueError, match=r"NaN.* at row \(1, 2, 0\), column 7"):
        kind(50, 21, device=device).transform(batch.transpose(1, 0, 2, 3))


def test_a_strided_batch_is_not_copied_whole(monkeypatch):
    monkeypatch.setattr(base, "BLOCK_BYTES", 2**18)
    batch = np.ones((50, 40, 1000), "f4").transpose(1, 0, 2)
    projection = gs.SparseProjection(1000, 8, device="cpu")
    projection.transform(batch[:2])  # compiles
    assert traced(projection.transform, batch)[1] < 2  # of 7.6 MiB


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f4", "f8"])
def test_out_is_overwritten_in_any_layout(kind, device, monkeypatch, dtype):
    monkeypatch.setattr(base, "BLOCK_BYTES", 1000)
    projection = kind(50, 21, device=device)
    expected = projection.transform(BATCH, dtype="f8" if dtype == "f8" else "f4").astype(dtype)
    room = np.full((3, 6, 3, 30), np.nan, dtype)
    for out in (room[:, :4, :, :21].copy(), room[:, 1:5, :, 2:23]):
        assert projection.transform(BATCH, out=out) is out
        assert np.array_equal(out, expected)
    assert np.isnan(room).sum() == room.size - expected.size
    back = projection.adjoint(X[0, :21], out=np.ones(100)[::2])
    assert_product(back, X[0, :21], projection.matrix(), "f8")


def test_out_may_be_a_memory_map_a_tensor_or_on_another_device(kind, device, tmp_path):
    projection, rows = kind(50, 21, device=device), X.astype("f4")
    mapped = np.lib.format.open_memmap(tmp_path / "y.npy", "w+", np.float32, (40, 21))
    projection.transform(device.upload(rows), out=mapped[3:])
    mapped.flush()
    there, lent = device.upload(np.ones((37, 21), "f4")), np.ones((37, 21), "f4")
    projection.transform(sp.csr_array(rows), out=there)
    projection.transform(pd.DataFrame(rows), out=Tensor(lent))
    for found in (np.load(tmp_path / "y.npy")[3:], device.download(there), lent):
        assert_product(found, X, projection.matrix().T, "f4")


def read_only(array):
    array.setflags(write=False)
    return array


@pytest.mark.parametrize(
    ("out", "error", "message"),
    [
        (np.ones((2, 5)), ValueError, r"shape \(2, 4\), got \(2, 5\)"),
        (np.ones((2, 4), int), TypeError, "got int64"),
        (BFloat16Tensor(np.ones((2, 4))), TypeError, "got bfloat16"),
        (np.ones((2, 4), "f4"), ValueError, "out holds float32, but dtype is float64"),
        (read_only(np.ones((2, 4))), ValueError, "read-only"),
        (np.ma.masked_all((2, 4)), TypeError, "masked entries"),
        (np.lib.stride_tricks.as_strided(np.ones(4), (2, 4), (0, 8)), ValueError, "broadcast"),
        ([[0.0] * 4] * 2, TypeError, "got a list"),
    ],
)
def test_bad_out(out, error, message):
    with pytest.raises(error, match=message):
        gs.SparseProjection(3, 4).transform(np.ones((2, 3)), dtype=float, out=out)


def test_out_may_lie_beside_the_input_but_not_on_it(device):
    projection = gs.SparseProjection(30, 20, device=device)
    both = device.upload(X.astype(float))
    with pytest.raises(ValueError, match="shares memory with the input"):
        projection.transform(both[:, :30], out=both[:, 29:49])
    projection.transform(both[:, :30], out=both[:, 30:])
    assert_product(device.download(both)[:, 30:], X[:, :30], projection.matrix().T, "f8")


def test_a_refused_block_leaves_out_as_it_was(kind, device):
    out, projection = np.ones((2, 4), "f2"), kind(3, 4, device=device)
    with pytest.raises(OverflowError, match="row 1 of X is too large for float16"):
        projection.transform([[1, 2, 3], [1e7, 0, 0]], out=out)
    with pytest.raises(ValueError, match="NaN"):
        projection.transform([[1, 2, 3], [np.nan, 0, 0]], out=out)
    assert (out == 1).all()


def test_out_may_map_the_input_file_only_where_the_input_is_not(tmp_path):
    projection, path = gs.SparseProjection(8, 8, device="numpy"), tmp_path / "rows"
    rows = np.memmap(path, np.float32, "w+", shape=(2000, 8))
    rows[:] = np.arange(2000)[:, None]
    (tmp_path / "link").symlink_to(path)
    later = np.memmap(tmp_path / "link", np.float32, "r+", offset=999 * 32, shape=(1001, 8))
    with pytest.raises(ValueError, match="shares memory"):
        projection.transform(rows[:1000], out=later[:1000])
    expected = projection.transform(np.array(rows[:1000]))
    projection.transform(rows[:1000], out=later[1:])
    assert np.array_equal(rows[1000:], expected)

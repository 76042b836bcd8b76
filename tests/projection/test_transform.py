"""Every kind of input gives the product with the matrix."""

import types

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp

import gpusketch as gs
from gpusketch.backends import threads
from gpusketch.projection import base, dense
from tests import reference
from tests.containers import Tensor
from tests.emulator import TINY, emulated_cuda
from tests.helpers import traced

X = np.random.default_rng(0).integers(-9, 9, (37, 50)) * (np.arange(37) != 3)[:, None]
X[X % 3 == 0] = 0


def assert_product(found, left, right, dtype):
    """Within the worst-case rounding of a dot product."""
    assert (found.dtype, found.shape) == (dtype, (left @ right).shape)
    slack = (len(right) + 2) * np.finfo(dtype).eps * (np.abs(left) @ np.abs(right))
    assert (np.abs(found - left @ right) <= slack).all()


def containers(values):
    columns = {f"c{j}": column for j, column in enumerate(values.T.copy())}
    yield from (values, np.asfortranarray(values), values.astype(values.dtype.newbyteorder()))
    yield from (
        np.repeat(values, 2, axis=1)[:, ::2],
        values[::-1].copy()[::-1],
        np.ma.array(values),
    )
    yield from (np.tile(values, 2)[:, :50], Tensor(values), pd.DataFrame(columns))
    yield from (pl.DataFrame(columns), pa.table(columns))
    if values.dtype != np.float16:
        yield pd.DataFrame(columns).astype(pd.ArrowDtype(pa.from_numpy_dtype(values.dtype)))
        yield from (sp.csr_array(values), sp.csc_matrix(values), sp.coo_array(values))
        yield from (sp.lil_matrix(values), sp.bsr_array(values))


@pytest.mark.parametrize(
    ("given", "computed"), [("f2", "f4"), ("f4", "f4"), ("f8", "f8"), ("i1", "f8")]
)
def test_containers_and_types(kind, device, given, computed):
    projection = kind(50, 21, device=device)
    matrix = projection.matrix()
    for source in containers(X.astype(given)):
        assert_product(projection.transform(source), X, matrix.T, computed)


def test_lists_rows_and_empty_input(kind, device):
    projection = kind(50, 21, device=device)
    matrix = projection.matrix().T
    assert_product(projection.transform(X.tolist()), X, matrix, "f8")
    assert_product(projection.transform(X > 0, dtype=np.float32), X > 0, matrix, "f4")
    for row in (X[0], X[0].tolist(), pd.Series(X[0]), pl.Series(X[0]), sp.coo_array(X[0])):
        assert_product(projection.transform(row), X[0], matrix, "f8")
    assert (
        projection.transform(X[:0]).shape
        == projection.transform(sp.csr_array(X[:0])).shape
        == (0, 21)
    )
    assert not projection.transform(sp.csr_array((4, 50))).any()


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_adjoint(kind, device, dtype):
    projection = kind(70, 50, device=device)
    for source in (X.astype(dtype), np.asfortranarray(X, dtype)):
        assert_product(projection.adjoint(source), X, projection.matrix(), dtype)


@pytest.mark.parametrize("cache_bytes", [0, 2**20])
def test_blocks_and_tiles_do_not_show(kind, short_chunks, monkeypatch, cache_bytes):
    expected = kind(50, 21, device="numpy").matrix()
    monkeypatch.setattr(base, "BLOCK_BYTES", 3000)
    monkeypatch.setattr(base, "TILE_BYTES", 1500)
    monkeypatch.setattr(dense, "CACHE_BYTES", cache_bytes)
    projection = kind(50, 21, device=short_chunks)
    for rows in (X[2:4], X):  # fewer entries than features, then more
        assert_product(projection.transform(sp.csr_array(rows)), rows, expected.T, "f8")
    assert_product(projection.transform(X), X, expected.T, "f8")
    assert_product(projection.adjoint(X[:, :21]), X[:, :21], expected, "f8")
    assert np.array_equal(projection.matrix(), expected)
    assert projection.nbytes == (8400 if cache_bytes and kind is not gs.SparseProjection else 0)


@pytest.mark.parametrize("nonzeros", [1, 3, 100])
def test_output_tiles_that_cut_through_blocks(nonzeros):
    projection = gs.SparseProjection(50, 100, nonzeros, device=emulated_cuda(TINY))
    for source in (X, sp.csr_array(X)):
        assert_product(projection.transform(source), X, projection.matrix().T, "f8")


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_thread_count_does_not_change_a_bit(monkeypatch, dtype):
    random = np.random.default_rng(0)
    rows = random.normal(size=(203, 2001)).astype(dtype) * (random.random((203, 1)) < 0.7)
    projection, results = gs.SparseProjection(2001, 70, 7, device="cpu"), []
    for count in (1, 5):
        monkeypatch.setattr(threads, "available", lambda count=count: count)
        results.append([projection.transform(source) for source in (rows, sp.csr_array(rows))])
        results[-1].append(projection.adjoint(rows[:, :70]))
    assert all(map(np.array_equal, *results))
    assert_product(results[1][0], rows, projection.matrix().T, dtype)
    assert_product(results[1][1], rows, projection.matrix().T, dtype)


class DeviceCsr:
    """What we use of a CuPy sparse matrix."""

    def __init__(self, gpu, values):
        csr = sp.csr_array(values)
        arrays = {name: gpu.upload(getattr(csr, name)) for name in ("data", "indices", "indptr")}
        self.shape, self.dtype = csr.shape, csr.dtype
        self.csr = types.SimpleNamespace(shape=csr.shape, **arrays)

    def tocsr(self):
        return self.csr


def test_device_input_stays_there(kind, gpu):
    projection = kind(50, 21, device=gpu)
    matrix, there = projection.matrix(), gpu.upload(X.astype("f4"))
    assert_product(projection.transform(gpu.upload(X.T.astype("i2")).T).get(), X, matrix.T, "f8")
    assert_product(projection.adjoint(there[:, :21]).get(), X[:, :21], matrix, "f4")
    assert_product(projection.transform(there[:1].reshape(-1)).get(), X[0], matrix.T, "f4")
    assert_product(projection.transform(DeviceCsr(gpu, X.astype("f4"))).get(), X, matrix.T, "f4")


def test_a_column_index_out_of_range_on_the_device(kind, gpu):
    for index in (50, -1):
        source = DeviceCsr(gpu, X.astype("f4"))
        gpu.assign(source.csr.indices[5:6], gpu.upload(np.array([index], "i4")))
        with pytest.raises(ValueError, match="a column index is out of range"):
            kind(50, 21, device=gpu).transform(source)


def test_device_input_costs_a_word_or_two_of_traffic(kind):
    gpu = emulated_cuda()
    there = gpu.upload(X)
    gpu.driver.counts.clear()
    kind(50, 21, device=gpu).transform(there)
    words = 1 if kind is gs.SparseProjection else 2  # one waits for the matrix that is cached
    assert (gpu.driver.counts["uploads"], gpu.driver.counts["downloaded_bytes"]) == (0, 8 * words)


@pytest.mark.parametrize(("bad", "name"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_nan_and_infinity_are_located(kind, device, monkeypatch, bad, name):
    monkeypatch.setattr(base, "BLOCK_BYTES", 4000)
    values = X.astype(float)
    values[30, 7] = values[33, 2] = bad
    for source in (values, values.astype("f4"), sp.csc_array(values), device.upload(values)):
        with pytest.raises(ValueError, match=f"X contains {name}.* at row 30, column 7$"):
            kind(50, 21, device=device).transform(source)
    with pytest.raises(ValueError, match=f"Y contains {name}.* at row 30, column 7$"):
        kind(1, 50, device=device).adjoint(values)


def test_missing_values_are_located_by_name():
    columns = {"a": [1, 2], "b": [3, None]}
    for source in (pd.DataFrame(columns, dtype="Int8"), pl.DataFrame(columns), pa.table(columns)):
        with pytest.raises(ValueError, match=r"missing value at row 1, column 1 \('b'\)"):
            gs.SparseProjection(2, 2).transform(source)
    for source in ([[1, 3], [2, None]], np.ma.array([[1, 3], [2, 4]], mask=[[0, 0], [0, 1]])):
        with pytest.raises(ValueError, match="missing value at row 1, column 1"):
            gs.SparseProjection(2, 2).transform(source)


def test_a_result_too_large_for_float32():
    projection = gs.RademacherProjection(50, 1)
    with pytest.raises(OverflowError, match="row 0 of X is too large for float32"):
        projection.transform(projection.matrix(dtype="f4") * np.float32(1e38))


@pytest.mark.parametrize(
    ("source", "error", "message"),
    [
        (np.ones((2, 4)), ValueError, "X has 4 features, but this projection takes 3"),
        (sp.eye(4), ValueError, "X has 4 features"),
        (np.array(1.0), ValueError, r"shape \(\)"),
        (np.ones((2, 3), complex), TypeError, "complex128"),
        ([["a", "b", "c"]], TypeError, "cannot project"),
        ([[1, 2, 3], [1]], TypeError, "cannot project"),
        (pd.DataFrame({"a": [1], "name": ["x"], "b": [2]}), TypeError, "column 'name'"),
        (pl.DataFrame({"a": [1], "name": ["x"], "b": [2]}), TypeError, "column 'name'"),
        ("abc", TypeError, "type str"),
    ],
)
def test_bad_input(source, error, message):
    with pytest.raises(error, match=message):
        gs.SparseProjection(3, 2).transform(source)


@pytest.mark.parametrize(("part", "value"), [("indices", 3), ("indices", -1), ("indptr", 99)])
def test_a_corrupt_sparse_matrix_never_reaches_a_kernel(part, value):
    source = sp.csr_array(np.ones((3, 3)))
    getattr(source, part)[1] = value
    with pytest.raises(ValueError, match="corrupt"):
        gs.SparseProjection(3, 2).transform(source)


def test_a_column_index_above_2_to_the_31(kind, device):
    features = [2**31 + 5, 2**40 - 1]
    source = sp.csr_array(([1.0, 1.0], features, [0, 1, 2]), shape=(2, 2**40))
    expected = [reference.column(kind.__name__, 8, 8, 0, j) for j in features]
    assert np.allclose(kind(2**40, 8, device=device).transform(source), expected, atol=1e-6)


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_sparse_input_is_never_densified(kind, form):
    random = np.random.default_rng(0)
    rows, columns = np.arange(50) * 20011, random.integers(0, 10**4, 50)
    source = sp.coo_array((np.ones(50, "f4"), (rows, columns)), (10**6, 10**4)).asformat(form)
    projection = kind(10**4, 8, device="cpu")
    projection.transform(source.tocsr()[:1])  # compiles
    result, peak = traced(projection.transform, source)
    assert peak < 100  # the result has 31 MiB, and the dense input would have 38,000
    assert np.array_equal(result[rows], projection.matrix(dtype="f4").T[columns])
    assert np.count_nonzero(result.any(axis=1)) == 50


@pytest.mark.slow
def test_a_large_matrix_and_a_memory_map_are_never_held_whole(tmp_path):
    mapped = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", np.int8, (400, 200_000))
    mapped[:, -1] = 1
    projection = gs.RademacherProjection(200_000, 512, device="cpu")
    result, peak = traced(projection.transform, mapped)
    assert peak < 250  # in float64 the input has 610 MiB, and the matrix 780
    assert np.allclose(result, reference.column("RademacherProjection", 512, 512, 0, 199_999))


def test_an_arrow_column():
    X, projection = np.arange(24, dtype="f4").reshape(6, 4), gs.SparseProjection(4, 2)
    expected = X @ projection.matrix().T
    kinds = pa.list_(pa.float32(), 4), pa.list_(pa.float32()), pa.list_view(pa.float32())
    columns = [pa.array(X.tolist(), kind) for kind in kinds]
    for column in (*columns, pa.FixedShapeTensorArray.from_numpy_ndarray(X)):
        for given in (column[1:], pa.chunked_array([column[1:3], column[3:]])):
            found = projection.transform(given)
            assert found.dtype == np.float32
            assert np.allclose(found, expected[1:], atol=1e-5)
    for series in (pl.Series(columns[1]), columns[1].to_pandas(types_mapper=pd.ArrowDtype)):
        assert np.allclose(projection.transform(series), expected, atol=1e-5)
    for kind in kinds:
        assert projection.transform(pa.chunked_array([], kind)).shape == (0, 2)
    assert np.allclose(projection.transform(pa.array(X[2])), expected[2], atol=1e-5)
    assert np.allclose(projection.transform(pa.array([True] * 4)), projection.matrix().sum(1))
    for rows, message in [
        ([1.0, None, 3, 4], "column 1"),
        ([[1, 2, 3, 4], [1, 2, None, 4]], "row 1, column 2"),
        ([[1, 2, 3, 4], None], "row 1 of the column of lists is missing"),
        ([[1, 2, 3, 4], [1]], "row 1 of the column of lists has 1 values, and not 4"),
    ]:
        with pytest.raises(ValueError, match=message):
            projection.transform(pa.array(rows))
    with pytest.raises(TypeError, match="of type string"):
        projection.transform(pa.array([list("abcd")]))

"""Arrow's arrays on a GPU, and cuDF's, give what the same arrays give on the host."""

import datetime as dt
import decimal
import functools
import gc
import re
import sys
import time

import numpy as np
import pyarrow as pa
import pytest

import gpusketch as gs
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.sklearn import SparseRandomProjection
from tests.device_arrow import Producer, cudf_stand_in, on_device
from tests.emulator import emulated_cuda

NUMBERS = [None if i % 5 == 1 else i * i % 23 for i in range(230)]
WORDS = [None if n is None else "naïve ✓" * (n % 7) + str(n) * (n > 0) for n in NUMBERS]
CHUNK = 64


def ticks(kind, scale=1):
    stored = pa.int32() if kind.bit_width == 32 else pa.int64()
    return pa.array([n and n * scale for n in NUMBERS], stored).cast(kind)


COLUMNS = {
    **{kind: pa.array(NUMBERS, kind) for kind in ("i1", "u2", "i4", "i8", "u8", "f4", "f8")},
    "no nulls": pa.array(range(230), pa.int32()),
    "NaN": pa.array([1.5, np.nan, None] * 70),
    "bool": pa.array([True, None, False] * 70),
    "string": pa.array(WORDS),
    "empty strings": pa.array([""] * 70),
    "large binary": pa.array(WORDS, pa.large_string()).cast(pa.large_binary()),
    "categories": pa.array(WORDS).dictionary_encode(),
    "null among categories": pa.array(NUMBERS, "i2").dictionary_encode(null_encoding="encode"),
    "no categories": pa.nulls(70, pa.string()).dictionary_encode(),
    "nulls": pa.nulls(70),
    "date": ticks(pa.date32(), -1000),
    "timestamp": ticks(pa.timestamp("us", "Asia/Tokyo"), 10**15),
    "nanoseconds": ticks(pa.timestamp("ns"), 10**6),
    "categories of times": ticks(pa.timestamp("s")).dictionary_encode(),
    "duration": ticks(pa.duration("ms")),
    "time of day": ticks(pa.time32("s")),
}
USES = {
    "keys": (functools.partial(gs.CountSketch, 64, 3), lambda s, c, n: s.update(c)),
    "distinct": (functools.partial(gs.HyperLogLog, 6), lambda s, c, n: s.update(c)),
    "labels": (functools.partial(gs.TopK, 3), lambda s, c, n: s.update(c)),
    "in a universe": (
        functools.partial(gs.DyadicCountMin, 2**30, 8, 1),
        lambda s, c, n: s.update(c),
    ),
    "values": (functools.partial(gs.KLL, 8), lambda s, c, n: s.update(c)),
    "integers": (functools.partial(gs.KLL, 8, dtype="i8"), lambda s, c, n: s.update(c)),
    "instants": (functools.partial(gs.KLL, 8, dtype="M8[ms]"), lambda s, c, n: s.update(c)),
    "coarse": (functools.partial(gs.KLL, 8, dtype="M8[D]"), lambda s, c, n: s.update(c)),
    "fine": (functools.partial(gs.KLL, 8, dtype="M8[ns]"), lambda s, c, n: s.update(c)),
    "durations": (functools.partial(gs.KLL, 8, dtype="m8[us]"), lambda s, c, n: s.update(c)),
    "own weights": (functools.partial(gs.CountMin, 64, 3), lambda s, c, n: s.update(c, c)),
    "weights": (functools.partial(gs.CountMin, 64, 3), lambda s, c, n: s.update(range(n), c)),
}


def outcome(use, column, size, device):
    """The sketch, or the error."""
    make, feed = USES[use]
    try:
        feed(sketch := make(device=device), column, size)
    except (TypeError, ValueError, OverflowError) as error:
        return type(error), str(error)
    return sketch


@pytest.fixture
def short(gpu, monkeypatch):
    monkeypatch.setattr(gpu, "chunk", CHUNK)
    return gpu


@pytest.mark.parametrize("start", [0, 11])
@pytest.mark.parametrize("name", COLUMNS)
def test_every_type_in_every_role(short, name, start):
    array = COLUMNS[name][start:]
    for use in USES:
        found = outcome(use, on_device(array, short), len(array), short)
        assert found == outcome(use, array, len(array), "numpy"), use
    assert outcome("keys", on_device(array[:0], short), 0, short) == USES["keys"][0]()


@pytest.mark.parametrize("start", [0, 11])
@pytest.mark.parametrize("name", COLUMNS)
def test_many_items_at_once_are_those_of_the_host(gpu, monkeypatch, name, start):
    monkeypatch.setattr(gpu, "chunk", 5)
    array = COLUMNS[name][start:]
    column, expected = as_column(on_device(array, gpu), gpu), as_column(array, gpu)
    last = len(array) - 1
    for positions in ([], [1], [last, 0, 7, 7, 30], list(range(last, -1, -1))):
        assert repr(column.items(positions)) == repr(list(map(expected.item, positions)))


@pytest.mark.parametrize("dtype", ["?", "i1", "u2", "i4", "i8", "u8", "f2", "f4", "f8"])
def test_many_items_of_an_array_of_any_layout(gpu, monkeypatch, dtype):
    monkeypatch.setattr(gpu, "chunk", 3)
    bits = np.random.default_rng(0).integers(0, 256, 63 * np.dtype(dtype).itemsize, np.uint8)
    grid = (bits < 99 if dtype == "?" else bits.view(dtype)).reshape(7, 9)
    for cut in (lambda a: a, lambda a: a.T, lambda a: a[1:], lambda a: a.reshape(-1)[::-2]):
        expected = cut(grid).ravel()
        positions = [expected.size - 1, 0, 9, 9, *range(20, 30)]
        found = as_column(cut(gpu.upload(grid)), gpu).items(positions)
        assert repr(found) == repr(expected[positions].tolist())


def test_queries_answer_on_the_gpu(gpu):
    table, ranks = gs.CountMin(64, 3, device=gpu), gs.KLL(device=gpu)
    table.update(WORDS)
    ranks.update(NUMBERS)
    assert table.query(on_device(COLUMNS["string"], gpu)).get().tolist() == [*table.query(WORDS)]
    found = ranks.rank(on_device(COLUMNS["i4"], gpu)).get()
    assert np.array_equal(found, ranks.rank(NUMBERS), equal_nan=True)


@pytest.mark.parametrize(
    ("name", "use"),
    [
        *((name, "keys") for name in ("i4", "bool", "string", "categories", "timestamp")),
        *(("f4", "values"), ("nanoseconds", "instants"), ("i8", "own weights")),
        ("null among categories", "integers"),
    ],
)
def test_rows_stay_on_the_gpu(name, use):
    gpu, array = emulated_cuda(), COLUMNS[name].take(np.arange(40_000) % 200)
    (make, feed), producer = USES[use], on_device(array, gpu, spoil=lambda buffer: None)
    feed(sketch := make(device=gpu), producer, len(array))
    assert gpu.driver.counts["downloaded_bytes"] < len(array) / 10
    assert sketch == outcome(use, array, len(array), "numpy")


def test_each_export_is_released_once(gpu):
    producer, sketch = on_device(COLUMNS["categories"], gpu), gs.HyperLogLog(device=gpu)
    sketch.update(producer)
    with pytest.raises(TypeError, match="type str"):
        gs.KLL(device=gpu).update(producer)
    gc.collect()
    deadline = time.monotonic() + 60
    while producer.releases < 2 and time.monotonic() < deadline:
        time.sleep(0.01)
    assert (producer.exports, producer.releases) == (2, 2)


def test_what_cannot_be_read(gpu):
    sketch = gs.HyperLogLog(device=gpu)
    with pytest.raises(TypeError, match=r"decimal128\(2, 1\) cannot be read on a GPU"):
        sketch.update(on_device(pa.array([decimal.Decimal("1.5")]), gpu))
    with pytest.raises(TypeError, match="neither the CPU nor a CUDA GPU"):
        sketch.update(on_device(COLUMNS["i8"], gpu, device_type=10))


@pytest.mark.parametrize(
    "array",
    [
        pa.array([b"ab"], pa.binary(2)),
        pa.array([bytes(16)], pa.binary(16)).cast(pa.uuid()),
        pa.array(["{}"]).cast(pa.json_()),
    ],
    ids=lambda array: str(array.type),
)
def test_types_that_only_the_host_reads(gpu, array):
    with pytest.raises(TypeError, match=re.escape(f"{array.type} cannot be read on a GPU")):
        gs.HyperLogLog(device=gpu).update(on_device(array, gpu))


@pytest.mark.parametrize("name", ["i8", "no nulls", "string", "categories", "timestamp"])
def test_a_misaligned_buffer_is_refused(gpu, name):
    def upload(data):
        copy = gpu.upload(np.append(np.zeros(2, np.uint8), data))
        return copy, 2 + (copy.memory.ctypes.data if hasattr(copy, "memory") else copy.data.ptr)

    sketch = gs.CountMin(64, 3, device=gpu)
    with pytest.raises(ValueError, match="the Arrow column on the GPU is misaligned"):
        sketch.update(Producer(COLUMNS[name], upload, spoil=lambda buffer: None))
    assert sketch == gs.CountMin(64, 3)


def test_an_array_taken_apart_is_refused(gpu):
    keys = gpu.upload(np.arange(4))
    with pytest.raises(TypeError, match=r"an array inside a list .* passed whole, \(at 1\)"):
        gs.HyperLogLog(device=gpu).update([7, keys[:1], keys[1:]])


def test_the_interface_on_the_host():
    class OnHost:
        def __arrow_c_device_array__(self):
            return COLUMNS["string"].__arrow_c_device_array__()

    assert outcome("labels", OnHost(), 0, "numpy") == outcome("labels", WORDS, 0, "numpy")


@pytest.fixture
def cudf(gpu, monkeypatch):
    monkeypatch.setitem(sys.modules, "cudf", cudf_stand_in(gpu))
    return sys.modules["cudf"]


@pytest.mark.parametrize("name", ["i4", "string", "categories", "nanoseconds", "no categories"])
def test_cudfs_columns_and_their_slices(cudf, gpu, name):
    for array in (COLUMNS[name], COLUMNS[name][3:]):
        for kind in (cudf.Series, cudf.Index):
            assert outcome("labels", kind(array), 0, gpu) == outcome("labels", array, 0, "numpy")


def test_cudfs_tables_are_no_columns(cudf, gpu):
    sketch, series = gs.TopK(device=gpu), cudf.Series(pa.array([dt.date(2020, 1, 2)]))
    with pytest.raises(TypeError, match="a whole table"):
        sketch.update(cudf.DataFrame({"a": COLUMNS["i4"]}))
    with pytest.raises(TypeError, match="pass its levels"):
        sketch.update(cudf.MultiIndex(COLUMNS["i4"]))
    sketch.update(gs.composite(series, cudf.Series(pa.array(["a"]))))
    assert sketch.top()[0].key == (dt.date(2020, 1, 2), "a")


FRAME = {
    "a": pa.array([None, 1, 2, 3, 4], "i1")[1:],
    "b": pa.array([0.5, -1, 1e-40, 7], "f4"),
    "c": pa.array([True, False, True, True]),
}


@pytest.mark.parametrize("library", ["cuDF", "Arrow"])
def test_frames_are_projected_where_they_are(cudf, gpu, library):
    def frame(arrays):
        if library == "cuDF":
            return cudf.DataFrame(arrays)
        doubled = [pa.concat_arrays([array, array]) for array in arrays.values()]
        return on_device(pa.StructArray.from_arrays(doubled, list(arrays))[4:], gpu)

    projection = gs.SparseProjection(3, 5, device=gpu)
    expected = projection.to("numpy").transform(pa.table(FRAME))
    assert np.allclose(projection.transform(frame(FRAME)).get(), expected, rtol=1e-12, atol=0)
    with pytest.raises(ValueError, match=re.escape("missing value at row 2, column 1 ('b')")):
        projection.transform(frame({**FRAME, "b": pa.array([1, 2, None, 4])}))
    coded = FRAME["a"].dictionary_encode()
    category = "category" if library == "cuDF" else coded.type
    for column, kind in ((pa.array(list("abcd")), "string"), (coded, category)):
        with pytest.raises(TypeError, match=re.escape(f"the column 'c', of type {kind}.")):
            projection.transform(frame({**FRAME, "c": column}))


@pytest.mark.parametrize("library", ["cuDF", "Arrow"])
def test_the_estimators_take_a_frame(cudf, gpu, library):
    def frame(arrays):
        if library == "cuDF":
            return cudf.DataFrame(arrays)
        return on_device(pa.StructArray.from_arrays(arrays.values(), list(arrays)), gpu)

    estimator = SparseRandomProjection(2, random_state=0, device=gpu)
    found = estimator.fit_transform(frame(FRAME))
    assert estimator.n_features_in_ == 3
    with pytest.raises(ValueError, match=r"X has 1 features|feature names should match"):
        estimator.transform(frame({"b": FRAME["b"]}))
    with pytest.raises(ValueError, match=r"rows of 2, got the shape \(4, 3\)"):
        estimator.inverse_transform(frame(FRAME))
    expected = estimator.transform(np.array([each.to_pylist() for each in FRAME.values()], float).T)
    assert np.allclose(found.get(), expected)
    assert np.allclose(
        estimator.inverse_transform(found).get(), estimator.inverse_transform(expected)
    )

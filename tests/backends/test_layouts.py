"""Long columns in each layout, read where they lie, against the same keys in plain form."""

import collections

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gpusketch as gs
from gpusketch.backends import threads
from gpusketch.backends.cpu import heaviest
from gpusketch.backends.devices import resolve
from gpusketch.backends.interface import Keys
from gpusketch.backends.numpy import HOST
from gpusketch.core.inputs import keys as key_reader
from tests import reference
from tests.emulator import emulated_cuda
from tests.helpers import traced

RANDOM = np.random.default_rng(0)
CODES = RANDOM.zipf(1.2, 300_001) % 3000
GAPS = RANDOM.random(CODES.size) < 0.1
MAKERS = [
    lambda **o: gs.HyperLogLog(10, **o),
    lambda **o: gs.KMV(99, **o),
    lambda **o: gs.CountMin(999, 3, **o),
]


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setattr(threads, "available", lambda: 3)


def fed(make, column, device="cpu"):
    (sketch := make(device=device)).update(column)
    return sketch


def pieces(array):
    return pa.chunked_array([array[:5], array[5:90_003], array[90_003:91_000], array[91_000:]])


@pytest.mark.parametrize("longest", [12, 14, 31, 70])
def test_strings(longest):
    lengths = np.where(
        np.arange(3000) < 40, RANDOM.integers(0, 13, 3000), RANDOM.integers(0, longest + 1, 3000)
    )
    names = [
        "".join(RANDOM.choice(list("abcdefghijklmnopqrstuvwxyé"), length)) for length in lengths
    ]
    words = np.array(list(map(reference.word, names)), np.uint64)[CODES]
    texts = np.array(names)[CODES]
    h, gapped = gs.KWiseHash(2, device="cpu"), pa.array(texts.tolist(), mask=GAPS)
    for column in (
        texts,
        np.strings.encode(texts),
        texts.astype("T"),
        pl.Series(texts.tolist()),
        texts.tolist(),
    ):
        assert np.array_equal(h(column), h(words))
    categories = pl.Series(gapped).cast(pl.Categorical)
    columns = [
        pieces(gapped.cast(pa.string_view())),
        pieces(gapped.dictionary_encode()),
        categories,
    ]
    columns += [
        pd.Categorical(gapped.to_pandas()),
        gapped.to_numpy(False),
        pl.concat([categories[:9], categories[9:]], rechunk=False),
    ]
    for make in MAKERS:
        plain = fed(make, words[~GAPS], "numpy")
        assert [fed(make, column) == plain for column in columns] == [True] * len(columns)


def test_strings_that_threads_take_as_they_go():
    texts, h = np.resize(np.array(["ant", "é", "x" * 20]), 900_001), gs.KWiseHash(2, device="cpu")
    for column in (texts, pa.array(texts), pl.Series(texts)):
        assert np.array_equal(h(column), np.resize(h(texts[:3].tolist()), texts.size))
    texts[[500_000, 70_000]] = "\ud800"
    with pytest.raises(ValueError, match="position 70000 "):
        h(texts)


def test_a_dictionary_is_hashed_once(short_chunks, monkeypatch):
    hashed, original = [], short_chunks.hash_strings
    monkeypatch.setattr(
        short_chunks, "hash_strings", lambda *a: (hashed.append(a[2].size), original(*a))
    )
    column = pa.DictionaryArray.from_arrays(CODES[:1000] % 5, list("abcdefg"))
    for make in (*MAKERS, gs.TopK):
        fed(make, column, short_chunks)
    assert hashed == [7] * 4


def test_a_gpu_is_sent_only_the_text_that_views_use(monkeypatch):
    monkeypatch.setattr(key_reader, "TEXT_BYTES", 2000)
    column, gpu = pl.Series([f"{i:040}" for i in range(10_000)])[::100], emulated_cuda()
    assert fed(gs.HyperLogLog, column, gpu).to("numpy") == fed(gs.HyperLogLog, column.to_list())
    assert gpu.driver.counts["uploaded_bytes"] < 100 * 40 * 2


@pytest.mark.parametrize("dtype", ["i1", "u2", "i4", "u4"])
@pytest.mark.slow
def test_narrow_integers(dtype):
    values = (CODES * 2654435761).astype(dtype)
    for make in MAKERS[:2]:
        assert fed(make, values) == fed(make, values.astype(np.int64), "numpy")
        gapped = pieces(pa.array(values, mask=GAPS))
        assert fed(make, gapped) == fed(make, values[~GAPS].astype(np.int64), "numpy")


@pytest.mark.parametrize("source", ["f8", "f4", "f2", "i8", "u8", "i2", "?"])
@pytest.mark.slow
def test_sampled_values_with_gaps(source):
    values = (
        RANDOM.normal(0, 999, CODES.size).astype("f8" if source[0] == "f" else "i8").astype(source)
    )
    if source[0] == "f":
        values[::13], values[100:102] = np.nan, (np.inf, -np.inf)
    column = pieces(pa.array(values, mask=GAPS))[3:]
    present = values[3:][~GAPS[3:]].astype(float)
    ours = fed(lambda **o: gs.KLL(64, **o), column)
    assert (ours.count, ours.min, ours.max) == (
        np.sum(present == present),
        np.nanmin(present),
        np.nanmax(present),
    )
    assert ours == fed(lambda **o: gs.KLL(64, **o), column.to_pylist(), "numpy")
    assert fed(gs.KLL, values) == fed(gs.KLL, values.astype(float), "numpy")


@pytest.mark.parametrize("count", [3, 500, 2049, 10**5])
@pytest.mark.parametrize("stream", ["zipf", "gaps", "few", "uniform", "misled"])
def test_the_heaviest_totals_are_exact(monkeypatch, stream, count):
    keys = {"few": CODES % 5, "uniform": np.arange(2**18)}.get(stream, RANDOM.zipf(1.2, 2**19))
    present = RANDOM.random(keys.size) < 0.7 if stream == "gaps" else None
    if stream == "misled":  # a threshold that too few keys reach is noticed
        monkeypatch.setattr(heaviest, "_threshold", lambda *_: 5000)
    exact = collections.Counter((keys if present is None else keys[present]).tolist())
    found = resolve("cpu").combine_heaviest(Keys(keys.view(np.uint64), present), count)
    totals = dict(zip(found[0].view(np.int64).tolist(), found[1].tolist(), strict=True))
    least = exact.most_common(count)[-1][1]
    assert len(totals) == found[0].size
    assert (
        {key: n for key, n in exact.items() if n >= least}.items()
        <= totals.items()
        <= exact.items()
    )
    assert fed(gs.TopK, keys) == fed(gs.TopK, keys, HOST)


def test_top_keys_of_a_stream_that_drifts():
    keys = RANDOM.zipf(1.3, 2**22) + np.repeat([0, 0, 10**9, 7], 2**20)
    assert fed(gs.TopK, keys) == fed(gs.TopK, keys, HOST)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda v: v.astype("i4"),
        lambda v: pa.array(v / 2, mask=v % 9 == 0),
        lambda v: pd.Categorical.from_codes(v % 99, range(99)),
        lambda v: v.view("S8"),
        lambda v: gs.composite(v, v),
    ],
    ids=["int32", "nulls", "categories", "padded", "composite"],
)
@pytest.mark.slow
def test_scratch_memory_is_bounded(wrap):
    column = wrap(np.arange(12 * 10**6))
    takes_values = (
        not isinstance(column, gs.composite(0).__class__) and getattr(column, "dtype", None) != "S8"
    )
    for make in (*MAKERS, gs.TopK, *[gs.KLL] * takes_values):
        fed(make, wrap(np.arange(2**19)))  # compiles
        assert traced(fed, make, column)[1] < 64

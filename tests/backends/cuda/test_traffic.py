"""Copies, waits and atomics, counted in the emulator."""

import functools
import re

import numpy as np
import pyarrow as pa
import pytest

import gpusketch as gs
from tests.conformance.conftest import SKETCHES, UNWEIGHTED
from tests.device_arrow import on_device
from tests.emulator import emulated_cuda
from tests.helpers import ROOT


def traffic(gpu, function, *arguments):
    gpu.driver.counts.clear()
    function(*arguments)
    return gpu.driver.counts


def test_device_input_stays_on_the_device():
    gpu = emulated_cuda()
    keys, floats = gpu.upload(np.arange(20000)), gpu.upload(np.arange(20000, dtype="f4"))
    table, distinct = gs.CountSketch(64, 3, device=gpu), gs.HyperLogLog(device=gpu)
    for function in (table.update, table.query, distinct.update, gs.KWiseHash(4, device=gpu)):
        for batch in (keys, floats):
            counts = traffic(gpu, function, batch)
            assert counts["downloads"] == counts["uploads"] == 0
    for arguments in ((table.update, keys, floats), (table.update_dense, floats)):
        counts = traffic(gpu, *arguments)  # the verdict on the weights, and nothing else
        assert (counts["downloads"], counts["downloaded_bytes"], counts["uploads"]) == (1, 16, 0)
    assert traffic(gpu, table.merge, table.copy())["downloads"] == 0
    assert traffic(gpu, table.moment)["downloaded_bytes"] == 3 * 32


@pytest.mark.filterwarnings("ignore:some of these keys can be wrong")
def test_heavy_hitters_bring_back_few_estimates():
    gpu = emulated_cuda()
    sketch = gs.CountSketch(4096, 3, dtype=float, device=gpu)
    sketch.update_dense(np.random.default_rng(0).normal(size=60_000))
    assert traffic(gpu, sketch.heavy_hitters, 10, 60_000)["downloaded_bytes"] < 30_000


@pytest.mark.parametrize("weighted", [False, True])
def test_skewed_keys_do_not_pile_up_on_global_atomics(weighted):
    gpu, count = emulated_cuda(), 32 * 500
    keys, weights = np.full(count, 7), np.ones(count) if weighted else None
    wide, narrow = gs.CountMin(2**20, 3, device=gpu), gs.CountMin(64, 3, device=gpu)
    checks = 128 if weighted else 0  # one for each warp that checks weights
    assert traffic(gpu, wide.update, keys, weights)["global_atomics"] == 3 * 8 + checks  # blocks
    blocks = 4 if weighted else 2
    assert traffic(gpu, narrow.update, keys, weights)["global_atomics"] == 3 * blocks + checks
    assert wide.query(7) == narrow.query(7) == count
    assert traffic(gpu, gs.HyperLogLog(18, device=gpu).update, keys)["global_atomics"] == 1


@pytest.mark.parametrize(
    "make",
    [
        functools.partial(gs.AMS, 8, 3),
        functools.partial(gs.StableSketch, 1, 5, generator="nisan"),
        functools.partial(gs.MaxStableSketch, 3, 20_000, 8, 3),
        functools.partial(gs.PrecisionSketch, 1, 20_000, 512, 3, 8),
    ],
    ids=lambda make: make.func.__name__,
)
def test_norms_do_their_work_on_the_device(make):
    gpu = emulated_cuda()
    sketch, keys = make(device=gpu), gpu.upload(np.arange(20_000))
    counts = traffic(gpu, sketch.update, keys, keys)
    assert counts["uploads"] == 0
    assert counts["downloaded_bytes"] <= 28  # verdicts on keys and weights, and a count
    assert traffic(gpu, sketch.norm)["downloaded_bytes"] < keys.nbytes / 5


def test_tracking_waits_for_nothing():
    gpu = emulated_cuda()
    tracker, keys = gs.L2Tracker(64, 3, device=gpu), gpu.upload(np.arange(1000))
    tracker.track(keys)
    counts = traffic(gpu, tracker.track, keys)
    assert counts["downloads"] == counts["uploads"] == 0


@pytest.mark.parametrize(
    "make",
    [
        functools.partial(gs.KMV, 16),
        functools.partial(gs.FlajoletMartin, 4),
        functools.partial(gs.Morris, 30_000),
        functools.partial(gs.TopK, 4, capacity=16),
        functools.partial(gs.DyadicCountMin, 30_000, 4096, 2),
        functools.partial(gs.KLL, 16),
        functools.partial(gs.MRL, 0.2, 10**5),
        functools.partial(gs.QDigest, 0.5, 30_000),
    ],
    ids=lambda make: make.func.__name__,
)
def test_only_a_summary_of_a_batch_leaves_the_device(make):
    gpu = emulated_cuda()
    keys = gpu.upload(np.arange(30_000) ** 2 % 29_989)
    counts = traffic(gpu, make(device=gpu).update, keys)
    assert counts["downloaded_bytes"] + counts["uploaded_bytes"] < keys.nbytes / 40


def test_kmv_screens_with_one_atomic_for_each_warp_that_keeps_a_hash():
    gpu = emulated_cuda()
    counts = traffic(gpu, gs.KMV(16, device=gpu).update, gpu.upload(np.full(4096, 7)))
    assert (counts["screen_hashes_words"], counts["global_atomics"]) == (1, 2)  # one remembers it


def test_recovery_does_its_work_on_the_device():
    gpu = emulated_cuda()
    keys, graph = gpu.upload(np.arange(4000) % 97), gs.GraphSketch(97, 8, device=gpu)
    assert traffic(gpu, gs.SparseRecovery(4, device=gpu).update, keys)["downloaded_bytes"] == 8 + 96
    assert traffic(gpu, graph.update, keys[1:], keys[:-1])["downloaded_bytes"] == 16
    counts = traffic(gpu, graph.components)
    assert counts["add_components"] == counts["downloads"] > 1
    assert counts["downloaded_bytes"] < graph.nbytes / 10


MOST = {"KLL": 2, "MRL": 2, "QDigest": 2 + 10}  # its universe has 10 bits


def documented_waits():
    """From the table in the docs: for each sketch, the waits without weights and with them."""
    section = (ROOT / "docs/cuda.md").read_text().split("## Waits")[1].split("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \| (\d+) \| (\d*) ?\|", section, re.MULTILINE)
    return {name: counts for names, *counts in rows for name in re.findall(r"`(\w+)`", names)}


@pytest.mark.parametrize("name", [name for name in SKETCHES if name.isalnum() and name not in MOST])
def test_an_update_waits_as_often_as_the_docs_say(name):
    gpu = emulated_cuda()
    sketch, keys = SKETCHES[name](device=gpu), gpu.upload(np.arange(3000) ** 2 % 997)
    batch = [keys] * (2 if name in ("CascadedNorm", "GraphSketch") else 1)
    weights = gpu.upload(np.ones(3000, np.int64))
    sketch.update(*batch)
    waits = [str(traffic(gpu, sketch.update, *batch)["downloads"]), ""]
    if name not in UNWEIGHTED:
        waits[1] = str(traffic(gpu, sketch.update, *batch, weights)["downloads"])
    assert waits == documented_waits()[name]


@pytest.mark.parametrize("name", ["SupportFind", "SparseRecovery"])
def test_float_keys_cost_recovery_one_more_wait(name):
    gpu = emulated_cuda()
    sketch, keys = SKETCHES[name](device=gpu), gpu.upload(np.arange(3000, dtype="f4") % 997)
    assert traffic(gpu, sketch.update, keys)["downloads"] == int(documented_waits()[name][0]) + 1


def test_kll_waits_more_for_values_that_it_cannot_read_in_place():
    gpu, values = emulated_cuda(), np.arange(6000)
    for dtype, batch, waits in (
        ("f8", gpu.upload(np.repeat(values, 2))[::2], 3),
        ("M8[ms]", on_device(pa.array(values, pa.timestamp("s")), gpu), 4),
        ("i8", gpu.upload(values.astype("f4")), 5),
    ):
        assert traffic(gpu, gs.KLL(dtype=dtype, device=gpu).update, batch)["downloads"] == waits


IDS = np.arange(2000)
NAMES = pa.array([f"u{i}" for i in IDS])
LABELLED = {  # the columns of a key, and the waits to read them and then to fetch their labels
    "float32": ([IDS.astype("f4") / 4], 0, 1),
    "uint64": ([IDS.astype("u8")], 0, 1),
    "nulls": ([pa.array(IDS, mask=IDS % 9 == 0)], 0, 2),
    "timestamps": ([pa.array(IDS, pa.timestamp("s"))], 0, 1),
    "strings": ([NAMES], 1, 2),
    "strings with nulls": ([pa.array(NAMES.to_pylist(), mask=IDS % 9 == 0)], 1, 3),
    "categories": ([NAMES.dictionary_encode()], 1, 3),
    "composite": ([IDS.astype("i2"), NAMES], 1, 3),
}
MAY_BE_MISSING = ("float32", "nulls", "strings with nulls", "categories")


def key_of(columns, gpu=None):
    if gpu is not None:
        columns = [gpu.upload(c) if type(c) is np.ndarray else on_device(c, gpu) for c in columns]
    return gs.composite(*columns) if len(columns) > 1 else columns[0]


@pytest.mark.parametrize("name", LABELLED)
@pytest.mark.parametrize("make", [gs.TopK, gs.PrioritySample])
def test_a_first_update_fetches_its_labels_together(make, name):
    gpu, (columns, reading, labels) = emulated_cuda(), LABELLED[name]
    sketch, expected = make(600, device=gpu), make(600, device="numpy")
    waits = traffic(gpu, sketch.update, key_of(columns, gpu))["downloads"]
    expected.update(key_of(columns))
    assert sketch.to_bytes() == expected.to_bytes()
    # TopK has room for every key, so it waits for their positions but for no cut-off.
    own = 6 + (name in MAY_BE_MISSING) if make is gs.TopK else 3
    assert waits == own + reading + labels


@pytest.mark.filterwarnings("ignore:some of these keys can be wrong")
@pytest.mark.parametrize("name", LABELLED)
def test_heavy_hitters_fetch_their_candidates_together(name):
    gpu, (columns, *_) = emulated_cuda(), LABELLED[name]
    sketch = gs.CountSketch(2**14, 5, device=gpu)
    sketch.update(key_of(columns), IDS + 1)
    few, many = (
        traffic(gpu, sketch.heavy_hitters, k, key_of(columns, gpu))["downloads"] for k in (2, 500)
    )
    assert few == many < 25
    expected = sketch.to("numpy").heavy_hitters(500, key_of(columns))
    assert sketch.heavy_hitters(500, key_of(columns, gpu)) == expected


@pytest.mark.parametrize("encode", [lambda array: array, pa.Array.dictionary_encode])
def test_only_the_strings_of_labels_leave_the_device(encode):
    gpu, names = emulated_cuda(), pa.array([f"{i:0500}" for i in IDS])
    counts = traffic(gpu, gs.PrioritySample(10, device=gpu).update, on_device(encode(names), gpu))
    assert counts["downloaded_bytes"] < names.nbytes / 40


@pytest.mark.parametrize("length", [10, 3000, 70_001])
@pytest.mark.parametrize("name", MOST)
def test_a_quantile_sketch_waits_a_few_times(name, length):
    gpu = emulated_cuda()
    values = gpu.upload(np.arange(length) ** 2 % 997)
    assert traffic(gpu, SKETCHES[name](device=gpu).update, values)["downloads"] <= MOST[name]


@pytest.mark.parametrize("source", ["f8", "f4", "f2", "i8", "u8", "i4", "u2", "i1", "?"])
@pytest.mark.parametrize(("k", "length"), [(8, 70_001), (200, 9001), (1000, 2**20 + 77)])
def test_kll_waits_twice_for_any_numbers_and_agrees_with_the_host(source, k, length):
    if k == 1000 and source != "f4":
        length = 3000
    gpu, random = emulated_cuda(), np.random.default_rng(0)
    values = random.integers(0, 256, length * np.dtype(source).itemsize, np.uint8).view(source)
    values = values.view("u1") < 99 if source == "?" else values
    values[np.isnan(values)] = 1  # all other bit patterns stay, subnormals among them
    sketches = gs.KLL(k, device=gpu), gs.KLL(k, device="numpy")
    assert traffic(gpu, sketches[0].update, gpu.upload(values))["downloads"] == 2
    sketches[1].update(values)
    assert sketches[0] == sketches[1]
    assert (sketches[0].min, sketches[0].max) == (float(values.min()), float(values.max()))


@pytest.mark.parametrize("width", [64, 2**20])
def test_a_long_batch_waits_no_more_than_a_short_one(width):
    gpu = emulated_cuda()
    gpu.chunk, keys = 256, gpu.upload(np.arange(20_000))
    table = gs.CountMin(width, 3, device=gpu)
    assert traffic(gpu, table.update, keys, 2**40)["downloads"] == 0
    assert traffic(gpu, table.update, keys, keys)["downloads"] == 1
    assert traffic(gpu, gs.KLL(16, dtype="i8", device=gpu).update, keys)["extremes"] == 1

"""The paths of the CPU backend that only long batches take."""

import numpy as np
import pyarrow as pa
import pytest

import gpusketch as gs
from gpusketch.backends import selftest, threads
from gpusketch.backends.cpu import jit, tally
from gpusketch.backends.devices import resolve
from gpusketch.backends.interface import PRIME, Keys, RowHashes
from gpusketch.backends.numpy.hashing import polynomial, to_field
from tests.helpers import run_python

KEYS = np.random.default_rng(0).zipf(1.2, 400_003)
GAPPED = np.where(KEYS % 5 == 0, np.nan, KEYS)


@pytest.fixture(params=[1, 2, 5], autouse=True)
def thread_count(request, monkeypatch):
    monkeypatch.setattr(threads, "available", lambda: request.param)


def both(kind, *arguments, **options):
    return [kind(*arguments, device=device, **options) for device in ("cpu", "numpy")]


@pytest.mark.parametrize("thread_count", [1], indirect=True)
@pytest.mark.parametrize("kind", [gs.CountMin, gs.CountSketch])
@pytest.mark.parametrize("width", [1, 1000, 2**14, 2**15, 2**16, 70_000, 2**21])
def test_tables_at_any_thread_count(kind, width, monkeypatch):
    def fed(device):
        sketch = kind(width, 5, device=device)
        sketch.update(KEYS)
        sketch.update(KEYS[:200_000], -(2**40))
        sketch.update(GAPPED[:200_000], KEYS[:200_000] % 7 - 3)
        return sketch, sketch.query(GAPPED[:140_000])

    plain, estimates = fed("numpy")
    for count in (1, 2, 5):
        monkeypatch.setattr(threads, "available", lambda count=count: count)
        fast, found = fed("cpu")
        assert fast == plain
        assert np.array_equal(found, estimates)


@pytest.mark.parametrize(
    "make",
    [
        lambda **options: gs.AMS(100, 3, **options),
        lambda **options: gs.L2Tracker(100, 9, **options),
        lambda **options: gs.MaxStableSketch(3, 2**64, 20_000, 7, **options),
    ],
)
def test_norms_at_any_thread_count(make):
    fast, plain = both(make)
    fast.update(GAPPED[:140_000]), plain.update(GAPPED[:140_000])
    assert fast == plain


@pytest.mark.parametrize("precision", [4, 10])
def test_screened_registers(precision):
    fast, plain = both(gs.HyperLogLog, precision)
    for keys in (GAPPED, KEYS, pa.array(KEYS + 10**6, mask=KEYS % 3 == 0)):
        fast.update(keys), plain.update(keys)
        assert fast == plain


def test_hashes_in_parallel():
    fast, plain = both(gs.KWiseHash, 3)
    strings = pa.array(KEYS[:150_000]).cast(pa.string())
    assert np.array_equal(fast(strings), plain(strings))


@pytest.mark.parametrize("thread_count", [2], indirect=True)
@pytest.mark.parametrize("name", selftest.CHECKS)
def test_selftest(name):
    assert selftest.check(resolve("cpu"), name, large=2**18) is None


@pytest.mark.parametrize("thread_count", [1], indirect=True)
@pytest.mark.slow
def test_compiled_code_is_cached_and_a_cache_is_optional(tmp_path):
    code = """
        import gpusketch as gs
        from gpusketch.backends.cpu.hashing import _polynomial
        gs.KWiseHash(2, device="cpu")(1)
        print(len(_polynomial.stats.cache_hits))
    """
    assert [run_python(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)] == ["0", "1"]
    nowhere = "from numba.core import caching; caching.CacheImpl._locator_classes = []"
    assert run_python(f"\n        {nowhere}{code}", NUMBA_CACHE_DIR=str(tmp_path)) == "0"


@pytest.mark.parametrize("thread_count", [2], indirect=True)
@pytest.mark.parametrize("width", [1, 3, 2**14, 2**18 - 1, 2**18 + 1])
def test_hashes_on_the_edge_of_a_bucket(width):
    """The constant terms put one key just beside a border in each row, where floats cannot tell."""
    random, key = np.random.default_rng(width), np.array([12345], np.uint64)
    words = random.integers(0, PRIME, (300 if width < 2**15 else 20, 4), np.uint64)
    for row in words:
        row[0], border = 0, -(-int(random.integers(0, 2 * width) << 32) // width) << 28
        now = polynomial(row, to_field(key, words[0, 1])).item()
        row[0] = (border + int(random.choice([-1, 0, -(2**33), 2**33])) - now) % PRIME
    hashes, tables = RowHashes(True, words, words[0, 1]), np.zeros((2, len(words), width), int)
    for table, device in zip(tables, ("cpu", "numpy"), strict=True):
        resolve(device).scatter_add(table, hashes, Keys(key), 1)
    assert np.array_equal(*tables)


@pytest.mark.parametrize("thread_count", [2], indirect=True)
def test_screening_at_the_edge_of_the_limit():
    words, keys = np.array([3**37, 5**25, 7**20], np.uint64), Keys(np.arange(128, dtype="u8"))
    ordered = resolve("numpy").screen_hashes(words, keys, 2**61, 128).tolist()
    for count, limit in enumerate(ordered):
        found = [resolve("cpu").screen_hashes(words, keys, limit + more, 128) for more in (0, 1)]
        assert [each.size for each in found] == [count, count + 1]


@pytest.mark.parametrize("dtype", ["f8", "i8"])
def test_sorting_and_searching(dtype):
    fast, plain = both(gs.MRL, 0.01, 10**6, dtype=dtype)
    values = (KEYS % 1000).astype(dtype)
    fast.update(values), plain.update(values)
    assert fast == plain
    queries = GAPPED if dtype == "f8" else KEYS - 2
    assert np.array_equal(fast.rank(queries), plain.rank(queries), equal_nan=True)


def test_long_weights_are_checked_and_a_long_view_may_have_gaps(monkeypatch):
    sketch, last = gs.L2Tracker(8, 1, dtype=float, device="cpu"), np.arange(KEYS.size) == 400_000
    for bad, message in ((np.nan, "NaN"), (np.inf, "infinite"), (-1.0, "negative")):
        with pytest.raises(ValueError, match=f"position 400000 is {message}"):
            sketch.update(KEYS, np.where(last, bad, 1))
    with pytest.raises(OverflowError, match="position 400000"):
        gs.CountMin(8, 1, device="cpu").update(KEYS, np.where(last, -(2**63), 1))
    monkeypatch.setattr(resolve("cpu"), "chunk", 2**16)
    fast, plain = both(gs.KLL, 50)
    fast.update(GAPPED), plain.update(GAPPED)
    assert fast == plain


@pytest.mark.parametrize("thread_count", [2], indirect=True)
def test_repeats_are_combined_for_several_levels():
    fast, plain = both(gs.PrecisionSketch, 1, 2**32, 64, 3, 4)
    fast.update(KEYS[:140_000] % 2**32), plain.update(KEYS[:140_000] % 2**32)
    assert fast == plain


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("offset", [0, 1, 15])
def test_strips_at_any_alignment(order, offset):
    X = np.empty(320 * 48 + offset, np.float32)[offset:].reshape(320, 48, order=order)
    X[:] = KEYS[: X.size].reshape(X.shape) % 9
    fast, plain = both(gs.SparseProjection, 48, 20, 4)
    assert np.array_equal(fast.transform(X), plain.transform(X))


@pytest.mark.parametrize("kind", [gs.CountMin, gs.CountSketch])
@pytest.mark.parametrize("width", [1, 64, 1000])
def test_counting_in_bytes_takes_runs_of_any_length(kind, width):
    lengths = [*range(50), 4095, 4096, 4097, 4096 + 33, 2**14 + 17]
    keys = np.random.default_rng(0).integers(0, 2**64, sum(lengths), np.uint64)
    expected = kind(width, 3, device="numpy")
    expected.update(keys)
    batches = map(jit.frozen, np.split(keys, np.cumsum(lengths)))
    assert np.array_equal(tally.counts((3, width), expected._hashes, batches), expected.table)

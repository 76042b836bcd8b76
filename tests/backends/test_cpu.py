"""The paths of the CPU backend that only long batches take."""

import numpy as np
import pyarrow as pa
import pytest

import gpusketch as gs
from gpusketch.backends import selftest, threads
from gpusketch.backends.devices import resolve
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

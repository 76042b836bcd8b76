"""device="auto" without a GPU: when it compiles, and that the bytes do not depend on that."""

import math
import os
import pty
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse

import gpusketch as gs
from gpusketch.backends import cores, lazy, threads
from gpusketch.backends.devices import resolve
from tests import reference
from tests.conformance.conftest import EXACT, SKETCHES, UNWEIGHTED, feed
from tests.helpers import ROOT, run_python


@pytest.fixture
def reluctant(monkeypatch):
    """One that compiles only where NumPy's bytes would differ."""
    monkeypatch.setattr(lazy, "FIRST_BUDGET", 1e300)
    monkeypatch.setattr(lazy, "LATER_BUDGET", 1e300)
    monkeypatch.setattr(threads, "available", lambda: 3)
    return lazy.LazyBackend(lambda: resolve("cpu"))


def test_every_compiled_kernel_has_a_cost():
    compiled = vars(type(resolve("cpu")))
    assert lazy.COSTS.keys() == {
        name for name in compiled if isinstance(compiled[name], staticmethod)
    }


FLOAT_SKETCHES = {
    **{name: {} for name in SKETCHES if name not in EXACT},
    **{
        name: {"dtype": "f8"}
        for name in ("CountMin", "CountSketch", "AMS", "TopK", "DyadicCountMin")
    },
}


@pytest.mark.parametrize("name", FLOAT_SKETCHES)
@pytest.mark.slow
def test_sketches_have_the_bytes_of_the_compiled_kernels(reluctant, name):
    random = np.random.default_rng(0)
    sketches = [SKETCHES[name](**FLOAT_SKETCHES[name], device=each) for each in (reluctant, "cpu")]
    for length in (5, 3000, 70_000) if name == "MRL" else (5, 3000, 140_000, 270_000):
        keys, weights = random.zipf(1.1, length) % 1024, []
        if name not in UNWEIGHTED and getattr(sketches[0], "dtype", np.dtype("i8")).kind == "f":
            weights = [random.random(length) * (keys % 7 > 0)]
        for sketch in sketches:
            feed(sketch, keys, *weights)
        assert sketches[0].to_bytes() == sketches[1].to_bytes(), length


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("kind", [gs.SparseProjection, gs.GaussianProjection])
@pytest.mark.slow
def test_projections_have_the_bits_of_the_compiled_kernels(reluctant, kind, dtype):
    X = np.random.default_rng(0).normal(size=(21, 17_000)).astype(dtype)
    ours, compiled = (kind(17_000, 40, device=each) for each in (reluctant, "cpu"))
    for rows in (X, X[0], sparse.csr_array(X * (X > 1))):
        assert np.array_equal(ours.transform(rows), compiled.transform(rows))
    assert np.array_equal(ours.adjoint(X[:, :40]), compiled.adjoint(X[:, :40]))
    assert all(spent < math.inf for spent in reluctant._spent.values())


def test_many_small_calls_add_up_to_a_large_job():
    opened = []
    backend = lazy.LazyBackend(lambda: opened.append(True) or resolve("cpu"))
    sketch, compiled = gs.HyperLogLog(device=backend), gs.HyperLogLog(device="cpu")
    batches = [np.arange(i, i + 10**6) for i in range(45)]
    for number, batch in enumerate(batches):
        assert bool(opened) == (number >= 40)
        sketch.update(batch), compiled.update(batch)
    assert (sketch, sketch.device, opened) == (compiled, "cpu", [True])


@pytest.mark.parametrize("wrap", [list, np.array, lambda items: pa.array(items, pa.string_view())])
def test_one_very_long_string_is_a_large_job(wrap):
    backend = lazy.LazyBackend(lambda: resolve("cpu"))
    assert gs.KWiseHash(2, device=backend)(wrap(["x" * 10**6]))[0] == reference.kwise(
        2, 0, "x" * 10**6
    )
    assert backend._budget == lazy.LATER_BUDGET


def test_numba_that_fails_late_is_done_without():
    def broken():
        raise RuntimeError("device 'cpu' needs Numba")

    (backend := lazy.LazyBackend(broken)).expect_large_job()
    sketch = gs.CountMin(64, 2, device=backend)
    with pytest.warns(RuntimeWarning, match="needs Numba"):
        sketch.update(["a", "b", "a"])
    assert (sketch.query("a"), sketch.device) == (2, "numpy")


def test_a_small_job_imports_nothing_heavy(tmp_path):
    code = """
        import sys, numpy as np, gpusketch as gs
        keys = np.random.default_rng(0).zipf(1.2, 200_000)
        tables = gs.CountMin(999, 5), gs.CountSketch(999, 5)
        for sketch in (*tables, gs.HyperLogLog(), gs.KMV(), gs.TopK(), gs.KLL()):
            sketch.update(keys)
        gs.HyperLogLog().update(["ant", None])
        gs.SparseProjection(1000, 64).transform(np.ones((200, 1000)))
        print(sketch.device, {"numba", "pandas", "pyarrow"} & set(sys.modules))
    """
    assert run_python(code, CUDA_VISIBLE_DEVICES="", GPUSKETCH_DEVICE="") == "cpu set()"


def test_with_numbas_compiler_turned_off():
    code = """
        import warnings, numpy as np, gpusketch as gs
        warnings.simplefilter("error")
        (sketch := gs.StableSketch(1, 4)).update(np.arange(300_000))  # which would be compiled
        try:
            gs.HyperLogLog(device="cpu")
        except RuntimeError as error:
            print(sketch.device, "NUMBA_DISABLE_JIT" in str(error))
    """
    assert run_python(code, NUMBA_DISABLE_JIT="1", CUDA_VISIBLE_DEVICES="") == "numpy True"


@pytest.mark.slow
def test_only_a_terminal_is_told_of_compiling_and_only_when_cold(tmp_path):
    def complaint(cache, is_terminal):
        ours, theirs = pty.openpty() if is_terminal else os.pipe()
        code = "import os, gpusketch as gs; gs.KWiseHash(2, device='cpu')(1); os.write(2, b'.')"
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / cache)}
        subprocess.run(
            [sys.executable, "-c", code], env=environment, cwd=ROOT, stderr=theirs, check=True
        )
        text = os.read(ours, 9999).decode()
        os.close(ours), os.close(theirs)
        return text.count("compiling")

    assert [complaint("a", True), complaint("a", True), complaint("b", False)] == [1, 0, 0]


@pytest.mark.parametrize(
    ("files", "environment", "count"),
    [
        ({}, {}, 64),
        ({"cpu.max": "max 100000"}, {}, 64),
        ({"cpu.max": "150000 100000"}, {}, 2),
        ({"a/cpu.max": "300000 100000", "a/b/cpu.max": "900000 100000"}, {}, 3),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, {}, 1),
        ({"cpu/c/cpu.cfs_quota_us": "400000", "cpu/c/cpu.cfs_period_us": "100000"}, {}, 4),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, {}, 64),
        ({}, {"OMP_NUM_THREADS": "1"}, 1),
        ({}, {"OMP_NUM_THREADS": "6,2"}, 6),
        ({}, {"OMP_NUM_THREADS": "many"}, 64),
        ({"cpu.max": "200000 100000"}, {"OMP_NUM_THREADS": "8"}, 2),
        ({"cpu.max": "200000 100000"}, {"OMP_NUM_THREADS": "1", "GPUSKETCH_THREADS": "5"}, 5),
    ],
)
def test_quotas_and_variables_limit_the_threads(tmp_path, monkeypatch, files, environment, count):
    for name, text in {**files, "membership": "2:cpu,cpuacct:/c\n0::/a/b"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cores, "_GROUPS", tmp_path)
    monkeypatch.setattr(cores, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in ("GPUSKETCH_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.setenv(name, environment.get(name, ""))
    assert threads.available.__wrapped__() == count

"""First contact with a GPU. tests/backends/cuda/test_cupy_driver.py runs these on the mock."""

import contextlib
import gc
import threading
import types
import weakref

import cupy
import numpy as np
import pyarrow as pa
import pytest

import gpusketch as gs
from gpusketch.backends import devices
from gpusketch.backends.cuda import loans
from gpusketch.cli import app
from gpusketch.projection.results import Result
from gpusketch.sklearn import GaussianRandomProjection
from tests.containers import as_bfloat16
from tests.device_arrow import Producer
from tests.mock_gpu import calls
from tests.mock_gpu.devices import machine

KEYS = np.arange(3000) % 7


@pytest.fixture(autouse=True)
def nothing_on_loan():
    """Wait until the memory that earlier tests lent has been handed back.

    That happens on another thread, or in a garbage collection, and the owners then use the GPU.
    Their calls would be counted as this test's. Loans end in order, so we wait for one more.
    """
    gc.collect()
    last, is_back = set(), threading.Event()
    weakref.finalize(last, is_back.set)
    loan = loans.Loan(last, {}, lambda: types.SimpleNamespace(synchronize=list))
    del last, loan
    assert is_back.wait(60)


@pytest.fixture
def unopened(monkeypatch):
    """No device has been tried yet."""
    monkeypatch.setattr(devices, "_opened", {"numpy": devices.HOST})
    monkeypatch.delenv("GPUSKETCH_DEVICE", raising=False)
    calls.counts.clear()


class Lent:
    """Another library's tensor. Once it is let go, a stream of that library overwrites it."""

    def __init__(self, values):
        self.array = cupy.asarray(values)
        cupy.cuda.get_current_stream().synchronize()

    def reuse_when_let_go(self):
        array, was_reused = self.array, threading.Event()

        def reuse():
            with array.device, cupy.cuda.Stream(non_blocking=True) as side:
                array.fill(99)
                side.synchronize()
            was_reused.set()

        weakref.finalize(self, reuse)
        return was_reused


class ByInterface(Lent):
    @property
    def __cuda_array_interface__(self):
        return self.array.__cuda_array_interface__


class ByDlpack(ByInterface):
    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, **options):
        """The capsule keeps this object alive, as a tensor's does."""
        return cupy.asarray(self).__dlpack__(**options)


@pytest.mark.parametrize("on_side_stream", [False, True])
@pytest.mark.parametrize("kind", [ByDlpack, ByInterface])
def test_a_borrowed_tensor_outlives_the_kernels_that_read_it(kind, on_side_stream):
    with cupy.cuda.Stream(non_blocking=True) if on_side_stream else cupy.cuda.Stream.null:
        sketch, tensor = gs.CountMin(512, 3, device="cuda"), kind(KEYS)
        was_reused = tensor.reuse_when_let_go()
        sketch.update(tensor)
        del tensor
        assert was_reused.wait(60)  # with no further call of ours
        assert sketch.query([0, 99]).tolist() == [429, 0]


def test_without_the_loan_the_counts_are_wrong(monkeypatch):
    monkeypatch.setattr(loans.Loan, "__del__", lambda self: None)
    sketch, tensor = gs.CountMin(512, 3, device="cuda"), ByDlpack(KEYS)
    was_reused = tensor.reuse_when_let_go()
    sketch.update(tensor)
    del tensor
    gc.collect()
    assert was_reused.is_set()
    assert sketch.query([0, 99]).tolist() == [0, 3000]


def test_arrows_event_orders_the_producer_before_us():
    side, copies = cupy.cuda.Stream(non_blocking=True), []

    def upload(data):
        source, target = cupy.asarray(data), cupy.zeros(data.size, np.uint8)
        cupy.cuda.get_current_stream().synchronize()
        with side:  # this runs only if something waits for it
            cupy.copyto(target, source)
        copies.append(source)
        return target, target.data.ptr

    def event():
        copies.append(side.record())
        return copies[-1].ptr

    def spoil(buffer):
        with cupy.cuda.Stream(non_blocking=True) as other:
            buffer.fill(0)
            other.synchronize()

    words = pa.array(["ant", None, "bee", "ant"])
    for given, expected in ((event, [2, 1]), (None, [0, 0])):
        sketch = gs.CountMin(512, 3, device="cuda")
        sketch.update(Producer(words, upload, event=given, spoil=spoil))
        assert sketch.query(["ant", "bee"]).tolist() == expected


def test_borrowing_makes_the_host_wait_for_nothing():
    sketch, tensor = gs.HyperLogLog(device="cuda"), ByInterface(KEYS)
    interface = {**tensor.__cuda_array_interface__, "stream": None}
    quiet = type("Quiet", (), {"__cuda_array_interface__": interface})()
    calls.counts.clear()
    sketch.update(quiet)
    assert (calls.counts["streamSynchronize"], calls.counts["downloaded bytes"]) == (0, 0)
    assert round(sketch.estimate()) == 7


@pytest.mark.parametrize("kind", [ByDlpack, ByInterface, cupy.asarray])
def test_an_array_on_another_gpu_stays_there(kind):
    with cupy.cuda.Device(1):
        tensor, empty = kind(KEYS), kind(KEYS[:0])
    for device in ("cuda:0", "cuda:1", "numpy"):
        sketch = gs.CountMin(512, 3, device=device)
        sketch.update(tensor)
        sketch.update(empty)
        found = sketch.query(tensor)
        assert (found.device.id, found.get()[:2].tolist()) == (1, [429, 429])


def test_views_of_every_layout_are_read_in_order():
    grid = np.arange(24).reshape(4, 6)
    for cut in (lambda a: a.T, lambda a: a[::-1, 1::2], lambda a: a.reshape(-1)[::5]):
        tensor = ByInterface(grid)
        tensor.array = cut(tensor.array)
        assert np.array_equal(
            gs.KWiseHash(2)(tensor).get(), gs.KWiseHash(2, device="numpy")(cut(grid))
        )


def test_large_uploads_on_a_side_stream():
    values = np.arange(9 * 2**20)  # more pieces than there are pinned buffers
    with cupy.cuda.Stream(non_blocking=True):
        there = devices.resolve("cuda").upload(source := values.copy())
        source[:] = 0
        assert np.array_equal(there.get(), values)


def test_another_allocator_sets_no_limit(monkeypatch):
    """RMM's pool takes the device's memory at the start, and gives it out later."""
    reserve = cupy.cuda.MemoryPool()
    reserve.malloc(2**23)
    monkeypatch.setattr(machine, "memory", 0)
    cupy.get_default_memory_pool().free_all_blocks()
    with pytest.raises(MemoryError, match="needs 4,194,304 bytes"):
        gs.CountMin(2**19, 1, device="cuda")
    with cupy.cuda.using_allocator(reserve.malloc):
        assert gs.CountMin(2**19, 1, device="cuda").nbytes == 2**22


def test_inverse_transform_takes_our_own_result():
    X = np.random.default_rng(0).normal(size=(5, 12))
    estimator = GaussianRandomProjection(4, random_state=0).fit(X)
    expected = estimator.inverse_transform(estimator.transform(X))
    assert np.allclose(
        estimator.inverse_transform(estimator.transform(cupy.asarray(X))).get(), expected
    )


def described(array, **changes):
    """An object whose interface is an attribute of the instance, and which has no `shape`."""
    interface = {**array.__cuda_array_interface__, **changes}
    return types.SimpleNamespace(array=array, __cuda_array_interface__=interface)


@pytest.mark.parametrize("kind", [ByDlpack, ByInterface, lambda X: described(cupy.asarray(X))])
def test_the_estimators_need_only_an_interface(kind):
    X = np.random.default_rng(0).normal(size=(5, 12))
    estimator = GaussianRandomProjection(4, random_state=0)
    found = estimator.fit_transform(kind(X)).get()
    assert estimator.n_features_in_ == 12
    assert np.allclose(found, estimator.transform(X))
    restored = estimator.inverse_transform(kind(found)).get()
    assert np.allclose(restored, estimator.inverse_transform(found))


@pytest.mark.parametrize("typestr", ["|S8", "<U2", "<M8[s]"])
def test_strings_and_times_in_a_device_array_are_refused(typestr):
    array, sketch = described(cupy.asarray(KEYS), typestr=typestr), gs.CountMin(64, 3)
    with pytest.raises(TypeError, match=r"cannot use an array of \S+ on a GPU"):
        sketch.update(array)
    with pytest.raises(TypeError, match=r"cannot use .* as weights"):
        sketch.update(KEYS, array)


def test_complex_weights_are_refused():
    with pytest.raises(TypeError, match="cannot use an array of complex64"):
        gs.CountMin(64, 3).update(KEYS, cupy.asarray(KEYS.astype("c8")))


def test_a_misaligned_array_reaches_no_kernel():
    raw, sketch = cupy.asarray(np.arange(68, dtype="u1")), gs.CountMin(512, 3, device="cuda")
    shifted, projection = raw[4:].view("i8"), gs.SparseProjection(8, 4, 2, device="cuda")
    uneven = described(raw, typestr="<i8", descr=None, shape=(5,), strides=(12,))
    for array in (shifted, described(shifted), uneven):
        for call in (sketch.update, lambda a: sketch.update(range(8), a), projection.transform):
            with pytest.raises(ValueError, match="int64 array on the GPU is misaligned"):
                call(array)
    sketch.update(shifted[:0])
    sketch.update(shifted.view("u1").copy().view(shifted.dtype))  # as the error advises
    assert sketch.query(raw.get()[4:].view("i8")).tolist() == [1] * 8


def test_bfloat16_is_read_where_it_lies():
    class Halves(ByDlpack):
        def __dlpack__(self, **options):
            return as_bfloat16(super().__dlpack__(**options))

    X = np.arange(60, dtype="f4").reshape(3, 20)
    tensor, projection = Halves((X.view("u4") >> 16).astype("u2")), gs.SparseProjection(20, 8)
    assert np.allclose(projection.transform(tensor).get(), X @ projection.matrix().T, atol=1e-4)
    sketch = gs.CountMin(512, 3)
    sketch.update(tensor)
    assert sketch.query([59, 60]).tolist() == [1, 0]


def test_out_on_the_gpu():
    X, projection = cupy.asarray(np.eye(6, 20)), gs.SparseProjection(20, 8)
    out = projection.transform(X, out=cupy.empty((6, 8)))
    assert np.array_equal(out.get(), projection.matrix().T[:6])
    with pytest.raises(ValueError, match="shares memory"):
        projection.transform(X, out=X[:, :8])


def test_a_torch_layer_queues_its_work_on_pytorchs_stream(monkeypatch):
    """PyTorch's CPU build has no streams, so its two calls that name one are replaced."""
    import torch

    from gpusketch.torch.placement import Replicas

    X, projection, selected = np.eye(6, 20), gs.SparseProjection(20, 8, device="cpu"), []
    with cupy.cuda.Device(1):
        side, rows, out = cupy.cuda.Stream(non_blocking=True), cupy.asarray(X), cupy.zeros((6, 8))
        cupy.cuda.get_current_stream().synchronize()
    stream = types.SimpleNamespace(cuda_stream=side.ptr)
    monkeypatch.setattr(torch.cuda, "current_stream", {torch.device("cuda:1"): stream}.get)
    monkeypatch.setattr(torch.cuda, "device", lambda d: contextlib.nullcontext(selected.append(d)))
    replicas = Replicas.of(projection)
    for _ in range(2):  # the first loads the kernels
        calls.counts.clear()
        with replicas.beside(torch.device("cuda:1")) as p:
            out.fill(0)
            p._transform_into(p._read(rows, "X"), 0, Result(out, p._backend, True, False))
    assert (p.device, selected[0].index, calls.counts["streamSynchronize"]) == ("cuda:1", 1, 0)
    assert not out.get().any()  # only that stream has the work
    side.synchronize()
    assert np.array_equal(out.get(), projection.matrix().T[:6])


def test_doctor(capsys):
    with pytest.raises(SystemExit) as ending:
        app(["doctor", "--device", "cuda"])
    assert not ending.value.code
    assert "Mock L4" in capsys.readouterr().out


def test_the_gpu_is_chosen(unopened):
    assert gs.HyperLogLog().device == "cuda:0"
    with pytest.raises(RuntimeError, match="no device 'cuda:2'"):
        gs.HyperLogLog(device="cuda:2")


@pytest.mark.parametrize(
    ("owner", "name", "value", "message"),
    [
        (cupy, "__version__", "13.6.0", "needs CuPy 14 or later, and this is 13.6.0"),
        (machine, "capability", (6, 1), "has compute capability 6.1, and gpusketch needs 7.0"),
        (machine, "status", 35, "cannot be used.*InsufficientDriver"),
    ],
)
def test_what_cannot_work_is_never_launched(unopened, monkeypatch, owner, name, value, message):
    monkeypatch.setattr(owner, name, value)
    with pytest.warns(RuntimeWarning, match=message):
        assert gs.HyperLogLog().device == "cpu"
    with pytest.raises(RuntimeError, match=message):
        gs.HyperLogLog(device="cuda")
    assert calls.counts["launchKernel"] == 0


@pytest.mark.parametrize(("name", "value"), [("driver", 0), ("status", 100)])
def test_no_gpu_is_no_cause_for_a_warning(unopened, monkeypatch, name, value):
    monkeypatch.setattr(machine, name, value)
    assert gs.HyperLogLog().device == "cpu"
    with pytest.raises(RuntimeError, match="no NVIDIA driver or no GPU"):
        gs.HyperLogLog(device="cuda")


def test_a_gpu_that_fails_its_probe(unopened, monkeypatch):
    monkeypatch.setattr(cupy, "asnumpy", lambda array: array.get() + 1)
    with pytest.warns(RuntimeWarning, match="probe kernel disagreed"):
        assert gs.HyperLogLog().device == "cpu"
    with pytest.raises(RuntimeError, match=r"probe kernel disagreed.*pip install"):
        gs.HyperLogLog(device="cuda")

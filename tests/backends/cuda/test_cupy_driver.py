"""The one file that calls CuPy: its names against the installed CuPy, its logic on a stand-in."""

import ast
import functools
import importlib
import inspect
import re
import sys
import types

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.backends import devices, selftest
from gpusketch.backends.cuda import sources
from tests.emulator import emulated_cuda
from tests.emulator.arrays import DeviceArray
from tests.helpers import ROOT

MODULE = "gpusketch.backends.cuda.cupy_driver"
PATH = ROOT / "gpusketch/backends/cuda/cupy_driver.py"


def parameters(function):
    try:
        return set(inspect.signature(function).parameters)
    except ValueError:  # compiled by Cython, which puts the signature in the docstring
        return set(re.findall(r"\w+", function.__doc__.splitlines()[0]))


def unknown_uses(cupy, text):
    for node in ast.walk(ast.parse(text)):
        target = node.func if isinstance(node, ast.Call) else node
        name = ast.unparse(target) if isinstance(target, ast.Attribute) else ""
        if re.fullmatch(r"cupy(\.\w+)+", name):
            found = functools.reduce(lambda a, b: getattr(a, b, None), name.split(".")[1:], cupy)
            if found is None:
                yield name
            else:
                keywords = [keyword.arg for keyword in getattr(node, "keywords", [])]
                yield from (word for word in keywords if word not in parameters(found))


def test_only_one_file_imports_cupy():
    files = (ROOT / "gpusketch").rglob("*.py")
    assert [f for f in files if re.search(r"(import|from) cupy\b", f.read_text())] == [PATH]


def test_names_and_keywords_exist(cupy):
    assert not list(unknown_uses(cupy, PATH.read_text()))
    planted = "cupy.cuda.Nothing; cupy.zeros(1, kind=2); cupy.RawModule(source='')"
    assert sorted(unknown_uses(cupy, planted)) == ["cupy.cuda.Nothing", "kind", "source"]


def test_members_of_cupys_objects_exist(cupy):
    members = {
        cupy.cuda.Device: "attributes compute_capability __enter__",
        cupy.cuda.MemoryPool: "free_bytes",
        cupy.RawModule: "get_function",
        cupy.RawKernel: "max_dynamic_shared_size_bytes num_regs",
        cupy.cuda.Stream: "record wait_event",
        cupy.cuda.Event: "synchronize",
        cupy.ndarray: "ndim nbytes flags flat reshape set sort __dlpack_device__",
        cupy.cuda.runtime.CUDARuntimeError(100): "status",
    }
    assert all(hasattr(owner, name) for owner, names in members.items() for name in names.split())
    # Whatever else the driver asks of an object must be one of these, or not CuPy's.
    ours = "name limits decode setdefault c_contiguous copy upload frombuffer uint8"
    listed = " ".join([*members.values(), ours]).split()
    for node in ast.walk(ast.parse(PATH.read_text())):
        if isinstance(node, ast.Attribute) and not re.fullmatch(r"cupy(\.\w+)+", ast.unparse(node)):
            assert node.attr in listed or re.fullmatch(r"_[a-z]+", node.attr)
    assert "stream" in parameters(cupy.ndarray.set)
    assert "shared_mem=" in cupy.RawKernel.__call__.__doc__
    assert "cudaErrorNoDevice" in str(cupy.cuda.runtime.CUDARuntimeError(100))
    attributes = re.findall(r'attributes\["(\w+)"\]', PATH.read_text())
    assert len(attributes) == 6
    assert all(hasattr(cupy.cuda.runtime, f"cudaDevAttr{name}") for name in attributes)


class FakeRuntimeError(RuntimeError):
    def __init__(self, status):
        self.status = status


@pytest.fixture
def fake(monkeypatch):
    """A module named cupy over the emulator. It insists that the device is selected first."""
    driver, selected = emulated_cuda().driver, []
    files = {sources.source(path.name): path.stem for path in sources.FOLDER.glob("*.cu")}

    def on_device(function):
        def checked(*arguments, **keywords):
            assert selected == [0]
            return function(*arguments, **keywords)

        return checked

    class Device:
        compute_capability = "80"
        names = re.findall(r'attributes\["(\w+)"\]', PATH.read_text())
        attributes = types.MappingProxyType(dict(zip(names, driver.limits, strict=True)))

        def __init__(self, index):
            self.index = index

        def __enter__(self):
            selected.append(self.index)

        def __exit__(self, *error):
            selected.pop()

    class RawKernel:
        num_regs = property(on_device(lambda self: 40))

        def __init__(self, module, name):
            self.where = module, name

        @on_device
        def __call__(self, grid, block, arguments, *, shared_mem):
            driver.launch(*self.where, grid, *block, arguments, shared_mem)

        max_dynamic_shared_size_bytes = property(
            fset=on_device(lambda self, nbytes: driver.allow_shared(*self.where, nbytes))
        )

    def send(target, pinned, *, stream):
        target.memory[...] = pinned

    monkeypatch.setattr(DeviceArray, "set", on_device(send), raising=False)
    space = types.SimpleNamespace
    stream = space(record=lambda: space(synchronize=lambda: None), wait_event=lambda event: None)
    runtime = space(
        CUDARuntimeError=FakeRuntimeError,
        driverGetVersion=lambda: 12080,
        getDeviceCount=lambda: 1,
        getDevice=lambda: 0,
        getDeviceProperties=lambda index: {"name": b"Fake"},
        memGetInfo=on_device(lambda: (2**30, 2**31)),
    )
    module = space(
        __version__="0",
        cuda=space(
            Device=Device,
            runtime=runtime,
            Stream=on_device(lambda non_blocking: stream),
            get_current_stream=on_device(lambda: stream),
            alloc_pinned_memory=on_device(bytearray),
        ),
        ndarray=DeviceArray,
        RawModule=lambda code, options: space(
            get_function=functools.partial(RawKernel, files[code])
        ),
        get_default_memory_pool=lambda: space(free_bytes=lambda: 0),
        empty=on_device(driver.empty),
        zeros=on_device(driver.zeros),
        asarray=on_device(lambda a: a.array if hasattr(a, "array") else driver.upload(a)),
        asnumpy=on_device(driver.download),
        copyto=on_device(driver.assign),
        from_dlpack=on_device(lambda tensor: tensor.array),
        ascontiguousarray=on_device(lambda array, dtype=None: driver.cast(array, dtype)),
        dot=on_device(driver.matmul),
    )
    monkeypatch.setitem(sys.modules, "cupy", module)
    monkeypatch.delitem(sys.modules, MODULE, raising=False)
    monkeypatch.setattr(devices, "_opened", {"numpy": devices.HOST})
    monkeypatch.delenv("GPUSKETCH_DEVICE", raising=False)
    importlib.import_module(MODULE)
    yield module
    del sys.modules[MODULE]


def test_a_working_gpu_is_chosen_and_used(fake):
    sketch = gs.CountMin(2**17, 1)
    backend = devices.resolve("cuda")
    assert (sketch.device, backend.describe()) == ("cuda:0", "Fake, sm_80, CuPy 0")
    keys = backend.upload(np.arange(10))
    tensor = types.SimpleNamespace(array=keys, __dlpack_device__=keys.__dlpack_device__)
    sketch.update(tensor)
    sketch.update(keys[::2], 2)
    assert sketch.copy().query(keys).get().tolist() == [3, 1] * 5
    large = np.arange(3 * 2**20).reshape(3, -1)  # it goes through pinned memory, in two pieces
    assert np.array_equal(backend.upload(large).get(), large)
    selftest.check(backend, "registers", large=70_000)  # needs the opt-in for shared memory
    projection, rows = gs.GaussianProjection(5, 3), keys.reshape(2, 5)
    assert np.allclose(projection.transform(rows).get(), rows.get() @ projection.matrix().T)
    with pytest.raises(RuntimeError, match="no device 'cuda:1'"):
        gs.HyperLogLog(device="cuda:1")


def test_a_gpu_that_fails_its_probe(fake):
    fake.asnumpy = lambda array: array.get() + 1
    with pytest.warns(RuntimeWarning, match="probe kernel disagreed"):
        assert gs.HyperLogLog().device == "cpu"
    with pytest.raises(RuntimeError, match=r"probe kernel disagreed.*pip install"):
        gs.HyperLogLog(device="cuda")


def _raising(status):
    def fail():
        raise FakeRuntimeError(status)

    return fail


@pytest.mark.parametrize(
    ("name", "function"), [("driverGetVersion", lambda: 0), ("getDeviceCount", _raising(100))]
)
def test_no_gpu_is_no_cause_for_a_warning(fake, name, function):
    setattr(fake.cuda.runtime, name, function)
    assert gs.HyperLogLog().device == "cpu"
    with pytest.raises(RuntimeError, match="no NVIDIA driver or no GPU"):
        gs.HyperLogLog(device="cuda")


def test_an_outdated_driver_is_a_cause(fake):
    fake.cuda.runtime.getDeviceCount = _raising(35)
    with pytest.warns(RuntimeWarning, match="cannot be used"):
        assert gs.HyperLogLog().device == "cpu"

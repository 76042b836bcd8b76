import sys

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.backends import devices
from tests.emulator import emulated_cuda
from tests.helpers import run_python


@pytest.fixture(autouse=True)
def nothing_opened(monkeypatch):
    monkeypatch.setattr(devices, "_opened", {"numpy": devices.HOST})
    monkeypatch.delenv("GPUSKETCH_DEVICE", raising=False)


@pytest.fixture
def no_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.delitem(sys.modules, "gpusketch.backends.cuda.cupy_driver", raising=False)


def test_without_cupy(no_cupy):
    assert gs.HyperLogLog().device == "cpu"
    for name in ("cuda", "cuda:1"):
        with pytest.raises(RuntimeError, match=r"needs CuPy.*pip install.*cuda12"):
            gs.HyperLogLog(device=name)


def test_without_numba(no_cupy, monkeypatch):
    monkeypatch.setitem(sys.modules, "gpusketch.backends.cpu", None)
    with pytest.warns(RuntimeWarning, match="needs Numba"):
        assert gs.HyperLogLog().device == "numpy"
    with pytest.raises(RuntimeError, match="needs Numba"):
        gs.HyperLogLog(device="cpu")


def test_the_environment_overrides_auto_alone(monkeypatch):
    monkeypatch.setenv("GPUSKETCH_DEVICE", "numpy")
    assert (gs.HyperLogLog().device, gs.HyperLogLog(device="cpu").device) == ("numpy", "cpu")
    monkeypatch.setenv("GPUSKETCH_DEVICE", "gpu")
    with pytest.raises(ValueError, match="GPUSKETCH_DEVICE must be"):
        gs.HyperLogLog()


def test_unknown_devices():
    for name in ("gpu", "cuda:x", "cuda:-1", ""):
        with pytest.raises(ValueError, match="'auto', 'cuda', 'cuda:N', 'cpu' or 'numpy'"):
            gs.HyperLogLog(device=name)
    with pytest.raises(TypeError, match="device must be"):
        gs.HyperLogLog(device=0)


@pytest.mark.parametrize("device", ["cpu", emulated_cuda()], ids=["cpu", "another GPU"])
def test_input_on_another_device_and_results_go_back(device):
    home = devices._opened["cuda:1"] = emulated_cuda(index=1)
    keys = home.upload(np.arange(12).reshape(3, 4))
    sketch = gs.CountMin(1024, 3, device=device)
    sketch.update(keys.T, keys.T)
    estimates = sketch.query(keys)
    assert estimates.driver is home.driver
    assert np.array_equal(estimates.get(), keys.get())


def test_importing_loads_nothing_heavy():
    code = """
        import sys, gpusketch
        print({"cupy", "numba", "pandas", "pyarrow", "safetensors", "scipy"} & set(sys.modules))
    """
    assert run_python(code) == "set()"

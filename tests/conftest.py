import os
import warnings

import pytest
from hypothesis import HealthCheck, settings

from gpusketch.backends.devices import resolve
from gpusketch.backends.errors import NoGpuError
from tests.emulator import emulated_cuda

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def _real_gpu():
    try:
        resolve("cuda")
    except NoGpuError:
        return []
    except RuntimeError as error:
        warnings.warn(f"the tests leave out this machine's GPU: {error}", stacklevel=1)
        return []
    return ["cuda"]


GPUS = ["emulator", *_real_gpu()]


def _backend(name):
    return emulated_cuda() if name == "emulator" else resolve(name)


@pytest.fixture(params=["numpy", "cpu", *GPUS])
def device(request):
    """Each backend in turn."""
    return _backend(request.param)


@pytest.fixture(params=GPUS)
def gpu(request):
    return _backend(request.param)


@pytest.fixture
def short_chunks(device, monkeypatch):
    """Each backend, cutting batches into chunks of 100."""
    monkeypatch.setattr(device, "chunk", 100)
    monkeypatch.setattr(device, "direct_chunk", 100)
    return device


@pytest.fixture
def cupy():
    """CuPy has no build for some platforms, but CI may not skip the checks that need it."""
    return __import__("cupy") if os.environ.get("CI") else pytest.importorskip("cupy")

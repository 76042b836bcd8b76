"""Finds GPUs, and tries each one before it is trusted."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from gpusketch.backends.cuda import CudaBackend
from gpusketch.backends.errors import NoGpuError
from gpusketch.backends.interface import Backend, Keys
from gpusketch.backends.numpy import HOST

_INSTALL = (
    'In a clone of gpusketch, `pip install ".[cuda12]"` or ".[cuda13]" installs CuPy and its '
    "CUDA libraries; `nvidia-smi` shows the newest CUDA that the driver supports."
)


_OLDEST_CUPY = 14
_LOWEST_CAPABILITY = (7, 0)  # the first with the warp's match instruction


class _UnsupportedError(RuntimeError):
    """A requirement that is known to be unmet before anything is launched."""


@contextlib.contextmanager
def _as_runtime_errors() -> Iterator[None]:
    """CuPy fails in many ways, from ImportError to PermissionError. Give them one type."""
    try:
        yield
    except (NoGpuError, _UnsupportedError):
        raise
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise NoGpuError(f"device 'cuda' needs CuPy. {_INSTALL}") from None
        cause = f"{type(error).__name__}: {error}"
        raise RuntimeError(f"the GPU cannot be used ({cause}). {_INSTALL}") from error


def gpu_count() -> int:
    """The number of GPUs. Raises RuntimeError if there are none."""
    with _as_runtime_errors():
        from gpusketch.backends.cuda.cupy_driver import device_count

        if count := device_count():
            return count
    raise NoGpuError(f"device 'cuda' found no NVIDIA driver or no GPU. {_INSTALL}")


def current_gpu() -> int:
    gpu_count()
    with _as_runtime_errors():
        from gpusketch.backends.cuda.cupy_driver import current_device

        return current_device()


def open_gpu(index: int) -> CudaBackend:
    if index >= (count := gpu_count()):
        raise RuntimeError(f"there is no device 'cuda:{index}': the last is 'cuda:{count - 1}'")
    with _as_runtime_errors():
        from gpusketch.backends.cuda.cupy_driver import CupyDriver, capability, version

        _check_requirements(index, version(), capability(index))
        backend = CudaBackend(CupyDriver(index))
        if not np.array_equal(_probe(backend), _probe(HOST)):
            raise ArithmeticError("a probe kernel disagreed with NumPy")
    return backend


def _check_requirements(index: int, version: str, capability: tuple[int, int]) -> None:
    """Refuse a CuPy or a GPU that is too old, before anything is launched.

    A launch that faults would end the CUDA context for the program's other libraries too.
    """
    if int(version.partition(".")[0]) < _OLDEST_CUPY:
        raise _UnsupportedError(
            f"device 'cuda' needs CuPy {_OLDEST_CUPY} or later, and this is {version}. {_INSTALL}"
        )
    if capability < _LOWEST_CAPABILITY:
        found, lowest = (".".join(map(str, each)) for each in (capability, _LOWEST_CAPABILITY))
        raise _UnsupportedError(
            f"device 'cuda:{index}' has compute capability {found}, and gpusketch needs {lowest} "
            "or later: a V100, a T4, an RTX card, or any newer one. Use device='cpu'."
        )


def _probe(backend: Backend) -> np.ndarray[tuple[int], np.dtype[np.uint64]]:
    """Run one small kernel, to test compiling, launching, and copying in both directions."""
    words = backend.upload(np.arange(1, 65, dtype=np.uint64) << 50)
    out = backend.zeros((64,), np.uint64)
    backend.polynomial_hash(words, np.uint64(12345), Keys(words), out)
    return backend.download(out)

"""Turns a ``device=`` argument into a backend."""

from __future__ import annotations

import ctypes
import importlib.util
import os
import re
import sys
import threading
from typing import TypeAlias

from gpusketch.backends.errors import NoGpuError
from gpusketch.backends.interface import Backend
from gpusketch.backends.lazy import LazyBackend, warn_of_fallback
from gpusketch.backends.numpy import HOST

Device: TypeAlias = str | Backend
"""``"auto"``, ``"cuda"``, ``"cuda:N"``, ``"cpu"`` or ``"numpy"``."""

_opened: dict[str, Backend] = {"numpy": HOST}
_opening = threading.RLock()


def resolve(device: Device) -> Backend:
    """Return the backend for `device`, opening it on first use."""
    if isinstance(device, Backend):
        return device
    if not isinstance(device, str):
        raise TypeError(f"device must be a string such as 'cpu' or 'cuda:0', got {device!r}")
    origin = "device"
    if device == "auto" and os.environ.get("GPUSKETCH_DEVICE"):
        origin, device = "GPUSKETCH_DEVICE", os.environ["GPUSKETCH_DEVICE"]
    if device in _opened:
        return _opened[device]
    if not re.fullmatch(r"auto|cpu|cuda(:(0|[1-9][0-9]*))?", device):
        raise ValueError(
            f"{origin} must be 'auto', 'cuda', 'cuda:N', 'cpu' or 'numpy', got {device!r}"
        )
    if device == "cuda":  # not remembered, because the current GPU can change
        from gpusketch.backends.cuda.discovery import current_gpu

        return resolve(f"cuda:{current_gpu()}")
    with _opening:
        if device not in _opened:
            _opened[device] = _open(device)
        return _opened[device]


def _open(device: str) -> Backend:
    if device == "auto":
        return _first_that_works()
    if device == "cpu":
        return _open_numba()

    from gpusketch.backends.cuda.discovery import open_gpu

    return open_gpu(int(device.removeprefix("cuda:")))


def _needs_numba(cause: object) -> RuntimeError:
    return RuntimeError(
        f"device 'cpu' needs Numba, which failed to import: {cause}. "
        "Run `pip install --upgrade numba`, or use device='numpy'."
    )


def _open_numba() -> Backend:
    try:
        import numba

        if numba.config.DISABLE_JIT:
            raise RuntimeError(
                "device 'cpu' compiles its kernels, and NUMBA_DISABLE_JIT is set. Unset it, or use "
                "device='auto' or 'numpy'."
            )
        from gpusketch.backends.cpu import CpuBackend
    except ImportError as error:
        raise _needs_numba(error) from error
    return CpuBackend()


def _may_have_gpu() -> bool:
    """Look for NVIDIA's driver, which is much quicker than importing CuPy to ask."""
    if "cupy" in sys.modules:
        return True
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def _first_that_works() -> Backend:
    if _may_have_gpu():
        try:
            return resolve("cuda")
        except NoGpuError:
            pass
        except RuntimeError as error:
            warn_of_fallback(error)
    if os.environ.get("NUMBA_DISABLE_JIT", "").strip() not in ("", "0"):  # as coverage runs set it
        return HOST
    for module in ("numba", "gpusketch.backends.cpu"):
        if importlib.util.find_spec(module) is None:
            warn_of_fallback(_needs_numba(f"there is no module {module}"))
            return HOST
    return LazyBackend(lambda: resolve("cpu"))


def _forget_gpus() -> None:
    """A CUDA context does not survive fork, so the child has to choose its device afresh."""
    global _opening
    _opening = threading.RLock()
    for device in [device for device, backend in _opened.items() if not backend.on_host]:
        del _opened[device]


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_gpus)

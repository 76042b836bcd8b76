"""Turns a ``device=`` argument into a backend."""

from __future__ import annotations

import os
import re
import threading
import warnings
from typing import TypeAlias

from gpusketch.backends.interface import Backend
from gpusketch.backends.numpy import NumpyBackend

Device: TypeAlias = str | Backend

HOST = NumpyBackend()
"""The home of every array in main memory."""

_opened: dict[str, Backend] = {"numpy": HOST}
_opening = threading.RLock()


class NoGpuError(RuntimeError):
    """There is no GPU to try, as opposed to one that is broken."""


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
        try:
            from gpusketch.backends.cpu import CpuBackend
        except ImportError as error:
            raise RuntimeError(
                f"device 'cpu' needs Numba, which failed to import: {error}. "
                "Run `pip install --upgrade numba`, or use device='numpy'."
            ) from error
        return CpuBackend()

    from gpusketch.backends.cuda.discovery import open_gpu

    return open_gpu(int(device.removeprefix("cuda:")))


def _first_that_works() -> Backend:
    for device in ("cuda", "cpu"):
        try:
            return resolve(device)
        except NoGpuError:
            continue
        except RuntimeError as error:
            message = f"gpusketch is falling back to a slower device: {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
    return HOST


def _forget_gpus() -> None:
    """A CUDA context does not survive fork, so the child has to choose its device afresh."""
    global _opening
    _opening = threading.RLock()
    for device in [device for device, backend in _opened.items() if not backend.on_host]:
        del _opened[device]


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_gpus)

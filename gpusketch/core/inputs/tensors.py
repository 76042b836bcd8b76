"""Arrays of other libraries, on the host or on a GPU, taken over without a copy."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from gpusketch.backends.devices import HOST, resolve
from gpusketch.backends.interface import Array, Backend

_DLPACK_HOST = (1, 3)  # ordinary and pinned memory
_DLPACK_CUDA = (2, 13)  # device and managed memory


def may_be_device_arrow(source: Any) -> bool:
    """Whether it is cuDF's, or has Arrow's device interface and does not say it is on the host."""
    if (cudf := sys.modules.get("cudf")) and isinstance(
        source, cudf.Series | cudf.Index | cudf.DataFrame
    ):
        return True
    return hasattr(type(source), "__arrow_c_device_array__") and not getattr(
        source, "is_cpu", False
    )


def is_on_gpu(source: Any) -> bool:
    if may_be_device_arrow(source):
        return True
    if hasattr(source, "__dlpack_device__"):
        return source.__dlpack_device__()[0] in _DLPACK_CUDA
    return hasattr(source, "__cuda_array_interface__")


def adopt_tensor(source: Any, backend: Backend) -> tuple[Array, Backend] | None:
    """The array and its home, which is `backend` if it can be. None if `source` is no tensor."""
    if hasattr(source, "__dlpack_device__"):
        kind, index = source.__dlpack_device__()
        if kind in _DLPACK_HOST:
            return np.from_dlpack(source), HOST
        if kind not in _DLPACK_CUDA:
            raise BufferError("it is on a device that is neither the CPU nor a CUDA GPU")
    elif hasattr(source, "__cuda_array_interface__"):
        resolve("cuda")  # for its error message
        from gpusketch.backends.cuda.cupy_driver import device_of

        index = device_of(source)
    else:
        return None
    if (adopted := backend.adopt(source)) is not None:
        return adopted, backend
    home = resolve(f"cuda:{index}")
    return home.adopt(source), home

"""Arrays of other libraries, on the host or on a GPU, taken over without a copy."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends.devices import HOST, resolve
from gpusketch.backends.interface import Array, Backend

_DLPACK_HOST = (1, 3)  # ordinary and pinned memory
_DLPACK_CUDA = (2, 13)  # device and managed memory


def is_on_gpu(source: Any) -> bool:
    if hasattr(type(source), "__dlpack_device__"):
        return source.__dlpack_device__()[0] in _DLPACK_CUDA
    return hasattr(type(source), "__cuda_array_interface__")


def adopt_tensor(source: Any, backend: Backend) -> tuple[Array, Backend] | None:
    """The array and its home, which is `backend` if it can be. None if `source` is no tensor."""
    if not hasattr(source, "__dlpack_device__"):
        if not hasattr(source, "__cuda_array_interface__"):
            return None
        resolve("cuda")  # for its error message
        from gpusketch.backends.cuda.cupy_driver import wrap

        source = wrap(source)
    kind, index = source.__dlpack_device__()
    if kind in _DLPACK_HOST:
        return np.from_dlpack(source), HOST
    if kind not in _DLPACK_CUDA:
        raise BufferError("it is on a device that is neither the CPU nor a CUDA GPU")
    if (adopted := backend.adopt(source)) is not None:
        return adopted, backend
    home = resolve(f"cuda:{index}")
    return home.adopt(source), home

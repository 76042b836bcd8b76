"""Arrays of other libraries, on the host or on a GPU, taken over without a copy."""

from __future__ import annotations

import sys
from typing import Any, NamedTuple

import numpy as np

from gpusketch.backends.devices import resolve
from gpusketch.backends.interface import BFLOAT16_BITS, Array, Backend, HostArray
from gpusketch.backends.numpy import HOST
from gpusketch.core.inputs.dlpack import BitsExporter

_USER_DEFINED = 2  # as NumPy's `isbuiltin` says of ml_dtypes' types
_DLPACK_HOST = (1, 3)  # ordinary and pinned memory
_DLPACK_CUDA = (2, 13)  # device and managed memory


class Tensor(NamedTuple):
    """An array, and the backend whose memory holds it."""

    array: Array
    home: Backend = HOST
    is_bfloat16: bool = False
    """Whether the numbers are bfloat16. `array` then holds their bits, as `BFLOAT16_BITS`."""


def numpy_tensor(array: HostArray) -> Tensor:
    """Wrap a NumPy array. The bfloat16 of ml_dtypes, which JAX uses, is recognised by name."""
    if array.dtype.kind != "V" or array.dtype.name != "bfloat16":
        return Tensor(array)
    return Tensor(array.view(BFLOAT16_BITS.newbyteorder(array.dtype.byteorder)), HOST, True)


def may_be_device_arrow(source: Any) -> bool:
    """Whether it is cuDF's, or has Arrow's device interface and does not say it is on the host."""
    cudf = sys.modules.get("cudf")
    if cudf and isinstance(source, cudf.Series | cudf.Index | cudf.DataFrame):
        return True
    has_interface = hasattr(type(source), "__arrow_c_device_array__")
    return has_interface and not getattr(source, "is_cpu", False)


def is_on_gpu(source: Any) -> bool:
    if may_be_device_arrow(source):
        return True
    if hasattr(source, "__dlpack_device__"):
        return source.__dlpack_device__()[0] in _DLPACK_CUDA
    return hasattr(source, "__cuda_array_interface__")


def adopt_tensor(source: Any, backend: Backend) -> Tensor | None:
    """View another library's array, on `backend` if it lives there. None if it is no array."""
    if hasattr(source, "__dlpack_device__"):
        return _by_dlpack(source, backend)
    if not hasattr(source, "__cuda_array_interface__"):
        return None
    resolve("cuda")  # raises a helpful error if there is no usable GPU
    from gpusketch.backends.cuda.cupy_driver import device_of

    return Tensor(*_on_gpu(source, device_of(source), backend))


def _by_dlpack(source: Any, backend: Backend) -> Tensor:
    try:
        kind, index = source.__dlpack_device__()
    except ValueError as error:  # PyTorch raises it for a device that holds no data
        raise BufferError(error) from None
    if kind not in _DLPACK_HOST + _DLPACK_CUDA:
        raise BufferError("it is on a device that is neither the CPU nor a CUDA GPU")
    if hasattr(source, "resolve_neg"):  # PyTorch can defer a negation, which DLPack would lose
        source = source.resolve_neg()
    exporter, dtype = BitsExporter(source), getattr(source, "dtype", None)
    if kind in _DLPACK_HOST:
        array = np.from_dlpack(exporter)
        return Tensor(array, HOST, exporter.is_bfloat16)
    is_plain = isinstance(dtype, np.dtype) and dtype.isbuiltin != _USER_DEFINED
    array, home = _on_gpu(source if is_plain else exporter, index, backend)
    return Tensor(array, home, exporter.is_bfloat16)


def _on_gpu(source: Any, index: int, backend: Backend) -> tuple[Array, Backend]:
    if (adopted := backend.adopt(source)) is not None:
        return adopted, backend
    home = resolve(f"cuda:{index}")
    return home.adopt(source), home

"""Gets bfloat16 through DLPack, though NumPy has no such type and CuPy may have none."""

from __future__ import annotations

import ctypes
from typing import Any

_UNSIGNED, _BFLOAT, _COMPLEX = 1, 4, 5  # DLDataTypeCode
_LAST_PLAIN_CODE = 6  # the later ones are floats of 8 bits or fewer
_VERSIONED = b"dltensor_versioned"


class _Tensor(ctypes.Structure):
    """The start of a DLTensor."""

    _fields_ = (
        ("data", ctypes.c_void_p),
        ("device", ctypes.c_int32 * 2),
        ("ndim", ctypes.c_int32),
        ("code", ctypes.c_uint8),
        ("bits", ctypes.c_uint8),
    )


class _VersionedTensor(ctypes.Structure):
    """The start of a DLManagedTensorVersioned of major version 1."""

    _fields_ = (
        ("major", ctypes.c_uint32),
        ("minor", ctypes.c_uint32),
        ("manager", ctypes.c_void_p),
        ("deleter", ctypes.c_void_p),
        ("flags", ctypes.c_uint64),
        ("tensor", _Tensor),
    )


_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def tensor_in(capsule: object) -> _Tensor:
    """The description of the array in a capsule. Whoever asked for the capsule may change it."""
    name = _capsule_name(capsule)
    if name == b"dltensor":
        return _Tensor.from_address(capsule_pointer(capsule, name))
    if name == _VERSIONED:
        versioned = _VersionedTensor.from_address(capsule_pointer(capsule, name))
        if versioned.major == 1:
            return versioned.tensor
    raise BufferError("its version of DLPack is unknown")


class BitsExporter:
    """Exports `source`, but as uint16 if it holds bfloat16. `is_bfloat16` then says so."""

    def __init__(self, source: Any) -> None:
        self._source, self.is_bfloat16 = source, False

    def __dlpack_device__(self) -> tuple[int, int]:
        return self._source.__dlpack_device__()

    def __dlpack__(self, **options: Any) -> Any:
        capsule = self._source.__dlpack__(**options)
        tensor = tensor_in(capsule)
        if (tensor.code, tensor.bits) == (_BFLOAT, 16):
            tensor.code, self.is_bfloat16 = _UNSIGNED, True
        elif tensor.code > _LAST_PLAIN_CODE or (tensor.code, tensor.bits) == (_COMPLEX, 32):
            kind = getattr(self._source, "dtype", f"DLPack's code {tensor.code}")
            raise BufferError(f"its type is {kind}, which NumPy lacks: convert it to float32")
        return capsule

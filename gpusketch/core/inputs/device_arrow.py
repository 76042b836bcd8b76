"""Arrow's C device interface: arrays whose buffers are on a GPU, viewed where they lie.

The capsule that the producer gives is the owner of every view. Destroying it calls the producer's
release callback, so that happens once, after the last kernel that reads the buffers.
"""

from __future__ import annotations

import ctypes
import functools
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gpusketch.backends.devices import resolve
from gpusketch.backends.interface import Array, Backend, Bits, HostArray
from gpusketch.core.inputs.dlpack import capsule_pointer
from gpusketch.core.inputs.gathering import byte_runs_at, elements_at

_HOST, _CUDA = (1,), (2, 13)  # Arrow's device types. The last is managed memory
_CORRUPT = "the Arrow column is corrupt: a buffer is missing or out of order"


class _CArray(ctypes.Structure):
    pass


_CArray._fields_ = [
    *((name, ctypes.c_int64) for name in ("length", "null_count", "offset")),
    *((name, ctypes.c_int64) for name in ("n_buffers", "n_children")),
    ("buffers", ctypes.POINTER(ctypes.c_void_p)),
    ("children", ctypes.POINTER(ctypes.POINTER(_CArray))),
    ("dictionary", ctypes.POINTER(_CArray)),
    ("release", ctypes.c_void_p),
    ("private_data", ctypes.c_void_p),
]


class _CDeviceArray(ctypes.Structure):
    _fields_ = (
        ("array", _CArray),
        ("device_id", ctypes.c_int64),
        ("device_type", ctypes.c_int32),
        ("sync_event", ctypes.POINTER(ctypes.c_void_p)),
        ("reserved", ctypes.c_int64 * 3),
    )


class _Exported(NamedTuple):
    """Offers PyArrow what a producer has already exported."""

    schema: Any
    array: Any

    def __arrow_c_schema__(self) -> Any:
        return self.schema

    def __arrow_c_device_array__(self, requested_schema: Any = None, **options: Any) -> Any:
        return tuple(self)


class DeviceArrow:
    """One Arrow array on a GPU.

    Positions count from its first row: the methods add Arrow's offset. Those whose names end in
    ``_at`` take scattered positions, and return host arrays.
    """

    def __init__(self, kind: Any, fields: _CArray, home: Any, owner: object) -> None:
        self.type, self.home, self.size = kind, home, fields.length
        self._fields, self._offset, self._owner = fields, fields.offset, owner

    def _bytes(self, index: int, start: int, stop: int) -> Array:
        pointer = self._fields.buffers[index] if index < self._fields.n_buffers else None
        if start > stop or start < 0 or (stop and not pointer):
            raise ValueError(_CORRUPT)
        return self.home.borrow((pointer or 0) + start, stop - start, self._owner)

    def elements(self, dtype: Any, start: int, stop: int) -> Array:
        """Part of the main buffer, which holds an element for each row, or string offsets."""
        size = np.dtype(dtype).itemsize
        data = self._bytes(1, size * (self._offset + start), size * (self._offset + stop))
        if data.size and self._fields.buffers[1] % size:  # a GPU faults on a misaligned load
            raise ValueError(
                f"the Arrow column on the GPU is misaligned: its buffer's address must be a "
                f"multiple of {size} bytes. Copy it to a new buffer there, or to the host."
            )
        return data.view(dtype)

    def characters(self, start: int, stop: int) -> Array:
        """Bytes of the strings' data."""
        return self._bytes(2, start, stop)

    def booleans(self, start: int, stop: int, index: int = 1) -> Array:
        first, skip = divmod(self._offset + start, 8)
        data = self._bytes(index, first, -(-(self._offset + stop) // 8))
        return self.home.unpack_bits(Bits(data, skip, stop - start))

    @property
    def may_have_nulls(self) -> bool:
        """Whether it has a validity bitmap, and a null count that is positive or unknown (-1)."""
        return bool(self._fields.null_count and self._fields.n_buffers and self._fields.buffers[0])

    def valid(self, start: int, stop: int) -> Array | None:
        return self.booleans(start, stop, 0) if self.may_have_nulls else None

    def elements_at(self, dtype: Any, positions: HostArray) -> HostArray:
        """The `elements` at scattered positions, fetched with one wait for the device."""
        return elements_at(self.elements(dtype, 0, int(positions.max()) + 1), positions, self.home)

    def characters_at(self, starts: HostArray, stops: HostArray) -> HostArray:
        """The bytes between each pair of int64 offsets, end to end."""
        if (starts > stops).any():
            raise ValueError(_CORRUPT)
        first = int(starts.min())
        data = self.characters(first, int(stops.max()))
        return byte_runs_at(data, starts - first, stops - starts, self.home)

    def booleans_at(self, positions: HostArray, index: int = 1) -> HostArray:
        places, bits = np.divmod(self._offset + positions, 8)
        data = self._bytes(index, 0, int(places.max()) + 1)
        return (elements_at(data, places, self.home) >> bits & 1).astype(bool)

    def valid_at(self, positions: HostArray) -> HostArray:
        if not self.may_have_nulls:
            return np.ones(positions.size, bool)
        return self.booleans_at(positions, 0)

    @functools.cached_property
    def dictionary(self) -> DeviceArrow:
        return DeviceArrow(self.type.value_type, self._fields.dictionary[0], self.home, self._owner)

    def children(self) -> list[DeviceArrow]:
        """The columns of a table. Its offset and length apply to each."""
        pairs = zip(self.type, self._fields.children[: self._fields.n_children], strict=True)
        columns = [
            DeviceArrow(field.type, each[0], self.home, self._owner) for field, each in pairs
        ]
        for column in columns:
            column._offset, column.size = column._offset + self._offset, self.size
        return columns


def imported(source: Any, backend: Backend) -> DeviceArrow | Any:
    """Take over the array that `source` exports. One on the host becomes a PyArrow array."""
    exported = _Exported(*source.__arrow_c_device_array__())
    found = _CDeviceArray.from_address(capsule_pointer(exported.array, b"arrow_device_array"))
    if not found.array.release:
        raise ValueError("the Arrow column has already been released")
    if found.device_type in _HOST:
        return pa.array(exported)
    if found.device_type not in _CUDA:
        raise BufferError("it is on a device that is neither the CPU nor a CUDA GPU")
    name = f"cuda:{max(found.device_id, 0)}"
    home: Any = backend if backend.name == name else resolve(name)
    if found.sync_event:
        home.wait_for(found.sync_event[0])
    return DeviceArrow(pa.field(exported).type, found.array, home, exported.array)

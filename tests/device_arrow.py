"""A producer of Arrow's C device interface, after its specification, and a stand-in for cuDF."""

import ctypes
import struct
import types

import numpy as np
import pandas as pd
import pyarrow as pa

_new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(
    ("PyCapsule_New", ctypes.pythonapi)
)
_Callback = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)
_NAME = ctypes.create_string_buffer(b"arrow_device_array")
_RELEASE_AT, CUDA = 64, 2
_for_ever = []
"""Callbacks, which must outlive whatever may call them."""


def _pointers(addresses):
    return ctypes.create_string_buffer(struct.pack(f"{len(addresses)}Q", *addresses))


class Producer:
    """Exports a copy of a PyArrow array. `upload` gives a device copy of bytes and its address.

    A real producer reuses the memory at release, so this one then fills it with garbage.
    """

    def __init__(self, array, upload, *, device_id=0, device_type=CUDA, event=None, spoil=None):
        self._array, self._upload, self._event, self._spoil = array, upload, event, spoil
        self._device = device_id, device_type
        self.exports = self.releases = 0

    def _struct(self, array, release, kept, buffers):
        """The bytes of an ArrowArray."""
        is_coded, is_table = pa.types.is_dictionary(array.type), pa.types.is_struct(array.type)
        own = array.buffers()[: 2 if is_coded else array.type.num_buffers]
        own = [] if pa.types.is_null(array.type) else own
        copies = [self._upload(np.frombuffer(b, np.uint8)) if b else (None, 0) for b in own]
        buffers += [copy for copy, _ in copies if copy is not None]
        nested = [array.dictionary] if is_coded else []
        if is_table:  # a child has no part in its parent's offset
            unsliced = pa.Array.from_buffers(
                array.type, array.offset + len(array), own, children=_children(array)
            )
            nested = [unsliced.field(i) for i in range(array.type.num_fields)]
        parts = [
            ctypes.create_string_buffer(self._struct(a, release, kept, buffers)) for a in nested
        ]
        addresses = list(map(ctypes.addressof, parts))
        lists = _pointers([address for _, address in copies]), _pointers(addresses)
        kept += [*parts, *lists]
        sizes = len(array), array.null_count, array.offset, len(own), len(nested) * is_table
        dictionary = addresses[0] if is_coded else 0
        return struct.pack("5q5Q", *sizes, *map(ctypes.addressof, lists), dictionary, release, 0)

    def __arrow_c_device_array__(self, requested_schema=None, **options):
        kept, buffers = [], []

        def release(address):
            self.releases += 1
            for buffer in buffers:
                self._spoil(buffer)
            buffers.clear()
            ctypes.c_void_p.from_address(address + _RELEASE_AT).value = None

        def destroy(capsule):
            if ctypes.c_void_p.from_buffer(exported, _RELEASE_AT).value:
                release(ctypes.addressof(exported))

        _for_ever.extend(callbacks := (_Callback(release), _Callback(destroy)))
        on_release, on_destroy = (ctypes.cast(each, ctypes.c_void_p).value for each in callbacks)
        array = self._struct(self._array, on_release, kept, buffers)
        kept.append(event := _pointers([self._event() if self._event else 0]))
        device = struct.pack(
            "qi4xQ3q", *self._device, ctypes.addressof(event) * bool(self._event), 0, 0, 0
        )
        exported = ctypes.create_string_buffer(array + device)
        _for_ever.append(kept)
        self.exports += 1
        capsule = _new_capsule(ctypes.addressof(exported), ctypes.addressof(_NAME), on_destroy)
        return self._array.type.__arrow_c_schema__(), capsule


def _children(table):
    """Of a struct array, with the rows before its offset as nulls."""
    fields = map(table.field, range(table.type.num_fields))
    return [pa.concat_arrays([pa.nulls(table.offset, field.type), field]) for field in fields]


def on_device(array, gpu, **options):
    """On the emulator, or on a GPU through CuPy."""

    def upload(data):
        copy = gpu.upload(data)
        return copy, copy.memory.ctypes.data if hasattr(copy, "memory") else copy.data.ptr

    def spoil(buffer):
        gpu.assign(buffer, gpu.upload(np.full(buffer.size, 0xAB, np.uint8)))

    return Producer(array, upload, **{"spoil": spoil, **options})


def cudf_stand_in(gpu):
    """What gpusketch calls of cuDF 26.10, with the traps that its source has.

    A categorical column exports only its codes. A slice exports its nulls and its strings from the
    start of the whole column.
    """

    class PlcColumn:
        def __init__(self, array):
            self._array = array

        def offset(self):
            return self._array.offset

        def copy(self):
            return PlcColumn(pa.concat_arrays([self._array]))

        def __arrow_c_device_array__(self):
            array = self._array
            unsliced = pa.Array.from_buffers(array.type, len(array), array.buffers())
            return on_device(unsliced, gpu).__arrow_c_device_array__()

    class CategoricalDtype:
        def __init__(self, categories):
            self.categories = categories

    class Frame:
        name = None

        def __init__(self, array):
            is_coded = pa.types.is_dictionary(array.type)
            self.dtype = CategoricalDtype(Index(array.dictionary)) if is_coded else array.type
            self._column = PlcColumn(array.indices.cast(pa.uint8()) if is_coded else array)

        def to_pylibcudf(self):
            return self._column, {}

        def __array__(self, *arguments, **options):
            raise TypeError("Implicit conversion to a host NumPy array is not allowed")

    class Index(Frame):
        pass

    class DataFrame:
        @property
        def columns(self):
            return pd.Index(list(self._series))

        def __init__(self, arrays):
            self._series = {name: module.Series(array) for name, array in arrays.items()}
            self.shape = len(next(iter(arrays.values()))), len(arrays)

        def items(self):
            return self._series.items()

    module = types.ModuleType("cudf")
    vars(module).update(
        Series=type("Series", (Frame,), {}),
        __version__="26.10.0",
        Index=Index,
        MultiIndex=type("MultiIndex", (Index,), {}),
        DataFrame=DataFrame,
        CategoricalDtype=CategoricalDtype,
    )
    return module

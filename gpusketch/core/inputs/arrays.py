"""Arrays of numbers or timestamps, on any device, and ranges."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends.devices import HOST
from gpusketch.backends.interface import Array, Backend, DType, HostArray, Keys
from gpusketch.backends.numpy.memory import is_packed
from gpusketch.core.inputs import timestamps
from gpusketch.core.inputs.column import (
    Column,
    Numbers,
    bad_key_type,
    bad_weight_type,
    is_number_type,
    number_keys,
)
from gpusketch.core.inputs.objects import ObjectColumn


class ArrayColumn(Column):
    """Any shape, strides and byte order, read in C order. `mask` is True where missing."""

    def __init__(self, array: Array, home: Backend = HOST, mask: HostArray | None = None) -> None:
        super().__init__(array.shape)
        self.home, self.dtype = home, array.dtype
        self._array = array
        self._mask = mask

    def is_direct(self, backend: Backend) -> bool:
        is_word = self.dtype.kind in "iu" and self.dtype.itemsize == 8
        return is_word and self.is_view_of(self.dtype, backend)

    def is_view_of(self, dtype: DType, backend: Backend) -> bool:
        array = self._array
        if array.dtype != dtype or self._mask is not None:
            return False
        if self.home.on_host:
            return backend.on_host and is_packed(array)
        return backend is self.home and array.flags.c_contiguous

    def _read(self, start: int, stop: int) -> Numbers:
        valid = None if self._mask is None else ~HOST.flat(self._mask, start, stop)
        return Numbers(self.home.flat(self._array, start, stop), valid)

    def keys(self, backend: Backend, start: int, stop: int) -> Keys:
        numbers, dtype = self._read(start, stop), self._array.dtype
        if dtype.kind == "M":
            values, valid = numbers
            if valid is not None:
                values = np.where(valid, values, np.array("NaT", values.dtype))
            numbers = timestamps.from_datetime64(values)
        elif not is_number_type(dtype):
            raise bad_key_type(f"an array of {dtype}")
        return number_keys(backend, self.home, numbers)

    def numbers(self, start: int, stop: int, dtype: DType) -> Numbers:
        if not is_number_type(self._array.dtype):
            raise bad_weight_type(f"an array of {self._array.dtype}")
        return self._read(start, stop)

    def item(self, index: int) -> Any:
        values, valid = self._read(index, index + 1)
        if valid is not None and not valid[0]:
            return None
        value = self.home.download(values)[0]
        return value if values.dtype.kind == "M" else value.item()


class RangeColumn(Column):
    """Its keys are made on the device."""

    has_objects = True

    def __init__(self, numbers: range) -> None:
        count = -((numbers.start - numbers.stop) // numbers.step)  # len() stops at 2^63
        super().__init__((max(0, count),))
        self._range = numbers

    def keys(self, backend: Backend, start: int, stop: int) -> Keys:
        first, step = self._range[start] % 2**64, self._range.step % 2**64
        return Keys(backend.sequence(first, step, stop - start))

    def numbers(self, start: int, stop: int, dtype: DType) -> Numbers:
        return ObjectColumn.of(list(self._range[start:stop])).numbers(0, stop - start, dtype)

    def item(self, index: int) -> int:
        return self._range[index]

"""Arrays on any device, and ranges."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusketch.backends.interface import (
    BFLOAT16_BITS,
    INT64_MAX,
    Array,
    Backend,
    DType,
    HostArray,
    Keys,
)
from gpusketch.backends.numpy import HOST
from gpusketch.backends.numpy.memory import is_packed
from gpusketch.core.inputs import layouts, objects, times
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.errors import Role
from gpusketch.core.inputs.gathering import elements_at
from gpusketch.core.inputs.keys import TEXT_BYTES
from gpusketch.core.inputs.layouts import Numbers, Padded, Rows, Typed
from gpusketch.core.inputs.tensors import Tensor


def is_number_type(dtype: DType) -> bool:
    return dtype.kind in "biuf" and dtype.itemsize <= 8


def rows_that_fit(row_bytes: int) -> int:
    """How many strings of this size may be copied at a time, as a power of two."""
    return 1 << max(0, (TEXT_BYTES // max(row_bytes, 1)).bit_length() - 1)


def _is_text_to_copy(array: HostArray, mask: HostArray | None) -> bool:
    """Whether it holds strings that cannot be hashed in place."""
    return array.dtype.kind in "SU" and (mask is not None or not is_packed(array))


class ArrayColumn(Column):
    """An array of any shape, strides and byte order, which is read in C order.

    `mask` is True for each row that is missing.
    """

    def __init__(self, array: Array, home: Backend = HOST, mask: HostArray | None = None) -> None:
        super().__init__(array.shape)
        self.home, self._array, self._mask = home, array, mask
        if is_number_type(array.dtype):
            self.number_type = array.dtype.newbyteorder("=")
        elif home.on_host and _is_text_to_copy(array, mask):
            self.max_rows = rows_that_fit(array.itemsize)

    def is_view(self, backend: Backend) -> bool:
        if self.number_type is None or self._mask is not None:
            return False
        if self.home.on_host:
            return backend.on_host and is_packed(self._array)
        return backend is self.home and self._array.flags.c_contiguous

    def _elements(self, start: int, stop: int) -> Array:
        return self.home.flat(self._array, start, stop)

    def read(self, start: int, stop: int) -> Rows:
        size = stop - start
        # Strings and times are supported only in host arrays.
        if not self.home.on_host and self._array.dtype.kind in "SUMm":
            return Typed("other", size, f"an array of {self._array.dtype} on a GPU")
        values = self._elements(start, stop)
        valid = None if self._mask is None else ~HOST.flat(self._mask, start, stop)
        if self.number_type is not None:
            return layouts.numbers(values, valid, self.home)
        kind = values.dtype.kind
        if kind in ("M", "m"):
            return times.of_array(values, valid)
        if kind in ("S", "U"):
            if not values.itemsize:
                values = np.zeros(size, "S1")
            characters = values.view(np.uint32 if values.dtype.kind == "U" else np.uint8)
            characters = characters.reshape(size, -1)
            if valid is not None:  # what is under a mask need not be valid text
                characters = characters * valid[:, None]
            return Typed("text", size, Padded(characters), valid)
        return Typed("other", size, f"an array of {values.dtype}", valid)

    def numbers(self, start: int, stop: int, dtype: DType, role: Role) -> Numbers:
        found = super().numbers(start, stop, dtype, role)
        # The rows were refused, and their placeholder values are still on the host.
        if self.number_type is None and not self.home.on_host:
            return found._replace(values=self.home.upload(found.values))
        return found

    def item(self, index: int) -> Any:
        if self._mask is not None and self._mask.flat[index]:
            return None
        if self.home.on_host:
            value = self._array.flat[index]
        else:
            value = self.home.download(self.home.flat(self._array, index, index + 1))[0]
        return value if value.dtype.kind in "Mm" else value.item()

    def items(self, positions: Sequence[int]) -> list[Any]:
        if self.home.on_host and self._mask is None and self._array.dtype.kind in "biufSU":
            return self._array.flat[np.array(positions, np.int64)].tolist()
        if self.home.on_host or self.number_type is None or not positions:
            return super().items(positions)
        return elements_at(self._array, np.array(positions, np.int64), self.home).tolist()


class BFloat16Column(ArrayColumn):
    """A column of bfloat16 numbers, which are stored as their bits and read as float32."""

    def __init__(self, bits: Array, home: Backend, mask: HostArray | None) -> None:
        super().__init__(bits, home, mask)
        self.number_type = np.dtype(np.float32)

    def is_view(self, backend: Backend) -> bool:
        return False

    def _elements(self, start: int, stop: int) -> Array:
        return self.home.widen(super()._elements(start, stop), np.dtype(np.float32))

    def item(self, index: int) -> Any:
        if self._mask is not None and self._mask.flat[index]:
            return None
        return self.home.download(self._elements(index, index + 1)).item()

    def items(self, positions: Sequence[int]) -> list[Any]:
        if self._mask is not None:
            return list(map(self.item, positions))
        bits = super().items(positions)
        return HOST.widen(np.array(bits, BFLOAT16_BITS), np.dtype(np.float32)).tolist()


def tensor_column(tensor: Tensor, mask: HostArray | None = None) -> ArrayColumn:
    kind = BFloat16Column if tensor.is_bfloat16 else ArrayColumn
    return kind(tensor.array, tensor.home, mask)


class RangeColumn(Column):
    """A Python range. Its keys are generated on the device, and not copied there."""

    def __init__(self, numbers: range) -> None:
        count = -((numbers.start - numbers.stop) // numbers.step)  # len() stops at 2^63
        super().__init__((max(0, count),))
        self._range = numbers
        least, greatest = sorted((numbers[0], numbers[-1])) if numbers else (0, 0)
        self._fits_64_bits = least >= -(2**63) and greatest < 2**64
        if self._fits_64_bits and (greatest <= INT64_MAX or least >= 0):
            self.number_type = np.dtype(np.int64 if greatest <= INT64_MAX else np.uint64)
        else:
            self.max_rows = 2**16

    def _words(self, backend: Backend, start: int, stop: int) -> Array:
        return backend.sequence(self._range[start] % 2**64, self._range.step % 2**64, stop - start)

    def read(self, start: int, stop: int) -> Rows:
        if self.number_type is None:
            return objects.lay_out(list(self._range[start:stop]))
        return layouts.numbers(self._words(HOST, start, stop).view(self.number_type))

    def keys(self, backend: Backend, start: int, stop: int) -> Keys:
        if self._fits_64_bits:
            return Keys(self._words(backend, start, stop))
        return super().keys(backend, start, stop)

    def item(self, index: int) -> int:
        return self._range[index]

"""Columns of Arrow's types on a GPU, cuDF's among them. Their rows stay there.

The host reads a row only to name it, in an error or as a label.
"""

from __future__ import annotations

import functools
import sys
from abc import abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa

from gpusketch.backends.interface import INT64_MAX, Array, Backend, DType, HostArray, Keys
from gpusketch.core.inputs import arrow, layouts, times
from gpusketch.core.inputs.arrays import ArrayColumn
from gpusketch.core.inputs.arrow_columns import arrow_column
from gpusketch.core.inputs.column import Column
from gpusketch.core.inputs.device_arrow import DeviceArrow, imported
from gpusketch.core.inputs.errors import Role
from gpusketch.core.inputs.keys import keys_of, present_in_both
from gpusketch.core.inputs.layouts import DeviceMask, Numbers, Rows
from gpusketch.core.inputs.murmur import Hasher
from gpusketch.core.inputs.numbers import numbers_of
from gpusketch.core.inputs.policy import MEANINGS

_WORD = np.dtype(np.uint64)


def _bitmap(booleans: HostArray) -> HostArray:
    return np.packbits(booleans, bitorder="little")


class DeviceColumn(Column):
    """The base of the columns on a GPU. Each family of Arrow's types has a subclass."""

    def __init__(self, array: DeviceArrow) -> None:
        super().__init__((array.size,))
        self.home, self.array = array.home, array

    @abstractmethod
    def _keys(self, start: int, stop: int) -> Keys:
        """The rows' keys on the column's own device. The caller masks out the nulls."""

    @abstractmethod
    def _host_buffers(self, start: int, stop: int) -> list[Array]:
        """Host copies of these rows' Arrow buffers, other than the validity bitmap."""

    @abstractmethod
    def _host_buffers_at(self, positions: HostArray) -> list[HostArray]:
        """Like `_host_buffers`, for the rows at one or more distinct int64 positions."""

    def keys(self, backend: Backend, start: int, stop: int) -> Keys:
        words, present = self._keys(start, stop)
        present = present_in_both(present, self.array.valid(start, stop), self.home)
        words = backend.fetch(words, self.home)
        return Keys(words, None if present is None else backend.fetch(present, self.home))

    def _murmur_hashes_here(self, hasher: Hasher, start: int, stop: int) -> Keys:
        """The rows' DataSketches hashes on the column's own device.

        Types that can be hashed override this. For the others, the host finds the row to refuse.
        """
        return hasher.of_rows(self.read(start, stop), range(start, stop))

    def murmur_hashes(self, hasher: Hasher, start: int, stop: int) -> Keys:
        words, present = self._murmur_hashes_here(hasher._replace(backend=self.home), start, stop)
        present = present_in_both(present, self.array.valid(start, stop), self.home)
        fetch = functools.partial(hasher.backend.fetch, home=self.home)
        return Keys(fetch(words), None if present is None else fetch(present))

    def on_host(self, start: int, stop: int) -> Any:
        """A copy of some rows, as PyArrow's array."""
        valid = self.array.valid(start, stop)
        bits = None if valid is None else _bitmap(self.home.download(valid))
        return self._host_array(stop - start, bits, *self._host_buffers(start, stop))

    def _host_array(self, size: int, *parts: HostArray | None) -> Any:
        buffers = [None if part is None else pa.py_buffer(part) for part in parts]
        return pa.Array.from_buffers(self.array.type, size, buffers)

    def read(self, start: int, stop: int) -> Rows:
        return arrow.lay_out(self.on_host(start, stop))

    def numbers(self, start: int, stop: int, dtype: DType, role: Role) -> Numbers:
        """Read the rows on the host, to find out why they cannot be numbers of `dtype`.

        Subclasses handle the rows that can, on the device.
        """
        found = numbers_of(self.read(start, stop), dtype, role)
        return found._replace(values=self.home.upload(found.values))

    def item(self, index: int) -> Any:
        return arrow.as_object(self.on_host(index, index + 1)[0])

    def items(self, positions: Sequence[int]) -> list[Any]:
        if not positions:
            return []
        # Each row is fetched once, as repeats of a long string could overflow 32-bit offsets.
        distinct, order = np.unique(np.array(positions, np.int64), return_inverse=True)
        found = self._objects_at(distinct)
        return [found[place] for place in order.tolist()]

    def _objects_at(self, positions: HostArray) -> list[Any]:
        bits = _bitmap(self.array.valid_at(positions))
        rows = self._host_array(positions.size, bits, *self._host_buffers_at(positions))
        return list(map(arrow.as_object, rows))

    def _validity(self, start: int, stop: int) -> DeviceMask | None:
        valid = self.array.valid(start, stop)
        return None if valid is None else DeviceMask(valid, self.home)


class _Numbers(DeviceColumn):
    """Numbers with nulls, or booleans."""

    def values(self, start: int, stop: int) -> Array:
        if pa.types.is_boolean(self.array.type):
            return self.array.booleans(start, stop)
        return self.array.elements(arrow.number_type(self.array.type), start, stop)

    def _keys(self, start: int, stop: int) -> Keys:
        return keys_of(layouts.numbers(self.values(start, stop), home=self.home), self.home)

    def _murmur_hashes_here(self, hasher: Hasher, start: int, stop: int) -> Keys:
        rows = layouts.numbers(self.values(start, stop), self._validity(start, stop), self.home)
        return hasher.of_rows(rows, range(start, stop))

    def _host_buffers(self, start: int, stop: int) -> list[Array]:
        values = self.home.download(self.values(start, stop))
        return [_bitmap(values) if values.dtype == bool else values]

    def _host_buffers_at(self, positions: HostArray) -> list[HostArray]:
        if pa.types.is_boolean(self.array.type):
            return [_bitmap(self.array.booleans_at(positions))]
        return [self.array.elements_at(arrow.number_type(self.array.type), positions)]

    def numbers(self, start: int, stop: int, dtype: DType, role: Role) -> Numbers:
        if dtype.kind in "Mm":
            return super().numbers(start, stop, dtype, role)
        return Numbers(self.values(start, stop), self._validity(start, stop))


class _Strings(DeviceColumn):
    def _layout(self, start: int, stop: int) -> tuple[Array, Array]:
        """The offsets, and the bytes from the first of them to the last."""
        offsets = self.array.elements(arrow.offset_type(self.array.type), start, stop + 1)
        ends = self.home.download(self.home.joined([offsets[:1], offsets[-1:]]))
        return offsets, self.array.characters(*ends.tolist())

    def _keys(self, start: int, stop: int) -> Keys:
        out = self.home.empty((stop - start,), _WORD)
        self.home.hash_strings(*self._layout(start, stop), out)
        return Keys(out)

    def _murmur_hashes_here(self, hasher: Hasher, start: int, stop: int) -> Keys:
        return hasher.of_strings(*self._layout(start, stop))

    def _host_buffers(self, start: int, stop: int) -> list[Array]:
        offsets, data = map(self.home.download, self._layout(start, stop))
        return [offsets - offsets[0], data]

    def _host_buffers_at(self, positions: HostArray) -> list[HostArray]:
        offset_type = arrow.offset_type(self.array.type)
        ends = self.array.elements_at(offset_type, np.concatenate([positions, positions + 1]))
        starts, stops = ends.astype(np.int64).reshape(2, -1)
        offsets = np.append(0, np.cumsum(stops - starts)).astype(offset_type)
        return [offsets, self.array.characters_at(starts, stops)]


class _Times(DeviceColumn):
    def __init__(self, array: DeviceArrow, name: layouts.TypeName, unit: str) -> None:
        super().__init__(array)
        self._meaning, self._tick = MEANINGS[name], times.ATTOSECONDS[unit]

    def _ticks(self, start: int, stop: int) -> Array:
        return self.array.elements(f"i{self.array.type.byte_width}", start, stop)

    def _keys(self, start: int, stop: int) -> Keys:
        ticks = keys_of(layouts.numbers(self._ticks(start, stop), home=self.home), self.home)
        if (nanoseconds := self._tick // times.ATTOSECONDS["ns"]) == 1:
            return ticks
        out = self.home.empty((stop - start,), _WORD)
        self.home.derive_keys(ticks.values, 0, 0, nanoseconds, 0, out)
        return Keys(out)

    def _host_buffers(self, start: int, stop: int) -> list[Array]:
        return [self.home.download(self._ticks(start, stop))]

    def _host_buffers_at(self, positions: HostArray) -> list[HostArray]:
        return [self.array.elements_at(f"i{self.array.type.byte_width}", positions)]

    def numbers(self, start: int, stop: int, dtype: DType, role: Role) -> Numbers:
        valid = self._validity(start, stop)
        if role.use == "key":
            return Numbers(self._keys(start, stop).values, valid)
        if (
            self._meaning.reader(dtype)
            and (unit := np.datetime_data(dtype))[0] in times.ATTOSECONDS
        ):
            ratio = Fraction(self._tick, times.ATTOSECONDS[unit[0]] * unit[1]).as_integer_ratio()
            if max(ratio) <= INT64_MAX:
                ticks = self.home.rescale(self._ticks(start, stop), valid and valid.mask, *ratio)
                if ticks is not None:
                    return Numbers(ticks, valid)
        return super().numbers(start, stop, dtype, role)


class _Nulls(DeviceColumn):
    def _keys(self, start: int, stop: int) -> Keys:
        return Keys(*(self.home.zeros((stop - start,), dtype) for dtype in (_WORD, bool)))

    def _host_buffers(self, start: int, stop: int) -> list[Array]:
        return []

    def _host_buffers_at(self, positions: HostArray) -> list[HostArray]:
        return []

    def on_host(self, start: int, stop: int) -> Any:
        return pa.nulls(stop - start)

    def _objects_at(self, positions: HostArray) -> list[Any]:
        return [None] * positions.size


class _Categories(DeviceColumn):
    """Codes into a dictionary. A code that is outside the entries is a missing row."""

    def __init__(self, codes: DeviceArrow, code_type: Any, entries: DeviceColumn) -> None:
        super().__init__(codes)
        self._code_type, self._entries = arrow.number_type(code_type), entries

    @functools.cached_property
    def _entry_keys(self) -> Keys:
        return self._entries.keys(self.home, 0, self._entries.size)

    def _keys(self, start: int, stop: int) -> Keys:
        return self.home.look_up(
            self._entry_keys, self.array.elements(self._code_type, start, stop)
        )

    def _murmur_hashes_here(self, hasher: Hasher, start: int, stop: int) -> Keys:
        entries = self._entries.murmur_hashes(hasher, 0, self._entries.size)
        return self.home.look_up(entries, self.array.elements(self._code_type, start, stop))

    def _host_buffers(self, start: int, stop: int) -> list[Array]:
        return [self.home.download(self.array.elements(self._code_type, start, stop))]

    def _host_buffers_at(self, positions: HostArray) -> list[HostArray]:
        return [self.array.elements_at(self._code_type, positions)]

    def _objects_at(self, positions: HostArray) -> list[Any]:
        (codes,) = self._host_buffers_at(positions)
        is_used = (codes >= 0) & (codes < self._entries.size) & self.array.valid_at(positions)
        entries = iter(self._entries.items(codes[is_used].tolist()))
        return [next(entries) if used else None for used in is_used.tolist()]

    def on_host(self, start: int, stop: int) -> Any:
        (codes,), valid = self._host_buffers(start, stop), self.array.valid(start, stop)
        is_used = (codes >= 0) & (codes < self._entries.size)
        is_used &= True if valid is None else self.home.download(valid)
        low, high = (int(end(codes[is_used])) if is_used.any() else 0 for end in (np.min, np.max))
        places = pa.array(codes.astype(np.int64) - low, mask=~is_used)
        return self._entries.on_host(low, high + 1).take(places)

    def numbers(self, start: int, stop: int, dtype: DType, role: Role) -> Numbers:
        values, valid, unfit = self._entries.numbers(0, self._entries.size, dtype, role)
        if unfit is not None:  # an unfit entry is an error only if some row uses it
            return super().numbers(start, stop, dtype, role)
        home, wide = self.home, np.dtype(f"{values.dtype.kind.replace('b', 'u')}8")
        entries = Keys(home.cast(values, wide).view(_WORD), layouts.as_mask(valid, home))
        codes = self.array.elements(self._code_type, start, stop)
        found, present = home.look_up(entries, codes, self.array.valid(start, stop))
        return Numbers(found.view(wide), DeviceMask(present, home))


def _categories(codes: DeviceArrow, code_type: Any, entries: DeviceArrow) -> DeviceColumn:
    return _Categories(codes, code_type, column_of(entries)) if entries.size else _Nulls(codes)


def column_of(array: DeviceArrow) -> DeviceColumn:
    kind = array.type
    if arrow.number_type(kind) is not None or pa.types.is_boolean(kind):
        return _Numbers(array)
    if arrow.offset_type(kind) is not None:
        return _Strings(array)
    if (time := arrow.time_type(kind)) is not None:
        return _Times(array, *time)
    if pa.types.is_dictionary(kind):
        return _categories(array, kind.index_type, array.dictionary)
    if pa.types.is_null(kind):
        return _Nulls(array)
    raise NotImplementedError(
        f"a column of {kind} cannot be read on a GPU. Cast it there, or copy it to the host"
    )


def from_cudf(series: Any, backend: Backend) -> DeviceArrow:
    """Import a cuDF Series or Index. A categorical one gives only its codes."""
    column, _ = series.to_pylibcudf()
    # cuDF exports the nulls and the strings of a slice from the start of the whole column.
    return imported(column.copy() if column.offset() else column, backend)


def device_column(source: Any, backend: Backend) -> Column:
    """Wrap a cuDF Series or Index, or anything that has ``__arrow_c_device_array__``."""
    cudf = sys.modules.get("cudf")
    if cudf and isinstance(source, cudf.MultiIndex):
        raise NotImplementedError("pass its levels to gpusketch.composite")
    if cudf and isinstance(source, cudf.Series | cudf.Index):
        array = from_cudf(source, backend)
        if isinstance(source.dtype, cudf.CategoricalDtype):
            return _categories(array, array.type, from_cudf(source.dtype.categories, backend))
    elif not isinstance(array := imported(source, backend), DeviceArrow):
        return arrow_column(array)
    dtype = arrow.number_type(array.type)
    if dtype is not None and not array.may_have_nulls:
        return ArrayColumn(array.elements(dtype, 0, array.size), array.home)
    return column_of(array)
